"""How the kernel transport learns of changes, also when Linux makes that hard. Polling is off."""

import os
import select
import signal
import socket
import stat
from contextlib import contextmanager
from pathlib import Path

from harness import KIB, MIB, devices, linux
from harness.sim import fast, ns, one_subsystem, subsystem
from harness.view import NO_POLLING, wait_explained
from harness.wait import wait_for

PAIR = [ns(1, MIB), ns(2, MIB)]
NETLINK_KOBJECT_UEVENT = 15


def wait_usable(daemon, wanted):
    """No namespace is usable while its controller is being read, so one look proves nothing."""
    wait_for(lambda: wanted == {each["nsid"]: each["usable"]
                                for each in daemon.call("ListNamespaces")["namespaces"]},
             f"the namespaces' usability to be {wanted}")


@contextmanager
def stopped(daemon):
    daemon.signal(signal.SIGSTOP)
    try:
        wait_for(lambda: "(stopped)" in Path(f"/proc/{daemon.pid}/status").read_text(), "a stop")
        yield
    finally:
        daemon.signal(signal.SIGCONT)


def flood_the_log():
    """Until the oldest record is newer than all that were there before."""
    def sequence(descriptor):
        return int(os.read(descriptor, 8192).split(b",")[1])

    Path("/proc/sys/kernel/printk_devkmsg").write_text("on\n")
    with devices.opened("/dev/kmsg", os.O_RDWR) as log:
        os.lseek(log, 0, os.SEEK_END)
        os.write(log, b"<7>start\n")
        start = sequence(log)
        while os.lseek(log, 0, os.SEEK_SET) == 0 and sequence(log) <= start:
            for _ in range(32):
                os.write(log, b"<7>" + b"x" * 900 + b"\n")


def uevents_dropped():
    rows = [line.split() for line in Path("/proc/net/netlink").read_text().splitlines()[1:]]
    return sum(int(row[8]) for row in rows if int(row[1]) == NETLINK_KOBJECT_UEVENT)


def flood_uevents():
    with devices.opened("/sys/class/mem/null/uevent", os.O_WRONLY) as trigger:
        while not uevents_dropped():
            for _ in range(200):
                os.write(trigger, b"change")


def test_overruns_lose_nothing(rig):
    rig.start(one_subsystem(PAIR), *NO_POLLING)
    wait_explained(rig, 1, 2, "host")
    with stopped(rig.daemon), devices.opened("/dev/kmsg") as log:
        os.lseek(log, 0, os.SEEK_END)
        rig.sim.set_associations([fast(1, 2)])
        wait_for(lambda: select.select([log], [], [], 0)[0] and
                 b"async event result" in os.read(log, 8192), "the notice")
        flood_the_log()
    wait_explained(rig, 1, 2, "fast")

    # Neither source tells of this reset, which turns the notices off.
    with stopped(rig.daemon):
        flood_uevents()
        rig.reset()
        flood_the_log()
    rig.daemon.wait_log("device events were lost")
    for associations, path in [([], "host"), ([fast(1, 2)], "fast")]:
        rig.sim.set_associations(associations)
        wait_explained(rig, 1, 2, path)


def test_only_the_kernel_is_believed(rig):
    rig.start(one_subsystem(PAIR, [fast(1, 2)]), *NO_POLLING)
    [controller] = rig.controllers
    Path("/dev/kmsg").write_text(f"<4>nvme {controller.name}: 1/0/0 default/read/poll queues\n")
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, NETLINK_KOBJECT_UEVENT) as sender:
        sender.sendto(f"change@/\0DEVPATH=/nvme/{controller.name}\0SUBSYSTEM=nvme\0"
                      "NVME_EVENT=connected\0".encode(), (0, 1))
    # A job takes in all pending events. After a reset, the features would be read again.
    assert rig.checked_copy(1, 2, length=64 * KIB)["path"] == "fast"
    assert not rig.sim.counters()["commands"].get("get_features")
    rig.reset()
    rig.sim.wait_for(lambda counters: counters["commands"].get("get_features"), "the features read")


def test_a_device_may_appear_in_dev_after_its_event(rig):
    rig.start_sim(one_subsystem([ns(1, MIB)]))
    first = rig.generic_device(1)
    late = first.with_name(first.name[:-1] + "2")
    # devtmpfs leaves alone what is in its way: here another namespace's device.
    os.mknod(late, stat.S_IFCHR | 0o600, first.stat().st_rdev)
    try:
        daemon = rig.start_daemon(*NO_POLLING)
        rig.sim.add_namespace(ns(2, MIB))
        numbers = wait_for(lambda: linux.attribute(f"/sys/class/nvme-generic/{late.name}/dev"))
        # doctor looks at sysfs and /dev itself, and devtmpfs must have tried to make the node.
        rig.wait_scanned()
        wait_usable(daemon, {1: True, 2: False})
        check = {each["name"]: each for each in
                 daemon.json("doctor", status=1)["controllers"][0]["checks"]}["ng nodes"]
        assert check["status"] == "failed" and str(late) in check["finding"]

        late.unlink()
        os.mknod(late, stat.S_IFCHR | 0o600, os.makedev(*map(int, numbers.split(":"))))
        wait_usable(daemon, {1: True, 2: True})
        rig.checked_copy(1, 2)
    finally:
        late.unlink()


def test_a_namespace_with_no_block_device_comes_and_goes(rig):
    rig.start(one_subsystem([ns(1, MIB)]), *NO_POLLING)

    def listed():
        return {each["nsid"] for each in rig.daemon.call("ListNamespaces")["namespaces"]}

    held = devices.open_devices(rig.daemon)
    rig.sim.add_namespace(ns(5, MIB, command_set="memory"))
    wait_for(lambda: listed() == {1, 5}, "the new namespace")
    rig.wait_scanned()
    rig.sim.remove_namespace(5)
    wait_for(lambda: listed() == {1} and devices.open_devices(rig.daemon) == held, "its end")


def test_a_hung_controller_holds_up_no_other(rig):
    sim = rig.start_sim({"subsystems": [subsystem(PAIR),
                                        subsystem(PAIR, controllers=[{"queue_size": 4}])]})
    daemon = rig.start_daemon(*NO_POLLING)
    contents = rig.fill((1, 1), (2, 1))
    sim.hold("io", subsystem=1)
    # More commands than the queue has tags.
    stuck = daemon.call("Copy", source=rig.name((1, 1)), destinations=[rig.name((2, 1))],
                        command_bytes=64 * KIB, depth=16)["job"]["id"]
    sim.wait_held()
    sim.hold("any", subsystem=1)
    rig.checked_copy(1, 2)
    assert daemon.job(stuck)["state"] == "running"
    sim.release()
    assert daemon.wait(stuck)["state"] == "done"
    contents.copied((1, 1), (2, 1)).check()


def test_what_is_missing_is_named(rig):
    rig.start_sim(one_subsystem(PAIR))
    bare = 'mount --bind /dev/null /dev/kmsg && exec setpriv --bounding-set -sys_admin "$@"'
    daemon = rig.start_daemon(prefix=["unshare", "--mount", "sh", "-c", bare, "sh"])
    [controller] = daemon.call("ListControllers")["controllers"]
    assert not controller["ready"] and "CAP_SYS_ADMIN" in controller["problem"]
    assert "cannot read /dev/kmsg" in daemon.log
