"""The Debian package and its units, under systemd as PID 1."""

import grp
import json
import os
import re
import signal
import time
from pathlib import Path

import pytest

from harness import BUILD, KIB, MIB, User, assert_same, devices, linux, lvm, run, seeded, wait_for
from harness.daemon import Client
from harness.devices import Filled
from harness.jobs import start_slowly
from harness.qemu_io import qemu_refuses
from harness.sim import fast, ns, one_subsystem
from harness.udev import check_udev_follows

POLICY = Path("/etc/reachd/policy.yaml")
SETTINGS = Path("/etc/reachd/reachd.conf")
ALLOW_GROUP = "version: 1\nrules:\n  - {name: members, match: {group: reachd}, action: allow}\n"
PAIR = [ns(1, MIB), ns(2, MIB, mssrl=128, mcl=128)]


class Service(Client):
    def __init__(self):
        super().__init__("/run/reachd/reachd.sock")

    def _reachctl(self, user):
        return "/usr/bin/reachctl"


def show(name):
    return run("systemctl", "show", "--value", "-p", name, "reachd.service").stdout.strip()


def install():
    run("dpkg", "--no-triggers", "--install", *BUILD.glob("reachd_*.deb"), timeout=300)


@pytest.fixture(scope="module", autouse=True)
def package():
    # Container images forbid packages to start services.
    Path("/usr/sbin/policy-rc.d").unlink(missing_ok=True)
    # The guest sees the machine's own installation, if there is one. It changes only its own view.
    run("dpkg", "--no-triggers", "--purge", "reachd", timeout=300)
    install()
    run("systemctl", "is-enabled", "reachd.socket")
    assert show("ActiveState") == "inactive"


@pytest.fixture
def service(rig, cleanup):
    """The rig's daemon is the installed one, which the first call starts."""
    for path in (POLICY, SETTINGS):
        cleanup.callback(path.write_text, path.read_text())
    SETTINGS.write_text('REACHD_OPTIONS="--poll-interval 0"\n')
    rig.daemon = Service()
    yield rig.daemon
    rig.daemon.end_children()
    run("systemctl", "stop", "reachd.service")
    print(run("journalctl", "--no-pager", "-n", "40", "-u", "reachd.service").stdout)
    assert show("Result") == "success"
    # Tests start the service more often than systemd's limit expects.
    run("systemctl", "reset-failed")


@pytest.fixture
def member():
    return User(60001, 60001, (grp.getgrnam("reachd").gr_gid,))


def wait_path(rig, path):
    wait_for(lambda: rig.explain(1, 2).get("path") == path, f"the {path} path")


def test_the_first_call_starts_it_and_it_follows_the_devices(rig, service):
    run("modprobe", "-r", "nvme-tcp", "nvme-core")
    assert service.json("list")["namespaces"] == []
    assert (show("ActiveState"), show("StatusText")) == ("active", "Serving")
    assert "--poll-interval" in Path(f"/proc/{show('MainPID')}/cmdline").read_text()
    assert Path("/var/lib/reachd").stat().st_mode & 0o777 == 0o700

    rig.start_sim(one_subsystem(PAIR))
    wait_path(rig, "host")
    assert rig.checked_copy(1, 2)["bytes_host"] == MIB
    rig.sim.set_associations([fast(1, 2)])
    wait_path(rig, "fast")
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB


def test_the_notices_are_turned_off_after_a_crash(rig, service):
    def listening():
        return rig.sim.status()["subsystems"][0]["controllers"][0]["listening"]

    rig.start_sim(one_subsystem(PAIR))
    wait_path(rig, "host")
    assert listening()
    override = Path("/run/systemd/system/reachd.service.d/restart.conf")
    override.parent.mkdir(parents=True, exist_ok=True)
    override.write_text("[Service]\nRestart=no\n")
    run("systemctl", "daemon-reload")
    os.kill(int(show("MainPID")), signal.SIGKILL)
    wait_for(lambda: show("ActiveState") == "failed", "the service to end")
    override.unlink()
    run("systemctl", "daemon-reload")
    run("systemctl", "reset-failed")
    assert not listening()


def test_a_reload_lets_a_member_of_the_group_copy(rig, service, member):
    rig.start_sim(one_subsystem(PAIR, [fast(1, 2)]))
    assert rig.copy(1, 2, user=member, status=1)["error_name"] == "Denied"
    assert "reachd" in service.ctl("list", user=User(60002, 60002), status=1).stderr
    pid = show("MainPID")

    POLICY.write_text(ALLOW_GROUP)
    run("systemctl", "reload", "reachd.service")
    POLICY.write_text("rules: [")
    run("systemctl", "reload", "reachd.service", status=1)
    job = rig.checked_copy(1, 2, user=member)
    assert (job["uid"], job["rule"], show("MainPID")) == (member.uid, "members", pid)

    def entries():
        run("journalctl", "--sync")
        return run("journalctl", "-o", "json", f"REACHD_JOB={job['id']}").stdout.splitlines()
    assert json.loads(wait_for(entries, "the job's log")[0])["_SYSTEMD_UNIT"] == "reachd.service"


def test_a_private_file_under_home_can_be_either_end(rig, service, member):
    POLICY.write_text(ALLOW_GROUP)
    rig.start_sim(one_subsystem(PAIR))
    home = Path("/home/reachd-member")
    home.mkdir(0o700)
    data = seeded(MIB)
    (home / "in.img").write_bytes(data)
    (home / "out.img").write_bytes(bytes(MIB))
    for path in (home, *home.iterdir()):
        os.chown(path, member.uid, member.gid)
        path.chmod(0o700)
    rig.copy(home / "in.img", 2, user=member)
    rig.copy(2, home / "out.img", user=member)
    assert_same((home / "out.img").read_bytes(), data)


def test_a_job_goes_on_after_an_upgrade_a_restart_and_the_watchdog(rig, service):
    rig.start_sim(one_subsystem(PAIR, [fast(1, 2)]))
    contents = rig.fill(1, 2)
    job = rig.submit(1, 2, rate=2 * KIB)
    service.wait_job(job, lambda job: job["bytes_done"])
    before = show("MainPID")
    install()
    assert show("MainPID") not in (before, "0")
    assert 0 < service.wait_job(job, "running")["bytes_done"] < MIB

    override = Path("/run/systemd/system/reachd.service.d/watchdog.conf")
    override.parent.mkdir(parents=True, exist_ok=True)
    override.write_text("[Service]\nWatchdogSec=10\nWatchdogSignal=SIGKILL\n")
    run("systemctl", "daemon-reload")
    run("systemctl", "restart", "reachd.service")
    fed = show("WatchdogTimestampMonotonic")
    wait_for(lambda: show("WatchdogTimestampMonotonic") != fed, "a sign of life")
    hung = show("MainPID")
    os.kill(int(hung), signal.SIGSTOP)
    override.unlink()
    run("systemctl", "daemon-reload")
    wait_for(lambda: show("MainPID") not in (hung, "0"), "the watchdog")

    service.call("SetRate", id=job, rate=0)
    assert service.wait(job)["state"] == "done"
    contents.copied(1, 2).check()


def test_a_stop_outlasts_systemds_limit_while_a_write_is_out(rig, service, cleanup):
    override = Path("/run/systemd/system/reachd.service.d/stop.conf")
    override.parent.mkdir(parents=True, exist_ok=True)
    override.write_text("[Service]\nTimeoutStopSec=3\n")
    cleanup.callback(run, "systemctl", "daemon-reload")
    cleanup.callback(override.unlink)
    run("systemctl", "daemon-reload")
    rig.start_sim(one_subsystem(PAIR))
    contents = rig.fill(1, 2)
    rig.sim.hold("write")
    job = rig.submit(1, 2)
    rig.sim.wait_held()

    run("systemctl", "--no-block", "stop", "reachd.service")
    wait_for(lambda: show("ActiveState") != "active", "the stop to begin")
    limit = int(show("ActiveExitTimestampMonotonic")) / 1e6 + 3
    wait_for(lambda: time.monotonic() > limit + 1, "systemd's limit to pass")
    assert show("SubState") == "stop-sigterm"
    rig.sim.release()
    wait_for(lambda: show("ActiveState") == "inactive", "the stop to end")
    assert show("Result") == "success"
    assert service.wait(job)["state"] == "done"
    contents.copied(1, 2).check()


def test_a_job_resumes_after_a_reboot_with_no_call(rig, service):
    POLICY.write_text("defaults: {resume-after-reboot: true, rate: 2KiB/s}\n")
    rig.start_sim(one_subsystem(PAIR, [fast(1, 2)]))
    contents = rig.fill(1, 2)
    job = rig.submit(1, 2)
    service.wait_job(job, lambda job: job["bytes_done"])
    run("systemctl", "stop", "reachd.service")
    Path("/var/lib/reachd/boot-id").write_text("00000000-0000-0000-0000-000000000000\n")
    POLICY.write_text("defaults: {resume-after-reboot: true}\n")

    wanted = run("systemctl", "show", "--value", "-p", "Wants", "multi-user.target").stdout
    assert "reachd-resume.service" in wanted.split()
    run("systemctl", "start", "reachd-resume.service")
    wait_for(lambda: rig.sim.read(2) == contents.expected[1], "the job to go on by itself")
    assert service.wait(job)["state"] == "done"
    contents.copied(1, 2).check()


def test_mounts_made_outside_the_sandbox_are_seen(rig, service, cleanup):
    rig.start_sim(one_subsystem([ns(1, 4 * MIB), ns(2, 4 * MIB)]))
    service.call("GetDaemon")
    linux.load("ext4")
    run("mkfs.ext4", "-q", rig.device(1))
    folder = Path("/home/reachd-mount")
    folder.mkdir()
    run("mount", rig.device(1), folder)
    cleanup.callback(run, "umount", folder, status=None)
    for _ in ("mounted after the daemon started", "and before"):
        assert "mounted" in rig.refusal(2, 1)
        assert "mounted" in rig.refusal(1, 2)
        run("systemctl", "restart", "reachd.service")
    run("mount", "-o", "remount,ro", folder)
    rig.copy(1, 2)
    run("umount", folder)
    rig.checked_copy(2, 1)


def test_udev_is_kept_off_a_destination_and_then_told_of_it(rig, service, tmp_path, cleanup):
    run("systemctl", "start", "systemd-udevd.service")
    cleanup.callback(run, "systemctl", "stop", "systemd-udevd.service",
                     "systemd-udevd-control.socket", "systemd-udevd-kernel.socket")
    rig.start_sim(one_subsystem([ns(1, 4 * MIB)]))
    run("udevadm", "settle")
    check_udev_follows(service, rig.device(1), tmp_path / "a.img")


def test_other_users_of_a_file_are_seen_from_the_sandbox(service, tmp_path):
    linux.load("ext4")
    source, image = tmp_path / "source.img", tmp_path / "a.img"
    source.write_bytes(seeded(MIB))
    image.write_bytes(bytes(MIB))
    run("mkfs.ext2", "-qF", image)
    with (devices.loop_device(image) as loop,
          devices.mounted(loop, tmp_path / "mounted", "-t", "ext4")):
        assert f"{loop} is mounted" in service.refusal(source, image)
    job = start_slowly(service, source, image)
    assert qemu_refuses(image)
    with open(image, "r+b") as file:
        file.write(b"someone else's")
    assert "written to by another program" in service.wait(job)["error"]


def test_a_target_in_the_settings_is_connected(rig, service):
    sim = rig.start_sim(one_subsystem(PAIR, [fast(1, 2)]), attach=False)
    SETTINGS.write_text(f'REACHD_OPTIONS="--connect {sim.url()}"\n')
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB


def test_the_units_are_valid_and_the_exposure_is_low():
    assert not run("systemd-analyze", "verify", "--man=no", "reachd.service",
                   "reachd-resume.service").stderr
    report = run("systemd-analyze", "security", "--offline=true", show("FragmentPath")).stdout
    assert float(re.search(r"exposure level for reachd.service: ([\d.]+)", report)[1]) <= 3.0


def test_the_demo_runs_from_the_package_without_root():
    demo = run("reachctl", "demo", user=User(60002, 60002), env={"PATH": "/usr/bin"}, timeout=300)
    assert "fast" in demo.stdout


def test_logical_volumes_are_offloaded_from_the_sandbox(rig, service, cleanup):
    rig.start_sim(one_subsystem([ns(1)], [fast(1)]))
    locks = Path("/run/lock/lvm")
    locks.mkdir(0o700, parents=True, exist_ok=True)  # as lvm2's tmpfiles.d does at boot
    service.call("GetDaemon")
    lvm.configure(locks)
    tools = cleanup.enter_context(lvm.Lvm(rig.device(1)).group(
        "vg", "lvcreate -Zn -n a -l 4 vg", "lvcreate -Zn -n b -l 4 vg"))
    a, b = lvm.path("vg/a"), lvm.path("vg/b")
    filled = Filled(a, b)

    rig.sim.hold("copy")
    job = service.submit(a, b, path="fast-only")
    rig.sim.wait_held()
    assert lvm.is_locked("vg", locks)
    rig.sim.release()
    assert service.wait(job)["bytes_device"] == MIB
    filled.copied(a, b).check()

    # Some versions of systemd leave all of /run writable.
    lvm.configure(Path("/var/lib/lvm-locks"))
    tools("lvs vg")
    assert "ReadWritePaths" in service.explain(a, b)["reason"]
