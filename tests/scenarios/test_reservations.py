"""--reserve, and the reservations of other hosts."""

from contextlib import closing, suppress

import pytest

from harness import KIB, MIB, User, VarlinkError, assert_same, program, run, seeded, wait_for
from harness.jobs import finish, start_crawling, wait_done
from harness.reservations import (EXCLUSIVE_ACCESS, KEY, OTHER_ID, OUR_ID, REGISTRANTS_ONLY,
                                  WRITE_EXCLUSIVE, OtherHost)
from harness.sim import fast, ns, one_subsystem
from harness.targets import entry, write_targets

SECOND_ID = "0c0c0c0c-3333-4333-8333-000000000003"


@pytest.fixture
def start(rig, tmp_path, cleanup):
    """Starts the rig with a host ID for each controller. Returns another host."""
    def start(*host_ids, **keys):
        host_ids = host_ids or [OUR_ID]
        sim = rig.start_sim(one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3)], [fast(1, 2)],
                                          controllers=[{"ana": "optimized"} for _ in host_ids],
                                          reservations=True))
        targets = write_targets(tmp_path / "targets.yaml", *(
            entry(url, host_id=host_id) for url, host_id in zip(sim.urls, host_ids)))
        rig.start_daemon("--targets", targets, connect=(), **keys)
        return cleanup.enter_context(closing(OtherHost(sim)))
    return start


def let_go(daemon, job):
    with suppress(VarlinkError):
        daemon.call("SetRate", id=job, rate=0)
    return daemon.wait(job)


def test_other_hosts_are_kept_off_until_the_job_ends_in_any_way(rig, start):
    other = start()
    contents = rig.fill(1, 2, 3)
    other.register(2)
    job = start_crawling(rig, 1, 2, 3, reserve=True)
    queued = rig.submit(1, 2, reserve=True)
    rig.daemon.call("Pause", id=job)
    rig.daemon.wait_job(job, "paused")
    for nsid in (2, 3):
        report = other.report(nsid)
        assert (report.type, report.holder, report.persists) == (WRITE_EXCLUSIVE, OUR_ID, False)
        assert other.is_fenced(nsid) and other.read(nsid, 0, 1).status == 0
    assert not other.is_fenced(1)
    rig.daemon.call("Resume", id=job)
    finish(rig.daemon, job)
    wait_done(rig.daemon, queued)
    contents.copied(1, 2, 3).check()
    assert (other.report(2).keys, other.report(3).keys) == ({OTHER_ID: KEY}, {})

    job = start_crawling(rig, 1, 3, reserve=True)
    rig.daemon.call("Cancel", id=job)
    rig.daemon.wait(job)
    assert not other.report(3).keys
    rig.sim.fault("write", nsid=3, status=0x280, dnr=True)
    job = rig.copy(1, 3, reserve=True, status=1)["id"]
    assert not other.report(3).keys
    rig.daemon.ctl("resume", job)
    wait_done(rig.daemon, job)
    assert not other.report(3).keys and rig.sim.counters()["commands"]["acquire"] == 6


def test_an_image_that_is_smaller_than_the_namespace_is_not_a_range(rig, start, tmp_path):
    other = start()
    image = tmp_path / "a.img"
    for number, (command, source) in enumerate([(["copy"], image), (["copy"], "-"),
                                                (["clone", "--yes"], image)], 1):
        image.write_bytes(data := seeded(64 * KIB, number))
        with open(image, "rb") as file:
            rig.daemon.ctl(*command, "--reserve", source, rig.name(3), stdin=file)
        assert_same(rig.sim.read(3, length=len(data)), data)
        assert rig.sim.counters()["commands"]["acquire"] == number and not other.report(3).keys


def test_what_would_disturb_others_is_refused(rig, start, tmp_path, cleanup):
    other = start()
    contents = rig.fill(1, 2, 3)
    for extent in ({"length": 4 * KIB}, {"dst_offset": 512, "length": 512}, {"src_offset": 512}):
        assert "for a range" in rig.refusal(1, 2, reserve=True, **extent)
    assert "not an NVMe namespace" in rig.refusal(1, tmp_path / "a.img", reserve=True)
    (tmp_path / "b.img").write_bytes(bytes(KIB))
    assert "with --standalone" in run(program("reachctl"), "copy", "--standalone", "--reserve",
                                      tmp_path / "b.img", tmp_path / "c.img", status=1).stderr

    cleanup.enter_context(closing(OtherHost(rig.sim, OUR_ID))).register(2)
    assert "already registered" in rig.refusal(1, 2, reserve=True)
    other.register(3, persist=True)
    assert "persist" in rig.refusal(1, 3, reserve=True)
    assert other.report(2).keys == {OUR_ID: KEY} and other.report(3).persists
    assert not rig.daemon.call("ListJobs")["jobs"]
    contents.check()

    other.unregister(3)
    job = start_crawling(rig, 1, 3, reserve=True)
    assert other.report(3)[:2] == (WRITE_EXCLUSIVE, False)
    finish(rig.daemon, job)


def test_a_device_without_reservations_is_not_asked_about_them(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)]))
    assert "does not support reservations" in rig.refusal(1, 2, reserve=True)
    rig.checked_copy(1, 2)
    assert rig.sim.counters()["commands"]["report"] == 0


def test_another_hosts_reservation_is_named_before_the_first_write(rig, start, cleanup):
    other = start()
    contents = rig.fill(1, 2, 3)
    # More registrants than the first report has room for.
    for number in range(70):
        with closing(OtherHost(rig.sim, f"{number + 1:032x}")) as host:
            host.register(2)
    other.reserve(2)
    other.reserve(3, EXCLUSIVE_ACCESS)
    for options in ({}, {"reserve": True}):
        assert f"reserved by host ID {OTHER_ID} (Write Exclusive)" in rig.refusal(1, 2, **options)
    assert "may not read" in rig.refusal(3, 1)
    assert not rig.daemon.call("ListJobs")["jobs"]
    rig.copy(2, 1)
    contents.copied(2, 1).check()

    other.unregister(3)
    other.reserve(3, REGISTRANTS_ONLY)
    assert OTHER_ID in rig.refusal(1, 3)
    cleanup.enter_context(closing(OtherHost(rig.sim, OUR_ID))).register(3)
    rig.checked_copy(1, 3)


@pytest.mark.parametrize("destination", [2, 3], ids=["device", "host"])
def test_a_conflict_or_a_loss_in_mid_job_is_explained(rig, start, destination):
    other = start()
    contents = rig.fill(1, destination)
    for reserve, disturb, words in [(False, other.reserve, f"reserved by host ID {OTHER_ID}"),
                                    (True, other.preempt, f"preempted by host ID {OTHER_ID}"),
                                    (True, other.clear, "lost its reservation")]:
        job = start_crawling(rig, 1, destination, reserve=reserve)
        disturb(destination)
        assert words in let_go(rig.daemon, job)["error"]
        assert other.report(destination).keys == ({} if disturb == other.clear else {OTHER_ID: KEY})
        other.clear(destination)
    rig.daemon.ctl("resume", job)
    finish(rig.daemon, job)
    contents.copied(1, destination).check()


def test_a_power_cut_ends_the_reservation_and_the_job(rig, start):
    start()
    rig.fill(1)
    job = start_crawling(rig, 1, 3, reserve=True)
    rig.sim.control("power-cut")
    assert "lost its reservation" in let_go(rig.daemon, job)["error"]


def test_a_crash_at_any_step_leaves_no_reservation_behind(rig, start):
    other = start()
    contents = rig.fill(1, 3)
    job = start_crawling(rig, 1, 3, reserve=True)
    rig.daemon.kill()
    assert other.is_fenced(3)
    finish(rig.daemon.start(), job)
    assert not other.report(3).keys

    for step, nth in [("acquire", 1), ("register", 2)]:
        rig.sim.hold(step, nth)
        job = rig.submit(1, 3, reserve=True)
        rig.sim.wait_held()
        rig.daemon.kill()
        rig.sim.clear_faults()
        wait_done(rig.daemon.start(), job)
        wait_for(lambda: not other.report(3).keys, "the release")
    contents.copied(1, 3).check()

    rig.sim.fault("register", nth=2, status=0x006)
    assert [each["name"] for each in rig.copy(1, 3, reserve=True)["warnings"]
            if "reserved" in each["name"]] == ["still-reserved"]
    wait_for(lambda: not other.report(3).keys, "the second attempt")


def test_only_paths_with_the_holders_host_id_are_written_through(rig, start):
    other = start(OUR_ID, SECOND_ID)
    contents = rig.fill(1, 2, 3)
    job = start_crawling(rig, 1, 2, 3, reserve=True)
    holder = [OUR_ID, SECOND_ID].index(other.report(2).holder)
    rig.sim.set_ana("non-optimized", controller=holder)
    wait_for(lambda: str(rig.daemon.call("ListNamespaces")).count("non-optimized") >= 3,
             "the other path to become the best")
    finish(rig.daemon, job)
    contents.copied(1, 2, 3).check()
    stranger = rig.sim.counters(controller=1 - holder)["commands"]
    assert (stranger["write"], stranger["copy"], stranger["flush"]) == (0, 0, 0)
    assert not other.report(2).keys and not other.report(3).keys


@pytest.mark.root
def test_the_policy_permits_and_requires_reservations(rig, start, tmp_path):
    def rule(name, uid, **keys):
        return {"name": name, "match": {"user": uid}, "action": "allow", **keys}
    other = start(policy={"version": 1, "rules": [
        rule("plain", 60001), rule("may", 60002, **{"may-reserve": True}),
        rule("must", [60003, 0], reserve=True)]})
    plain, may, must = (User(uid, uid) for uid in (60001, 60002, 60003))
    rig.fill(1)
    assert rig.copy(1, 3, reserve=True, user=plain, status=1)["error_name"] == "Denied"
    for user, reserve, fenced in [(may, False, False), (may, True, True), (must, False, True)]:
        job = start_crawling(rig, 1, 3, reserve=reserve, user=user)
        assert other.is_fenced(3) == fenced
        finish(rig.daemon, job)
    assert 'rule "must" requires a reservation' in rig.refusal(1, 3, length=512, user=must)
    rig.copy(1, tmp_path / "backup.img")


@pytest.mark.root
def test_a_reload_applies_reserve_and_may_reserve_to_accepted_jobs(rig, start):
    def policy(**keys):
        return {"version": 1,
                "rules": [{"name": "ci", "match": {"user": 60001}, "action": "allow", **keys}]}

    def reload(**keys):
        rig.daemon.write_policy(policy(**keys))
        rig.daemon.ctl("reload")
    other, user = start(policy=policy()), User(60001, 60001)
    contents = rig.fill(1, 3)
    job = start_crawling(rig, 1, 3, user=user)
    reload(reserve=True)
    assert "requires a reservation" in str(let_go(rig.daemon, job).get("error"))
    rig.daemon.ctl("resume", job)
    finish(rig.daemon, job)
    assert rig.sim.counters()["commands"]["acquire"] == 1
    contents.copied(1, 3).check()

    job = start_crawling(rig, 1, 3, reserve=True, user=user)
    reload()
    assert "may-reserve" in str(let_go(rig.daemon, job).get("error"))
    assert not other.report(3).keys


def test_a_path_that_an_earlier_job_wrote_through_is_not_flushed_once_it_is_fenced(rig, start):
    start(OUR_ID, SECOND_ID)
    contents = rig.fill(1, 3)
    first = start_crawling(rig, 1, 3)
    used = 0 if rig.sim.counters(controller=0)["commands"]["write"] else 1
    rig.sim.set_ana("non-optimized", controller=used)
    wait_for(lambda: str(rig.daemon.call("ListNamespaces")).count("non-optimized") >= 3,
             "the other path to become the best")
    second = rig.submit(1, 3, reserve=True)
    finish(rig.daemon, first)
    wait_done(rig.daemon, second)
    contents.copied(1, 3).check()
