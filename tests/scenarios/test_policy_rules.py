"""Rules and reloads, as a running daemon applies them."""

import signal

import pytest

from harness import KIB, MIB
from harness.daemon import Daemon
from harness.programs import run
from harness.sim import fast, ns, one_subsystem, slow, subsystem
from harness.users import allow, deny, policy
from harness.varlink import VarlinkError
from harness.wait import wait_for

SIZE = 256 * KIB
TOPOLOGY = one_subsystem([ns(nsid, SIZE) for nsid in (1, 2, 3)], [fast(1, 2), slow(1, 3)])


def wwids(rig):
    return {each["nsid"]: each["wwid"] for each in rig.daemon.call("ListNamespaces")["namespaces"]}


def reload_with(rig, *rules, **keys):
    rig.daemon.write_policy(policy(*rules, **keys))
    rig.daemon.ctl("reload")


def test_a_rule_holds_under_every_name(rig):
    rig.start(TOPOLOGY, policy={})
    contents = rig.fill(1, 2, 3)
    wwid = wwids(rig)[3]
    names = ["golden", "nsid:3", rig.name(3), wwid, wwid.upper()]
    for in_rule in names:
        reload_with(rig, deny("no-write", destination=in_rule), deny("no-read", source=in_rule),
                    namespaces={"golden": "nsid:3"})
        for name in names:
            with pytest.raises(VarlinkError, match='Denied: .*"no-write"'):
                rig.daemon.call("Copy", source="nsid:1", destinations=["nsid:2", name])
            with pytest.raises(VarlinkError, match='Denied: .*"no-read"'):
                rig.daemon.call("Copy", source=name, destinations=["nsid:1"])
    contents.check()
    rig.checked_copy(1, 2)


def test_rules_match_on_what_the_device_reports(rig):
    rig.start(TOPOLOGY, policy=policy(
        allow("small", {"max-size": "4k"}),
        allow("labelled", {"label": "night*"}),
        allow("fast", {"characteristic": "02h"}),
        allow("group", {"destination": {"reachability-group": 3}, "characteristic": 3}),
        allow("apart", {"characteristic": "none"})))
    assert rig.explain(1, 2, length=4096)["rule"] == "small"
    assert rig.explain(1, 2, label="nightly")["rule"] == "labelled"
    assert rig.explain(1, 2)["rule"] == "fast"
    assert rig.explain(1, 3)["rule"] == "group"
    assert rig.explain(3, 1)["rule"] == "default"
    assert rig.explain(2, 3)["rule"] == "apart"


def test_a_request_gets_no_more_than_its_rule_grants(rig):
    rig.start(TOPOLOGY, policy=policy(
        allow("clones", path="fast-only", priority="low", rate="200MiB/s", verify=True)))
    granted = {"rule": "clones", "path": "fast", "priority": "low", "rate": 200 * MIB,
               "verify": True}
    assert granted.items() <= rig.explain(1, 2, priority="high", rate="1G").items()
    assert granted.items() <= rig.checked_copy(1, 2, priority="high", rate="1G").items()
    assert rig.explain(1, 2, rate="1M")["rate"] == MIB
    words = rig.daemon.ctl("explain", "nsid:1", "nsid:2").stdout
    assert "clones" in words and "200 MiB/s" in words

    contents = rig.fill(1, 2, 3)
    assert "fast-only" in rig.refusal(1, 2, path="host")
    rig.refusal(1, 3)
    contents.check()


def test_a_deny_rule_with_an_unresolved_alias_fails_closed(rig):
    rig.start(TOPOLOGY, policy=policy(deny("protect", destination="golden"),
                                      namespaces={"golden": "nsid:30"}))
    rig.daemon.wait_log('"nsid:30" does not resolve')
    contents = rig.fill(1, 2)
    refusal = rig.refusal(1, 2)
    assert "fails closed" in refusal and '"golden" (nsid:30) is unresolved' in refusal
    contents.check()

    rig.sim.add_namespace(ns(30, SIZE))
    wait_for(lambda: rig.explain(1, 2).get("rule") == "default", "the alias to resolve")
    assert 'denied by rule "protect"' in rig.refusal(1, 30)


def test_an_ambiguous_alias_protects_each_namespace_that_it_may_mean(rig):
    rig.start({"subsystems": [subsystem([ns(1, SIZE), ns(2, SIZE), ns(3, SIZE)]),
                              subsystem([ns(3, SIZE)])]},
              policy=policy(deny("protect", destination="golden"), namespaces={"golden": "nsid:3"}))
    assert "ambiguous" in rig.refusal(1, 3)
    assert "ambiguous" in rig.refusal(1, (3, 1))
    rig.checked_copy(1, 2)


def test_a_removable_namespace_blocks_nothing_while_it_is_away(rig):
    rig.start(TOPOLOGY, policy={})
    golden = {"name": wwids(rig)[3], "removable": True}
    reload_with(rig, deny("protect", destination="golden"), namespaces={"golden": golden})
    rig.sim.detach(3)
    wait_for(lambda: 3 not in wwids(rig), "the namespace to go")
    rig.checked_copy(1, 2)
    rig.sim.attach(3)
    wait_for(lambda: 3 in wwids(rig), "the namespace to return")
    assert 'denied by rule "protect"' in rig.refusal(1, 3)


def test_a_running_job_is_decided_again_when_its_route_changes(rig):
    rig.start(one_subsystem([ns(1), ns(2)], [fast(1, 2)]), policy=policy(
        allow("fast", {"characteristic": "02h"}, rate="16k"), deny("slow")))
    job = rig.submit(1, 2)
    rig.daemon.wait_job(job, "running")
    rig.sim.set_associations([slow(1, 2)])
    ended = rig.daemon.wait(job)
    assert ended["state"] == "failed" and 'rule "slow"' in ended["error"]


def test_an_accepted_job_waits_while_its_rule_is_in_doubt(rig):
    rig.start(TOPOLOGY, policy=policy(deny("protect", destination="nsid:3")))
    contents = rig.fill(1, 2)
    job = rig.submit(1, 2, rate="1k")
    rig.daemon.wait_job(job, "running")
    rig.sim.detach(3)
    rig.daemon.wait_job(job, lambda now: "fails closed" in now["reason"])
    assert rig.daemon.call("SetRate", id=job, rate=0)["job"]["path"] == "waiting"
    rig.sim.attach(3)
    assert rig.daemon.wait(job)["state"] == "done"
    contents.copied(1, 2).check()


def test_a_destination_relays_only_where_policy_allows(rig):
    rig.start(one_subsystem([ns(nsid, SIZE) for nsid in (1, 2, 3)], [fast(2, 3)]), policy={})
    assert rig.checked_copy(1, 2, 3)["bytes_host"] == SIZE
    assert "relay" in rig.daemon.log
    reload_with(rig, deny("no-reading", source=["nsid:2", "nsid:3"]))
    job = rig.checked_copy(1, 2, 3)
    assert (job["bytes_host"], job["bytes_device"]) == (2 * SIZE, 0)
    reload_with(rig, deny("no-reading", source="nsid:2"))
    assert [each.get("feeder") for each in rig.explain(1, 2, 3)["destinations"]] == [1, None]
    assert f"relay {rig.name(3)} to {rig.name(2)}: allowed" in rig.daemon.log


def test_a_reload_is_all_or_nothing(rig):
    daemon = rig.start(TOPOLOGY, policy=policy(allow("first"))).daemon
    daemon.write_policy(policy(allow("second")))
    assert rig.explain(1, 2)["rule"] == "first"
    daemon.signal(signal.SIGHUP)
    wait_for(lambda: rig.explain(1, 2)["rule"] == "second", "the reload")

    daemon.write_policy("rules:\n- { name: third, action: allow }\n- { acton: deny }\n")
    message = f'{daemon.policy_file}:3:5: unknown key "acton"'
    daemon.signal(signal.SIGHUP)
    daemon.wait_log(message)
    assert message in daemon.ctl("reload", status=1).stderr
    daemon.policy_file.unlink()
    assert "No such file" in daemon.ctl("reload", status=1).stderr
    assert rig.explain(1, 2)["rule"] == "second"

    reload_with(rig, allow("fourth"))
    assert rig.explain(1, 2)["rule"] == "fourth"


def test_a_bad_file_stops_the_daemon_at_the_start(cleanup):
    daemon = Daemon(policy="rules:\n- action: allow\n  rate: 200 MiB/h\n")
    cleanup.callback(daemon.close)
    assert f"{daemon.policy_file}:3:9: " in run(*daemon.command, status=1).stderr
    assert not daemon.socket.exists()
