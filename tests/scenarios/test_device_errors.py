"""What is transient is retried, DNR is obeyed, and a media error names its place."""

import re

import pytest

from harness import KIB, MIB
from harness.sim import fast, ns, one_subsystem

TOPOLOGY = one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)])
NAMESPACE_NOT_READY, WRITE_FAULT, UNRECOVERED_READ = 0x082, 0x280, 0x281
BAD_BLOCK = 1301
KINDS = [("read", "host"), ("write", "host"), ("copy", "fast-only"), ("flush", "host")]


def test_a_transient_error_is_retried(rig):
    rig.start(TOPOLOGY)
    for kind, path in KINDS:
        rig.sim.reset_counters()
        fault = rig.sim.fault(kind, status=NAMESPACE_NOT_READY, count=3)
        rig.checked_copy(1, 2, path=path, length=4 * KIB)
        assert (rig.sim.hits(fault), rig.sim.counters()["commands"][kind]) == (3, 4), kind


def test_dnr_forbids_a_retry(rig):
    rig.start(TOPOLOGY).fill(1, 2)
    for kind, path in KINDS:
        rig.sim.reset_counters()
        rig.sim.fault(kind, status=NAMESPACE_NOT_READY, dnr=True)
        job = rig.copy(1, 2, path=path, length=4 * KIB, status=1)
        assert job["state"] == "failed" and "Namespace Not Ready" in job["error"], kind
        assert rig.sim.counters()["commands"][kind] == 1, kind


def test_retries_come_to_an_end(rig):
    rig.start(TOPOLOGY).fill(1, 2)
    fault = rig.sim.fault("write", status=0x006, count=0)
    job = rig.copy(1, 2, path="host", length=4 * KIB, status=1)
    assert "Internal Error" in job["error"]
    assert 2 < rig.sim.hits(fault) < 20


@pytest.mark.guest
@pytest.mark.parametrize("kind, path, status, words", [
    ("read", "host", UNRECOVERED_READ, "Unrecovered Read Error"),
    ("write", "host", WRITE_FAULT, "Write Fault"),
    ("copy", "fast-only", UNRECOVERED_READ, "Unrecovered Read Error"),
])
def test_a_media_error_names_its_offset_and_the_job_resumes(rig, kind, path, status, words):
    rig.start(TOPOLOGY)
    contents = rig.fill(1, 2)
    rig.sim.fault(kind, status=status, dnr=True, lba=BAD_BLOCK, count=0)
    job = rig.daemon.call("Copy", source=rig.name(1), destinations=[rig.name(2)], path=path,
                          command_bytes=64 * KIB)["job"]
    job = rig.daemon.wait(job["id"])
    assert job["state"] == "failed" and words in job["error"]
    offset = int(re.search(r"offset (\d+)", job["error"])[1])
    assert job["bytes_done"] <= offset <= BAD_BLOCK * 512 < offset + 64 * KIB

    rig.sim.clear_faults()
    rig.sim.reset_counters()
    rig.daemon.ctl("resume", job["id"])
    assert rig.daemon.wait(job["id"])["state"] == "done"
    contents.copied(1, 2).check()
    counters = rig.sim.counters()
    assert 0 < counters["bytes_written"] + counters["bytes_copied"] == MIB - job["bytes_done"] < MIB
