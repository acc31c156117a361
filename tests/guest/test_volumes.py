"""Logical volumes on QEMU's controller, made and changed by LVM's own tools."""

import os

import pytest

from harness import KIB, MIB, assert_same, devices, linux, lvm, run, wait_for
from harness.devices import Filled
from harness.jobs import CRAWL, finish, wait_done
from harness.lvm import EXTENT, Lvm

SIZE = 12 * EXTENT


@pytest.fixture
def disks(qemu, cleanup):
    """Two partitions of one namespace, with 27 and 31 extents, and a second namespace."""
    first, second = qemu("plain")[1], qemu("plain")[2]
    lvm.configure()
    cleanup.callback(devices.wipe_table, first)
    cleanup.callback(devices.wipe_table, second)
    devices.write(first, devices.partition_table((MIB, 7 * MIB), (8 * MIB, 8 * MIB)).ljust(
        16 * MIB, b"\0"))
    devices.write(second, bytes(MIB))
    return *devices.reread_table(first), second


def create(name, extents, *places):
    return f"lvcreate -Zn -n {name} -l {extents} vg " + " ".join(places)


def volumes(*names):
    return [lvm.path(f"vg/{name}") for name in names]


def counts(job):
    return job["bytes_device"], job["bytes_host"]


def bytes_through_linux(*mapped):
    """Read from these volumes and written to them, by Linux's count."""
    numbers = [each.stat().st_rdev for each in mapped]
    rows = [linux.attribute(f"/sys/dev/block/{os.major(each)}:{os.minor(each)}/stat").split()
            for each in numbers]
    return [sum(int(row[column]) for row in rows) * devices.SECTOR for column in (2, 6)]


def test_volumes_are_copied_by_the_namespaces_beneath(disks, qemu, start_daemon, cleanup, tmp_path):
    one, two, other = disks
    cleanup.enter_context(Lvm(*disks).group(
        "vg",
        create("a", 12, f"{one}:0-4", f"{one}:9-10", f"{two}:0-4"),
        create("b", 12, f"{one}:6-7", f"{one}:12-14", f"{two}:6-12"),
        create("striped", 12, "-i2 -I64k", f"{one}:16-21", f"{two}:14-19"),
        create("split", 12, f"{two}:21-28", f"{other}:0-3"),
        create("between", 14, str(one), str(two)),
        create("busy", 8, str(other))))
    a, b, striped, split, between, busy = volumes("a", "b", "striped", "split", "between", "busy")
    assert [len(lvm.table(name)) for name in ("vg/a", "vg/b")] == [3, 3]
    filled = Filled(a, b, striped, split, between)
    linux.load("ext4")
    run("mkfs.ext4", "-qF", busy)
    cleanup.enter_context(devices.mounted(busy, tmp_path / "busy"))
    daemon = start_daemon(kernel=True)

    explained = daemon.explain(a, b)
    assert explained["path"] == "fast" and str(qemu("plain")[1]) in explained["reason"], explained
    with devices.opened(b) as cached:
        os.pread(cached, SIZE, 0)
        read_before, written_before = bytes_through_linux(a, b)
        job = daemon.copy(a, b, path="fast-only")
        read, written = bytes_through_linux(a, b)
        assert (job["path"], counts(job)) == ("fast", (SIZE, 0))
        assert written == written_before and read - read_before < SIZE // 2  # the samples
        assert_same(os.pread(cached, SIZE, 0), filled.expected[a], "the cache")
    filled.copied(a, b).check()

    # Stripes on either side, at offsets that fit neither stripes nor pages.
    extent = {"src_offset": 1536, "dst_offset": 70 * KIB + 512, "length": 2 * MIB + 512}
    assert counts(daemon.copy(striped, b, verify=True, **extent)) == (extent["length"], 0)
    filled.copied(striped, b, **extent)
    ranges = [(at * 200 * KIB % (2 * MIB), at * 96 * KIB, 96 * KIB) for at in range(24)]
    (tmp_path / "ranges").write_text("".join("%d %d %d\n" % each for each in ranges))
    assert counts(daemon.copy(a, striped, b, ranges=tmp_path / "ranges"))[1] == 0
    for source, destination, length in ranges:
        for each in (striped, b):
            filled.copied(a, each, src_offset=source, dst_offset=destination, length=length)
    filled.check()

    # Each extent goes by its own pair of namespaces.
    if linux.refuses_copy_formats():
        assert "16h" in daemon.refusal(a, split, path="fast-only")
        job = daemon.copy(a, split)
        assert counts(job) == (8 * EXTENT, 4 * EXTENT)
        assert "2 MiB" in job["reason"] and "1 MiB" in job["reason"] and "16h" in job["reason"]
    else:
        assert counts(daemon.copy(a, split)) == (SIZE, 0)
    filled.copied(a, split)

    # A file feeds one volume, and that one the other.
    (image := tmp_path / "image").write_bytes(filled.expected[between][:MIB + 100])
    job = daemon.copy(image, a, b)
    assert sorted(each["bytes_device"] for each in job["destinations"]) == [0, MIB]
    filled.copied(between, a, length=MIB + 100).copied(between, b, length=MIB + 100)

    assert "mounted" in daemon.refusal(a, busy, length=MIB)
    assert "overlap" in daemon.refusal(a, a, dst_offset=4 * KIB, length=MIB)
    filled.check()
    assert not lvm.is_locked("vg")


class Crawl:
    """A slow job, beside which LVM's commands run."""

    def __init__(self, daemon, source, destination):
        self.daemon = daemon
        self.id = daemon.submit(source, destination, rate=CRAWL)
        self.goes_by("fast")

    def goes_by(self, path, reason=""):
        """Waits until it has copied more on that path."""
        counter = "bytes_host" if path == "host" else "bytes_device"
        job = self.daemon.wait_job(self.id, lambda job: job["state"] == "failed" or
                                   job["path"] == path and reason in job["reason"])
        assert job["state"] != "failed", job
        self.daemon.wait_job(self.id, lambda later: later[counter] > job[counter])

    def finish(self):
        return finish(self.daemon, self.id)


@pytest.mark.kernel("6.1")
def test_lvm_changes_either_end_in_mid_copy(disks, start_daemon, cleanup):
    one, two, other = disks
    linux.load("dm-mirror", "dm-snapshot")
    tools = cleanup.enter_context(Lvm(*disks).group(
        "vg", create("a", 10, f"{one}:0-9"), create("b", 10, f"{one}:12-21")))
    a, b = volumes("a", "b")
    filled = Filled(a, b)
    daemon = start_daemon(kernel=True)
    data = filled.expected[a]

    job = Crawl(daemon, a, b)
    tools(f"lvextend -l +2 vg/a {one}:10-11", f"lvextend -l +2 vg/b {one}:24-25")
    assert counts(job.finish()) == (len(data), 0)
    assert_same(devices.read(b)[:len(data)], data)

    # A Copy by the old tables would read from the new volume, or write to it.
    filled = Filled(a, b)
    job = Crawl(daemon, a, b)
    tools(f"pvmove -i0 -n a {one} {two}", f"pvmove -i0 -n b {one} {two}",
          create("heir", 27, str(one)))
    filled.put(heir := lvm.path("vg/heir"), bytes(devices.size_of(heir)))
    job.goes_by("fast")
    assert job.finish()["bytes_device"] > SIZE // 2
    filled.copied(a, b).check()

    # A Copy past the snapshot of a destination would change that snapshot.
    filled = Filled(a, b)
    job = Crawl(daemon, a, b)
    tools(f"lvcreate -s -l 8 -n of-a vg/a {other}")
    job.goes_by("host", 'vg/a uses the device-mapper target "snapshot-origin"')
    tools("lvremove vg/of-a")
    job.goes_by("fast")
    tools(f"lvcreate -s -l 24 -n of-b vg/b {other}")
    frozen = devices.read(snapshot := lvm.path("vg/of-b"))
    assert frozen[-MIB:] == filled.expected[b][-MIB:]
    job.finish()
    filled.copied(a, b).check()
    assert_same(devices.read(snapshot), frozen, "the snapshot")
    assert '"snapshot"' in daemon.explain(snapshot, a)["reason"]
    assert "snapshot-origin" in daemon.refusal(a, b, path="fast-only")


@pytest.mark.kernel("6.1")
def test_volumes_change_while_their_jobs_wait(disks, qemu, start_daemon, cleanup):
    one, _, other = disks
    whole = qemu("plain")[1]
    linux.load("dm-mirror")
    tools = cleanup.enter_context(Lvm(one, other).group(
        "vg", create("a", 10, str(other)), create("b", 10, f"{one}:0-9")))
    a, b = volumes("a", "b")
    filled = Filled(a, b)
    daemon = start_daemon(kernel=True)
    job = Crawl(daemon, a, b)
    daemon.call("Pause", id=job.id)
    daemon.wait_job(job.id, "paused")

    # The volume gets its old table back, but the partition in that table begins elsewhere.
    tools(f"pvmove -i0 {one} {other}", f"vgreduce vg {one}")
    vacated = devices.partition_table((8 * MIB, 7 * MIB)).ljust(8 * MIB, b"\0")
    devices.write(whole, vacated)
    assert devices.reread_table(whole) == [one]
    tools(f"vgextend vg {one}", f"pvmove -i0 -n b {other} {one}:0-9")
    daemon.call("Resume", id=job.id)
    assert job.finish()["bytes_host"] == 0
    filled.copied(a, b).check()
    assert_same(devices.read(whole)[:len(vacated)], vacated, "the old partition's place")

    # A source that is extended while its job is queued is copied whole.
    tools(create("c", 12, str(one)))
    job = Crawl(daemon, a, b)
    queued = daemon.submit(b, c := lvm.path("vg/c"), path="fast-only")
    tools(f"lvextend -l +2 vg/b {one}")
    job.finish()
    assert counts(wait_done(daemon, queued)) == (SIZE, 0)
    assert_same(devices.read(c), devices.read(b))


@pytest.mark.kernel("7.3")
def test_what_keeps_a_volume_from_being_offloaded(disks, start_daemon, cleanup):
    one, two, other = disks
    tools = cleanup.enter_context(Lvm(*disks).group(
        "vg", create("a", 12, str(one)), create("b", 12, str(one)), create("base", 20, str(two))))
    a, b, base = volumes("a", "b", "base")
    filled = Filled(a, b)
    daemon = start_daemon(kernel=True, policy={"rules": [
        {"name": "keep-off", "match": {"destination": {"beneath": str(other)}}, "action": "deny"},
        {"name": "clones", "action": "allow", "match": {
            "source": {"volume": "vg/a"}, "destination": {"volume": "vg/b*", "beneath": str(one)}}},
    ]})
    assert [daemon.explain(a, each)["rule"] for each in (b, base)] == ["clones", "default"]

    # A volume group on a volume of another.
    cleanup.enter_context(Lvm(base).group("upper", "lvcreate -Zn -n top -l 12 upper"))
    filled.put(top := lvm.path("upper/top"), bytes(SIZE))
    job = Crawl(daemon, a, top)
    wait_for(lambda: lvm.is_locked("upper") and lvm.is_locked("vg"), "both locks")
    daemon.restart()
    daemon.ctl("resume", job.id)
    assert counts(job.finish()) == (SIZE, 0)
    filled.copied(a, top).check()

    lvm.dmsetup("create", "vg-foreign", "--table", f"0 {SIZE // 512} linear {b} 0")
    job = daemon.copy(a, "/dev/mapper/vg-foreign", length=MIB)
    assert counts(job) == (0, MIB) and "does not belong to LVM" in job["reason"]
    lvm.dmsetup("remove", "vg-foreign")
    filled.copied(a, b, length=MIB)

    lvm.LOCAL_SETTINGS.write_text("global { use_lvmlockd = 1 }")
    job = daemon.copy(a, b, length=MIB)
    assert counts(job) == (0, MIB) and "lvmlockd" in job["reason"]
    lvm.LOCAL_SETTINGS.write_text('global { locking_dir = "/run/nowhere" }')
    assert "/run/nowhere/V_vg" in daemon.explain(a, b)["reason"]
    lvm.LOCAL_SETTINGS.write_text("")

    # Nothing reaches a suspended volume.
    job = Crawl(daemon, a, b)
    lvm.dmsetup("suspend", b)
    try:
        daemon.wait_job(job.id, lambda seen: "vg/b is suspended" in seen["reason"])
        before = devices.read(one)
        daemon.call("SetRate", id=job.id, rate=0)
        assert daemon.explain(a, top)["path"] == "fast"
        assert_same(devices.read(one), before)
    finally:
        lvm.dmsetup("resume", b)
    wait_done(daemon, job.id)
    filled.copied(a, b).check()

    # A job that finds it suspended from the start notices when that is over.
    lvm.dmsetup("suspend", b)
    try:
        with devices.opened(a) as source, devices.opened(b, os.O_RDWR) as destination:
            waiting = daemon.call("Copy", fds=[source, destination], source="a", destinations=["b"],
                                  files={"a": 0, "b": 1})["job"]["id"]
        daemon.wait_job(waiting, lambda seen: "vg/b is suspended" in seen["reason"])
    finally:
        lvm.dmsetup("resume", b)
    wait_done(daemon, waiting)

    job = Crawl(daemon, a, b)
    tools("lvchange -p r vg/b")
    assert "has been made read-only" in daemon.wait(job.id)["error"]
    assert "read-only" in daemon.refusal(a, b).lower()

    # The policy is asked again when a volume moves.
    linux.load("dm-mirror")
    job = Crawl(daemon, b, a)
    tools(f"pvmove -i0 -n a {one} {other}")
    assert "keep-off" in daemon.wait(job.id)["error"]
