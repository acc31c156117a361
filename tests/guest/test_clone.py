"""Clones as Linux sees them: it finds their partitions, and mounts their file systems."""

import pytest

from harness import KIB, MIB, devices, images, linux
from harness.images import warning_names
from harness.programs import run
from harness.wait import wait_for

pytestmark = pytest.mark.kernel("6.12")

ROOT = (MIB, 2 * MIB)


def assert_mounts(device, tmp_path):
    run("e2fsck", "-fn", device)
    with devices.mounted(device, tmp_path / "mounted", "-o", "ro") as folder:
        assert (folder / "payload").read_bytes() == images.PAYLOAD


def test_linux_mounts_what_was_cloned(qemu, start_daemon, tmp_path, cleanup):
    linux.load("ext4")
    linux.load("raid1")
    large, coarse, small = qemu("plain")[1], qemu("odd")[31], qemu("odd")[7]
    for device in (large, coarse, small):
        cleanup.callback(devices.wipe_table, device)
    bare = images.make_ext4(tmp_path / "bare.img", ROOT[1])
    disk = images.partition(images.blank(tmp_path / "disk.img", 5 * MIB), "gpt", [(*ROOT, "")])
    images.put(disk, ROOT[0], bare.read_bytes())
    daemon = start_daemon(kernel=True)

    # One disk is larger, and the other is smaller and has larger blocks.
    daemon.ctl("clone", images.pack(disk, tmp_path / "disk.gz", "gzip"), large, coarse, "--yes")
    for device in (large, coarse):
        assert "No problems found" in run("sgdisk", "-v", device).stdout
        (partition,) = wait_for(lambda: devices.partitions(device), "the partition")
        assert_mounts(partition, tmp_path)

    partition = devices.partitions(large)[0]
    assert "inside the partition" in daemon.ctl("clone", disk, partition, "--yes", status=1).stderr
    tiny = images.blank(tmp_path / "tiny.img", MIB)
    images.put(tiny, 0, devices.partition_table((512 * KIB, 512 * KIB)))
    assert "table-in-partition" in warning_names(daemon.explain(tiny, partition))

    devices.write(small, bytes(4 * MIB))
    run("mdadm", "--create", "/dev/md77", "--run", "--metadata=0.90", "--level=1", "--force",
        "--raid-devices=1", small)
    run("mdadm", "--stop", "/dev/md77")
    assert warning_names(daemon.explain(bare, small)) == ["stale-signature"]
    daemon.ctl("clone", partition, small, "--yes")
    assert list(images.signatures(small).values()) == ["ext4"]
    assert_mounts(small, tmp_path)
