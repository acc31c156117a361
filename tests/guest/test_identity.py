"""Linux's devices and the daemon's own association lead to the same namespaces."""

from pathlib import Path

import pytest

from harness import MIB, view
from harness.programs import run
from harness.sim import fast, ns, one_subsystem
from harness.wait import wait_for


def test_both_transports_make_one_namespace_and_the_one_that_offloads_is_used(rig):
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)], [fast(1, 2)],
                                      controllers=[{"associations": []}, {}]), attach=False)
    daemon = rig.start_daemon(*view.NO_POLLING, connect=[sim.url(controller=1)])
    linux = rig.attach(controller=0)
    devices = [rig.device(1), rig.device(2)]
    for nsid, device in enumerate(devices, 1):
        view.wait_namespace(rig, nsid, name=str(device))
    listed = daemon.call("ListNamespaces")["namespaces"]
    assert [len(each["controllers"]) for each in listed] == [2, 2]
    # A namespace is usable once either controller has been read, and only one of them offloads.
    view.wait_explained(rig, 1, 2, "fast")
    contents = rig.fill(1, 2)
    assert daemon.copy(*devices)["bytes_device"] == MIB
    contents.copied(1, 2).check()

    linux.disconnect()
    wait_for(lambda: len(view.controllers(rig)) == 1, "Linux's controller to go")
    view.wait_namespace(rig, 2, name=sim.name(2))


@pytest.mark.parametrize("transport", ["tcp"])
def test_a_host_nqn_that_is_too_long_is_named_and_never_cut(rig, cleanup):
    file, longest = Path("/etc/nvme/hostnqn"), "nqn.2026-01.io.reachd:".ljust(223, "x")
    file.parent.mkdir(exist_ok=True)
    file.write_text(f"{longest}x\n")
    cleanup.callback(file.unlink)
    rig.start(one_subsystem([ns(1, MIB)]))
    assert f"{file} is too long" in view.controllers(rig)[0]["problem"]
    file.with_suffix(".new").write_text(f"{longest}\n")
    file.with_suffix(".new").replace(file)
    view.wait_ready(rig)
    assert f"serves {longest}\n" in rig.sim.log.read_text()


def test_a_reformat_that_raises_no_event_is_found_by_the_next_request(qemu, rig, start_daemon):
    rig.daemon = start_daemon(*view.NO_POLLING, kernel=True)
    source, device = qemu("odd")[30], qemu("odd")[31]
    try:
        run("nvme", "format", "--force", "--block-size=512", device)
        assert rig.daemon.copy(source, device, dst_offset=512, length=512)["state"] == "done"
        assert view.namespace(rig, 31)["block_size"] == 512
    finally:
        run("nvme", "format", "--force", "--block-size=4096", device)
