"""Authentication, TLS and digests against Linux's target, and Linux's host against reachsim."""

import base64
import ctypes
import hmac
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import MIB, devices, linux, run, wait_for
from harness.data import assert_same, seeded
from harness.jobs import finish, start_slowly
from harness.nvmet import EXTENT, NQN, URL, Target, start_tlshd, tls_tool
from harness.sim import ns, one_subsystem
from harness.targets import (HOST_NQN, dhchap_secret, entry, tls_key, wait_connected, wait_problem,
                             write_targets)

pytestmark = pytest.mark.kernel("6.12", "7.3")

CONTROLLER = dhchap_secret("controller", 48, 2)
DIGESTS = {"header_digest": True, "data_digest": True}
SYS_ADD_KEY = 248


@pytest.fixture
def target(tmp_path, cleanup):
    return Target(tmp_path, cleanup.enter_context(ExitStack()))


@pytest.fixture
def connect(target, start_daemon, tmp_path):
    """connect(URL, SETTING=...) makes that the only target of a daemon, and returns the daemon."""
    file = write_targets(tmp_path / "targets")
    daemon = start_daemon("--targets", file)

    def change(url, **settings):
        write_targets(file, entry(url, **settings))
        daemon.ctl("reload")
        return daemon
    return change


def copy_and_check(daemon, target):
    target.expected[1] = seeded(2 * MIB, target.expected[1][:8])
    with open(target.files[1], "r+b") as file:
        file.write(target.expected[1])
    daemon.copy(f"{NQN}#1", f"{NQN}#2", **EXTENT)
    target.check_copied(1, 2)


def test_linuxs_target_takes_each_hash_and_group_and_both_digests(target, connect):
    groups = ["null", "ffdhe2048", "ffdhe3072", "ffdhe4096", "ffdhe6144", "ffdhe8192"]
    for number, group in enumerate(groups):
        # Linux's target authenticates with the hash that transforms the secret, if there is one.
        hash_id = number % 3 + 1
        secret = dhchap_secret(number, 16 + 16 * hash_id, hash_id if number < 3 else 0)
        host, two_way = f"{HOST_NQN}{number}", number % 2 == 0
        target.allow(host, dhchap_key=secret, dhchap_hash=f"hmac(sha{128 + 128 * hash_id})",
                     dhchap_dhgroup=group, **({"dhchap_ctrl_key": CONTROLLER} if two_way else {}))
        url = target.add_port(4430 + number)
        daemon = connect(url, host_nqn=host, dhchap_secret=secret, header_digest=number & 1 > 0,
                         data_digest=number & 2 > 0,
                         **({"dhchap_ctrl_secret": CONTROLLER} if two_way else {}))
        wait_connected(daemon, url)
        if number in (1, 2, 3):
            copy_and_check(daemon, target)
    assert "second I/O queue" not in daemon.log

    first = {"host_nqn": f"{HOST_NQN}0", "dhchap_secret": dhchap_secret(0, 32, 1)}
    target.allow(HOST_NQN)
    for settings, words in [
            ({**first, "dhchap_secret": dhchap_secret("wrong")}, "dhchap-secret"),
            ({**first, "dhchap_ctrl_secret": dhchap_secret("wrong")}, "may be an impostor"),
            ({"host_nqn": first["host_nqn"]}, "requires authentication"),
            ({**first, "host_nqn": HOST_NQN, "dhchap_ctrl_secret": CONTROLLER},
             "does not authenticate")]:
        wait_problem(connect(URL, **settings), URL, words)


def expand_label(secret, label, context):
    """HKDF-Extract and HKDF-Expand-Label of RFC 8446 with SHA-256, for one block."""
    label = b"tls13 " + label
    info = bytes([0, 32, len(label)]) + label + bytes([len(context)]) + context
    return hmac.digest(hmac.digest(bytes(32), secret, "sha256"), info + b"\1", "sha256")


def insert_rfc_key(key, host_nqn, version):
    """Debian 13's nvme-cli knows only the legacy derivation."""
    retained = expand_label(base64.b64decode(key.split(":")[2])[:32], b"HostNQN", host_nqn.encode())
    names = f"{host_nqn} {NQN}".encode()
    digest = base64.b64encode(hmac.digest(retained, names + b" NVMe-over-Fabrics", "sha256"))
    identity = b"NVMe1R01 " + names + b" " + digest if version else b"NVMe0R01 " + names
    derived = expand_label(retained, b"nvme-tls-psk", b"01 " + digest if version else identity)
    [keyring] = [line.split()[0] for line in Path("/proc/keys").read_text().splitlines()
                 if " .nvme:" in line]
    assert ctypes.CDLL(None).syscall(SYS_ADD_KEY, b"psk", identity, derived, ctypes.c_size_t(32),
                                     int(keyring, 16)) > 0


def test_linuxs_target_takes_each_form_of_a_tls_key(target, connect, tmp_path, cleanup):
    start_tlshd(tmp_path, cleanup)
    key, secret = tls_key("key"), dhchap_secret("host")
    for number, (version, is_legacy) in enumerate([(0, True), (0, False), (1, True), (1, False)]):
        host = f"{HOST_NQN}{number}"
        if is_legacy:
            run(*tls_tool("nvme"), "check-tls-key", "--insert", f"--keydata={key}",
                f"--identity={version}", f"--hostnqn={host}", f"--subsysnqn={NQN}")
        else:
            insert_rfc_key(key, host, version)
        target.allow(host, dhchap_key=secret)
        url = target.add_port(4440 + number, addr_tsas="tls1.3")
        daemon = connect(url, host_nqn=host, tls_key=key, dhchap_secret=secret,
                         **(DIGESTS if number else {}))
        wait_connected(daemon, url)
        if number in (0, 3):
            copy_and_check(daemon, target)

    job = start_slowly(daemon, "nsid:2", "nsid:1", **EXTENT)
    connect(url, host_nqn=host, tls_key=key, dhchap_secret=secret, header_digest=True)
    finish(daemon, job)
    target.check_copied(2, 1)

    wait_problem(connect(url, host_nqn=host, tls_key=tls_key("wrong")), url, "accept the tls-key")
    wait_problem(connect(url, host_nqn=host), url, "TLS")
    wait_problem(connect(URL, host_nqn=host, tls_key=key), URL, "TLS")


def test_linuxs_host_authenticates_to_reachsim_with_digests(start_sim, cleanup):
    secret = dhchap_secret("host", 64, 3)
    sim = start_sim(one_subsystem([ns(1, MIB)], controllers=[
        {"dhchap_secret": secret, "dhchap_ctrl_secret": CONTROLLER, "dhchap_hash": "sha384",
         "dhchap_group": "ffdhe2048"}]))
    for wrong in ([f"dhchap_secret={CONTROLLER}"],
                  [f"dhchap_secret={secret}", f"dhchap_ctrl_secret={dhchap_secret('wrong')}"]):
        with pytest.raises(OSError):
            linux.Controller.connect(sim.nqn(), sim.port(), options=wrong)
    assert (sim.counters()["authentications"], sim.counters()["hosts_refused"]) == (0, 1)

    old, new = sim.fill(1), seeded(MIB)
    controller = linux.Controller.connect(sim.nqn(), sim.port(), options=[
        "hdr_digest", "data_digest", f"dhchap_secret={secret}", f"dhchap_ctrl_secret={CONTROLLER}"])
    cleanup.callback(controller.disconnect)
    disk = wait_for(lambda: linux.block_devices(subsysnqn=sim.nqn()).get(1))
    assert_same(devices.read(disk), old, "what Linux reads")
    devices.write(disk, new)
    assert_same(sim.read(1), new, "what Linux wrote")
    counters = sim.counters()
    assert counters["authentications"] >= 2
    assert counters["wrong_digests"] == counters["protocol_errors"] == 0
