"""What a new user types, and what an 80-column terminal shows in return."""

import json
import signal

import pytest

from harness import MIB
from harness.programs import finish
from harness.sim import fast, ns, one_subsystem
from harness.terminal import COLOUR, Terminal
from harness.users import allow, policy


@pytest.fixture
def sixteen(rig):
    return rig.start(one_subsystem([ns(n, MIB, group=1) for n in range(1, 17)], [fast(1)]),
                     policy=policy(allow("all"), namespaces={"golden": "nsid:1"}))


def lines_of(terminal, status=0):
    return COLOUR.sub("", terminal.finish(status)).replace("\x1b[K", "").splitlines()


def test_rows_fit_80_columns_and_use_short_names(sixteen):
    daemon = sixteen.daemon
    watcher = Terminal(daemon, "watch", columns=80)
    watcher.expect("watching")
    sixteen.copy(1, 12, 13, label="a label that is far too long for its column")
    watcher.expect("job 1 done: golden to nsid:12")
    watcher.process.send_signal(signal.SIGTERM)
    shown = {"watch": lines_of(watcher, -signal.SIGTERM)}
    for command in (["topology"], ["jobs"], ["status", 1],
                    ["bench", "golden", "nsid:12", "-y", "--repeats=1", "--sizes=auto"]):
        shown[command[0]] = lines_of(Terminal(daemon, *command, columns=80))
    shown["bench"] = shown["bench"][1:shown["bench"].index("rules:")]
    for command, lines in shown.items():
        assert max(map(len, lines)) <= 80, (command, lines)
        assert "golden" in "".join(lines) and "nsid:12" in "".join(lines), command
        assert sixteen.name(12) not in "".join(lines), command
    assert sixteen.name(12) in daemon.ctl("jobs", "-v").stdout


def test_an_nsid_that_two_namespaces_have_is_not_used_as_a_name(start_sim, start_daemon):
    one = start_sim(one_subsystem([ns(1), ns(2)], nqn="nqn.2026-01.test:one"))
    other = start_sim(one_subsystem([ns(1)], nqn="nqn.2026-01.test:other"))
    daemon = start_daemon(connect=[one.url(), other.url()])
    daemon.copy("nqn.2026-01.test:one#1", "nsid:2")
    assert daemon.ctl("jobs").stdout.split()[-2:] == ["nqn.2026-01.test:one#1", "nsid:2"]


def test_a_word_that_names_nothing_gets_a_hint(sixteen, tmp_path):
    (tmp_path / "images").mkdir()
    for source, destination, hint in [
        ("golden", "30", "did you mean nsid:30?"),
        ("golden", "backup", "for a new file, write ./backup"),
        ("backup", "golden", '"reachctl list" shows the namespaces'),
        ("golden", "images", "is a directory: name a file, such as images/disk.img"),
        ("golden", "bs=1M", "is an operand of dd"),
        ("golden", "null", "did you mean /dev/null?"),
        ("goldne", "nsid:2", "did you mean golden?"),
    ]:
        failure = sixteen.daemon.json("copy", source, destination, status=1, cwd=tmp_path)
        assert hint in failure["error"] and "nqn." not in failure["error"]
        assert failure["error_name"] == "NoSuchNamespace"
    assert sixteen.daemon.json("jobs")["jobs"] == []


def test_a_dry_run_writes_nothing_and_a_range_names_each_namespace(sixteen, tmp_path):
    daemon, contents = sixteen.daemon, sixteen.fill(*range(1, 7))
    operands = ["golden", "nsid:3-5", tmp_path / "new.img"]
    assert daemon.ctl("copy", "-n", *operands).stdout == daemon.ctl("explain", *operands).stdout
    contents.check()
    assert not (tmp_path / "new.img").exists()

    quiet = daemon.ctl("copy", "-qy", "golden", "nsid:3-5")
    assert quiet.stdout + quiet.stderr == ""
    contents.copied(1, 3, 4, 5).check()
    assert "submitted" in daemon.ctl("copy", "-v", "golden", "nsid:3").stdout
    assert daemon.ctl("-V").stdout == daemon.ctl("--version").stdout


def test_several_jobs_are_steered_at_once(sixteen):
    daemon, contents = sixteen.daemon, sixteen.fill(1, 2, 3)
    daemon.submit("nsid:1", "nsid:2", rate="1k/s")
    waiter = daemon.spawn("copy", "nsid:2", "nsid:3")
    assert waiter.stderr.readline().startswith("reachctl: job 2 waits: ")
    assert daemon.ctl("pause", 1, 2).stdout.count("is paused") == 2
    assert daemon.ctl("resume", "-q", 2, 1).stdout == ""

    replies = daemon.ctl("cancel", 1, 2, 7, "--json", status=1).stdout.splitlines()
    assert [each.get("state") or each["error_name"] for each in map(json.loads, replies)] == [
        "NoSuchJob", "cancelled", "cancelled"]
    assert "job 1" not in finish(waiter, 1).stderr
    assert sixteen.sim.read(3) == contents.expected[3]
    assert [job["id"] for job in daemon.json("jobs", last=1)["jobs"]] == [2]


@pytest.mark.parametrize("answer, status", [("y", 0), (" YES ", 0), ("", 1), ("yes no", 1)])
def test_a_prompt_takes_y_or_yes(sixteen, answer, status):
    terminal = Terminal(sixteen.daemon, "bench", "golden", "nsid:2", "--repeats=1", "--sizes=auto",
                        "--depths=auto")
    terminal.expect("[y/N]")
    terminal.type(f"{answer}\n")
    terminal.finish(status)
    assert bool(sixteen.daemon.json("jobs")["jobs"]) == (status == 0)


def test_a_failed_job_mentions_resume(sixteen):
    sixteen.sim.fault("read", status=0x281, dnr=True, count=0)
    assert '"reachctl resume 1"' in sixteen.refusal(1, 2, path="host", no_sparse=True)
