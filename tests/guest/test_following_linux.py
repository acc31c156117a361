"""--connect kernel, and discovery against Linux's own target."""

from contextlib import ExitStack

import pytest

from harness import MIB, linux, run, wait_for
from harness.nvmet import EXTENT, NQN, PORT, URL, Target, start_tlshd, tls_tool
from harness.rig import Contents
from harness.sim import fast, ns, subsystem
from harness.targets import HOST_NQN, controllers, dhchap_secret, tls_key, wait_connected

HOST_ID = "5c1b6a1e-0c4e-4b5e-9a55-0d6f1f7c2a02"
IDENTITY = [f"hostnqn={HOST_NQN}", f"hostid={HOST_ID}"]


def array(controller, **keys):
    return subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)], controllers=[controller], **keys)


def attach(sim, index, cleanup, *options):
    """Returns Linux's controller, and the block devices of namespaces 1 and 2."""
    controller = linux.Controller.connect(sim.nqn(index), sim.port(index), options=options)
    cleanup.callback(controller.disconnect)
    wait_for(lambda: len(linux.block_devices(subsysnqn=sim.nqn(index))) == 2, "the namespaces")
    disks = linux.block_devices(subsysnqn=sim.nqn(index))
    linux.wait_scanned()
    return controller, (disks[1], disks[2])


def hosts(sim, index):
    return sim.status()["subsystems"][index]["controllers"][0]["hosts"]


def check_fast_copy(daemon, sim, disks):
    contents = Contents(sim, [1, 2])
    wait_for(lambda: daemon.explain(*disks).get("path") == "fast", "the fast path")
    assert daemon.copy(*disks)["bytes_device"] == MIB
    contents.copied(1, 2).check()


@pytest.mark.kernel("6.12", "7.3")
def test_an_association_comes_and_goes_with_linuxs_controller(start_sim, start_daemon, cleanup):
    secrets = {"dhchap_secret": dhchap_secret(1), "dhchap_ctrl_secret": dhchap_secret(2)}
    sim = start_sim({"subsystems": [array(secrets), array({}, copy_formats=[0])]})
    attach(sim, 1, cleanup)
    daemon = start_daemon("--connect", "kernel", kernel=True)
    controller, disks = attach(sim, 0, cleanup, *IDENTITY, "host_traddr=127.0.0.1", "host_iface=lo",
                               *(f"{key}={secret}" for key, secret in secrets.items()))
    check_fast_copy(daemon, sim, disks)
    assert f"{sim.url()} from 127.0.0.1 via lo" in controllers(daemon)
    assert (hosts(sim, 0), hosts(sim, 1)) == (2, 1)
    assert sim.log.read_text().count(f"serves {HOST_NQN}") == 2
    assert "cannot be enabled" not in daemon.ctl("doctor", status=None).stdout

    connects = sim.counters(subsystem=0)["connects"]
    controller.reset()
    check_fast_copy(daemon, sim, disks)
    assert sim.counters(subsystem=0)["connects"] == connects + 1
    controller.disconnect()
    wait_for(lambda: hosts(sim, 0) == 0, "the association to close")
    assert secrets["dhchap_secret"] not in daemon.log


@pytest.mark.kernel("6.1")
def test_none_is_opened_where_linux_lets_the_formats_be_enabled(start_sim, start_daemon, cleanup):
    sim = start_sim({"subsystems": [array({})]})
    _, disks = attach(sim, 0, cleanup)
    check_fast_copy(start_daemon("--connect", "kernel", kernel=True), sim, disks)
    assert hosts(sim, 0) == (2 if linux.refuses_copy_formats() else 1)


@pytest.mark.kernel("6.12", "7.3")
def test_linuxs_tls_key_is_used_or_asked_for(start_sim, start_daemon, cleanup, tmp_path):
    start_tlshd(tmp_path, cleanup)
    key = tls_key("key")
    sim = start_sim({"subsystems": [
        array({"tls_key": key, "tls_identity": 1, "tls_derivation": "legacy"})]})
    run(*tls_tool("nvme"), "check-tls-key", "--insert", f"--keydata={key}", "--identity=1",
        f"--hostnqn={HOST_NQN}", f"--subsysnqn={sim.nqn()}")
    controller, disks = attach(sim, 0, cleanup, *IDENTITY, "tls")
    daemon = start_daemon("--connect", "kernel", kernel=True)
    check_fast_copy(daemon, sim, disks)

    serial = int(linux.attribute(controller.sysfs / "tls_key"), 16)
    run("keyctl", "session", "-", "sh", "-c",
        f"keyctl link %:.nvme @s && keyctl setperm {serial} 0x01010000")
    daemon.ctl("reload")
    wait_for(lambda: hosts(sim, 0) == 1, "the association to close")
    [warning] = daemon.call("CheckPolicy")["target_warnings"]
    assert "its tls_key cannot be used" in warning and f"{sim.url()} to the targets file" in warning
    assert daemon.explain(*disks)["path"] == "host"


def add_referred_port(target, number, cleanup):
    """Linux's discovery log lists only the port that is asked, so others need a referral."""
    url, referral = target.add_port(number), target.port / f"referrals/{number}"
    referral.mkdir()
    cleanup.callback(referral.rmdir)
    for name, value in {"addr_trtype": "tcp", "addr_adrfam": "ipv4", "addr_traddr": "127.0.0.1",
                        "addr_trsvcid": number, "enable": 1}.items():
        (referral / name).write_text(str(value))
    return url


@pytest.mark.kernel("6.12", "7.3")
def test_linuxs_target_is_discovered(start_daemon, tmp_path, cleanup):
    target = Target(tmp_path, cleanup.enter_context(ExitStack()))
    referred = add_referred_port(target, 4421, cleanup)
    daemon = start_daemon(connect=[f"tcp://127.0.0.1:{PORT}"])
    wait_connected(daemon, URL, referred)
    daemon.copy(f"{NQN}#1", f"{NQN}#2", **EXTENT)
    target.check_copied(1, 2)

    later = add_referred_port(target, 4422, cleanup)
    wait_for(lambda: controllers(daemon).get(later, {}).get("ready"), "a notice", timeout=25)
    assert daemon.call("CheckPolicy")["target_warnings"] == []
