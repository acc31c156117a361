"""What the benchmarks share. Import it first: it puts the tests' harness on the path.

A benchmark is a program that prints one line a figure, with four fields between tabs: what was
measured and how, the figure, the target, and "met" or "missed". bench/run.py collects them.
"""

import ctypes
import os
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[1:1] = [str(ROOT / "tests"), str(ROOT / "scripts")]

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
REPEATS = int(os.environ.get("BENCH_REPEATS", "5"))
# Where contenders lie closer together than one run of an emulator does to the next.
MANY_REPEATS = 2 * REPEATS + 1
LIBC = ctypes.CDLL(None, use_errno=True)


def report(what: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = ("met" if met else "missed") if target else ""
    print(what, figure, target, verdict, sep="\t", flush=True)


def percentile(samples: Sequence[float], percent: int) -> float:
    return statistics.quantiles(samples, n=100, method="inclusive")[percent - 1]


def cpu_seconds(pid: int) -> float:
    """Of all threads of a process, io_uring's workers included."""
    clock = ctypes.c_int()
    if LIBC.clock_getcpuclockid(pid, ctypes.byref(clock)) != 0:
        raise ProcessLookupError(pid)
    return time.clock_gettime(clock.value)


def peak_resident_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * KIB
