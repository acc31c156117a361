"""Each kind of command fails at its first, a middle and its last use, with and without DNR.

A job ends done and byte-exact, or failed with the cause; nothing beyond its range changes.
"""

import pytest

from harness import KIB, MIB, assert_same, wait_for
from harness.sim import fast, ns, one_subsystem

INTERNAL_ERROR = 0x006
CAUSE = "Internal Error"
OFFSET, LENGTH, COMMAND_BYTES = 64 * KIB, 512 * KIB, 64 * KIB
TOPOLOGY = one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3, 4)], [fast(1, 2, 3, 4)])

with_and_without_dnr = pytest.mark.parametrize("dnr", [False, True], ids=["may-retry", "dnr"])


def positions(count):
    assert count >= 3
    return 1, (count + 1) // 2, count


def run_job(rig, path, destinations):
    """Returns the job, after checking the bytes that its state vouches for."""
    contents = rig.fill(1, *destinations)
    before = dict(contents.expected)
    job = rig.daemon.call("Copy", source=rig.name(1), destinations=[*map(rig.name, destinations)],
                          path=path, dst_offset=OFFSET, length=LENGTH, command_bytes=COMMAND_BYTES)
    job = rig.daemon.wait(job["job"]["id"])
    contents.copied(1, *destinations, dst_offset=OFFSET, length=LENGTH)
    assert_same(rig.sim.read(1), before[1], "the source")
    for nsid, leg in zip(destinations, job["destinations"]):
        data, expected = rig.sim.read(nsid), contents.expected[nsid]
        done = OFFSET + leg["bytes_done"]
        assert_same(data[:done], expected[:done], "the part that is reported done")
        assert_same(data[OFFSET + LENGTH:], before[nsid][OFFSET + LENGTH:], "what follows it")
        assert leg["state"] == "failed" or (leg["state"], done) == ("done", OFFSET + LENGTH)
    return job


@with_and_without_dnr
@pytest.mark.parametrize("kind, path, destinations", [
    ("copy", "fast-only", [2]),
    ("read", "host", [2]),
    ("write", "host", [2]),
    ("flush", "host", [2, 3, 4]),
])
def test_a_command_of_a_job_fails(rig, kind, path, destinations, dnr):
    rig.start(TOPOLOGY)
    assert run_job(rig, path, destinations)["state"] == "done"
    # A job that takes over a second flushes more often, so one run is no measure of the next.
    count = len(destinations) if kind == "flush" else LENGTH // COMMAND_BYTES
    sent = rig.sim.counters()["commands"][kind]
    assert sent >= count if kind == "flush" else sent == count
    for nth in positions(count):
        fault = rig.sim.fault(kind, nth=nth, status=INTERNAL_ERROR, dnr=dnr)
        rig.sim.reset_counters()
        job = run_job(rig, path, destinations)
        assert rig.sim.hits(fault) == 1
        assert job["state"] == ("failed" if dnr else "done"), (nth, job)
        assert not dnr or CAUSE in job["error"]


@with_and_without_dnr
@pytest.mark.parametrize("kind", ["identify", "log"])
def test_a_command_of_the_scan_fails(rig, kind, dnr):
    """The daemon reads again what it could not read, and ends up with the whole topology."""
    sim = rig.start_sim(TOPOLOGY)
    daemon = rig.start_daemon()
    for nth in positions(sim.counters()["commands"][kind]):
        daemon.stop()
        fault = sim.fault(kind, nth=nth, status=INTERNAL_ERROR, dnr=dnr)
        daemon.start()
        assert sim.hits(fault) == 1
        wait_for(lambda: len(daemon.call("ListNamespaces")["namespaces"]) == 4, "every namespace")
        assert run_job(rig, "auto", [4])["state"] == "done"
        wait_for(lambda: rig.explain(1, 4).get("path") == "fast", "the graph")


@with_and_without_dnr
def test_a_controller_whose_logs_always_fail_copies_through_the_host(rig, dnr):
    rig.start_sim(TOPOLOGY).fault("log", count=0, status=INTERNAL_ERROR, dnr=dnr)
    rig.start_daemon()
    job = run_job(rig, "auto", [2])
    assert (job["state"], job["bytes_host"]) == ("done", LENGTH)
    assert CAUSE in job["reason"]


@with_and_without_dnr
def test_a_controller_that_never_identifies_itself_says_why(rig, dnr):
    rig.start_sim(TOPOLOGY).fault("identify", count=0, status=INTERNAL_ERROR, dnr=dnr)
    rig.start_daemon()
    contents = rig.fill(1, 2)
    assert CAUSE in rig.daemon.call("ListControllers")["controllers"][0]["problem"]
    assert rig.name(1) in rig.refusal(1, 2)
    contents.check()
