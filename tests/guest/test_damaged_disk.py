"""Rescuing a namespace on which QEMU's blkdebug fails reads, beside GNU ddrescue; and comparing and
skipping on logical volumes."""

import os

import pytest

from harness import KIB, MIB, devices, lvm
from harness.data import assert_same, patched, seeded
from harness.ddrescue import bad_sectors
from harness.programs import run

BAD = [1000, 1001, 2500]
SIZE = 2 * MIB


def with_gaps(data, old):
    for sector in BAD:
        data = patched(data, old, src_offset=sector * 512, dst_offset=sector * 512, length=512)
    return data


def ddrescue(*arguments):
    run("ddrescue", "--quiet", "--idirect", *arguments)


@pytest.mark.kernel("6.1")  # which lets the device copy between namespaces
def test_reachd_and_ddrescue_save_the_same_bytes(qemu, start_daemon, tmp_path):
    source, other = qemu("damaged")[1], qemu("damaged")[2]
    data, old = seeded(SIZE, 1), seeded(SIZE, 2)
    devices.write(source, data)
    devices.write(other, old)
    daemon = start_daemon(kernel=True)
    assert "block 1000 of the source" in daemon.refusal(source, tmp_path / "plain.img")

    def ours(image, mapfile, **options):
        return daemon.copy(source, image, rescue=mapfile, status=1, **options)

    def theirs(image, mapfile):
        ddrescue(source, image, mapfile)

    def ours_then_theirs(image, mapfile):
        ours(image, mapfile, length=MIB)
        theirs(image, mapfile)

    def theirs_then_ours(image, mapfile):
        ddrescue("--no-trim", "--no-scrape", "--size=1MiB", source, image, mapfile)
        assert 0 < ours(image, mapfile)["bytes_trusted"] < MIB

    for way in (ours, theirs, ours_then_theirs, theirs_then_ours):
        image, mapfile = tmp_path / f"{way.__name__}.img", tmp_path / f"{way.__name__}.map"
        image.write_bytes(old)
        way(image, mapfile)
        assert_same(image.read_bytes(), with_gaps(data, old), way.__name__)
        assert bad_sectors(mapfile) == BAD
        run("ddrescuelog", f"--compare-mapfile={tmp_path / 'ours.map'}", mapfile)

    job = ours(other, tmp_path / "device.map")
    assert (job["path"], job["bytes_missing"]) == ("fast", 512 * len(BAD))
    assert_same(devices.read(other), with_gaps(data, old))

    # Through Linux's block layer, which has its own words for a media error.
    with devices.loop_device(source, "--direct-io=on") as loop:
        daemon.copy(loop, tmp_path / "loop.img", rescue=tmp_path / "loop.map", status=1)
    assert bad_sectors(tmp_path / "loop.map") == BAD
    assert_same((tmp_path / "loop.img").read_bytes(), with_gaps(data, bytes(SIZE)))


@pytest.mark.kernel("6.12")
def test_a_volume_is_compared_refreshed_and_rescued(qemu, start_daemon, tmp_path):
    lvm.configure()
    with lvm.Lvm(qemu("plain")[1]).group("old", "lvcreate -Zn -L 1m -n a old",
                                         "lvcreate -Zn -L 1m -n b old"):
        a, b, data = lvm.path("old/a"), lvm.path("old/b"), seeded(MIB, 1)
        devices.write(a, data)
        devices.write(b, data[:600 * KIB] + seeded(8 * KIB, 2) + data[608 * KIB:])
        daemon = start_daemon(kernel=True)
        assert daemon.json("compare", a, b, status=1)["first_difference"] == 600 * KIB
        job = daemon.copy(a, b, skip_identical=True)
        assert (job["bytes_device"], job["bytes_skipped"]) == (8 * KIB, MIB - 8 * KIB)
        assert_same(devices.read(b), data)

        devices.write(b, os.urandom(MIB))
        assert daemon.copy(a, b, rescue=tmp_path / "map")["bytes_device"] == MIB
        assert daemon.json("compare", a, b)["equal"]
        assert_same(devices.read(b), data)
        daemon.stop()
