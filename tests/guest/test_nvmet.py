"""Both transports against Linux's own NVMe/TCP target, which has no Copy and no reachability."""

import os
from contextlib import ExitStack

import pytest

from harness import KIB, MIB, devices, linux
from harness.data import assert_same
from harness.jobs import finish, start_slowly
from harness.nvmet import EXTENT, NQN, URL, Target
from harness.programs import run
from harness.wait import wait_for


@pytest.fixture
def target(tmp_path, cleanup):
    return Target(tmp_path, cleanup.enter_context(ExitStack()))


def test_the_tcp_transport_copies_and_reconnects(target, start_daemon):
    daemon = start_daemon(connect=[URL])
    job = daemon.copy(f"{NQN}#1", f"{NQN}#2", verify=True, **EXTENT)
    assert (job["path"], job["bytes_host"]) == ("host", 1500 * KIB)
    target.check_copied(1, 2)
    assert "Copy" in daemon.refusal("nsid:1", "nsid:2", path="fast-only")

    job = start_slowly(daemon, "nsid:2", "nsid:1", **EXTENT)
    target.hang_up()
    target.listen()
    finish(daemon, job)
    target.check_copied(2, 1)


def test_a_mount_is_seen_from_the_daemons_own_connection(target, start_daemon, tmp_path):
    linux.load("ext4")
    disk = target.attach()[2]
    run("mkfs.ext2", "-qF", disk)
    daemons = [start_daemon(connect=[URL], kernel=kernel) for kernel in (False, True)]
    with devices.mounted(disk, tmp_path / "mounted", "-t", "ext4", "-o", "ro"):
        target.expected[2] = target.files[2].read_bytes()
        for daemon in daemons:
            assert f"{disk} is mounted" in daemon.refusal(f"{NQN}#1", f"{NQN}#2")
    assert [len(each["controllers"])
            for each in daemons[1].call("ListNamespaces")["namespaces"]] == [2, 2]

    with devices.opened(disk) as cached:
        os.pread(cached, 2 * MIB, 0)
        job = start_slowly(daemons[0], f"{NQN}#1", f"{NQN}#2", **EXTENT)
        assert devices.is_claimed(disk)
        finish(daemons[0], job)
        target.check_copied(1, 2)
        assert_same(os.pread(cached, 2 * MIB, 0), target.expected[2], "the cache")


def test_the_kernel_transport_waits_out_an_inaccessible_path(target, start_daemon):
    disks = target.attach()
    daemon = start_daemon("--poll-interval", "0", kernel=True)

    def usable():
        return [each["usable"] for each in daemon.call("ListNamespaces")["namespaces"]]

    # Linux takes these notices for itself, and tells no one.
    for state, expected in [("inaccessible", False), ("optimized", True)]:
        target.set_ana(state)
        wait_for(lambda: usable() == [expected] * 2, f"the daemon to see {state}")

    # A job learns of the loss from its commands, and the path may be back before sysfs is read.
    job = start_slowly(daemon, disks[1], disks[2], **EXTENT)
    target.set_ana("inaccessible")
    daemon.call("SetRate", id=job, rate=0)
    wait_for(lambda: usable() == [False] * 2, "the loss of the path")
    assert daemon.job(job)["state"] == "running"
    target.set_ana("optimized")
    assert daemon.wait(job)["state"] == "done"
    target.check_copied(1, 2)
