"""One logical volume to another on QEMU's controller under Linux 7.3, against qemu-img and dd."""

import contextlib
import fcntl
import os
import subprocess
import sys
import time
from pathlib import Path

from common import MANY_REPEATS, MIB, report
from contest import Place, fill, reachctl, run_contest
from harness import Daemon, linux, lvm
from settings import DEVICE_PEERS, Setting, contenders_for, qemu_devices, run_setting

SIZE = 1024 * MIB
SEGMENTS = 4
NAMES = ("zero", "one", "clone")
PEERS = ("dd bs=16M", "qemu-img convert")
WHAT = "LV to LV on QEMU's controller, Linux 7.3"


def creation(disk: Path) -> list[str]:
    """Commands for three volumes whose segments take turns on the disk."""
    extents = SIZE // SEGMENTS // lvm.EXTENT
    commands = []
    for index, name in enumerate(NAMES):
        starts = [(segment * len(NAMES) + index) * extents for segment in range(SEGMENTS)]
        commands.append(f"lvcreate -Zn -n {name} -L {SIZE}b vg " +
                        " ".join(f"{disk}:{start}+{extents}" for start in starts))
    return commands


def wait_as_lvm_does() -> float:
    """Seconds until a command that changes the group has its lock."""
    start = time.monotonic()
    with contextlib.ExitStack() as files:
        for path in (lvm.LOCKS / "V_vg:aux", lvm.LOCKS / "V_vg"):
            while True:
                file = files.enter_context(open(path, "a"))
                fcntl.flock(file, fcntl.LOCK_EX)
                if os.fstat(file.fileno()).st_nlink:
                    break
    return time.monotonic() - start


def measure_waits(daemon: Daemon, source: Path, destination: Path) -> None:
    command = [str(word) for word in reachctl(daemon, source, destination, "--rate", "128MiB/s")]
    waits = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as copy:
        while copy.poll() is None:
            time.sleep(0.15)
            waits.append(wait_as_lvm_does())
    assert copy.returncode == 0
    report(f"{WHAT}: the longest wait for LVM's lock during a copy", f"{max(waits):.2f} s",
           "about 1 s or less", max(waits) < 1.5)


def measure() -> None:
    disk = linux.block_devices(serial="bench")[1]
    *sources, destination = (lvm.path(f"vg/{name}") for name in NAMES)
    lvm.configure()
    with lvm.Lvm(disk).group("vg", *creation(disk)), Daemon(kernel=True) as daemon:
        for seed, source in enumerate(sources):
            fill(Place(source), SIZE, seed)
        own = {"reachd, fast": lambda a, b: reachctl(daemon, a, b, "--path", "fast-only")}
        peers = {name: DEVICE_PEERS[name] for name in PEERS}
        run_contest("volumes", [Place(source) for source in sources], SIZE,
                    [*contenders_for(own, sources, destination, daemon),
                     *contenders_for(peers, sources, destination)], rounds=MANY_REPEATS)
        measure_waits(daemon, sources[0], destination)


if __name__ == "__main__":
    sys.exit(run_setting(Setting(measure, qemu_devices(len(NAMES) * SIZE + 4 * MIB), "7.3")))
