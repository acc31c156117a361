"""The guest kernel's NVMe drivers. Nothing here may run outside a guest."""

import ctypes
import fcntl
import functools
import math
import os
import re
import struct
import time
from pathlib import Path

from .programs import run
from .wait import wait_for

# The guest's kernel series, such as "6.1"; None on the machine itself.
GUEST = os.environ.get("REACHD_GUEST")
HOST = "hostnqn=nqn.2026-01.io.reachd:guest,hostid=5c1b6a1e-0c4e-4b5e-9a55-0d6f1f7c2a01"
ADMIN_IOCTL = 0xC0484E41
GET_FEATURES, SET_FEATURES, HOST_BEHAVIOR = 0x0A, 0x09, 0x16


def load(*modules):
    assert GUEST, "only a guest's kernel may be changed"
    missing = [name for name in modules if not Path("/sys/module", name.replace("-", "_")).exists()]
    if missing:
        run("modprobe", "-a", *missing)


def attribute(path):
    """A sysfs attribute, or None while it is absent."""
    try:
        return Path(path).read_text().strip()
    except OSError:
        return None


def block_devices(**wanted):
    """The namespaces whose subsystem has these attributes (subsysnqn=, serial=), by NSID."""
    found = {}
    for entry in Path("/sys/block").glob("nvme*"):
        device = Path("/dev", entry.name)
        if (re.fullmatch(r"nvme\d+n\d+", entry.name) and device.exists() and
                all(attribute(entry / "device" / key) == wanted[key] for key in wanted) and
                (nsid := attribute(entry / "nsid"))):
            found[int(nsid)] = device
    return found


def generic_device(block):
    """The ng node of a namespace's block device."""
    def find():
        suffix = block.name[block.name.rindex("n"):]
        return next(Path("/sys/block", block.name, "device").glob(f"ng*{suffix}"), None)
    node = Path("/dev", wait_for(find, f"the ng node of {block}").name)
    wait_for(node.exists, node)
    return node


def _driver_is_working():
    # Not with glob(), which raises if a process ends under it.
    return any((attribute(f"/proc/{pid}/comm") or "").endswith("+nvme-wq")
               for pid in os.listdir("/proc") if pid.isdigit())


def wait_scanned(patience=None):
    """Waits for the end of the scans that have begun, and so for the last of their events. Where a
    scan may be stuck behind a held command or a lost path, give up after `patience` seconds."""
    deadline = time.monotonic() + (patience or math.inf)
    wait_for(lambda: not _driver_is_working() or time.monotonic() > deadline, "Linux's scan")


class Controller:
    """One of the kernel's controllers, such as nvme0."""

    def __init__(self, name):
        self.name = name
        self.device = Path("/dev", name)
        self.sysfs = Path("/sys/class/nvme", name)

    @classmethod
    def connect(cls, nqn, port, keep_alive=120, options=()):
        """Attaches the kernel to an NVMe/TCP target in the guest. `options` are the driver's."""
        load("nvme-tcp")
        with open("/dev/nvme-fabrics", "r+b", buffering=0) as fabrics:
            fabrics.write(f"transport=tcp,traddr=127.0.0.1,trsvcid={port},nqn={nqn},{HOST},"
                          f"{''.join(option + ',' for option in options)}"
                          f"reconnect_delay=1,keep_alive_tmo={keep_alive}".encode())
            return cls("nvme" + re.match(rb"instance=(\d+)", fabrics.read(128))[1].decode())

    def wait_live(self):
        wait_for(lambda: attribute(self.sysfs / "state") == "live", f"{self.name} to be live")

    def rescan(self):
        (self.sysfs / "rescan_controller").write_text("1")

    def reset(self):
        # Linux 6.1 can crash if a scan adds or removes a namespace during a reset. A scan that
        # takes longer than this only waits for a command that the test is holding.
        wait_scanned(patience=1)
        (self.sysfs / "reset_controller").write_text("1")
        self.wait_live()

    def disconnect(self):
        if self.sysfs.exists():
            wait_scanned(patience=5)
            (self.sysfs / "delete_controller").write_text("1")
            wait_for(lambda: not self.sysfs.exists(), f"{self.name} to go")


def _feature_command(descriptor, opcode, data):
    command = struct.pack("<B23xQ4xII28x", opcode, ctypes.addressof(data), len(data), HOST_BEHAVIOR)
    assert fcntl.ioctl(descriptor, ADMIN_IOCTL, bytearray(command)) == 0


@functools.cache
def refuses_copy_formats():
    """Whether this kernel keeps user space from setting feature 16h, as found by setting it to
    what it is. The first call needs a controller."""
    data = ctypes.create_string_buffer(512)
    with open(min(Path("/dev").glob("nvme[0-9]")), "rb", buffering=0) as controller:
        _feature_command(controller, GET_FEATURES, data)
        try:
            _feature_command(controller, SET_FEATURES, data)
        except PermissionError:
            return True
    return False


class PciDriver:
    """The driver of QEMU's controllers, which are in the way of tests that do not ask for them."""

    def __init__(self):
        self._nodes = self._count_nodes()
        self._loaded = True

    @staticmethod
    def _count_nodes():
        return len(list(Path("/dev").glob("ng*n*")))

    def set_loaded(self, loaded):
        if loaded and not self._loaded:
            load("nvme")
            wait_for(lambda: self._count_nodes() >= self._nodes, "QEMU's namespaces")
        elif self._loaded and not loaded:
            wait_for(lambda: attribute("/sys/module/nvme/refcnt") == "0", "its devices to close")
            run("rmmod", "nvme")
        self._loaded = loaded
