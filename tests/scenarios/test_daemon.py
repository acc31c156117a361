"""Starting and stopping reachd: options, its socket, signals and the supervisor."""

import os
import resource
import signal
import socket
import stat
import time

import pytest

from harness import DEADLINE, Daemon, VarlinkError, program, run, wait_for
from harness.programs import finish, spawn
from harness.sim import ns, one_subsystem


@pytest.fixture
def unstarted(cleanup):
    def make(*arguments, **keys):
        daemon = Daemon(*arguments, **keys)
        cleanup.callback(daemon.close)
        return daemon
    return make


def test_wrong_usage_names_the_option(unstarted):
    daemon = unstarted()
    for arguments, part in [(["--bogus"], "--bogus"), (["extra"], "extra"),
                            (["--policy"], "needs a value"), (["--policy="], "empty"),
                            (["--poll-interval", "soon"], "--poll-interval"),
                            (["--poll-interval", "1us"], "0 for never"),
                            (["--outage-limit", "-1"], "--outage-limit"),
                            (["--log-level", "loud"], "debug"),
                            (["--connect", "x", "--connect", "x"], "twice")]:
        assert part in run(*daemon.command, *arguments, status=2).stderr
    assert "tcp://" in run(*daemon.command, "--connect", "nvme0", status=1).stderr
    assert "too long" in run(*daemon.command, "--socket", daemon.directory / ("s" * 108),
                             status=1).stderr
    assert not list(daemon.directory.iterdir())


def test_the_programs_and_the_socket_agree_on_the_version(daemon):
    version = daemon.call("GetDaemon")["version"]
    for name in ("reachd", "reachctl"):
        assert run(program(name), "--version").stdout == f"{name} {version}\n"


def test_the_socket_appears_after_the_first_scan_and_goes_at_the_end(start_sim, unstarted):
    sim = start_sim(one_subsystem([ns(1)]))
    daemon = unstarted("--log-level", "error", connect=sim.urls)
    sim.fault("identify", action="delay", delay="200ms")
    daemon.start()
    assert len(daemon.call("ListNamespaces")["namespaces"]) == 1
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o666
    daemon.stop()
    assert sorted(os.listdir(daemon.directory)) == ["log", "state"]
    assert daemon.log == ""


def test_it_can_be_stopped_during_the_first_scan(start_sim, unstarted):
    sim = start_sim(one_subsystem([ns(1)]))
    daemon = unstarted(connect=sim.urls)
    sim.hold("identify")
    process = spawn(*daemon.command)
    sim.wait_held()
    process.terminate()
    finish(process)
    assert os.listdir(daemon.directory) == ["state"]


def test_signals_that_come_while_it_exits_do_not_kill_it(daemon):
    for _ in range(3):
        process, daemon.process = daemon.process, None
        deadline = time.monotonic() + DEADLINE
        while process.poll() is None and time.monotonic() < deadline:
            process.send_signal(signal.SIGTERM)
            time.sleep(0.0001)
        process.kill()
        assert process.wait() == 0
        daemon.start()


def test_a_second_daemon_is_refused_and_a_stale_socket_replaced(daemon, tmp_path):
    second = run(*daemon.command, "--state-dir", tmp_path / "state", status=1)
    assert "another daemon" in second.stderr
    assert daemon.call("GetDaemon")["pid"] == daemon.pid
    daemon.kill()
    assert daemon.socket.is_socket()
    assert "not running" in daemon.ctl("jobs", status=1).stderr
    daemon.start()
    assert daemon.call("GetDaemon")["pid"] == daemon.pid


def test_what_else_lies_at_the_path_is_left_alone(unstarted):
    daemon = unstarted()
    daemon.socket.write_text("notes")
    assert "not a socket" in run(*daemon.command, status=1).stderr
    assert daemon.socket.read_text() == "notes"
    daemon.socket.unlink()
    with socket.create_server(str(daemon.socket), family=socket.AF_UNIX):
        assert "another daemon" in run(*daemon.command, status=1).stderr
    assert daemon.socket.is_socket()


def test_the_limit_on_descriptors_is_raised(start_daemon):
    daemon = start_daemon(prefix=["prlimit", "--nofile=64:"])
    soft, hard = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
    assert soft == hard > 64


def test_it_recovers_from_running_out_of_descriptors(start_daemon):
    daemon = start_daemon(prefix=["prlimit", "--nofile=40"])
    connections = [daemon.connect() for _ in range(50)]
    daemon.wait_log("cannot accept")
    assert connections[0].call("GetDaemon")
    for connection in connections:
        connection.close()
    assert daemon.call("GetDaemon")


def test_a_supervisor_passes_the_socket_and_hears_of_each_step(unstarted, cleanup):
    daemon = unstarted(policy="version: 1\n")
    listener = cleanup.enter_context(
        socket.create_server(str(daemon.socket), family=socket.AF_UNIX))
    notices = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    notices.bind(str(daemon.directory / "notify"))
    notices.settimeout(DEADLINE)

    def next_notice(start):
        return next(text for text in iter(lambda: notices.recv(4096).decode(), "")
                    if text.startswith(start))

    early = cleanup.enter_context(daemon.connect())
    early.send("GetDaemon")
    daemon.process = spawn(
        "sh", "-c", 'LISTEN_PID=$$ exec "$@" 3<&0 </dev/null', "sh", *daemon.command,
        stdin=listener, stdout=None, stderr=None,
        env={"LISTEN_FDS": "1", "NOTIFY_SOCKET": notices.getsockname(), "WATCHDOG_USEC": "300000"})
    next_notice("READY=1")
    assert early.receive()["parameters"]["pid"] == daemon.pid
    next_notice("WATCHDOG=1"), next_notice("WATCHDOG=1")

    daemon.write_policy("rulez: []\n")
    daemon.signal(signal.SIGHUP)
    assert "MONOTONIC_USEC=" in next_notice("RELOADING=1")
    assert "rulez" in next_notice("READY=1")
    daemon.signal(signal.SIGTERM)
    next_notice("STOPPING=1")
    # Ten unread notices can fill the queue, and the daemon would wait for room.
    notices.close()
    daemon.stop()
    assert daemon.socket.is_socket()


def test_callers_are_told_that_it_is_stopping(rig):
    rig.start(one_subsystem([ns(1), ns(2)]))
    daemon = rig.daemon
    rig.sim.hold("read")
    job = rig.submit(1, 2, rate="64k/s", no_sparse=True)
    rig.sim.wait_held()
    with daemon.connect() as waiter, daemon.connect() as late:
        progress = waiter.stream("Wait", id=job)
        next(progress), late.call("GetDaemon")
        daemon.signal(signal.SIGINT)
        wait_for(lambda: not daemon.socket.exists(), "the socket to go")
        with pytest.raises(VarlinkError, match="ShuttingDown"):
            late.call("GetJob", id=job)
        rig.sim.clear_faults()
        with pytest.raises(VarlinkError, match="ShuttingDown"):
            list(progress)
