"""What Linux's own users of a device mean for a copy: mounts, holders, flags and caches."""

import os

import pytest

from harness import KIB, MIB, devices, linux
from harness.data import assert_same, patched, seeded
from harness.devices import Filled
from harness.jobs import finish, start_slowly
from harness.programs import run

PARTS = [(MIB, MIB), (2 * MIB, MIB + 512 * KIB)]


@pytest.fixture
def pair(qemu, cleanup):
    disks = qemu("odd")[7], qemu("odd")[30]
    for disk in disks:
        cleanup.callback(devices.wipe_table, disk)
    return disks


def with_table(data):
    return devices.partition_table(*PARTS) + data[devices.SECTOR:]


def partitioned(filled, disk):
    filled.put(disk, with_table(filled.expected[disk]))
    return devices.reread_table(disk)


def test_a_device_in_use_is_refused(pair, start_daemon, tmp_path):
    other, disk = pair
    linux.load("ext4")
    filled = Filled(other, disk)
    first, second = partitioned(filled, disk)
    run("mkfs.ext2", "-qF", first)
    daemon = start_daemon(kernel=True)
    point = tmp_path / "mounted"

    with devices.mounted(first, point, "-t", "ext4", "-o", "ro"):
        filled.expected[disk] = devices.read(disk)
        for name in (disk, first, linux.generic_device(disk)):
            assert f"{first} is mounted on {point}" in daemon.refusal(other, name, length=4096)
        # Its neighbour is free, and a read-only mount is a steady source.
        daemon.copy(other, second, length=64 * KIB)
        filled.copied(other, disk, dst_offset=PARTS[1][0], length=64 * KIB)
        daemon.copy(first, other)
        filled.copied(disk, other, src_offset=PARTS[0][0], length=PARTS[0][1]).check()

        run("mount", "-o", "remount,rw", point)
        for name in (disk, first):
            assert "--allow-mounted-source" in daemon.refusal(name, other)
        daemon.copy(disk, other, src_offset=3 * MIB, length=4096, allow_mounted_source=True)
        filled.copied(disk, other, src_offset=3 * MIB, length=4096)

    filled.expected[disk] = devices.read(disk)
    with devices.opened(disk, os.O_RDONLY | os.O_EXCL):
        assert "is held" in daemon.refusal(other, disk)
    run("blockdev", "--setro", disk)
    try:
        assert "read-only" in daemon.refusal(other, disk)
    finally:
        run("blockdev", "--setrw", disk)
    filled.check()


def test_the_claim_lasts_as_long_as_the_job(pair, start_daemon):
    source, destination = pair
    filled = Filled(source, destination)
    daemon = start_daemon(kernel=True)

    job = start_slowly(daemon, source, destination)
    assert devices.is_claimed(destination) and not devices.is_claimed(source)
    daemon.call("Cancel", id=job)
    assert daemon.wait(job)["state"] == "cancelled"
    assert not devices.is_claimed(destination)

    finish(daemon, start_slowly(daemon, source, destination))
    assert not devices.is_claimed(destination)
    filled.copied(source, destination).check()


def test_page_caches_and_the_partition_table_follow(pair, start_daemon):
    source, destination = pair
    filled = Filled(source, destination)
    source_part, _ = partitioned(filled, source)
    daemon = start_daemon(kernel=True)
    size, fresh = len(filled.expected[source]), seeded(8 * KIB, 9)

    # Linux keeps a device's cache only while someone has it open.
    with (devices.opened(source_part, os.O_WRONLY) as writer,
          devices.opened(destination, os.O_RDWR) as cached):
        os.pread(cached, size, 0)
        os.pwrite(cached, b"must not land after the copy", 3 * MIB)
        os.pwrite(writer, fresh, 0)
        daemon.copy(source, destination)
        expected = bytearray(filled.expected[source])
        expected[MIB:MIB + len(fresh)] = fresh
        assert_same(os.pread(cached, size, 0), expected, "the destination's cache")
    filled.expected = dict.fromkeys(pair, bytes(expected))
    filled.check()
    parts = devices.partitions(destination)
    assert [devices.size_of(part) for part in parts] == [size for _, size in PARTS]

    # A partition has a cache of its own, and ends where its table says.
    with devices.opened(parts[1]) as cached:
        os.pread(cached, MIB, 0)
        daemon.copy(source_part, destination, dst_offset=PARTS[1][0])
        assert_same(os.pread(cached, MIB, 0), expected[MIB:2 * MIB], "the partition's cache")
    filled.copied(source, destination, src_offset=MIB, dst_offset=PARTS[1][0], length=MIB)
    assert "too small" in daemon.refusal(parts[1], source_part)
    assert "overlap" in daemon.refusal(destination, parts[0], src_offset=MIB + 512, length=4096)
    filled.check()


def test_what_changes_under_one_job_holds_for_the_next(pair, start_daemon):
    source, destination = pair
    filled = Filled(source, destination)
    daemon = start_daemon(kernel=True)
    last = {"src_offset": 3 * MIB, "dst_offset": 3 * MIB, "length": MIB}
    job = start_slowly(daemon, source, destination, **last)
    fresh, extent = seeded(8 * KIB, 9), {"src_offset": MIB, "dst_offset": MIB, "length": 8 * KIB}

    new_partition, _ = partitioned(filled, source)
    with devices.opened(new_partition, os.O_WRONLY) as writer:
        os.pwrite(writer, fresh, 0)
        daemon.copy(source, destination, **extent)
    filled.expected[source] = patched(filled.expected[source], fresh, dst_offset=MIB)
    filled.copied(source, destination, **extent)

    run("blockdev", "--setro", destination)
    try:
        assert "read-only" in daemon.refusal(source, destination, length=4096)
    finally:
        run("blockdev", "--setrw", destination)
    finish(daemon, job)
    filled.copied(source, destination, **last).check()
