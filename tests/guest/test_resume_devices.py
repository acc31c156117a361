"""Resuming among Linux's own device names, partitions and mounts."""

import os

import pytest

from harness import MIB, VarlinkError, assert_same, run, wait_for
from harness.jobs import CRAWL, finish, start_crawling
from harness.sim import ns, subsystem


def test_a_job_follows_its_namespaces_when_their_names_swap(rig):
    rig.start({"subsystems": [subsystem([ns(1, 2 * MIB)]), subsystem([ns(1, 4 * MIB)])]})
    source, destination = (1, 0), (1, 1)
    names = rig.device(source), rig.device(destination)
    contents = rig.fill(source, destination)
    run("sfdisk", names[1], input="2048,4096")
    contents.expected[destination] = rig.sim.read(1, subsystem=1)
    partition = names[1].with_name(names[1].name + "p1")
    wait_for(partition.exists, "the partition")
    job_id = rig.submit(names[0], partition, rate=CRAWL)
    rig.daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    rig.daemon.stop()

    for controller in rig.controllers:
        controller.disconnect()
    wait_for(lambda: not any(name.exists() for name in names), "the devices to go")
    rig.attach(1)
    rig.attach(0)
    assert (rig.device(destination), rig.device(source)) == names
    job = finish(rig.daemon.start(), job_id)
    assert job["source"]["name"] == str(names[1])
    assert job["destinations"][0]["name"] == f"{names[0]}p1"
    contents.copied(source, destination, dst_offset=MIB).check()


def test_a_job_claims_its_destination_again_and_frees_it_before_it_ends(rig):
    rig.start({"subsystems": [subsystem([ns(1, MIB), ns(2, MIB)])]})
    data, device = rig.sim.fill(1), rig.device(2)
    job_id = start_crawling(rig, 1, 2)
    rig.daemon.stop()
    with open(os.open(device, os.O_RDONLY | os.O_EXCL)):
        assert rig.daemon.start().wait(job_id)["state"] == "failed"
        with pytest.raises(VarlinkError, match="Busy"):
            rig.daemon.call("Resume", id=job_id)
    rig.daemon.call("Resume", id=job_id)
    rig.daemon.call("Pause", id=job_id)
    with pytest.raises(OSError, match="busy"):
        os.open(device, os.O_RDONLY | os.O_EXCL)
    rig.daemon.call("Resume", id=job_id)
    finish(rig.daemon, job_id)
    with open(os.open(device, os.O_RDONLY | os.O_EXCL), "rb") as file:
        assert_same(file.read(), data)
