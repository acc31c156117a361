"""reachctl doctor. Natively it is kept from the machine's own controllers by --no-kernel."""

import pytest

from harness import linux
from harness.sim import fast, ns, one_subsystem, subsystem

PAIR = [ns(1), ns(2)]
SCOPE = [] if linux.GUEST else ["--no-kernel"]


def examine(client, **options):
    """The machine's checks, and those of each controller, by name."""
    def by_name(checks):
        assert all(("advice" in each) == (each["status"] != "ok") for each in checks)
        return {each["name"]: each for each in checks}
    report = client.json("doctor", *SCOPE, **options)
    assert report["ok"] == (not options.get("status"))
    return by_name(report["machine"]), {each["name"]: by_name(each["checks"])
                                        for each in report["controllers"]}


def troubles(checks):
    return {name: check["status"] for name, check in checks.items() if check["status"] != "ok"}


@pytest.mark.guest
def test_it_works_with_no_daemon_and_no_nvme(nobody_home):
    machine, controllers = examine(nobody_home)
    assert troubles(machine) == {"daemon": "warning", "controllers": "warning"}
    assert "io_uring" in machine and not controllers
    text = nobody_home.ctl("doctor", *SCOPE).stdout
    assert "no NVMe controller was found" in text and "--connect" in text


def test_each_obstacle_has_its_line(start_sim, start_daemon):
    sim = start_sim({"subsystems": [
        subsystem(PAIR, [fast(1, 2)]),
        subsystem(PAIR, copy_formats=[]),
        subsystem(PAIR, [fast(1, 2)], copy_formats=[0]),
        subsystem(PAIR, reachability=False),
        subsystem(PAIR, reachability=False, all_fast=True)]})
    machine, controllers = examine(start_daemon(connect=sim.urls))
    assert not troubles(machine)
    assert [set(troubles(controllers[url])) for url in sim.urls] == [
        set(), {"copy", "reachability"}, {"copy"}, {"reachability"}, set()]
    assert "aer" in controllers[sim.url()]["notices"]["finding"]
    assert "--path fastest" in controllers[sim.url(3)]["reachability"]["advice"]


def test_a_target_that_is_down_fails(start_sim, start_daemon):
    sim = start_sim(one_subsystem(PAIR))
    sim.set_controller(accept=False)
    _, controllers = examine(start_daemon(connect=sim.urls), status=1)
    assert troubles(controllers[sim.url()]) == {"state": "failed"}


@pytest.mark.guest
def test_it_gives_the_address_to_connect_to(rig, nobody_home):
    sim = rig.start_sim(one_subsystem(PAIR, [fast(1, 2)], controllers=[{"formats_enabled": False}]))
    refused = rig.transport == "kernel" and linux.refuses_copy_formats()

    def check(client):
        [checks] = examine(client)[1].values()
        assert troubles(checks) == ({"formats": "warning"} if refused else {})
        assert not refused or checks["formats"]["advice"].endswith(f"--connect {sim.url()}")

    if rig.transport == "kernel":
        check(nobody_home)
    check(rig.start_daemon())
