"""Chooses the tests that run here, and provides the fixtures."""

import os
import sys
import tempfile
from contextlib import ExitStack, closing

import pytest

from guest import CACHE
from harness import linux
from harness.daemon import Client, Daemon
from harness.host import Host
from harness.programs import SANITIZER_SETTINGS
from harness.rig import Rig
from harness.sim import Simulator

LOGS = pytest.StashKey()

os.environ.update(SANITIZER_SETTINGS, PATH=f"{os.environ['PATH']}:{CACHE}/bin:/usr/sbin:/sbin")
for inherited in ("REACHD_SOCKET", "NOTIFY_SOCKET", "JOURNAL_STREAM", "NO_COLOR", "MAKEFLAGS"):
    os.environ.pop(inherited, None)


def pytest_ignore_collect(collection_path):
    if collection_path.name in ("guest", "systemd") and not linux.GUEST:
        return True
    return None


def belongs_here(item):
    is_scenario = item.path.parent.name == "scenarios"
    if not linux.GUEST:
        return is_scenario and (os.geteuid() == 0 or not item.get_closest_marker("root"))
    if is_scenario and not item.get_closest_marker("guest"):
        return False
    return all(linux.GUEST in marker.args for marker in item.iter_markers("kernel"))


def pytest_collection_modifyitems(config, items):
    """A test that cannot run here is deselected. A skipped one counts as a failure."""
    config.hook.pytest_deselected(items=[item for item in items if not belongs_here(item)])
    items[:] = filter(belongs_here, items)
    # The driver of QEMU's controllers is loaded at boot, and slow to load again.
    items.sort(key=lambda item: "qemu" not in item.fixturenames)


def pytest_generate_tests(metafunc):
    stated = any("transport" in marker.args[0]
                 for marker in metafunc.definition.iter_markers("parametrize"))
    if "transport" in metafunc.fixturenames and not stated:
        metafunc.parametrize("transport", ["kernel" if linux.GUEST else "tcp"])


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed:
        for title, path in item.stash.get(LOGS, []):
            if path.exists():
                report.sections.append((title, path.read_text(errors="replace")[-6000:]))
        if linux.GUEST:
            # A guest's kernel may hang in the clean-up, and the summary would never come.
            print(f"\n{item.nodeid}:\n{report.longreprtext}", file=sys.__stderr__, flush=True)


@pytest.fixture(scope="session")
def pci_driver():
    linux.refuses_copy_formats()
    return linux.PciDriver()


@pytest.fixture(autouse=True)
def qemu_controllers_on_request(request):
    if linux.GUEST:
        request.getfixturevalue("pci_driver").set_loaded("qemu" in request.fixturenames)


@pytest.fixture
def qemu():
    """Makes the controllers of tests/guest/devices.txt appear. qemu(SERIAL) gives a controller's
    block devices by NSID."""
    return lambda serial: linux.block_devices(serial=serial)


@pytest.fixture
def cleanup():
    """An ExitStack that unwinds after the test."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_daemon(request, cleanup):
    """Starts a harness.Daemon, which must exit cleanly after the test."""
    def start(*arguments, **keys):
        assert linux.GUEST or not keys.get("kernel"), "only a guest's devices are for testing"
        daemon = Daemon(*arguments, **keys)
        cleanup.callback(daemon.close)
        request.node.stash.setdefault(LOGS, []).append(("reachd", daemon.log_file))
        return daemon.start()
    return start


@pytest.fixture
def daemon(start_daemon):
    """A daemon with no controllers."""
    return start_daemon()


@pytest.fixture
def nobody_home():
    """reachctl, for any user, on a socket that no daemon has made."""
    with tempfile.TemporaryDirectory(prefix="reachd-") as directory:
        os.chmod(directory, 0o755)
        yield Client(f"{directory}/socket")


@pytest.fixture
def start_sim(request, cleanup, tmp_path):
    def start(topology):
        sim = Simulator(topology, tmp_path)
        request.node.stash.setdefault(LOGS, []).append(("reachsim", sim.log))
        return cleanup.enter_context(sim)
    return start


@pytest.fixture
def connect_host(cleanup):
    """Connects a harness.host.Host to a simulator."""
    return lambda sim, **keys: cleanup.enter_context(closing(Host(sim, **keys)))


@pytest.fixture
def rig(transport, start_sim, start_daemon, cleanup):
    return Rig(transport, start_sim, start_daemon, cleanup)
