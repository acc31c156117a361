"""--targets: what the file may say, what a reload does, and where its secrets must not show."""

import os
import signal
from pathlib import Path

import pytest

from harness import MIB, ROOT, program, run, wait_for
from harness.jobs import finish, start_crawling, wait_done
from harness.programs import User
from harness.sim import ns, one_subsystem, subsystem
from harness.targets import (HOST_NQN, controllers, dhchap_secret, entry, tls_key, wait_connected,
                             write_targets)

SECRET = dhchap_secret("host")
BODY = SECRET.split(":")[2]
URL = "tcp://127.0.0.1:1/nqn.a"


def hosts(sim):
    """How many associations each port has."""
    return [port["hosts"] for each in sim.status()["subsystems"] for port in each["controllers"]]


def complaint(tmp_path, *arguments):
    result = run(program("reachd"), "--no-kernel", "--socket", "socket", "--state-dir", "state",
                 *arguments, cwd=tmp_path, status=None)
    assert result.returncode in (1, 2), result.stderr
    return result.stderr


def test_a_reload_connects_new_targets_and_leaves_the_others_alone(rig, tmp_path):
    sim = rig.start_sim({"subsystems": [subsystem([ns(1, MIB), ns(2, MIB)]) for _ in range(4)]})
    kept, removed, added, on_command_line = sim.urls
    file = write_targets(tmp_path / "targets", entry(kept, host_nqn=HOST_NQN), entry(removed))
    daemon = rig.start_daemon("--targets", file, connect=[on_command_line, kept])
    assert sorted(controllers(daemon)) == sorted([kept, removed, on_command_line])
    assert f"serves {HOST_NQN}" in sim.log.read_text()

    sim.reset_counters()
    write_targets(file, entry(added), entry(kept, host_nqn=HOST_NQN))
    daemon.ctl("reload")
    wait_connected(daemon, kept, added, on_command_line)
    wait_for(lambda: hosts(sim) == [1, 0, 1, 1])
    assert sim.counters()["connects"] == 1
    rig.checked_copy((1, 0), (2, 2))

    file.write_text("")
    assert "the old targets stay in force" in daemon.ctl("reload", status=1).stderr
    wait_connected(daemon, kept, added, on_command_line)
    write_targets(file, entry(kept, host_nqn=HOST_NQN))
    daemon.signal(signal.SIGHUP)
    wait_connected(daemon, kept, on_command_line)


def test_a_removed_target_finishes_its_writes_and_the_job_moves_on(rig, tmp_path):
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)], controllers=[{}, {}]))
    old, new = sim.urls
    file = write_targets(tmp_path / "targets", entry(old))
    daemon = rig.start_daemon("--targets", file, connect=[])
    contents = rig.fill(1, 2)
    sim.hold("write", controller=0)
    job = rig.submit(1, 2)
    sim.wait_held()

    write_targets(file, entry(new))
    daemon.ctl("reload")
    wait_connected(daemon, new)
    assert hosts(sim) == [1, 1] and daemon.job(job)["state"] == "running"
    sim.release()
    wait_done(daemon, job)
    contents.copied(1, 2).check()
    wait_for(lambda: hosts(sim) == [0, 1])


def test_a_job_outlasts_a_change_of_its_only_target(rig, tmp_path):
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)]))
    file = write_targets(tmp_path / "targets", entry(sim.url()))
    daemon = rig.start_daemon("--targets", file, connect=[])
    contents = rig.fill(1, 2)
    job = start_crawling(rig, 1, 2)
    write_targets(file, entry(sim.url(), host_nqn=HOST_NQN))
    daemon.ctl("reload")
    wait_for(lambda: f"serves {HOST_NQN}" in sim.log.read_text())
    finish(daemon, job)
    contents.copied(1, 2).check()
    assert hosts(sim) == [1]


def test_one_portal_can_be_reached_from_two_addresses(rig, tmp_path):
    url = rig.start_sim(one_subsystem([ns(1, MIB)])).url()
    file = write_targets(tmp_path / "targets", entry(url), entry(url, host_traddr="127.0.0.1"))
    wait_connected(rig.start_daemon("--targets", file, connect=[]), url, f"{url} from 127.0.0.1")


def test_mistakes_are_named_without_any_part_of_a_secret(start_daemon, tmp_path):
    file = write_targets(tmp_path / "targets")
    daemon = start_daemon("--targets", file)
    start = f"version: 1\ntargets:\n- connect: {URL}\n  "
    for text, words in [
        (f"{start}dhchap_secrets: {SECRET!r}", ':4:3: unknown key "dhchap_secrets"; did you mean'),
        (f"{start}dhchap-secret:{SECRET}", "unknown key"),
        (f"{start}dhchap-secret: {SECRET}", "not valid YAML"),
        (f"{start}dhchap-secret: {SECRET[:25]}\n  {SECRET[25:]}", "unknown key"),
        (f"{start}dhchap-secret: '{SECRET[:12] + SECRET[12:].swapcase()}'", "checksum is wrong"),
        (f"{start}dhchap-secret: '{SECRET[:-4]}'", "cut short"),
        (f"{start}tls-key: {SECRET!r}", "does not start with NVMeTLSkey-1:"),
        (f"{start}host-nqn: 'nqn.{SECRET}'", "host-nqn holds a secret"),
        (f"{start}data-digest: {BODY}", "cannot use data-digest"),
        (f"{start}dhchap-ctrl-secret: {SECRET!r}", "needs a dhchap-secret"),
        (f"{start}dhchap-secret: &a {SECRET!r}\n  dhchap-ctrl-secret: *a", "must differ"),
        (f"{start}host-id: 7", "not a UUID"),
        (f"{start}\n- connect: {URL}", "listed twice; the first is on line 3"),
        (f"version: 1\ntargets: [connect: '{URL} {SECRET}']", "holds a secret"),
        ("version: 2", "reads version 1, not 2"),
        (f"{SECRET!r}", "expected \"key: value\" pairs"),
    ]:
        file.write_text(text)
        said = daemon.ctl("reload", status=1).stderr
        assert words in said and f"{file}:" in said, text
        assert not any(BODY[at:at + 6] in said + daemon.log for at in range(len(BODY) - 5)), said
    assert controllers(daemon) == {}


def test_a_secret_is_refused_as_an_argument_and_not_repeated(tmp_path):
    for arguments in (["--connect", f"{URL}?secret={SECRET}"], [f"--dhchap-secret={SECRET}"]):
        assert BODY[:6] not in complaint(tmp_path, *arguments)


def test_a_file_with_secrets_must_be_private(start_daemon, tmp_path):
    file = write_targets(tmp_path / "targets", entry(URL))
    file.chmod(0o644)
    daemon = start_daemon("--targets", file)
    for mode, text in [(0o640, f"- {{connect: '{URL}', tls-key: '{tls_key(1)}'}}"),
                       (0o604, f"# dhchap-secret: {SECRET}")]:
        file.write_text(f"version: 1\ntargets:\n{text}\n")
        file.chmod(mode)
        assert "chmod 600" in daemon.ctl("reload", status=1).stderr
        assert f"other users can read it (mode {mode:o})" in complaint(tmp_path, "--targets", file)


@pytest.mark.root
def test_a_daemon_with_secrets_leaves_no_core_dump(start_daemon, nobody_home):
    user = User(61000, 61000)
    file = write_targets(nobody_home.socket.parent / "targets", entry(URL))
    os.chown(file, user.uid, user.gid)
    daemon = start_daemon("--targets", file, user=user)
    # Linux gives the entries of a process that cannot be dumped to root.
    memory = Path(f"/proc/{daemon.pid}/mem")
    assert memory.stat().st_uid == user.uid
    write_targets(file, entry(URL, dhchap_secret=SECRET))
    daemon.ctl("reload")
    assert memory.stat().st_uid == 0
    # It still reaches its callers' files, which it opens again through /proc.
    source, copy = file.with_name("source"), file.with_name("copy")
    source.write_bytes(b"x" * MIB)
    daemon.copy(source, copy)
    assert copy.read_bytes() == source.read_bytes()
    assert "its owner, user 61000, can read it" in complaint(file.parent, "--targets", file)


def test_the_packaged_example_is_empty_until_its_comments_are_taken_out(start_daemon, tmp_path):
    file = write_targets(tmp_path / "targets")
    text = (ROOT / "systemd/targets.yaml").read_text()
    file.write_text(text)
    daemon = start_daemon("--targets", file)
    assert controllers(daemon) == {}
    for old, new in [("# - ", "- "), ("  #   ", "    "), ("192.0.2.10:4420", "127.0.0.1:1"),
                     ("192.0.2.11:4420", "127.0.0.1:1"), ("192.0.2.2", "127.0.0.1"), ("eth1", "lo"),
                     ('p-secret: "DHHC-1:...', f'p-secret: "{SECRET}'),
                     ("DHHC-1:...", dhchap_secret(2)), ("NVMeTLSkey-1:...", tls_key(3))]:
        assert old in text
        text = text.replace(old, new)
    file.write_text(text)
    daemon.ctl("reload")
    wait_for(lambda: len(controllers(daemon)) == 2)
