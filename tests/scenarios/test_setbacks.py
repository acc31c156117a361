"""Failovers, resets and lasting faults: a job neither trusts too much, nor hangs, nor spins."""

import pytest

from harness import KIB, MIB, view, wait_for
from harness.jobs import request, wait_done
from harness.sim import fast, ns, one_subsystem, subsystem

LAST_BLOCK = MIB // 512 - 1


def start_with_two_paths(rig, **second):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)],
                            controllers=[{"ana": "optimized"}, {"ana": "non-optimized", **second}]))
    return rig.fill(1, 2)


def fail_over(rig, to=1):
    for controller, state in ((to, "optimized"), (1 - to, "inaccessible")):
        rig.sim.set_ana(state, controller=controller)
    wanted = {rig.sim.url(controller=to): "optimized",
              rig.sim.url(controller=1 - to): "inaccessible"}
    wait_for(lambda: wanted == {each["name"]: each["state"]
                                for each in view.namespace(rig, 2)["controllers"]}, "the failover")


def ended(rig, job_id):
    return rig.daemon.wait_job(job_id, lambda job: job["state"] in ("done", "failed"))


def test_writes_that_their_controller_cannot_flush_are_made_again(rig):
    contents = start_with_two_paths(rig)
    rig.sim.hold("write", lba=LAST_BLOCK)
    job_id = rig.submit(1, 2)
    rig.daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    fail_over(rig)
    rig.sim.release()
    wait_done(rig.daemon, job_id)
    first, second = (rig.sim.counters(controller=index) for index in (0, 1))
    assert first["commands"]["flush"] > 0 or second["bytes_written"] >= MIB
    contents.copied(1, 2).check()


def test_a_step_survives_a_failover_to_a_controller_with_smaller_transfers(rig):
    contents = start_with_two_paths(rig, mdts="64KiB")
    rig.sim.hold("read", after=True)
    job_id = rig.submit(1, 2)
    rig.sim.wait_held()
    fail_over(rig)
    rig.sim.release()
    wait_done(rig.daemon, job_id)
    contents.copied(1, 2).check()


@pytest.mark.parametrize("kind, nsid", [("read", 1), ("write", 2), ("flush", 2)])
def test_a_command_survives_a_detach_from_one_controller(rig, kind, nsid):
    contents = start_with_two_paths(rig)
    rig.sim.fault(kind, controller=0, action="none",
                  then={"do": "detach", "nsid": nsid, "controller": 0})
    rig.copy(1, 2)
    contents.copied(1, 2).check()


def test_setbacks_that_spoil_every_checkpoint_fail_the_job(rig):
    start_with_two_paths(rig)
    hold = rig.sim.hold("write", after=True)
    job_id = rig.submit(1, 2, length=4 * KIB)
    for turn in range(1, 33):
        rig.sim.wait_held()
        fail_over(rig, to=turn % 2)
        hold, held = rig.sim.hold("write", after=True), hold
        rig.sim.release(held)
        wait_for(lambda: rig.sim.hits(hold) or rig.daemon.job(job_id)["state"] != "running")
    assert "32 times in a row" in ended(rig, job_id)["error"]


def test_a_map_that_always_costs_the_connection_is_given_up(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)]))
    contents = rig.fill(1, 2)
    fault = rig.sim.fault("lba_status", action="drop", count=0)
    assert ended(rig, rig.submit(1, 2))["state"] == "done"
    assert rig.sim.hits(fault) > 0
    contents.copied(1, 2).check()


def test_a_relay_that_is_reformatted_once_it_is_done_feeds_no_more(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB, group=9), ns(3, MIB, group=9)], [fast(9)]))
    data = rig.sim.fill(1)
    rig.sim.hold("copy")
    job_id = rig.submit(1, 2, 3)
    rig.sim.wait_held()
    rig.daemon.wait_job(job_id, lambda job: job["destinations"][0]["state"] == "done")
    rig.sim.set_namespace(2, block_size=4096)
    wait_for(lambda: view.namespace(rig, 2)["block_size"] == 4096, "the new format")
    rig.sim.disconnect()
    rig.sim.release()
    assert ended(rig, job_id)["destinations"][1]["state"] == "done"
    assert rig.sim.read(3) == data


def test_a_relay_is_doubted_after_a_pause_too(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB, group=9), ns(3, MIB, group=9)], [fast(9)]))
    data = rig.sim.fill(1)
    rig.sim.fault("copy", lba=LAST_BLOCK, action="corrupt")
    rig.sim.hold("read", nsid=3)
    job_id = rig.daemon.call("Copy", source=rig.name(1), destinations=[rig.name(2), rig.name(3)],
                             verify=True, depth=1)["job"]["id"]
    rig.sim.wait_held()
    rig.daemon.wait_job(job_id, lambda job: job["destinations"][0]["state"] == "done")
    with rig.daemon.connect() as connection:
        connection.send("Pause", {"id": job_id})
        rig.daemon.job(job_id)
        rig.sim.release()
        connection.receive()
    rig.daemon.ctl("resume", job_id)
    wait_done(rig.daemon, job_id)
    assert rig.sim.read(3) == data


def test_a_hung_destination_does_not_keep_the_controller_of_its_source(rig):
    rig.start({"subsystems": [subsystem([ns(1, MIB), ns(2, MIB), ns(3, MIB)]),
                              subsystem([ns(1, MIB)])]})
    contents = rig.fill(1, 2, 3)
    reads = rig.sim.hold("read", nsid=1)
    rig.sim.hold("write", subsystem=1)
    rig.daemon.call("Copy", **request(rig, 1, (1, 1), command_bytes=32 * KIB))
    identified = rig.sim.wait_held(16)["commands"]["identify"]
    job_id = rig.submit(2, 3)
    rig.sim.wait_for(lambda counters: counters["commands"]["identify"] >= identified + 4)
    rig.daemon.wait_job(job_id, "running")
    rig.sim.release(reads)
    assert ended(rig, job_id)["state"] == "done"
    contents.copied(2, 3).check()


def test_an_outage_limit_of_zero_fails_only_jobs_that_meet_an_outage(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)]), "--outage-limit", "0")
    rig.sim.fault("copy", status=0x186, dnr=True)
    assert rig.checked_copy(1, 2)["path"] == "host"
