"""How time and memory grow with the size of a copy, against reachsim."""

import statistics
import tempfile
import time

from common import MIB, REPEATS, peak_resident_bytes, report
from harness import Daemon
from harness.sim import Simulator, ns, one_subsystem

SMALL, LARGE = 400 * MIB, 4000 * MIB


def seconds(daemon: Daemon, length: int) -> float:
    began = time.perf_counter()
    daemon.copy("nsid:1", "nsid:2", path="host", length=length, no_sparse=True)
    return time.perf_counter() - began


def main() -> None:
    topology = one_subsystem([ns(nsid, LARGE, file=None) for nsid in (1, 2)])
    with (tempfile.TemporaryDirectory() as folder, Simulator(topology, folder) as sim,
          Daemon(connect=sim.urls) as daemon):
        seconds(daemon, LARGE)  # so that the simulator's memory is there
        pairs = [(seconds(daemon, SMALL), seconds(daemon, LARGE))
                 for _ in range(REPEATS)]
        peak = peak_resident_bytes(daemon.pid) / MIB
    small, large = (statistics.median(times) for times in zip(*pairs))
    report("A host copy of 4,000 MiB against one of 400 MiB (reachsim)",
           f"{large:.2f} s against {small:.2f} s: {large / small:.1f} times", "at most 11 times",
           large <= 11 * small)
    report("Peak resident memory during those copies", f"{peak:.0f} MiB", "under 64 MiB", peak < 64)


if __name__ == "__main__":
    main()
