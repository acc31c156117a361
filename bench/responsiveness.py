"""How quickly the daemon answers while it is busy."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from common import GIB, KIB, percentile, report
from contest import Place, fill
from harness import Daemon, program
from harness.sim import Simulator, fast, ns, one_subsystem

SAMPLES = 500
TARGET_MS = 5
GROUPS = 65535


def milliseconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return (time.perf_counter() - start) * 1000


def spread(samples: Sequence[float]) -> str:
    return f"p50 {percentile(samples, 50):.2f} ms, p99 {percentile(samples, 99):.2f} ms"


def report_latency(what: str, samples: Sequence[float]) -> None:
    report(f"{what}, {len(samples)} times", spread(samples), f"p99 under {TARGET_MS} ms",
           percentile(samples, 99) < TARGET_MS)


def time_command(*command: object) -> float:
    words = [str(word) for word in command]
    return milliseconds(lambda: subprocess.run(words, stdout=subprocess.DEVNULL, check=True))


def measure_status(daemon: Daemon, job_id: int, load: str) -> None:
    """`job_id` is the last of the load. The start of a process that does nothing is the floor."""
    with daemon.connect() as connection:
        calls = [milliseconds(lambda: connection.call("GetJob", id=job_id)) for _ in range(SAMPLES)]
    status = [program("reachctl"), "--socket", daemon.socket, "status", job_id]
    runs, floors = zip(*[(time_command(*status), time_command("/bin/true"))
                         for _ in range(SAMPLES)])
    if daemon.job(job_id)["state"] != "queued":
        raise RuntimeError("the load ended before the measurement")
    report_latency(f"GetJob on an open connection {load}", calls)
    report("`reachctl status` meanwhile, start to exit", spread(runs))
    report("`true` in turn with it, start to exit", spread(floors))


def under_simulator_load(folder: str) -> None:
    topology = one_subsystem([ns(1, GIB // 8, file=None), ns(2, GIB // 8, file=None)])
    request = {"source": "nsid:1", "destinations": ["nsid:2"], "sparse": False}
    with Simulator(topology, folder) as sim, Daemon(connect=sim.urls) as daemon:
        last = [daemon.call("Copy", **request)["job"]["id"] for _ in range(1000)][-1]
        measure_status(daemon, last, "during unthrottled host copies on reachsim")


def under_disk_load() -> None:
    """Like a real device and unlike the simulator, the disk takes none of the machine's cores."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, Daemon() as daemon:
        source, destination = Path(folder, "0.img"), Path(folder, "1.img")
        source.touch()
        fill(Place(source), GIB // 2, 0)
        last = [daemon.submit(source, destination, path="host") for _ in range(200)][-1]
        measure_status(daemon, last, "during unthrottled copies between files")


def beside_a_large_topology(folder: str) -> None:
    topology = one_subsystem([ns(1, 4 * KIB, count=GROUPS, file=None)], [fast(1, 2)])
    with Simulator(topology, folder) as sim, Daemon(connect=sim.urls) as daemon, \
            daemon.connect() as connection:
        daemon.wait_log("new reachability graph")
        start = time.perf_counter()
        reader = daemon.spawn("topology", "--json", stdout=subprocess.DEVNULL)
        calls = []
        while reader.poll() is None:
            calls.append(milliseconds(lambda: connection.call("GetDaemon")))
            time.sleep(0.002)
        if reader.returncode != 0:
            raise RuntimeError(reader.communicate()[1])
        report(f"`reachctl topology --json` of {GROUPS:,} namespaces and groups on reachsim",
               f"{time.perf_counter() - start:.1f} s")
    report_latency("another client's call meanwhile", calls)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        under_simulator_load(scratch)
        under_disk_load()
        beside_a_large_topology(scratch)
