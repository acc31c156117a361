"""compare, --skip-identical and --rescue beside other tools, on files that are not in the cache."""

import os
import random
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from common import KIB, MIB, report
from contest import Command, Place, fill, forget, race
from harness import Daemon, program

SIZE = 256 * MIB
UNIT = 64 * KIB
CHANGED = random.Random(1).sample(range(SIZE // UNIT), SIZE // UNIT // 100)


class Pair:
    """Two files that are equal after every run of a contender."""

    def __init__(self, folder: Path) -> None:
        self.a, self.b, self.map = folder / "a.img", folder / "b.img", folder / "map"
        for path in (self.a, self.b):
            path.touch()
            fill(Place(path), SIZE, seed=1)

    def change(self) -> None:
        with open(self.b, "r+b", buffering=0) as file:
            for unit in CHANGED:
                os.pwrite(file.fileno(), os.urandom(UNIT), unit * UNIT)
        self.map.unlink(missing_ok=True)

    def race(self, setting: str, commands: Mapping[str, Command], daemon: Daemon,
             before: Callable[[], None] = lambda: None) -> None:
        def prepare() -> None:
            before()
            forget(self.a)
            forget(self.b)

        race(setting, commands, daemon, [Place(self.a), Place(self.b)], SIZE, prepare, direct=True)


def measure(daemon: Daemon, pair: Pair) -> None:
    a, b = pair.a, pair.b
    ctl = [program("reachctl"), "--socket", daemon.socket]
    pair.race("compare", {
        "reachd, compare": [*ctl, "compare", a, b],
        "cmp": ["cmp", a, b],
        "qemu-img compare": ["qemu-img", "compare", "-f", "raw", "-F", "raw", a, b],
        "qemu-img compare -T none": ["qemu-img", "compare", "-Tnone", "-fraw", "-Fraw", a, b],
    }, daemon)

    ddpt = ["ddpt", f"if={a}", f"of={b}", "bs=512", "conv=fsync"]
    pair.race("skip", {
        "reachd, --skip-identical": [*ctl, "copy", "--skip-identical", "--path=host", a, b],
        "ddpt oflag=sparing": [*ddpt, "oflag=sparing"],
        "ddpt oflag=sparing,direct": [*ddpt, "bpt=2048,128", "iflag=direct",
                                      "oflag=sparing,direct"],
    }, daemon, pair.change)
    pair.change()
    share = daemon.copy(a, b, skip_identical=True, path="host")["bytes_host"] / len(CHANGED) / UNIT
    report("--skip-identical: bytes written, over those in the changed units of 64 KiB",
           f"{share:.2f}", "1.1 or less", share <= 1.1)

    pair.race("rescue", {
        "reachd, --rescue": [*ctl, "copy", "--path=host", "--rescue", pair.map, a, b],
        "a plain copy": [*ctl, "copy", "--path=host", a, b],
    }, daemon, pair.change)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name, Daemon() as running:
        measure(running, Pair(Path(name)))
