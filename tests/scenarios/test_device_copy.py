"""Copy commands: their limits, their overlap in time, and a device that declines."""

import pytest

from harness import KIB, MIB
from harness.products import run_checked
from harness.sim import fast, ns, one_subsystem
from harness.view import NO_POLLING

SIZE = MIB
BLOCK = 512
# An odd number of blocks, with untouched ones on either side.
EXTENT = {"src_offset": 3 * BLOCK, "dst_offset": 7 * BLOCK, "length": 1001 * BLOCK}
SMALL_COMMANDS = {"mssrl": 64, "mcl": 64}
DECLINES = {"fast copy not possible": 0x186, "not reachable": 0x188, "incompatible": 0x185,
            "insufficient resources": 0x189, "size limit": 0x183, "invalid field": 0x002}


def start_pair(rig, source, destination):
    rig.start(one_subsystem([ns(1, SIZE, **source), ns(2, SIZE, **destination)], [fast(1, 2)]),
              *NO_POLLING)


def limited(mssrl, mcl, msrc):
    return {"mssrl": mssrl, "mcl": mcl, "msrc": msrc}


@pytest.mark.parametrize("source, destination, command_blocks", [
    pytest.param({}, limited(16, 100, 127), 100, marks=pytest.mark.guest, id="MCL"),
    pytest.param({}, limited(16, 1000, 3), 64, id="MSSRL and MSRC"),
    pytest.param({}, limited(50, 1000, 0), 50, id="one range"),
    pytest.param({}, limited(1000, 30, 127), 30, id="MCL below MSSRL"),
    pytest.param({}, limited(1, 1000, 255), 256, id="256 ranges"),
    pytest.param({}, limited(1, 1, 0), 1, id="one block"),
    pytest.param(limited(8, 40, 127), {}, 40, id="the source's limits"),
])
def test_commands_obey_the_limits_and_use_them(rig, source, destination, command_blocks):
    start_pair(rig, source, destination)
    job = rig.checked_copy(1, 2, **EXTENT)
    counters = rig.sim.counters()
    assert job["bytes_device"] == counters["bytes_copied"] == EXTENT["length"]
    assert counters["failed"]["copy"] == 0
    fewest = -(-EXTENT["length"] // BLOCK // command_blocks)
    assert fewest <= counters["commands"]["copy"] <= 2 * fewest


def test_the_data_stays_off_the_wire(rig):
    start_pair(rig, {}, {})
    rig.checked_copy(1, 2, length=4 * KIB)  # proves the Copy, by samples that do cross the wire
    rig.sim.reset_counters()
    run_checked(rig, 1, 2)
    counters = rig.sim.counters()
    assert counters["commands"]["read"] == counters["commands"]["write"] == 0
    assert counters["wire_in"] + counters["wire_out"] < SIZE / 16


def test_blocks_of_4096_bytes(rig):
    start_pair(rig, {"block_size": 4096}, {"block_size": 4096, "mssrl": 7, "mcl": 20})
    job = rig.checked_copy(1, 2, src_offset=4 * KIB, dst_offset=12 * KIB, length=404 * KIB)
    assert job["bytes_device"] == 404 * KIB


@pytest.mark.guest
def test_several_commands_are_in_flight(rig):
    start_pair(rig, {}, SMALL_COMMANDS)
    contents = rig.fill(1, 2)
    rig.sim.hold("copy")
    job = rig.submit(1, 2)
    rig.sim.wait_held(2)
    rig.sim.release()
    assert rig.daemon.wait(job)["bytes_device"] == SIZE
    contents.copied(1, 2).check()


@pytest.mark.parametrize("decline", [
    pytest.param(name, marks=[pytest.mark.guest] if status == 0x186 else [])
    for name, status in DECLINES.items()])
def test_a_decline_in_mid_job_leaves_the_rest_to_the_host(rig, decline):
    start_pair(rig, {}, SMALL_COMMANDS)
    # By place and not by count, since Linux may reorder commands even on one queue.
    declined = range(300, 1001, SMALL_COMMANDS["mcl"])
    for lba in declined:
        rig.sim.fault("copy", lba=lba, count=0, status=DECLINES[decline], dnr=True)
    job = rig.checked_copy(1, 2, **EXTENT)
    assert (job["state"], job["path"]) == ("done", "host")
    assert 0 < job["bytes_device"] < declined.start * BLOCK
    assert job["bytes_device"] + job["bytes_host"] == EXTENT["length"]
    assert decline in job["reason"].lower()
    assert [(change["from"], change["to"]) for change in job["changes"]] == [("fast", "host")]


def test_a_decline_of_the_last_command_loses_nothing(rig):
    start_pair(rig, {}, SMALL_COMMANDS)
    rig.sim.fault("copy", lba=SIZE // BLOCK - 1, status=0x186, dnr=True)
    assert rig.checked_copy(1, 2)["bytes_host"] > 0


@pytest.mark.guest
def test_a_decline_fails_a_fast_only_job(rig):
    start_pair(rig, {}, SMALL_COMMANDS)
    rig.sim.fault("copy", nth=5, count=0, status=0x186, dnr=True)
    job = rig.daemon.wait(rig.submit(1, 2, path="fast-only"))
    assert job["state"] == "failed" and "fast copy not possible" in job["error"].lower()
    assert job["bytes_done"] < SIZE
    assert job["bytes_host"] == rig.sim.counters()["bytes_written"] == 0
