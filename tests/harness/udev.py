"""What a copy owes a running udevd."""

from pathlib import Path

from . import devices
from .data import KIB, MIB
from .jobs import finish, start_slowly
from .programs import run
from .wait import wait_for

LABELS = Path("/dev/disk/by-label")


def check_udev_follows(client, disk, image):
    """Copies a labelled file system to a partition of `disk`, and then to all of it."""
    image.write_bytes(bytes(2 * MIB))
    devices.write(disk, devices.partition_table((MIB, 2 * MIB)).ljust(4 * KIB, b"\0"))
    wait_for(lambda: devices.partitions(disk), "udev to read the table")

    # After a copy to a partition, Linux itself raises no event.
    for label, target in [("inner", Path(f"{disk}p1")), ("outer", disk)]:
        run("mkfs.ext2", "-qF", "-L", label, image)
        run("udevadm", "settle")
        job = start_slowly(client, image, target)
        run("flock", "--shared", "--nonblock", disk, "true", status=1)
        finish(client, job)
        wait_for(lambda: (LABELS / label).resolve() == target, f"the label {label}")
    wait_for(lambda: not (LABELS / "inner").is_symlink(), "the old label to go")
