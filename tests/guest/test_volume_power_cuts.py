"""The device beneath logical volumes loses power at seeded moments, and the daemon is killed with
it or lives on. No copy may be done and wrong. `make soak` runs many more rounds."""

import os
import random
import signal
from collections import Counter

import pytest

from harness import KIB, devices, linux, lvm, seeded
from harness.devices import Filled
from harness.jobs import wait_done
from harness.sim import fast, ns, one_subsystem

ROUNDS = int(os.environ.get("REACHD_SOAK_ROUNDS", 4))
KEEP_ALIVE = 2
SIZE = 4 * lvm.EXTENT
BLOCK = 4 * KIB
SOURCE, FAST, MIXED, BYSTANDER = VOLUMES = [
    lvm.path(f"vg/{name}") for name in ("source", "fast", "mixed", "bystander")]


@pytest.fixture
def started(rig, cleanup):
    """The device copies within namespace 1 only. Every other stripe of MIXED lies on 2."""
    sim = rig.start_sim(one_subsystem(
        [ns(nsid, 4 * SIZE, mcl=64) for nsid in (1, 2)], [fast(1)], write_cache="volatile",
        controllers=[{"mdts": 32 * KIB}]), attach=False)
    controller = linux.Controller.connect(sim.nqn(), sim.port(), KEEP_ALIVE)
    cleanup.callback(controller.disconnect)
    one, two = rig.device(1), rig.device(2)
    lvm.configure()
    cleanup.enter_context(lvm.Lvm(one, two).group(
        "vg", f"lvcreate -Zn -n source -l 4 vg {one}",
        f"lvcreate -Zn -n fast -l 4 vg {one}:8-9 {one}:5-6",
        f"lvcreate -Zn -n mixed -l 4 -i2 -I64k vg {one} {two}",
        "lvcreate -Zn -n bystander -l 100%FREE vg"))
    rig.start_daemon()
    return rig


def put_and_flush(filled, volume, seed):
    filled.put(volume, seeded(devices.size_of(volume), seed))
    with devices.opened(volume) as descriptor:
        os.fsync(descriptor)


def play_round(rig, filled, seed):
    """Returns how many bytes the device lost in mid-copy."""
    sim, daemon, chance = rig.sim, rig.daemon, random.Random(seed)
    destination, is_killed = (FAST, MIXED)[seed % 2], seed % 4 < 2
    length = chance.randrange(SIZE // 2, SIZE + 1, BLOCK)
    extent = {key: chance.randrange(0, SIZE - length + 1, BLOCK)
              for key in ("src_offset", "dst_offset")} | {"length": length}
    put_and_flush(filled, SOURCE, f"source/{seed}")

    kind, latest = chance.choice([("copy", 8), ("flush", 1)] +
                                 [("write", 8)] * (destination == MIXED))
    sim.hold(kind, chance.randint(1, latest), after=chance.random() < 0.5)
    job = daemon.submit(SOURCE, destination, **extent)
    sim.wait_held()
    if is_killed:
        daemon.signal(signal.SIGKILL)
    lost = sim.power_cut(chance.choice([0, 0, 50, 90]), seed)
    sim.clear_faults()
    if is_killed:
        daemon.kill()
        devices.read(SOURCE)  # which waits for Linux to reconnect
        daemon.start()
        daemon.ctl("resume", job)

    assert wait_done(daemon, job)["bytes_device"]
    sim.power_cut()
    filled.copied(SOURCE, destination, **extent).check()
    return lost


@pytest.mark.kernel("7.3")
def test_no_copy_between_volumes_is_done_and_wrong(started):
    filled, tally = Filled(), Counter()
    for volume in VOLUMES:
        put_and_flush(filled, volume, volume.name)
    for seed in range(ROUNDS):
        tally["cuts that lost data"] += play_round(started, filled, seed) > 0
    print(f"{ROUNDS} rounds: {dict(tally)}")
    assert tally["cuts that lost data"]
