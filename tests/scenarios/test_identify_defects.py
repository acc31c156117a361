"""Controllers whose Identify data is malformed or refused, as that of some real drives is."""

import pytest

from harness import KIB, view
from harness.sim import ns, one_subsystem
from harness.wait import wait_for

IDS = ["uuid", "nguid"]
PAIR = [ns(1, 64 * KIB, ids=IDS), ns(700, 64 * KIB, ids=IDS)]
FAST_POLLS = ("--poll-interval", "0.02")
INVALID_FIELD, INTERNAL_ERROR = 0x002, 0x006


def wait_polls(sim, count):
    """Each poll reads two features."""
    start = sim.counters()["commands"]["get_features"]
    sim.wait_for(lambda now: now["commands"]["get_features"] >= start + 2 * count, "polls")


def assert_given_up(sim, fault):
    wait_polls(sim, 5)
    hits = sim.hits(fault)
    wait_polls(sim, 5)
    assert sim.hits(fault) == hits > 0


@pytest.mark.guest
def test_the_ids_before_a_malformed_descriptor_count(rig):
    rig.start(one_subsystem(PAIR, controllers=[{"bad_descriptor": True}]))
    assert view.namespace(rig, 1)["wwid"] == "uuid." + rig.sim.namespace(1)["uuid"]
    rig.checked_copy(1, 700)
    assert rig.daemon.log.count("malformed list of namespace IDs") == 1


@pytest.mark.parametrize("cns, dnr, prefix", [(2, True, "uuid."), (3, True, "eui."),
                                              (3, False, "eui.")])
def test_a_controller_that_refuses_a_list_is_used_without_it(rig, cns, dnr, prefix):
    sim = rig.start_sim(one_subsystem(PAIR))
    refusal = sim.fault("identify", cns=cns, status=INVALID_FIELD, dnr=dnr, count=0)
    inactive = sim.fault("identify", cns=0, nsid=5, action="none", count=0)
    rig.start_daemon(*FAST_POLLS)
    view.wait_namespace(rig, 700)
    assert view.namespace(rig, 1)["wwid"].startswith(prefix)
    rig.checked_copy(1, 700)
    assert_given_up(sim, refusal)
    assert sim.hits(inactive) == (cns == 2)
    assert rig.daemon.log.count(f"(Identify CNS 0{cns}h)") == 1

    sim.add_namespace(ns(9, 64 * KIB, ids=IDS))
    sim.detach(1)
    view.wait_namespace(rig, 9)
    wait_for(lambda: not view.namespace(rig, 1), "NSID 1 to go")


def test_a_refused_namespace_is_asked_about_again_only_after_a_notice(rig):
    sim = rig.start_sim(one_subsystem(PAIR))
    refusal = sim.fault("identify", cns=0, nsid=700, status=INTERNAL_ERROR, dnr=True, count=0)
    rig.start_daemon(*FAST_POLLS)
    assert_given_up(sim, refusal)
    assert view.namespace(rig, 1) and not view.namespace(rig, 700)
    assert "cannot identify NSID 700" in rig.daemon.log

    sim.clear_faults()
    sim.add_namespace(ns(9, 64 * KIB))
    view.wait_namespace(rig, 700)
    rig.checked_copy(1, 700)
