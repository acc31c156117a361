"""Pause, resume, cancel and rates; what rules and reloads do to jobs; the bounds of the queue."""

import time

import pytest

from harness import KIB, MIB, VarlinkError
from harness.jobs import (CRAWL, finish, pipeline, request, start_crawling, wait_done, wait_note)
from harness.sim import fast, ns, one_subsystem
from harness.users import allow, deny, policy

PAIRS = one_subsystem([ns(nsid, 2 * MIB) for nsid in range(1, 5)], [fast(1, 2)])


def reload(rig, *rules, **keys):
    rig.daemon.write_policy(policy(*rules, **keys))
    rig.daemon.call("Reload")


def written(rig):
    counters = rig.sim.counters()
    return counters["bytes_copied"] + counters["bytes_written"]


@pytest.mark.guest
def test_pause_resume_and_cancel_report_what_is_on_the_destination(rig):
    rig.start(PAIRS)
    contents = rig.fill(1, 2, 3, 4)
    job_id = start_crawling(rig, 1, 2)
    paused = rig.daemon.call("Pause", id=job_id)["job"]
    assert paused["state"] == "paused" and 0 < paused["bytes_done"] == written(rig)
    contents.copied(1, 2, length=paused["bytes_done"]).check()

    cancelled = rig.daemon.call("Cancel", id=start_crawling(rig, 3, 4))["job"]
    assert cancelled["state"] == "cancelled" and cancelled["bytes_done"] > 0
    contents.copied(3, 4, length=cancelled["bytes_done"]).check()
    with pytest.raises(VarlinkError, match="only a paused or a failed job"):
        rig.daemon.call("Resume", id=cancelled["id"])

    assert rig.daemon.call("Pause", id=job_id)["job"]["bytes_done"] == paused["bytes_done"]
    assert rig.daemon.call("Resume", id=job_id)["job"]["state"] in ("queued", "running")
    assert finish(rig.daemon, job_id)["bytes_device"] == 2 * MIB
    assert written(rig) == 2 * MIB + cancelled["bytes_done"]
    contents.copied(1, 2).check()
    assert rig.daemon.call("Cancel", id=job_id)["job"]["state"] == "done"


def test_a_job_is_not_cancelled_while_a_write_may_still_land(rig):
    rig.start(PAIRS)
    rig.fill(3)
    rig.sim.hold("write")
    job_id = rig.submit(3, 4, rate=CRAWL)
    rig.sim.wait_held()
    with rig.daemon.connect() as connection:
        connection.send("Cancel", {"id": job_id})
        rig.daemon.wait_log(f"cancel job {job_id}")
        rig.copy(1, 2)
        assert rig.daemon.job(job_id)["state"] == "running"
        rig.sim.release()
        assert connection.receive()["parameters"]["job"]["state"] == "cancelled"


@pytest.mark.parametrize("path", ["device", "host"])
def test_jobs_under_one_rule_never_exceed_its_rate_together(rig, path):
    rig.start(PAIRS, policy=policy(allow("shared", rate=2 * MIB)))
    rig.fill(1)
    began = time.monotonic()
    ids = [rig.submit(1, 2, path=path, dst_offset=at, length=256 * KIB)
           for at in range(0, MIB, 256 * KIB)]
    for job_id in ids:
        wait_done(rig.daemon, job_id)
    assert time.monotonic() - began > 0.4


@pytest.mark.parametrize("limits", [
    {"rules": [allow("job", **{"job-commands": 1})]},
    {"rules": [allow("rule", commands=2)]},
    {"controllers": [{"name": "*", "commands": 2}]},
], ids=["job", "rule", "controller"])
def test_commands_in_flight_are_limited_on_both_paths(rig, limits):
    rig.start({**PAIRS, "device_latency": "1ms"}, policy={**policy(), **limits})
    contents = rig.fill(1, 2, 3, 4)
    rig.sim.hold("flush")
    with rig.daemon.connect() as connection:
        replies = pipeline(connection, "Copy", [request(rig, *pair, command_bytes=64 * KIB)
                                                for pair in ((1, 2), (3, 4))])
    rig.sim.wait_held()
    # Each job may also have a flush in flight.
    assert rig.sim.counters()["peak_in_flight"] <= 4
    rig.sim.release()
    for reply in replies:
        wait_done(rig.daemon, reply["parameters"]["job"]["id"])
    contents.copied(1, 2).copied(3, 4).check()


def test_a_rule_limits_its_jobs_and_an_urgent_one_goes_next(rig):
    rig.start(PAIRS, policy=policy(allow("single", jobs=1)))
    first = start_crawling(rig, 1, 2)
    low = rig.submit(3, 4, length=MIB, priority="low")
    high = rig.submit(3, 4, dst_offset=MIB, length=MIB, priority="high")
    wait_note(rig.daemon, high, 'rule "single" lets 1 run at once')
    rig.daemon.call("Pause", id=first)
    assert wait_done(rig.daemon, high)["started_at"] < wait_done(rig.daemon, low)["started_at"]


def test_one_window_closes_and_another_opens(rig):
    noon = int(time.time()) + 2
    east = (12 * 3600 - noon) % 86400
    zone = f"TEST-{east // 3600}:{east // 60 % 60:02}:{east % 60:02}"
    rig.start(PAIRS, env={"TZ": zone}, policy=policy(
        allow("morning", {"destination": "nsid:2"}, window="06:00-12:00"),
        allow("afternoon", window="12:00-18:00")))
    contents = rig.fill(1, 2, 3, 4)
    morning, afternoon = rig.submit(1, 2, rate=CRAWL), rig.submit(3, 4)
    assert wait_done(rig.daemon, afternoon)["started_at"] >= noon
    stopped = wait_note(rig.daemon, morning, 'window of rule "morning"')
    assert stopped["state"] == "queued" and "at 06:00" in stopped["note"]
    contents.copied(1, 2, length=stopped["bytes_done"]).copied(3, 4).check()

    reload(rig, allow("morning"))
    finish(rig.daemon, morning)
    contents.copied(1, 2).check()


def test_a_reload_changes_the_terms_of_a_running_job(rig):
    rig.start(PAIRS, policy=policy(allow("terms", rate=CRAWL)))
    contents = rig.fill(1, 2)
    job_id = rig.submit(1, 2)
    rig.daemon.wait_job(job_id, lambda job: job["bytes_device"] > 0)
    assert rig.daemon.call("SetRate", id=job_id, rate=MIB)["job"]["rate"] == CRAWL
    rig.daemon.call("SetRate", id=job_id, rate=0)

    reload(rig, allow("other", path="host", priority="low", verify=True))
    job = wait_done(rig.daemon, job_id)
    assert (job["rule"], job["priority"], job["bytes_verified"]) == ("other", "low", 2 * MIB)
    assert [(change["from"], change["to"]) for change in job["changes"]] == [("fast", "host")]
    assert job["bytes_device"] + job["bytes_host"] == 2 * MIB and "rate" not in job
    contents.copied(1, 2).check()


def test_a_reload_that_denies_fails_running_queued_and_paused_jobs(rig):
    rig.start(PAIRS, policy=policy())
    contents = rig.fill(1, 2, 3, 4)
    running, paused = start_crawling(rig, 1, 2), start_crawling(rig, 1, 3, 4)
    queued = rig.submit(1, 2)
    rig.daemon.call("Pause", id=paused)

    reload(rig, deny("closed", destination=["nsid:2", "nsid:3"]))
    for job_id in (running, queued):
        job = rig.daemon.wait(job_id)
        assert job["state"] == "failed" and 'denied by rule "closed"' in job["error"]
    assert job["bytes_done"] == 0
    with pytest.raises(VarlinkError, match="Denied"):
        rig.daemon.call("Resume", id=running)
    assert f"recheck job {running}" in rig.daemon.log

    rig.daemon.call("SetRate", id=paused, rate=0)
    rig.daemon.call("Resume", id=paused)
    job = rig.daemon.wait(paused)
    assert [each["state"] for each in [job, *job["destinations"]]] == ["failed", "failed", "done"]

    reload(rig)
    for job_id in (running, paused):
        rig.daemon.call("Resume", id=job_id)
        finish(rig.daemon, job_id)
    contents.copied(1, 2, 3, 4).check()


def test_the_record_of_route_changes_is_bounded_and_survives_a_restart(rig):
    rig.start(PAIRS)
    contents = rig.fill(1, 2)
    job_id = start_crawling(rig, 1, 2)
    for associations, path in [([], "host"), ([fast(1, 2)], "fast")] * 10:
        rig.sim.set_associations(associations)
        rig.daemon.wait_job(job_id, lambda job, path=path: job["path"] == path)
    job = finish(rig.daemon, job_id)
    assert job["changes_total"] >= 20 and len(job["changes"]) == 16
    assert job["changes"][-1]["to"] == "fast" and all(each["reason"] for each in job["changes"])
    assert rig.daemon.restart().job(job_id) == job
    contents.copied(1, 2).check()


def test_a_full_queue_refuses_until_a_job_ends(rig):
    rig.start(PAIRS, policy=policy(**{"queue-limit": 3}))
    calls = [request(rig, 1, 2, rate=CRAWL, key=str(number)) for number in range(5)]
    with rig.daemon.connect() as connection:
        replies = pipeline(connection, "Copy", calls)
        assert ["error" in reply for reply in replies] == [False] * 3 + [True] * 2
        assert replies[3]["error"].endswith("LimitExceeded")
        assert "3 unfinished jobs" in replies[3]["parameters"]["message"]
        assert connection.call("Copy", **calls[1])["job"]["id"] == 2
        connection.call("Cancel", id=2)
        assert connection.call("Copy", **calls[4])["job"]["id"] == 4
