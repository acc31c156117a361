"""The guide's commands give the output that it shows, and the reference pages are whole."""

import re
import socket
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from harness import MIB, ROOT, assert_same, wait_for
from harness.sim import ns, one_subsystem
from harness.transcript import Shell, follow


def free_ports(count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                   for _ in range(count)]
        return [str(server.getsockname()[1]) for server in servers]


def test_the_guide_shows_real_output(cleanup):
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="reachd-")))
    ports = dict(zip(["14420", "14421"], free_ports(2)))
    shell = cleanup.enter_context(closing(Shell(folder, ports)))

    def holds(test):
        return lambda: shell.run(f"({test}) >/dev/null 2>&1 && echo yes") == "yes\n"

    def run(text):
        """A reader is slower than the programs, so this waits where one would not have to."""
        output = shell.run(text)
        if text.startswith("reachsim "):
            wait_for(holds("grep url sim.log"), "the simulator")
        elif text.startswith(("reachd ", "reachctl reload")):
            wait_for(holds("reachctl jobs && ! reachctl metrics | grep 'ready.* 0$'"), "the arrays")
        elif "--detach" in text:
            wait_for(holds("reachctl status 7 --json | grep 'bytes_done\":[1-9]'"), "progress")
        return output

    follow(ROOT / "docs/guide.md", run)
    assert_same((folder / "backup.img").read_bytes(),
                (folder / "golden.img").read_bytes() + bytes(4 * MIB))


def test_every_metric_and_reason_is_listed(rig):
    text = rig.start(one_subsystem([ns(1)])).daemon.ctl("metrics").stdout
    served = re.findall(r"^# TYPE (\w+)", text, re.M)
    served += re.findall(r'^reachd_fallbacks_total\{reason="(\w+)"', text, re.M)
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/metrics.md").read_text(), re.M)
    assert sorted(listed) == sorted(served)
