"""How fast the daemon follows a simulated target over the tcp transport, and what idling costs."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import common
from harness import Daemon
from harness.sim import Simulator, fast, ns, one_subsystem, slow

NOTICES = 1000
FEW, MANY = 400, 4000
# Two of the default intervals between polls.
IDLE_SECONDS = 20


@contextmanager
def running(count: int) -> Iterator[tuple[Any, Any]]:
    topology = one_subsystem([ns(1, common.MIB, count=count)], [fast(1, 2)])
    with tempfile.TemporaryDirectory() as directory, Simulator(topology, directory) as sim:
        with Daemon(connect=sim.urls) as daemon:
            yield sim, daemon


def wait_event(events: Iterator[Any], words: str) -> None:
    if not any(words in each["event"]["message"] for each in events):
        raise ConnectionError("the daemon ended the watch")


def notice_latency() -> None:
    """From asking the simulator for the change until a watcher hears of the new graph."""
    seconds = []
    with running(100) as (sim, daemon), daemon.connect() as connection:
        events = connection.stream("Watch")
        next(events)
        for index in range(NOTICES):
            start = time.perf_counter()
            sim.set_associations([(slow, fast)[index % 2](1, 2)])
            wait_event(events, "new reachability graph")
            seconds.append(time.perf_counter() - start)
            route = daemon.call("Explain", source=sim.name(1), destinations=[sim.name(2)])
            assert route["path"] == ("host", "fast")[index % 2]
    p99 = common.percentile(seconds, 99)
    common.report(f"Change in reachsim to new graph at a watcher, 100 namespaces, {NOTICES} times",
                  f"median {statistics.median(seconds) * 1e3:.2f} ms, p99 {p99 * 1e3:.2f} ms",
                  "p99 under 10 ms", p99 < 0.01)


def time_start(sim: Any, count: int) -> float:
    start = time.perf_counter()
    with Daemon(connect=sim.urls) as daemon:
        seconds = time.perf_counter() - start
        assert daemon.call("ListControllers")["controllers"][0]["group_count"] == count
    return seconds


def growth() -> None:
    with running(FEW) as (few, _), running(MANY) as (many, _):
        rounds = [(time_start(few, FEW), time_start(many, MANY)) for _ in range(common.REPEATS)]
    small, large = (statistics.median(column) for column in zip(*rounds))
    common.report(f"Start-up with {MANY:,} namespaces against {FEW}, reachsim",
                  f"{large / small:.1f} times ({large * 1e3:.0f} and {small * 1e3:.0f} ms)",
                  "at most 11 times", large <= 11 * small)


def main() -> None:
    notice_latency()
    growth()
    with running(100) as (_, daemon):
        before, start = common.cpu_seconds(daemon.pid), time.monotonic()
        time.sleep(IDLE_SECONDS)
        share = (common.cpu_seconds(daemon.pid) - before) / (time.monotonic() - start)
    common.report(f"Idle daemon with default polling, 100 namespaces on reachsim, {IDLE_SECONDS} s",
                  f"{share:.3%} of a core", "under 0.1%", share < 0.001)


if __name__ == "__main__":
    main()
