"""A journal that release 0.1.0 wrote opens whole, and its jobs go on."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from harness import MIB, VarlinkError, assert_same, released, run
from harness.data import patched
from harness.jobs import finish

JOBS = {job["key"]: job for job in json.loads((released.FIXTURE / "jobs.json").read_text())}


def assert_has(actual, expected, where):
    """Later releases may add fields."""
    if isinstance(expected, dict):
        for name in expected.keys() - {"uid", "note"}:
            assert_has(actual.get(name), expected[name], f"{where}.{name}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), where
        for pair in zip(actual, expected):
            assert_has(*pair, where)
    else:
        assert actual == expected, where


def copied(key, before, source, limit=None):
    """What a destination of this job holds once it has got `limit` bytes, or all."""
    request = released.REQUESTS[key]
    whole = {"src_offset": 0, "dst_offset": 0, "length": len(source)}
    for each in request.get("ranges") or [{name: request.get(name, whole[name]) for name in whole}]:
        length = each["length"] if limit is None else min(each["length"], limit)
        before = patched(before, source, **{**each, "length": length})
        limit = limit and limit - length
    return before


def restore_machine(rig, tmp_path):
    """Puts the disks, the files and the journal as the release left them. Returns what each
    namespace and file must hold in the end."""
    rig.start(released.TOPOLOGY).daemon.stop()
    held = {nsid: rig.sim.fill(nsid) for nsid in released.NSIDS}
    held |= {"image": released.IMAGE, "backup": bytes(MIB)}
    final = dict(held)
    for key, job in JOBS.items():
        request = released.REQUESTS[key]
        source, *ends = [int(name[5:]) if name.startswith("nsid:") else name
                         for name in (request["source"], *request["destinations"])]
        for end, shown in zip(ends, job["destinations"]):
            held[end] = copied(key, held[end], held[source], shown["bytes_done"])
            final[end] = held[end] if key == "cancelled" else copied(key, final[end], final[source])
    for end, data in held.items():
        rig.sim.write(end, data) if end in released.NSIDS else (tmp_path / end).write_bytes(data)
    (rig.daemon.state_dir / "journal.db-wal").unlink(missing_ok=True)
    released.install(rig.daemon.state_dir, tmp_path)
    return final


def finish_all(rig, tmp_path, final):
    for key, job in JOBS.items():
        if job["state"] in ("done", "cancelled"):
            continue
        files = {"files": released.REQUESTS[key].get("files", {})}
        if rig.daemon.job(job["id"])["state"] in ("paused", "failed"):
            released.call_with_files(rig.daemon, "Resume", tmp_path, id=job["id"], **files)
        finish(rig.daemon, job["id"])
    for end, data in final.items():
        found = rig.sim.read(end) if end in released.NSIDS else (tmp_path / end).read_bytes()
        assert_same(found, data, end)


def test_every_job_and_key_is_found_after_a_reboot_and_the_jobs_resume(rig, tmp_path):
    final = restore_machine(rig, tmp_path)
    (rig.daemon.state_dir / "boot-id").write_text("another boot")
    assert_has(rig.daemon.start().call("ListJobs")["jobs"], list(JOBS.values()), "jobs")
    rig.daemon.wait_log("converted from version 1")
    for key, request in released.REQUESTS.items():
        again = released.call_with_files(rig.daemon, "Copy", tmp_path, key=key, **request)
        assert again["id"] == JOBS[key]["id"]
        with pytest.raises(VarlinkError, match="KeyInUse"):
            released.call_with_files(rig.daemon, "Copy", tmp_path, key=key,
                                     **{**request, "depth": 7})
    rig.daemon.kill()
    rig.daemon.start()
    finish_all(rig, tmp_path, final)
    assert rig.submit(1, 2) == len(JOBS) + 1


def test_after_an_upgrade_the_running_jobs_go_on_by_themselves(rig, tmp_path):
    final = restore_machine(rig, tmp_path)
    boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    (rig.daemon.state_dir / "boot-id").write_text(boot)
    rig.daemon.start()
    for key in ("fan-out", "range-list"):
        rig.daemon.wait_job(JOBS[key]["id"], "running")
    assert rig.daemon.job(JOBS["paused"]["id"])["state"] == "paused"
    assert rig.daemon.job(JOBS["queued"]["id"])["state"] == "queued"
    finish_all(rig, tmp_path, final)


@pytest.mark.parametrize("damage", [
    "UPDATE ends SET position = 512 WHERE job = 3 AND part = 1",
    "DELETE FROM ends WHERE job = 4 AND part = 2",
    "UPDATE range_lists SET list = zeroblob(length(list))",
])
def test_a_damaged_journal_is_not_converted(daemon, damage):
    daemon.stop()
    journal = daemon.state_dir / "journal.db"
    journal.write_bytes((released.FIXTURE / "journal.db").read_bytes())
    with closing(sqlite3.connect(journal, isolation_level=None)) as database:
        database.execute(damage)
    before = journal.read_bytes()
    assert "is not as it was written" in run(*daemon.command, status=1).stderr
    assert journal.read_bytes() == before
    with closing(sqlite3.connect(journal)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
