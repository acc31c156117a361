"""A running reachd, and reachctl pointed at it."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from .programs import finish, flags, program, public_program, spawn
from .varlink import Varlink
from .wait import DEADLINE, wait_for

PROCESS_KEYS = ("user", "status", "env", "cwd")


class Client:
    """reachctl and Varlink calls on the socket at `path`.

    Where a method takes `options`, they become flags (length=4096, verify=True), but for `user`,
    `env`, `cwd`, and `status`, the exit status that is expected.
    """

    def __init__(self, path):
        self.socket = Path(path)
        self._children = []

    def _reachctl(self, user):
        return public_program("reachctl", self.socket.parent) if user else program("reachctl")

    def spawn(self, *arguments, user=None, **keys):
        """Starts reachctl; harness.programs.finish() waits for it."""
        process = spawn(self._reachctl(user), "--socket", self.socket, *arguments, user=user,
                        **keys)
        self._children.append(process)
        return process

    def ctl(self, *arguments, status=0, input=None, timeout=DEADLINE, **keys):
        """Runs reachctl and checks its exit status. The result has `stdout` and `stderr`."""
        __tracebackhide__ = True
        if input is not None:
            keys["stdin"] = subprocess.PIPE
        return finish(self.spawn(*arguments, **keys), status, input, timeout)

    def _ctl_with(self, arguments, options):
        __tracebackhide__ = True
        keys = {key: options.pop(key) for key in PROCESS_KEYS if key in options}
        return self.ctl(*arguments, *flags(options), **keys)

    def json(self, *arguments, **options):
        """The object that reachctl prints with --json."""
        __tracebackhide__ = True
        return json.loads(self._ctl_with([*arguments, "--json"], options).stdout)

    def copy(self, *names, **options):
        """Waits for the copy, and returns the job."""
        __tracebackhide__ = True
        return self.json("copy", *names, **options)

    def refusal(self, *names, **options):
        """What reachctl says of a copy that must fail or be refused."""
        __tracebackhide__ = True
        result = self._ctl_with(["copy", *names], {"status": 1, **options})
        return result.stdout + result.stderr

    def submit(self, *names, **options):
        """Returns the job's ID without waiting."""
        return self.copy(*names, detach=True, **options)["id"]

    def explain(self, *names, **options):
        return self.json("explain", *names, **{"status": None, **options})

    def connect(self, user=None):
        return Varlink(self.socket, user)

    def call(self, method, **parameters):
        with self.connect() as connection:
            return connection.call(method, **parameters)

    def job(self, job_id):
        return self.call("GetJob", id=job_id)["job"]

    def wait(self, job_id):
        """The job once it has ended, however that was."""
        return self.call("Wait", id=job_id)["job"]

    def wait_job(self, job_id, condition):
        """The job once condition(job) holds; a string stands for that state."""
        def reached():
            job = self.job(job_id)
            holds = job["state"] == condition if isinstance(condition, str) else condition(job)
            return holds and job
        return wait_for(reached, f"job {job_id} to reach {condition}")

    def end_children(self):
        for process in self._children:
            if process.poll() is None:
                with process:
                    process.kill()
        self._children.clear()


class Daemon(Client):
    """Sees the kernel's controllers only with kernel=True, which is for guests.

    `policy` is text, bytes, or a dict. `prefix` is a command that executes reachd in its place.
    """

    def __init__(self, *arguments, connect=(), policy=None, kernel=False, user=None, env=None,
                 prefix=()):
        # Short enough for a socket address, and open to other users.
        self.directory = Path(tempfile.mkdtemp(prefix="reachd-"))
        self.directory.chmod(0o755)
        super().__init__(self.directory / "socket")
        self.state_dir = self.directory / "state"
        self.policy_file = self.directory / "policy.yaml"
        self.log_file = self.directory / "log"
        self.user, self.env, self.prefix = user, env, prefix
        self.process = None
        self.arguments = [*arguments, *flags({"no_kernel": not kernel})]
        for url in connect:
            self.arguments += ["--connect", url]
        if policy is not None:
            self.write_policy(policy)
            self.arguments += ["--policy", self.policy_file]
        if user:
            os.chown(self.directory, user.uid, user.gid)

    def __enter__(self):
        return self if self.process else self.start()

    def __exit__(self, *_):
        self.close()

    def write_policy(self, policy):
        text = json.dumps(policy) if isinstance(policy, dict) else policy
        self.policy_file.write_bytes(text.encode() if isinstance(text, str) else text)

    @property
    def command(self):
        path = public_program("reachd", self.directory) if self.user else program("reachd")
        return [*self.prefix, path, "--socket", self.socket, "--state-dir", self.state_dir,
                *self.arguments]

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        """All that it has logged, across restarts."""
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def wait_log(self, text):
        wait_for(lambda: text in self.log, f"'{text}' in the daemon's log")

    def _listening(self):
        if self.process.poll() is not None:
            status, self.process = self.process.returncode, None
            raise AssertionError(f"reachd exited with {status}:\n{self.log[-4000:]}")
        try:
            self.connect().close()
        except (FileNotFoundError, ConnectionRefusedError):
            return False
        return True

    def start(self):
        with open(self.log_file, "ab") as log:
            self.process = spawn(*self.command, stdout=log, stderr=log, user=self.user,
                                 env=self.env)
        wait_for(self._listening, "the daemon's socket")
        return self

    def signal(self, number):
        self.process.send_signal(number)

    def _end(self, number, expected):
        process, self.process = self.process, None
        process.send_signal(number)
        try:
            status = process.wait(DEADLINE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            raise TimeoutError(f"reachd does not stop:\n{self.log[-4000:]}") from None
        if status != expected:
            raise AssertionError(f"reachd exited with {status}:\n{self.log[-8000:]}")

    def stop(self):
        """Fails unless it exits cleanly, with no report from a sanitizer."""
        if self.process:
            self._end(signal.SIGTERM, 0)

    def kill(self):
        self._end(signal.SIGKILL, -signal.SIGKILL)

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        try:
            self.end_children()
            self.stop()
        finally:
            shutil.rmtree(self.directory)
