"""Namespaces behind several controllers."""

import pytest

from harness import MIB, view
from harness.sim import fast, ns, one_subsystem, slow
from harness.wait import wait_for


def start(rig, *controllers):
    topology = one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)], controllers=list(controllers))
    return rig.start(topology, *view.NO_POLLING).sim


def wait_states(rig, *states):
    def reached():
        return sorted(each["state"] for each in view.namespace(rig, 2)["controllers"])
    wait_for(lambda: reached() == sorted(states), f"paths that are {states}")


@pytest.mark.guest
def test_linux_offloads_only_if_every_path_can_and_tcp_picks_one_that_does(rig):
    sim = start(rig, {"ana": "optimized", "associations": [slow(1, 2)]}, {"ana": "optimized"})
    assert len(rig.daemon.call("ListNamespaces")["namespaces"]) == 2
    wait_states(rig, "optimized", "optimized")
    if rig.transport == "kernel":
        view.wait_explained(rig, 1, 2, "host")
    else:
        assert rig.checked_copy(1, 2)["bytes_device"] == MIB
        assert sim.counters(controller=0)["bytes_copied"] == 0

    sim.set_ana("inaccessible", controller=0)
    wait_states(rig, "inaccessible", "optimized")
    view.wait_explained(rig, 1, 2, "fast")
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB

    sim.set_ana("non-optimized", controller=0)
    sim.set_ana("inaccessible", controller=1)
    wait_states(rig, "non-optimized", "inaccessible")
    view.wait_explained(rig, 1, 2, "host")


@pytest.mark.parametrize("loss, path", [pytest.param("link", "auto", marks=pytest.mark.guest),
                                        ("link", "host"), ("ana", "auto")])
def test_a_job_survives_the_loss_of_its_path(rig, loss, path):
    sim = start(rig, {"ana": "optimized"}, {"ana": "non-optimized"})
    contents = rig.fill(1, 2)
    sim.hold("io", nth=4, controller=0)
    job = view.submit_in_steps(rig, 1, 2, path=path)
    sim.wait_held()
    if loss == "link":
        sim.set_controller(controller=0, accept=False)
        sim.disconnect(controller=0)
    else:
        sim.set_ana("persistent-loss", controller=0)
    sim.release()
    assert rig.daemon.wait(job)["state"] == "done"
    contents.copied(1, 2).check()
    moved = sim.counters(controller=1)
    assert moved["bytes_written" if path == "host" else "bytes_copied"] >= MIB // 2


def test_a_job_waits_while_no_path_is_accessible(rig):
    sim = start(rig, {"ana": "change"}, {"ana": "inaccessible"})
    contents = rig.fill(1, 2)
    job = rig.submit(1, 2)
    rig.daemon.wait_job(job, lambda now: now["path"] == "waiting")
    sim.set_ana("optimized", controller=1)
    assert rig.daemon.wait(job)["bytes_device"] == MIB
    contents.copied(1, 2).check()


def test_namespaces_that_share_no_controller_are_copied_through_the_host(rig):
    sim = start(rig, {"namespaces": [1]}, {"namespaces": [2]})
    assert rig.checked_copy(1, 2)["bytes_host"] == MIB
    sim.attach(1, controller=1)
    view.wait_explained(rig, 1, 2, "fast")
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB
