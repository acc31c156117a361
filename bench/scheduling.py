#!/usr/bin/python3
"""Rate limits, priorities and long queues, against reachsim."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import common
from common import GIB, KIB, MIB
from harness import Daemon
from harness.jobs import submit_all, wait_done
from harness.products import prove_copy
from harness.sim import Simulator, fast, ns, one_subsystem
from harness.users import policy

SOURCE, FAST, UNREACHABLE, URGENT = "nsid:1", "nsid:2", "nsid:3", "nsid:4"
SIZE = 128 * MIB  # of the part that all but the bulk jobs use
BULK_JOBS = 100


@contextmanager
def serving() -> Iterator[Any]:
    topology = one_subsystem([ns(nsid, GIB, file=None) for nsid in range(1, 5)], [fast(1, 2)])
    with tempfile.TemporaryDirectory() as directory, Simulator(topology, directory) as sim:
        with Daemon(connect=sim.urls, policy=policy(**{"queue-limit": 20_000})) as daemon:
            prove_copy(daemon, "nsid:1", "nsid:2")
            yield daemon


def copy_call(destination: str, **parameters: Any) -> dict[str, Any]:
    """The source is all zeroes, which must not be taken for holes."""
    return {"source": SOURCE, "destinations": [destination], "sparse": False, **parameters}


def measure_rate(daemon: Any, path: str, destination: str) -> None:
    limit = 64 * MIB
    reply = daemon.call("Copy", **copy_call(destination, rate=limit, length=SIZE))
    job = wait_done(daemon, reply["job"]["id"])
    ratio = job["bytes_total"] / job["elapsed"] / limit
    common.report(f"Rate achieved under a limit of 64 MiB/s, {path} path (reachsim)",
                  f"{ratio:.1%} of the limit", "within 5%", abs(ratio - 1) <= 0.05)


@contextmanager
def bulk_load(daemon: Any) -> Iterator[None]:
    """Keeps the host path busy with jobs that do not conflict, and has more waiting."""
    share = GIB // BULK_JOBS // MIB * MIB
    calls = [copy_call(UNREACHABLE, dst_offset=number % BULK_JOBS * share, length=share)
             for number in range(30 * BULK_JOBS)]
    # The simulator is slow to answer anyone while it first touches its memory.
    daemon.copy(SOURCE, UNREACHABLE, no_sparse=True)
    with daemon.connect() as connection:
        last = submit_all(connection, calls)[-1 - BULK_JOBS]
    yield
    if daemon.job(last)["state"] != "queued":
        raise RuntimeError("the load ran out before the measurement ended")


def timed_job(daemon: Any, call: dict[str, Any]) -> float:
    with daemon.connect() as connection:
        began = time.perf_counter()
        job = connection.call("Wait", id=connection.call("Copy", **call)["job"]["id"])["job"]
        if job["state"] != "done":
            raise RuntimeError(job)
        return time.perf_counter() - began


def measure_urgent_job(daemon: Any) -> None:
    times = [timed_job(daemon, copy_call(URGENT, length=MIB, priority="high")) for _ in range(20)]
    common.report("A high-priority 1 MiB job behind 100 bulk jobs, host path, from the call to "
                  "done; median and worst of 20 (reachsim)",
                  f"{statistics.median(times) * 1e3:.1f} ms, {max(times) * 1e3:.1f} ms", "50 ms",
                  max(times) < 0.05)


def time_small_jobs(count: int) -> tuple[float, int]:
    """Seconds for all of them, and the daemon's peak memory."""
    size = 64 * KIB
    calls = [copy_call(FAST, dst_offset=number * size % SIZE, length=size)
             for number in range(count)]
    with serving() as daemon, daemon.connect() as connection:
        daemon.copy(SOURCE, FAST, length=SIZE)  # so that the simulator's memory is there
        began = time.perf_counter()
        for job_id in submit_all(connection, calls)[-64:]:
            connection.call("Wait", id=job_id)
        return time.perf_counter() - began, common.peak_resident_bytes(daemon.pid)


def measure_scaling() -> None:
    runs = [(time_small_jobs(1000), time_small_jobs(10_000)) for _ in range(3)]
    few = statistics.median(small[0] for small, _ in runs)
    many = statistics.median(large[0] for _, large in runs)
    common.report("10,000 pipelined jobs of 64 KiB against 1,000, fast path, journal on (reachsim)",
                  f"{many:.2f} s against {few:.2f} s: {many / few:.1f} times", "at most 11 times",
                  many <= 11 * few)
    common.report("Peak resident memory during those 10,000 jobs",
                  f"{max(large[1] for _, large in runs) / MIB:.0f} MiB")


def main() -> None:
    with serving() as daemon:
        measure_rate(daemon, "fast", FAST)
        measure_rate(daemon, "host", UNREACHABLE)
        with bulk_load(daemon):
            measure_urgent_job(daemon)
    measure_scaling()


if __name__ == "__main__":
    main()
