"""What digests and TLS cost on the tcp transport, against reachsim."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from common import MANY_REPEATS, MIB, peak_resident_bytes, report
from contest import print_results
from harness import Daemon
from harness.sim import Simulator, ns, subsystem
from harness.targets import dhchap_secret, entry, tls_key, wait_connected, write_targets
from tcp_rig import filled_simulator, take_turns

TLS = {"tls_key": tls_key(1)}
DIGESTS = {"header_digest": True, "data_digest": True}
# The port's settings and the daemon's.
SETTINGS: dict[str, tuple[dict[str, object], dict[str, object]]] = {
    "reachd, plain": ({}, {}), "reachd, both digests": ({}, {**DIGESTS}),
    "reachd, TLS": ({**TLS}, {**TLS})}


def measure_speed() -> None:
    with ExitStack() as stack:
        sim = stack.enter_context(filled_simulator([port for port, _ in SETTINGS.values()]))
        daemons = {}
        for index, (name, (_, own)) in enumerate(SETTINGS.items()):
            file = write_targets(sim.directory / f"targets{index}", entry(sim.urls[index], **own))
            daemons[name] = stack.enter_context(Daemon("--targets", file))
        for setting, path in (("loopback-host", "host"), ("loopback-fast", "fast-only")):
            print_results(setting, take_turns(sim, daemons, path, MANY_REPEATS).values())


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
