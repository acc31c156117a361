"""The path `fastest` against the better fixed path, on a device that reachsim models as five times
faster, and as five times slower, than the link. Each copy has a new daemon, so every one of
`fastest` pays for its own measurement."""

import filecmp
import os
import statistics
import tempfile
import time

from common import MIB, REPEATS, report
from contest import Place, fill
from harness import Daemon
from harness.jobs import wait_done
from harness.sim import Simulator, ns, one_subsystem

LINK_MB_PER_SECOND = 100


def speed(sim: Simulator, size: int, path: str) -> float:
    """In MiB a second, to a destination that has been emptied."""
    os.truncate(sim.file(2), 0)
    os.truncate(sim.file(2), size)
    with Daemon(connect=sim.urls) as daemon:
        began = time.perf_counter()
        job = daemon.call("Copy", source="nsid:1", destinations=["nsid:2"], path=path)["job"]
        wait_done(daemon, job["id"])
        return size / MIB / (time.perf_counter() - began)


def compare(what: str, factor: float, size: int, better: str) -> None:
    topology = {**one_subsystem([ns(1, size), ns(2, size)], reachability=False),
                "link_speed": f"{LINK_MB_PER_SECOND}MB/s",
                "copy_speed": f"{LINK_MB_PER_SECOND * factor:.0f}MB/s"}
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, Simulator(topology, folder) as sim:
        fill(Place(sim.file(1)), size, seed=1)
        pairs = [(speed(sim, size, better), speed(sim, size, "fastest")) for _ in range(REPEATS)]
        if not filecmp.cmp(sim.file(1), sim.file(2), shallow=False):
            raise SystemExit("fastest copied wrongly")
    fixed, own = (statistics.median(speeds) for speeds in zip(*pairs))
    report(f"--path fastest against --path {better}, {size // MIB} MiB, with the device modelled "
           f"{what} than a link of {LINK_MB_PER_SECOND} MB/s (reachsim)",
           f"{own:,.0f} MiB/s against {fixed:,.0f}: {own / fixed:.2f}", "0.9 or more",
           own >= 0.9 * fixed)


if __name__ == "__main__":
    compare("5 times faster", 5, 512 * MIB, "device")
    compare("5 times slower", 1 / 5, 256 * MIB, "host")
