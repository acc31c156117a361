"""One source, several destinations: relays, shared reads, and destinations that fail."""

import pytest

from harness import KIB, MIB
from harness.products import run_checked
from harness.sim import fast, ns, one_subsystem, slow

MEDIA_ERROR = {"status": 0x280, "dnr": True, "count": 0}


def cluster(nsids, size=MIB, group=9, **keys):
    return [ns(nsid, size, group=group, **keys) for nsid in nsids]


def by_path(job):
    return [(each["path"], each.get("feeder")) for each in job["destinations"]]


def states(job):
    return [each["state"] for each in job["destinations"]]


@pytest.mark.guest
def test_one_image_crosses_the_host_for_eight_destinations(rig):
    targets = range(2, 10)
    rig.start(one_subsystem([ns(1, MIB), *cluster(targets)], [fast(9)]))
    length = MIB - 64 * KIB
    plan = rig.explain(1, *targets, length=length)
    assert by_path(plan) == [("host", None)] + [("fast", 0)] * 7
    assert plan["bytes_host"] == length

    job = rig.checked_copy(1, *targets, src_offset=4 * KIB, dst_offset=8 * KIB, length=length)
    assert (job["bytes_host"], job["bytes_device"]) == (length, 7 * length)
    assert job["bytes_done"] == job["bytes_total"] == 8 * length
    assert rig.sim.counters()["bytes_written"] == length


def test_clusters_share_one_read_and_chains_are_followed(rig):
    rig.start(one_subsystem([ns(nsid, 2 * MIB) for nsid in range(1, 9)],
                            [fast(1, 2), fast(2, 3), fast(4, 5), fast(5, 6), slow(1, 7)]))
    job = run_checked(rig, *range(1, 9))
    assert by_path(job) == [("fast", None), ("fast", 0), ("host", None), ("fast", 2), ("fast", 3),
                            ("host", None), ("host", None)]
    counters = rig.sim.counters()
    assert counters["bytes_written"] == 6 * MIB
    assert 0 < counters["bytes_read"] - 2 * MIB <= 64 * KIB, "one read, and the samples"


def test_only_the_jobs_own_destinations_relay(rig):
    rig.start(one_subsystem([ns(1), ns(2), ns(3)], [fast(1, 2), fast(2, 3)]))
    contents = rig.fill(1, 2, 3)
    assert rig.copy(1, 3)["path"] == "host"
    contents.copied(1, 3).check()


def test_explain_draws_the_tree(rig):
    rig.start(one_subsystem([ns(1, MIB), *cluster([2, 3])], [fast(9)]))
    names = ["nsid:1", "nsid:2", "nsid:3"]
    words = rig.daemon.ctl("explain", *names).stdout
    assert words.index(names[1]) < words.index(names[2]) and "1 MiB" in words
    assert rig.daemon.ctl("explain", *names, "--dot").stdout.count("->") == 2


def test_relays_are_read_while_they_are_still_being_written(rig):
    rig.start(one_subsystem([ns(1, 12 * MIB), *cluster([2, 3], 12 * MIB)], [fast(9)]))
    contents = rig.fill(1, 2, 3)
    rig.sim.hold("write", lba=10 * MIB // 512)
    job_id = rig.submit(1, 2, 3)
    job = rig.daemon.wait_job(job_id, lambda job: job["destinations"][1]["bytes_done"] > 0)
    assert job["destinations"][1]["bytes_done"] <= job["destinations"][0]["bytes_done"] <= 10 * MIB
    rig.sim.release()
    assert rig.daemon.wait(job_id)["state"] == "done"
    contents.copied(1, 2, 3).check()


def test_the_children_of_a_failed_relay_are_planned_again_and_it_can_be_resumed(rig):
    rig.start(one_subsystem([ns(1, 8 * MIB), *cluster([2, 3, 4], 8 * MIB)], [fast(9)]))
    contents = rig.fill(1, 2, 3, 4)
    rig.sim.fault("write", nsid=2, lba=6 * MIB // 512, **MEDIA_ERROR)
    job = rig.copy(1, 2, 3, 4, status=1)
    assert (job["state"], states(job)) == ("failed", ["failed", "done", "done"])
    assert "Write Fault" in job["destinations"][0]["error"]
    # The one that was further on takes the relay's place.
    assert by_path(job)[1:] in ([("host", None), ("fast", 1)], [("fast", 2), ("host", None)])
    assert rig.sim.read(3) == rig.sim.read(4) == contents.expected[1]

    rig.sim.clear_faults()
    rig.daemon.ctl("resume", job["id"])
    assert rig.daemon.wait(job["id"])["state"] == "done"
    contents.copied(1, 2, 3, 4).check()


def test_a_relay_that_is_replaced_passes_on_none_of_its_successors_bytes(rig):
    rig.start(one_subsystem([ns(1, 8 * MIB), *cluster([2, 3], 8 * MIB)], [fast(9)]))
    data = rig.sim.fill(1)
    rig.sim.set_controller(notices=False)
    rig.sim.hold("copy")
    job_id = rig.submit(1, 2, 3)
    rig.sim.wait_held()
    rig.daemon.wait_job(job_id, lambda job: job["destinations"][0]["state"] == "done")
    rig.sim.replace_namespace(ns(2, 8 * MIB, group=9))
    rig.sim.release()
    job = rig.daemon.wait(job_id)
    assert job["destinations"][1]["state"] == "done"
    assert rig.sim.read(3) == data


def test_a_relay_that_lies_fails_alone_under_verification(rig):
    rig.start(one_subsystem([ns(1, MIB), *cluster([2, 3])], [fast(9)]))
    data = rig.sim.fill(1)
    rig.sim.fault("write", nsid=2, lba=100, action="corrupt")
    job = rig.copy(1, 2, 3, verify=True, status=1)
    assert states(job) == ["failed", "done"]
    assert f"offset {100 * 512}" in job["destinations"][0]["error"]
    assert rig.sim.read(3) == data


def test_a_fan_out_survives_a_power_cut_and_a_crash(rig):
    rig.start(one_subsystem([ns(1, 12 * MIB), *cluster([2, 3, 4], 12 * MIB)], [fast(9)],
                            write_cache="volatile"))
    contents = rig.fill(1, 2, 3, 4)
    rig.sim.hold("write", lba=10 * MIB // 512)
    job_id = rig.submit(1, 2, 3, 4, verify=True)
    rig.daemon.wait_job(job_id, lambda job: job["destinations"][2]["bytes_done"] > 0)
    rig.sim.power_cut()
    rig.sim.wait_for(lambda counters: counters["connects"] > 0 and counters["held"] > 0)
    rig.daemon.kill()
    rig.sim.power_cut()
    rig.sim.clear_faults()
    rig.daemon.start()
    job = rig.daemon.wait(job_id)
    assert (job["state"], job["bytes_verified"]) == ("done", 36 * MIB)
    rig.sim.power_cut()
    contents.copied(1, 2, 3, 4).check()


def test_an_association_that_appears_turns_a_host_copy_into_a_relay(rig):
    rig.start(one_subsystem([ns(1, 8 * MIB), *cluster([2, 3], 8 * MIB)]))
    contents = rig.fill(1, 2, 3)
    job_id = rig.submit(1, 2, 3, rate="256k/s")
    rig.daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    rig.sim.set_associations([fast(9)])
    rig.daemon.wait_job(job_id, lambda job: "fast" in [path for path, _ in by_path(job)])
    rig.daemon.call("SetRate", id=job_id, rate=0)
    job = rig.daemon.wait(job_id)
    assert job["state"] == "done" and 0 < job["bytes_device"] < 8 * MIB
    contents.copied(1, 2, 3).check()


def test_block_sizes_may_differ_among_the_ends(rig):
    rig.start(one_subsystem([ns(1, MIB, block_size=4096), *cluster([2, 3], mssrl=11, mcl=27),
                             ns(4, MIB, group=9, block_size=4096)], [fast(9)]))
    job = rig.checked_copy(1, 2, 3, 4, dst_offset=4 * KIB, length=512 * KIB)
    assert by_path(job) == [("host", None), ("fast", 0), ("host", None)]


def test_destinations_that_overlap_are_refused(rig):
    rig.start(one_subsystem([ns(1), ns(2)]))
    contents = rig.fill(1, 2)
    assert "overlap" in rig.refusal(1, 2, "nsid:2")
    assert "overlap" in rig.refusal(1, 2, 1)
    contents.check()
