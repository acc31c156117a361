"""Linux hears of a new partition table also when the daemon is busy with the controller."""

import pytest

from harness import MIB, devices, wait_for
from harness.jobs import start_slowly
from harness.sim import ns, one_subsystem

# The daemon waits only a second for the reading, which a loaded machine can miss.
ATTEMPTS = 5


@pytest.mark.kernel("7.3")
def test_a_table_is_reread_although_a_rescan_is_under_way(rig):
    # The daemon has a controller of its own, so that holding its commands does not stop Linux.
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)], controllers=[{}, {}]), attach=False)
    rig.attach()
    daemon = rig.start_daemon("--log-level", "debug", kernel=False, connect=sim.urls[1:])
    disk = rig.device(2)
    rig.sim.write(1, devices.partition_table((MIB // 2, MIB // 4)))

    for attempt in range(ATTEMPTS):
        job = start_slowly(daemon, "nsid:1", "nsid:2")
        daemon.call("Pause", id=job)
        daemon.wait_job(job, "paused")
        assert not devices.partitions(disk)
        rig.sim.hold("identify", controller=1)
        rig.sim.set_namespace(1, size=MIB - 512 * (attempt + 1))
        wait_for(lambda: not any(each["usable"]
                                 for each in daemon.call("ListNamespaces")["namespaces"]),
                 "the rescan to begin")
        with daemon.connect() as connection:
            connection.send("Cancel", {"id": job})
            daemon.wait_log(f"job {job} goes from paused to releasing")
            rig.sim.release()
            connection.receive()
        rig.wait_scanned()
        if devices.partitions(disk):
            break
    assert [devices.size_of(each) for each in devices.partitions(disk)] == [MIB // 4]
