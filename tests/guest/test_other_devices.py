"""Ends that need a real kernel and are not NVMe: a loop device, and files that can share blocks."""

import os

from harness import KIB, MIB, devices, linux
from harness.data import assert_same, patched, seeded
from harness.devices import Filled
from harness.jobs import finish, start_slowly
from harness.programs import run


def test_a_loop_device_as_either_end(qemu, start_daemon, tmp_path, cleanup):
    (tmp_path / "backing").write_bytes(bytes(2 * MIB))
    loop = cleanup.enter_context(devices.loop_device(tmp_path / "backing"))
    namespace = qemu("odd")[31]
    filled = Filled(loop, namespace)
    daemon = start_daemon(kernel=True)
    extent = {"src_offset": 4 * KIB, "dst_offset": 12 * KIB, "length": 1200 * KIB}

    with devices.opened(loop) as cached:
        os.pread(cached, 2 * MIB, 0)
        job = start_slowly(daemon, namespace, loop, **extent)
        assert devices.is_claimed(loop)
        assert finish(daemon, job)["bytes_host"] == 1200 * KIB
        filled.copied(namespace, loop, **extent)
        assert_same(os.pread(cached, 2 * MIB, 0), filled.expected[loop], "the cache")
    daemon.copy(loop, namespace, dst_offset=MIB)
    filled.copied(loop, namespace, dst_offset=MIB)

    assert "too small" in daemon.refusal(namespace, loop)
    with devices.opened(loop, os.O_RDONLY | os.O_EXCL):
        assert "is held" in daemon.refusal(namespace, loop, length=MIB)
    filled.check()


def test_a_reflink_is_the_fast_path_between_files(daemon, tmp_path, cleanup):
    linux.load("xfs")
    image = tmp_path / "xfs"
    image.touch()
    os.truncate(image, 300 * MIB)
    run("mkfs.xfs", "-qK", "-m", "reflink=1", image)
    loop = cleanup.enter_context(devices.loop_device(image))
    folder = cleanup.enter_context(devices.mounted(loop, tmp_path / "mounted", "-t", "xfs"))
    # It closes the descriptors of a call in its own time, and they keep the mount busy.
    cleanup.callback(daemon.stop)
    source, clone, shifted = folder / "source", folder / "clone", folder / "shifted"
    data = seeded(MIB + 100)
    source.write_bytes(data)
    clone.touch()
    shifted.write_bytes(before := seeded(2 * MIB, 1))

    job = daemon.copy(source, clone)
    assert (job["path"], job["bytes_device"]) == ("fast", len(data))
    assert_same(clone.read_bytes(), data)
    assert "shared" in run("filefrag", "-v", clone).stdout

    # The file system shares only whole blocks.
    assert daemon.copy(source, shifted, dst_offset=100)["bytes_host"] == len(data)
    assert_same(shifted.read_bytes(), patched(before, data, dst_offset=100))
