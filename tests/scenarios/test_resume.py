"""Unfinished jobs across a restart, a crash and a reboot."""

import pytest

from harness import KIB, MIB, VarlinkError, assert_same, seeded
from harness.jobs import CRAWL, finish, start_crawling, together, wait_done, wait_note
from harness.sim import fast, ns, one_subsystem
from harness.users import CI_GROUP, MEMBER, allow, deny, policy

SIZE = 2 * MIB
TRIO = one_subsystem([ns(nsid, SIZE) for nsid in (1, 2, 3)], [fast(1, 2)], write_cache="volatile")


def checkpointed(rig, *namespaces, **options):
    """The ID of a running job, some of whose progress is in the journal."""
    job_id = start_crawling(rig, *namespaces, **options)
    assert rig.daemon.call("Pause", id=job_id)["job"]["bytes_done"] > 0
    rig.daemon.call("Resume", id=job_id)
    return job_id


def reboot(daemon):
    daemon.kill()
    (daemon.state_dir / "boot-id").write_text("00000000-0000-0000-0000-000000000000\n")


def failure(daemon, job_id):
    job = daemon.wait(job_id)
    assert job["state"] == "failed"
    return job["error"]


@pytest.mark.guest
def test_jobs_go_on_from_their_checkpoints(rig):
    rig.start(TRIO)
    contents = rig.fill(1, 2, 3)
    jobs = [checkpointed(rig, 1, nsid) for nsid in (2, 3)]
    rig.daemon.kill()
    # A job that began again would carry this to its destination.
    rig.sim.write(1, b"already copied")
    rig.daemon.start()
    for job_id in jobs:
        assert finish(rig.daemon, job_id)["bytes_done"] == SIZE
    contents.copied(1, 2, 3).expected.pop(1)
    contents.check()


def test_sigterm_flushes_and_records_all_that_was_written(rig):
    rig.start(TRIO)
    contents = rig.fill(1, 3)
    job_id = start_crawling(rig, 1, 3)
    rig.daemon.stop()
    assert rig.sim.power_cut() == 0
    rig.daemon.start()
    finish(rig.daemon, job_id)
    assert rig.sim.counters()["bytes_written"] == SIZE
    contents.copied(1, 3).check()


def test_what_was_written_and_not_flushed_is_copied_again(rig):
    rig.start(TRIO)
    contents = rig.fill(1, 3)
    rig.sim.hold("flush")
    job_id = rig.submit(1, 3)
    rig.sim.wait_held()
    rig.daemon.call("SetRate", id=job_id, rate=0)  # saves the job as it is now
    rig.daemon.kill()
    assert rig.sim.power_cut() > 0
    rig.sim.clear_faults()
    wait_done(rig.daemon.start(), job_id)
    contents.copied(1, 3).check()


def test_after_a_reboot_jobs_wait_unless_their_rule_says_otherwise(rig):
    rig.start(TRIO, policy=policy(
        allow("trusted", {"destination": "nsid:3"}, **{"resume-after-reboot": True})))
    contents = rig.fill(1, 2, 3)
    waits, goes_on = checkpointed(rig, 1, 2), checkpointed(rig, 1, 3, length=MIB)
    paused = start_crawling(rig, 1, 3, src_offset=MIB, dst_offset=MIB)
    rig.daemon.call("Pause", id=paused)
    reboot(rig.daemon)
    for nsid in (2, 3):
        rig.sim.write(nsid, b"used by someone else")
    finish(rig.daemon.start(), goes_on)

    rig.daemon.restart()
    for job_id in (waits, paused):
        job = rig.daemon.job(job_id)
        assert job["state"] == "paused" and "rebooted" in job["note"]
    assert rig.sim.read(2, length=4) == b"used"
    for job_id in (waits, paused):
        rig.daemon.ctl("resume", job_id)
        finish(rig.daemon, job_id)
    contents.copied(1, 2, 3).check()


def test_a_restored_job_waits_for_its_target_and_keeps_its_place(rig):
    rig.start(TRIO)
    contents = rig.fill(1, 2)
    job_id = checkpointed(rig, 1, 2)
    rig.daemon.kill()
    rig.sim.detach(1)
    rig.daemon.start()
    assert wait_note(rig.daemon, job_id, "to appear")["state"] == "queued"
    rig.sim.write(2, b"used by someone else")
    reader = rig.submit(2, 3)
    wait_note(rig.daemon, reader, f"waits for job {job_id},")
    rig.sim.attach(1)
    finish(rig.daemon, job_id)
    wait_done(rig.daemon, reader)
    contents.copied(1, 2).check()
    assert_same(rig.sim.read(3), contents.expected[1])


def test_a_job_never_goes_on_to_other_storage(rig):
    rig.start(one_subsystem([ns(1), ns(2), ns(3), ns(4, ids=[])]))
    replaced, reformatted, nameless = (start_crawling(rig, 1, nsid) for nsid in (2, 3, 4))
    rig.daemon.stop()
    rig.sim.replace_namespace(ns(2))
    rig.sim.set_namespace(3, block_size=4096)
    contents = rig.fill(2, 3, 4)
    rig.daemon.start()
    assert "reformatted" in failure(rig.daemon, reformatted)
    assert "no unique ID" in failure(rig.daemon, nameless)
    for job_id, words in ((reformatted, "reformatted"), (nameless, "no unique ID")):
        with pytest.raises(VarlinkError, match=words):
            rig.daemon.call("Resume", id=job_id)
    wait_note(rig.daemon, replaced, "to appear")
    assert rig.daemon.call("Cancel", id=replaced)["job"]["state"] == "cancelled"
    contents.check()


@pytest.mark.root
def test_the_stored_credentials_go_through_the_policy_again(rig):
    team = allow("team", {"group": CI_GROUP})
    rig.start(TRIO, policy=policy(team))
    contents = rig.fill(1, 2)
    kept, denied = (start_crawling(rig, 1, nsid, user=MEMBER) for nsid in (2, 3))
    rig.daemon.stop()
    rig.daemon.write_policy(policy(deny("new", user=MEMBER.uid, destination="nsid:3"), team))
    rig.daemon.start()
    assert 'denied by rule "new"' in failure(rig.daemon, denied)
    assert finish(rig.daemon, kept)["uid"] == MEMBER.uid
    contents.copied(1, 2).check()


def test_resuming_leaves_a_finished_destination_to_its_user(rig):
    rig.start(one_subsystem([ns(nsid, SIZE) for nsid in (1, 2, 3)], [fast(2, 3)]))
    contents = rig.fill(1, 2, 3)
    for command in ("copy", "write"):
        rig.sim.fault(command, nsid=3, lba=SIZE // 1024, status=0x280, dnr=True, count=0)
    job = rig.copy(1, 2, 3, status=1)
    assert [each["state"] for each in job["destinations"]] == ["done", "failed"]
    rig.sim.clear_faults()
    contents.copied(1, 3).expected[2] = rig.sim.fill(2, seed=9)
    rig.sim.write(3, b"used by someone else")
    rig.daemon.restart().call("Resume", id=job["id"])
    wait_done(rig.daemon, job["id"])
    contents.check()


@pytest.mark.parametrize("method, state", [("Cancel", "cancelled"), ("Pause", "paused")])
@pytest.mark.parametrize("stopped_by", ["failure", "reboot"])
def test_a_call_that_follows_a_resume_has_the_last_word(rig, stopped_by, method, state):
    rig.start(TRIO)
    rig.fill(1)
    job_id = checkpointed(rig, 1, 3)
    if stopped_by == "reboot":
        reboot(rig.daemon)
        rig.daemon.start()
    else:
        rig.sim.fault("write", status=0x280, dnr=True, count=0)
        rig.daemon.call("SetRate", id=job_id, rate=0)
        failure(rig.daemon, job_id)
        rig.sim.clear_faults()
    contents = rig.fill(1, 3)
    replies = together(rig.daemon, ("Resume", {"id": job_id}), (method, {"id": job_id}))
    assert replies[1]["state"] == state
    assert rig.daemon.restart().job(job_id)["state"] == state
    contents.check()


def test_a_job_with_files_waits_to_be_given_them_again(daemon, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    source.write_bytes(data := seeded(SIZE))
    jobs = [daemon.submit(source, target, rate=CRAWL, path="host") for _ in range(2)]
    daemon.wait_job(jobs[0], lambda job: job["bytes_done"] > 0)
    job = daemon.restart().job(jobs[0])
    assert job["state"] == "paused" and job["needs_files"]
    with pytest.raises(VarlinkError, match="needs the file"):
        daemon.call("Resume", id=jobs[0])
    with open(target, "r+b") as file:
        file.write(b"used by someone else")
    daemon.ctl("resume", jobs[0])
    finish(daemon, jobs[0])
    assert_same(target.read_bytes(), data)

    source.write_bytes(data[:-1] + b"!?")
    assert "changed or replaced" in daemon.ctl("resume", jobs[1], status=1).stderr
    assert daemon.job(jobs[1])["state"] == "paused"


def test_a_range_list_and_offsets_past_two_tebibytes_survive_a_crash(rig):
    far = (2 << 40) + 4 * KIB
    rig.start(one_subsystem([ns(nsid, 3 << 40) for nsid in (1, 2, 3)], [fast(1, 2)]))
    data = rig.sim.fill(1, offset=far, length=MIB)
    pieces = range(0, MIB, 4 * KIB)
    ranges = [{"src_offset": far + at, "dst_offset": far + 2 * at, "length": 4 * KIB}
              for at in pieces]
    job_id = rig.daemon.call("Copy", source=rig.name(1), destinations=[rig.name(2), rig.name(3)],
                             ranges=ranges, rate=CRAWL)["job"]["id"]
    rig.daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    rig.daemon.call("Pause", id=job_id)
    rig.daemon.kill()
    rig.daemon.start().call("Resume", id=job_id)
    assert finish(rig.daemon, job_id)["bytes_done"] == 2 * MIB
    expected = b"".join(data[at:at + 4 * KIB] + bytes(4 * KIB) for at in pieces)
    for nsid in (2, 3):
        assert_same(rig.sim.read(nsid, far - 4 * KIB, 2 * MIB + 4 * KIB), bytes(4 * KIB) + expected)
        assert_same(rig.sim.read(nsid, 0, 4 * MIB), bytes(4 * MIB))
