"""Images that QEMU has open, with its own qemu-io."""

import subprocess
from contextlib import contextmanager

from .programs import finish, run, spawn


@contextmanager
def opened_by_qemu(image, *options):
    """qemu-io prompts once it has the image open, and closes it at the end of its input."""
    process = spawn("qemu-io", "-f", "raw", *options, image, stdin=subprocess.PIPE)
    try:
        assert process.stdout.read(len("qemu-io>")) == "qemu-io>", process.stderr.read()
        yield
    finally:
        finish(process, None)


def qemu_refuses(image, *options):
    result = run("qemu-io", "-f", "raw", *options, "-c", "length", image, status=None)
    assert not result.returncode or "lock" in result.stderr, result.stderr
    return bool(result.returncode)
