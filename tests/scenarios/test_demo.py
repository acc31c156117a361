"""`reachctl demo` shows every path, and leaves nothing behind."""

import json
import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from harness import MIB
from harness.programs import User, finish, program, run, spawn
from harness.wait import wait_for

IMAGE = 8 * MIB


@pytest.fixture
def scratch():
    """Short enough for a socket address, and open to other users."""
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o1777)
        yield Path(directory)


def processes_in(directory):
    def works_there(process):
        try:
            return os.readlink(process / "cwd").startswith(str(directory))
        except OSError:
            return False
    return [process for process in Path("/proc").glob("[0-9]*") if works_there(process)]


def test_each_copy_takes_its_path(scratch):
    output = run(program("reachctl"), "demo", "--json", env={"TMPDIR": str(scratch)}).stdout
    copies = json.loads(output)["copies"]
    assert [(each["job"]["bytes_device"], each["job"]["bytes_host"]) for each in copies] == [
        (IMAGE, 0), (0, IMAGE), (0, IMAGE), (7 * IMAGE, IMAGE)]
    assert [round(each["bytes_wire"] / IMAGE) for each in copies] == [0, 2, 2, 2]
    assert not list(scratch.iterdir()) and not processes_in(scratch)


def test_it_needs_no_root_and_no_checkout(scratch):
    for name in ("reachctl", "reachd", "reachsim"):
        shutil.copy(program(name), scratch)
    user = User(60001, 60001) if os.geteuid() == 0 else None
    output = run(scratch / "reachctl", "demo", user=user, env={"TMPDIR": str(scratch)}).stdout
    for words in ("nqn.2026-01.io.reachd:demo", "02h", "03h", "THROUGH HOST", "byte for byte"):
        assert words in output


def test_a_missing_program_is_named(scratch):
    for name in ("reachctl", "reachsim"):
        shutil.copy(program(name), scratch)
    result = run(scratch / "reachctl", "demo", status=1, env={"TMPDIR": str(scratch)})
    assert "cannot find reachd" in result.stderr
    assert len(list(scratch.iterdir())) == 2 and not processes_in(scratch)


def test_an_interrupt_cleans_up(scratch):
    shutil.copy(program("reachctl"), scratch)
    shutil.copy(program("reachsim"), scratch)
    # A daemon that never listens keeps the demo waiting.
    (scratch / "reachd").write_text("#!/bin/sh\n: >started\nexec sleep 600\n")
    (scratch / "reachd").chmod(0o755)
    demo = spawn(scratch / "reachctl", "demo", env={"TMPDIR": str(scratch)})
    wait_for(lambda: list(scratch.glob("*/started")), "the demo to start its daemon")
    demo.send_signal(signal.SIGINT)
    finish(demo, status=1)
    assert len(list(scratch.iterdir())) == 3 and not processes_in(scratch)
