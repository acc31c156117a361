"""udev's conventions for locking a disk and for announcing a change."""

import fcntl
from pathlib import Path

import pytest

from harness import MIB, devices, wait_for
from harness.data import assert_same
from harness.programs import spawn
from harness.sim import ns, one_subsystem
from harness.udev import check_udev_follows


@pytest.mark.kernel("7.3")
def test_udev_is_kept_off_a_destination_and_then_told_of_it(rig, tmp_path, cleanup):
    udevd = cleanup.enter_context(spawn("/lib/systemd/systemd-udevd", stdout=None, stderr=None))
    cleanup.callback(udevd.terminate)
    wait_for(Path("/run/udev/control").exists, "udevd")
    rig.start(one_subsystem([ns(1, 4 * MIB)]))
    disk, image = rig.device(1), tmp_path / "a.img"
    wait_for(lambda: list(Path("/dev/disk/by-id").glob("nvme-*")), "udev to see the disk")
    check_udev_follows(rig.daemon, disk, image)

    before, data = rig.sim.fill(1), image.read_bytes()
    with devices.opened(disk) as locked:
        fcntl.flock(locked, fcntl.LOCK_EX)
        rig.copy(image, disk)
    assert "locked" in rig.daemon.log
    assert_same(rig.sim.read(1), data + before[len(data):])
