"""What clone reads and writes: containers, exports and image files."""

import hashlib
import json
import os
import re
import shutil
import stat
import subprocess

import pytest

from harness import KIB, MIB, assert_same, images, seeded
from harness.images import SIZE
from harness.programs import run, spawn
from harness.sim import ns, one_subsystem
from harness.wait import wait_for

IMAGES = {"qcow2": ["qcow2"], "packed-qcow2": ["qcow2", "-c"], "vmdk": ["vmdk"],
          "streamed-vmdk": ["vmdk", "-o", "subformat=streamOptimized"],
          "vhd": ["vpc", "-o", "force_size"], "vhdx": ["vhdx", "-o", "block_size=1M"],
          "fixed-vhd": ["vpc", "-o", "force_size,subformat=fixed"], "vdi": ["vdi"]}
PACKED = [*images.PACKERS, "zip"]


@pytest.fixture
def disk(rig, tmp_path):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE // 2)]))
    return images.make_disk(tmp_path / "disk.raw")


def wrap(disk, name):
    path = disk.with_name(f"{name}.img")
    if name in IMAGES:
        return images.convert(disk, path, *IMAGES[name])
    return images.pack(disk, path, name)


def clone(rig, *ends, **options):
    return rig.daemon.json("clone", *map(rig.name, ends), yes=True, **options)


def refusal(rig, *ends, **options):
    return clone(rig, *ends, status=1, **options)["error"]


def piped(rig, path, *arguments, **keys):
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        return rig.daemon.ctl("clone", "-", *arguments, "--yes", stdin=cat.stdout, **keys)


def test_every_format_is_told_by_its_content(rig, disk):
    sources = [disk, *(wrap(disk, name) for name in [*IMAGES, *PACKED]),
               images.pack(disk.with_name("qcow2.img"), disk.with_name("both.img"), "xz")]
    for source in sources:
        rig.sim.fill(1)
        job = clone(rig, source, 1, verify=True)
        assert_same(rig.sim.read(1), disk.read_bytes(), source.name)
        assert job["bytes_total"] == SIZE and job["bytes_host"] < MIB, source.name
    images.tool("e2fsck", "-fn", f"{rig.sim.file(1)}?offset={images.EXT4[0]}")


def test_standard_input_in_any_format(rig, disk):
    for source in [disk, wrap(disk, "zstd"), wrap(disk, "zip"), wrap(disk, "qcow2")]:
        rig.sim.fill(1)
        piped(rig, source, rig.name(1), "--sha256", hashlib.sha256(source.read_bytes()).hexdigest())
        assert_same(rig.sim.read(1), disk.read_bytes(), source.name)
    assert "SHA-256" in piped(rig, disk, rig.name(1), "--sha256", "0" * 64, status=1).stderr
    assert rig.sim.read(1, length=128 * KIB) == bytes(128 * KIB)


def test_a_cut_or_corrupt_file_fails_and_leaves_no_table(rig, disk):
    for name in [*IMAGES, *PACKED]:
        source = wrap(disk, name)
        data = source.read_bytes()
        cut = data.index(images.PAYLOAD[-64:]) if name in ("qcow2", "vmdk") else len(data) * 2 // 3
        source.write_bytes(data[:cut])
        assert re.search("cut short|truncated", refusal(rig, source, 1)), name
        assert rig.sim.read(1, length=128 * KIB) == bytes(128 * KIB), name
    for name in ("gzip", "xz", "zstd"):
        source = wrap(disk, name)
        images.put(source, source.stat().st_size - 3, b"\x55")
        assert "corrupt" in refusal(rig, source, 1), name
        assert rig.sim.read(1, length=128 * KIB) == bytes(128 * KIB), name
    os.truncate(disk, 6 * MIB)
    assert "cut short" in refusal(rig, wrap(disk, "xz"), 1)


def test_an_image_that_lacks_only_a_little_fails(rig, disk, tmp_path):
    disk.write_bytes(b"".join(seeded(2 * KIB, seed) * 32 for seed in range(20)))
    out = tmp_path / "out.img"
    # The last cut takes the qcow2 image's first table, and with it every reference to the rest.
    for name, ends in [("packed-qcow2", [-512, -1100, 190 * KIB]), ("vhdx", [-1])]:
        source = wrap(disk, name)
        data = source.read_bytes()
        for end in ends:
            source.write_bytes(data[:end])
            assert "cut short" in refusal(rig, source, out), (name, end)
    assert not out.exists()


def test_the_callers_options_for_unzip_are_ignored(rig, disk):
    rig.daemon.ctl("clone", wrap(disk, "zip"), rig.name(1), "--yes", env={"UNZIP": "-aa"})
    assert_same(rig.sim.read(1), disk.read_bytes())


def test_a_partial_file_is_not_removed_while_it_is_the_source(rig, disk, tmp_path):
    source = disk.rename(tmp_path / "out.img.reachctl-partial")
    assert "rename it" in refusal(rig, source, tmp_path / "out.img")
    assert source.stat().st_size == SIZE


def test_what_is_refused_before_anything_is_written(rig, disk, tmp_path):
    contents, packed = rig.fill(1, 2), wrap(disk, "zstd")
    assert "SHA-256" in refusal(rig, packed, 1, sha256="ab" * 32)
    assert "too small" in refusal(rig, packed, 2)
    assert "package zstd" in refusal(rig, packed, 1, env={"PATH": "/nowhere"})
    assert "package qemu-utils" in refusal(rig, wrap(disk, "vdi"), 1, env={"PATH": "/nowhere"})
    run("tar", "czf", tmp_path / "a.img", "-C", tmp_path, disk.name)
    assert "tar" in refusal(rig, tmp_path / "a.img", 1)
    run("zip", "-qj", tmp_path / "two.zip", disk, packed)
    assert "2 of them" in refusal(rig, tmp_path / "two.zip", 1)
    assert "empty" in refusal(rig, images.blank(tmp_path / "b.img", 0), 1)
    assert "only raw and qcow2" in refusal(rig, disk, tmp_path / "out.vmdk")
    assert "both the source" in refusal(rig, disk, disk)
    for option in ({"format": "qcow3"}, {"format": "xz.raw"}, {"sha256": "abc"}):
        clone(rig, disk, 1, status=2, **option)
    contents.check()


def test_a_format_can_be_named_and_is_never_guessed_from_a_disk(rig, disk, tmp_path):
    image = wrap(disk, "qcow2")
    clone(rig, image, 2, format="raw")
    assert_same(rig.sim.read(2, length=image.stat().st_size), image.read_bytes())
    clone(rig, 2, tmp_path / "out.img")
    assert_same((tmp_path / "out.img").read_bytes(), rig.sim.read(2))
    clone(rig, images.pack(image, tmp_path / "a.img", "gzip"), tmp_path / "b.img", format="raw.gz")
    assert_same((tmp_path / "b.img").read_bytes(), image.read_bytes())


def test_an_image_that_refers_to_other_files_needs_leave(rig, disk, tmp_path):
    run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", disk.name, tmp_path / "top.img")
    images.convert(disk, tmp_path / "split.img", "qcow2", "-o", f"data_file={tmp_path}/data")
    images.convert(disk, tmp_path / "flat.vmdk", "vmdk", "-o", "subformat=monolithicFlat")
    for name, what in [("top.img", "backing"), ("split.img", "data file"), ("flat.vmdk", "extent")]:
        contents = rig.fill(1)
        message = refusal(rig, tmp_path / name, 1)
        assert what in message and "--follow-references" in message
        contents.check()
        clone(rig, tmp_path / name, 1, follow_references=True)
        assert_same(rig.sim.read(1), disk.read_bytes(), name)


def test_an_export_that_takes_one_connection(rig, disk, cleanup):
    socket = rig.daemon.directory / "nbd"
    server = cleanup.enter_context(spawn("qemu-nbd", "-r", "-f", "qcow2", "-k", socket, "-x", "vm",
                                         "--pid-file", f"{socket}.pid", wrap(disk, "qcow2")))
    cleanup.callback(server.kill)
    wait_for(socket.with_suffix(".pid").exists, "qemu-nbd")
    assert clone(rig, f"nbd+unix:///vm?socket={socket}", 1)["bytes_host"] < MIB
    assert_same(rig.sim.read(1), disk.read_bytes())
    server.wait()
    assert "cannot clone" in refusal(rig, f"nbd+unix:///vm?socket={socket}", 1)


def test_files_are_sparse_and_of_exact_length(rig, disk, tmp_path):
    shutil.copyfile(disk, rig.sim.file(1))
    odd = tmp_path / "odd"
    odd.write_bytes(seeded(5 * MIB + 77))
    out = tmp_path / "out"
    out.mkdir()
    raw, qcow2 = out / "a.img", out / "b.qcow2"
    raw.write_bytes(seeded(2 * SIZE))
    raw.chmod(0o644)
    for source in (1, wrap(disk, "xz"), wrap(disk, "vmdk")):
        job = clone(rig, source, raw, qcow2, verify=True)
        assert [each["name"] for each in job["destinations"]] == [str(raw), str(qcow2)]
        assert sorted(out.iterdir()) == [raw, qcow2]
        assert_same(raw.read_bytes(), disk.read_bytes())
        assert raw.stat().st_blocks * 512 < 2 * MIB and qcow2.stat().st_size < 2 * MIB
        run("qemu-img", "check", "-f", "qcow2", qcow2)
        run("qemu-img", "compare", "-f", "raw", "-F", "qcow2", disk, qcow2)
        assert json.loads(run("qemu-img", "info", "--output=json", qcow2).stdout)[
            "virtual-size"] == SIZE
    assert [stat.S_IMODE(each.stat().st_mode) for each in (raw, qcow2)] == [0o644, 0o600]

    packed = images.pack(odd, tmp_path / "odd.gz", "gzip")
    clone(rig, packed, raw, 1)
    assert_same(raw.read_bytes(), odd.read_bytes())
    assert_same(rig.sim.read(1, length=5 * MIB + 77), odd.read_bytes())
    assert "larger than" in refusal(rig, packed, 2)
    os.truncate(packed, packed.stat().st_size - 4 * KIB)
    refusal(rig, packed, raw, out / "c.img")
    assert sorted(out.iterdir()) == [raw, qcow2]
    assert_same(raw.read_bytes(), odd.read_bytes())
