"""What one user, or all together, may hold: the bounds of docs/jobs.md and docs/socket-api.md."""

import os
import resource
from array import array

import pytest

from harness import MIB, User, VarlinkError, wait_for
from harness.varlink import sealed

FILES = {"source": "a", "destinations": ["b"], "files": {"a": 0, "b": 1}, "rate": 1,
         "sparse": False}


@pytest.fixture
def ends(tmp_path, cleanup):
    """The descriptors for FILES, whose jobs outlast any test."""
    files = [cleanup.enter_context(open(tmp_path / name, "w+b")) for name in "ab"]
    files[0].truncate(MIB)
    return [file.fileno() for file in files]


def listing(cleanup, count):
    """Ranges of one byte each. They adjoin, so the journal gets only one."""
    numbers = array("Q", [1]) * (3 * count)
    numbers[0::3] = numbers[1::3] = array("Q", range(count))
    descriptor = sealed(numbers)
    cleanup.callback(os.close, descriptor)
    return descriptor


def test_a_users_unfinished_jobs_hold_two_million_ranges(daemon, ends, cleanup):
    million, two = ([*ends, listing(cleanup, count)] for count in (1_000_000, 2))
    jobs = [daemon.call("Copy", fds=million, ranges_fd=2, **FILES)["job"] for _ in range(2)]
    with pytest.raises(VarlinkError, match="LimitExceeded.* 2000000 ranges"):
        daemon.call("Copy", fds=two, ranges_fd=2, **FILES)
    assert daemon.call("Copy", fds=ends, **FILES)["job"]["state"] == "queued"
    daemon.call("Cancel", id=jobs[1]["id"])
    assert daemon.call("Copy", fds=two, ranges_fd=2, **FILES)["job"]["bytes_total"] == 2


def test_a_users_unfinished_jobs_hold_a_quarter_of_the_descriptors(start_daemon, ends):
    daemon = start_daemon(prefix=["prlimit", "--nofile=256"])
    with daemon.connect() as connection:
        jobs = [connection.call("Copy", ends, **FILES)["job"] for _ in range(32)]
        with pytest.raises(VarlinkError, match="LimitExceeded.* 64 open files"):
            connection.call("Copy", ends, **FILES)
        connection.call("Cancel", id=jobs[-1]["id"])
        assert connection.call("Copy", ends, **FILES)["job"]["state"] == "queued"


def test_a_users_calls_hold_1024_descriptors(daemon, ends, cleanup):
    def watch():
        connection = cleanup.enter_context(daemon.connect())
        connection.send("Watch", fds=ends * 33, more=True)
        return connection, connection.receive()

    held = [watch() for _ in range(1024 // 66)]
    assert all(reply.get("continues") for _, reply in held)
    excess, reply = watch()
    assert "1024 descriptors" in reply["parameters"]["message"] and excess.receive() is None
    held[0][0].close()
    wait_for(lambda: watch()[1].get("continues"), "room")


@pytest.mark.root
def test_past_4096_connections_only_root_gets_in(start_daemon, cleanup):
    def reply_to(user):
        with daemon.connect(user) as connection:
            try:
                connection.send("GetDaemon")
            except BrokenPipeError:
                pass  # the refusal came first, and is there to be read
            return connection.receive()["parameters"]

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (8192, max(limits[1], 8192)))
    cleanup.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
    daemon = start_daemon()
    *users, latecomer = (User(uid, uid) for uid in range(61100, 61117))
    held = []
    for user in users:
        with user.assumed():
            held += [cleanup.enter_context(daemon.connect()) for _ in range(256)]
    assert held[-1].call("GetDaemon")["pid"] == daemon.pid
    assert "limit of 4096 connections" in reply_to(latecomer)["message"]
    assert reply_to(None)["pid"] == daemon.pid
    held[0].close()
    wait_for(lambda: "pid" in reply_to(latecomer), "room")
