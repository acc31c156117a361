"""Patterns that could miss a namespace, and the warnings about a policy that is in force."""

import pytest

from harness import KIB
from harness.programs import program, run
from harness.sim import ns, one_subsystem
from harness.users import MEMBER, allow, deny, policy

TOPOLOGY = one_subsystem([ns(nsid, 64 * KIB, ids=["uuid", "nguid", "eui64"]) for nsid in (1, 2)])


def other_ids(rig, connect_host, nsid):
    """The namespace's EUI-64 and NGUID as wwids, read from the target by another host."""
    data = connect_host(rig.sim).identify(0, nsid).data
    return f"eui.{data[120:128].hex()}", f"eui.{data[104:120].hex()}"


def reload(rig, *rules, **keys):
    rig.daemon.write_policy(policy(*rules, **keys))
    return rig.daemon.json("reload")["warnings"]


def policy_checks(daemon, **options):
    report = daemon.json("doctor", no_kernel=True, status=None, **options)
    return [check for check in report["machine"] if check["name"] == "policy"]


def test_a_deny_pattern_is_compared_with_every_id(rig, connect_host):
    rig.start(TOPOLOGY, policy=policy())
    contents = rig.fill(1, 2)
    for wwid in other_ids(rig, connect_host, 2):
        for end in (f"{wwid}*", {"wwid": f"{wwid.upper()}*"}, f"*{wwid[4:]}"):
            assert reload(rig, deny("protect", destination=end), allow("rest")) == []
            assert 'denied by rule "protect"' in rig.refusal(1, 2)
            assert rig.explain(2, 1)["destinations"][0]["rule"] == "rest"
    contents.check()


def test_an_allow_pattern_keeps_to_the_wwid_and_warns(rig, connect_host):
    rig.start(TOPOLOGY, policy=policy())
    wwid = other_ids(rig, connect_host, 2)[0]
    [warning] = reload(rig, allow("narrow", {"destination": f"{wwid}*"}), deny("rest"))
    assert f"does not match the namespace with the ID {wwid}" in warning
    assert 'denied by rule "rest"' in rig.refusal(1, 2)
    assert reload(rig, allow("wide", {"destination": "uuid.*"}), deny("rest")) == []


def test_reload_and_doctor_show_a_mistyped_name(rig):
    rig.start(TOPOLOGY, policy=policy())
    assert [check["status"] for check in policy_checks(rig.daemon)] == ["ok"]

    rig.daemon.write_policy(policy(deny("typo", destination="uuid.0123"),
                                   deny("wide-typo", destination=["eui.0f0f0f*", "nqn.other"])))
    result = rig.daemon.ctl("reload")
    assert "with 3 warnings" in result.stdout
    assert '"uuid.0123" does not resolve' in result.stderr and "fail closed" in result.stderr
    for word in ("eui.0f0f0f*", "nqn.other"):
        assert f'"{word}" in the deny rule "wide-typo" matches no namespace' in result.stderr
    checks = policy_checks(rig.daemon)
    assert [check["finding"] for check in checks] == result.stderr.splitlines()
    assert {check["status"] for check in checks} == {"warning"}


@pytest.mark.root
def test_only_an_administrator_sees_the_warnings(rig):
    rig.start(TOPOLOGY, policy=policy(deny("typo", destination="uuid.0123"), allow("rest")))
    assert len(policy_checks(rig.daemon)) == 1
    assert policy_checks(rig.daemon, user=MEMBER) == []


def test_policy_check_says_what_each_rule_matches(tmp_path):
    (tmp_path / "p.yaml").write_text("""\
namespaces: { golden: "nsid:30" }
rules:
  - { match: { destination: [golden, "eui.30*"] }, action: deny }
  - { match: { group: 100, source: { kind: file }, max-size: 1G }, action: allow }
  - { match: { destination: [{ nqn: "nqn.a*", nsid: 5-9 }, "nsid:1"] }, action: allow }
  - { match: { user: "*", label: "\\e[31m" }, action: allow }
  - { action: deny }
""")
    shown = run(program("reachctl"), "policy", "check", tmp_path / "p.yaml").stdout
    assert [line.removeprefix("    matches ") for line in shown.splitlines()[2::2]] == [
        "from anything, to golden (nsid:30) or ID eui.30*",
        "at most 1 GiB, group 100, from any file, to anything",
        "from anything, to (NSID 5-9 and NQN nqn.a*) or nsid:1",
        "any user, label \\x1b[31m, from anything, to anything",
        "from anything, to anything"]
