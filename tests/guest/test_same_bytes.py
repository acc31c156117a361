"""Two names for the same bytes: loop devices, device-mapper, and files on a disk."""

import os
from contextlib import suppress

import pytest

from harness import KIB, MIB, VarlinkError, devices, linux
from harness.data import assert_same, patched, seeded
from harness.devices import Filled, mapping
from harness.qemu_io import opened_by_qemu, qemu_refuses
from harness.jobs import finish, start_slowly, wait_done, wait_note
from harness.programs import run

EXT4 = ("-t", "ext4")


def image(path, data):
    path.write_bytes(data)
    return path


@pytest.mark.kernel("6.1", "7.3")
def test_a_file_and_its_loop_devices(daemon, tmp_path, cleanup):
    linux.load("ext4")
    data = seeded(2 * MIB, 1)
    file, other = image(tmp_path / "a.img", bytes(2 * MIB)), image(tmp_path / "b.img", data)
    whole = cleanup.enter_context(devices.loop_device(file))
    upper = cleanup.enter_context(devices.loop_device(file, "--offset", MIB))
    lower = cleanup.enter_context(devices.loop_device(file, "--sizelimit", MIB))
    run("mkfs.ext2", "-qF", upper)

    with devices.mounted(upper, tmp_path / "mounted", *EXT4) as point:
        for name in (file, whole):
            assert f"{upper} is mounted on {point}" in daemon.refusal(other, name)
            assert "--allow-mounted-source" in daemon.refusal(name, other)
        daemon.copy(other, lower, length=MIB)
        assert "overlap" in daemon.refusal(file, point / "c.img", allow_mounted_source=True)
        run("mount", "-o", "remount,ro", point)
        daemon.copy(file, tmp_path / "d.img")
    assert_same((tmp_path / "d.img").read_bytes(), file.read_bytes())
    assert_same(file.read_bytes()[:MIB], data[:MIB])

    assert "overlap" in daemon.refusal(file, upper, src_offset=MIB - 512, length=KIB)
    assert "two destinations overlap" in daemon.refusal(other, file, whole)
    daemon.copy(file, upper, length=MIB, verify=True)
    assert_same(file.read_bytes(), data[:MIB] * 2)

    # Jobs wait for each other under any name, also after a restart, and keep mounts off all.
    with devices.opened(whole) as cached:
        os.pread(cached, 2 * MIB, 0)
        writer = start_slowly(daemon, other, file)
        assert all(map(devices.is_claimed, (whole, upper, lower)))
        finish(daemon, writer)
        assert_same(os.pread(cached, 2 * MIB, 0), data, "the loop device's cache")
    writer = start_slowly(daemon, other, upper, length=MIB)
    reader = daemon.submit(file, tmp_path / "e.img")
    wait_note(daemon, reader, f"job {writer}")
    daemon.restart().ctl("resume", reader)
    wait_note(daemon, reader, f"job {writer}")
    daemon.ctl("resume", writer)
    finish(daemon, writer)
    wait_done(daemon, reader)
    assert_same((tmp_path / "e.img").read_bytes(), data[:MIB] * 2)


@pytest.mark.kernel("7.3")
def test_what_is_built_on_a_namespace(qemu, start_daemon, tmp_path, cleanup):
    linux.load("ext4")
    disk, other = qemu("odd")[7], qemu("odd")[30]
    filled = Filled(disk, other)
    daemon = start_daemon(kernel=True)
    waived = {"allow_mounted_source": True}

    with (mapping("front", f"0 2048 linear {disk} 0") as front,
          mapping("split", f"0 1024 linear {disk} 4096", f"1024 1024 linear {disk} 2048") as split,
          mapping("twin", f"0 2048 linear {disk} 1024") as twin):
        assert "overlap" in daemon.refusal(disk, split, src_offset=MIB, dst_offset=512 * KIB,
                                           length=KIB, **waived)
        assert "overlap" in daemon.refusal(front, twin, src_offset=512 * KIB, length=KIB)
        with devices.opened(twin, os.O_RDONLY | os.O_EXCL):
            assert f"{twin} is held" in daemon.refusal(other, front, length=MIB)
        writer = start_slowly(daemon, front, split)
        reader = daemon.submit(disk, other, **waived)
        wait_note(daemon, reader, f"job {writer}")
        finish(daemon, writer)
        wait_done(daemon, reader)
    filled.copied(disk, disk, dst_offset=2 * MIB, length=512 * KIB)
    filled.copied(disk, disk, src_offset=512 * KIB, dst_offset=MIB, length=512 * KIB)
    filled.copied(disk, other).check()

    with devices.loop_device(disk, "--offset", MIB) as loop:
        run("mkfs.ext2", "-qF", loop)
        with devices.mounted(loop, tmp_path / "mounted", *EXT4) as point:
            assert f"{loop} is mounted" in daemon.refusal(other, disk)
            assert "overlap" in daemon.refusal(disk, point / "backup.img", **waived)
            assert not (point / "backup.img").exists()
            daemon.copy(disk, point / "start.img", length=MIB, **waived)
        run("mkfs.ext2", "-qF", disk)
        with devices.mounted(disk, tmp_path / "mounted", *EXT4) as point:
            assert f"{disk} is mounted" in daemon.refusal(other, loop, length=MIB)
            assert "overlap" in daemon.refusal(disk, point / "backup.img", **waived)


@pytest.mark.kernel("7.3")
def test_qemus_locks_on_device_nodes(qemu, start_daemon, tmp_path, cleanup):
    disk, other = qemu("odd")[7], qemu("odd")[30]
    cleanup.callback(devices.wipe_table, disk)
    filled = Filled(disk, other)
    filled.put(disk, devices.partition_table((MIB, MIB)) + filled.expected[disk][512:])
    partition, = devices.reread_table(disk)
    file = image(tmp_path / "a.img", bytes(MIB))
    daemon = start_daemon(kernel=True)

    with opened_by_qemu(partition):
        assert f"has locked {partition}" in daemon.refusal(other, disk)
        assert "--allow-mounted-source" in daemon.refusal(disk, other)
    with devices.loop_device(file) as loop, opened_by_qemu(file):
        assert "the file beneath it" in daemon.refusal(other, loop, length=MIB)

    # The lock on the partition must not keep Linux from reading the new table.
    writer = start_slowly(daemon, other, disk)
    reader = daemon.submit(partition, file)
    assert qemu_refuses(disk, "-r")
    finish(daemon, writer)
    wait_done(daemon, reader)
    filled.copied(other, disk).check()
    assert not devices.partitions(disk)
    assert_same(file.read_bytes(), filled.expected[other][MIB:2 * MIB])


@pytest.mark.kernel("6.1", "7.3")
def test_writes_of_less_than_a_page_leave_their_neighbours_alone(daemon, tmp_path, cleanup):
    start = 63 * devices.SECTOR
    expected = devices.partition_table((start, MIB)) + seeded(2 * MIB)[devices.SECTOR:]
    backing = image(tmp_path / "disk.img", expected)
    disk = cleanup.enter_context(devices.loop_device(backing, "--partscan"))
    partition, = devices.partitions(disk)
    front, back = seeded(start - 512, 1), seeded(64 * KIB, 2)

    # The disk's cache has the page in which the partition starts, from before that is written.
    with devices.opened(disk) as cached:
        slow = daemon.submit(image(tmp_path / "front", front), disk, dst_offset=512, verify=True,
                             rate="1KiB/s")
        daemon.wait_job(slow, lambda job: job["bytes_done"])
        fast = start_slowly(daemon, image(tmp_path / "back", back), disk, dst_offset=MIB + start)
        os.pread(cached, MIB, 0)
        with devices.opened(partition, os.O_WRONLY | os.O_SYNC) as writer:
            os.write(writer, back[:512])
        finish(daemon, slow)
        finish(daemon, fast)
    expected = patched(patched(expected, front + back[:512], dst_offset=512), back,
                       dst_offset=MIB + start)
    assert_same(backing.read_bytes(), expected)

    jobs = [daemon.submit(tmp_path / "back", disk, length=len(front), dst_offset=512, verify=True,
                          rate="64KiB/s"),
            daemon.submit(tmp_path / "front", partition, verify=True, rate="64KiB/s")]
    for job in jobs:
        wait_done(daemon, job)
    expected = patched(expected, back[:len(front)] + front, dst_offset=512)
    assert_same(backing.read_bytes(), expected)

    striped = (seeded(128 * KIB, 3) + bytes(128 * KIB)) * 6
    job = daemon.copy(image(tmp_path / "striped", striped), disk, dst_offset=start)
    assert job["bytes_sparse"] == len(striped) // 2
    assert_same(backing.read_bytes(), patched(expected, striped, dst_offset=start))


@pytest.mark.kernel("6.1")
def test_btrfs_subvolumes_share_blocks_and_a_disk(daemon, tmp_path, cleanup):
    linux.load("btrfs")
    backing = image(tmp_path / "btrfs.img", b"")
    os.truncate(backing, 32 * MIB)
    run("mkfs.btrfs", "-qK", "--mixed", backing)
    loop = cleanup.enter_context(devices.loop_device(backing))
    folder = cleanup.enter_context(devices.mounted(loop, tmp_path / "mounted", "-t", "btrfs"))
    cleanup.callback(daemon.stop)
    run("btrfs", "subvolume", "create", folder / "machines")
    data = seeded(MIB + 100)
    source, clone = image(folder / "golden.img", data), folder / "machines/vm.img"

    job = daemon.copy(source, clone)
    assert source.stat().st_dev != clone.stat().st_dev
    assert (job["path"], job["bytes_device"]) == ("fast", len(data))
    assert_same(clone.read_bytes(), data)
    assert "overlap" in daemon.refusal(loop, clone, allow_mounted_source=True)


@pytest.mark.kernel("6.1")
def test_files_where_linux_cannot_report_writers_and_after_a_remount(daemon, tmp_path, cleanup):
    linux.load("ext4")
    data = seeded(MIB)
    source = image(tmp_path / "in.img", data)
    with devices.mounted("none", tmp_path / "ramfs", "-t", "ramfs") as folder:
        job = start_slowly(daemon, source, folder / "out.img", no_sparse=True)
        os.truncate(folder / "out.img", 0)
        with suppress(VarlinkError):
            daemon.call("SetRate", id=job, rate=0)
        assert "truncated" in daemon.wait(job)["error"]

    backing = image(tmp_path / "fs.img", bytes(4 * MIB))
    run("mkfs.ext4", "-qF", "-I", "256", backing)
    first, second = (cleanup.enter_context(devices.loop_device(backing)) for _ in range(2))
    with devices.mounted(first, tmp_path / "mounted", *EXT4) as folder:
        job = start_slowly(daemon, image(folder / "in.img", data), folder / "out.img")
        daemon.stop()
    with devices.mounted(second, folder, *EXT4):
        daemon.start().ctl("resume", job)
        finish(daemon, job)
        assert_same((folder / "out.img").read_bytes(), data)
        daemon.stop()
