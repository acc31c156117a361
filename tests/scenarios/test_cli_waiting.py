"""`copy` and `wait` across interrupts, restarts and lost replies."""

import json
import os
import signal
import socket

import pytest

from harness import DEADLINE, KIB, assert_same, seeded, wait_for
from harness.daemon import Client
from harness.programs import finish
from harness.sim import ns, one_subsystem

SLOW = ["--rate", "8k/s", "--no-sparse"]
DATA = seeded(2048 * KIB)


@pytest.fixture
def pair(rig):
    return rig.start(one_subsystem([ns(1, len(DATA)), ns(2, len(DATA))]))


def start_slow_copy(daemon, *names):
    """Returns reachctl once its job, the daemon's first, has moved."""
    process = daemon.spawn("copy", *names, *SLOW)
    wait_for(lambda: any(job["bytes_done"] for job in daemon.call("ListJobs")["jobs"]), "progress")
    return process


def finish_copy(daemon, process):
    daemon.wait_job(1, "running")
    daemon.ctl("rate", 1, "unlimited")
    return finish(process)


def test_ctrl_c_cancels_a_copy_and_says_how_far_it_got(pair):
    pair.fill(1, 2)
    process = start_slow_copy(pair.daemon, "nsid:1", "nsid:2")
    process.send_signal(signal.SIGINT)
    assert "job 1 was cancelled after" in finish(process, 1).stderr
    assert pair.daemon.job(1)["state"] == "cancelled"
    assert " of 2 MiB" in pair.daemon.ctl("wait", 1, status=1).stderr


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_copy_rides_out_a_restart(pair, end):
    daemon, contents = pair.daemon, pair.fill(1, 2)
    process = start_slow_copy(daemon, "nsid:1", "nsid:2")
    getattr(daemon, end)()
    daemon.start()
    assert "come back" in finish_copy(daemon, process).stderr
    contents.copied(1, 2).check()


def test_a_copy_passes_its_files_again(daemon, tmp_path):
    source, destination = tmp_path / "a", tmp_path / "b"
    source.write_bytes(DATA)
    process = start_slow_copy(daemon, source, destination)
    daemon.restart()
    finish_copy(daemon, process)
    assert_same(destination.read_bytes(), DATA)


def test_resume_opens_files_again_whatever_their_names(daemon, tmp_path):
    source, destination = tmp_path / "a\\x41", tmp_path / os.fsdecode(b"b\n\xff")
    source.write_bytes(DATA)
    job = daemon.submit(source, destination, rate="8k/s")
    daemon.restart()
    assert daemon.job(job)["needs_files"]
    waiter = daemon.spawn("wait", job)
    daemon.ctl("resume", job)
    finish_copy(daemon, waiter)
    assert_same(destination.read_bytes(), DATA)


def test_a_copy_gives_up_on_a_daemon_that_stays_away(pair):
    process = start_slow_copy(pair.daemon, "nsid:1", "nsid:2", "--reconnect", "0.2", "--json")
    pair.daemon.kill()
    failure = json.loads(finish(process, 1).stdout)
    assert failure["error_name"] == "NotRunning" and "may" in failure["error"]


def start_relayed_copy(daemon, cleanup):
    """Returns the process, the path of the socket that it called, and its connection to that."""
    detour = Client(daemon.directory / "detour")
    cleanup.callback(detour.end_children)
    with socket.create_server(str(detour.socket), family=socket.AF_UNIX) as relay:
        relay.settimeout(DEADLINE)
        process = detour.spawn("copy", "nsid:1", "nsid:2", "--json")
        return process, detour.socket, relay.accept()[0]


def test_a_lost_reply_makes_no_second_job(pair, cleanup):
    daemon, contents = pair.daemon, pair.fill(1, 2)
    process, detour, client = start_relayed_copy(daemon, cleanup)
    with client, daemon.connect() as upstream:
        while b"Manager.Copy" not in (call := client.recv(64 * KIB)):
            upstream.send_bytes(call)
            client.sendall(json.dumps(upstream.receive()).encode() + b"\0")
        upstream.send_bytes(call)
        first = upstream.receive()["parameters"]["job"]
        detour.unlink()
        detour.symlink_to(daemon.socket)
    assert json.loads(finish(process).stdout)["id"] == first["id"]
    assert len(daemon.call("ListJobs")["jobs"]) == 1
    contents.copied(1, 2).check()


def test_a_copy_through_a_daemon_that_lacks_the_newer_parameters(pair, cleanup):
    contents, refused = pair.fill(1, 2), []
    process, _, client = start_relayed_copy(pair.daemon, cleanup)
    with client, pair.daemon.connect() as upstream:
        while call := client.recv(64 * KIB):
            upstream.send_bytes(call.replace(b"interval_ms", b"new").replace(b"Look", b"New"))
            reply = {"continues": True}
            while reply.get("continues"):
                reply = upstream.receive()
                client.sendall(json.dumps(reply).encode() + b"\0")
            refused.append(reply.get("error"))
    assert json.loads(finish(process).stdout)["state"] == "done"
    assert "org.varlink.service.InvalidParameter" in refused
    contents.copied(1, 2).check()


def test_a_job_that_fails_exits_with_1(pair):
    pair.fill(1)
    pair.sim.fault("read", status=0x281, dnr=True, count=0)
    assert "job 1 failed: " in pair.refusal(1, 2)
    job = pair.daemon.json("wait", 1, status=1)
    assert job["state"] == "failed" and job["error"] in pair.daemon.ctl("status", 1).stdout
