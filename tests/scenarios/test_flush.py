"""A job is done only once the destination has been flushed."""

import pytest

from harness import MIB
from harness.sim import fast, ns, one_subsystem

PATHS = ["auto", "host"]


def start_with_cache(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)], write_cache="volatile"))


@pytest.mark.guest
@pytest.mark.parametrize("path", PATHS)
def test_done_waits_for_the_flush(rig, path):
    start_with_cache(rig)
    contents = rig.fill(1, 2)
    rig.sim.hold("flush", nsid=2)
    job = rig.submit(1, 2, path=path)
    rig.sim.wait_held()
    assert rig.sim.namespace(2)["bytes_unflushed"] > 0
    assert rig.daemon.job(job)["state"] == "running"
    rig.sim.release()
    assert rig.daemon.wait(job)["state"] == "done"
    assert rig.sim.namespace(2)["bytes_unflushed"] == 0
    contents.copied(1, 2).check()


@pytest.mark.parametrize("path", PATHS)
def test_a_failed_flush_fails_the_copy(rig, path):
    start_with_cache(rig)
    rig.fill(1)
    rig.sim.fault("flush", count=0, status=0x280, dnr=True)
    assert "flush" in rig.refusal(1, 2, path=path).lower()
