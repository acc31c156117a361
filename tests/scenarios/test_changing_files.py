"""Files that are edited, replaced, truncated or deleted under a job, and QEMU's locks on them."""

import fcntl
import os
import sqlite3
from contextlib import closing, suppress

import pytest

from harness import KIB, MIB, VarlinkError, assert_same, patched, released, seeded
from harness.qemu_io import opened_by_qemu, qemu_refuses
from harness.jobs import finish, start_slowly
from harness.sim import ns, one_subsystem

DATA = seeded(MIB, 1)


def edit(path):
    with open(path, "r+b") as file:
        file.write(b"someone else's")


def overwrite(path):
    path.write_bytes(bytes(MIB))


def truncate(path):
    os.truncate(path, 0)


def replace(path):
    path.with_suffix(".new").write_bytes(bytes(MIB))
    path.with_suffix(".new").rename(path)


def back_up_and_replace(path):
    path.rename(path.with_suffix(".old"))
    path.write_bytes(bytes(MIB))


def delete_one_name(path):
    os.link(path, path.with_suffix(".link"))
    path.unlink()


@pytest.fixture
def files(tmp_path):
    (tmp_path / "in.img").write_bytes(DATA)
    return tmp_path / "in.img", tmp_path / "out.img"


def let_go(daemon, job):
    """A job may already have seen the change, and then has no rate to lift."""
    with suppress(VarlinkError):
        daemon.call("SetRate", id=job, rate=0)
    return daemon.wait(job)


def test_a_change_to_either_file_fails_the_job_with_its_cause(daemon, tmp_path):
    either = [(edit, "written to"), (overwrite, "it was "), (truncate, "truncated"),
              (replace, "replaced"), (back_up_and_replace, "replaced")]
    cases = [(role, *case) for role in ("source", "destination") for case in either]
    cases += [("destination", change, "deleted") for change in (os.unlink, delete_one_name)]
    for number, (role, change, cause) in enumerate(cases):
        ends = {each: tmp_path / f"{each}{number}.img" for each in ("source", "destination")}
        ends["source"].write_bytes(DATA)
        job = start_slowly(daemon, *ends.values())
        change(ends[role])
        job = let_go(daemon, job)
        assert job["state"] == "failed", (role, change)
        assert f"the {role} {ends[role]} has changed" in job["error"] and cause in job["error"]


def test_what_leaves_the_bytes_alone_is_no_change(daemon, files, tmp_path):
    job = start_slowly(daemon, *files)
    for path in files:
        path.chmod(0o640)
        os.link(path, path.with_suffix(".link"))
        path.rename(path.with_suffix(".moved"))
    assert not finish(daemon, job).get("warnings")
    assert_same((tmp_path / "out.moved").read_bytes(), DATA)


def test_a_deleted_source_is_copied_whole_with_a_warning(daemon, files):
    job = start_slowly(daemon, *files)
    files[0].unlink()
    assert [each["name"] for each in finish(daemon, job)["warnings"]] == ["source-deleted"]
    assert_same(files[1].read_bytes(), DATA)


def test_the_check_of_the_source_can_be_waived_and_that_of_the_destination_cannot(daemon, files):
    job = start_slowly(daemon, *files, allow_mounted_source=True)
    edit(files[0])
    finish(daemon, job)
    job = start_slowly(daemon, *files, allow_mounted_source=True)
    files[1].unlink()
    assert "deleted" in let_go(daemon, job)["error"]


def test_a_destination_deleted_during_verification_fails(rig, files):
    rig.start(one_subsystem([ns(1, MIB)]))
    rig.fill(1)
    job = rig.submit(1, files[1], verify=True, length=256 * KIB, rate="512KiB/s")
    rig.daemon.wait_job(job, lambda seen: seen["bytes_done"])
    rig.sim.hold("read", lba=0)
    rig.sim.wait_held()
    files[1].unlink()
    rig.sim.release()
    assert "deleted" in rig.daemon.wait(job)["error"]


def test_our_own_writes_to_a_source_are_no_change_but_another_programs_are(daemon, files):
    source, other = files
    half = {"length": MIB // 2}
    reader = start_slowly(daemon, source, other, **half)
    daemon.copy(source, source, dst_offset=MIB // 2, **half)
    finish(daemon, reader)
    assert_same(other.read_bytes(), DATA[:MIB // 2])
    assert_same(source.read_bytes(), DATA[:MIB // 2] * 2)

    job = start_slowly(daemon, source, source, dst_offset=MIB // 2, **half)
    edit(source)
    assert "written to by another program" in let_go(daemon, job)["error"]


def test_a_source_may_change_until_the_jobs_turn_and_the_job_still_resumes(daemon, files, tmp_path):
    source, target = files
    (tmp_path / "first.img").write_bytes(DATA)
    first = start_slowly(daemon, tmp_path / "first.img", target)
    second = daemon.submit(source, target, rate="16KiB/s")
    edit(source)
    finish(daemon, first)
    daemon.wait_job(second, lambda job: job["bytes_done"])
    daemon.restart().ctl("resume", second)
    finish(daemon, second)
    assert_same(target.read_bytes(), source.read_bytes())


def as_the_release_after_a_remount(daemon):
    """The release recorded no footprints, and a remount gives the files another device number."""
    with closing(sqlite3.connect(daemon.state_dir / "journal.db")) as database, database:
        database.execute("UPDATE ends SET footprint = NULL")
        for column in ("identity", "fingerprint"):
            database.execute(f"UPDATE ends SET {column} = 'file system 0:9999' || "
                             f"substr({column}, instr({column}, ' inode '))")
        released.renew_checksums(database, "ends")


@pytest.mark.parametrize("remounted", [False, True])
def test_our_own_earlier_writes_do_not_block_a_resume(daemon, files, tmp_path, remounted):
    first, middle, last, itself = *files, tmp_path / "last.img", tmp_path / "itself.img"
    middle.write_bytes(bytes(MIB))
    itself.write_bytes(DATA)
    jobs = [start_slowly(daemon, first, middle), daemon.submit(middle, last),
            start_slowly(daemon, itself, itself, dst_offset=MIB)]
    daemon.stop()
    if remounted:
        as_the_release_after_a_remount(daemon)
    daemon.start().ctl("resume", jobs[1])
    daemon.wait_job(jobs[1], lambda job: f"job {jobs[0]}" in job.get("note", ""))
    for job in jobs[0], jobs[2]:
        daemon.ctl("resume", job)
        finish(daemon, job)
    assert daemon.wait(jobs[1])["state"] == "done"
    assert_same(last.read_bytes(), DATA)
    assert_same(itself.read_bytes(), DATA + DATA)


def test_a_job_that_failed_over_its_source_is_not_resumed(daemon, files):
    job = start_slowly(daemon, *files)
    edit(files[0])
    assert let_go(daemon, job)["state"] == "failed"
    assert "changed or replaced" in daemon.ctl("resume", job, status=1).stderr


def test_qemus_locks_are_honoured(daemon, files, tmp_path):
    other, image = files
    image.write_bytes(before := seeded(MIB, 2))
    with opened_by_qemu(image):
        assert "QEMU" in daemon.refusal(other, image)
        assert "--allow-mounted-source" in daemon.refusal(image, tmp_path / "a.img")
        daemon.copy(image, tmp_path / "a.img", allow_mounted_source=True)
    with opened_by_qemu(image, "-r"):
        assert "QEMU" in daemon.refusal(other, image)
        daemon.copy(image, tmp_path / "b.img")
    for path in (image, tmp_path / "a.img", tmp_path / "b.img"):
        assert_same(path.read_bytes(), before)
    # libvirt's lock manager locks the first byte, which says nothing to QEMU either.
    with open(image, "r+b") as file:
        fcntl.lockf(file, fcntl.LOCK_EX, 1, 0)
        daemon.copy(other, image, length=KIB)
    assert_same(image.read_bytes(), patched(before, DATA, length=KIB))


def test_qemus_locks_are_taken_until_the_last_job_has_ended(daemon, files, tmp_path):
    source, image = files
    writer = start_slowly(daemon, source, image)
    reader = daemon.submit(image, tmp_path / "copy.img", length=MIB, rate="16KiB/s")
    assert qemu_refuses(image) and qemu_refuses(image, "-r")
    assert qemu_refuses(source) and not qemu_refuses(source, "-r")
    finish(daemon, writer)
    assert qemu_refuses(image) and not qemu_refuses(image, "-r") and not qemu_refuses(source)
    finish(daemon, reader)
    assert not qemu_refuses(image)
    assert_same((tmp_path / "copy.img").read_bytes(), DATA)
