"""What clone does to partition tables and old signatures, as sgdisk, sfdisk and wipefs see it."""

import os
import random
import shutil
import struct
import zlib

import pytest

from harness import KIB, MIB, assert_same, images
from harness.images import EXT4, FAT, SIZE, warning_names
from harness.sim import ns, one_subsystem

SAME, LARGER, SMALLER, EXACT, TIGHT, COARSE = range(1, 7)


@pytest.fixture
def disk(rig, tmp_path):
    rig.start(one_subsystem([ns(SAME, SIZE), ns(LARGER, 3 * SIZE), ns(SMALLER, SIZE - 512 * KIB),
                             ns(EXACT, sum(EXT4) + 33 * 512),
                             ns(TIGHT, sum(EXT4)), ns(COARSE, 2 * SIZE, block_size=4096)]))
    return images.make_disk(tmp_path / "disk.img")


def clone(rig, *ends, **options):
    return rig.daemon.json("clone", *map(rig.name, ends), yes=True, **options)


def test_the_backup_gpt_goes_to_the_end_of_each_disk(rig, disk, tmp_path):
    shutil.copyfile(disk, rig.sim.file(SAME))
    shrunk = tmp_path / "shrunk.img"
    shrunk.write_bytes(disk.read_bytes()[:sum(EXT4)])
    for source in (disk, SAME, images.pack(disk, tmp_path / "a", "zstd"), shrunk,
                   images.convert(disk, tmp_path / "b", "qcow2")):
        for nsids in ([LARGER], [SMALLER, EXACT, LARGER]):
            rig.fill(*nsids)
            clone(rig, source, *nsids, verify=True)
            for path in map(rig.sim.file, nsids):
                images.assert_sound_gpt(path)
                images.assert_same_partitions(path, disk)
                assert images.entries_of(path) == images.entries_of(disk)
                assert images.table_of(path)["id"] == images.table_of(disk)["id"]
                assert path.read_bytes().count(b"EFI PART") == 2


def test_a_shrunk_image_gets_a_backup_gpt_on_a_disk_of_its_old_size(rig, disk, tmp_path):
    shrunk = tmp_path / "shrunk.img"
    shrunk.write_bytes(disk.read_bytes()[:sum(EXT4)])
    for source in (shrunk, images.pack(shrunk, tmp_path / "a", "zstd")):
        rig.fill(SAME)
        clone(rig, source, SAME, verify=True)
        images.assert_sound_gpt(rig.sim.file(SAME))
        assert_same(rig.sim.read(SAME, length=sum(EXT4)), shrunk.read_bytes())
    assert warning_names(clone(rig, shrunk, tmp_path / "out.img")) == ["truncated-image"]


def test_a_short_stream_goes_to_large_blocks_and_a_qcow2_at_once(rig, disk, tmp_path):
    disk.write_bytes(images.PAYLOAD[:1024])
    clone(rig, images.pack(disk, tmp_path / "a", "gzip"), COARSE, tmp_path / "out.qcow2")
    images.tool("qemu-img", "compare", disk, tmp_path / "out.qcow2")
    assert_same(rig.sim.read(COARSE, length=4 * KIB), disk.read_bytes() + bytes(3 * KIB))


def test_a_smaller_disk_must_hold_every_partition(rig, disk, tmp_path):
    contents = rig.fill(TIGHT)
    assert "cannot be fitted" in clone(rig, disk, TIGHT, status=1)["error"]
    late = images.partition(images.blank(tmp_path / "late.img", SIZE), "dos",
                            [(*FAT, ""), (4 * MIB, 4 * MIB, "")])
    assert "partition 2 ends" in clone(rig, late, TIGHT, status=1)["error"]
    bare = images.make_ext4(tmp_path / "bare.img", SIZE)
    assert "too small" in clone(rig, bare, TIGHT, status=1)["error"]
    contents.check()

    mbr = images.make_disk(tmp_path / "mbr.img", "dos")
    for source in (mbr, images.pack(mbr, tmp_path / "mbr.xz", "xz")):
        rig.fill(TIGHT)
        clone(rig, source, TIGHT)
        assert_same(rig.sim.read(TIGHT), mbr.read_bytes()[:sum(EXT4)])


def test_old_signatures_go_and_nothing_else_beyond_the_image_changes(rig, disk, tmp_path):
    bare, path = images.make_ext4(tmp_path / "bare.img", 6 * MIB), rig.sim.file(LARGER)
    old = images.make_ext4(tmp_path / "old.img", 4 * MIB).read_bytes()
    for source in (bare, images.pack(bare, tmp_path / "bare.gz", "gzip")):
        rig.fill(LARGER)
        images.partition(path, "gpt", [(16 * MIB, 4 * MIB, "")])
        images.put(path, 16 * MIB, old)
        raid = images.mark_as_raid_member(path)
        expected = bytearray(bare.read_bytes() + path.read_bytes()[6 * MIB:])
        for offset in (16 * MIB + KIB, raid, 3 * SIZE - 512):
            expected[offset:offset + 512] = bytes(512)
        clone(rig, source, LARGER)
        assert images.signatures(path) == {0x438: "ext4"}
        assert_same(path.read_bytes(), expected)
        images.tool("e2fsck", "-fn", path)


def test_each_clone_gets_its_own_ids(rig, disk, tmp_path):
    mbr = images.make_disk(tmp_path / "mbr.img", "dos")
    for original, source in [(disk, disk), (disk, images.pack(disk, tmp_path / "a", "xz")),
                             (mbr, mbr)]:
        job = clone(rig, source, SAME, LARGER, tmp_path / "out.img", new_ids=True)
        assert warning_names(job) == ["duplicate-uuid"]
        paths = [original, rig.sim.file(SAME), rig.sim.file(LARGER), tmp_path / "out.img"]
        tables = [images.table_of(path) for path in paths]
        ids = [each["id"] for each in tables]
        if original == disk:
            ids += [each["uuid"] for table in tables for each in table["partitions"]]
        assert len(set(ids)) == len(ids)
        for path in paths:
            images.assert_same_partitions(path, original)
            if original == disk:
                images.assert_sound_gpt(path)
    assert warning_names(clone(rig, disk, SAME)) == []


def coarse_gpt_extents(data):
    """By the backup header of a disk with blocks of 4096 bytes, whose checksums must hold."""
    header = data[-4096:][:92]
    assert struct.pack("<I", zlib.crc32(header[:16] + bytes(4) + header[20:])) == header[16:20]
    start, count, size, checksum = struct.unpack_from("<QIII", header, 72)
    entries = data[start * 4096:][:count * size]
    assert zlib.crc32(entries) == checksum
    extents = [struct.unpack_from("<QQ", entries, at + 32) for at in range(0, len(entries), size)]
    return [(first * 4096, (last + 1 - first) * 4096) for first, last in extents if first]


def test_a_table_is_converted_between_block_sizes_and_back(rig, disk, tmp_path):
    job = clone(rig, disk, COARSE)
    assert warning_names(job) == ["file-system-block-size"]
    assert "FAT (vfat) BOOT in partition 1;" in job["warnings"][0]["message"]
    assert coarse_gpt_extents(rig.sim.read(COARSE)) == [FAT, EXT4]
    assert rig.sim.read(COARSE, 512, 3584) == bytes(3584)

    logical = images.partition(images.blank(tmp_path / "logical.img", SIZE), "dos", [
        (*FAT, "type=c, bootable"), (3 * MIB, 5 * MIB, "type=5"), (4 * MIB, MIB, "type=83"),
        (6 * MIB, 2 * MIB, "type=82")])
    for original in (disk, images.make_disk(tmp_path / "mbr.img", "dos"), logical):
        clone(rig, original, COARSE)
        clone(rig, COARSE, tmp_path / "coarse.img")
        for source in [COARSE] + [tmp_path / "coarse.img"] * (original != logical):
            rig.fill(LARGER)
            clone(rig, source, LARGER)
            assert images.entries_of(rig.sim.file(LARGER)) == images.entries_of(original)
            assert images.table_of(rig.sim.file(LARGER))["id"] == images.table_of(original)["id"]
        if original != logical:
            images.assert_same_partitions(rig.sim.file(LARGER), original)


def test_what_cannot_be_converted_is_refused(rig, disk, tmp_path):
    contents = rig.fill(COARSE)
    odd = images.partition(images.blank(tmp_path / "odd.img", SIZE), "dos", [(63 * 512, MIB, "")])
    assert "partition 1 is not aligned" in clone(rig, odd, COARSE, status=1)["error"]
    images.tool("mkfs.fat", images.blank(tmp_path / "fat.img", SIZE))
    assert "FAT" in clone(rig, tmp_path / "fat.img", COARSE, status=1)["error"]
    # Of a stream from Windows, only the boot sector is seen in time, and not the file table.
    images.put(ntfs := images.blank(tmp_path / "ntfs.img", SIZE), 3, b"NTFS    \0\2")
    packed = images.pack(ntfs, tmp_path / "ntfs.zst", "zstd")
    assert "NTFS" in clone(rig, packed, COARSE, status=1)["error"]
    os.truncate(disk, SIZE // 2)
    assert "cut short" in clone(rig, disk, COARSE, status=1)["error"]
    contents.check()


def test_any_aligned_gpt_survives_a_round_trip(rig, disk, tmp_path):
    chance = random.Random(15)
    for _ in range(4):
        edges = sorted(chance.sample(range(MIB, 7 * MIB, 4096), 2 * chance.randint(1, 9)))
        layout = [(start, end - start, f"name=é{start}")
                  for start, end in zip(edges[::2], edges[1::2])]
        chance.shuffle(layout)
        path = images.partition(images.blank(tmp_path / "random.img", SIZE), "gpt", layout)
        images.tool("sfdisk", "--delete", path, *([1] if len(layout) > 1 else [2]), status=None)
        clone(rig, path, COARSE)
        clone(rig, COARSE, SMALLER)
        assert images.entries_of(rig.sim.file(SMALLER)) == images.entries_of(path)
        images.assert_sound_gpt(rig.sim.file(SMALLER))
