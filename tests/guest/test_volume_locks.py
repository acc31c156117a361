"""Logical volumes on the simulator, which can report reachability, and hold or lose a command."""

import os
import signal
import time

import pytest

from harness import MIB, assert_same, devices, linux, lvm, wait_for
from harness.devices import Filled
from harness.jobs import wait_done
from harness.lvm import EXTENT, Lvm
from harness.programs import finish
from harness.sim import fast, ns, one_subsystem

KEEP_ALIVE = 2
A, B = lvm.path("vg/a"), lvm.path("vg/b")


def make_group(rig, cleanup, *commands):
    lvm.configure()
    return cleanup.enter_context(Lvm(rig.device(1), rig.device(2)).group("vg", *commands))


@pytest.mark.kernel("7.3")
def test_extents_follow_the_graph_and_the_lock_outlasts_every_command(rig, cleanup):
    rig.start_sim(one_subsystem([ns(1), ns(2), ns(3, 2 * MIB)], [fast(1), fast(1, 3)]))
    one, two, plain = map(rig.device, (1, 2, 3))
    tools = make_group(rig, cleanup, f"lvcreate -Zn -n a -l 8 -i2 -I64k vg {one} {two}",
                       f"lvcreate -Zn -n b -l 8 vg {one}")
    daemon = rig.start_daemon()
    filled = Filled(A, B, plain)

    # Every other stripe of the source reaches the namespace.
    job = daemon.copy(A, plain, verify=True)
    assert (job["bytes_device"], job["bytes_host"]) == (MIB, MIB)
    assert "do not reach each other" in job["reason"]
    filled.copied(A, plain)
    assert daemon.copy(plain, B, src_offset=EXTENT, length=MIB)["bytes_device"] == MIB
    filled.copied(plain, B, src_offset=EXTENT, length=MIB).check()
    assert rig.sim.namespace(1)["bytes_unflushed"] == 0

    rig.sim.fault("copy", status=0x188, dnr=True, count=0)
    job = daemon.copy(plain, B)
    assert job["bytes_host"] == 2 * MIB and "declined" in job["reason"]
    rig.sim.clear_faults()

    # Readers pass. A change waits for the command, even after the daemon is gone.
    rig.sim.hold("copy")
    daemon.submit(plain, B)
    rig.sim.wait_held()
    tools("lvs vg")
    extension = tools.start(f"lvextend -l +1 vg/b {two}")
    wait_for(lambda: lvm.waits_for_lock(extension), "lvextend to wait")
    daemon.signal(signal.SIGKILL)
    wait_for(lambda: not os.listdir(f"/proc/{daemon.pid}/fd"), "the daemon to die")
    assert lvm.waits_for_lock(extension) and len(lvm.table("vg/b")) == 1
    rig.sim.release()
    daemon.kill()
    finish(extension)
    assert_same(devices.read(B)[:2 * MIB], filled.expected[plain])


@pytest.mark.kernel("6.12")
def test_the_lock_outlasts_a_command_that_was_lost(rig, cleanup):
    sim = rig.start_sim(one_subsystem([ns(1), ns(2)], [fast(1, 2)]), attach=False)
    controller = linux.Controller.connect(sim.nqn(), sim.port(), KEEP_ALIVE)
    cleanup.callback(controller.disconnect)
    make_group(rig, cleanup, f"lvcreate -Zn -n a -l 8 vg {rig.device(1)}",
               f"lvcreate -Zn -n b -l 8 vg {rig.device(2)}")
    daemon = rig.start_daemon()
    filled = Filled(A, B)

    sim.hold("copy", count=1)
    job = daemon.submit(A, B)
    sim.wait_held()
    lost_after = time.monotonic()
    sim.power_cut()
    wait_for(lambda: not lvm.is_locked("vg"), "the lock to be given back")
    assert time.monotonic() - lost_after >= 3 * KEEP_ALIVE
    assert wait_done(daemon, job)["bytes_device"] == 2 * MIB
    filled.copied(A, B).check()
