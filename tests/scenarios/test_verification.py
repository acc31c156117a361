"""Verification catches a device that reports success and copies wrongly."""

import re

import pytest

from harness import KIB, MIB
from harness.sim import fast, ns, one_subsystem

TOPOLOGY = one_subsystem([ns(1, 2 * MIB), ns(2, 2 * MIB)], [fast(1, 2)], write_cache="volatile")
EXTENT = {"src_offset": 4 * KIB, "dst_offset": 64 * KIB, "length": MIB + 512 * KIB}
FIRST_BLOCK = EXTENT["dst_offset"] // 512
LAST_BLOCK = FIRST_BLOCK + EXTENT["length"] // 512 - 1

on_both_paths = pytest.mark.parametrize("path, kind", [("fast-only", "copy"), ("host", "write")])


def first_difference(rig, contents):
    expected = contents.copied(1, 2, **EXTENT).expected[2]
    actual = rig.sim.read(2)
    start = next(at for at in range(0, len(actual), 512)
                 if actual[at:at + 512] != expected[at:at + 512])
    return next(at for at in range(start, start + 512) if actual[at] != expected[at])


def assert_caught(rig, contents, **options):
    job = rig.copy(1, 2, status=1, **EXTENT, **options)
    offset = first_difference(rig, contents)
    assert job["state"] == "failed"
    assert re.search(rf"differ.*\b{offset}\b", job["error"]), (offset, job["error"])
    return job


@on_both_paths
def test_a_true_copy_is_read_back_after_the_flush(rig, path, kind):
    rig.start(TOPOLOGY)
    rig.checked_copy(1, 2, path=path, length=4 * KIB)  # so that no sample is read below
    rig.sim.reset_counters()
    contents = rig.fill(1, 2)
    rig.sim.hold("read", nsid=2)
    job_id = rig.submit(1, 2, path=path, verify=True, **EXTENT)
    assert rig.sim.wait_held()["commands"][kind] > 0
    assert rig.sim.namespace(2)["bytes_unflushed"] == 0
    assert rig.daemon.job(job_id)["state"] == "running"
    rig.sim.release()
    job = rig.daemon.wait(job_id)
    assert (job["state"], job["bytes_verified"]) == ("done", EXTENT["length"])
    contents.copied(1, 2, **EXTENT).check()


@pytest.mark.guest
@on_both_paths
def test_one_wrong_byte_is_found_at_its_offset(rig, path, kind):
    rig.start(TOPOLOGY)
    for block in (FIRST_BLOCK, FIRST_BLOCK + 2049, LAST_BLOCK):
        contents = rig.fill(1, 2)
        rig.sim.fault(kind, action="corrupt", nsid=2, lba=block, count=0)
        assert_caught(rig, contents, path=path, verify=True)
        rig.sim.clear_faults()
        if kind == "copy":
            rig.daemon.ctl("verdicts", "--clear", rig.sim.nqn())


@on_both_paths
def test_the_first_difference_is_named_though_a_later_one_is_read_sooner(rig, path, kind):
    rig.start(TOPOLOGY)
    rig.checked_copy(1, 2, path=path, length=4 * KIB)
    contents = rig.fill(1, 2)
    rig.sim.fault(kind, action="ignore", count=0)
    rig.sim.fault("read", action="delay", delay="50ms", nsid=2, lba=FIRST_BLOCK)
    assert_caught(rig, contents, path=path, verify=True)


def test_the_policy_can_demand_it(rig):
    rig.start(TOPOLOGY, policy={"defaults": {"verify": True}})
    contents = rig.fill(1, 2)
    rig.sim.fault("write", action="corrupt")
    assert_caught(rig, contents, path="host")


def test_resuming_mends_the_difference(rig):
    rig.start(TOPOLOGY)
    contents = rig.fill(1, 2)
    rig.sim.fault("write", action="corrupt", nsid=2, lba=FIRST_BLOCK + 2049)
    job = assert_caught(rig, contents, path="host", verify=True)
    rig.daemon.call("Resume", id=job["id"])
    assert rig.daemon.wait(job["id"])["state"] == "done"
    contents.check()
