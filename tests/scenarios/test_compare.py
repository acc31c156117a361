"""reachctl compare, and copy --skip-identical."""

import json

import pytest

from harness import KIB, MIB, assert_same, seeded
from harness.sim import fast, ns, one_subsystem

SIZE = 2 * MIB
CHANGES = [(700, 3), (300 * KIB, 8 * KIB), (SIZE - 1, 1)]
CHANGED_BYTES = sum(length for _, length in CHANGES)


def changed(data):
    data = bytearray(data)
    for offset, length in CHANGES:
        data[offset:offset + length] = bytes(byte ^ 0xff for byte in data[offset:offset + length])
    return bytes(data)


def nearly_equal(rig, *destinations):
    data = rig.sim.fill(1)
    for nsid in destinations:
        rig.sim.write(nsid, changed(data))
    return data


def compare(rig, a, b, **options):
    return rig.daemon.json("compare", rig.name(a), rig.name(b), **options)


def listed(path):
    return [tuple(map(int, line.split())) for line in path.read_text().splitlines()[1:]]


def test_differences_are_counted_listed_and_mended_by_the_device(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], [fast(1, 2)]))
    data, ranges = nearly_equal(rig, 2), tmp_path / "ranges"
    job = compare(rig, 1, 2, ranges_out=ranges, status=1)
    assert (job["state"], job["equal"]) == ("done", False)
    assert (job["bytes_different"], job["first_difference"]) == (CHANGED_BYTES, 700)
    assert listed(ranges) == [(512, 512, 512), (300 * KIB, 300 * KIB, 8 * KIB),
                              (SIZE - 512, SIZE - 512, 512)]
    commands = rig.sim.counters()["commands"]
    assert commands["write"] == commands["copy"] == commands["flush"] == 0
    text = rig.daemon.ctl("compare", rig.name(1), rig.name(2), status=1).stdout
    assert "they differ" in text and f"{CHANGED_BYTES} bytes, the first at offset 700" in text

    assert rig.copy(1, 2, ranges=ranges)["bytes_device"] == 9 * KIB
    assert_same(rig.sim.read(2), data)
    job = compare(rig, 1, 2, ranges_out=ranges)
    assert job["equal"] and "first_difference" not in job and listed(ranges) == []


def test_an_error_is_not_a_difference(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE, read_only=True)]))
    rig.fill(1)
    rig.sim.fault("read", nsid=2, lba=9, status=0x281, dnr=True, count=0)
    job = compare(rig, 1, 2, status=1)
    assert job["state"] == "failed" and "equal" not in job
    assert "Unrecovered Read Error" in job["error"] and "are compared" in job["error"]


def test_holes_on_both_sides_are_not_read(rig):
    rig.start(one_subsystem([ns(1, 64 * MIB), ns(2, 64 * MIB)]))
    rig.sim.write(1, b"a" * 4096, 8 * MIB)
    rig.sim.write(2, b"b" * 4096, 32 * MIB)
    job = compare(rig, 1, 2, status=1)
    assert (job["bytes_different"], job["first_difference"]) == (8192, 8 * MIB)
    assert rig.sim.counters()["bytes_read"] < MIB


def test_ends_of_different_sizes(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE, block_size=4096)]))
    data, a, b = rig.sim.fill(1), tmp_path / "a.img", tmp_path / "b.img"
    a.write_bytes(data[:5000])
    assert compare(rig, a, 1)["equal"]
    assert compare(rig, a, a)["equal"]
    for size in (0, 4100, 5007):
        b.write_bytes(data[:size])
        job = compare(rig, a, b, status=1)
        assert (job["bytes_different"], job["first_difference"]) == (abs(size - 5000),
                                                                     min(size, 5000))
    assert compare(rig, a, b, length=5000)["equal"]

    job = compare(rig, 1, a, ranges_out=tmp_path / "rest", status=1)
    assert (job["bytes_different"], a.stat().st_size) == (SIZE - 5000, 5000)
    rig.copy(1, a, ranges=tmp_path / "rest")
    assert_same(a.read_bytes(), data)


def test_a_comparison_waits_for_the_copy_before_it(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)]))
    rig.fill(1)
    rig.sim.hold("write")
    rig.submit(1, 2)
    rig.submit(2, tmp_path / "b.img")
    job = compare(rig, 1, tmp_path / "b.img", detach=True)
    rig.sim.release()
    assert rig.daemon.wait(job["id"])["equal"]


def test_a_comparison_is_resumed_with_its_list(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)]))
    nearly_equal(rig, 2)
    ranges = tmp_path / "ranges"
    rig.sim.fault("read", nsid=1, lba=2048, status=0x281, dnr=True, count=0)
    job = compare(rig, 1, 2, ranges_out=ranges, status=1)
    assert (job["bytes_done"], job["ranges_listed"]) == (MIB, 2)
    with open(ranges, "a") as file:
        file.write("5 5 5\n")
    rig.sim.clear_faults()
    rig.daemon.restart()
    rig.sim.reset_counters()
    rig.daemon.ctl("resume", job["id"])
    job = rig.daemon.json("wait", job["id"], status=1)
    assert (job["bytes_different"], job["first_difference"]) == (CHANGED_BYTES, 700)
    assert [start for start, _, _ in listed(ranges)] == [512, 300 * KIB, SIZE - 512]
    assert rig.sim.counters()["bytes_read"] == 2 * MIB


def test_the_list_never_replaces_an_end_or_an_image(daemon, tmp_path):
    a, b, image = tmp_path / "a.txt", tmp_path / "b.txt", tmp_path / "c.img"
    contents = {a: b"one", b: b"two", image: b"\0boot"}
    for path, data in contents.items():
        path.write_bytes(data)
    for path, words in [(b, "would change"), (image, "other than text"), (tmp_path, "regular")]:
        assert words in daemon.ctl("compare", a, b, "--ranges-out", path, status=1).stderr
    assert {path: path.read_bytes() for path in contents} == contents


def test_comparing_needs_the_right_to_copy_each_end_to_a_file(rig):
    rig.start(one_subsystem([ns(1), ns(2), ns(3)]), policy={"version": 1, "rules": [
        {"name": "secret", "action": "deny",
         "match": {"source": {"nsid": 2}, "destination": {"kind": "file"}}}]})
    for a, b in [(1, 2), (2, 1)]:
        refusal = rig.daemon.ctl("compare", rig.name(a), rig.name(b), status=1).stderr
        assert "secret" in refusal and "to a file" in refusal
    assert "to a file" in rig.refusal(1, 3, 2, skip_identical=True)
    assert compare(rig, 1, 3)["equal"]
    assert rig.copy(2, 1, skip_identical=True)["state"] == "done"


@pytest.mark.guest
@pytest.mark.kernel("6.12")
def test_only_what_differs_is_written_to_each_destination(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE), ns(3, SIZE, block_size=4096), ns(4, SIZE)],
                            [fast(1, 2)]))
    data = nearly_equal(rig, 2, 3)
    rig.sim.write(4, data)
    job = rig.copy(1, 2, 3, 4, skip_identical=True)
    assert [(leg["bytes_device"], leg["bytes_host"], leg["bytes_skipped"])
            for leg in job["destinations"]] == [
        (16 * KIB, 0, SIZE - 16 * KIB), (0, 16 * KIB, SIZE - 16 * KIB), (0, 0, SIZE)]
    counters = rig.sim.counters()
    assert (counters["bytes_copied"], counters["bytes_written"]) == (16 * KIB, 16 * KIB)
    assert rig.sim.namespace(1)["bytes_read"] < 1.1 * SIZE
    for nsid in (2, 3, 4):
        assert_same(rig.sim.read(nsid), data)


@pytest.mark.parametrize("fault", [{"action": "ignore"}, {"status": 0x188, "dnr": True}])
def test_a_copy_that_the_device_does_not_make_goes_through_the_host(rig, fault):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], [fast(1, 2)]))
    data = nearly_equal(rig, 2)
    rig.sim.fault("copy", count=0, **fault)
    assert rig.copy(1, 2, skip_identical=True)["bytes_host"] == 16 * KIB
    assert_same(rig.sim.read(2), data)


def test_skipping_with_a_tail_zeroes_and_a_new_file(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE, block_size=4096)]))
    old, image, new = rig.sim.fill(1), tmp_path / "a.img", tmp_path / "new.img"
    data = old[4096:4096 + MIB] + bytes(128 * KIB) + seeded(5000, 1)
    image.write_bytes(data)
    job = rig.copy(image, 1, new, dst_offset=4096, skip_identical=True, verify=True)
    assert [(leg["bytes_host"], leg["bytes_sparse"]) for leg in job["destinations"]] == [
        (5000, 128 * KIB), (len(data) - 128 * KIB, 0)]
    assert_same(rig.sim.read(1), old[:4096] + data + old[4096 + len(data):])
    assert_same(new.read_bytes(), bytes(4096) + data)


def test_metadata_is_compared_too(rig):
    rig.start(one_subsystem([ns(1, 64 * KIB, metadata_size=8), ns(2, 64 * KIB, metadata_size=8)]))
    data = rig.sim.fill(1)
    at = 20 * 520 + 515
    rig.sim.write(2, data[:at] + bytes([data[at] ^ 1]) + data[at + 1:])
    assert compare(rig, 1, 2, status=1)["first_difference"] == 20 * 512
    assert rig.copy(1, 2, skip_identical=True)["bytes_host"] == 4096
    assert_same(rig.sim.read(2), data)


def test_a_stream_can_only_be_the_source_of_a_copy_that_skips(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE)]))
    text, name = "0123456789abcde\n" * 40000, rig.name(1)
    rig.sim.fill(1)
    rig.sim.write(1, text.encode()[:300 * KIB])
    old = rig.sim.read(1)
    result = rig.daemon.ctl("copy", "-", name, "--skip-identical", "--json", input=text + "end")
    assert json.loads(result.stdout)["bytes_skipped"] == 300 * KIB
    assert_same(rig.sim.read(1), text.encode() + b"end" + old[len(text) + 3:])
    for words in (["compare", "-", name], ["compare", name, "-"],
                  ["copy", name, "-", "--skip-identical"],
                  ["copy", "-", name, "--rescue", tmp_path / "map"],
                  ["copy", name, "-", "--rescue", tmp_path / "map"]):
        assert "is a stream" in rig.daemon.ctl(*words, input="x", status=1).stderr


def test_a_hole_that_a_power_cut_takes_away_is_not_skipped(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], write_cache="volatile"))
    rig.sim.fill(2)
    rig.sim.fault("flush", status=0x280, dnr=True)
    rig.copy(1, 2, status=1)  # leaves a hole that is only in the cache
    cut = rig.sim.fault("flush", then={"do": "power-cut", "keep": 0})
    rig.copy(1, 2, skip_identical=True)
    assert rig.sim.hits(cut) == 1
    assert_same(rig.sim.read(2), bytes(SIZE))
