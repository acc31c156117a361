"""What the search for a depth gains over the usual one, on a distant device in reachsim."""

import statistics
import tempfile
import time

from common import GIB, KIB, MIB, REPEATS, report
from harness import Daemon
from harness.jobs import wait_done
from harness.products import prove_copy
from harness.sim import Simulator, fast, ns, one_subsystem


def speed(daemon: Daemon, size: int, **options: object) -> float:
    began = time.perf_counter()
    job = daemon.call("Copy", source="nsid:1", destinations=["nsid:2"], sparse=False, **options)
    wait_done(daemon, job["job"]["id"])
    return size / MIB / (time.perf_counter() - began)


def compare(what: str, size: int, latency: str, path: str, usual: int) -> None:
    namespaces = [ns(nsid, size, file=None, mssrl=32768, mcl=32768) for nsid in (1, 2)]
    topology = {**one_subsystem(namespaces, [fast(1, 2)], controllers=[{"mdts": 128 * KIB}]),
                "device_latency": latency}
    with (tempfile.TemporaryDirectory() as folder, Simulator(topology, folder) as sim,
          Daemon(connect=sim.urls) as daemon):
        prove_copy(daemon, "nsid:1", "nsid:2")
        speed(daemon, size, path=path)
        pairs = [(speed(daemon, size, path=path), speed(daemon, size, path=path, depth=usual))
                 for _ in range(REPEATS)]
    own, fixed = (statistics.median(speeds) for speeds in zip(*pairs))
    report(f"{what} and a modelled latency of {latency}: the daemon's own depth against a fixed "
           f"{usual} (reachsim)", f"{own:,.0f} MiB/s against {fixed:,.0f}: {own / fixed:.1f} times")


if __name__ == "__main__":
    compare("Host path, commands of 128 KiB", GIB // 2, "5 ms", "host", 16)
    compare("Fast path, commands of 16 MiB", 2 * GIB, "50 ms", "auto", 2)
