"""Jobs whose ranges conflict run in the order submitted, and all others as they can."""

import random

import pytest

from harness import KIB, MIB
from harness.jobs import (finish, request, start_crawling, submit_all, together, wait_done,
                          wait_note)
from harness.sim import fast, ns, one_subsystem, subsystem

FOUR = one_subsystem([ns(nsid, MIB) for nsid in range(1, 5)], [fast(1, 2)])


@pytest.mark.guest
def test_only_conflicts_wait_whatever_their_priority(rig):
    rig.start(FOUR)
    contents = rig.fill(1, 2, 3, 4)
    quarter = 256 * KIB
    first = start_crawling(rig, 1, 2, length=3 * quarter, priority="low")
    later = [
        (2, 3, {"length": quarter}),  # reads what the first writes
        (4, 2, {"dst_offset": quarter, "length": quarter}),  # writes it too
        (4, 1, {"dst_offset": 2 * quarter, "length": quarter}),  # writes what the first reads
    ]
    waiting = [rig.submit(source, target, priority="high", **extent)
               for source, target, extent in later]
    beside = {"dst_offset": 3 * quarter, "length": quarter}
    rig.copy(1, 2, **beside)
    for job_id in waiting:
        assert wait_note(rig.daemon, job_id, f"waits for job {first},")["bytes_done"] == 0
    assert "waits for job" in rig.explain(3, 2)["note"]

    finish(rig.daemon, first)
    contents.copied(1, 2, length=3 * quarter).copied(1, 2, **beside)
    for job_id, (source, target, extent) in zip(waiting, later):
        wait_done(rig.daemon, job_id)
        contents.copied(source, target, **extent)
    contents.check()


@pytest.mark.parametrize("crash", [False, True])
def test_random_overlapping_jobs_end_as_if_run_one_by_one(rig, crash):
    rig.start(FOUR)
    contents = rig.fill(1, 2, 3, 4)
    choose = random.Random(5)
    calls = []
    for _ in range(200):
        source, target = choose.sample(range(1, 5), 2)
        extent = {key: choose.randint(1, 32) * 4 * KIB
                  for key in ("src_offset", "dst_offset", "length")}
        calls.append(request(rig, source, target, **extent,
                             priority=choose.choice(["low", "normal", "high"])))
        contents.copied(source, target, **extent)
    with rig.daemon.connect() as connection:
        ids = submit_all(connection, calls)
    assert ids == sorted(ids)
    for job_id in ids[::40] if crash else ():
        wait_done(rig.daemon, job_id)
        rig.daemon.kill()
        rig.daemon.start()
    for job_id in ids:
        wait_done(rig.daemon, job_id)
    contents.check()


def test_a_paused_job_keeps_its_place_and_a_cancelled_one_gives_it_up(rig):
    rig.start(FOUR)
    contents = rig.fill(1, 2, 3, 4)
    first = start_crawling(rig, 1, 2)
    rig.daemon.call("Pause", id=first)
    second, third = rig.submit(3, 2), rig.submit(2, 4)
    rig.daemon.restart()
    wait_note(rig.daemon, second, f"waits for job {first},")
    wait_note(rig.daemon, third, f"waits for job {second},")
    rig.daemon.call("Cancel", id=first)
    wait_done(rig.daemon, third)
    contents.copied(3, 2).copied(2, 4).check()


def test_a_failed_job_is_resumed_behind_those_that_came_since_and_before_the_next(rig):
    rig.start(FOUR)
    contents = rig.fill(1, 2, 3, 4)
    rig.sim.fault("copy", status=0x280, dnr=True, count=0)
    rig.sim.fault("write", status=0x280, dnr=True, count=0)
    failed = rig.copy(1, 2, status=1)["id"]
    rig.sim.clear_faults()
    since = start_crawling(rig, 3, 2)
    _, reader = together(rig.daemon, ("Resume", {"id": failed}), ("Copy", request(rig, 2, 4)))
    rig.daemon.restart()
    wait_note(rig.daemon, failed, f"waits for job {since},")
    finish(rig.daemon, since)
    for job_id in (failed, reader["id"]):
        wait_done(rig.daemon, job_id)
    contents.copied(1, 2).copied(2, 4).check()


def test_a_backlog_on_a_hung_controller_holds_up_no_other(rig):
    pair = subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)])
    rig.start({"subsystems": [pair, subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)])]})
    contents = rig.fill(1, 2)
    rig.sim.hold("io", subsystem=0)
    extents = [{"src_offset": at, "dst_offset": at, "length": 8 * KIB}
               for at in range(0, MIB, 8 * KIB)]
    with rig.daemon.connect() as connection:
        ids = submit_all(connection, [request(rig, 1, 2, path="host", **each) for each in extents])
    rig.sim.wait_held()
    rig.checked_copy((1, 1), (2, 1), path="host")
    assert "waits its turn" in rig.daemon.job(ids[-1])["note"]
    rig.sim.release()
    for job_id in ids:
        wait_done(rig.daemon, job_id)
    contents.copied(1, 2).check()
