"""How quickly the daemon answers while it is busy."""

import subprocess
import tempfile
import time
from collections.abc import Callable

from common import GIB, KIB, percentile, report
from harness import Daemon, program
from harness.sim import Simulator, fast, ns, one_subsystem

SAMPLES = 500
TARGET_MS = 5
GROUPS = 65535


def milliseconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return (time.perf_counter() - start) * 1000


def report_latency(what: str, samples: list[float]) -> None:
    p99 = percentile(samples, 99)
    report(f"{what}, {len(samples)} times", f"p50 {percentile(samples, 50):.2f} ms, "
           f"p99 {p99:.2f} ms", f"p99 under {TARGET_MS} ms", p99 < TARGET_MS)


def under_copy_load(folder: str) -> None:
    topology = one_subsystem([ns(1, GIB // 8, file=None), ns(2, GIB // 8, file=None)])
    request = {"source": "nsid:1", "destinations": ["nsid:2"], "sparse": False}
    with Simulator(topology, folder) as sim, Daemon(connect=sim.urls) as daemon, \
            daemon.connect() as connection:
        last = [connection.call("Copy", **request)["job"]["id"] for _ in range(1000)][-1]
        command = [program("reachctl"), "--socket", daemon.socket, "status", str(last)]
        calls = [milliseconds(lambda: connection.call("GetJob", id=last)) for _ in range(SAMPLES)]
        runs = [milliseconds(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))
                for _ in range(SAMPLES)]
        if daemon.job(last)["state"] != "queued":
            raise RuntimeError("the load ended before the measurement")
    load = "during unthrottled host copies on reachsim"
    report_latency(f"GetJob on an open connection {load}", calls)
    report_latency(f"`reachctl status`, start to exit, {load}", runs)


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
        under_copy_load(scratch)
        beside_a_large_topology(scratch)
