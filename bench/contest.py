"""Runs several ways of making one copy in turn, and checks the bytes after each."""

import ctypes
import json
import mmap
import os
import random
import resource
import statistics
import struct
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from common import GIB, KIB, LIBC, MANY_REPEATS, MIB, REPEATS, cpu_seconds
from harness import Daemon, program

CHUNK = 16 * MIB
RESULT_MARK = "contest "
LIBC.memcmp.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t]
Command = Sequence[object]


@dataclass(frozen=True)
class Place:
    """A device or file, from an offset on."""

    path: Path
    offset: int = 0


@dataclass
class Contender:
    """`command` gives what to run for source 0 or 1. Its data goes to `destinations`."""

    name: str
    command: Callable[[int], Command]
    destinations: Sequence[Place]
    daemon: Daemon | None = None
    size: int = 0  # if it copies less than the others


@dataclass
class Result:
    name: str
    size: int
    seconds: list[float] = field(default_factory=list)
    cpu: list[float] = field(default_factory=list)  # of the command and the daemon together
    daemon_cpu: list[float] = field(default_factory=list)

    @property
    def speed(self) -> float:
        """MiB a second."""
        return self.size / MIB / statistics.median(self.seconds)

    @property
    def spread(self) -> tuple[float, float]:
        """The speeds of the slowest and the fastest run."""
        return self.size / MIB / max(self.seconds), self.size / MIB / min(self.seconds)

    def per_gib(self, samples: Sequence[float]) -> float:
        return statistics.median(samples) * GIB / self.size


def fill(place: Place, size: int, seed: int, data_share: float = 1) -> None:
    """Writes data of which no two MiB are alike; the share of MiB that is left out stays holes."""
    chance = random.Random(seed)
    with mmap.mmap(-1, MIB) as block, open(place.path, "r+b", buffering=0) as file:
        block[:] = chance.randbytes(MIB)
        for index in sorted(chance.sample(range(size // MIB), round(size // MIB * data_share))):
            for at in range(0, MIB, 64 * KIB):
                struct.pack_into("<Q", block, at, index)
            os.pwrite(file.fileno(), block, place.offset + index * MIB)
        os.fsync(file.fileno())
    forget(place.path)


def forget(path: Path) -> None:
    """Drops a file or device from the page cache."""
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Checker:
    """Compares two places, from the devices themselves unless told that the cache is the truth."""

    def __init__(self, direct: bool) -> None:
        self._flags = os.O_RDONLY | (os.O_DIRECT if direct else 0)
        self._buffers = [mmap.mmap(-1, CHUNK, flags=mmap.MAP_PRIVATE) for _ in range(2)]
        for buffer in self._buffers:
            buffer.madvise(mmap.MADV_HUGEPAGE)
        self._addresses = [ctypes.addressof(ctypes.c_char.from_buffer(buffer))
                           for buffer in self._buffers]

    def same(self, places: Sequence[Place], size: int) -> bool:
        descriptors = [os.open(place.path, self._flags) for place in places]
        try:
            for at in range(0, size, CHUNK):
                length = min(CHUNK, size - at)
                got = [os.preadv(descriptor, [buffer], place.offset + at)
                       for descriptor, buffer, place in zip(descriptors, self._buffers, places)]
                if min(got) < length or LIBC.memcmp(*self._addresses, length) != 0:
                    return False
            return True
        finally:
            for descriptor in descriptors:
                os.close(descriptor)


def reachctl(daemon: Daemon, *arguments: object) -> Command:
    return [program("reachctl"), "--socket", daemon.socket, "copy", *arguments]


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def time_command(command: Command, daemon: Daemon | None, result: Result,
                 folder: Path | None = None) -> None:
    """Runs it in `folder`, and adds one sample to the result."""
    def daemon_cpu() -> float:
        return cpu_seconds(daemon.pid) if daemon else 0

    words = [str(word) for word in command]
    own, before, start = _children_cpu(), daemon_cpu(), time.monotonic()
    process = subprocess.run(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True,
                             cwd=folder)
    result.seconds.append(time.monotonic() - start)
    result.daemon_cpu.append(daemon_cpu() - before)
    result.cpu.append(_children_cpu() - own + result.daemon_cpu[-1])
    if process.returncode != 0:
        raise SystemExit(f"{result.name} failed: {process.stderr}")


def print_results(setting: str, results: Iterable[Result]) -> None:
    print(RESULT_MARK + json.dumps({setting: [asdict(each) for each in results]}), flush=True)


def race(setting: str, commands: Mapping[str, Command], daemon: Daemon, equal: Sequence[Place],
         size: int, before: Callable[[], None], direct: bool, folder: Path | None = None) -> None:
    """For commands with one source, after each of which the two places `equal` must be so."""
    results, checker = {name: Result(name, size) for name in commands}, Checker(direct)
    for turn in range(MANY_REPEATS):
        for name in random.Random(turn).sample(list(commands), len(commands)):
            before()
            time_command(commands[name], daemon, results[name], folder)
            if not checker.same(equal, size):
                raise SystemExit(f"{name} left the files different")
    print_results(setting, results.values())


def run_contest(setting: str, sources: Sequence[Place], size: int, contenders: Sequence[Contender],
                direct: bool = True, before: Callable[[], None] = lambda: None,
                rounds: int = REPEATS) -> None:
    """A round to warm up, then `rounds` more, each in another order. A destination gets the two
    sources in turn, so a copy that leaves anything out is caught."""
    checker = Checker(direct)
    wanted = os.environ.get("BENCH_CONTENDERS", "").split(",")
    contenders = [each for each in contenders if any(part in each.name for part in wanted)]
    results = {each.name: Result(each.name, each.size or size) for each in contenders}
    # An earlier contest may have left either source there.
    holds = {place: int(checker.same([sources[1], place], CHUNK))
             for each in contenders for place in each.destinations if place.path.exists()}
    for turn in range(rounds + 1):
        for contender in random.Random(turn).sample(contenders, len(contenders)):
            source = 1 - holds.get(contender.destinations[0], 0)
            before()
            time_command(contender.command(source), contender.daemon,
                         results[contender.name] if turn else Result(contender.name, size))
            for destination in contender.destinations:
                holds[destination] = source
                if not checker.same([sources[source], destination], contender.size or size):
                    raise SystemExit(f"{contender.name} copied wrongly")
    print_results(setting, results.values())


def read_results(output: str) -> dict[str, list[Result]]:
    """What print_results() printed, by setting."""
    return {setting: [Result(**each) for each in results]
            for line in output.splitlines() if line.startswith(RESULT_MARK)
            for setting, results in json.loads(line.removeprefix(RESULT_MARK)).items()}
