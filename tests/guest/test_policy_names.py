"""No device node, link, partition, descriptor or second transport leads round a rule."""

import os
import struct
from pathlib import Path

import pytest

from harness import KIB, MIB, linux
from harness.programs import run
from harness.sim import fast, ns, one_subsystem
from harness.users import MEMBER, allow, deny, policy
from harness.varlink import VarlinkError
from harness.wait import wait_for

TOPOLOGY = one_subsystem([ns(1, MIB), ns(2, MIB), ns(30, MIB)], [fast(1, 2, 30)])


def two_partitions():
    """A master boot record for partitions of 256 KiB, at 256 KiB and 512 KiB."""
    entries = b"".join(struct.pack("<4xB3xII", 0x83, start, 512) for start in (512, 1024))
    return (bytes(446) + entries).ljust(510, b"\0") + b"\x55\xaa"


def rule_for(daemon, destination, passed=False):
    """The rule that decides on a user's copy; with `passed`, to a descriptor under a false name."""
    request = {"source": "nsid:1", "destinations": [str(destination)], "length": 4 * KIB}
    with daemon.connect(MEMBER) as connection:
        if passed:
            fd = os.open(destination, os.O_RDWR)
            request.update(destinations=["image"], files={"image": 0}, fds=[fd])
        try:
            job = connection.call("Copy", **request)["job"]
        except VarlinkError as error:
            if error.name != "Denied":
                raise
            return "closed" if "fails closed" in str(error) else str(error).split('"')[1]
        finally:
            if passed:
                os.close(fd)
    assert daemon.wait(job["id"])["state"] == "done"
    return job["rule"]


def protect(daemon, name):
    daemon.write_policy(policy(deny("protect", destination=str(name)), allow("rest")))
    daemon.call("Reload")


def test_every_name_of_a_namespace_meets_its_rule(rig, start_daemon, cleanup):
    sim = rig.start_sim(TOPOLOGY)
    block, generic = rig.device(30), rig.generic_device(30)
    sim.write(30, two_partitions())
    run("blockdev", "--rereadpt", block)
    first, second = Path(f"{block}p1"), Path(f"{block}p2")
    wait_for(second.exists, "the partitions")
    link = Path("/dev/disk/by-id/nvme-golden")
    link.parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to(f"../../{Path(block).name}")
    cleanup.callback(link.unlink)
    contents = sim.read(30)

    daemon = rig.start_daemon(policy={}, connect=sim.urls)
    for in_rule in ("nsid:30", block, generic, link, "/dev/disk/by-id/nvme-gold*"):
        protect(daemon, in_rule)
        for name in ("nsid:30", block, generic, link, first):
            assert rule_for(daemon, name) == "protect", (in_rule, name)
        for name in (block, second):
            assert rule_for(daemon, name, passed=True) == "protect", (in_rule, name)
    assert rule_for(daemon, rig.device(2)) == "rest"

    protect(daemon, first)
    assert [rule_for(daemon, name) for name in (first, block, generic)] == ["protect"] * 3
    assert sim.read(30) == contents
    assert rule_for(daemon, second) == "rest"

    # A daemon that reaches the namespace by TCP alone cannot tell what the device path means.
    remote = start_daemon(policy={}, connect=sim.urls)
    protect(remote, block)
    assert rule_for(remote, "nsid:30") == "closed"
    linux.load("loop")
    wait_for(Path("/dev/loop0").exists, "a loop device")
    link.with_name("other").symlink_to("/dev/loop0")
    cleanup.callback(link.with_name("other").unlink)
    protect(remote, "/dev/disk/by-id/*")
    assert rule_for(remote, "nsid:30") == "closed"
    protect(remote, "nsid:30")
    with pytest.raises(VarlinkError, match="does not reach through the kernel"):
        rule_for(remote, block, passed=True)


@pytest.fixture
def loop_devices(tmp_path, cleanup):
    def attach(name):
        image = tmp_path / name
        image.write_bytes(two_partitions().ljust(MIB, b"\0"))
        device = run("losetup", "--find", "--show", "--partscan", image).stdout.strip()
        cleanup.callback(run, "losetup", "--detach", device)
        wait_for(Path(f"{device}p2").exists, "the partitions")
        return device
    run("modprobe", "loop")
    return attach("one"), attach("two")


@pytest.mark.parametrize("transport", ["tcp"])
def test_other_block_devices_are_matched_by_number(loop_devices, rig):
    one, two = loop_devices
    daemon = rig.start(TOPOLOGY, policy={}).daemon
    names = (one, f"{one}p1", f"{one}p2", two)
    protect(daemon, one)
    assert [rule_for(daemon, name, True) for name in names] == ["protect"] * 3 + ["rest"]
    assert rule_for(daemon, "nsid:2") == "rest"
    protect(daemon, f"{one}p1")
    assert [rule_for(daemon, name, True) for name in names] == ["protect"] * 2 + ["rest"] * 2
