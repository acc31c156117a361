"""Request keys, IDs, history, and a state directory that is taken, damaged or full."""

import os
import resource
import sqlite3
from contextlib import ExitStack, closing

import pytest

from harness import KIB, MIB, VarlinkError, run, wait_for
from harness.jobs import (CRAWL, finish, pipeline, request, start_crawling, submit_all, wait_done,
                          wait_note)
from harness.sim import fast, ns, one_subsystem
from harness.users import policy

TRIO = one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3)], [fast(1, 2)])


def all_jobs(daemon):
    jobs, page = [], {"next": 0}
    with daemon.connect() as connection:
        while "next" in page:
            page = connection.call("ListJobs", start=page["next"])
            jobs += page["jobs"]
    return jobs


def limit_file_size(daemon, size):
    """Makes writes to the journal fail as on a full disk. The log is cut short too."""
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_key_makes_one_job_also_across_a_crash(rig):
    rig.start(TRIO)
    call = request(rig, 1, 2, key="nightly")
    with rig.daemon.connect() as connection:
        assert submit_all(connection, [call] * 5) == [1] * 5
    wait_done(rig.daemon, 1)
    rig.daemon.kill()
    assert rig.daemon.start().call("Copy", **call)["job"]["state"] == "done"
    for other in ({"length": 4 * KIB}, {"destinations": [rig.name(3)]}, {"verify": True}):
        with pytest.raises(VarlinkError, match="KeyInUse"):
            rig.daemon.call("Copy", **{**call, **other})
    with pytest.raises(VarlinkError, match="NoSuchNamespace"):
        rig.daemon.call("Copy", **request(rig, 1, 9, key="refused"))
    assert rig.daemon.call("Copy", **request(rig, 1, 3, key="refused"))["job"]["id"] == 2
    assert len(all_jobs(rig.daemon)) == 2


def test_a_second_daemon_on_the_same_state_is_refused(rig):
    rig.start(TRIO)
    job_id = start_crawling(rig, 1, 2)
    second = run(*rig.daemon.command, "--socket", rig.daemon.directory / "second", status=1)
    assert "another reachd is using the state directory" in second.stderr
    finish(rig.daemon, job_id)


@pytest.mark.parametrize("edit, words", [
    ("PRAGMA user_version = 99", "newer reachd"),
    ("UPDATE jobs SET destination_offset = 4096", "damaged"),
])
def test_a_journal_that_cannot_be_trusted_stops_the_daemon(rig, edit, words):
    rig.start(TRIO)
    start_crawling(rig, 1, 2)
    rig.daemon.stop()
    journal = rig.daemon.state_dir / "journal.db"
    assert journal.stat().st_mode & 0o077 == 0
    with closing(sqlite3.connect(journal, isolation_level=None)) as database:
        database.execute(edit)
    before, contents = journal.read_bytes(), rig.fill(1, 2)
    assert words in run(*rig.daemon.command, status=1).stderr
    assert journal.read_bytes() == before
    contents.check()


def test_a_full_state_disk_refuses_new_jobs_and_lets_the_others_end(rig):
    rig.start(TRIO)
    contents = rig.fill(1, 2, 3)
    job_id = start_crawling(rig, 1, 2)
    limit_file_size(rig.daemon, 8 * KIB)
    assert "state disk is full" in rig.refusal(1, 3)
    assert "not in the journal" in finish(rig.daemon, job_id)["note"]
    contents.copied(1, 2).check()

    limit_file_size(rig.daemon, resource.RLIM_INFINITY)
    rig.daemon.wait_job(job_id, lambda job: "note" not in job)
    later = start_crawling(rig, 1, 3)
    rig.daemon.kill()
    finish(rig.daemon.start(), later)
    assert [(job["id"], job["state"]) for job in all_jobs(rig.daemon)] == [
        (job_id, "done"), (later, "done")]
    contents.copied(1, 3).check()


def test_a_job_whose_end_was_not_recorded_does_not_run_again_by_itself(rig):
    rig.start(TRIO, policy=policy(defaults={"resume-after-reboot": True}))
    job_id = start_crawling(rig, 1, 2)
    limit_file_size(rig.daemon, 8 * KIB)
    finish(rig.daemon, job_id)
    rig.daemon.kill()
    contents = rig.fill(1, 2)
    assert wait_note(rig.daemon.start(), job_id, "may have ended")["state"] == "paused"
    rig.copy(1, 3)
    contents.check()


@pytest.mark.parametrize("transport", ["tcp"])
def test_ten_thousand_jobs_from_two_hundred_clients(rig):
    """The sanitizer looks for leaked memory when the daemon stops."""
    rig.start(one_subsystem([ns(1, 8 * MIB), ns(2, 8 * MIB), ns(3, 8 * MIB)], [fast(1, 2, 3)]),
              "--log-level", "warning", policy=policy(**{"queue-limit": 10_001}))
    contents = rig.fill(1, 2, 3)
    descriptors = f"/proc/{rig.daemon.pid}/fd"
    rig.copy(1, 2, length=4 * KIB)
    open_before = len(os.listdir(descriptors))
    gate = rig.submit(1, 2, rate=CRAWL)
    template = request(rig, 2, 3, length=512)
    with ExitStack() as stack:
        clients = [stack.enter_context(rig.daemon.connect()) for _ in range(200)]
        for number in range(10_000):
            clients[number % 200].send(
                "Copy", {**template, "src_offset": number * 512, "dst_offset": number * 512})
        ids = {client.receive()["parameters"]["job"]["id"] for client in clients for _ in range(50)}
        assert ids == set(range(gate + 1, gate + 10_001))
        assert "queue is full" in rig.refusal(1, 3)
        clients[0].call("SetRate", id=gate, rate=0)
        last = pipeline(clients[0], "Wait", [{"id": max(ids) - back} for back in range(100)])
        assert {reply["parameters"]["job"]["state"] for reply in last} == {"done"}
    wait_for(lambda: not any(rig.daemon.call("ListJobs", state=state)["jobs"]
                             for state in ("queued", "running")), "all jobs to end")
    contents.copied(1, 2).copied(2, 3, length=10_000 * 512).check()
    wait_for(lambda: len(os.listdir(descriptors)) <= open_before, "descriptors to be closed")

    rig.daemon.restart()
    with pytest.raises(VarlinkError, match="NoSuchJob"):
        rig.daemon.job(gate)
    assert rig.daemon.job(gate + 1)["state"] == "done"
    assert rig.submit(1, 2) == gate + 10_001
