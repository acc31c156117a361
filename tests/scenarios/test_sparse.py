"""Holes and zeroes on the host path."""

import random

import pytest

from harness import KIB, MIB, assert_same, patched, seeded
from harness.jobs import request
from harness.sim import ns, one_subsystem

SIZE = 8 * MIB
DATA = [(0, 64 * KIB), (3 * MIB, 128 * KIB), (SIZE - 64 * KIB, 64 * KIB)]
DATA_BYTES = sum(length for _, length in DATA)


def write_islands(path):
    with open(path, "r+b" if path.exists() else "wb") as file:
        for offset, length in DATA:
            file.seek(offset)
            file.write(seeded(length, offset))
    return path.read_bytes()


def allocated(path):
    return path.stat().st_blocks * 512


@pytest.mark.guest
def test_unallocated_blocks_are_neither_read_nor_written(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)]))
    data = write_islands(rig.sim.file(1))
    rig.sim.fill(2)
    job = rig.copy(1, 2)
    assert (job["bytes_host"], job["bytes_sparse"]) == (DATA_BYTES, SIZE - DATA_BYTES)
    assert rig.sim.counters()["bytes_read"] < MIB
    assert_same(rig.sim.read(2), data)
    assert allocated(rig.sim.file(2)) < MIB


def test_zeroes_are_found_where_the_device_reports_no_allocation(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE, block_size=4096)], lba_status=False))
    data = write_islands(rig.sim.file(1))
    rig.sim.fill(2)
    assert rig.daemon.call("Run", **request(rig, 1, 2))["bytes_host"] == DATA_BYTES
    counters = rig.sim.counters()
    assert (counters["bytes_read"], counters["bytes_written"]) == (SIZE, DATA_BYTES)
    assert_same(rig.sim.read(2), data)


@pytest.mark.parametrize("obstacle", ["turned off", "not offered", "refused", "no map"])
def test_the_bytes_are_right_without_the_shortcuts(rig, obstacle):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], write_zeroes=obstacle != "not offered"))
    data = write_islands(rig.sim.file(1))
    rig.sim.fill(2)
    if obstacle in ("refused", "no map"):
        command = "write_zeroes" if obstacle == "refused" else "lba_status"
        rig.sim.fault(command, status=0x001, dnr=True, count=0)
    job = rig.copy(1, 2, no_sparse=obstacle == "turned off")
    assert job["bytes_host"] == (DATA_BYTES if obstacle == "no map" else SIZE)
    assert_same(rig.sim.read(2), data)


def test_files_stay_thin_whatever_they_held(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE)]))
    data = write_islands(tmp_path / "in.img")
    rig.sim.fill(1)
    old, new = tmp_path / "old.img", tmp_path / "new.img"
    old.write_bytes(seeded(SIZE))
    job = rig.copy(tmp_path / "in.img", old, new, 1, verify=True)
    assert job["bytes_sparse"] == 3 * (SIZE - DATA_BYTES)
    for path in (old, new, rig.sim.file(1)):
        assert_same(path.read_bytes(), data)
        assert allocated(path) < MIB


@pytest.mark.parametrize("seed", range(3))
def test_random_holes_and_zeroes_change_nothing_around_the_range(rig, tmp_path, seed):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE, block_size=4096)]))
    chance, source = random.Random(seed), tmp_path / "in.img"
    with open(source, "wb") as file:
        while file.tell() < SIZE - MIB:
            length = chance.randrange(1, 200 * KIB)
            file.write(chance.choice([bytes(length), b"\1", chance.randbytes(length)]))
            file.seek(chance.randrange(300 * KIB), 1)
        file.truncate()
    before, other = rig.fill(1, 2).expected, tmp_path / "out.img"
    other.write_bytes(before[1])
    extent = {"src_offset": chance.randrange(9000), "dst_offset": 12 * KIB}
    assert rig.copy(source, 1, 2, other, **extent)["bytes_sparse"] > 3 * MIB
    for actual, was in [(rig.sim.read(1), 1), (rig.sim.read(2), 2), (other.read_bytes(), 1)]:
        assert_same(actual, patched(before[was], source.read_bytes(), **extent))
