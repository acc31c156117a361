"""compare, --skip-identical and --rescue beside other tools, on files that are not in the cache."""

import filecmp
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from common import KIB, MIB, REPEATS, report
from contest import Command, Place, fill, forget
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

    def speeds(self, commands: Mapping[str, Command],
               before: Callable[[], None] = lambda: None) -> dict[str, float]:
        """MiB a second. Each round has another order."""
        seconds: dict[str, list[float]] = {name: [] for name in commands}
        for turn in range(REPEATS):
            for name in random.Random(turn).sample(list(commands), len(commands)):
                before()
                forget(self.a)
                forget(self.b)
                began = time.perf_counter()
                subprocess.run([str(word) for word in commands[name]], check=True,
                               capture_output=True)
                seconds[name].append(time.perf_counter() - began)
                filecmp.clear_cache()
                if not filecmp.cmp(self.a, self.b, shallow=False):
                    raise SystemExit(f"{name} left the files different")
        return {name: SIZE / MIB / statistics.median(each) for name, each in seconds.items()}


def report_ratio(what: str, speeds: dict[str, float], least: float) -> None:
    own = speeds.pop("reachd")
    best = max(speeds, key=speeds.__getitem__)
    report(f"{what}, {SIZE // MIB} MiB in files that are not cached",
           f"{own:,.0f} MiB/s against {speeds[best]:,.0f} for {best}: {own / speeds[best]:.2f}",
           f"{least} or more", own >= least * speeds[best])


def measure(daemon: Daemon, pair: Pair) -> None:
    a, b = pair.a, pair.b
    ctl = [program("reachctl"), "--socket", daemon.socket]
    report_ratio("compare", pair.speeds({
        "reachd": [*ctl, "compare", a, b],
        "cmp": ["cmp", a, b],
        "qemu-img compare": ["qemu-img", "compare", "-f", "raw", "-F", "raw", a, b],
        "qemu-img compare -T none": ["qemu-img", "compare", "-Tnone", "-fraw", "-Fraw", a, b],
    }), 1.0)

    ddpt = ["ddpt", f"if={a}", f"of={b}", "bs=512", "conv=fsync"]
    report_ratio("--skip-identical with 1% changed", pair.speeds({
        "reachd": [*ctl, "copy", "--skip-identical", "--path=host", a, b],
        "ddpt oflag=sparing": [*ddpt, "oflag=sparing"],
        "ddpt oflag=sparing,direct": [*ddpt, "bpt=2048,128", "iflag=direct",
                                      "oflag=sparing,direct"],
    }, pair.change), 1.0)
    pair.change()
    share = daemon.copy(a, b, skip_identical=True, path="host")["bytes_host"] / len(CHANGED) / UNIT
    report("--skip-identical: bytes written, over those in the changed units of 64 KiB",
           f"{share:.2f}", "1.1 or less", share <= 1.1)

    report_ratio("--rescue of a healthy source", pair.speeds({
        "reachd": [*ctl, "copy", "--path=host", "--rescue", pair.map, a, b],
        "a plain copy": [*ctl, "copy", "--path=host", a, b],
    }, pair.change), 0.95)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name, Daemon() as running:
        measure(running, Pair(Path(name)))
