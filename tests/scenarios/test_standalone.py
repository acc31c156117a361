"""--standalone: one command with a private daemon."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness import MIB, images, program, run, wait_for
from harness.data import assert_same, seeded
from harness.programs import finish, public_program, spawn
from harness.users import STRANGER, deny, policy
from harness.varlink import Varlink

DATA = seeded(2 * MIB + 100)


@pytest.fixture
def prefix(daemon):
    """The programs as they are installed under a prefix that other users can enter."""
    root = daemon.directory / "prefix"
    for folder in ("bin", "sbin", "etc/reachd", "work"):
        (root / folder).mkdir(parents=True)
    public_program("reachctl", root / "bin")
    public_program("reachd", root / "sbin")
    (root / "etc/reachd/policy.yaml").write_text("version: 1\n")
    (root / "work").chmod(0o777)
    (root / "work/in.img").write_bytes(DATA)
    return root


def copy(prefix, *arguments, **keys):
    work = prefix / "work"
    return spawn(prefix / "bin/reachctl", "copy", "--standalone", *arguments, cwd=work,
                 env={"TMPDIR": str(work), "HOME": str(work)}, **keys)


def private_daemon(process):
    """The process ID of the daemon that this reachctl started."""
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    return int(wait_for(lambda: children.read_text().split(), "the private daemon")[0])


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


def test_a_missing_daemon_suggests_it(tmp_path):
    reachctl = [program("reachctl"), "--socket", tmp_path / "absent"]
    assert "--standalone" in run(*reachctl, "copy", "a.img", "b.img", status=1).stderr
    assert "--standalone" not in run(*reachctl, "jobs", status=1).stderr


def test_it_copies_and_leaves_nothing_behind(prefix, daemon):
    work = prefix / "work"
    job = json.loads(finish(copy(prefix, "in.img", "out.img", "--verify", "--json")).stdout)
    assert (job["state"], job["bytes_verified"]) == ("done", len(DATA))
    with open(work / "in.img", "rb") as source, open(work / "piped.img", "wb") as output:
        finish(copy(prefix, "-", "-", stdin=source, stdout=output))
    assert "host" in finish(copy(prefix, "in.img", "never.img", "--dry-run")).stdout
    assert "--detach" in finish(copy(prefix, "in.img", "never.img", "--detach"), 2).stderr
    assert sorted(path.name for path in work.iterdir()) == ["in.img", "out.img", "piped.img"]
    assert_same((work / "out.img").read_bytes(), DATA)
    assert_same((work / "piped.img").read_bytes(), DATA)
    assert daemon.call("ListJobs")["jobs"] == []


def test_it_clones_and_compares(tmp_path):
    (raw := tmp_path / "in.img").write_bytes(DATA)
    packed, out = images.pack(raw, tmp_path / "in.zst", "zstd"), tmp_path / "out.img"
    run(program("reachctl"), "clone", "--standalone", packed, out, "--verify")
    assert_same(out.read_bytes(), DATA)
    run(program("reachctl"), "compare", "--standalone", raw, out)
    images.put(out, MIB, bytes(16))
    result = run(program("reachctl"), "compare", "--standalone", raw, out, status=1)
    assert "they differ" in result.stdout
    assert sorted(tmp_path.iterdir()) == [raw, packed, out]


def test_plain_reachctl_starts_without_the_daemons_libraries():
    needed = re.findall(r"NEEDED.*\[lib(.+?)\.so", run("readelf", "-d", program("reachctl")).stdout)
    assert set(needed) - {"asan", "ubsan", "m", "gcc_s"} == {"c", "json-c"}


def test_the_installed_policy_is_obeyed(prefix):
    path = prefix / "etc/reachd/policy.yaml"
    path.write_text(json.dumps(policy(deny("no-files", destination={"kind": "file"}))))
    assert 'rule "no-files"' in finish(copy(prefix, "in.img", "out.img"), 1).stderr
    path.write_text("version: 1\nrulez: []\n")
    errors = finish(copy(prefix, "in.img", "out.img"), 1).stderr
    assert "rulez" in errors and "did not start" in errors
    assert not (prefix / "work/out.img").exists()


def test_the_installed_profiles_are_read(prefix):
    (prefix / "etc/reachd/profiles.yaml").write_text("version: 1\nprofilez: []\n")
    assert "profilez" in finish(copy(prefix, "in.img", "out.img"), 1).stderr


@pytest.mark.root
def test_it_has_the_callers_rights_and_serves_nobody_else(prefix):
    path = prefix / "etc/reachd/policy.yaml"
    path.write_text(json.dumps(policy(deny("all"))))
    path.chmod(0o600)
    process = copy(prefix, "-", "out.img", user=STRANGER, stdin=subprocess.PIPE)
    wait_for((prefix / "work/out.img").exists, "the destination")
    pid = private_daemon(process)
    assert os.stat(f"/proc/{pid}").st_uid == STRANGER.uid

    sockets = {os.readlink(link) for link in Path(f"/proc/{pid}/fd").glob("3")}
    name = next(row[-1] for row in map(str.split, Path("/proc/net/unix").read_text().splitlines())
                if f"socket:[{row[6]}]" in sockets)
    with Varlink(name.replace("@", "\0")) as other:
        assert "private" in other.receive()["parameters"]["message"]
    finish(process, input="text")
    assert (prefix / "work/out.img").read_text() == "text"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_daemon_ends_with_reachctl(prefix, number):
    output = prefix / "work/out.img"
    with copy(prefix, "in.img", "out.img", "--rate=16KiB/s") as process:
        wait_for(lambda: output.exists() and output.stat().st_size, "the copy to begin")
        pid = private_daemon(process)
        process.send_signal(number)
        assert process.wait() == (1 if number == signal.SIGINT else -number)
        wait_for(lambda: has_ended(pid), "the private daemon to end")


def test_reachctl_does_not_wait_for_a_daemon_that_died(prefix):
    output = prefix / "work/out.img"
    process = copy(prefix, "in.img", "out.img", "--rate=16KiB/s")
    wait_for(lambda: output.exists() and output.stat().st_size, "the copy to begin")
    os.kill(private_daemon(process), signal.SIGKILL)
    assert "the private reachd" in finish(process, 1).stderr
