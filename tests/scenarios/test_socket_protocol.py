"""Careless and hostile clients get named errors, and harm no one else."""

import fcntl
import json
import os
import re
import socket
import struct
from contextlib import ExitStack

import pytest

from harness import KIB, VarlinkError, assert_same, seeded, wait_for
from harness.sim import fast, ns, one_subsystem
from harness.users import STRANGER

SEALS = fcntl.F_SEAL_WRITE | fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW
GET_JOB = b'{"method":"io.reachd.Manager.GetJob","parameters":%s}'
PAIR = {"source": "nsid:1", "destinations": ["nsid:2"]}
RANGE = {"src_offset": 0, "dst_offset": 0, "length": 512}


def assert_error(reply, name, part=""):
    assert reply["error"].rpartition(".")[2] == name, reply
    assert part in reply["parameters"].get("message", ""), reply


def encoded(method, **parameters):
    message = {"method": f"io.reachd.Manager.{method}", "parameters": parameters}
    return json.dumps(message).encode() + b"\0"


def refusal(connection, method, fds=(), **parameters):
    with pytest.raises(VarlinkError) as caught:
        connection.call(method, fds, **parameters)
    return caught.value


def open_descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.pid}/fd"))


def memfd(cleanup, data, seals=SEALS):
    fd = os.memfd_create("test", os.MFD_ALLOW_SEALING)
    cleanup.callback(os.close, fd)
    os.write(fd, data)
    fcntl.fcntl(fd, fcntl.F_ADD_SEALS, seals)
    return fd


def test_a_bad_message_is_named_and_the_connection_goes_on(daemon):
    cases = [
        (b"", "not JSON"),
        (b"hello", "not JSON"),
        (b'{"method":"a.b"} x', "not JSON"),
        (b'{"method":"\xff"}', "not JSON"),
        (b"null", "JSON object"),
        (b"[]", "JSON object"),
        (b"{}", '"method"'),
        (b'{"method":7}', "string"),
        (b'{"method":"io.reachd.Manager.GetDaemon\\u0000x"}', '"method"'),
        (GET_JOB % b"[]", "object"),
        (b'{"method":"a.b","more":1}', "boolean"),
        (b'{"method":"a.b","params":{}}', "params"),
        (b'{"method":"a.b","more":true,"oneway":true}', "exclude"),
        (b'{"method":"a.b","upgrade":true}', "upgrade"),
        (b"[" * 17 + b"]" * 17, "16 deep"),
        (b"[" + b"{}," * 3000 + b"{}]", "2048"),
    ]
    with daemon.connect() as connection:
        for message, part in cases:
            connection.send_bytes(message + b"\0")
            assert_error(connection.receive(), "BadMessage", part)
        for method, name in [("Format", "MethodNotFound"), ("org.example.Do", "InterfaceNotFound"),
                             ("Watch", "ExpectedMore")]:
            assert refusal(connection, method).name == name
        assert connection.call("GetDaemon")["pid"] == daemon.pid


def test_parameters_are_strict(daemon):
    cases = [
        ("GetJob", {}, "id"),
        *(("GetJob", {"id": value}, "id")
          for value in ("1", 1.0, True, None, [], -1, 2**63, 2**64 - 1)),
        ("GetDaemon", {"verbose": True}, "verbose"),
        ("ListJobs", {"state": "finished"}, "state"),
        ("Copy", {**PAIR, "source": "nsid:1\0x"}, "source"),
        *(("Copy", {**PAIR, name: value}, name) for name, value in [
            ("destinations", []), ("destinations", "nsid:2"), ("destinations", [None]),
            ("destinations", ["a"] * 65), ("length", 0), ("length", "4k"), ("verify", "yes"),
            ("path", "quick"), ("priority", "urgent"), ("depth", 2**32), ("user", "root"),
            ("ranges", []), ("ranges", [RANGE] * 1025), ("ranges", [7]), ("ranges", [{}]),
            ("ranges", [{**RANGE, "more": 1}]), ("ranges", [{**RANGE, "length": -1}]),
            ("ranges_fd", 0), ("files", {"nsid:1": 0}), ("files", {"nsid:1": None})]),
        ("Copy", {**PAIR, "length": 512, "ranges": [RANGE]}, "ranges"),
    ]
    with daemon.connect() as connection:
        for method, parameters, faulty in cases:
            error = refusal(connection, method, **parameters)
            assert (error.name, error.parameters["parameter"]) == ("InvalidParameter", faulty)
        assert '"length"' in str(refusal(connection, "Copy", **PAIR, lenght=512))
        # Which of the two depends on json-c's version.
        for huge in (2**64, 10**40, -10**40):
            assert refusal(connection, "GetJob", id=huge).name in ("InvalidParameter", "BadMessage")
        assert refusal(connection, "GetJob", id=2**63 - 1).name == "NoSuchJob"
        assert refusal(connection, "Copy", **PAIR, length=None).name == "NoSuchNamespace"


def test_the_size_of_a_message_is_limited(daemon):
    longest = (GET_JOB % b'{"id":1}').ljust(128 * KIB - 1)
    with daemon.connect() as connection:
        connection.send_bytes(longest + b"\0")
        assert_error(connection.receive(), "NoSuchJob")
        connection.send_bytes(longest + b" ")
        assert_error(connection.receive(), "BadMessage", "128 KiB")
        assert connection.receive() is None


def test_a_client_that_has_stopped_sending_gets_its_replies(daemon):
    with daemon.connect() as connection:
        connection.send("GetDaemon", oneway=True)
        for byte in GET_JOB % b'{"id":1}' + b"\0":
            connection.send_bytes(bytes([byte]))
        connection.send_bytes(b'{"method":')
        assert daemon.call("GetDaemon")
        connection.socket.shutdown(socket.SHUT_WR)
        assert_error(connection.receive(), "NoSuchJob")
        assert_error(connection.receive(), "BadMessage", "cut short")
        assert connection.receive() is None


def test_a_oneway_wait_holds_back_no_reply(rig):
    rig.start(one_subsystem([ns(1, 512 * KIB), ns(2, 512 * KIB)]))
    job_id = rig.submit(1, 2, rate=KIB)
    with rig.daemon.connect() as connection:
        for _ in range(300):  # more than a connection may have in progress
            connection.send("Wait", {"id": job_id}, oneway=True)
        assert connection.call("Cancel", id=job_id)["job"]["state"] == "cancelled"


def test_pipelined_copies_keep_their_order_and_share_commits(rig):
    rig.start(one_subsystem([ns(1, 512 * KIB), ns(2, 512 * KIB)], [fast(1, 2)]))
    contents = rig.fill(1, 2)
    count = 300
    with rig.daemon.connect() as connection:
        # Each overwrites half of the one before, so the order shows in the bytes.
        extents = [{"src_offset": i * 1024, "dst_offset": i * 512, "length": 1024}
                   for i in range(count)]
        rig.sim.hold()
        connection.send_bytes(b"".join(
            encoded("Copy", **PAIR, **extent, label=str(i)) for i, extent in enumerate(extents)))
        jobs = [connection.receive()["parameters"]["job"] for _ in range(count)]
        assert [(job["id"] - 1, job["label"]) for job in jobs] == [
            (i, str(i)) for i in range(count)]
        metrics = connection.call("GetMetrics")["text"]
        assert int(re.search(r"^reachd_journal_commits_total (\d+)", metrics, re.M)[1]) < count
        rig.sim.release()
        for job, extent in zip(jobs, extents):
            contents.copied(1, 2, **extent)
            connection.send("Wait", {"id": job["id"]})
        assert {connection.receive()["parameters"]["job"]["state"] for _ in jobs} == {"done"}
    contents.check()
    assert [job["id"] for job in rig.daemon.json("jobs")["jobs"]] == list(range(1, count + 1))


def test_a_later_call_works_while_an_earlier_one_waits(rig):
    rig.start(one_subsystem([ns(1), ns(2)]))
    job = rig.submit(1, 2, rate="1k/s", no_sparse=True)
    with rig.daemon.connect() as connection:
        connection.send("Wait", {"id": job})
        connection.send("GetDaemon")
        connection.send("Cancel", {"id": job})
        replies = [connection.receive()["parameters"] for _ in range(3)]
    assert [replies[0]["job"]["state"], replies[1]["pid"]] == ["cancelled", rig.daemon.pid]


def test_descriptors_go_with_their_own_call(daemon, cleanup):
    sources = [seeded(8 * KIB, seed) for seed in range(20)]
    targets = [memfd(cleanup, b"", 0) for _ in sources]
    request = {"source": "a", "destinations": ["b"], "files": {"a": 1, "b": 0}}
    with daemon.connect() as connection:
        for source, target in zip(sources, targets):
            connection.send("GetDaemon")
            connection.send("Copy", request, [target, memfd(cleanup, source)])
        replies = [connection.receive()["parameters"] for _ in range(2 * len(sources))]
        for reply, source, target in zip(replies[1::2], sources, targets):
            assert daemon.wait(reply["job"]["id"])["state"] == "done"
            assert_same(os.pread(target, 64 * KIB, 0), source)
        assert "neither the source" in str(
            refusal(connection, "Copy", targets, **PAIR, files={"a": 0}))


def test_a_range_list_must_be_a_sealed_memfd(daemon, cleanup):
    data, target = seeded(8 * KIB), memfd(cleanup, b"", 0)
    ends = [memfd(cleanup, data), target]
    request = {"source": "a", "destinations": ["b"], "files": {"a": 0, "b": 1}, "ranges_fd": 2}
    swap = struct.pack("<6Q", 0, 4096, 4096, 4096, 0, 4096)
    too_long = memfd(cleanup, b"", 0)
    os.ftruncate(too_long, 24 * 1_000_001)
    fcntl.fcntl(too_long, fcntl.F_ADD_SEALS, SEALS)
    with daemon.connect() as connection:
        for fd, part in [(memfd(cleanup, swap, fcntl.F_SEAL_GROW), "sealed"),
                         (connection.socket.fileno(), "sealed"),
                         (memfd(cleanup, swap[:-1]), "47 bytes"), (memfd(cleanup, b""), "0 bytes"),
                         (too_long, "1000000"), (memfd(cleanup, b"\xff" * 24), "")]:
            assert part in str(refusal(connection, "Copy", [*ends, fd], **request))
        job = connection.call("Copy", [*ends, memfd(cleanup, swap)], **request)["job"]
    assert daemon.wait(job["id"])["state"] == "done"
    assert_same(os.pread(target, 64 * KIB, 0), data[4096:] + data[:4096])


def test_nothing_that_a_client_leaves_behind_is_kept(rig, cleanup):
    rig.start(one_subsystem([ns(1), ns(2)]))
    daemon, fd = rig.daemon, memfd(cleanup, b"")
    job = rig.submit(1, 2, rate="1k/s", no_sparse=True)
    daemon.wait_job(job, "running")
    before = open_descriptors(daemon)
    with ExitStack() as clients:
        unused, excess, unfinished, waiter, watcher = (
            clients.enter_context(daemon.connect()) for _ in range(5))
        assert unused.call("GetDaemon", [fd] * 66)
        assert refusal(excess, "GetDaemon", [fd] * 67).name == "LimitExceeded"
        unfinished.send_bytes(b"{", [fd] * 5)
        waiter.send("Wait", {"id": job}, [fd])
        waiter.socket.shutdown(socket.SHUT_WR)
        assert next(watcher.stream("Watch"))["event"]["kind"] == "subscribed"
    wait_for(lambda: open_descriptors(daemon) <= before, "the descriptors to be closed")


@pytest.mark.root
def test_one_user_cannot_take_all_connections(daemon):
    with ExitStack() as held:
        for _ in range(256):
            last = held.enter_context(daemon.connect(STRANGER))
        assert last.call("GetDaemon")
        assert "256 connections" in daemon.ctl("jobs", user=STRANGER, status=1).stderr
        assert daemon.call("GetDaemon")
    wait_for(lambda: daemon.ctl("jobs", user=STRANGER, status=None).returncode == 0, "room")


@pytest.mark.root
def test_a_stranger_learns_nothing_and_costs_nothing(daemon, cleanup):
    with daemon.connect(STRANGER) as connection:
        for method in ("ListNamespaces", "ListAliases", "ListControllers", "ListGroups",
                       "ListAssociations", "Watch", "GetMetrics", "Reload"):
            assert refusal(connection, method).name == "Denied"
        assert refusal(connection, "Explain", **PAIR, user="no such user").name == "Denied"
        empty = [memfd(cleanup, b"")]
        assert refusal(connection, "Copy", empty, **PAIR, ranges_fd=0).name == "Denied"


def test_a_client_that_does_not_read_is_held_back_and_loses_nothing(daemon):
    call = json.dumps({"method": "org.varlink.service.GetInterfaceDescription",
                       "parameters": {"interface": "io.reachd.Manager"}}).encode() + b"\0"
    count = 1000  # about 10 MB of replies, more than a connection may hold
    with daemon.connect() as connection:
        connection.send_bytes(call * count)
        assert daemon.call("GetDaemon")
        for _ in range(count):
            assert "method Copy" in connection.receive()["parameters"]["description"]


def test_a_slow_watcher_is_dropped_and_slows_nothing(daemon, cleanup):
    request = {"source": "a" * 4000, "destinations": ["b" * 4000], "length": 1,
               "files": {"a" * 4000: 0, "b" * 4000: 1}}
    ends = [memfd(cleanup, b"x"), memfd(cleanup, b"", 0)]
    with daemon.connect() as slow, daemon.connect() as quick, daemon.connect() as worker:
        slow_events, quick_events = slow.stream("Watch"), quick.stream("Watch")
        next(slow_events), next(quick_events)
        for _ in range(200):
            worker.call("Copy", ends, **request)
            next(each for each in quick_events if each["event"]["job"]["state"] == "done")
            if "slow watcher" in daemon.log:
                break
        with pytest.raises(VarlinkError, match="LimitExceeded"):
            list(slow_events)
        assert slow.receive() is None
        job = worker.call("Copy", ends, **request)["job"]
        assert next(quick_events)["event"]["job"]["id"] == job["id"]
