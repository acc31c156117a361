"""LVM in a guest. Each of its commands takes a good part of a second there."""

import fcntl
import shutil
from contextlib import contextmanager
from pathlib import Path

from . import linux
from .data import KIB
from .programs import finish, run, spawn
from .wait import wait_for

EXTENT = 256 * KIB
# Not LVM's default, so that the daemon has to read the configuration.
LOCKS = Path("/run/lock/lvm-elsewhere")
SETTINGS = Path("/etc/lvm/lvm.conf")
LOCAL_SETTINGS = Path("/etc/lvm/lvmlocal.conf")


def configure(locks=LOCKS):
    """For a machine with no udevd, and none of LVM's daemons."""
    linux.load("dm-mod")
    SETTINGS.write_text(f"""
        devices {{ obtain_device_list_from_udev = 0 use_devicesfile = 0 hints = "none"
                  scan_lvs = 1 pv_min_size = 512 md_component_detection = 0
                  multipath_component_detection = 0 }}
        allocation {{ wipe_signatures_when_zeroing_new_lvs = 0 }}
        activation {{ udev_sync = 0 udev_rules = 0 monitoring = 0 use_mlockall = 0
                     reserved_memory = 0 }}
        backup {{ backup = 0 archive = 0 }}
        global {{ use_lvmpolld = 0 notify_dbus = 0 use_aio = 0 locking_dir = "{locks}" }}
    """)
    LOCAL_SETTINGS.write_text("")


def path(name):
    """The device of GROUP/VOLUME."""
    return Path("/dev", name)


class Lvm:
    """Runs commands that see only `disks`, which keeps them from scanning every other device."""

    def __init__(self, *disks):
        self.disks = list(disks)

    def start(self, command):
        """The process, for harness.programs.finish()."""
        assert linux.GUEST, "only a guest's devices are for testing"
        return spawn(*command.split(), "--yes", "--devices", ",".join(map(str, self.disks)))

    def __call__(self, *commands):
        for command in commands:
            finish(self.start(command))

    @contextmanager
    def group(self, name, *commands):
        """A volume group on all the disks, set up by `commands`."""
        try:
            self(f"vgcreate -s {EXTENT}b --metadatasize 192k --dataalignment {EXTENT}b {name} " +
                 " ".join(map(str, self.disks)), *commands)
            yield self
        finally:
            remove_devices(name)


def remove_devices(group):
    """Much quicker than deactivating the group. A layer goes once those above it have."""
    def all_are_gone():
        ours = {name: each for each in Path("/sys/block").glob("dm-*")
                if (name := linux.attribute(each / "dm/name") or "").startswith(f"{group}-")}
        if free := [name for name, each in ours.items() if not any(each.glob("holders/*"))]:
            dmsetup("remove", *free, status=None)
        return not ours
    wait_for(all_are_gone, f"the volumes of {group} to be closed")
    shutil.rmtree(path(group), ignore_errors=True)


def dmsetup(*arguments, **keys):
    return run("dmsetup", *arguments, env={"DM_DISABLE_UDEV": "1"}, **keys).stdout


def table(name):
    """The lines of a volume's live table, each as a list of words."""
    return [line.split() for line in dmsetup("table", path(name)).splitlines()]


def is_locked(group, locks=LOCKS):
    """Whether an LVM command that changes the group would have to wait."""
    try:
        with open(locks / f"V_{group}", "rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    except BlockingIOError:
        return True
    return False


def waits_for_lock(process):
    locks = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    return any("->" in words and str(process.pid) in words for words in locks)
