"""What spares the cost of a job: Run, and waiting without progress."""

import resource
import signal
import struct

import pytest

from harness import KIB, MIB, VarlinkError
from harness.jobs import CRAWL, finish, pipeline, request, start_crawling
from harness.sim import fast, ns, one_subsystem
from harness.varlink import sealed
from harness.wait import wait_for

PAIR = one_subsystem([ns(1, 2 * MIB), ns(2, 2 * MIB)], [fast(1, 2)])


def test_pipelined_runs_answer_in_order_once_done(rig):
    rig.start(PAIR)
    contents = rig.fill(1, 2)
    extents = [{"src_offset": 4 * KIB * i, "dst_offset": 4 * KIB + 8 * KIB * i, "length": 4 * KIB}
               for i in range(200)]
    calls = [request(rig, 1, 2, **extent) for extent in extents]
    calls.insert(100, request(rig, 1, 2, dst_offset=2 * MIB))
    with rig.daemon.connect() as connection:
        replies = pipeline(connection, "Run", calls, window=200)
    assert "too small" in replies.pop(100)["parameters"]["message"]
    outcomes = [reply["parameters"] for reply in replies]
    assert {(each["state"], each["bytes_device"]) for each in outcomes} == {("done", 4 * KIB)}
    ids = [each["id"] for each in outcomes]
    assert ids == sorted(set(ids))
    for extent in extents:
        contents.copied(1, 2, **extent)
    rig.sim.power_cut()
    contents.check()


def test_run_tells_of_a_job_that_ended_otherwise(rig):
    rig.start(PAIR)
    with rig.daemon.connect() as connection:
        connection.send("Run", request(rig, 1, 2, rate=CRAWL, key="once"), more=True)
        wait_for(lambda: rig.daemon.call("ListJobs", state="running")["jobs"], "the job")
        rig.daemon.call("Cancel", id=1)
        reply = connection.receive()
        assert reply["parameters"]["state"] == "cancelled" and "continues" not in reply
        assert connection.call("Run", **request(rig, 1, 2, rate=CRAWL, key="once"))["id"] == 1

        rig.sim.fault("copy", status=0x280, dnr=True)
        outcome = connection.call("Run", **request(rig, 1, 2))
        assert outcome["state"] == "failed" and "Write Fault" in outcome["error"]


def test_a_run_with_a_range_list_holds_up_no_other_call(rig):
    rig.start(PAIR)
    ranges = sealed(struct.pack("<3Q", 0, 0, 2 * MIB))
    call = request(rig, 1, 2, ranges_fd=0, rate=CRAWL)
    with open(ranges), rig.daemon.connect() as connection:
        connection.send("Run", call, [ranges])
        wait_for(lambda: rig.daemon.call("ListJobs", state="running")["jobs"], "the job")
        assert rig.daemon.call("Explain", fds=[ranges], **call)["path"] == "fast"
        connection.send("Cancel", {"id": 1})
        assert connection.receive()["parameters"]["state"] == "cancelled"


def test_a_run_s_job_outlives_its_caller_and_the_daemon(rig):
    rig.start(PAIR)
    contents = rig.fill(1, 2)
    with rig.daemon.connect() as connection:
        connection.send("Run", request(rig, 1, 2, rate=CRAWL, length=MIB))
    with rig.daemon.connect() as connection:
        connection.send("Run", request(rig, 1, 2, rate=CRAWL, src_offset=MIB, dst_offset=MIB))
        wait_for(lambda: len(rig.daemon.call("ListJobs", state="running")["jobs"]) == 2, "both")
        rig.daemon.signal(signal.SIGTERM)
        assert connection.receive()["error"].endswith(".ShuttingDown")
    rig.daemon.stop()
    rig.daemon.start()
    for job_id in (1, 2):
        finish(rig.daemon, job_id)
    contents.copied(1, 2).check()


@pytest.mark.parametrize("asked", [{"progress": False}, {"interval_ms": 60_000}])
def test_a_wait_without_progress_tells_only_of_states(rig, asked):
    rig.start(PAIR)
    job_id = start_crawling(rig, 1, 2)
    with rig.daemon.connect() as quiet, rig.daemon.connect() as eager:
        states = quiet.stream("Wait", id=job_id, **asked)
        assert next(states)["job"]["state"] == "running"
        reports = eager.stream("Wait", id=job_id)
        assert [next(reports)["job"]["state"] for _ in range(3)] == ["running"] * 3
        finish(rig.daemon, job_id)
        assert [reply["job"]["state"] for reply in states] == ["done"]


def test_a_daemon_out_of_descriptors_does_not_take_a_device_for_free(rig):
    rig.start(PAIR)
    contents = rig.fill(1, 2)
    with rig.daemon.connect() as connection:
        connection.call("GetDaemon")
        limits = resource.prlimit(rig.daemon.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(rig.daemon.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        with pytest.raises(VarlinkError, match="cannot tell whether .* Too many open files"):
            connection.call("Run", **request(rig, 1, 2))
        contents.check()
        resource.prlimit(rig.daemon.pid, resource.RLIMIT_NOFILE, limits)
        assert connection.call("Run", **request(rig, 1, 2))["state"] == "done"
    contents.copied(1, 2).check()
