"""A private daemon on the kernel's controllers, beside a running one."""

import json

import pytest

from harness import MIB, program, run
from harness.jobs import finish, start_crawling
from harness.sim import fast, ns, one_subsystem


@pytest.mark.kernel("6.12")
def test_it_sets_no_feature_and_respects_the_claims_of_a_running_daemon(rig):
    rig.start(one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3)], [fast(1, 2)]))
    contents = rig.fill(1, 2, 3)
    copy = [program("reachctl"), "copy", "--standalone", "--json", rig.device(1)]
    holder = start_crawling(rig, 1, 3)
    counted = rig.sim.fault("set_features", status=0x2, count=0)

    job = json.loads(run(*copy, rig.device(2), "--verify").stdout)
    assert (job["state"], job["bytes_device"]) == ("done", MIB)
    assert json.loads(run(*copy, rig.device(3), status=1).stdout)["error_name"] == "Busy"
    assert rig.sim.hits(counted) == 0

    finish(rig.daemon, holder)
    contents.copied(1, 2, 3).check()
