"""--path fastest. The modelled speeds lie so far apart that a busy machine cannot swap them."""

import pytest

from harness import KIB, MIB
from harness.sim import fast, ns, one_subsystem, reachable, slow
from harness.users import allow, policy

SIZE = 4 * MIB
SLOW_DEVICE = {"copy_speed": "1MB/s"}
SLOW_LINK = {"link_speed": "2MB/s"}


def start(rig, model, associations=(reachable(1, 2, 3),), **keys):
    """NSIDs 2 and 4 are in one group."""
    namespaces = [ns(1, SIZE), ns(2, SIZE), ns(3, SIZE), ns(4, SIZE, group=2)]
    rig.start(one_subsystem(namespaces, associations), **keys)
    rig.sim.set_model(**model)


def is_measured(rig, *pair):
    return rig.explain(*pair, path="fastest")["reason"].startswith("measured")


@pytest.mark.parametrize("model, winner, loser", [(SLOW_DEVICE, "host", "device"),
                                                  (SLOW_LINK, "device", "host")])
def test_both_paths_are_timed_once_and_the_faster_is_taken(rig, model, winner, loser):
    start(rig, model)
    assert "both paths are timed" in rig.explain(1, 2, path="fastest")["reason"]
    job = rig.checked_copy(1, 2, path="fastest")
    assert (job["path"], job[f"bytes_{loser}"]) == (winner, MIB)

    plan = rig.explain(1, 4, path="fastest")
    assert plan["path"] == winner and plan["reason"].count("iB/s") == 2
    assert rig.checked_copy(1, 4, path="fastest")[f"bytes_{winner}"] == SIZE
    assert not is_measured(rig, 1, 3)

    rig.sim.set_associations([slow(1, 2, 3)])
    rig.sim.wait_for(lambda _: not is_measured(rig, 1, 2), "the measurement being dropped")


def test_a_promise_is_followed_and_an_unreachable_pair_is_not_timed(rig):
    start(rig, {}, [fast(1, 2)])
    job = rig.checked_copy(1, 2, path="fastest")
    counters = rig.sim.counters()
    assert (job["path"], job["bytes_device"]) == ("fast", SIZE)
    assert counters["fast_copy_only"] == counters["commands"]["copy"]
    assert rig.checked_copy(1, 3, path="fastest")["destinations"][0]["cause"] == "unreachable"


def test_auto_keeps_its_meaning_and_points_to_fastest(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], reachability=False))
    rig.checked_copy(1, 2, path="fastest")
    job = rig.checked_copy(1, 2)
    assert job["bytes_host"] == SIZE and "--path fastest" in job["reason"]
    assert "--path fastest" in " ".join(rig.daemon.ctl("doctor", "--no-kernel").stdout.split())


def test_small_jobs_add_up_to_a_measurement(rig):
    start(rig, {})
    for path in ["device"] * 2 + ["host"] * 2:
        assert not is_measured(rig, 1, 2)
        assert rig.checked_copy(1, 2, path="fastest", length=512 * KIB)[f"bytes_{path}"]
    assert rig.explain(1, 2, path="fastest", length=512 * KIB)["reason"].startswith("measured")
    assert not is_measured(rig, 1, 2), "a job eight times as large measures for itself"


def test_a_relay_is_timed_too(rig):
    start(rig, SLOW_DEVICE, [reachable(2, 3)])
    job = rig.checked_copy(1, 2, 3, path="fastest")
    assert sorted(each["bytes_device"] for each in job["destinations"])[0] <= MIB
    assert job["bytes_host"] >= 2 * SIZE - 2 * MIB
    assert is_measured(rig, 2, 3) or is_measured(rig, 3, 2)


def test_the_policy_can_make_it_the_default(rig):
    start(rig, {}, policy=policy(allow("pinned", {"destination": "nsid:3"}, path="device"),
                                 allow("rest"), defaults={"path": "fastest"}))
    assert "timed" in rig.explain(1, 2)["reason"]
    assert rig.explain(1, 2, path="host")["path"] == "host"
    assert "by the path device, and not fastest" in rig.refusal(1, 3, path="fastest")
