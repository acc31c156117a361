"""The parts of a virtual machine's image that the daemon reads from the file itself."""

import os
import random
import socket
import struct
from pathlib import Path

import pytest

from harness import KIB, MIB, VarlinkError, assert_same, images, seeded
from harness.programs import run, spawn
from harness.sim import ns, one_subsystem
from harness.varlink import sealed
from harness.wait import wait_for

SIZE = 16 * MIB
# The format, and the options with which qemu-img makes it.
LAYOUTS = [("qcow2", "cluster_size=64k"), ("qcow2", "cluster_size=512"),
           ("qcow2", "cluster_size=2M,extended_l2=on"), ("qcow2", "preallocation=metadata"),
           ("vmdk", "subformat=monolithicSparse"), ("vdi", "static=off"),
           ("vpc", "force_size=on"), ("vhdx", "block_size=1M")]


@pytest.fixture
def started(rig):
    rig.start(one_subsystem([ns(1, SIZE + MIB)]))
    return rig


def write_as_a_guest(image, format, seed, *first):
    """Writes and zeroes in any order, so that the file's order is not the disk's."""
    chance = random.Random(seed)
    data = image.with_name("data")
    data.write_bytes(seeded(3 * MIB + 1, seed))
    commands = list(first)
    for _ in range(10):
        length = chance.randrange(512, 3 * MIB, 512)
        how = chance.choice([f"-s {data}"] * 3 + ["-z", "-z -u"])
        commands.append(f"write -q {how} {chance.randrange(0, SIZE - length, 512)} {length}")
    run("qemu-io", "-f", format, *(f"-c{each}" for each in commands), image)


def assert_clones_as_qemu_reads(rig, image, format, **options):
    expected = image.with_name("expected")
    run("qemu-img", "convert", "-f", format, image, expected)
    rig.sim.fill(1)
    after = rig.sim.read(1, SIZE, 512 * KIB)
    rig.daemon.json("clone", image, rig.name(1), yes=True, **options)
    assert_same(rig.sim.read(1, length=SIZE), expected.read_bytes(), image.name)
    assert_same(rig.sim.read(1, SIZE, 512 * KIB), after)


def test_an_image_that_was_written_in_any_order(started, tmp_path):
    for seed, (format, options) in enumerate(LAYOUTS):
        image = tmp_path / f"{seed}.{format}"
        run("qemu-img", "create", "-f", format, "-o", options, image, SIZE)
        write_as_a_guest(image, format, seed)
        assert_clones_as_qemu_reads(started, image, format)


def test_compressed_clusters_snapshots_and_other_files(started, tmp_path):
    base, top, apart = (tmp_path / name for name in ("base", "top", "apart"))
    run("qemu-img", "create", "-f", "qcow2", base, SIZE)
    write_as_a_guest(base, "qcow2", 1, f"write -q -c -P 7 0 {8 * MIB}")
    run("qemu-img", "snapshot", "-c", "earlier", base)
    write_as_a_guest(base, "qcow2", 2)
    run("qemu-img", "create", "-f", "qcow2", "-b", base, "-F", "qcow2", top)
    write_as_a_guest(top, "qcow2", 3)
    run("qemu-img", "create", "-f", "qcow2", "-o", f"data_file={tmp_path}/bytes", apart, SIZE)
    write_as_a_guest(apart, "qcow2", 4)
    for image in (base, top, apart):
        assert_clones_as_qemu_reads(started, image, "qcow2", follow_references=True)


def start_slow_clone(rig, folder):
    """Returns reachctl and the image, all of whose data the daemon reads from the file."""
    raw = folder / "raw"
    raw.write_bytes(seeded(SIZE))
    image = images.convert(raw, folder / "image", "qcow2")
    clone = rig.daemon.spawn("clone", image, rig.name(1), "--yes", "--rate", "256KiB/s")
    wait_for(lambda: [job for job in rig.daemon.call("ListJobs")["jobs"] if job["bytes_done"]],
             "the clone to begin")
    return clone, image


def test_an_image_that_is_cut_during_the_clone_fails_it(started, tmp_path):
    _, image = start_slow_clone(started, tmp_path)
    os.truncate(image, SIZE // 2)
    started.daemon.call("SetRate", id=1, rate=0)
    assert "the image is corrupt" in started.daemon.wait(1)["error"]


def test_an_image_is_not_read_once_the_server_and_its_lock_are_gone(started, tmp_path):
    clone, image = start_slow_clone(started, tmp_path)
    started.daemon.call("Pause", id=1)
    clone.kill()
    wait_for(lambda: run("qemu-io", "-c", "write 8M 4k", image, status=None).returncode == 0,
             "the lock to go")
    started.daemon.call("SetRate", id=1, rate=0)
    started.daemon.call("Resume", id=1)
    assert "its NBD server is gone" in started.daemon.wait(1)["error"]


@pytest.fixture
def copy_export(started, tmp_path, cleanup):
    """Copies an export of seeded(SIZE, 1), with an image that the server does not know of."""
    served, path = tmp_path / "served", started.daemon.directory / "nbd"
    served.write_bytes(seeded(SIZE, 1))
    server = cleanup.enter_context(spawn("qemu-nbd", "-rt", "-e4", "-f", "raw", "-k", path,
                                         "--pid-file", f"{path}.pid", served))
    cleanup.callback(server.kill)
    wait_for(path.with_suffix(".pid").exists, "qemu-nbd")

    def copy(image, extents, mode="rb", method="Run", **changes):
        listed = sealed(b"".join(struct.pack("<3Q", *each) for each in extents))
        parameters = {"source": "export", "destinations": [started.name(1)], "exports": True,
                      "files": {"export": 0}, "image_fd": 1, "extents_fd": 2, **changes}
        cleanup.callback(os.close, listed)
        with (socket.socket(socket.AF_UNIX) as export, open(image, mode) as file,
              started.daemon.connect() as connection):
            export.connect(str(path))
            return connection.call(method, [export.fileno(), file.fileno(), listed], **parameters)
    return copy


def test_only_reads_that_lie_within_an_extent_go_to_the_image(started, tmp_path, copy_export):
    image, own = tmp_path / "image", seeded(8 * MIB, 2)
    image.write_bytes(own)
    started.sim.fill(1)
    after = started.sim.read(1, SIZE)
    assert copy_export(image, [(77, 8 * MIB, 2 * MIB + 1), (5 * MIB, MIB - 1, MIB)],
                       command_bytes=128 * KIB)["state"] == "done"
    expected = bytearray(seeded(SIZE, 1))
    expected[8 * MIB:10 * MIB] = own[77:77 + 2 * MIB]
    expected[MIB:2 * MIB - 128 * KIB] = own[5 * MIB + 1:6 * MIB + 1 - 128 * KIB]
    assert_same(started.sim.read(1), bytes(expected) + after)


def test_what_is_not_a_plain_file_is_never_read(started, tmp_path, copy_export):
    image = tmp_path / "image"
    image.write_bytes(bytes(MIB))
    for path, mode in [(Path("/dev/zero"), "rb"), (Path("/proc/self/status"), "rb"), (image, "ab")]:
        started.sim.fill(1)
        assert copy_export(path, [(0, 0, MIB)], mode)["state"] == "done"
        assert_same(started.sim.read(1, length=SIZE), seeded(SIZE, 1))


def test_extents_that_make_no_sense_are_refused(started, tmp_path, copy_export):
    image = tmp_path / "image"
    image.write_bytes(bytes(MIB))
    contents, whole = started.fill(1), [(0, 0, MIB)]
    for words, extents, changes in [("beyond the end", [(1, 0, MIB)], {}),
                                    ("extents_fd", [(0, 0, KIB), (0, 512, KIB)], {}),
                                    ("extents_fd", [(0, 2**64 - 1, KIB)], {}),
                                    ("extents_fd holds 0 bytes", [], {}),
                                    ("sealed", whole, {"extents_fd": 1}),
                                    ("both", whole, {"extents_fd": None}),
                                    ("an export", whole, {"exports": False}),
                                    ("an export", whole, {"source": "nsid:1", "files": {}})]:
        with pytest.raises(VarlinkError, match=words):
            copy_export(image, extents, **changes)
    contents.check()


def test_extents_count_towards_the_limit_even_if_they_merge(started, tmp_path, copy_export):
    image = tmp_path / "image"
    image.write_bytes(bytes(MIB))
    extents = [(at, at, 1) for at in range(700_000)]
    for _ in range(2):
        copy_export(image, extents, method="Copy", rate=KIB)
    with pytest.raises(VarlinkError, match="ranges in all"):
        copy_export(image, extents, method="Copy")
