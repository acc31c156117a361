"""Authentication, TLS and digests on the daemon's own associations, against reachsim."""

import itertools
import select
import socket
import ssl
import threading

import pytest

from harness import KIB, MIB, run, wait_for
from harness.jobs import wait_done
from harness.sim import fast, ns, one_subsystem
from harness.targets import (HOST_NQN, controllers, dhchap_secret, entry, tls_key, wait_connected,
                             wait_problem, write_targets)

HOST, CONTROLLER, WRONG = dhchap_secret("host"), dhchap_secret("ctrl", 64, 1), dhchap_secret("x")
KEY = tls_key("key")
TWO_WAY = {"dhchap_secret": HOST, "dhchap_ctrl_secret": CONTROLLER}
DIGESTS = {"header_digest": True, "data_digest": True}
EXTENT = {"src_offset": 8 * KIB, "dst_offset": 20 * KIB, "length": 900 * KIB}


def start(rig, tmp_path, *pairs):
    """A port for each pair of the simulator's settings and the daemon's. Returns their URLs."""
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)],
                                      controllers=[dict(port) for port, _ in pairs]))
    entries = [entry(url, host_nqn=HOST_NQN, **own) for url, (_, own) in zip(sim.urls, pairs)]
    rig.start_daemon("--targets", write_targets(tmp_path / "targets", *entries), connect=[])
    return sim.urls


def test_each_hash_and_group_authenticates_every_queue(rig, tmp_path):
    groups = ["null", "ffdhe2048", "ffdhe3072", "ffdhe4096", "ffdhe6144", "ffdhe8192"]
    pairs = []
    for number, group in enumerate(groups):
        secrets = {"dhchap_secret": dhchap_secret(number, 32 + 16 * (number // 2), number % 4)}
        if number % 2:
            secrets["dhchap_ctrl_secret"] = CONTROLLER
        pairs.append(({**secrets, "dhchap_group": group,
                       "dhchap_hash": ("sha256", "sha384", "sha512")[number % 3]}, secrets))
    urls = start(rig, tmp_path, *pairs)
    wait_connected(rig.daemon, *urls)
    assert rig.sim.counters()["authentications"] == 3 * len(groups)
    rig.checked_copy(1, 2, path="host", **EXTENT)


def test_each_form_of_a_tls_key_is_found_and_remembered(rig, tmp_path):
    keys = [KEY, tls_key(1, 48, 2), tls_key(2, 32, 0), tls_key(3, 48, 0)]
    forms = itertools.product((1, 0), ("rfc", "legacy"))
    urls = start(rig, tmp_path, *[({"tls_key": key, "tls_identity": version,
                                    "tls_derivation": derivation}, {"tls_key": key})
                                  for key, (version, derivation) in zip(keys, forms)])
    wait_connected(rig.daemon, *urls)
    assert rig.sim.counters()["hosts_refused"] == 0 + 1 + 2 + 3
    rig.checked_copy(1, 2, path="host", **EXTENT)

    rig.sim.reset_counters()
    rig.sim.disconnect()
    assert rig.sim.wait_for(lambda seen: seen["connects"] == 4)["hosts_refused"] == 0


@pytest.mark.parametrize("shape", [{}, {"in_capsule": 0, "max_h2c": 4 * KIB, "max_c2h": 4112,
                                        "c2h_success": True}])
def test_all_protections_work_together_on_both_paths(rig, tmp_path, shape):
    secrets = {**TWO_WAY, "tls_key": KEY}
    start(rig, tmp_path, ({**secrets, **shape}, {**secrets, **DIGESTS}))
    assert rig.checked_copy(1, 2, path="host", verify=True, **EXTENT)["bytes_host"] == 900 * KIB
    assert rig.checked_copy(2, 1, **EXTENT)["bytes_device"] == 900 * KIB
    counters = rig.sim.counters()
    assert [counters[key] for key in ("connects", "protocol_errors", "wrong_digests")] == [1, 0, 0]


def test_a_mismatch_is_named_and_nothing_connects_with_less_protection(rig, tmp_path):
    cases = [
        ({"dhchap_secret": HOST}, {}, "set dhchap-secret in the targets file"),
        ({"dhchap_secret": HOST}, {"dhchap_secret": WRONG}, "refused the dhchap-secret"),
        (TWO_WAY, {**TWO_WAY, "dhchap_ctrl_secret": WRONG}, "may be an impostor"),
        ({"dhchap_secret": HOST}, TWO_WAY, "did not prove that it has the dhchap-ctrl-secret"),
        ({}, TWO_WAY, f"does not authenticate {HOST_NQN}"),
        ({"tls_key": KEY}, {}, "tls-key"),
        ({"tls_key": KEY}, {"tls_key": tls_key("x")}, "does not accept the tls-key"),
        ({}, {"tls_key": KEY}, "does not speak TLS 1.3"),
        ({"digests": False}, DIGESTS, "does not agree to header-digest and data-digest"),
    ]
    urls = start(rig, tmp_path, *[case[:2] for case in cases])
    for url, (_, _, words) in zip(urls, cases):
        wait_problem(rig.daemon, url, words)
        rig.daemon.wait_log(words)
    assert rig.sim.counters()["commands"]["identify"] == 0
    shown = rig.daemon.log + str(controllers(rig.daemon)) + rig.daemon.ctl("topology").stdout
    assert not [each for each in (HOST, CONTROLLER, WRONG, KEY) if each.split(":")[2][:8] in shown]


def test_a_wrong_secret_is_retried_slowly_or_at_a_reload(rig, tmp_path):
    wrong, missing = start(rig, tmp_path, ({"dhchap_secret": WRONG}, {"dhchap_secret": HOST}),
                           ({"dhchap_secret": HOST}, {}))
    # The other port is the clock: its pauses start at 5 ms, and grow by half.
    wait_for(lambda: rig.sim.counters(controller=1)["connects"] >= 9)
    assert rig.sim.counters(controller=0)["connects"] <= 2
    rig.sim.set_controller(dhchap_secret=HOST)
    write_targets(tmp_path / "targets", entry(wrong, host_nqn=HOST_NQN, dhchap_secret=HOST),
                  entry(missing, dhchap_secret=HOST))
    rig.daemon.ctl("reload")
    wait_connected(rig.daemon, wrong, missing)


@pytest.mark.parametrize("port, own, strikes", [
    ({"c2h_success": True}, DIGESTS, [("read", "damage-data"), ("read", "damage-header")]),
    ({}, DIGESTS, [("read", "damage-data"), ("write", "damage-data"), ("write", "damage-header")]),
    ({"tls_key": KEY}, {"tls_key": KEY}, [("read", "damage-data"), ("write", "damage-header")]),
])
def test_damage_on_the_wire_never_reaches_a_finished_job(rig, tmp_path, port, own, strikes):
    start(rig, tmp_path, (port, own))
    for command, action in strikes:
        fault = rig.sim.fault(command, action=action, nth=2)
        rig.checked_copy(1, 2, path="host", **EXTENT)
        assert rig.sim.hits(fault) == 1


def test_lasting_damage_fails_the_job_and_without_digests_goes_unseen(rig, tmp_path):
    [url] = start(rig, tmp_path, ({}, {"data_digest": True}))
    contents = rig.fill(1, 2)
    rig.sim.fault("read", action="damage-data", count=0)
    assert "Transient Transport Error" in rig.refusal(1, 2, path="host", **EXTENT)
    contents.check()

    rig.daemon.stop()
    assert "wrong digests so far" in rig.daemon.log
    write_targets(tmp_path / "targets", entry(url))
    rig.daemon.start()
    rig.copy(1, 2, path="host")
    assert rig.sim.read(2) != rig.sim.read(1)


def test_a_certificate_does_not_stand_in_for_the_key(start_daemon, cleanup, tmp_path):
    run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=array", "-keyout",
        tmp_path / "key", "-out", tmp_path / "certificate")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    server = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    url = f"tcp://127.0.0.1:{server.getsockname()[1]}/nqn.a"
    file = write_targets(tmp_path / "targets")
    daemon = start_daemon("--targets", file)
    write_targets(file, entry(url, tls_key=KEY))
    daemon.ctl("reload")
    for _ in range(4):
        with server.accept()[0] as connection, pytest.raises((ssl.SSLError, ConnectionError)):
            context.wrap_socket(connection, server_side=True)
    wait_problem(daemon, url, "it showed a certificate instead")


class Relay(threading.Thread):
    """Passes bytes on, but keeps from the target that the host has closed a connection."""

    def __init__(self, port):
        super().__init__()
        self._target_port, self._peers, self._ending = port, {}, False
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.hosts, self.closed_by_host = [], set()

    def run(self):
        while not self._ending:
            listened = [each for each in self._peers if each not in self.closed_by_host]
            for ready in select.select([self._server, *listened], [], [], 0.01)[0]:
                self._accept() if ready is self._server else self._pass_on(ready)
        for each in (self._server, *self._peers):
            each.close()

    def _accept(self):
        host = self._server.accept()[0]
        target = socket.create_connection(("127.0.0.1", self._target_port))
        self._peers.update({host: target, target: host})
        self.hosts.append(host)

    def _pass_on(self, source):
        try:
            if data := source.recv(1 << 16):
                return self._peers[source].sendall(data)
        except OSError:
            pass
        self.closed_by_host.add(source)

    def end(self):
        self._ending = True
        self.join()


def test_a_broken_tls_session_holds_its_writes_until_the_target_has_closed(rig, tmp_path, cleanup):
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)],
                                      controllers=[{"tls_key": KEY, "tls_identity": 1}, {}]))
    relay = Relay(sim.port())
    relay.start()
    url = f"tcp://127.0.0.1:{relay.port}/{sim.nqn()}"
    file = write_targets(tmp_path / "targets", entry(url, tls_key=KEY))
    cleanup.callback(relay.end)
    daemon = rig.start_daemon("--targets", file, connect=[])
    contents = rig.fill(1, 2)
    sim.hold("write", controller=0)
    job = rig.submit(1, 2, length=64 * KIB)
    sim.wait_held()

    _, writes, _ = relay.hosts
    writes.sendall(bytes.fromhex("1703030020") + bytes(32))
    wait_problem(daemon, url, "the TLS session with the target failed")
    wait_for(lambda: writes in relay.closed_by_host)
    write_targets(file, entry(sim.url(controller=1)))
    daemon.ctl("reload")
    wait_connected(daemon, sim.url(controller=1))
    assert daemon.job(job)["state"] == "running" and len(relay.hosts) == 3
    contents.check()

    relay.end()
    wait_done(daemon, job)
    contents.copied(1, 2, length=64 * KIB).check()
