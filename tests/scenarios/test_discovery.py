"""Connecting to all that a discovery controller lists."""

import pytest

from harness import MIB, wait_for
from harness.jobs import finish, start_slowly
from harness.rig import Contents
from harness.sim import fast, ns, subsystem
from harness.targets import (controllers, dhchap_secret, entry, tls_key, wait_connected,
                             wait_problem, write_targets)
from harness.users import allow, deny, policy

WELL_KNOWN = "nqn.2014-08.org.nvmexpress.discovery"


def nqn(name):
    return f"nqn.2026-01.test:{name}"


def array(name, *portals):
    return subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)], nqn=nqn(name),
                     controllers=list(portals) or [{}])


def directory(name, *listed, **controller):
    return {"nqn": nqn(name), "discovers": [nqn(each) for each in listed],
            "controllers": [controller]}


def address(sim, index):
    return f"tcp://127.0.0.1:{sim.port(index)}"


def target_warnings(daemon):
    return " ".join(daemon.call("CheckPolicy")["target_warnings"])


def test_every_portal_is_connected_and_a_job_fails_over(start_sim, start_daemon):
    sim = start_sim({"subsystems": [
        array("a", {"ana": "optimized"}, {"ana": "inaccessible"}), array("b"), array("unlisted"),
        directory("top", "a", "more", "top"), directory("more", "b", "top")]})
    daemon = start_daemon(connect=[address(sim, 3)])
    wait_connected(daemon, sim.url(0, 0), sim.url(0, 1), sim.url(1))
    contents = Contents(sim, [1, 2])
    job = start_slowly(daemon, sim.name(1), sim.name(2))
    sim.set_ana("optimized", controller=1)
    sim.set_ana("inaccessible", controller=0)
    assert finish(daemon, job)["bytes_device"] == MIB
    contents.copied(1, 2).check()
    assert target_warnings(daemon) == ""


def test_changes_are_followed_and_an_outage_drops_nothing(start_sim, start_daemon):
    sim = start_sim({"subsystems": [array("a", {}, {"listed": False}), array("b"),
                                    directory("top", "a", "more"), directory("more", "b")]})
    daemon = start_daemon(connect=[address(sim, 2)])
    wait_connected(daemon, sim.url(0, 0), sim.url(1))
    sim.set_controller(subsystem=0, controller=1, listed=True)
    wait_connected(daemon, sim.url(0, 0), sim.url(0, 1), sim.url(1))
    assert sim.counters(subsystem=2)["notices"] == 1

    sim.set_controller(subsystem=2, accept=False)
    sim.disconnect(subsystem=2)
    wait_for(lambda: f"discovery at {address(sim, 2)} fails" in target_warnings(daemon))
    assert address(sim, 2) in daemon.ctl("doctor", "--no-kernel").stdout
    assert len(controllers(daemon)) == 3

    sim.set_controller(subsystem=3, listed=False)
    sim.set_controller(subsystem=2, accept=True)
    wait_connected(daemon, sim.url(0, 0), sim.url(0, 1))
    wait_for(lambda: not sim.status()["subsystems"][3]["controllers"][0]["hosts"])
    assert sim.counters(subsystem=0, controller=0)["connects"] == 1


def test_patterns_choose_subsystems_and_a_reload_keeps_the_rest(start_sim, start_daemon, tmp_path):
    sim = start_sim({"subsystems": [array("lab-1"), array("lab-2"), array("vault"),
                                    directory("top", "lab-1", "lab-2", "vault")]})
    file = write_targets(tmp_path / "targets", entry(address(sim, 3), subsystems=["*:LAB-*"]))
    daemon = start_daemon("--targets", file)
    wait_connected(daemon, sim.url(0), sim.url(1))
    write_targets(file, entry(address(sim, 3), subsystems=[nqn("vault"), nqn("lab-1")]))
    daemon.ctl("reload")
    wait_connected(daemon, sim.url(0), sim.url(2))
    assert sim.counters(subsystem=0)["connects"] == sim.counters(subsystem=3)["connects"] == 1

    for wrong, words in [(entry(sim.url(0), subsystems=["*"]), "is for discovery"),
                         (entry(address(sim, 3), subsystems=[]), "is empty"),
                         (entry(address(sim, 3), subsystems=["x" * 99] * 30), "2047 bytes")]:
        write_targets(file, wrong)
        assert words in daemon.ctl("reload", status=1).stderr
    write_targets(file)
    daemon.ctl("reload")
    wait_connected(daemon)


@pytest.mark.parametrize("discovery_asks", [False, True])
def test_what_is_found_inherits_the_protection(start_sim, start_daemon, tmp_path, discovery_asks):
    secrets = {"dhchap_secret": dhchap_secret(1), "dhchap_ctrl_secret": dhchap_secret(2)}
    asked = secrets if discovery_asks else {}
    top = {**directory("top", "a", "open", **asked), "nqn": WELL_KNOWN}
    sim = start_sim({"subsystems": [array("a", secrets), array("open"), top]})
    daemon = start_daemon("--targets",
                          write_targets(tmp_path / "targets", entry(address(sim, 2), **secrets)))
    wait_problem(daemon, sim.url(1), "does not authenticate")
    wait_for(lambda: controllers(daemon)[sim.url(0)]["ready"])
    assert {each["nqn"] for each in daemon.json("list")["namespaces"]} == {nqn("a")}
    assert sim.counters(subsystem=2)["authentications"] == discovery_asks


def test_with_a_tls_key_nothing_is_read_in_plain_text(start_sim, start_daemon, tmp_path):
    key = {"tls_key": tls_key(1)}
    sim = start_sim({"subsystems": [array("a", key), array("plain"), directory("open", "a"),
                                    {**directory("top", "a", "plain", **key), "nqn": WELL_KNOWN}]})
    daemon = start_daemon("--targets", write_targets(
        tmp_path / "targets", entry(address(sim, 2), **key), entry(address(sim, 3), **key)))
    wait_problem(daemon, sim.url(1), "TLS")
    wait_for(lambda: controllers(daemon)[sim.url(0)]["ready"] and "TLS" in target_warnings(daemon))
    assert sim.counters(subsystem=1)["connects"] == sim.counters(subsystem=2)["connects"] == 0


def test_referrals_and_associations_are_bounded(start_sim, start_daemon):
    chain = [directory(f"d{n}", f"d{n + 1}" if n < 5 else "far", *(["near"] if n == 4 else []))
             for n in range(6)]
    sim = start_sim({"subsystems": [array("near"), array("far"), *chain]})
    daemon = start_daemon(connect=[address(sim, 2)])
    wait_connected(daemon, sim.url(0))
    assert f"referrals of {address(sim, 6)} are not followed" in daemon.ctl("reload").stderr

    names = [f"s{n}" for n in range(17)]
    sim = start_sim({"subsystems": [
        directory("top", *names),
        *({"nqn": nqn(name), "controllers": [{"accept": True} for _ in range(16)]}
          for name in names)]})
    daemon = start_daemon(connect=[address(sim, 0)])
    wait_for(lambda: "the limit is 256 associations" in target_warnings(daemon))
    assert len(daemon.json("topology")["controllers"]) == 256


def test_rules_and_aliases_that_name_no_subsystem_get_a_warning(start_sim, start_daemon):
    sim = start_sim({"subsystems": [array("a"), directory("top", "a")]})
    rules = policy(
        deny("keep", destination="nsid:2"),
        allow("tied", {"source": "exact", "destination": {"nqn": nqn("a*"), "nsid": "1-9"}}),
        allow("backup", {"source": sim.name(1), "destination": {"kind": "file"}}),
        allow("loose", {"source": "exact", "destination": {"nsid": "1-9"}}),
        allow("half", {"source": ["exact", "first"], "destination": {"nqn": "nqn.*"}}),
        namespaces={"first": "nsid:1", "exact": sim.name(1)})
    assert "discovery" not in start_daemon(connect=[sim.url()], policy=rules).ctl("reload").stderr

    daemon = start_daemon(connect=[address(sim, 1)], policy=rules)
    warnings = [line for line in daemon.ctl("reload").stderr.splitlines() if "discovery" in line]
    expected = ['alias "first" is not tied', '"loose" does not tie its destination',
                '"half" does not tie its source and destination']
    assert len(warnings) == 3 and all(map(str.__contains__, warnings, expected)), warnings
    assert expected[1] in daemon.ctl("doctor", "--no-kernel").stdout
