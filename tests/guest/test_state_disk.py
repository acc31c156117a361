"""A state directory on a file system that really is full."""

import pytest

from harness import KIB, MIB, run
from harness.jobs import finish, start_crawling
from harness.sim import ns, one_subsystem


def test_the_daemon_starts_refuses_and_recovers_on_a_full_disk(rig, tmp_path, cleanup):
    disk = tmp_path / "disk"
    disk.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=512k", "state", disk)
    cleanup.callback(run, "umount", disk)
    rig.start(one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3)]), "--state-dir", disk / "state")
    contents = rig.fill(1, 2, 3)
    job_id = start_crawling(rig, 1, 2)
    rig.daemon.stop()
    with pytest.raises(OSError, match="No space"):
        (disk / "ballast").write_bytes(bytes(512 * KIB))

    rig.daemon.start()
    assert "state disk is full" in rig.refusal(1, 3)
    assert "not in the journal" in finish(rig.daemon, job_id)["note"]
    contents.copied(1, 2).check()
    (disk / "ballast").unlink()
    rig.daemon.wait_job(job_id, lambda job: "note" not in job)
    rig.daemon.kill()
    assert rig.daemon.start().job(job_id)["state"] == "done"
