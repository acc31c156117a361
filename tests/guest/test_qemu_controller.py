"""Copies on QEMU's own PCIe controller, which shares no code and no reading of the spec with us."""

import re
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import KIB, MIB, devices, linux
from harness.data import seeded
from harness.devices import Filled
from harness.jobs import finish, start_slowly
from harness.programs import User, run
from harness.wait import wait_for

EXTENT = {"src_offset": 12 * KIB, "dst_offset": 20 * KIB, "length": 1500 * KIB}
TRACING = Path("/sys/kernel/tracing")


@contextmanager
def traced_copies():
    """The destination NSID of each Copy command that the driver sends."""
    event = TRACING / "events/nvme/nvme_setup_cmd"
    nsids = []
    (TRACING / "trace").write_text("")
    (event / "filter").write_text("opcode == 0x19 && qid != 0")
    (event / "enable").write_text("1")
    try:
        yield nsids
    finally:
        (event / "enable").write_text("0")
    nsids += map(int, re.findall(r"nsid=(\d+)", (TRACING / "trace").read_text()))


def test_paths_limits_and_names(qemu, start_daemon):
    disks = qemu("odd")
    first, second, wide, zoned = disks[7], disks[30], disks[31], disks[40]
    filled = Filled(first, second, wide)
    daemon = start_daemon(kernel=True)
    listed = {each["name"]: each["nsid"] for each in daemon.call("ListNamespaces")["namespaces"]}
    assert {nsid: listed[str(disk)] for nsid, disk in disks.items()} == {n: n for n in disks}

    # Between namespaces, 128 blocks a command, if Linux lets the format be enabled.
    with traced_copies() as sent:
        job = daemon.copy(linux.generic_device(first), "nsid:30", **EXTENT)
    filled.copied(first, second, **EXTENT)
    if linux.refuses_copy_formats():
        assert (job["path"], job["bytes_host"], sent) == ("host", 1500 * KIB, [])
        assert "Linux" in job["reason"] and "16h" in job["reason"]
        assert "16h" in daemon.refusal(first, second, path="fast-only")
    else:
        assert (job["path"], job["bytes_device"]) == ("fast", 1500 * KIB)
        assert sent == [30] * 24

    # Format 0h needs no feature.
    within = {"src_offset": 512, "dst_offset": 2 * MIB + 1024, "length": MIB}
    with traced_copies() as sent:
        job = daemon.copy(first, first, **within)
    filled.copied(first, first, **within)
    assert (job["path"], job["bytes_device"], sent) == ("fast", MIB, [7] * 16)

    # The largest transfers that the driver takes, and from one block size to the other.
    for source, destination in [(second, wide), (wide, first)]:
        job = daemon.copy(source, destination, verify=True, **EXTENT)
        filled.copied(source, destination, **EXTENT)
        assert (job["path"], job["bytes_host"]) == ("host", 1500 * KIB)

    assert "zoned" in daemon.refusal(first, zoned, length=MIB)
    assert "zoned" in daemon.refusal(zoned, first, length=MIB)
    filled.check()


def test_zeroes_are_not_sent_and_still_arrive(qemu, start_daemon):
    source, destination = qemu("odd")[7], qemu("twin")[1]
    filled = Filled(source, destination)
    filled.put(source, seeded(MIB // 2) + bytes(3 * MIB) + seeded(MIB // 2, 1))
    job = start_daemon(kernel=True).copy(source, destination)
    # A short run at either edge, cut off by the end of a transfer, is written.
    assert 3 * MIB - 64 * KIB <= job["bytes_sparse"] <= 3 * MIB
    assert job["bytes_host"] + job["bytes_sparse"] == 4 * MIB
    filled.copied(source, destination).check()


def test_a_job_outlives_a_reset_and_a_replug(qemu, start_daemon):
    before = qemu("odd")
    filled = Filled(before[7], before[30])
    daemon = start_daemon("--poll-interval", "0", kernel=True)
    held = len(devices.open_devices(daemon))
    path = daemon.explain(before[7], before[30])["path"]

    job = start_slowly(daemon, before[7], before[30], **EXTENT)
    [controller] = devices.controllers("odd")
    run("nvme", "reset", controller.device)
    assert finish(daemon, job)["path"] == path
    filled.copied(before[7], before[30], **EXTENT).check()

    job = start_slowly(daemon, before[30], before[7])
    with devices.unplugged(controller):
        wait_for(lambda: not any(str(controller.device) == name or "(deleted)" in name and
                                 name.startswith(("/dev/ng", f"{controller.device} "))
                                 for name in devices.open_devices(daemon)),
                 "the daemon to close what was removed")
    assert finish(daemon, job)["path"] == path
    filled.copied(before[30], before[7])
    after = qemu("odd")
    filled.expected = {after[nsid]: filled.expected[before[nsid]] for nsid in (7, 30)}
    filled.check()
    wait_for(lambda: len(devices.open_devices(daemon)) == held, "as many descriptors as before")


def paths_of(daemon, device):
    return [len(each["controllers"]) for each in daemon.call("ListNamespaces")["namespaces"]
            if each["name"] == str(device)]


def test_two_paths_are_one_namespace_and_a_job_needs_only_one(qemu, start_daemon):
    source, destination = qemu("twin")[1], qemu("twin")[2]
    filled = Filled(source, destination)
    daemon = start_daemon("--poll-interval", "0", kernel=True)
    assert paths_of(daemon, destination) == [2]
    assert devices.open_devices(daemon).count(str(linux.generic_device(destination))) == 1

    job = start_slowly(daemon, source, destination, **EXTENT)
    with devices.unplugged(devices.controllers("twin")[0]):
        finish(daemon, job)
        wait_for(lambda: paths_of(daemon, destination) == [1], "the first path to go")
    wait_for(lambda: paths_of(daemon, destination) == [2], "the second path")
    filled.copied(source, destination, **EXTENT).check()


def test_doctor_needs_no_daemon_and_changes_nothing(qemu, nobody_home):
    [controller] = devices.controllers("plain")
    controller.reset()
    feature = ["nvme", "get-feature", controller.device, "--feature-id", "0x16"]
    before = run(*feature).stdout
    report = nobody_home.json("doctor")
    assert run(*feature).stdout == before
    checks = {each["name"]: {check["name"]: check for check in each["checks"]}
              for each in report["controllers"]}
    troubles = [name for name, check in checks[controller.name].items() if "advice" in check]
    assert troubles == (["formats"] if linux.refuses_copy_formats() else [])
    assert "2h" in checks[controller.name]["copy"]["finding"]
    assert "one of 2" in checks[devices.controllers("twin")[0].name]["multipath"]["finding"]

    text = nobody_home.ctl("doctor", user=User(1000, 1000), status=1).stdout
    assert "CAP_SYS_ADMIN" in text and 'Run "reachctl doctor" as root' in text


@pytest.mark.kernel("6.12", "7.3")
def test_doctor_says_that_io_uring_is_off(qemu, nobody_home, cleanup):
    setting = Path("/proc/sys/kernel/io_uring_disabled")
    cleanup.callback(setting.write_text, "0")
    setting.write_text("2")
    checks = nobody_home.json("doctor", status=1)["machine"]
    assert [each["name"] for each in checks if each["status"] == "failed"] == ["io_uring"]
