"""Command lines that once ended with status 0 and bytes that nobody wanted."""

import json
import os
import shlex

import pytest

from harness import KIB, assert_same, program, run, seeded
from harness.sim import ns, one_subsystem
from harness.users import policy

DATA = seeded(16 * KIB)


@pytest.fixture
def folder(tmp_path):
    """Holds only the file a.img."""
    path = tmp_path / "folder"
    path.mkdir()
    (path / "a.img").write_bytes(DATA)
    return path


def shell(daemon, folder, line, status=0):
    reachctl = shlex.join([str(program("reachctl")), "--socket", str(daemon.socket)])
    return run("sh", "-c", f"{reachctl} {line}", cwd=folder, status=status)


def test_nothing_is_printed_into_an_end(daemon, folder):
    (folder / "ranges").write_text("src,dst,length\n#0,0,512\n0,0,16k\n")
    for line, status, said in [
        ("copy a.img /dev/stdout >out.img", 0, "done"),
        ("copy a.img out.img >out.img", 0, "done"),
        ("copy a.img other.img /dev/fd/1 >>out.img", 0, "done"),
        ("copy a.img out.img >>a.img", 0, "done"),
        ("copy a.img /dev/stdout >out.img 2>&1", 0, ""),
        ("copy a.img /dev/stderr --ranges ranges 2>out.img", 0, ""),
        ("copy a.img out.img --ranges ranges >&- 2>&-", 1, ""),
    ]:
        (folder / "out.img").unlink(missing_ok=True)
        assert said in shell(daemon, folder, line, status).stderr, line
        assert_same((folder / "out.img").read_bytes(), DATA, line)
        assert_same((folder / "a.img").read_bytes(), DATA, line)

    job = json.loads(shell(daemon, folder, "copy a.img /dev/stdout --json >out.img").stderr)
    detached = int(shell(daemon, folder, "copy a.img out.img --detach 1<>out.img").stderr)
    for line in (f"wait {detached}", f"status {job['id']}", "explain a.img out.img"):
        assert shell(daemon, folder, f"{line} 1<>out.img").stderr
        assert_same((folder / "out.img").read_bytes(), DATA, line)


def test_a_file_that_is_appended_to_is_not_overwritten(daemon, folder):
    (folder / "log").write_text("keep")
    assert "--dst-offset" in shell(daemon, folder, "copy a.img /dev/stdout >>log", 1).stderr
    assert (folder / "log").read_text() == "keep"


def test_a_slip_creates_no_file(daemon, folder):
    for word, hint in [
        ("of=c.img", "without if= and of="), ("OF=/dev/nvme0n1", "operand of dd"),
        ("if=a.img", "operand of dd"), ("count=1.5k", "--length"), ("bs=1.5M", "leave it out"),
        ("skip=0.5k", "--src-offset"), ("seek=0.5k", "--dst-offset"),
        ("nsid.101", "nsid: with a colon"), ("NSID.0x65", "colon"), ("nsid.5-12", "colon"),
        ("1.5G", "--length 1.5G"), ("length=1.5k", "two dashes"), ("—length=1.5k", "dash"),
        ("vm{1..3}", "did not expand"), ("vm*.img", "did not expand"),
    ]:
        assert hint in daemon.refusal("a.img", "new.img", word, cwd=folder), word
    assert os.listdir(folder) == ["a.img"]

    names = ["./of=c.img", "date=2026.img", "./nsid.101", "nsid.img", "2026.12", "1.5G.img"]
    daemon.copy("a.img", *names, cwd=folder)
    for name in names:
        assert_same((folder / name).read_bytes(), DATA, name)
    assert "./of=c.img" in daemon.refusal("a.img", "of=c.img", cwd=folder)


def test_an_alias_may_look_like_a_slip(rig, folder):
    rig.start(one_subsystem([ns(1)]), policy=policy(namespaces={"nsid.1": "nsid:1"}))
    rig.copy("a.img", "nsid.1", cwd=folder)
    assert_same(rig.sim.read(1, length=len(DATA)), DATA)
