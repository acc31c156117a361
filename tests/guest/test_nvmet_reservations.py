"""Reservations on Linux's own target, between this host and a second one."""

from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import pytest

from harness import VarlinkError, linux, wait_for
from harness.data import assert_same
from harness.devices import mapping
from harness.jobs import finish, start_slowly
from harness.nvmet import NQN, PORT, URL, Target
from harness.reservations import KEY, OTHER_ID, OUR_ID, WRITE_EXCLUSIVE, OtherHost
from harness.targets import entry, write_targets

NAMES = f"{NQN}#1", f"{NQN}#2"


@pytest.mark.kernel("7.3")
@pytest.mark.parametrize("way", ["kernel", "tcp"])
def test_a_job_reserves_outlasts_a_crash_and_respects_another_host(way, start_daemon, tmp_path,
                                                                   cleanup):
    target = Target(tmp_path, cleanup.enter_context(ExitStack()), resv_enable=1)
    if way == "kernel":
        disks = target.attach()
        daemon, our_id = start_daemon(kernel=True), linux.HOST.split("hostid=")[1]
    else:
        targets = write_targets(tmp_path / "targets.yaml", entry(URL, host_id=OUR_ID))
        daemon, our_id = start_daemon("--targets", targets), OUR_ID
    other = cleanup.enter_context(closing(OtherHost(SimpleNamespace(port=lambda *_: PORT,
                                                                    nqn=lambda: NQN))))

    other.reserve(2)
    for options in ({}, {"reserve": True}):
        assert f"reserved by host ID {OTHER_ID}" in daemon.refusal(*NAMES, **options)
    if way == "kernel":
        with mapping("volume", f"0 4096 linear {disks[2]} 0") as volume:
            assert f"reserved by host ID {OTHER_ID}" in daemon.refusal(disks[1], volume)
            assert "logical volume" in daemon.refusal(disks[1], volume, reserve=True)
    assert_same(target.files[2].read_bytes(), target.expected[2])
    other.unregister(2)

    other.register(2)
    job = start_slowly(daemon, *NAMES, reserve=True)
    report = other.report(2)
    assert (report.type, report.holder, report.persists) == (WRITE_EXCLUSIVE, our_id, False)
    daemon.kill()
    assert other.write(2, 0, bytes(512)).status == 0x83
    finish(daemon.start(), job)
    assert other.report(2).keys == {OTHER_ID: KEY} and not other.is_fenced(2)
    assert_same(target.files[2].read_bytes(), target.expected[1])

    job = start_slowly(daemon, *NAMES, reserve=True)
    daemon.kill()
    daemon.start().call("Cancel", id=job)
    wait_for(lambda: other.report(2).keys == {OTHER_ID: KEY}, "the release")

    for reserve, disturb, words in [(False, other.reserve, "reserved"),
                                    (True, other.preempt, "preempted")]:
        job = start_slowly(daemon, *NAMES, reserve=reserve)
        disturb(2)
        with suppress(VarlinkError):
            daemon.call("SetRate", id=job, rate=0)
        assert f"{words} by host ID {OTHER_ID}" in daemon.wait(job)["error"]
        assert other.report(2).keys == {OTHER_ID: KEY}
        other.unregister(2)
