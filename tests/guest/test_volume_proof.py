"""Proof of Copy and the path `fastest` hold for logical volumes, with a fault like Ceph's."""

import random

import pytest

from harness import KIB, MIB, assert_same, lvm
from harness.products import imitation


@pytest.mark.kernel("7.3")
def test_a_faulty_copy_between_volumes_is_mended_and_the_rest_is_timed(rig, cleanup):
    topology = imitation("ceph", size=16 * MIB, model="Unknown")
    # A range is shorter than a command, so that an ordinary copy has several.
    topology["subsystems"][0]["namespaces"][0]["mssrl"] = 256 * KIB // 512
    rig.start_sim(topology)
    lvm.configure()
    cleanup.enter_context(lvm.Lvm(rig.device(1)).group(
        "proof", "lvcreate -n a -L 4m -Zn proof", "lvcreate -n b -L 4m -Zn proof"))
    rig.start_daemon()
    source, destination = lvm.path("proof/a"), lvm.path("proof/b")

    def copy(seed, path):
        data = random.Random(seed).randbytes(4 * MIB)
        source.write_bytes(data)
        job = rig.copy(source, destination, path=path)
        assert_same(destination.read_bytes(), data)
        return job

    job = copy(1, "device")
    assert [each["name"] for each in job["warnings"]] == ["copy-mismatch"]
    assert job["bytes_device"] == 4 * MIB
    [verdict] = rig.explain(source, destination, path="device")["verdicts"]
    assert (verdict["shape"], verdict["state"]) == ("format 0h with several ranges", "faulty")

    job = copy(2, "fastest")
    assert min(job["bytes_device"], job["bytes_host"]) >= MIB and not job["warnings"]
    assert "measured" in rig.explain(source, destination, path="fastest")["reason"]
