"""Jobs of many ranges."""

import random
import struct

import pytest

from harness import KIB, MIB, VarlinkError, assert_same
from harness.sim import fast, ns, one_subsystem
from harness.varlink import sealed

BLOCK = 512


def as_file(tmp_path, ranges):
    path = tmp_path / "ranges.txt"
    path.write_text("".join(f"{source} {to} {length}\n" for source, to, length in ranges))
    return path


def applied(before, source, ranges):
    after = bytearray(before)
    for start, to, length in ranges:
        after[to:to + length] = source[start:start + length]
    return bytes(after)


def scattered(seed, count):
    chance, ranges, to = random.Random(seed), [], 0
    for _ in range(count):
        to += chance.choice([0, 0, 1, 5]) * BLOCK
        length = chance.randint(1, 8) * BLOCK
        ranges.append((chance.randrange(4000) * BLOCK, to, length))
        to += length
    chance.shuffle(ranges)
    return ranges


@pytest.mark.guest
def test_scattered_ranges_arrive_by_every_path(rig, tmp_path):
    rig.start(one_subsystem([ns(nsid, 2 * MIB, mssrl=5) for nsid in (1, 2, 3, 4)],
                            [fast(1, 2), fast(3, 4)]))
    before = rig.fill(1, 2, 3, 4).expected
    ranges = scattered(1, 100)
    job = rig.copy(1, 2, 3, 4, ranges=as_file(tmp_path, ranges), verify=True)
    assert [each["path"] for each in job["destinations"]] == ["fast", "host", "fast"]
    assert job["bytes_done"] == 3 * sum(length for _, _, length in ranges)
    for nsid in (2, 3, 4):
        assert_same(rig.sim.read(nsid), applied(before[nsid], before[1], ranges))


def test_ranges_that_land_side_by_side_are_packed_up_to_msrc(rig, tmp_path):
    rig.start(one_subsystem([ns(1, msrc=15), ns(2, msrc=63)], [fast(1, 2)]))
    before = rig.fill(1, 2).expected
    ranges = [((200 - 2 * i) * BLOCK, i * BLOCK, BLOCK) for i in range(64)]
    rig.copy(1, 2, ranges=as_file(tmp_path, ranges))
    counters = rig.sim.counters()
    assert (counters["commands"]["copy"], counters["copy_ranges"]) == (4, 64)
    assert_same(rig.sim.read(2), applied(before[2], before[1], ranges))


def test_neighbours_are_merged(rig):
    rig.start(one_subsystem([ns(1), ns(2)]))
    contents = rig.fill(1, 2)
    ranges = [{"src_offset": i * 4 * KIB, "dst_offset": (i + 1) * 4 * KIB, "length": 4 * KIB}
              for i in reversed(range(32))]
    job = rig.daemon.call("Copy", source=rig.name(1), destinations=[rig.name(2)],
                          ranges=ranges)["job"]
    assert job["range_count"] == 1 and rig.daemon.wait(job["id"])["state"] == "done"
    assert rig.sim.counters()["commands"]["write"] == 1
    contents.copied(1, 2, dst_offset=4 * KIB, length=128 * KIB).check()


def test_ranges_within_one_namespace_may_interleave(rig, tmp_path):
    rig.start(one_subsystem([ns(1)], [fast(1)]))
    before = rig.sim.fill(1)
    ranges = [(2 * i * BLOCK, (2 * i + 1) * BLOCK, BLOCK) for i in range(50)]
    rig.copy(1, 1, ranges=as_file(tmp_path, ranges))
    assert_same(rig.sim.read(1), applied(before, before, ranges))


def test_bad_lists_are_refused_before_any_write(rig, tmp_path):
    rig.start(one_subsystem([ns(1), ns(2)]))
    contents = rig.fill(1, 2)
    for destination, last, cause in [(2, (0, 4608, 1024), "conflict"),
                                     (2, (0, 8193, 512), "not aligned"),
                                     (2, (4 * MIB, 8192, 512), "past the end"),
                                     (2, (0, 4 * MIB, 512), "too small"),
                                     (1, (4608, 8192, 512), "overlap")]:
        listing = as_file(tmp_path, [(0, 4096, 1024), last])
        assert cause in rig.refusal(1, destination, ranges=listing)
    contents.check()


def test_a_million_ranges_are_one_job_that_outlives_a_restart(rig):
    count, blocks = 1_000_000, 4093
    rig.start(one_subsystem([ns(1, blocks * BLOCK), ns(2, (count + 1) * BLOCK, msrc=255)],
                            [fast(1, 2)]))
    data = rig.sim.fill(1)
    listing = b"".join(struct.pack("<3Q", 2 * i % blocks * BLOCK, i * BLOCK, BLOCK)
                       for i in range(count + 1))
    request = {"source": rig.name(1), "destinations": [rig.name(2)], "ranges_fd": 0}
    with open(sealed(listing)) as file, pytest.raises(VarlinkError, match="1,?000,?000"):
        rig.daemon.call("Copy", fds=[file.fileno()], **request)
    with open(sealed(listing[:-24])) as file:
        job = rig.daemon.call("Copy", fds=[file.fileno()], rate=MIB, **request)["job"]
    rig.daemon.restart()
    rig.daemon.call("SetRate", id=job["id"], rate=0)
    job = rig.daemon.wait(job["id"])
    assert (job["state"], job["range_count"]) == ("done", count)

    period = b"".join(memoryview(data)[2 * i % blocks * BLOCK:][:BLOCK] for i in range(blocks))
    with open(rig.sim.file(2), "rb") as copied:
        for start in range(0, count * BLOCK, len(period)):
            expected = period[:count * BLOCK - start]
            assert_same(copied.read(len(expected)), expected)
        assert copied.read() == bytes(BLOCK)
    rig.sim.file(2).unlink()
