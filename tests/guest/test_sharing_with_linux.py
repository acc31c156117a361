"""The daemon shares Linux's controllers: it leaves them as it found them, and lets them sleep."""

import re
from pathlib import Path

import pytest

from harness import MIB, linux, view
from harness.programs import run
from harness.sim import fast, ns, one_subsystem
from harness.view import NO_POLLING
from harness.wait import wait_for

PAIR = [ns(1, MIB), ns(2, MIB)]
ASSOCIATIONS, GROUPS = 1 << 17, 1 << 18


def notices(controller):
    output = run("nvme", "get-feature", controller.device, "-f", "0x0b").stdout
    return int(re.search(r"value:\s*(?:0x)?(\w+)", output)[1], 16)


def linux_has(rig, nsid):
    return nsid in linux.block_devices(subsysnqn=rig.sim.nqn())


def test_the_notices_are_left_as_they_were_found(rig):
    sim = rig.start_sim(one_subsystem(PAIR, controllers=[{"mask_by_type": True}]))
    [controller] = rig.controllers
    found = notices(controller)
    daemon = rig.start_daemon(*NO_POLLING)
    restore = [*daemon.command, "--restore-controllers"]
    assert "another reachd" in run(*restore, status=1).stderr
    assert notices(controller) == found | GROUPS | ASSOCIATIONS != found

    # After a crash, a notice that nobody reads hides a new namespace from Linux.
    daemon.kill()
    sim.reset_counters()
    sim.set_associations([fast(1, 2)])
    sim.add_namespace(ns(3, MIB))
    assert sim.counters()["notices"] == 1 and not linux_has(rig, 3)
    run(*restore)
    assert notices(controller) == found
    wait_for(lambda: linux_has(rig, 3), "Linux to hear of the namespace")

    # The next daemon cleans up after one that crashed, and keeps a bit that it did not set.
    run("nvme", "set-feature", controller.device, "-f", "0x0b", "--value", str(found | GROUPS))
    daemon.start().kill()
    daemon.start().stop()
    assert notices(controller) == found | GROUPS


@pytest.mark.kernel("6.12")
def test_no_notice_is_enabled_without_the_kernels_log(rig):
    rig.start_sim(one_subsystem(PAIR))
    found = notices(rig.controllers[0])
    deaf = 'mount --bind /dev/null /dev/kmsg && exec "$@"'
    rig.start_daemon(prefix=["unshare", "--mount", "sh", "-c", deaf, "sh"])
    [controller] = view.controllers(rig)
    assert controller["ready"] and controller["updates"] == "polling"
    assert notices(rig.controllers[0]) == found


def admin_interrupts():
    rows = [line.split() for line in Path("/proc/interrupts").read_text().splitlines()]
    return sum(int(field) for row in rows if re.search(r"\bnvme\d+q0\b", " ".join(row))
               for field in row[1:] if field.isdigit())


@pytest.mark.kernel("6.12")
def test_an_idle_daemon_sends_nothing_to_a_local_drive(rig, qemu):
    sim = rig.start_sim(one_subsystem(PAIR))
    unread = admin_interrupts()
    rig.start_daemon("--poll-interval", "0.05")
    view.wait_ready(rig)
    assert sorted(each["updates"] for each in view.controllers(rig))[-2:] == [
        "kmsg", "kmsg and polling"]
    assert len({each["nqn"] for each in view.controllers(rig) if each["serial"] == "twin"}) == 1

    def quiet_for_five_polls():
        before, polls = admin_interrupts(), sim.counters()["commands"]["get_features"]
        sim.wait_for(lambda now: now["commands"]["get_features"] >= polls + 10, "polls")
        return admin_interrupts() == before > unread

    wait_for(quiet_for_five_polls, "the drives to be left alone")


def test_a_path_that_returns_unseen_by_linux_is_used_again(rig):
    """Without notices, sysfs shows the path as optimized throughout. Only a command finds out."""
    topology = one_subsystem(PAIR, controllers=[{"ana": "optimized", "notices": False}])
    sim = rig.start(topology, *NO_POLLING).sim
    contents = rig.fill(1, 2)
    sim.hold("write", nth=2, after=True)
    job = view.submit_in_steps(rig, 1, 2)
    sim.wait_held()
    sim.set_ana("inaccessible")
    sim.release()
    wait_for(lambda: view.namespace(rig, 2)["controllers"][0]["state"] == "inaccessible",
             "the daemon to find the path inaccessible")

    # The failed command has the controller read again, which must not be what sees the return.
    def is_left_alone():
        before = sim.counters()["commands"]
        for _ in range(5):
            view.controllers(rig)
        return sim.counters()["commands"] == before

    wait_for(is_left_alone, "the daemon to finish reading the controller")
    sim.set_ana("optimized")
    assert rig.daemon.wait(job)["state"] == "done"
    contents.copied(1, 2).check()
