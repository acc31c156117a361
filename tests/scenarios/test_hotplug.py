"""Namespaces and controllers come, go and change under a running daemon."""

import pytest

from harness import KIB, MIB, view
from harness.sim import fast, ns, one_subsystem, subsystem
from harness.view import NO_POLLING
from harness.wait import wait_for


def start_pair(rig, *arguments, **keys):
    topology = one_subsystem([ns(1, MIB), ns(2, MIB, **keys)], [fast(1, 2)])
    return rig.start(topology, *NO_POLLING, *arguments).sim


def catch_job(rig, path="auto"):
    """A job from 1 to 2 whose second write has been carried out, and not yet answered."""
    rig.sim.hold("write" if path == "host" else "copy", nth=2, after=True)
    job = view.submit_in_steps(rig, 1, 2, path=path)
    rig.sim.wait_held()
    return job


def failure_of(rig, job):
    ended = rig.daemon.wait(job)
    assert ended["state"] == "failed"
    return ended["error"]


@pytest.mark.guest
def test_sizes_formats_and_write_protection_are_followed(rig):
    sim = start_pair(rig)
    with rig.daemon.connect() as connection:
        events = connection.stream("Watch")
        next(events)
        sim.set_namespace(2, size=2 * MIB)
        assert any("resized from 2048 to 4096" in each["event"]["message"] for each in events)
    view.wait_namespace(rig, 2, size=2 * MIB)
    rig.wait_scanned()
    sim.set_namespace(2, block_size=4096)
    view.wait_namespace(rig, 2, block_size=4096)
    rig.wait_scanned()
    assert rig.checked_copy(1, 2, dst_offset=MIB)["bytes_host"] == MIB
    sim.set_namespace(2, read_only=True)
    view.wait_namespace(rig, 2, read_only=True)


@pytest.mark.parametrize("path, ids", [pytest.param("auto", ["uuid"], marks=pytest.mark.guest),
                                       ("host", ["eui64"]), ("host", [])])
def test_a_job_never_writes_to_the_namespace_that_took_its_nsid(rig, path, ids):
    sim = start_pair(rig, ids=ids)
    rig.fill(1)
    job = catch_job(rig, path)
    with rig.daemon.connect() as connection:
        events = connection.stream("Watch")
        next(events)
        sim.replace_namespace(ns(2, MIB, ids=ids))
        assert any("is gone" in each["event"]["message"] for each in events)
    sim.release()
    assert "replaced" in failure_of(rig, job)
    assert sim.read(2) == bytes(MIB)


def test_a_takeover_with_no_notice_is_found_before_the_first_write_and_before_done(rig):
    sim = start_pair(rig)
    rig.fill(1)
    sim.set_controller(notices=False)
    sim.replace_namespace(ns(2, MIB))
    assert "replaced" in rig.refusal(1, 2)
    assert sim.read(2) == bytes(MIB)

    sim.hold("flush")
    job = rig.submit(1, 2)
    sim.wait_held()
    sim.replace_namespace(ns(2, MIB))
    sim.release()
    assert "replaced" in failure_of(rig, job)


@pytest.mark.parametrize("nsid, change, words", [
    pytest.param(2, {"block_size": 4096}, "reformatted", marks=pytest.mark.guest),
    (1, {"block_size": 4096}, "reformatted"),
    (2, {"size": 512 * KIB}, "shr"),
])
def test_a_job_stops_when_an_end_changes_its_shape(rig, nsid, change, words):
    sim = start_pair(rig)
    rig.fill(1)
    job = catch_job(rig)
    sim.set_namespace(nsid, **change)
    view.wait_namespace(rig, nsid, **change)
    before = sim.read(2)
    sim.release()
    assert words in failure_of(rig, job)
    assert sim.read(2) == before


def test_a_job_goes_on_when_an_end_grows_or_a_neighbour_goes(rig):
    sim = start_pair(rig)
    data = sim.fill(1)
    job = catch_job(rig)
    sim.add_namespace(ns(3, MIB))
    sim.remove_namespace(3)
    sim.set_namespace(2, size=2 * MIB)
    view.wait_namespace(rig, 2, size=2 * MIB)
    sim.release()
    assert rig.daemon.wait(job)["state"] == "done"
    assert sim.read(2) == data + bytes(MIB)


def test_a_target_that_is_down_at_the_start_is_used_once_it_is_up(rig):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)],
                            controllers=[{"accept": False}]), *NO_POLLING)
    assert "is not ready" in rig.refusal(1, 2)
    rig.sim.set_controller(accept=True)
    view.wait_explained(rig, 1, 2, "fast")
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB


def test_an_outage_past_the_limit_fails_the_job_with_its_progress(rig):
    sim = start_pair(rig, "--outage-limit", "0.2")
    job = catch_job(rig)
    sim.set_controller(accept=False)
    sim.disconnect()
    error = failure_of(rig, job)
    assert "outage" in error and f"of {MIB} bytes" in error


def test_a_controller_that_hangs_at_the_start_holds_up_nothing_else(rig):
    sim = rig.start_sim({"subsystems": [subsystem([ns(1, MIB), ns(2, MIB)]),
                                        subsystem([ns(5, MIB)])]})
    sim.hold("identify", subsystem=1, nsid=5)
    rig.start_daemon(*NO_POLLING)
    assert not view.namespace(rig, 5)
    view.wait_explained(rig, 1, 2, "host")
    rig.checked_copy(1, 2)
    sim.release()
    wait_for(lambda: view.namespace(rig, 5), "the namespace of the hung controller")
