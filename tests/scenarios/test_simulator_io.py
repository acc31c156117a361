"""reachsim's I/O commands: the bytes that they move, and the status of each refusal."""

import struct
import time

import pytest

from harness import KIB, MIB
from harness.data import assert_same, patched, seeded
from harness.host import COMPARE, COPY, FLUSH, GET_LBA_STATUS, READ, WRITE_ZEROES, source_range
from harness.sim import fast, ns, one_subsystem, reachable, slow

FUA, DEALLOCATE = 1 << 30, 1 << 25
CHECK_REFERENCE, CHECK_GUARD, PRACT = 1 << 26, 4 << 26, 8 << 26


@pytest.fixture
def start(start_sim, connect_host):
    def both(*arguments, **keys):
        sim = start_sim(one_subsystem(*arguments, **keys))
        host = connect_host(sim)
        host.enable_formats()
        return sim, host
    return both


def test_reads_and_writes_by_capsule_and_r2t_past_two_tebibytes(start):
    sim, host = start([ns(1, 3 << 40), ns(2, MIB, file=None)],
                      controllers=[{"max_r2t": 48 * KIB, "max_c2h": 20 * KIB}])
    data, far = seeded(128 * KIB), 5 << 30
    assert host.write(1, far, data).status == host.write(2, 8, data[:KIB]).status == 0
    assert_same(sim.read(1, far * 512 - 512, len(data) + 1024), bytes(512) + data + bytes(512))
    assert_same(host.read(1, far, 256).data, data)
    assert host.read(2, 7, 4).data == bytes(512) + data[:KIB] + bytes(512)
    counters = sim.counters()
    assert (counters["r2t"], counters["in_capsule"], counters["bytes_written"]) == (3, 1, 129 * KIB)
    assert 129 * KIB < counters["wire_in"] < 134 * KIB and 130 * KIB < counters["wire_out"]
    assert host.blocks(COMPARE, 1, far, 2, data=data[:KIB]).status == 0
    assert host.blocks(COMPARE, 1, far, 2, data=data[:KIB - 1] + b"?").status == 0x285


def test_bad_reads_and_writes_are_refused(start):
    sim, host = start([ns(1, MIB), ns(2, MIB, read_only=True), ns(3, MIB, command_set="zoned")],
                      controllers=[{"mdts": 8 * KIB}])
    before = sim.fill(1)
    replies = [(host.write(1, 2047, bytes(KIB)), 0x080), (host.read(1, 2**64 - 1, 2), 0x080),
               (host.write(0, 0, bytes(512)), 0x00B), (host.read(5000, 0, 1), 0x00B),
               (host.read(9, 0, 1), 0x002), (host.write(2, 0, bytes(512)), 0x020),
               (host.blocks(WRITE_ZEROES, 2, 0, 1), 0x020), (host.read(3, 0, 1), 0x001),
               (host.write(1, 0, bytes(16 * KIB)), 0x002), (host.read(1, 0, 2, stride=256), 0x00F),
               (host.io.call(0x7C, 1), 0x001)]
    assert [(reply.status, reply.dnr) for reply, _ in replies] == [
        (status, True) for _, status in replies]
    assert_same(sim.read(1), before)


@pytest.mark.parametrize("form", range(4))
def test_copy_packs_its_ranges_in_order(start, form):
    sim, host = start([ns(1), ns(2)], [slow(1, 2)])
    source = 1 if form >= 2 else 2
    before = {nsid: sim.fill(nsid) for nsid in (1, 2)}
    ranges = [source_range(source, lba, blocks, size=40 if form & 1 else 32)
              for lba, blocks in ((3500, 3), (0, 3000))]
    assert host.copy(2, 4000, *ranges, form=form).status == 0
    moved = before[source][3500 * 512:3503 * 512] + before[source][:3000 * 512]
    assert_same(sim.read(2), patched(before[2], moved, dst_offset=4000 * 512))
    counters = sim.counters()
    assert (counters["copy_formats"][form], counters["bytes_copied"]) == (1, len(moved))
    assert counters["wire_in"] + counters["wire_out"] < 8 * KIB


def test_copy_is_refused_with_the_status_of_each_cause(start):
    sim, host = start(
        [ns(1, MIB, mssrl=8, mcl=12, msrc=1), ns(2, MIB), ns(3, MIB), ns(4, MIB), ns(5, MIB),
         ns(6, MIB, group=1), ns(7, MIB, group=2, block_size=4096),
         ns(8, MIB, group=2, command_set="memory"), ns(9, MIB, group=2, read_only=True),
         ns(10, MIB), ns(11, MIB, group=2, metadata_size=8)],
        [fast(1, 2), slow(1, 3), reachable(1, 4), fast(2, 5),
         {"groups": [1, 10], "characteristic": 4}])
    before = sim.fill(1)

    def status(*ranges, nsid=1, lba=100, **keys):
        return host.copy(nsid, lba, *(source_range(*each) for each in ranges), **keys).status

    assert status((2, 0, 9)) == status((2, 0, 8), (2, 0, 5)) == status(*[(2, 0, 1)] * 3) == 0x183
    assert status((3, 0, 1, True)) == status((4, 0, 1, True)) == status((1, 0, 1, True)) == 0x186
    assert status((5, 0, 1)) == status((6, 0, 1)) == status((10, 0, 1)) == 0x188
    assert status((7, 0, 1)) == status((11, 0, 1)) == 0x185
    assert status((1, 93, 8)) == status((2, 0, 4), (1, 104, 1)) == 0x187
    assert status((2, 2047, 2)) == status((2, 0, 2), lba=2047) == 0x080
    assert status((0, 0, 1)) == status((2**32 - 1, 0, 1)) == status((8, 0, 1)) == 0x00B
    assert status((99, 0, 1)) == status((2, 0, 1), form=4) == 0x002
    assert status((2, 0, 1), form=3) == 0x00F
    assert status((1, 0, 1), nsid=9) == 0x020
    host.enable_formats(0b1000)
    assert status((2, 0, 1)) == 0x002
    assert_same(sim.read(1), before)
    host.enable_formats()
    assert status((2, 0, 8, True), (3, 0, 4)) == status((1, 92, 8)) == status((4, 0, 1)) == 0


@pytest.mark.parametrize("keys, plain, fast_only", [
    ({"reachability": False}, 0, 0x186),
    ({"reachability": False, "all_fast": True}, 0, 0),
    ({"copy_formats": [0]}, 0x002, 0x002),
    ({"copy_formats": []}, 0x001, 0x001)])
def test_copy_on_simpler_devices(start, keys, plain, fast_only):
    _, host = start([ns(1), ns(2)], **keys)
    assert [host.copy(2, 0, source_range(1, 0, 1, flag)).status
            for flag in (False, True)] == [plain, fast_only]


def test_a_long_copy_lets_other_commands_through(start):
    sim, host = start([ns(1, 16 * MIB), ns(2, 16 * MIB)], [fast(1, 2)])
    sim.hold()
    copy = host.io.send(COPY, 2, 0, 0, 2 << 8, data=source_range(1, 0, 32768))
    read = host.io.send(READ, 1, size=512)
    sim.wait_held(2)
    sim.release()
    assert host.io.wait(read).status == 0 and not host.io.has_ended(copy)
    assert host.io.wait(copy).status == 0 and sim.counters()["peak_in_flight"] == 2


def test_deallocation_and_lba_status(start):
    sim, host = start([ns(1, MIB)])
    data = sim.fill(1)
    assert host.blocks(WRITE_ZEROES, 1, 256, 512, DEALLOCATE).status == 0
    assert host.blocks(WRITE_ZEROES, 1, 1024, 256).status == 0
    data = patched(data, bytes(256 * KIB), dst_offset=128 * KIB)
    assert_same(sim.read(1), patched(data, bytes(128 * KIB), dst_offset=512 * KIB))

    def allocated(lba, size, length=0):
        return host.admin.call(GET_LBA_STATUS, 1, lba, 0, size // 4 - 1, 2 << 24 | length,
                               size=size).data

    first, second = (struct.pack("<QIxB2x", *extent, 2) for extent in ((8, 247), (768, 1279)))
    assert allocated(8, 40) == struct.pack("<IB3x", 2, 2) + first + second
    assert allocated(8, 24) == struct.pack("<IB3x", 1, 1) + first
    assert allocated(300, 24, length=100) == struct.pack("<IB19x", 0, 2)


def test_protection_information_is_made_checked_and_copied(start):
    protected = {"metadata_size": 8, "protection": 1, "group": 1}
    sim, host = start([ns(1, MIB, **protected), ns(2, MIB, **protected), ns(3, MIB, group=1)],
                      [fast(1)])
    # Leading zeroes leave this CRC as it is, and D0DBh is its published check value.
    block = b"123456789".rjust(512, b"\0")
    stored = block + bytes.fromhex("d0db 0000 00000005")
    assert host.write(1, 5, block, bits=PRACT, reference=5).status == 0
    assert sim.read(1, 5 * 520, 520) == host.read(1, 5, 1, stride=520).data == stored
    assert host.read(1, 5, 1, bits=PRACT | CHECK_GUARD).data == block
    assert host.read(1, 6, 1, stride=520).data == bytes(512) + b"\xff" * 8
    assert host.write(1, 6, stored, 520, bits=CHECK_REFERENCE, reference=6).status == 0x284
    assert host.write(1, 6, stored, 520, bits=CHECK_REFERENCE, reference=5).status == 0x181
    assert host.write(1, 6, b"!" + stored[1:], 520, bits=CHECK_GUARD).status == 0x282

    one, read_pract = source_range(1, 5, 1, reference=5), PRACT >> 14
    assert host.copy(2, 9, one, bits=PRACT).status == 0x002
    assert host.copy(2, 9, one, bits=PRACT | read_pract, reference=9).status == 0
    assert sim.read(2, 9 * 520, 520) == stored[:-1] + b"\x09"
    assert host.copy(2, 9, source_range(1, 5, 1, size=40), form=3).status == 0x00B
    assert host.copy(3, 0, one).status == 0x185
    assert host.copy(3, 0, one, bits=read_pract).status == 0 and sim.read(3, 0, 512) == block


def test_a_power_cut_takes_what_was_not_flushed(start, connect_host):
    sim, host = start([ns(1, MIB)], write_cache="volatile")
    safe, data = sim.fill(1), seeded(256 * KIB)
    host.write(1, 0, data)
    host.io.call(FLUSH, 1)
    host.write(1, 256, data)
    host.write(1, 600, data[:KIB], bits=FUA)
    host.blocks(WRITE_ZEROES, 1, 1024, 8, DEALLOCATE)
    host.copy(1, 1500, source_range(0, 0, 8), form=0)
    assert sim.power_cut() > 256 * KIB
    safe = patched(patched(safe, data), data[:KIB], dst_offset=600 * 512)
    assert_same(sim.read(1), safe)
    with pytest.raises(ConnectionError):
        host.identify(1)

    outcomes = []
    for seed in (1, 1, 2):
        sim.write(1, bytes(len(data)))
        connect_host(sim).write(1, 0, data)
        assert 0 < sim.power_cut(keep=50, seed=seed) < len(data)
        outcomes.append(sim.read(1))
    assert outcomes[0] == outcomes[1] != outcomes[2]


def test_a_flush_covers_only_earlier_writes(start):
    sim, host = start([ns(1, MIB)], write_cache="volatile")
    host.write(1, 0, b"a" * 512)
    sim.hold("flush")
    flush = host.io.send(FLUSH, 1)
    host.write(1, 8, b"b" * 512)
    sim.release()
    assert host.io.wait(flush).status == 0
    sim.power_cut()
    assert (sim.read(1, 0, 1), sim.read(1, 4096, 1)) == (b"a", b"\0")


def test_faults_strike_the_commands_that_they_name(start):
    sim, host = start([ns(1, MIB), ns(2, MIB)], [fast(1, 2)])
    source = sim.fill(1)
    twice = sim.fault("read", nth=2, count=2, status=0x021)
    assert [host.read(1, 0, 1)[:2] for _ in range(4)] == [
        (0, False), (0x021, False), (0x021, False), (0, False)]
    assert sim.hits(twice) == sim.counters()["failed"]["read"] == 2

    sim.fault("io", nsid=1, lba=10, count=0, status=0x281, dnr=True)
    assert host.read(1, 8, 3)[:2] == host.copy(2, 0, source_range(1, 10, 1))[:2] == (0x281, True)
    assert host.read(1, 8, 2).status == host.read(1, 11, 1).status == 0
    assert host.read(2, 10, 1).status == 0
    sim.clear_faults()

    sim.fault("copy", action="corrupt", lba=3)
    assert host.copy(2, 0, source_range(1, 0, 2048)).status == 0
    assert_same(sim.read(2), patched(source, bytes([source[1536] ^ 0xFF]), dst_offset=1536))
    sim.fault("write", action="ignore")
    sim.fault("write", nth=2, after=True)
    assert host.write(2, 0, b"a" * 512).status == 0 and sim.read(2, 0, 512) == source[:512]
    assert host.write(2, 0, b"b" * 512).status == 0x006 and sim.read(2, 0, 1) == b"b"

    sim.fault("copy", action="none", then={"do": "dissociate", "id": 1})
    assert host.copy(2, 0, source_range(1, 0, 1)).status == 0x188
    sim.fault("write", action="drop")
    with pytest.raises(ConnectionError):
        host.write(2, 0, b"c" * 512)
    assert sim.read(2, 0, 1) == b"b" and sim.counters()["in_flight"] == 0


def test_a_read_that_has_run_is_not_changed_by_a_reformat(start):
    sim, host = start([ns(1, MIB)])
    data = sim.fill(1)
    sim.hold("read", after=True)
    read = host.io.send(READ, 1, 0, 0, 2047, size=MIB)
    sim.wait_held()
    sim.set_namespace(1, block_size=4096)
    sim.release()
    assert_same(host.io.wait(read).data, data)
    assert_same(host.read(1, 0, 256, stride=4096).data, bytes(MIB))


@pytest.mark.parametrize("model", [
    {"link_speed": "10MiB/s"}, {"link_latency": "25ms"}, {"device_latency": "50ms"}])
def test_the_model_takes_at_least_its_time(start, model):
    sim, host = start([ns(1, MIB)])
    data = sim.fill(1)
    sim.set_model(**model)
    started = time.monotonic()
    assert_same(host.read(1, 0, 1024).data, data[:512 * KIB])
    assert time.monotonic() - started >= 0.05
