"""How many commands are in flight: what the daemon finds by itself, and what callers set."""

import pytest

from harness import KIB, MIB
from harness.jobs import request, submit_all, wait_done
from harness.products import prove_copy
from harness.sim import fast, ns, one_subsystem, subsystem
from harness.users import policy
from harness.wait import wait_for


def distant(size, **keys):
    """Small commands that take long, so that speed grows with depth on any machine."""
    namespaces = [ns(nsid, size, **keys) for nsid in (1, 2)]
    return {**one_subsystem(namespaces, [fast(1, 2)], controllers=[{"mdts": 8 * KIB}]),
            "device_latency": "20ms"}


def peak(rig):
    return rig.sim.counters()["peak_in_flight"]


def test_the_host_path_goes_deeper_on_a_distant_device(rig):
    rig.start(distant(6 * MIB))
    # 64 is tried only if 32 was tried and kept.
    wait_for(lambda: rig.checked_copy(1, 2, path="host", src_offset=4 * KIB, dst_offset=8 * KIB,
                                      length=5 * MIB) and peak(rig) > 32 + 1, "a deep queue")


def test_the_device_path_goes_deeper_on_a_distant_device(rig):
    rig.start(distant(2048 * MIB, file=None, mcl=32768, mssrl=32768))
    prove_copy(rig.daemon, rig.name(1), rig.name(2))
    # 8 is tried only if 4 was tried and kept. A Flush may be in flight beside them.
    wait_for(lambda: rig.copy(1, 2)["bytes_device"] and peak(rig) > 4 + 1, "a deep queue")


def test_a_controller_s_limit_holds_against_the_search(rig):
    rig.start(distant(4 * MIB), policy={**policy(), "controllers": [{"name": "*", "commands": 20}]})
    rig.checked_copy(1, 2, path="host")
    assert 16 <= peak(rig) <= 20 + 1


@pytest.mark.guest
def test_a_deep_queue_shares_buffers_and_keeps_the_bytes_apart(rig):
    rig.start(one_subsystem([ns(1, 8 * MIB), ns(2, 8 * MIB, block_size=4096)]))
    contents = rig.fill(1, 2)
    extent = {"src_offset": 4 * KIB, "dst_offset": 12 * KIB, "length": 7 * MIB}
    rig.sim.hold("read")
    job = rig.daemon.call("Copy", **request(rig, 1, 2, depth=64, command_bytes=60 * KIB, **extent))
    # The pool has 48 buffers, and one controller gets half of them.
    rig.sim.wait_held(64)
    rig.sim.release()
    wait_done(rig.daemon, job["job"]["id"])
    contents.copied(1, 2, **extent).check()


def test_jobs_that_share_a_controller_cannot_ask_for_a_deeper_queue(rig):
    rig.start({"subsystems": [subsystem([ns(1, MIB), ns(2, MIB)]) for _ in range(2)]})
    contents = rig.fill(1, 2, (1, 1), (2, 1))
    rig.sim.hold("read", subsystem=0)
    with rig.daemon.connect() as connection:
        ids = submit_all(connection, [
            request(rig, 1, 2, src_offset=at, dst_offset=at, length=16 * KIB, depth=64,
                    sparse=False) for at in range(0, MIB, 16 * KIB)])
    rig.sim.wait_held(16)
    rig.copy((1, 1), (2, 1))
    assert rig.sim.counters()["held"] == 16
    rig.sim.release()
    for job_id in ids:
        wait_done(rig.daemon, job_id)
    contents.copied(1, 2).copied((1, 1), (2, 1)).check()
