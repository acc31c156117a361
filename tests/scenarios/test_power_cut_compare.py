"""The power cuts of test_power_cuts.py, for comparisons. One that is resumed must count and list
every difference once."""

import os
import random
from collections import Counter

from harness import KIB, MIB, wait_for
from harness.sim import ns, one_subsystem

ROUNDS = int(os.environ.get("REACHD_SOAK_ROUNDS", 20))
SIZE = 4 * MIB
SECTOR = 512


def spoil(sim, data, chance):
    """Changes one byte each in some sectors of namespace 2, no two of which adjoin."""
    sectors = sorted(chance.sample(range(0, SIZE, 2 * SECTOR), chance.choice([0, 1, 40])))
    offsets = [start + chance.randrange(SECTOR) for start in sectors]
    spoilt = bytearray(data)
    for offset in offsets:
        spoilt[offset] ^= 0xff
    sim.write(2, spoilt)
    return sectors, offsets


def interrupt(rig, listing, chance):
    """Starts a comparison, stops it at a checkpoint, and cuts the power some way past that.
    Returns the job as it was at the checkpoint."""
    sim, daemon = rig.sim, rig.daemon
    sim.fault("read", nsid=2, lba=chance.randrange(SIZE // 2 // SECTOR), status=0x281, dnr=True,
              count=0)
    job = daemon.json("compare", sim.name(1), sim.name(2), ranges_out=listing, status=1)
    sim.clear_faults()
    sim.hold("read", chance.randint(1, 100), after=chance.random() < 0.5)
    daemon.ctl("resume", job["id"])
    sim.wait_held()
    daemon.kill()
    sim.power_cut()
    sim.clear_faults()
    return job


def play_round(rig, listing, seed):
    """Returns whether the comparison had a checkpoint to go on from."""
    sim, daemon, chance = rig.sim, rig.daemon, random.Random(seed)
    sectors, offsets = spoil(sim, sim.fill(1, seed), chance)
    before = [sim.read(nsid) for nsid in (1, 2)]
    stopped = interrupt(rig, listing, chance)
    daemon.start()
    wait_for(lambda: sum(each["usable"] for each in daemon.call("ListNamespaces")["namespaces"])
             == 2, "the daemon to reconnect")
    daemon.ctl("resume", stopped["id"])
    job = daemon.wait(stopped["id"])

    assert (job["state"], job["equal"], job["bytes_different"], job.get("first_difference")) == (
        "done", not offsets, len(offsets), min(offsets, default=None)), f"round {seed}"
    assert listing.read_text().splitlines()[1:] == [f"{at} {at} {SECTOR}" for at in sectors]
    assert [sim.read(nsid) for nsid in (1, 2)] == before, f"round {seed} wrote"
    return stopped["bytes_done"] > 0


def test_no_comparison_is_done_and_wrong(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], controllers=[{"mdts": 32 * KIB}]))
    tally = Counter()
    for seed in range(ROUNDS):
        tally["went on from a checkpoint"] += play_round(rig, tmp_path / "ranges", seed)
    print(f"{ROUNDS} rounds: {dict(tally)}")
    assert tally["went on from a checkpoint"]
