"""The path through the host: between block sizes, subsystems and transports."""

import pytest

from harness import KIB, MIB
from harness.sim import ns, one_subsystem, subsystem


@pytest.mark.guest
def test_between_block_sizes(rig):
    rig.start(one_subsystem([ns(1, 2 * MIB), ns(2, 2 * MIB, block_size=4096)]))
    length = MIB + 12 * KIB
    there = rig.checked_copy(1, 2, src_offset=512, dst_offset=8 * KIB, length=length)
    back = rig.checked_copy(2, 1, src_offset=4 * KIB, dst_offset=1536, length=length)
    assert there["bytes_host"] == back["bytes_host"] == length


@pytest.mark.guest
def test_between_subsystems_with_different_transfer_limits(rig):
    rig.start({"subsystems": [
        subsystem([ns(1, MIB)], controllers=[{"mdts": "8KiB"}]),
        subsystem([ns(1, MIB, block_size=4096)], controllers=[{"mdts": "4MiB"}])]})
    extent = {"src_offset": 4 * KIB, "dst_offset": 8 * KIB, "length": 300 * KIB}
    for source, destination in [(1, (1, 1)), ((1, 1), 1)]:
        assert rig.checked_copy(source, destination, **extent)["bytes_host"] == 300 * KIB
    failed = rig.sim.counters()["failed"]
    assert failed["read"] == failed["write"] == 0


def test_the_length_defaults_to_the_rest_of_the_source(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, 2 * MIB)]))
    assert rig.checked_copy(1, 2)["bytes_total"] == MIB
    assert rig.checked_copy(1, 2, src_offset=MIB - 512, dst_offset=2 * MIB - 512)["bytes_total"] \
        == 512


def test_sizes_as_people_type_them(rig):
    rig.start(one_subsystem([ns(1), ns(2)]))
    contents = rig.fill(1, 2)
    rig.copy(1, 2, src_offset="4k", dst_offset="1 MiB", length="1.5M")
    contents.copied(1, 2, src_offset=4 * KIB, dst_offset=MIB, length=1536 * KIB).check()


def test_reads_run_ahead_of_writes_but_only_so_far(rig):
    size = 1024 * MIB
    rig.start(one_subsystem([ns(1, size), ns(2, size)], lba_status=False, write_zeroes=False))
    rig.sim.hold("write")
    job = rig.submit(1, 2)
    rig.sim.wait_for(lambda counters: counters["held"] >= 2 and
                     counters["in_flight"] == counters["held"], "only held writes")
    with rig.daemon.connect() as connection:
        # The answer waits for the held writes.
        connection.send("Cancel", {"id": job})
        rig.daemon.wait_log(f"cancel job {job}")
        rig.sim.release()
        assert connection.receive()["parameters"]["job"]["state"] == "cancelled"
    assert rig.sim.counters()["bytes_read"] <= 64 * MIB


def test_writes_begin_before_the_reads_end(rig):
    rig.start(one_subsystem([ns(1, 16 * MIB), ns(2, 16 * MIB)]))
    contents = rig.fill(1, 2)
    rig.sim.hold("read", lba=16 * MIB // 512 - 1)
    job = rig.submit(1, 2)
    rig.sim.wait_for(lambda counters: counters["held"] and counters["bytes_written"], "a write")
    rig.sim.release()
    assert rig.daemon.wait(job)["state"] == "done"
    contents.copied(1, 2).check()
