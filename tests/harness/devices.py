"""Block devices in a guest: their bytes, and what holds them."""

import errno
import mmap
import os
import struct
from contextlib import contextmanager
from pathlib import Path

from . import linux
from .data import assert_same, patched, seeded
from .programs import run
from .wait import wait_for

SECTOR = 512


@contextmanager
def opened(device, flags=os.O_RDONLY):
    assert linux.GUEST, "only a guest's devices are for testing"
    descriptor = os.open(device, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def size_of(device):
    with opened(device) as descriptor:
        return os.lseek(descriptor, 0, os.SEEK_END)


def read(device):
    """All of it, past the page cache."""
    with opened(device, os.O_RDONLY | os.O_DIRECT) as descriptor:
        with mmap.mmap(-1, size_of(device)) as buffer:
            assert os.preadv(descriptor, [buffer], 0) == len(buffer)
            return buffer[:]


def write(device, data):
    with opened(device, os.O_WRONLY | os.O_DIRECT) as descriptor:
        with mmap.mmap(-1, len(data)) as buffer:
            buffer[:] = data
            assert os.write(descriptor, buffer) == len(data)


class Filled:
    """Fills devices with seeded bytes, and knows what each must hold, to its last block."""

    def __init__(self, *devices):
        self.expected = {}
        for seed, device in enumerate(devices):
            self.put(device, seeded(size_of(device), seed))

    def put(self, device, data):
        write(device, data)
        self.expected[device] = data

    def copied(self, source, destination, **extent):
        """Notes a copy. `extent`: src_offset=, dst_offset=, length=."""
        self.expected[destination] = patched(self.expected[destination], self.expected[source],
                                             **extent)
        return self

    def check(self):
        __tracebackhide__ = True
        for device, expected in self.expected.items():
            assert_same(read(device), expected, str(device))


def is_claimed(device):
    try:
        with opened(device, os.O_RDONLY | os.O_EXCL):
            return False
    except OSError as error:
        assert error.errno == errno.EBUSY, error
        return True


def partition_table(*extents):
    """A master boot record with a partition for each (offset, size) in bytes."""
    entries = b"".join(struct.pack("<4xB3xII", 0x83, offset // SECTOR, size // SECTOR)
                       for offset, size in extents)
    return bytes(446) + entries.ljust(64, b"\0") + b"\x55\xaa"


def partitions(device):
    """Those that Linux knows of, in order."""
    return sorted(Path("/dev", entry.name)
                  for entry in Path("/sys/block", device.name).glob(f"{device.name}p*"))


def reread_table(device):
    run("blockdev", "--rereadpt", device)
    return partitions(device)


def wipe_table(device):
    write(device, bytes(4096))
    reread_table(device)


@contextmanager
def mounted(device, point, *options):
    point.mkdir(exist_ok=True)
    run("mount", *options, device, point)
    try:
        yield point
    finally:
        run("umount", point)


@contextmanager
def loop_device(file, *options):
    linux.load("loop")
    device = Path(run("losetup", "--find", "--show", *options, file).stdout.strip())
    try:
        yield device
    finally:
        run("losetup", "--detach", device)


@contextmanager
def mapping(name, *lines):
    linux.load("dm-mod")
    run("dmsetup", "create", "--noudevsync", name, input="\n".join(lines))
    try:
        yield Path("/dev", run("dmsetup", "info", "-c", "--noheadings", "-o", "blkdevname",
                               name).stdout.strip())
    finally:
        run("dmsetup", "remove", "--noudevsync", "--retry", name)


def controllers(serial):
    """QEMU's controllers with this serial number."""
    return [linux.Controller(entry.name) for entry in sorted(Path("/sys/class/nvme").iterdir())
            if linux.attribute(entry / "serial") == serial]


@contextmanager
def unplugged(controller):
    """Takes a controller off the PCI bus, and lets Linux find it again afterwards."""
    serial = linux.attribute(controller.sysfs / "serial")

    def count_paths():
        return sum(len(list(each.sysfs.glob("nvme*n*"))) for each in controllers(serial))

    paths, nsids = count_paths(), linux.block_devices(serial=serial).keys()
    (controller.sysfs / "device/remove").write_text("1")
    try:
        yield
    finally:
        Path("/sys/bus/pci/rescan").write_text("1")
        wait_for(lambda: count_paths() == paths and
                 linux.block_devices(serial=serial).keys() == nsids, f"{serial} to come back")
        linux.wait_scanned()


def open_devices(daemon):
    """The NVMe character devices that it has open, also those that were removed."""
    def target(link):
        try:
            return os.readlink(link)
        except FileNotFoundError:
            return ""
    links = map(target, Path(f"/proc/{daemon.pid}/fd").iterdir())
    return sorted(link for link in links if link.startswith(("/dev/nvme", "/dev/ng")))
