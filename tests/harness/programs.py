"""Finding and running the programs under test, also as other users."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .wait import DEADLINE

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("REACHD_BUILD", "build")
SANITIZER_STATUS = 99
SANITIZER_SETTINGS = {
    "ASAN_OPTIONS": f"exitcode={SANITIZER_STATUS}",
    "UBSAN_OPTIONS": f"exitcode={SANITIZER_STATUS}:print_stacktrace=1",
}


class User(NamedTuple):
    """Credentials for a process. The machine need not have such an account."""

    uid: int
    gid: int
    groups: tuple = ()

    @contextmanager
    def assumed(self):
        uid, gid, groups = os.geteuid(), os.getegid(), os.getgroups()
        os.setgroups(self.groups)
        os.setegid(self.gid)
        os.seteuid(self.uid)
        try:
            yield
        finally:
            os.seteuid(uid)
            os.setegid(gid)
            os.setgroups(groups)


def program(name):
    return BUILD / name


def public_program(name, directory):
    """A copy for other users, to whom the checkout may be closed."""
    path = directory / name
    if not path.exists():
        shutil.copy(program(name), path)
        path.chmod(0o755)
    if name == "reachctl":
        public_program("reachctl-local", directory)
    return path


def flags(options):
    """{"src_offset": 512, "verify": True} as --src-offset 512 --verify."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words += [flag, value]
    return words


def spawn(*command, user=None, env=None, **keys):
    """A Popen with pipes of text for its output. `env` adds to the environment."""
    defaults = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE,
                "text": True}
    if user:
        defaults.update(user=user.uid, group=user.gid, extra_groups=list(user.groups), cwd="/")
    words = [word if isinstance(word, bytes) else str(word) for word in command]
    return subprocess.Popen(words, env={**os.environ, **(env or {})}, **{**defaults, **keys})


def finish(process, status=0, input=None, timeout=DEADLINE):
    """Waits for a process and checks its exit status. None takes any but a crash's."""
    __tracebackhide__ = True
    try:
        stdout, stderr = process.communicate(input, timeout)
    except subprocess.TimeoutExpired:
        process.kill()
        raise TimeoutError(f"{process.args} hangs: {process.communicate()}") from None
    code = process.returncode
    crashed = code < 0 or code == SANITIZER_STATUS
    if crashed if status is None else code != status:
        raise AssertionError(f"{process.args} exited with {code}, not {status}:\n{stdout}{stderr}")
    return subprocess.CompletedProcess(process.args, code, stdout, stderr)


def run(*command, status=0, input=None, timeout=DEADLINE, **keys):
    """Runs any command to its end; see spawn() and finish()."""
    __tracebackhide__ = True
    if input is not None:
        keys["stdin"] = subprocess.PIPE
    return finish(spawn(*command, **keys), status, input, timeout)
