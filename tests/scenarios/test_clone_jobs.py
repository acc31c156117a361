"""A clone as a job: the question, offload, order, the policy, and interruptions."""

import os
import pty
import shutil
import signal
import struct
import subprocess

import pytest

from harness import KIB, MIB, VarlinkError, assert_same, images, seeded
from harness.images import SIZE, warning_names
from harness.jobs import finish, wait_done
from harness.programs import finish as finish_process
from harness.sim import fast, ns, one_subsystem
from harness.users import CI_GROUP, MEMBER, allow, policy
from harness.varlink import sealed
from harness.wait import wait_for

GOLDEN, CLONES = 1, range(2, 10)
TOPOLOGY = one_subsystem([ns(GOLDEN, SIZE, group=1), *(ns(n, 2 * SIZE, group=1) for n in CLONES)],
                         [fast(1)])
WRITE, CLEAR, EXPECT_SIZE, HOLD = 1, 2, 3, 4


@pytest.fixture
def disk(tmp_path):
    return images.make_disk(tmp_path / "disk.img")


def start(rig, disk, **keys):
    rig.start(TOPOLOGY, **keys)
    shutil.copyfile(disk, rig.sim.file(GOLDEN))


def clone(rig, *ends, **options):
    return rig.daemon.json("clone", *map(rig.name, ends), yes=True, **options)


def assert_cloned(rig, disk, *nsids):
    for path in map(rig.sim.file, nsids):
        images.assert_sound_gpt(path)
        images.assert_same_partitions(path, disk)


def start_slow_clone(rig, *ends, **options):
    job = clone(rig, *ends, rate="256KiB/s", detach=True, **options)["id"]
    rig.daemon.wait_job(job, lambda seen: seen["bytes_done"] >= 128 * KIB)
    return job


def test_it_shows_the_ends_and_asks(rig, disk):
    start(rig, disk)
    images.partition(rig.sim.file(2), "gpt", [(MIB, MIB, "name=precious")])
    before = rig.sim.read(2)
    refused = rig.daemon.ctl("clone", disk, rig.name(2), status=1)
    assert "--yes" in refused.stderr
    for word in ("rootfs", "ext4", "BOOT", "precious", "16 MiB", "reachsim"):
        assert word in refused.stdout
    assert clone(rig, disk, 2, dry_run=True)["path"] == "host"
    for answer, status in (("n", 1), ("y", 0)):
        assert_same(rig.sim.read(2), before)
        ours, theirs = pty.openpty()
        os.write(ours, f"{answer}\n".encode())
        rig.daemon.ctl("clone", disk, rig.name(2), stdin=theirs, status=status)
        os.close(ours)
        os.close(theirs)
    assert_cloned(rig, disk, 2)


def test_eight_clones_of_a_compressed_image_cross_the_host_once(rig, disk, tmp_path):
    start(rig, disk)
    job = clone(rig, images.pack(disk, tmp_path / "a.zst", "zstd"), *CLONES, new_ids=True,
                no_sparse=True, verify=True)
    assert (job["bytes_host"], job["bytes_device"]) == (SIZE, 7 * SIZE)
    assert SIZE < rig.sim.counters()["bytes_written"] < SIZE + 8 * 64 * KIB
    assert_cloned(rig, disk, *CLONES)
    assert len({images.table_of(rig.sim.file(n))["id"] for n in CLONES}) == 8


def test_a_disk_is_offloaded_and_its_edits_are_flushed_even_through_a_reset(rig, disk):
    start(rig, disk)
    rig.fill(2)
    fault = rig.sim.fault("write", nth=2, then={"do": "power-cut", "keep": 0})
    job = clone(rig, GOLDEN, 2, path="fast-only", verify=True)
    assert (job["bytes_device"], job["bytes_host"]) == (SIZE - 128 * KIB, 0)
    assert rig.sim.hits(fault) == 1 and rig.sim.power_cut() == 0
    assert_cloned(rig, disk, 2)


def test_it_owns_the_whole_destination_and_goes_on_after_a_crash(rig, disk):
    start(rig, disk)
    clone(rig, GOLDEN, 2)
    job = start_slow_clone(rig, GOLDEN, 2, new_ids=True, verify=True)
    later = rig.submit(GOLDEN, 2, src_offset=MIB, dst_offset=12 * MIB, length=4 * KIB)
    assert rig.daemon.job(later)["state"] == "queued"
    assert rig.sim.read(2, length=128 * KIB) == bytes(128 * KIB)
    rig.daemon.kill()
    rig.daemon.start()
    assert rig.daemon.job(later)["state"] == "queued"
    finish(rig.daemon, job)
    wait_done(rig.daemon, later)
    assert_cloned(rig, disk, 2)
    assert images.table_of(rig.sim.file(2))["id"] != images.table_of(disk)["id"]


def test_a_failed_edit_is_made_when_the_job_is_resumed(rig, disk):
    start(rig, disk)
    rig.sim.fault("write", nsid=3, nth=3, status=0x280, dnr=True, count=1)
    job = clone(rig, GOLDEN, 2, 3, new_ids=True, verify=True, status=1)
    assert [each["state"] for each in job["destinations"]] == ["done", "failed"]
    rig.daemon.restart()
    rig.daemon.ctl("resume", job["id"])
    wait_done(rig.daemon, job["id"])
    assert_cloned(rig, disk, 2, 3)


def test_a_table_that_changes_after_the_look_fails_the_job(rig, disk):
    start(rig, disk)
    job = start_slow_clone(rig, GOLDEN, 2)
    rig.sim.write(GOLDEN, b"new boot code")
    rig.daemon.call("SetRate", id=job, rate=0)
    assert "has changed" in rig.daemon.wait(job)["error"]
    assert images.signatures(rig.sim.file(2)) == {}


@pytest.mark.parametrize("piped, number", [(True, signal.SIGKILL), (False, signal.SIGKILL),
                                           (True, signal.SIGINT)])
def test_an_interrupted_clone_does_not_look_finished(rig, disk, tmp_path, piped, number):
    start(rig, disk)
    (folder := tmp_path / "out").mkdir()
    ends = [images.convert(disk, tmp_path / "in", "qcow2"), rig.name(2), folder / "a.img"]
    process = rig.daemon.spawn("clone", "-" if piped else ends[0], *ends[1:], "--yes", "--rate",
                               "256KiB/s", stdin=subprocess.PIPE)
    if piped:
        process.stdin.buffer.write(disk.read_bytes()[:9 * MIB // 2])
        process.stdin.flush()
    wait_for(lambda: [job for job in rig.daemon.call("ListJobs")["jobs"] if job["bytes_done"]],
             "the clone to begin")
    process.send_signal(number)
    if number == signal.SIGINT:
        process.wait()
        assert "was not written" in finish_process(process, 1).stderr
        assert list(folder.iterdir()) == []
    else:
        process.wait()
        rig.daemon.call("SetRate", id=1, rate=0)
    assert rig.daemon.wait(1)["state"] == ("cancelled" if number == signal.SIGINT else "failed")
    assert images.signatures(rig.sim.file(2)) == {} and not ends[2].exists()
    clone(rig, *ends)
    assert list(folder.iterdir()) == [ends[2]]
    assert_cloned(rig, disk, 2)


def test_a_key_makes_one_clone(rig, disk, tmp_path):
    start(rig, disk)
    ends = [images.pack(disk, tmp_path / "in", "gzip"), 2, tmp_path / "out.qcow2"]
    first = clone(rig, *ends, key="k", new_ids=True)
    before = rig.sim.read(2), ends[2].read_bytes()
    assert clone(rig, *ends, key="k", new_ids=True)["id"] == first["id"]
    assert clone(rig, *ends[:2], key="k", status=1)["error_name"] == "KeyInUse"
    assert (rig.sim.read(2), ends[2].read_bytes()) == before

    # As if reachctl had been killed between the end of the job and the renaming.
    ends[2].rename(f"{ends[2]}.reachctl-partial")
    ends[2].write_text("an older image")
    assert "still named" in clone(rig, *ends, key="k", new_ids=True, status=1)["error"]


def edits(*items):
    """A sealed memfd of (kind, offset, length, data) for the first destination."""
    return sealed(b"".join(struct.pack("<4Q", kind, 0, offset, length) + data
                           for kind, offset, length, data in items))


def refused_call(rig, method, passed, user=None, **parameters):
    try:
        with rig.daemon.connect(user) as connection, pytest.raises(VarlinkError) as raised:
            connection.call(method, fds=[passed], **parameters)
    finally:
        os.close(passed)
    return raised.value.parameters["message"]


def look_at_head(rig, nsid, head, user=None):
    """The reply, and the bytes that came with it."""
    with open(os.memfd_create("look"), "rb") as file, rig.daemon.connect(user) as connection:
        reply = connection.call("Look", [file.fileno()], name=rig.name(nsid), head=head, fd=0)
        return reply, file.read()


def test_a_look_at_the_head_takes_what_there_is(rig):
    rig.start(one_subsystem([ns(1, 64 * KIB)]))
    rig.sim.fill(1)
    for head, length in [(MIB, 64 * KIB), (1100, 1024), (100, 0)]:
        assert look_at_head(rig, 1, head)[1] == rig.sim.read(1)[:length]
    rig.sim.fault("read", status=0x281, dnr=True)
    reply, data = look_at_head(rig, 1, MIB)
    assert (reply["size"], data) == (64 * KIB, b"")
    assert "cannot be given" in refused_call(rig, "Look", os.memfd_create("look"), name="nsid:1",
                                             head=512, length=512, fd=0)


def test_edits_stay_within_their_destination(rig, disk):
    start(rig, disk)
    contents, size = rig.fill(2), (EXPECT_SIZE, 0, 2 * SIZE, b"")
    for words, items in [("size", [(CLEAR, 0, 512, b"")]),
                         ("bytes", [(EXPECT_SIZE, 0, SIZE, b"")]),
                         ("outside", [size, (WRITE, 2 * SIZE, 512, bytes(512))]),
                         ("not aligned", [size, (CLEAR, 100, 512, b"")]),
                         ("cut short", [size, (WRITE, 0, 512, bytes(100))])]:
        assert words in refused_call(rig, "Copy", edits(*items), source=rig.name(GOLDEN),
                                     destinations=[rig.name(2)], edits_fd=0)
    contents.check()


@pytest.mark.root
def test_the_policy_sees_the_whole_destination_and_guards_looks_and_edits(rig, disk):
    within = {"group": CI_GROUP, "source": "nsid:1"}
    start(rig, disk, policy=policy(
        allow("small", {"group": CI_GROUP, "destination": "nsid:3", "max-size": SIZE}),
        allow("golden-only", {**within, "destination": "nsid:2"})))
    rig.copy(GOLDEN, 3, user=MEMBER)
    assert clone(rig, GOLDEN, 3, user=MEMBER, status=1)["error_name"] == "Denied"

    raid = images.mark_as_raid_member(rig.sim.file(2))
    assert warning_names(clone(rig, GOLDEN, 2, user=MEMBER)) == ["not-inspected"]
    assert rig.sim.read(2, raid, 512) == bytes(512)
    assert "denied" in refused_call(rig, "Look", os.memfd_create("look"), MEMBER, name="nsid:1",
                                    length=512, fd=0)
    reply, data = look_at_head(rig, GOLDEN, 512, MEMBER)
    assert (reply["readable"], data) == (False, b"")
    own_bytes = edits((EXPECT_SIZE, 0, 2 * SIZE, b""), (WRITE, 0, 512, seeded(512)))
    guess = edits((HOLD, 0, 4 * KIB, bytes(4 * KIB)))
    for each in (own_bytes, guess):
        assert "denied" in refused_call(rig, "Copy", each, MEMBER, source="nsid:1",
                                        destinations=["nsid:2"], edits_fd=0)
    assert_same(rig.sim.read(2, length=SIZE), disk.read_bytes())
