"""One daemon, with one subsystem through the kernel and another through its own association."""

from harness import KIB, MIB
from harness.sim import ns, subsystem


def test_a_copy_crosses_transports(rig):
    sim = rig.start_sim({"subsystems": [subsystem([ns(1, MIB)]),
                                        subsystem([ns(1, MIB, block_size=4096)])]}, attach=False)
    rig.attach(subsystem=0)
    daemon = rig.start_daemon(connect=[sim.url(subsystem=1)])
    transports = {each["nqn"]: each["transport"]
                  for each in daemon.call("ListControllers")["controllers"]}
    assert transports == {sim.nqn(0): "kernel", sim.nqn(1): "tcp"}
    extent = {"src_offset": 4 * KIB, "dst_offset": 8 * KIB, "length": 900 * KIB}
    for source, destination in [(1, (1, 1)), ((1, 1), 1)]:
        assert rig.checked_copy(source, destination, **extent)["bytes_host"] == 900 * KIB
