"""The choice of path: every row and column of the table, as explained and as carried out."""

import pytest

from harness import KIB, linux
from harness.sim import fast, ns, one_subsystem, reachable, slow, subsystem

SIZE = 256 * KIB
PAIR = [ns(1, SIZE), ns(2, SIZE)]
CHOICES = ("auto", "fast-only", "device")

# The path, and whether its Copy commands say Fast Copy Only.
FAST_ONLY = ("fast", True)
FAST = ("fast", False)
DEVICE = ("device", False)
HOST = ("host", False)
REFUSED = None

# The associations and further keys of the subsystem, then the outcome for each of CHOICES.
TABLE = {
    "02h": ([fast(1, 2)], {}, [FAST_ONLY, FAST_ONLY, FAST]),
    "01h": ([reachable(1, 2)], {}, [HOST, REFUSED, DEVICE]),
    "03h": ([slow(1, 2)], {}, [HOST, REFUSED, DEVICE]),
    "01h, all fast": ([reachable(1, 2)], {"all_fast": True}, [FAST, FAST, FAST]),
    "03h, all fast": ([slow(1, 2)], {"all_fast": True}, [HOST, REFUSED, DEVICE]),
    "no association": ([fast(1), fast(2)], {}, [HOST, REFUSED, HOST]),
    "unreported, all fast": ([], {"reachability": False, "all_fast": True}, [FAST, FAST, FAST]),
    "unreported": ([], {"reachability": False}, [HOST, REFUSED, DEVICE]),
}
WITHIN_ONE = {
    "own 02h association": ([fast(1)], {}, [FAST, FAST, FAST]),
    "all fast": ([], {"reachability": False, "all_fast": True}, [FAST, FAST, FAST]),
    "02h with another group": ([fast(1, 2)], {}, [HOST, REFUSED, DEVICE]),
}


def check_refused(rig, source, destination, **options):
    assert "fast" in rig.refusal(source, destination, **options).lower()
    counters = rig.sim.counters()
    assert counters["bytes_written"] == counters["commands"]["copy"] == 0


def check_outcome(rig, outcome, source, destination, **options):
    """Returns the job, or None if it was refused."""
    rig.sim.reset_counters()
    if outcome is REFUSED:
        return check_refused(rig, source, destination, **options)
    path, fast_copy_only = outcome
    explained = rig.explain(source, destination, **options)
    assert explained["path"] == path and explained["reason"]
    counters = rig.sim.counters()
    assert counters["bytes_written"] == counters["commands"]["copy"] == 0

    job = rig.checked_copy(source, destination, **options)
    length = options.get("length", SIZE)
    by_device, by_host = (0, length) if path == "host" else (length, 0)
    assert (job["state"], job["path"]) == ("done", path)
    assert (job["bytes_total"], job["bytes_done"]) == (length, length)
    assert (job["bytes_device"], job["bytes_host"]) == (by_device, by_host)
    counters = rig.sim.counters()
    copies = counters["commands"]["copy"]
    assert (counters["bytes_copied"], counters["bytes_written"]) == (by_device, by_host)
    assert counters["fast_copy_only"] == (copies if fast_copy_only else 0)
    assert counters["failed"]["copy"] == 0
    return job


@pytest.mark.guest
@pytest.mark.parametrize("row", TABLE)
def test_table(rig, row):
    associations, keys, outcomes = TABLE[row]
    rig.start(one_subsystem(PAIR, associations, **keys))
    for choice, outcome in zip(CHOICES, outcomes):
        check_outcome(rig, outcome, 1, 2, path=choice)


@pytest.mark.guest
def test_table_for_another_subsystem(rig):
    rig.start({"subsystems": [subsystem(PAIR, [fast(1, 2)], all_fast=True) for _ in range(2)]})
    for choice, outcome in zip(CHOICES, [HOST, REFUSED, HOST]):
        check_outcome(rig, outcome, 1, (2, 1), path=choice)
    assert "subsystem" in rig.explain(1, (2, 1))["reason"]


@pytest.mark.guest
@pytest.mark.parametrize("row", WITHIN_ONE)
def test_within_one_namespace(rig, row):
    associations, keys, outcomes = WITHIN_ONE[row]
    rig.start(one_subsystem(PAIR, associations, controllers=[{"formats_enabled": False}], **keys))
    for choice, outcome in zip(CHOICES, outcomes):
        check_outcome(rig, outcome, 1, 1, path=choice, src_offset=4 * KIB, dst_offset=128 * KIB,
                      length=64 * KIB)
        counters = rig.sim.counters()
        assert counters["copy_formats"][0] == counters["commands"]["copy"]


def test_the_default_is_auto_and_the_host_can_be_asked_for(rig):
    rig.start(one_subsystem(PAIR, [fast(1, 2)]))
    check_outcome(rig, FAST_ONLY, 1, 2)
    check_outcome(rig, FAST_ONLY, 2, 1)
    check_outcome(rig, HOST, 1, 2, path="host")


@pytest.mark.parametrize("associations, outcomes", [
    ([slow(1, 2), fast(1, 2), reachable(1, 2)], [FAST_ONLY, FAST_ONLY, FAST]),
    ([fast(1, 3), fast(3, 2)], [HOST, REFUSED, HOST]),
    ([{"groups": [1, 2], "characteristic": 0x7F}], [HOST, REFUSED]),
], ids=["the best association counts", "not transitive", "a reserved value claims nothing"])
def test_meaning_of_associations(rig, associations, outcomes):
    rig.start(one_subsystem([*PAIR, ns(3, SIZE)], associations))
    for choice, outcome in zip(CHOICES, outcomes):
        check_outcome(rig, outcome, 1, 2, path=choice)


def test_members_of_one_group_need_an_association_of_its_own(rig):
    rig.start(one_subsystem([ns(nsid, SIZE, group=nsid // 10) for nsid in (10, 11, 20, 21)],
                            [fast(1, 2), fast(2)]))
    check_outcome(rig, HOST, 10, 11, path="device")
    check_outcome(rig, FAST_ONLY, 20, 21)


@pytest.mark.parametrize("destination, keys, cause", [
    ({}, {"copy_formats": []}, "Copy"),
    ({}, {"copy_formats": [0, 1]}, "format"),
    ({"block_size": 4096}, {}, "block size"),
    ({"mssrl": 0}, {}, "limit"),
    ({"mcl": 0}, {}, "limit"),
    ({}, {"controllers": [{"log_defect": "truncated"}]}, "log"),
    ({}, {"controllers": [{"log_defect": "duplicate-nsid"}]}, "log"),
], ids=["no Copy", "no format 2h", "block sizes", "MSSRL 0", "MCL 0", "short log", "wrong log"])
def test_a_copy_that_the_controller_cannot_do_goes_through_the_host(rig, destination, keys, cause):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE, **destination)], [fast(1, 2)], **keys))
    for choice, outcome in zip(CHOICES, [HOST, REFUSED, HOST]):
        job = check_outcome(rig, outcome, 1, 2, path=choice)
        assert outcome is REFUSED or cause in job["reason"]


@pytest.mark.guest
def test_the_daemon_enables_the_formats_or_says_who_refused(rig):
    rig.start(one_subsystem(PAIR, [fast(1, 2)], controllers=[{"formats_enabled": False}]))
    if rig.transport == "kernel" and linux.refuses_copy_formats():
        reason = check_outcome(rig, HOST, 1, 2)["reason"]
        assert "kernel" in reason or "Linux" in reason
        check_outcome(rig, REFUSED, 1, 2, path="fast-only")
    else:
        check_outcome(rig, FAST_ONLY, 1, 2)
        assert rig.sim.counters()["copy_formats"][2] > 0
