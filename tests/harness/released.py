"""The state directory that release 0.1.0 left in tests/fixtures/journal-1, and its recipe.

To make it again, build that release and run this from the top of the tree:

    REACHD_BUILD=/path/to/its/build PYTHONPATH=tests python3 -m harness.released
"""

import json
import os
import shutil
import sqlite3
import struct
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from .daemon import Daemon
from .data import KIB, MIB, seeded
from .jobs import CRAWL
from .programs import ROOT, run
from .sim import Simulator, fast, ns, one_subsystem

FIXTURE = ROOT / "tests/fixtures/journal-1"
NSIDS = range(1, 11)
TOPOLOGY = one_subsystem([ns(nsid, MIB) for nsid in NSIDS], [fast(1, 2, 4), fast(5, 6)],
                         nqn="nqn.2026-01.org.example:released")
IMAGE = seeded(256 * KIB)
RANGES = [{"src_offset": (39 - i) * 16 * KIB, "dst_offset": i * 24 * KIB, "length": 8 * KIB}
          for i in range(40)]


def _request(source, *destinations, **parameters):
    names = [f"nsid:{end}" if isinstance(end, int) else end for end in (source, *destinations)]
    return {"source": names[0], "destinations": names[1:], **parameters}


# By request key. Between them they give every option that the release has.
REQUESTS = {
    "done": _request(1, 2, src_offset=4 * KIB, dst_offset=8 * KIB, length=64 * KIB, verify=True,
                     label="naïve 'label'", priority="high", path="fast-only"),
    "failed": _request(1, 3, path="host", sparse=False, command_bytes=64 * KIB, depth=2),
    "paused": _request(1, 4, rate=CRAWL, allow_mounted_source=True, priority="low"),
    "fan-out": _request(1, 5, 6, rate=CRAWL),
    "range-list": _request(1, 7, ranges=RANGES, rate=CRAWL),
    "from-file": _request("image", 8, files={"image": 0}, rate=CRAWL),
    "to-file": _request(1, "backup", files={"backup": 0}, rate=CRAWL),
    "cancelled": _request(1, 9, rate=CRAWL),
    "queued": _request(4, 10),
}


def call_with_files(daemon, method, directory, **parameters):
    """The names in `files` are those of files in `directory`."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(directory / name, "r+b"))
                 for name in parameters.get("files", ())]
        connection = stack.enter_context(daemon.connect())
        return connection.call(method, [file.fileno() for file in files], **parameters)["job"]


def _checksum(row):
    """As version 1 has it."""
    words = []
    for cell in row:
        if cell is None:
            words.append(-1)
        elif isinstance(cell, str):
            text = cell.encode()
            words += [int.from_bytes(text[at:at + 8], "little") for at in range(0, len(text), 8)]
            words.append(len(text))
        else:
            words.append(struct.unpack("q", struct.pack("d", cell))[0]
                         if isinstance(cell, float) else cell)
    digest = 0
    for word in words:
        digest = ((digest ^ word) * 0x9e3779b97f4a7c15 + 1) % 2**64
        digest ^= digest >> 29
    return digest - 2**64 if digest >= 2**63 else digest


def renew_checksums(database, table):
    """As version 2 has them: a sum over the key and the cells that are not zero or NULL."""
    rows = database.execute(f"SELECT * FROM {table}")
    names = [column[0] for column in rows.description]
    for row in rows.fetchall():
        cells = dict(zip(names, row))
        key = [cells.pop("job"), cells.pop("part")]
        del cells["checksum"]
        total = _checksum(key) + sum(_checksum(cell) for cell in cells.items() if cell[1])
        database.execute(f"UPDATE {table} SET checksum = ? WHERE job = ? AND part = ?",
                         [(total + 2**63) % 2**64 - 2**63, *key])


def _file_marks(path, is_source):
    """The identity and the fingerprint that the release gives this file."""
    status = path.stat()
    identity = (f"file system {os.major(status.st_dev)}:{os.minor(status.st_dev)} "
                f"inode {status.st_ino}")
    born, modified = run("stat", "-c", "%.9W %.9Y", path, env={"LC_ALL": "C"}).stdout.split()
    content = f" size={status.st_size} modified={modified}" if is_source else ""
    return identity, f"{identity} born={born}{content}"


def install(state_dir, directory):
    """Copies the journal, as the release would have written it for this user and for the files
    in `directory`. Nothing else in it depends on the machine."""
    state_dir.mkdir(mode=0o700, exist_ok=True)
    shutil.copy(FIXTURE / "journal.db", state_dir)
    with closing(sqlite3.connect(state_dir / "journal.db")) as database, database:
        database.execute("UPDATE jobs SET uid = ?", [os.geteuid()])
        for name, is_source in (("image", True), ("backup", False)):
            database.execute("UPDATE ends SET identity = ?, fingerprint = ? WHERE name = ?",
                             [*_file_marks(directory / name, is_source), name])
        for table in ("jobs", "ends"):
            for row in database.execute(f"SELECT * FROM {table}").fetchall():
                database.execute(f"UPDATE {table} SET checksum = ? WHERE job = ? AND part = ?",
                                 [_checksum(row[:-1]), *row[:2]])


def _make_jobs(sim, daemon, directory):
    ids = {}
    sim.fault("write", nsid=3, lba=1024, status=0x280, dnr=True, count=0)
    for key, request in REQUESTS.items():
        ids[key] = call_with_files(daemon, "Copy", directory, key=key, **request)["id"]
        if "rate" in request:
            daemon.wait_job(ids[key], lambda job: job["bytes_done"] >= 8 * KIB)
        elif key != "queued":
            daemon.wait(ids[key])
    sim.set_associations([fast(5, 6)])
    daemon.wait_job(ids["paused"], lambda job: job["changes"])
    daemon.call("Pause", id=ids["paused"])
    daemon.call("Cancel", id=ids["cancelled"])


def main():
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (directory / "image").write_bytes(IMAGE)
        (directory / "backup").touch()
        sim = stack.enter_context(Simulator(TOPOLOGY, directory))
        for nsid in NSIDS:
            sim.fill(nsid)
        daemon = stack.enter_context(Daemon(connect=sim.urls))
        _make_jobs(sim, daemon, directory)
        daemon.stop()
        shutil.copy(daemon.state_dir / "journal.db", FIXTURE)
        # What the release itself shows of that journal after a reboot.
        (daemon.state_dir / "boot-id").write_text("another boot")
        jobs = daemon.start().call("ListJobs")["jobs"]
        lines = ",\n".join(json.dumps(job) for job in jobs)
        (FIXTURE / "jobs.json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main()
