"""What digests and TLS cost on the tcp transport, against reachsim."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from common import MIB, REPEATS, peak_resident_bytes, report
from harness import Daemon
from harness.sim import Simulator, ns, subsystem
from harness.targets import dhchap_secret, entry, tls_key, wait_connected, write_targets
from tcp_rig import filled_simulator, take_turns

TLS = {"tls_key": tls_key(1)}
DIGESTS = {"header_digest": True, "data_digest": True}
# The port's settings, the daemon's, and the least share of the plain host path's speed.
SETTINGS: dict[str, tuple[dict[str, object], dict[str, object], float]] = {
    "plain": ({}, {}, 1), "both digests": ({}, {**DIGESTS}, 0.85), "TLS": ({**TLS}, {**TLS}, 0.5)}
# The fast path counts as unchanged within the spread of its runs.
SAME = 0.95


def measure_speed() -> None:
    with ExitStack() as stack:
        sim = stack.enter_context(filled_simulator([port for port, _, _ in SETTINGS.values()]))
        daemons = {}
        for url, (name, (_, own, _)) in zip(sim.urls, SETTINGS.items()):
            file = write_targets(sim.directory / name, entry(url, **own))
            daemons[name] = stack.enter_context(Daemon("--targets", file))
        for path, title in (("host", "Host"), ("fast-only", "Fast")):
            plain, *others = take_turns(sim, daemons, path, REPEATS).values()
            for result in others:
                share = result.speed / plain.speed
                least = SETTINGS[result.name][2] if path == "host" else SAME
                report(f"{title} path with {result.name} against plain text (reachsim)",
                       f"{result.speed:,.0f} MiB/s against {plain.speed:,.0f}: {share:.2f}; the "
                       f"daemon's CPU a GiB {result.per_gib(result.daemon_cpu):.3f} s against "
                       f"{plain.per_gib(plain.daemon_cpu):.3f}", f"{least} or more", share >= least)


def measure_memory() -> None:
    secrets = {**TLS, "dhchap_secret": dhchap_secret(2)}
    topology = {"subsystems": [subsystem([ns(nsid, 16 * MIB, file=None) for nsid in (1, 2)],
                                         controllers=[dict(secrets) for _ in range(4)])
                               for _ in range(16)]}
    with tempfile.TemporaryDirectory() as folder, Simulator(topology, folder) as sim:
        file = write_targets(Path(folder, "targets"),
                             *(entry(url, **secrets, **DIGESTS) for url in sim.urls))
        with Daemon("--targets", file) as daemon:
            wait_connected(daemon, *sim.urls)
            for index in range(16):
                daemon.copy(sim.name(1, index), sim.name(2, index), path="host", no_sparse=True)
            peak = peak_resident_bytes(daemon.pid) / MIB
    report("Peak resident memory with 16 subsystems of 4 portals, each with TLS, authentication "
           "and digests, after a host copy in each", f"{peak:.0f} MiB", "under 64 MiB", peak < 64)


if __name__ == "__main__":
    measure_speed()
    measure_memory()
