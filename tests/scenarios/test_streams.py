"""Standard input and output as ends, and pipes on the socket."""

import json
import os
import signal
import struct
import subprocess

import pytest

from harness import KIB, MIB, VarlinkError, wait_for
from harness.data import assert_same, patched, seeded
from harness.jobs import wait_done
from harness.sim import fast, ns, one_subsystem
from harness.users import allow, deny, policy

WINDOW = 16 * MIB
DATA, HOLE, END, ERROR = 1, 2, 3, 4


def frame(kind, value):
    body = value if isinstance(value, bytes) else b""
    return struct.pack("<QQ", kind, len(body) or value) + body


def ended(process, status):
    """The job that a `reachctl --json` printed, once it has exited with `status`."""
    output, errors = process.communicate(timeout=60)
    assert process.returncode == status, errors
    return json.loads(output)


def piped(daemon, data, *arguments, status=0):
    process = daemon.spawn("copy", "-", *arguments, "--json", stdin=subprocess.PIPE)
    write_quietly(process.stdin.fileno(), data)
    return ended(process, status)


def write_quietly(fd, data):
    """A job that fails stops reading."""
    try:
        view = memoryview(data)
        while view:
            view = view[os.write(fd, view):]
    except BrokenPipeError:
        pass


def submit_pipe(daemon, destination, stream="framed", **parameters):
    """The ID of a job that reads a new pipe, and the pipe's other end."""
    reading, writing = os.pipe()
    with daemon.connect() as connection:
        try:
            job = connection.call("Copy", [reading], source="pipe", destinations=[destination],
                                  files={"pipe": 0}, stream=stream, **parameters)["job"]
        except VarlinkError:
            os.close(writing)
            raise
        finally:
            os.close(reading)
    return job["id"], writing


def run_pipe(daemon, destination, data, **parameters):
    job_id, writing = submit_pipe(daemon, destination, **parameters)
    write_quietly(writing, data)
    os.close(writing)
    return daemon.wait(job_id)


def start_streaming(daemon, data, *arguments, **keys):
    """A reachctl whose input stays open, and its job once most of `data` is written."""
    known = len(daemon.call("ListJobs")["jobs"])
    process = daemon.spawn("copy", "-", *arguments, "--json", stdin=subprocess.PIPE, **keys)
    write_quietly(process.stdin.fileno(), data)
    job_id = wait_for(lambda: daemon.call("ListJobs")["jobs"][known:], "the job")[0]["id"]
    return process, daemon.wait_job(job_id, lambda job: job["bytes_done"] >= len(data) - MIB)


@pytest.mark.guest
@pytest.mark.kernel("6.12")
def test_a_stream_crosses_the_host_once_and_is_verified_everywhere(rig):
    rig.start(one_subsystem([ns(nsid, 20 * MIB) for nsid in (1, 2, 3)], [fast(1, 2, 3)]))
    before = rig.fill(1, 2, 3).expected
    data = seeded(WINDOW + MIB) + bytes(MIB) + seeded(700, 1)
    job = piped(rig.daemon, data, *map(rig.name, (1, 2, 3)), "--verify", "--dst-offset=4096")
    assert (job["bytes_total"], job["bytes_verified"]) == (3 * len(data), 3 * len(data))
    assert job["bytes_device"] >= 2 * (len(data) - 700) and job["bytes_sparse"] == MIB
    for nsid in (1, 2, 3):
        assert_same(rig.sim.read(nsid), patched(before[nsid], data, dst_offset=4096))


@pytest.mark.parametrize("data", [b"x", seeded(256 * KIB), seeded(5000) + bytes(3 * MIB + 1)],
                         ids=["one byte", "one batch", "ends in zeroes"])
def test_a_new_file_gets_the_exact_length_and_stays_sparse(daemon, tmp_path, data):
    path = tmp_path / "out.img"
    assert piped(daemon, data, path, "--verify")["bytes_total"] == len(data)
    assert_same(path.read_bytes(), data)
    assert path.stat().st_blocks * 512 < MIB


def test_lengths_that_do_not_fit(rig):
    rig.start(one_subsystem([ns(1, MIB)]))
    daemon, name, data = rig.daemon, rig.name(1), seeded(MIB + 1)
    before = rig.fill(1).expected[1]
    plan = daemon.ctl("explain", "-", name).stdout
    assert "all that the stream holds" in plan and "standard input is a stream" in plan
    assert "is empty" in piped(daemon, b"", name, status=1)["error"]
    piped(daemon, data, name, "--length=8192")
    assert_same(rig.sim.read(1), patched(before, data[:8192]))
    short = piped(daemon, data[:100], name, "--length=8192", status=1)
    assert "ended after 100 of the 8192 bytes" in short["error"]
    assert f"more than the {MIB} bytes that fit" in piped(daemon, data, name, status=1)["error"]
    piped(daemon, data[:MIB], name)
    assert_same(rig.sim.read(1), data[:MIB])
    assert "source offset" in piped(daemon, b"", name, "--src-offset=512", status=1)["error"]
    assert "too small" in piped(daemon, b"", name, "--dst-offset=1M", status=1)["error"]


def test_only_the_last_frame_confirms_a_stream(rig):
    rig.start(one_subsystem([ns(1, 2 * MIB)]))
    daemon, name, data = rig.daemon, rig.name(1), seeded(MIB)
    body = frame(DATA, data) + frame(HOLE, 4096)
    for ending, words in [(b"", "was cut short"), (frame(END, 1), "malformed"),
                          (frame(DATA, b"abc")[:-1], "was cut short"), (frame(9, 1), "malformed"),
                          (frame(HOLE, 2**63), "holds more than"),
                          (frame(ERROR, b"xz: corrupt"), "pipe is incomplete: xz: corrupt")]:
        job = run_pipe(daemon, name, body + ending)
        assert job["state"] == "failed" and words in job["error"], job
    assert run_pipe(daemon, name, body, length=MIB + 4096)["state"] == "failed"
    with pytest.raises(VarlinkError, match="is a stream"):
        daemon.call("Resume", id=job["id"])

    before = rig.fill(1).expected[1]
    assert run_pipe(daemon, name, body + frame(END, MIB + 4096))["state"] == "done"
    assert_same(rig.sim.read(1), patched(before, data + bytes(4096)))
    assert run_pipe(daemon, name, data[::-1], stream="plain")["bytes_total"] == MIB
    assert_same(rig.sim.read(1, length=MIB), data[::-1])
    assert "holds more" in run_pipe(daemon, name, data * 2 + b"!", stream="plain")["error"]


def test_an_unknown_length_counts_as_filling_the_destination(rig, tmp_path):
    rig.start(one_subsystem([ns(1, MIB), ns(2, 4 * MIB)]), policy=policy(
        allow("small", {"max-size": "2MiB", "source": {"kind": "file"}}), deny("large")))
    daemon = rig.daemon
    for destination in (rig.name(2), tmp_path / "new.img"):
        assert 'rule "large"' in piped(daemon, b"", destination, status=1)["error"]
    piped(daemon, bytes(512), rig.name(2), "--length=512")

    job_id, writing = submit_pipe(daemon, rig.name(1))
    image = tmp_path / "late.img"
    image.write_bytes(seeded(4096))
    later = daemon.submit(image, rig.name(1), dst_offset=MIB - 4096)
    daemon.wait_job(later, lambda job: f"waits for job {job_id}," in job.get("note", ""))
    assert daemon.job(job_id)["bytes_total"] == 0
    daemon.call("Cancel", id=job_id)
    os.close(writing)
    wait_done(daemon, later)


def test_setbacks_within_the_window_pass_and_others_say_why_not(rig):
    rig.start(one_subsystem([ns(1, 24 * MIB)], write_cache="volatile"))
    daemon, data = rig.daemon, seeded(WINDOW + 4 * MIB)
    rig.sim.fault("write", status=0x6, nth=3, count=2)
    piped(daemon, data, rig.name(1), "--verify")
    assert_same(rig.sim.read(1, length=len(data)), data)

    rig.sim.hold("flush")
    process, _ = start_streaming(daemon, data, rig.name(1))
    rig.sim.power_cut()
    rig.sim.clear_faults()
    assert "a stream cannot go back" in ended(process, 1)["error"]


def test_verification_catches_a_lost_write(rig):
    rig.start(one_subsystem([ns(1, 4 * MIB)]))
    data = seeded(3 * MIB)
    process, _ = start_streaming(rig.daemon, data, rig.name(1), "--verify")
    rig.sim.write(1, data[4096:8192] + data[:4096])
    job = ended(process, 1)
    assert "verification failed" in job["error"] and job["bytes_verified"] == 0


def test_a_stream_is_paused_and_resumed_but_ends_with_its_writer_or_the_daemon(daemon, tmp_path):
    path, data = tmp_path / "out.img", seeded(WINDOW + 2 * MIB)
    process, job = start_streaming(daemon, data, path, "--verify")
    assert daemon.call("Pause", id=job["id"])["job"]["state"] == "paused"
    daemon.call("Resume", id=job["id"])
    write_quietly(process.stdin.fileno(), data[:MIB])
    ended(process, 0)
    assert_same(path.read_bytes(), data + data[:MIB])

    process, job = start_streaming(daemon, data[:2 * MIB], path, start_new_session=True)
    os.killpg(process.pid, signal.SIGINT)
    assert ended(process, 1)["state"] in ("cancelled", "failed")

    process, job = start_streaming(daemon, data[:2 * MIB], path)
    process.kill()
    assert "was cut short" in daemon.wait(job["id"])["error"]

    process, job = start_streaming(daemon, data[:2 * MIB], path)
    daemon.restart()
    assert "is a stream" in ended(process, 1)["error"]


def test_standard_output_gets_the_bytes_and_nothing_else(rig, tmp_path):
    rig.start(one_subsystem([ns(1, 20 * MIB), ns(2, 20 * MIB)], [fast(1, 2)]))
    daemon, name = rig.daemon, rig.name(1)
    rig.sim.fill(1, length=18 * MIB)
    rig.sim.fault("read", status=0x6, nth=5, count=1)
    process = daemon.spawn("copy", name, "-", rig.name(2), "--json")
    assert_same(b"".join(iter(lambda: os.read(process.stdout.fileno(), MIB), b"")), rig.sim.read(1))
    assert json.loads(process.communicate()[1])["state"] == "done" and process.returncode == 0
    assert_same(rig.sim.read(2), rig.sim.read(1))

    path = tmp_path / "log"
    path.write_bytes(b"kept")
    with open(path, "ab") as output:
        assert daemon.spawn("copy", name, "-", "--length=4k", stdout=output).wait() == 0
        refused = daemon.spawn("copy", path, "-", stdout=output)
        assert "is also standard output" in refused.communicate()[1]
    assert path.read_bytes() == b"kept" + rig.sim.read(1, length=4096)
    with open("/dev/full", "wb") as output:
        for length in ("--length=512", "--length=20M"):
            process = daemon.spawn("copy", name, "-", length, stdout=output)
            assert "No space left" in process.communicate()[1] and process.returncode == 1
    assert "cannot be read back" in daemon.refusal(name, "-", verify=True)
    assert "without a gap" in daemon.refusal(name, "-", dst_offset=512)
    assert "--detach cannot be used" in daemon.refusal(name, "-", detach=True, status=2)


def test_a_reader_that_stalls_holds_up_neither_a_pause_nor_other_jobs(daemon, tmp_path):
    source, data = tmp_path / "in.img", seeded(WINDOW + 4 * MIB)
    source.write_bytes(data)
    process = daemon.spawn("copy", source, "-")
    wait_for(lambda: daemon.call("ListJobs")["jobs"], "the job")
    assert daemon.wait_job(1, lambda job: job["bytes_done"] >= WINDOW)["bytes_done"] < len(data)
    daemon.copy(source, tmp_path / "other.img", length=MIB)
    assert daemon.call("Pause", id=1)["job"]["state"] == "paused"
    daemon.call("Resume", id=1)
    assert_same(b"".join(iter(lambda: os.read(process.stdout.fileno(), MIB), b"")), data)
    assert process.wait() == 0


def test_one_user_has_only_so_many_streams(rig, cleanup):
    rig.start(one_subsystem([ns(1, MIB)]))
    for _ in range(16):
        cleanup.callback(os.close, submit_pipe(rig.daemon, rig.name(1))[1])
    with pytest.raises(VarlinkError, match="16 streams"):
        submit_pipe(rig.daemon, rig.name(1))
