"""How much a job copies is settled when its turn comes, by the size that its source has then."""

import random
from contextlib import ExitStack

import pytest

from harness import KIB, MIB
from harness.jobs import finish, start_slowly, wait_done, wait_note
from harness.sim import ns, one_subsystem
from harness.users import allow, deny, policy

DATA = random.Random(11).randbytes(4 * MIB)


@pytest.fixture
def files(tmp_path):
    """The paths of a (4 MiB), b (1 MiB of something else), and c and d, which do not exist."""
    paths = [tmp_path / name for name in "abcd"]
    paths[0].write_bytes(DATA)
    paths[1].write_bytes(b"b" * MIB)
    return paths


def hold_up(daemon, path):
    """A slow job that writes the start of `path`. The jobs that use that file wait for it."""
    source = path.with_name("holder")
    source.write_bytes(path.read_bytes()[:512 * KIB])
    return start_slowly(daemon, source, path)


def append_meanwhile(daemon, holder, path, data):
    """The holder would fail over the change and let the others go, so it is paused first."""
    daemon.call("Pause", id=holder)
    with open(path, "ab") as file:
        file.write(data)


def test_a_source_that_earlier_jobs_lengthen_or_make_is_copied_whole(daemon, files, tmp_path):
    a, b, c, d = files
    holder = hold_up(daemon, b)
    daemon.submit(a, b)
    assert daemon.explain(b, c)["bytes_total"] == 4 * MIB
    whole = daemon.submit(b, c, verify=True)
    part = daemon.submit(c, d, src_offset=3 * MIB, length=MIB)
    ranges = tmp_path / "ranges"
    ranges.write_text(f"{2 * MIB} 0 4096\n0 4096 4096\n")
    listed = daemon.submit(c, tmp_path / "e", ranges=ranges)
    assert "past the end of the source" in daemon.refusal(c, tmp_path / "f", length=5 * MIB)

    finish(daemon, holder)
    assert wait_done(daemon, whole)["bytes_verified"] == 4 * MIB
    wait_done(daemon, part), wait_done(daemon, listed)
    assert c.read_bytes() == DATA and d.read_bytes() == DATA[3 * MIB:]
    assert (tmp_path / "e").read_bytes() == DATA[2 * MIB:][:4096] + DATA[:4096]


def test_jobs_that_append_to_the_source_keep_their_order(daemon, files):
    a, b, c, _ = files
    before = start_slowly(daemon, a, b, dst_offset=MIB, length=MIB)
    reader = daemon.submit(b, c)
    after = daemon.submit(a, b, dst_offset=2 * MIB, length=MIB)
    wait_note(daemon, after, f"waits for job {reader},")
    finish(daemon, before)
    wait_done(daemon, after)
    assert c.read_bytes() == b"b" * MIB + DATA[:MIB]


def test_a_job_whose_source_did_not_grow_after_all(daemon, files, tmp_path):
    a, b, c, d = files
    holder = hold_up(daemon, b)
    writer = daemon.submit(a, b)
    rest = daemon.submit(b, c)
    too_long = daemon.submit(b, d, length=2 * MIB)
    nothing = daemon.submit(b, tmp_path / "e", src_offset=2 * MIB)
    daemon.call("Cancel", id=writer)
    finish(daemon, holder)
    assert wait_done(daemon, rest)["bytes_total"] == MIB and c.read_bytes() == b"b" * MIB
    assert "past the end of the source" in daemon.wait(too_long)["error"]
    assert "there is nothing to copy" in daemon.wait(nothing)["error"]
    assert d.read_bytes() == b""


def test_the_policy_and_the_destination_judge_the_size_at_the_turn(rig, files):
    a, b, c, _ = files
    rig.start(one_subsystem([ns(1, MIB)]), policy=policy(
        allow("small", {"max-size": "2MiB"}), deny("large")))
    daemon, contents = rig.daemon, rig.fill(1)
    holder = hold_up(daemon, b)
    denied = daemon.submit(b, c)
    append_meanwhile(daemon, holder, b, DATA)
    daemon.call("Cancel", id=holder)
    assert 'denied by rule "large"' in daemon.wait(denied)["error"] and c.read_bytes() == b""

    b.write_bytes(b"b" * MIB)
    holder = hold_up(daemon, b)
    too_large = daemon.submit(b, rig.name(1))
    append_meanwhile(daemon, holder, b, DATA[:MIB])
    daemon.submit(a, b, dst_offset=2 * MIB, length=KIB)
    assert 'denied by rule "large"' in daemon.refusal(b, c)
    daemon.call("Cancel", id=holder)
    assert "is too small" in daemon.wait(too_large)["error"]
    contents.check()


def test_a_job_that_grew_waits_for_a_later_one_that_is_in_its_new_range(daemon, files):
    a, b, c, _ = files
    holder = hold_up(daemon, b)
    grown = daemon.submit(b, c)
    later = start_slowly(daemon, a, c, dst_offset=MIB, length=MIB)
    append_meanwhile(daemon, holder, b, b"+" * MIB)
    daemon.call("Cancel", id=holder)
    wait_note(daemon, grown, f"waits for job {later},")
    finish(daemon, later)
    wait_done(daemon, grown)
    assert c.read_bytes() == b.read_bytes()


def test_a_resumed_job_that_never_started_takes_the_size_of_that_day(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, 4 * MIB), ns(3, MIB)]))
    holder = start_slowly(rig.daemon, rig.name(3), rig.name(2))
    job_id = rig.submit(1, 2)
    rig.daemon.call("Pause", id=job_id)
    rig.daemon.call("Cancel", id=holder)
    rig.daemon.stop()
    rig.sim.set_namespace(1, size=2 * MIB)
    rig.daemon.start()
    contents = rig.fill(1, 2)
    rig.daemon.call("Resume", id=job_id)
    assert wait_done(rig.daemon, job_id)["bytes_total"] == 2 * MIB
    contents.copied(1, 2).check()


def test_pipelined_chains_see_each_others_sizes(daemon, tmp_path):
    """Each job is submitted while the one that makes its source may be ending."""
    paths = [tmp_path / str(number) for number in range(40)]
    paths[0].write_bytes(DATA[:64 * KIB])
    with daemon.connect() as connection, ExitStack() as stack:
        opened = [stack.enter_context(open(path, "rb" if path.exists() else "wb+"))
                  for path in paths]
        for source, destination in zip(opened, opened[1:]):
            job = connection.call("Copy", [source.fileno(), destination.fileno()], source="s",
                                  destinations=["d"], files={"s": 0, "d": 1})["job"]
    wait_done(daemon, job["id"])
    assert paths[-1].read_bytes() == DATA[:64 * KIB]
