"""What real drives and targets do to a copy: refusals, requests for time, and preferences."""

import time

import pytest

from harness import KIB, MIB, assert_same, seeded
from harness.jobs import request
from harness.sim import fast, ns, one_subsystem
from harness.wait import wait_for

NOT_READY, INTERRUPTED = 0x082, 0x021


def write_island(rig):
    rig.sim.write(1, seeded(64 * KIB, 1), MIB)
    rig.sim.fill(2)


@pytest.mark.parametrize("deallocation", ["not-offered", "refused"])
def test_zeroing_works_on_a_target_that_rejects_deallocation(rig, deallocation):
    rig.start(one_subsystem([ns(1), ns(2)], deallocation=deallocation))
    write_island(rig)
    assert rig.copy(1, 2)["bytes_host"] == 64 * KIB
    counters = rig.sim.counters()
    assert counters["bytes_written"] < MIB
    assert bool(counters["failed"]["write_zeroes"]) == (deallocation == "refused")
    assert_same(rig.sim.read(2), rig.sim.read(1))


def test_a_short_reply_to_get_lba_status_is_taken(rig):
    rig.start(one_subsystem([ns(1), ns(2)], short_lba_status=True))
    write_island(rig)
    assert rig.daemon.call("Run", **request(rig, 1, 2))["state"] == "done"
    counters = rig.sim.counters()
    assert (counters["bytes_read"], counters["connects"]) == (64 * KIB, 0)
    assert_same(rig.sim.read(2), rig.sim.read(1))


@pytest.mark.parametrize("command, status", [
    ("write", NOT_READY), ("read", INTERRUPTED), ("flush", NOT_READY), ("copy", INTERRUPTED)])
def test_a_device_that_is_busy_is_waited_for(rig, command, status):
    rig.start(one_subsystem([ns(1, 64 * KIB), ns(2, 64 * KIB)], [fast(1, 2)] * (command == "copy")))
    contents = rig.fill(1, 2)
    fault = rig.sim.fault(command, status=status, count=0)
    job = rig.submit(1, 2)
    wait_for(lambda: rig.sim.hits(fault) > 6, "more tries than other errors get")
    rig.sim.clear_faults()
    job = rig.daemon.wait(job)
    assert (job["state"], job["bytes_device"]) == ("done", 64 * KIB * (command == "copy"))
    contents.copied(1, 2).check()


@pytest.mark.guest
@pytest.mark.kernel("6.12")
def test_the_retry_delay_of_a_status_is_honoured(rig):
    rig.start(one_subsystem([ns(1, 64 * KIB), ns(2, 64 * KIB)], retry_delay="300ms"))
    rig.sim.fault("write", status=INTERRUPTED, crd=2)
    began = time.monotonic()
    rig.checked_copy(1, 2)
    assert time.monotonic() - began >= 0.6


@pytest.mark.parametrize("fault, words", [
    ({}, "outage limit"), ({"crd": 1}, "outage limit"), ({"dnr": True}, "do not retry")])
def test_a_device_that_stays_busy_fails_the_job(rig, fault, words):
    rig.start(one_subsystem([ns(1), ns(2)], retry_delay="20min"), "--outage-limit=200ms")
    rig.fill(1)
    rig.sim.fault("write", status=NOT_READY, count=0, **fault)
    job = rig.daemon.wait(rig.submit(1, 2))
    assert job["state"] == "failed"
    assert "Namespace Not Ready" in job["error"] and words in job["error"]


@pytest.mark.parametrize("unit", [16 * KIB, 96 * KIB])
def test_writes_keep_to_the_preferred_size_and_alignment(rig, unit):
    rig.start(one_subsystem([ns(1, 3 * MIB), ns(2, 6 * MIB, write_unit=unit)]))
    rig.checked_copy(1, 2)
    assert rig.sim.counters()["unaligned_writes"] == 0

    # Only the first and the last write cannot be whole.
    rig.checked_copy(1, 2, dst_offset=4 * KIB)
    assert rig.sim.counters()["unaligned_writes"] == 2

    rig.sim.reset_counters()
    rig.sim.write(1, bytes(200 * KIB), 100 * KIB)
    assert rig.copy(1, 2)["bytes_sparse"] >= unit
    assert rig.sim.counters()["unaligned_writes"] == 0
    assert_same(rig.sim.read(2, length=3 * MIB), rig.sim.read(1))


def test_writes_keep_to_the_optimal_size(rig):
    rig.start(one_subsystem([ns(1, 6 * MIB),
                             ns(2, 6 * MIB, write_unit=4 * KIB, optimal_write=384 * KIB)],
                            controllers=[{"mdts": MIB}]))
    rig.checked_copy(1, 2)
    assert rig.sim.counters()["commands"]["write"] == 16
