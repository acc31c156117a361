"""The daemon's own NVMe/TCP association: targets of every shape, and targets that turn it away."""

import pytest

from harness import KIB, MIB, program, run, wait_for
from harness.sim import ns, one_subsystem

SIZE = 1 * MIB


def target(**controller):
    return one_subsystem([ns(1, SIZE), ns(2, SIZE)], controllers=[controller])


def controller_of(daemon):
    [controller] = daemon.call("ListControllers")["controllers"]
    return controller


@pytest.mark.parametrize("shape, in_capsule, r2t", [
    ({"in_capsule": 64 * KIB}, 16, 0),
    ({"in_capsule": 0}, 0, 16),
    ({"max_h2c": 4 * KIB, "max_c2h": 4 * KIB, "max_r2t": 16 * KIB}, 0, 64),
    ({"c2h_success": True, "max_c2h": 12 * KIB}, 0, 16),
    ({"queue_size": 2, "mdts": 8 * KIB}, 128, 0),
])
def test_data_moves_as_the_target_asks(rig, shape, in_capsule, r2t):
    rig.start(target(**shape))
    contents = rig.fill(1, 2)
    job = rig.daemon.call("Copy", source=rig.name(1), destinations=[rig.name(2)],
                          command_bytes=64 * KIB, depth=8)["job"]
    assert rig.daemon.wait(job["id"])["state"] == "done"
    contents.copied(1, 2).check()
    counters = rig.sim.counters()
    assert (counters["in_capsule"], counters["r2t"]) == (in_capsule, r2t)
    assert counters["protocol_errors"] == counters["connects"] == 0


@pytest.mark.parametrize("requirement, words", [("tls", "require TLS"),
                                                ("authentication", "requires authentication")])
def test_a_requirement_is_named_and_the_daemon_connects_once_it_is_lifted(rig, requirement, words):
    rig.start(target(require=requirement))
    assert words in controller_of(rig.daemon)["problem"]
    assert words in rig.daemon.log
    rig.sim.set_controller(require="nothing")
    wait_for(lambda: controller_of(rig.daemon)["ready"])
    rig.checked_copy(1, 2)


def test_a_wrong_nqn_is_named(start_sim, start_daemon):
    sim = start_sim(target())
    daemon = start_daemon(connect=[sim.url() + "-mistyped"])
    assert f"no subsystem {sim.nqn()}-mistyped" in controller_of(daemon)["problem"]


def test_a_host_that_is_not_allowed_is_told_its_name(rig):
    rig.start_sim(target()).fault("connect", status=0x184, dnr=True, count=0)
    problem = controller_of(rig.start_daemon())["problem"]
    assert "does not allow this host: add nqn." in problem


def test_a_malformed_address_stops_the_daemon(tmp_path):
    result = run(program("reachd"), "--no-kernel", "--socket", "socket", "--state-dir", "state",
                 "--connect", "tcp://127.0.0.1:70000/nqn.a", cwd=tmp_path, status=None)
    assert result.returncode != 0
    assert "the port must be a number from 1 to 65535" in result.stderr
