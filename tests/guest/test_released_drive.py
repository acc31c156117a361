"""Release 0.1.0 knew a PCIe drive that claims peers by its NQN alone, and journals say so."""

import sqlite3
from contextlib import closing

import pytest

from harness import MIB, released
from harness.data import seeded
from harness.devices import Filled
from harness.jobs import finish, start_slowly, wait_done


def record_as_the_release(daemon):
    with closing(sqlite3.connect(daemon.state_dir / "journal.db")) as database, database:
        database.execute("UPDATE ends SET footprint = NULL")
        for column in ("identity", "fingerprint"):
            changed = database.execute(
                f"UPDATE ends SET {column} = replace({column}, ?1, '') WHERE instr({column}, ?1)",
                ["/QEMU NVMe Ctrl/twin"])
            assert changed.rowcount == 3
        released.renew_checksums(database, "ends")


@pytest.mark.kernel("6.12")
def test_its_jobs_resume_in_their_order(qemu, start_daemon, tmp_path):
    first, second = qemu("twin")[1], qemu("twin")[2]
    filled = Filled(first, second)
    image = tmp_path / "image"
    image.write_bytes(seeded(4 * MIB, 7))
    daemon = start_daemon(kernel=True)
    writer = start_slowly(daemon, image, first)
    reader = daemon.submit(first, second)
    daemon.stop()
    record_as_the_release(daemon)

    # The first job waits for its file, so only the second can open its ends.
    daemon.start()
    job = daemon.wait_job(reader, lambda job: job["state"] != "queued"
                          or f"waits for job {writer}," in job.get("note", ""))
    assert job["state"] == "queued", job
    released.call_with_files(daemon, "Resume", tmp_path, id=writer,
                             files={daemon.job(writer)["source"]["name"]: 0})
    finish(daemon, writer)
    wait_done(daemon, reader)
    filled.expected[first] = image.read_bytes()
    filled.copied(first, second).check()
