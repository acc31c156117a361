"""Changes of reachability reach the daemon, and its running jobs."""

import random
from contextlib import contextmanager

import pytest

from harness import MIB, view
from harness.programs import run
from harness.sim import fast, ns, one_subsystem, slow
from harness.view import NO_POLLING, wait_explained
from harness.wait import wait_for


@contextmanager
def reconnecting(rig):
    connects = rig.sim.counters()["connects"]
    yield
    rig.sim.wait_for(lambda counters: counters["connects"] > connects, "a new connection")
    wait_for(lambda: rig.sim.status()["subsystems"][0]["controllers"][0]["listening"], "notices")
    view.wait_ready(rig)


def change_everything(rig):
    """Starts and ends with groups 1 and 2 joined as fast."""
    sim = rig.sim
    sim.set_associations([slow(1, 2)])
    wait_explained(rig, 1, 2, "host")
    sim.set_associations([fast(1, 2)])
    wait_explained(rig, 1, 2, "fast")
    for group, path in [(7, "host"), (2, "fast")]:
        sim.set_namespace(2, group=group)
        wait_explained(rig, 1, 2, path)
    sim.add_namespace(ns(3, MIB, group=2))
    wait_explained(rig, 1, 3, "fast")
    rig.wait_scanned()
    sim.detach(3)
    wait_for(lambda: not view.namespace(rig, 3), "NSID 3 to go")
    wait_explained(rig, 1, 3, "NoSuchNamespace")
    sim.remove_namespace(3)
    # Linux 6.1 can crash if a reset follows while it is removing the device.
    rig.wait_scanned()


def pair():
    return one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)])


@pytest.mark.guest
def test_every_change_reaches_explain_before_and_after_a_reset(rig):
    rig.start(pair(), *NO_POLLING)
    notices = {"tcp": "aer", "kernel": "kmsg"}[rig.transport]
    assert [each["updates"] for each in view.controllers(rig)] == [notices]
    change_everything(rig)
    with reconnecting(rig):
        if rig.controllers:
            run("nvme", "reset", rig.controllers[0].device)
        else:
            rig.reset()
    change_everything(rig)
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB


@pytest.mark.guest
def test_a_change_while_the_last_one_is_being_read_is_not_lost(rig):
    sim = rig.start(pair(), *NO_POLLING).sim
    for log, last, path in [(0x1B, slow(1, 2), "host"), (0x1A, fast(1, 2), "fast")]:
        sim.hold("log", log=log, after=True)
        sim.set_associations([fast(1, 2), slow(1)] if path == "host" else [slow(2)])
        sim.wait_held()
        sim.set_associations([last])
        sim.release()
        wait_explained(rig, 1, 2, path)


@pytest.mark.guest
def test_polling_finds_what_no_notice_tells(rig):
    rig.start(pair(), "--poll-interval", "0.05")
    assert view.controllers(rig)[0]["updates"].endswith(" and polling")
    sim = rig.sim
    sim.set_controller(notices=False)
    sim.set_associations([slow(1, 2), fast(1, 7)])
    wait_explained(rig, 1, 2, "host")
    sim.set_namespace(2, group=7)
    wait_explained(rig, 1, 2, "fast")
    sim.set_namespace(2, size=2 * MIB)
    view.wait_namespace(rig, 2, size=2 * MIB)
    sim.detach(2)
    wait_for(lambda: not view.namespace(rig, 2), "NSID 2 to go")
    assert sim.counters()["notices"] == 0


@pytest.mark.guest
def test_a_running_job_changes_path_both_ways(rig):
    sim = rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)]), *NO_POLLING).sim
    contents = rig.fill(1, 2)
    held = sim.hold("write", nth=2)
    job = view.submit_in_steps(rig, 1, 2)
    for associations, path, command in [([fast(1, 2)], "fast", "copy"), ([], "host", "flush")]:
        sim.wait_held()
        sim.set_associations(associations)
        rig.daemon.wait_job(job, lambda now, path=path: now["path"] == path)
        previous, held = held, sim.hold(command, nth=2 if command == "copy" else 1)
        sim.release(previous)
    sim.release()
    ended = rig.daemon.wait(job)
    contents.copied(1, 2).check()
    assert [(each["from"], each["to"]) for each in ended["changes"]] == [
        ("host", "fast"), ("fast", "host")]
    assert "02h" in ended["changes"][0]["reason"]
    assert "no association" in ended["changes"][1]["reason"]
    assert ended["state"] == "done" and 0 < ended["bytes_device"] < MIB


def change_at_random(rig, chance, spares):
    # Linux 6.1 hangs or crashes if a namespace comes or goes while its controller is reset.
    sim, kind = rig.sim, chance.uniform(0, 0.9 if rig.controllers else 1)
    if kind < 0.6:
        sim.set_associations([chance.choice([fast, fast, slow])(1, chance.choice([2, 2, 3]))])
    elif kind < 0.9:
        sim.set_namespace(2, group=chance.choice([2, 2, 3]))
    elif spares:
        sim.remove_namespace(spares.pop())
    else:
        spares.append(9)
        sim.add_namespace(ns(9, MIB, group=3))


@pytest.mark.guest
def test_a_copy_outlasts_200_changes_and_10_resets(rig):
    size = 2 * MIB
    topology = one_subsystem([ns(1, size), ns(2, size)], [fast(1, 2)], write_cache="volatile")
    sim = rig.start(topology, *NO_POLLING).sim
    contents = rig.fill(1, 2)
    chance, spares = random.Random(3), []
    # No Flush gets through before the end, so the one job meets all of it.
    sim.hold("flush")
    job = view.submit_in_steps(rig, 1, 2, depth=4, rate=2 * size)
    for _ in range(10):
        sim.wait_for(lambda now: now["bytes_written"] or now["bytes_copied"] or now["held"], "I/O")
        for _ in range(20):
            change_at_random(rig, chance, spares)
        sim.reset_counters()
        with reconnecting(rig):
            if rig.controllers:
                rig.reset()
            else:
                sim.power_cut(keep=50)
    assert rig.daemon.job(job)["state"] == "running"
    sim.release()
    rig.daemon.call("SetRate", id=job, rate=0)
    assert rig.daemon.wait(job)["state"] == "done"
    sim.power_cut()
    contents.copied(1, 2).check()
