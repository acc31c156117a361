"""Copies that are exact and useless: copy makes them all the same, and says so first."""

import json
import os
import shutil

import pytest

from harness import KIB, MIB, assert_same, images, seeded
from harness.images import SIZE, warning_names
from harness.jobs import finish, start_slowly, wait_done
from harness.sim import ns, one_subsystem
from harness.users import CI_GROUP, MEMBER, allow, policy

SAME, LARGER, COARSE, OTHER = 1, 2, 3, 4
TOPOLOGY = one_subsystem([ns(SAME, SIZE), ns(LARGER, 2 * SIZE), ns(COARSE, SIZE, block_size=4096),
                          ns(OTHER, SIZE)])


@pytest.fixture
def disk(tmp_path):
    return images.make_disk(tmp_path / "disk.img")


def warned(rig, *ends, **options):
    """The names of the warnings, which explain, the job and standard error must agree on."""
    explained = rig.explain(*ends, **options)
    flags = [f"--{name}" for name in options]
    result = rig.daemon.ctl("copy", *map(rig.name, ends), "--json", *flags)
    job = json.loads(result.stdout)
    assert job["state"] == "done" and job["warnings"] == explained["warnings"]
    assert result.stderr.count("warning: ") == len(job["warnings"])
    return warning_names(job)


def test_containers_and_cut_images(rig, disk, tmp_path):
    rig.start(TOPOLOGY)
    assert warned(rig, disk, SAME) == []
    for packed in [images.pack(disk, tmp_path / "a.img", "xz"),
                   images.convert(disk, tmp_path / "b.img", "qcow2")]:
        assert warned(rig, packed, SAME) == ["container-format"]
        assert_same(rig.sim.read(SAME, length=packed.stat().st_size), packed.read_bytes())
    assert warned(rig, packed, tmp_path / "copy.qcow2") == []
    assert warned(rig, disk, packed) == ["container-format"]
    assert warned(rig, SAME, tmp_path / "new.qcow2") == ["container-format"]

    for table in ("gpt", "dos"):
        half = images.make_disk(tmp_path / f"half-{table}.img", table)
        os.truncate(half, SIZE // 2)
        assert "truncated-image" in warned(rig, half, OTHER)


def test_tables_and_signatures_that_do_not_suit_the_destination(rig, disk, tmp_path):
    rig.start(TOPOLOGY)
    assert warned(rig, disk, LARGER) == ["backup-gpt-misplaced"]
    assert warned(rig, disk, COARSE) == ["block-size-mismatch"]
    images.partition(rig.sim.file(LARGER), "gpt", images.GPT_LAYOUT)
    rig.copy(disk, SAME)
    assert warned(rig, SAME, LARGER) == ["backup-gpt-misplaced", "stale-signature"]

    offset = images.mark_as_raid_member(rig.sim.file(OTHER))
    bare = images.make_ext4(tmp_path / "bare.img", 4 * MIB)
    assert warned(rig, bare, OTHER) == ["stale-signature"]
    assert images.signatures(rig.sim.file(OTHER))[offset] == "linux_raid_member"


def test_swapped_ends_and_the_pieces_of_a_split_image(rig, disk, tmp_path):
    rig.start(TOPOLOGY)
    assert warning_names(rig.explain(SAME, disk)) == ["swapped-ends"]
    pieces = [tmp_path / f"parts.a{letter}" for letter in "abc"]
    for seed, piece in enumerate(pieces):
        piece.write_bytes(seeded(MIB, seed))
    assert warning_names(rig.explain(*pieces, SAME)) == ["split-source"]
    assert warning_names(rig.explain(*pieces[:2])) == []


def test_an_old_tail_stays_unless_the_file_is_truncated(rig, tmp_path):
    rig.start(TOPOLOGY)
    data, backup = rig.sim.fill(SAME), tmp_path / "backup.img"
    backup.write_bytes(old := seeded(SIZE + MIB))
    assert warned(rig, SAME, backup) == ["old-tail"]
    assert_same(backup.read_bytes(), data + old[SIZE:])
    assert warned(rig, SAME, backup, OTHER, truncate=True) == []
    assert_same(backup.read_bytes(), data)
    assert "--truncate" in rig.refusal(backup, backup, src_offset=MIB, length=KIB, truncate=True)

    # A job that reads beyond the new end comes first, and one that reads to the end sees it.
    reader = start_slowly(rig.daemon, backup, tmp_path / "tail.img", src_offset=4 * MIB)
    cutter = rig.submit(OTHER, backup, length=MIB, truncate=True)
    later = rig.submit(backup, tmp_path / "later.img")
    assert rig.daemon.job(cutter)["state"] == "queued"
    finish(rig.daemon, reader)
    wait_done(rig.daemon, later)
    assert_same((tmp_path / "tail.img").read_bytes(), data[4 * MIB:])
    assert_same((tmp_path / "later.img").read_bytes(), data[:MIB])


def test_a_failed_job_says_that_its_file_is_incomplete(rig, tmp_path):
    rig.start(TOPOLOGY)
    rig.sim.fill(SAME)
    rig.sim.fault("read", status=0x281, dnr=True, count=0)
    job = rig.copy(SAME, tmp_path / "out.img", status=1)
    assert (job["state"], warning_names(job)) == ("failed", ["incomplete-file"])


def test_a_range_job_is_not_looked_at_and_a_look_that_fails_does_no_harm(rig, disk):
    rig.start(TOPOLOGY)
    shutil.copyfile(disk, rig.sim.file(SAME))
    rig.copy(SAME, LARGER, length=64 * KIB, path="host")
    assert rig.sim.counters()["bytes_read"] == 64 * KIB
    fault = rig.sim.fault("read", status=0x281, dnr=True, count=1)
    assert rig.copy(SAME, LARGER)["warnings"] == [] and rig.sim.hits(fault) == 1
    assert_same(rig.sim.read(LARGER, length=SIZE), disk.read_bytes())


@pytest.mark.root
def test_an_end_is_looked_at_only_by_those_who_may_copy_it_to_a_file(rig, disk):
    rig.start(TOPOLOGY, policy=policy(
        allow("saves", {"group": CI_GROUP, "source": f"nsid:{SAME}"}),
        allow("clones", {"group": CI_GROUP, "destination": f"nsid:{LARGER}"})))
    for nsid in (SAME, OTHER):
        shutil.copyfile(disk, rig.sim.file(nsid))
    images.mark_as_raid_member(rig.sim.file(LARGER))
    assert warning_names(rig.explain(SAME, LARGER, user=MEMBER)) == ["backup-gpt-misplaced"]
    rig.sim.reset_counters()
    assert warning_names(rig.explain(OTHER, LARGER, user=MEMBER)) == []
    assert rig.sim.counters()["bytes_read"] == 0
