"""copy --rescue, against the simulator's faults."""

import pytest

from harness import KIB, MIB, assert_same, seeded
from harness.ddrescue import areas, bad_sectors
from harness.jobs import finish, start_crawling
from harness.programs import run
from harness.sim import fast, ns, one_subsystem
from harness.wait import wait_for

SIZE = 4 * MIB
BAD = [3, 2000, 2001, SIZE // 512 - 1]


def damage(rig, blocks=BAD, **keys):
    for lba in blocks:
        for command in ("read", "copy"):
            rig.sim.fault(command, **{"nsid": 1, "lba": lba, "status": 0x281, "dnr": True,
                                      "count": 0, **keys})


def rescued(data, old, blocks=BAD):
    result = bytearray(data)
    for lba in blocks:
        result[lba * 512:(lba + 1) * 512] = old[lba * 512:(lba + 1) * 512]
    return bytes(result)


@pytest.mark.parametrize("way", ["host", "device", "skipping", "no DNR"])
def test_all_but_the_bad_blocks_arrive_and_a_second_run_tries_only_those(rig, tmp_path, way):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], [fast(1, 2)] * (way == "device")))
    data, old, mapfile = rig.sim.fill(1), rig.sim.fill(2), tmp_path / "map"
    damage(rig, dnr=way != "no DNR")
    job = rig.copy(1, 2, rescue=mapfile, skip_identical=way == "skipping", verify=True, status=1)
    assert (job["state"], job["bytes_missing"], job["bytes_done"]) == ("failed", 2048, SIZE - 2048)
    assert (job["bytes_trusted"], job["bytes_verified"]) == (0, SIZE - 2048)
    assert "2048 bytes are missing" in job["error"] and "1024 at offset 1024000" in job["error"]
    assert_same(rig.sim.read(2), rescued(data, old))
    assert bad_sectors(mapfile) == BAD and areas(mapfile, "?*/") == []

    rig.sim.clear_faults()
    rig.sim.reset_counters()
    job = rig.copy(1, 2, rescue=mapfile)
    assert (job["bytes_trusted"], job["bytes_host"], job["warnings"]) == (SIZE - 2048, 2048, [])
    assert rig.sim.counters()["bytes_read"] == 2048
    assert_same(rig.sim.read(2), data)
    run("ddrescuelog", "--done-status", mapfile)
    assert rig.copy(1, 2, rescue=mapfile)["bytes_trusted"] == SIZE


def test_the_easy_parts_come_first_and_the_map_claims_only_what_is_flushed(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], write_cache="volatile"))
    data, old, mapfile = rig.sim.fill(1), rig.sim.fill(2), tmp_path / "map"
    damage(rig, [3])
    first_flush = rig.sim.hold("flush")
    job = rig.submit(1, 2, rescue=mapfile)
    rig.sim.wait_held()
    assert areas(mapfile, "+") == []
    rig.sim.power_cut()
    narrowing = rig.sim.hold("write", lba=4)
    rig.sim.release(first_flush)
    wait_for(lambda: rig.sim.hits(narrowing), "a write next to the bad block")
    (start, size), = areas(mapfile)
    assert start == 0 and size <= 512 * KIB

    rig.daemon.kill()
    rig.sim.release()
    rig.sim.power_cut()
    assert_same(rig.sim.read(2, size), data[size:])
    rig.daemon.start()
    wait_for(lambda: rig.daemon.ctl("resume", job, status=None).returncode == 0, "the resumption")
    assert rig.daemon.wait(job)["bytes_missing"] == 512
    assert_same(rig.sim.read(2), rescued(data, old, [3]))


def test_a_range_list_and_larger_blocks_at_the_destination(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE, block_size=4096)]))
    data, old = rig.sim.fill(1), rig.sim.fill(2)
    ranges, mapfile = tmp_path / "ranges", tmp_path / "map"
    ranges.write_text("1M 0 64k\n512 1M 16k\n")
    damage(rig, [10])
    rig.copy(1, 2, ranges=ranges, rescue=mapfile, status=1)
    assert areas(mapfile, "-") == [(4608, 4096)]
    assert_same(rig.sim.read(2), data[MIB:MIB + 64 * KIB] + old[64 * KIB:MIB] + data[512:4608] +
                old[MIB + 4096:MIB + 8192] + data[8704:512 + 16 * KIB] + old[MIB + 16 * KIB:])
    ranges.write_text("0 0 64k\n4k 1M 16k\n")
    assert "read the same bytes" in rig.refusal(1, 2, ranges=ranges, rescue=tmp_path / "other")


def test_a_destination_that_cannot_be_written_is_no_bad_block(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)]))
    rig.fill(1)
    rig.sim.fault("write", lba=4096, status=0x280, dnr=True, count=0)
    job = rig.copy(1, 2, rescue=tmp_path / "map", status=1)
    assert "Write Fault" in job["error"] and job["bytes_missing"] == 0
    assert areas(tmp_path / "map", "+") == [(0, 2 * MIB)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_work_of_ddrescue_is_continued(daemon, tmp_path, encoding):
    source, image, mapfile = tmp_path / "a.img", tmp_path / "b.img", tmp_path / "map"
    source.write_bytes(seeded(MIB + 100, 1))
    run("ddrescue", "--size=300KiB", source, image, mapfile)
    mapfile.write_bytes(mapfile.read_text().replace("\n", "\r\n").encode(encoding))
    job = daemon.copy(source, image, rescue=mapfile)
    assert (job["bytes_trusted"], job["bytes_host"]) == (300 * KIB, MIB + 100 - 300 * KIB)
    assert [warning["name"] for warning in job["warnings"]] == ["unnamed-map"]
    assert_same(image.read_bytes(), source.read_bytes())


def test_verification_finds_what_a_map_claims_falsely(daemon, tmp_path):
    source, image, mapfile = tmp_path / "a.img", tmp_path / "b.img", tmp_path / "map"
    source.write_bytes(seeded(MIB, 1))
    image.write_bytes(bytes(MIB))
    mapfile.write_text("0 +\n0 1048576 +\n")
    assert "verification failed" in daemon.refusal(source, image, rescue=mapfile, verify=True)
    daemon.copy(source, image, rescue=mapfile, verify=True)
    assert_same(image.read_bytes(), source.read_bytes())


def test_a_map_that_does_not_fit_is_refused_and_nothing_changes(rig, tmp_path):
    rig.start(one_subsystem([ns(1, MIB), ns(2, 2 * MIB), ns(3, MIB)]))
    contents, mapfile, new = rig.fill(1, 2, 3), tmp_path / "map", tmp_path / "new.img"
    rig.copy(1, 2, rescue=mapfile)
    own = mapfile.read_bytes()
    for text, ends, options, words in [
        (own, (3, 2), {}, "another source"),
        (own, (1, 3), {}, "another destination"),
        (own, (1, 2), {"dst_offset": 512}, "other offsets"),
        (own, (1, 2, 3), {}, "one destination"),
        (own, (1, 2), {"path": "fast-only"}, "fast-only"),
        (own, (1, mapfile), {}, "would change"),
        (b"0 ?\n0 512 +\n", (1, new), {}, "that file is new"),
        (b"0 ?\n0 0x200000 +\n", (1, 3), {}, "another source"),
        (b"0 ?\n0 512 +\n1024 512 +\n", (1, 3), {}, ":3: this is not a ddrescue map"),
        (b"Dear diary\n", (1, 3), {}, ":1: this is not a ddrescue map"),
        (seeded(4096, 1), (1, 3), {}, "ddrescue map"),
    ]:
        mapfile.write_bytes(text)
        assert words in rig.refusal(*ends, rescue=mapfile, **options)
        assert mapfile.read_bytes() == text and not new.exists()
    contents.copied(1, 2).check()


def test_a_map_serves_one_job_at_a_time(rig, tmp_path):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)]))
    rig.fill(1)
    rig.sim.hold("write")
    rig.submit(1, 2, rescue=tmp_path / "map")
    assert "in use by another job" in rig.refusal(1, 2, rescue=tmp_path / "map")


@pytest.mark.parametrize("associations", [[], [fast(1, 2)]], ids=["host", "device"])
def test_without_the_option_the_error_names_the_block(rig, associations):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)], associations))
    rig.fill(1)
    damage(rig, [2001])
    error = rig.copy(1, 2, status=1)["error"]
    assert "block 2001 of the source, at offset 1024512" in error and "--rescue" in error


@pytest.mark.parametrize("when", ["in its first sweep", "in a later sweep", "while it is paused"])
def test_what_a_faulty_copy_carried_is_rescued_again(rig, tmp_path, when):
    rig.start(one_subsystem([ns(nsid, SIZE, mssrl=512, mcl=512) for nsid in (1, 2, 3, 4)],
                            [fast(1, 2, 3, 4)]))
    data, old, mapfile = rig.sim.fill(1), rig.sim.fill(2), tmp_path / "map"
    damage(rig, [2000])
    if when == "in a later sweep":
        held = rig.sim.hold("write", nsid=2)
        job = rig.submit(1, 2, rescue=mapfile)
        rig.sim.wait_held()
    else:
        job = start_crawling(rig, 1, 2, rescue=mapfile)
        wait_for(lambda: areas(mapfile, "+"), "a finished area")
    if when == "while it is paused":
        rig.daemon.call("Pause", id=job)
    rig.sim.write(2, bytes(512))  # as a faulty Copy might have left it
    rig.sim.fault("copy", action="ignore", nsid=4, count=0)
    rig.fill(3)
    rig.copy(3, 4, verify=True, length=256 * KIB)
    if when == "in a later sweep":
        rig.sim.release(held)
    rig.daemon.call("SetRate", id=job, rate=0)
    if when == "while it is paused":
        rig.daemon.call("Resume", id=job)
    result = rig.daemon.wait(job)
    assert (result["bytes_missing"], result["bytes_device"]) == (512, 0)
    assert [warning["name"] for warning in result["warnings"]] == ["copy-mismatch"]
    assert_same(rig.sim.read(2), rescued(data, old, [2000]))
    assert bad_sectors(mapfile) == [2000]


def test_a_faulty_copy_that_only_verification_finds_is_mended(rig, tmp_path):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)]))
    contents = rig.fill(1, 2)
    rig.sim.fault("copy", action="corrupt", nsid=2, lba=777, count=0)
    job = rig.copy(1, 2, rescue=tmp_path / "map", verify=True)
    assert (job["bytes_host"], job["bytes_trusted"], job["bytes_verified"]) == (MIB, 0, MIB)
    assert [each["state"] for each in rig.daemon.json("verdicts")["verdicts"]] == ["faulty"]
    contents.copied(1, 2).check()


def test_a_map_that_cannot_be_corrected_yet_stays_in_doubt(rig, tmp_path):
    rig.start(one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3, 4)], [fast(1, 2, 3, 4)]))
    contents, mapfile = rig.fill(1, 2), tmp_path / "map"
    job = start_crawling(rig, 1, 2, rescue=mapfile)
    rig.daemon.call("Pause", id=job)
    rig.sim.write(2, bytes(512))
    rig.sim.fault("copy", action="ignore", nsid=4, count=0)
    rig.checked_copy(3, 4, verify=True)
    claims = mapfile.read_text()
    mapfile.write_text("Dear diary\n")
    rig.daemon.call("Resume", id=job)
    assert "not a ddrescue map" in rig.daemon.wait(job)["error"]
    mapfile.write_text(claims)
    rig.daemon.ctl("resume", job)
    finish(rig.daemon, job)
    contents.copied(1, 2).check()
