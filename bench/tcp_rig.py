"""Daemons that take turns at one copy between two namespaces of reachsim, over loopback."""

import filecmp
import os
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from common import MIB, cpu_seconds
from contest import Place, Result, fill
from harness import Daemon
from harness.jobs import wait_done
from harness.sim import Simulator, fast, ns, one_subsystem

SIZE = 512 * MIB


@contextmanager
def filled_simulator(controllers: Sequence[Mapping[str, object]]) -> Iterator[Simulator]:
    """Its namespaces are in memory, so that no disk takes part."""
    topology = one_subsystem([ns(1, SIZE), ns(2, SIZE)], [fast(1, 2)], controllers=controllers)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, Simulator(topology, folder) as sim:
        fill(Place(sim.file(1)), SIZE, seed=1)
        yield sim


def copy_once(daemon: Daemon, path: str, result: Result) -> None:
    began, cpu = time.perf_counter(), cpu_seconds(daemon.pid)
    job = daemon.call("Copy", source="nsid:1", destinations=["nsid:2"], path=path)["job"]
    wait_done(daemon, job["id"])
    result.seconds.append(time.perf_counter() - began)
    result.daemon_cpu.append(cpu_seconds(daemon.pid) - cpu)
    result.cpu.append(result.daemon_cpu[-1])


def take_turns(sim: Simulator, daemons: Mapping[str, Daemon], path: str,
               rounds: int) -> dict[str, Result]:
    """Each daemon's first copy is not timed, and goes to an emptied destination to be checked."""
    for name, daemon in daemons.items():
        os.truncate(sim.file(2), 0)
        os.truncate(sim.file(2), SIZE)
        copy_once(daemon, path, Result(name, SIZE))
        filecmp.clear_cache()
        if not filecmp.cmp(sim.file(1), sim.file(2), shallow=False):
            raise SystemExit(f"{name} copied wrongly")
    results = {name: Result(name, SIZE) for name in daemons}
    for _ in range(rounds):
        for name, daemon in daemons.items():
            copy_once(daemon, path, results[name])
    return results
