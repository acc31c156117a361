"""When the policy keeps a fan-out from relaying, explain says so and shows the rule it lacks."""

import pytest
import yaml

from harness import MIB
from harness.sim import fast, ns, one_subsystem
from harness.users import MEMBER, allow, policy

TOPOLOGY = one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3, 4, 5)], [fast(2, 3, 4)])
CLONES = allow("clones", {"source": "nsid:1"})


@pytest.mark.root
@pytest.mark.parametrize("rules, words", [
    ([CLONES], "does not allow that relay"),
    ([CLONES, allow("slowly", path="host")], 'rule "slowly" sets the path to host'),
])
def test_the_rule_that_explain_shows_allows_the_relays(rig, rules, words):
    rig.start(TOPOLOGY, policy=policy(*rules))
    plan = rig.explain(1, 2, 3, 4, 5, user=MEMBER)
    assert [each["cause"] for each in plan["destinations"]] == [
        "unreachable", "relay_denied", "relay_denied", "unreachable"]
    assert words in plan["destinations"][1]["reason"]
    text = rig.daemon.ctl("explain", *(f"nsid:{nsid}" for nsid in range(1, 6)), user=MEMBER).stdout
    shown = yaml.safe_load(text[text.index("  - name:"):])
    assert shown == yaml.safe_load("\n".join(plan["relay_rule"]))

    rig.daemon.write_policy(policy(*shown, *rules))
    rig.daemon.ctl("reload")
    assert "relay_rule" not in rig.explain(1, 2, 3, 4, 5, user=MEMBER)
    assert rig.checked_copy(1, 2, 3, 4, 5, user=MEMBER)["bytes_device"] == 2 * MIB


@pytest.mark.root
def test_the_policy_is_not_blamed_where_no_relay_would_help(rig):
    rig.start(TOPOLOGY, policy=policy(CLONES))
    plan = rig.explain(1, 2, 5, user=MEMBER)
    assert {each["cause"] for each in plan["destinations"]} == {"unreachable"}
    assert "relay_rule" not in plan
