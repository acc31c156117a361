#!/usr/bin/python3
"""What the journal costs a large copy, many small ones, and the longest range list."""

import fcntl
import os
import re
import statistics
import struct
import tempfile
import time
from typing import Any

import common
from common import GIB, KIB, MIB
from harness import Daemon
from harness.jobs import submit_all, wait_done
from harness.products import prove_copy
from harness.sim import Simulator, fast, ns, one_subsystem

SOURCE, FAST, UNREACHABLE = "nsid:1", "nsid:2", "nsid:3"
RANGES = 1_000_000
PAIRS = 15
ALL_SEALS = fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_WRITE | fcntl.F_SEAL_SEAL


def time_copy(daemon: Any) -> tuple[float, float]:
    """Seconds from the call to done, and those that the job ran."""
    began = time.perf_counter()
    reply = daemon.call("Copy", source=SOURCE, destinations=[UNREACHABLE], sparse=False)
    job = wait_done(daemon, reply["job"]["id"])
    return time.perf_counter() - began, job["elapsed"]


def measure_large_copy(sim: Any, on_disk: str, in_memory: str) -> None:
    """The journal cannot be turned off. In memory, and less its first and last commit, it is.
    Each sample has a daemon of its own: one connection can be a tenth faster than the next."""
    runs: dict[str, list[tuple[float, float]]] = {on_disk: [], in_memory: []}
    for turn in range(PAIRS):
        for folder in (on_disk, in_memory) if turn % 2 else (in_memory, on_disk):
            with Daemon("--state-dir", f"{folder}/{turn}", connect=sim.urls) as daemon:
                time_copy(daemon)
                runs[folder].append(time_copy(daemon))
    cost = (statistics.median(whole for whole, _ in runs[on_disk]) /
            statistics.median(running for _, running in runs[in_memory]) - 1)
    waits = statistics.median(whole / running for whole, running in runs[on_disk]) - 1
    common.report("Cost of the journal to a 1 GiB host copy: call to done with the state on disk, "
                  "against the running time alone with the state in memory, medians of "
                  f"{PAIRS} (reachsim)", f"{cost:+.1%}", "at most 5%", cost <= 0.05)
    common.report("The time that those copies spent outside their run, which holds both syncs",
                  f"{waits:.1%}")


def count_commits(daemon: Any) -> int:
    metrics = daemon.call("GetMetrics")["text"]
    return int(re.findall(r"^reachd_journal_commits\S* (\d+)", metrics, re.MULTILINE)[0])


def measure_small_jobs(daemon: Any) -> None:
    calls = [{"source": SOURCE, "destinations": [FAST], "dst_offset": number * 64 * KIB,
              "length": 64 * KIB} for number in range(1000)]
    before = count_commits(daemon)
    with daemon.connect() as connection:
        for job_id in submit_all(connection, calls):
            connection.call("Wait", id=job_id)
    common.report("Journal commits for 1,000 pipelined jobs of 64 KiB (reachsim)",
                  str(count_commits(daemon) - before))


def measure_range_list(daemon: Any) -> None:
    """The sources run backwards, so that no two ranges merge."""
    with open(os.memfd_create("ranges", os.MFD_ALLOW_SEALING), "wb") as ranges:
        ranges.writelines(struct.pack("<3Q", (RANGES - number) * 512, number * 512, 512)
                          for number in range(RANGES))
        ranges.flush()
        fcntl.fcntl(ranges, fcntl.F_ADD_SEALS, ALL_SEALS)
        with daemon.connect() as connection:
            reply = connection.call("Copy", fds=[ranges.fileno()], source=SOURCE,
                                    destinations=[FAST], ranges_fd=0)
    wait_done(daemon, reply["job"]["id"])
    peak = common.peak_resident_bytes(daemon.pid)
    common.report("Peak resident memory with a million ranges, after those 1,000 jobs",
                  f"{peak / MIB:.0f} MiB", "under 64 MiB", peak < 64 * MIB)


def main() -> None:
    topology = one_subsystem([ns(nsid, GIB, file=None) for nsid in (1, 2, 3)], [fast(1, 2)])
    with (tempfile.TemporaryDirectory(dir="/var/tmp") as disk,
          tempfile.TemporaryDirectory(dir="/dev/shm") as memory,
          Simulator(topology, disk) as sim):
        measure_large_copy(sim, disk, memory)
        with Daemon("--state-dir", f"{disk}/state", connect=sim.urls) as daemon:
            prove_copy(daemon, SOURCE, FAST)
            measure_small_jobs(daemon)
            measure_range_list(daemon)


if __name__ == "__main__":
    main()
