"""A device's Copy is proven before it is believed, and what it copied wrongly is copied again."""

import random

import pytest

from harness import KIB, MIB, assert_same, seeded
from harness.jobs import finish, request, start_crawling, wait_done
from harness.products import copy_ranges, gathering, imitation, run_checked
from harness.sim import fast, ns, one_subsystem
from harness.users import MEMBER, allow, policy

FAST = one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3, 4)], [fast(1, 2, 3, 4)])
# Ceph's fault, under a name that no profile knows.
UNKNOWN_CEPH = imitation("ceph", model="Unknown")


def warnings(job):
    return sorted({each["name"] for each in job["warnings"]})


def states(rig):
    return {(each["format"], each["several_ranges"]): each["state"]
            for each in rig.daemon.json("verdicts")["verdicts"]}


def start(rig, **parameters):
    """The ID of a job from 1 to 2. Unlike reachctl, the socket reads nothing beforehand."""
    return rig.daemon.call("Copy", **request(rig, 1, 2, **parameters))["job"]["id"]


def words(result):
    return " ".join(result.stdout.split())


def break_copy_for_good(rig):
    """Has a job from 3 to 4 find that Copy does nothing."""
    rig.sim.fault("copy", action="ignore", nsid=4, count=0)
    assert warnings(rig.checked_copy(3, 4, verify=True)) == ["copy-mismatch"]
    assert states(rig) == {(2, False): "faulty"}
    rig.sim.clear_faults()


@pytest.mark.guest
@pytest.mark.kernel("7.3")
def test_a_device_that_copies_only_the_first_range_is_found_out(rig, tmp_path):
    rig.start(UNKNOWN_CEPH)
    job = copy_ranges(rig, tmp_path, 1, 1, gathering(), path="device")
    assert warnings(job) == ["copy-mismatch"]
    assert (job["bytes_device"], job["bytes_host"]) == (job["bytes_total"], 0)
    assert states(rig) == {(0, False): "proven", (0, True): "faulty"}

    rig.daemon.kill()
    rig.daemon.start()
    rig.sim.reset_counters()
    assert warnings(copy_ranges(rig, tmp_path, 1, 1, gathering(), path="device")) == []
    counters = rig.sim.counters()
    assert counters["commands"]["copy"] == counters["copy_ranges"] == len(gathering())


@pytest.mark.parametrize("seed", range(4))
def test_a_destination_that_already_matches_in_places_hides_nothing(rig, tmp_path, seed):
    """Each range differs in one block at most, which a sample is unlikely to hit."""
    rig.start(UNKNOWN_CEPH)
    chance, ranges = random.Random(seed), gathering(count=5, length=128 * KIB)
    expected = bytearray(rig.sim.fill(1))
    for start, to, length in ranges:
        expected[to:to + length] = expected[start:start + length]
    rig.sim.write(1, expected)
    for _, to, length in chance.sample(ranges[1:], 1 + seed):
        rig.sim.write(1, bytes(512), to + chance.randrange(length // 512) * 512)
    path = tmp_path / "ranges"
    path.write_text("".join("%d %d %d\n" % each for each in ranges))
    assert warnings(rig.copy(1, 1, ranges=path, path="device")) == ["copy-mismatch"]
    assert_same(rig.sim.read(1), bytes(expected))
    assert states(rig)[0, True] == "faulty"


def test_equal_ends_prove_nothing_and_are_compared_whole(rig):
    rig.start(FAST)
    rig.sim.write(2, rig.sim.fill(1))
    assert rig.copy(1, 2)["bytes_device"] == MIB
    assert rig.sim.counters()["bytes_read"] >= 2 * MIB and states(rig) == {}
    rig.sim.reset_counters()
    run_checked(rig, 1, 2)
    assert rig.sim.counters()["bytes_read"] == 16 * KIB and states(rig) == {(2, False): "proven"}


def test_a_long_comparison_is_warned_of(rig):
    rig.start(one_subsystem([ns(nsid, 80 * MIB, file=None) for nsid in (1, 2)], [fast(1, 2)]))
    assert warnings(rig.copy(1, 2)) == ["copy-unproven"]


def test_no_checkpoint_counts_a_copy_that_has_not_been_checked(rig):
    rig.start(FAST)
    contents = rig.fill(1, 2)
    rig.sim.fault("copy", action="ignore", count=0)
    rig.sim.hold("read", nsid=2, nth=2)
    job_id = start(rig)
    assert rig.sim.wait_held()["commands"]["copy"] == 1
    assert rig.daemon.job(job_id)["bytes_done"] == 0
    rig.daemon.kill()
    rig.sim.release()
    assert wait_done(rig.daemon.start(), job_id)["bytes_host"] == MIB
    contents.copied(1, 2).check()


def test_sampling_stays_light_and_catches_a_device_that_goes_bad(rig):
    size = 32 * MIB
    rig.start(one_subsystem([ns(nsid, size, mssrl=2048, mcl=2048) for nsid in (1, 2)],
                            [fast(1, 2)]))
    data = rig.sim.fill(1)
    rig.copy(1, 2, length=MIB)
    rig.sim.reset_counters()
    job = wait_done(rig.daemon, start(rig))
    read = rig.sim.counters()["bytes_read"]
    assert (job["bytes_device"], job["bytes_host"]) == (size, 0) and 0 < read < size // 100
    assert f"reachd_sampled_bytes_total {read + 16 * KIB}\n" in rig.daemon.ctl("metrics").stdout

    rig.sim.write(2, bytes(size))
    rig.sim.fault("copy", action="ignore", nth=3, count=0)
    job = rig.copy(1, 2)
    assert (job["bytes_device"], warnings(job)) == (0, ["copy-mismatch"])
    assert_same(rig.sim.read(2), data)


def test_under_fast_only_a_mismatch_fails_the_job(rig, tmp_path):
    rig.start(imitation("ceph", model="Unknown", all_fast=True))
    rig.fill(1)
    path = tmp_path / "ranges"
    path.write_text("".join("%d %d %d\n" % each for each in gathering()))
    job = rig.copy(1, 1, ranges=path, path="fast-only", status=1)
    assert (job["state"], job["bytes_done"]) == ("failed", 0)
    assert "fast-only" in job["error"] and "format 0h with several ranges" in job["error"]
    assert rig.sim.counters()["bytes_written"] == 0


@pytest.mark.parametrize("count, during, after", [(0, "faulty", "faulty"), (1, "doubted", None)])
def test_a_mismatch_that_only_verification_finds_is_mended(rig, count, during, after):
    rig.start(FAST)
    contents = rig.fill(1, 2)
    rig.sim.fault("copy", action="corrupt", nsid=2, lba=777, count=count)
    rig.sim.hold("write")
    job_id = rig.submit(1, 2, verify=True)
    rig.sim.wait_held()
    assert states(rig) == {(2, False): during}
    rig.sim.release()
    job = wait_done(rig.daemon, job_id)
    assert (job["bytes_host"], job["bytes_verified"]) == (MIB, MIB)
    assert warnings(job) == ["copy-mismatch"] and states(rig).get((2, False)) == after
    contents.copied(1, 2).check()


def test_a_mismatch_that_does_not_repeat_lasts_until_a_restart(rig):
    rig.start(FAST)
    rig.sim.fault("copy", action="ignore")
    assert rig.checked_copy(1, 2)["bytes_host"] == MIB
    assert states(rig) == {(2, False): "suspended"} and rig.explain(1, 2)["path"] == "host"
    rig.daemon.restart()
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB


@pytest.mark.parametrize("meanwhile", ["running", "paused", "restarted and cleared"])
def test_unfinished_jobs_copy_again_what_the_shape_was_trusted_with(rig, meanwhile):
    rig.start(FAST)
    contents = rig.fill(1, 2)
    job_id = start_crawling(rig, 1, 2)
    rig.daemon.call("Pause", id=job_id)
    rig.sim.write(2, bytes(512))  # as a faulty Copy might have left it
    if meanwhile == "running":
        rig.daemon.call("Resume", id=job_id)
    break_copy_for_good(rig)
    if meanwhile == "restarted and cleared":
        rig.daemon.json("verdicts", clear=rig.sim.nqn())
        rig.daemon.restart()
    rig.daemon.call("Resume", id=job_id)
    assert warnings(finish(rig.daemon, job_id)) == ["copy-mismatch"]
    contents.copied(1, 2).check()


def test_a_destination_that_is_done_is_copied_again_while_its_job_runs(rig):
    rig.start({"subsystems": [*FAST["subsystems"], {"namespaces": [ns(1, MIB)]}]})
    contents = rig.fill(1, 2, (1, 1))
    held = rig.sim.hold("flush", subsystem=1)
    job_id = rig.submit(1, 2, (1, 1))
    rig.daemon.wait_job(job_id, lambda job: job["destinations"][0]["state"] == "done")
    rig.sim.write(2, bytes(512))
    rig.sim.fault("copy", action="ignore", nsid=4, count=0)
    rig.checked_copy(3, 4, verify=True)
    rig.sim.release(held)
    assert wait_done(rig.daemon, job_id)["destinations"][0]["bytes_host"] == MIB
    contents.copied(1, 2, (1, 1)).check()


def test_a_verdict_is_shown_with_its_jobs_and_cleared_by_an_administrator(rig):
    rig.start(FAST, policy=policy(allow("all")))
    relying = rig.checked_copy(1, 2)["id"]
    rig.checked_copy(1, 2, verify=True)
    rig.checked_copy(1, 2, path="host")
    rig.sim.fault("copy", action="ignore", nsid=4, count=0)
    rig.checked_copy(3, 4, verify=True)
    rig.sim.clear_faults()
    rig.daemon.restart()

    [verdict] = rig.daemon.json("verdicts")["verdicts"]
    assert (verdict["state"], verdict["job_count"], verdict["jobs"]) == ("faulty", 1, [relying])
    plan = rig.explain(1, 2)
    assert (plan["destinations"][0]["cause"], plan["verdicts"]) == ("mismatch", [verdict])
    for command in (["verdicts"], ["doctor", "--no-kernel"], ["explain", "nsid:1", "nsid:2"]):
        assert f"1 finished job relied on it: {relying}" in words(rig.daemon.ctl(*command))
    labels = (f'{{subsystem="{rig.sim.nqn()}",firmware="{verdict["firmware"]}",format="2h",'
              'ranges="one",state="faulty"}')
    metrics = rig.daemon.ctl("metrics").stdout.splitlines()
    assert {f"reachd_copy_verdict{labels} 1", f"reachd_copy_verdict_jobs{labels} 1"} <= set(metrics)

    assert "no verdict" in rig.daemon.ctl("verdicts", "--clear", "nvme9", status=1).stderr
    assert rig.daemon.json("verdicts", clear="nsid:3") == {"cleared": 1}
    rig.daemon.restart()
    assert rig.checked_copy(3, 4)["bytes_device"] == MIB


@pytest.mark.root
def test_a_user_neither_clears_a_verdict_nor_sees_the_jobs_of_others(rig):
    rig.start(FAST, policy=policy(allow("all")))
    rig.checked_copy(1, 2)
    rig.sim.fault("copy", action="ignore", nsid=4, count=0)
    rig.checked_copy(3, 4, verify=True)
    [verdict] = rig.daemon.json("verdicts", user=MEMBER)["verdicts"]
    assert (verdict["job_count"], verdict["jobs"]) == (1, [])
    refusal = rig.daemon.ctl("verdicts", "--clear", rig.sim.nqn(), user=MEMBER, status=1)
    assert "admin" in refusal.stderr and states(rig) == {(2, False): "faulty"}


def test_new_firmware_is_given_a_new_chance(rig):
    rig.start(FAST)
    break_copy_for_good(rig)
    rig.daemon.stop()
    rig.sim.stop()
    rig.sim.topology["subsystems"][0]["firmware"] = "mended"
    rig.sim.start()
    rig.daemon.start()
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB


@pytest.mark.parametrize("allowed", [False, True])
def test_a_changing_source_condemns_no_device(rig, allowed):
    """The source changes before every command, so no sample can match."""
    rig.start(FAST)
    rig.fill(1, 2)
    hold = rig.sim.hold()
    job_id = start(rig, allow_mounted_source=allowed)
    while rig.sim.wait_held() and rig.daemon.job(job_id)["path"] != "host":
        data = rig.sim.fill(1, seed=hold)
        hold, previous = rig.sim.hold(), hold
        rig.sim.release(previous)
    rig.sim.release()
    job = wait_done(rig.daemon, job_id)
    assert warnings(job) == ["source-changing"] and "keeps changing" in job["reason"]
    assert_same(rig.sim.read(2), data)
    assert states(rig) == {} and rig.checked_copy(1, 2)["bytes_device"] == MIB


def test_a_job_with_a_mounted_source_records_no_verdict(rig):
    rig.start(FAST)
    rig.sim.fault("copy", action="ignore", count=0)
    assert warnings(rig.checked_copy(1, 2, allow_mounted_source=True)) == ["copy-mismatch"]
    assert states(rig) == {} and rig.explain(1, 2)["path"] == "fast"


def test_a_damaged_file_of_verdicts_is_named(rig):
    rig.start(FAST)
    rig.daemon.stop()
    (rig.daemon.state_dir / "verdicts.json").write_text('[{"nqn": 5}]')
    with pytest.raises(AssertionError, match="verdicts.json is damaged"):
        rig.daemon.start()


def test_what_a_relay_passed_on_from_a_faulty_copy_is_copied_again(rig, tmp_path):
    """2 gets its ranges in commands of several, and hands them on to 3 in commands of one."""
    rig.start({"subsystems": [
        *one_subsystem([ns(1, MIB), ns(2, MIB), ns(3, MIB, msrc=0), ns(4, MIB)],
                       [fast(1, 2, 4), fast(2, 3)])["subsystems"], {"namespaces": [ns(1, MIB)]}]})
    data, path = rig.sim.fill(1), tmp_path / "ranges"
    path.write_text("128k 0 64k\n0 64k 64k\n")
    rig.sim.fault("copy", action="corrupt", nsid=2, lba=77)
    held = rig.sim.hold("flush", subsystem=1)
    job_id = rig.submit(1, 2, 3, (1, 1), ranges=path)
    job = rig.daemon.wait_job(job_id, lambda job: job["destinations"][1]["state"] == "done")
    expected = data[128 * KIB:192 * KIB] + data[:64 * KIB]
    assert job["destinations"][1]["feeder"] == 0 and rig.sim.read(3, length=128 * KIB) != expected

    rig.sim.fault("copy", action="ignore", nsid=4, count=3)  # the Copy, and two repetitions
    rig.copy(1, 4, ranges=path, verify=True)
    assert states(rig) == {(2, False): "proven", (2, True): "faulty"}
    rig.sim.release(held)
    wait_done(rig.daemon, job_id)
    for nsid in (2, 3):
        assert_same(rig.sim.read(nsid, length=128 * KIB), expected)


def test_a_repeated_copy_starts_at_a_whole_block_after_the_tail_of_a_file(rig, tmp_path):
    rig.start(FAST)
    image, path, data = tmp_path / "a.img", tmp_path / "ranges", seeded(64 * KIB + 700)
    image.write_bytes(data)
    path.write_text(f"{64 * KIB} 0 700\n0 4k 64k\n")
    old = {nsid: rig.sim.fill(nsid) for nsid in (2, 3)}
    rig.copy(2, 4, length=4 * KIB)  # proves the shape, so that the fault passes the samples
    rig.sim.fault("copy", action="corrupt", nsid=3, lba=8, count=0)
    assert warnings(rig.copy(image, 2, 3, ranges=path, verify=True)) == ["copy-mismatch"]
    for nsid, before in old.items():
        assert_same(rig.sim.read(nsid),
                    data[64 * KIB:] + before[700:4 * KIB] + data[:64 * KIB] + before[68 * KIB:])
