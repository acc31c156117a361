"""Reachability logs that are large, restless or wrong."""

import pytest

from harness import MIB, view
from harness.sim import fast, ns, one_subsystem
from harness.wait import wait_for

DEFECTS = {
    "truncated": "groups log is truncated",
    "overlong": "groups log claims more than",
    "duplicate-nsid": "is in both group",
    "duplicate-group": "is described twice",
    "duplicate-association": "is described twice",
    "truncated-associations": "associations log is truncated",
}


def wait_problem(rig, words):
    wait_for(lambda: words in view.controllers(rig)[0].get("graph_problem", ""), words)


def test_a_bad_log_sends_copies_through_the_host_until_it_is_mended(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2), fast(1)]), *view.NO_POLLING)
    for number, (defect, words) in enumerate(DEFECTS.items()):
        for now in (defect, "none"):
            rig.sim.set_controller(log_defect=now)
            rig.sim.set_associations([fast(1, 2), fast(1, 10 + number, 20 + (now == "none"))])
            if now == defect:
                wait_problem(rig, words)
                job = rig.checked_copy(1, 2)
                assert job["bytes_host"] == MIB and words in job["reason"]
        view.wait_explained(rig, 1, 2, "fast")


@pytest.mark.parametrize("index_offsets", [pytest.param(True, marks=pytest.mark.guest), False])
def test_logs_of_many_transfers_are_read_whole_though_they_change(rig, index_offsets):
    associations = [fast(1, other) for other in range(10, 410)] + [fast(1, *range(500, 3000))]
    controllers = [{"mdts": "8KiB", "index_offsets": index_offsets}]
    sim = rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)], associations, controllers=controllers),
                    *view.NO_POLLING).sim
    assert view.controllers(rig)[0]["association_count"] == 401
    churn = sim.fault("log", log=0x1B, nth=2, count=3, action="churn")
    sim.control("associate", id=999, groups=[1, 2], characteristic=2)
    view.wait_explained(rig, 1, 2, "fast")
    assert sim.hits(churn) == 3

    sim.fault("log", count=0, action="churn")
    sim.control("dissociate", id=1)
    wait_problem(rig, "changed each")
    sim.clear_faults()
    view.wait_explained(rig, 1, 2, "fast")
    assert view.controllers(rig)[0]["association_count"] == 401
