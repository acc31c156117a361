"""The tcp transport's queue for reads, and how the simulator's link treats several queues."""

import pytest

from harness import KIB, MIB
from harness.data import assert_same
from harness.host import FLUSH, READ, WRITE
from harness.jobs import request, wait_done
from harness.sim import ns, one_subsystem

SIZE = 2 * MIB
FALLBACK = "reads and writes will share one"
# It takes a MiB far longer than any test waits, and a command a tenth of a second.
SLOW_LINK = "1KiB/s"


def target(**controller):
    return one_subsystem([ns(1, SIZE), ns(2, SIZE)], controllers=[controller])


def copy_and_count(rig):
    """How many Reads a checked copy took, and how many commands went on the second queue."""
    rig.sim.reset_counters()
    rig.checked_copy(1, 2, verify=True, dst_offset=8 * KIB, length=SIZE - 16 * KIB)
    counters = rig.sim.counters()
    assert counters["commands"]["read"] > 0
    assert counters["protocol_errors"] == counters["connects"] == 0
    return counters["commands"]["read"], counters["on_further_queues"]


@pytest.mark.parametrize("io_queues", [1, 2, 8])
def test_reads_have_their_own_queue_if_one_is_granted(rig, io_queues):
    rig.start(target(io_queues=io_queues))
    rig.sim.set_model(link_speed="1Gb/s", link_latency="100us")
    reads, apart = copy_and_count(rig)
    assert apart == (reads if io_queues > 1 else 0)
    assert FALLBACK not in rig.daemon.log


@pytest.mark.parametrize("refusal", [{"status": 0x182, "dnr": True}, {"action": "drop"}],
                         ids=["status", "hang-up"])
def test_a_refused_second_queue_leaves_one(rig, refusal):
    rig.start_sim(target()).fault("connect", nth=3, **refusal)
    daemon = rig.start_daemon()
    assert copy_and_count(rig)[1] == 0
    assert daemon.log.count(FALLBACK) == 1
    assert "is not ready" not in daemon.log


@pytest.mark.parametrize("queue", [1, 2])
@pytest.mark.parametrize("held", ["read", "write"])
def test_a_job_outlives_the_loss_of_either_queue(rig, queue, held):
    rig.start(target())
    contents = rig.fill(1, 2)
    # Only one is held, so the job cannot end before the loss and nothing stops it afterwards.
    rig.sim.hold(held, nth=5, count=1)
    job = rig.daemon.call("Copy", **request(rig, 1, 2, command_bytes=64 * KIB))["job"]
    rig.sim.wait_held()
    rig.sim.disconnect(queue=queue)
    wait_done(rig.daemon, job["id"])
    contents.copied(1, 2).check()
    assert rig.sim.counters()["connects"] == 1
    reads, apart = copy_and_count(rig)
    assert apart == reads


@pytest.fixture
def sim(start_sim):
    return start_sim(target(in_capsule=MIB))


def test_a_completion_passes_only_the_read_data_of_other_connections(sim, connect_host):
    busy, other = connect_host(sim), connect_host(sim)
    sim.set_model(link_speed=SLOW_LINK)
    sim.reset_counters()
    busy.io.send(READ, 1, 0, 0, 2047, size=MIB)
    busy.io.send(FLUSH, 1)
    sim.wait_for(lambda counters: counters["commands"]["flush"], "the Flush")
    assert other.io.call(FLUSH, 1).status == 0
    completion_bytes = 24
    assert sim.counters()["wire_out"] == completion_bytes


def test_only_small_commands_pass_the_write_data_of_other_connections(sim, connect_host):
    busy, writer, reader = (connect_host(sim) for _ in range(3))
    data = sim.fill(1)
    sim.set_model(link_speed=SLOW_LINK)
    busy.io.send(WRITE, 1, 0, 0, 2047, data=bytes(MIB), in_capsule=True)
    busy.io.send(FLUSH, 1)
    sim.wait_for(lambda counters: counters["in_flight"] == 2, "both commands")
    writer.io.send(WRITE, 1, 0, 0, 0, data=bytes(512))
    sim.wait_for(lambda counters: counters["in_flight"] == 3, "the second Write")
    assert_same(reader.read(1, 0, 1).data, data[:512])
    commands = sim.counters()["commands"]
    assert (commands["write"], commands["flush"]) == (0, 0)
