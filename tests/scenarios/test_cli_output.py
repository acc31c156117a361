"""What reachctl prints: for people, for terminals, for Graphviz and for Prometheus."""

import json
import re
from xml.etree import ElementTree

import pytest

from harness import KIB, MIB, run
from harness.programs import finish
from harness.sim import fast, ns, one_subsystem, reachable, slow
from harness.terminal import COLOUR, Terminal
from harness.users import allow, policy
from harness.view import wait_ready

ODD_NQN = 'nqn.2026-01.test:a"b\\N&lt;'


def drawn_texts(dot):
    """The lines of text in the picture that Graphviz makes."""
    drawn = run("dot", "-Tsvg", input=dot)
    assert not drawn.stderr
    return [node.text for node in ElementTree.fromstring(drawn.stdout).findall(".//{*}text")]


def rows(text):
    return [line.split() for line in text.splitlines()]


@pytest.fixture
def sample(rig):
    """1 and 2 share a group with no association of its own; 3 and 4 have one; 6 is alone."""
    groups = {1: 1, 2: 1, 3: 2, 4: 2, 5: 3, 6: 4}
    namespaces = [ns(nsid, MIB, group=group) for nsid, group in groups.items()]
    return rig.start(one_subsystem(namespaces, [fast(2), slow(1, 2, 3), reachable(2, 3)]),
                     policy=policy(allow("all", rate="1GiB/s"), namespaces={"golden": "nsid:6"}))


def test_the_topology_is_a_matrix_a_picture_or_json(sample):
    daemon = sample.daemon
    text = daemon.ctl("topology", env={"LC_ALL": "C"}).stdout
    assert ["".join(row[3:]) for row in rows(text) if len(row) == 9 and row[2].isdigit()] == [
        "r.sss.", ".rsss.", "ssFFr.", "ssFFr.", "ssrrr.", ".....r"]
    assert ["updates", "aer"] in [row[:2] for row in rows(text)]

    texts = drawn_texts(daemon.ctl("topology", "--dot").stdout)
    assert {"group 4", "golden: nsid 6", "02h fast", "03h not fast", "01h reachable"} <= set(texts)

    [controller] = daemon.json("topology")["controllers"]
    assert controller["groups"][0] == {"id": 1, "nsids": [1, 2]}
    assert controller["associations"][1] == {"id": 2, "characteristic": 3, "groups": [1, 2, 3]}
    assert [sample.name(6), "golden", "6", "1", "MiB", "512", "4"] in [
        row[:7] for row in rows(daemon.ctl("list").stdout)]


def test_a_long_topology_comes_whole(rig):
    count = 4100  # more than a page of namespaces, of groups, and of one association's members
    associations = [fast(*range(1, count + 1)), slow(1, 2)]
    rig.start(one_subsystem([ns(1, 4 * KIB, count=count, file=None)], associations),
              policy=policy(namespaces={f"disk{i}": f"nsid:{i}" for i in range(1, 201)}))
    wait_ready(rig)  # the socket does not wait for a scan that takes long
    topology = rig.daemon.json("topology")
    [controller] = topology["controllers"]
    assert [each["nsid"] for each in topology["namespaces"]] == list(range(1, count + 1))
    assert [each["aliases"] for each in topology["namespaces"][:201]] == [
        [f"disk{i}"] for i in range(1, 201)] + [[]]
    assert controller["groups"] == [{"id": i, "nsids": [i]} for i in range(1, count + 1)]
    assert [each["groups"] for each in controller["associations"]] == [
        each["groups"] for each in associations]
    assert "and 4036 more" in rig.daemon.ctl("topology").stdout


def test_explain_prints_the_reason_or_the_tree(sample):
    def explain(*arguments):
        return sample.daemon.ctl("explain", *arguments, env={"LC_ALL": "C"}).stdout

    single = explain("nsid:3", "nsid:4")
    assert sample.explain(3, 4)["reason"] in single
    for row in (["path", "fast"], ["association", "1,", "characteristic", "02h"], ["rule", "all"]):
        assert row in rows(single)
    assert "allows 1 GiB/s" in single

    fan_out = ["golden", "nsid:3", "nsid:4"]
    tree = explain(*fan_out)
    assert re.search(r"^`- nsid:3  host.*\n.*\n   `- nsid:4  fast", tree, re.M)
    assert ["through", "host", "1", "MiB"] in rows(tree)
    assert {"host", "fast", "2 MiB to copy, 1 MiB through the host"} <= set(
        drawn_texts(explain(*fan_out, "--dot")))


def test_jobs_are_shown_and_steered(sample):
    daemon = sample.daemon
    sample.fill(3, 6)
    watcher = daemon.spawn("watch")
    assert "watching" in watcher.stdout.readline()
    assert "Job 1 done: 1 MiB in" in daemon.ctl("copy", "nsid:3", "nsid:4").stdout
    assert any("job 1 done" in line for line in watcher.stdout)

    assert daemon.ctl("copy", "golden", "nsid:3", "nsid:4", "--rate=1k/s", "--label=clones",
                      "--detach").stdout == "2\n"
    assert "Job 2 is paused" in daemon.ctl("pause", 2).stdout
    assert "limit is 2 KiB/s" in daemon.ctl("rate", 2, "2k/s").stdout
    [_, row] = rows(daemon.ctl("jobs", "--state", "paused").stdout)
    assert row[:2] + row[-3:] == ["2", "paused", "nsid:3", "+1", "clones"]
    assert ["nsid:4", "paused"] in [row[:2] for row in rows(daemon.ctl("status", 2).stdout)]
    assert daemon.json("resume", 2)["state"] in ("queued", "running")
    assert "Job 2 is cancelled" in daemon.ctl("cancel", 2).stdout


def test_watch_prints_one_object_a_line_until_the_daemon_stops(sample):
    watcher = sample.daemon.spawn("watch", "--json")
    events = map(json.loads, watcher.stdout)
    assert next(events)["kind"] == "subscribed"
    sample.sim.set_associations([])
    assert next(events)["kind"] == "reachability"
    sample.daemon.stop()
    assert list(events)[-1]["error_name"] == "ShuttingDown"
    finish(watcher, 1)


def test_a_terminal_gets_a_progress_bar_that_fits(sample):
    sample.fill(3)
    terminal = Terminal(sample.daemon, "copy", "nsid:3", "nsid:4", "--rate=16k/s", columns=80)
    terminal.expect("left")
    sample.daemon.call("SetRate", id=1, rate=0)
    *bars, summary = terminal.finish().split("\x1b[K")
    bars = [COLOUR.sub("", bar).lstrip("\r") for bar in bars]
    moving = re.compile(r"job 1 [█░]+ +\d+%  .* of 1 MiB  .*/s  .* left  fast$")
    assert any(map(moving.match, bars))
    assert max(map(len, bars)) < 80
    assert COLOUR.sub("", summary).startswith("Job 1 done")


def test_tables_fit_a_terminal_and_stay_whole_in_a_pipe(sample, tmp_path):
    long_name = tmp_path / f"{'long' * 20}.img"
    sample.copy(6, long_name, 4)
    for command in (["jobs"], ["status", 1]):
        shown = COLOUR.sub("", Terminal(sample.daemon, *command, columns=80).finish())
        assert max(map(len, shown.splitlines())) <= 80 and re.search(r"…\S+\.img", shown)
        assert str(long_name) in sample.daemon.ctl(*command).stdout


def test_colour_and_progress_are_only_for_terminals(sample):
    daemon = sample.daemon
    piped = daemon.ctl("copy", "nsid:3", "nsid:4", "--rate=4M/s", env={"TERM": "xterm"})
    assert "\x1b" not in piped.stdout and piped.stderr == ""
    assert COLOUR.search(Terminal(daemon, "jobs").finish())
    assert "\x1b" not in Terminal(daemon, "jobs", NO_COLOR="1").finish()
    assert "\x1b" not in Terminal(daemon, "copy", "nsid:3", "nsid:4", TERM="dumb").finish()
    assert json.loads(Terminal(daemon, "copy", "nsid:3", "nsid:4", "--json").finish())["id"] == 3


def test_text_from_users_and_devices_stays_text(rig, tmp_path):
    rig.start(one_subsystem([ns(1)], nqn=ODD_NQN))
    daemon, name = rig.daemon, 'a"\x1b[31m\n\u202e\\l.img'
    shown = f'{tmp_path}/a"\\x1b[31m\\x0a\\xe2\\x80\\xae\\l.img'
    with daemon.connect() as connection, open(tmp_path / "raw", "w+b") as file:
        connection.call("Copy", [file.fileno()], source="nsid:1",
                        destinations=[f"{tmp_path}/{name}"], files={f"{tmp_path}/{name}": 0})
    for command in (["wait", 1], ["jobs"], ["status", 1]):
        output = daemon.ctl(*command).stdout
        assert "\x1b" not in output
    assert shown in output and "\x1b" not in daemon.log

    plan = daemon.ctl("explain", "nsid:1", tmp_path / name, "--dot").stdout
    assert {shown, f"{ODD_NQN}#1"} <= set(drawn_texts(plan))
    assert rig.sim.url() in drawn_texts(daemon.ctl("topology", "--dot").stdout)
    metrics = daemon.ctl("metrics").stdout
    assert 'a\\"b\\\\N&lt;"} 1\n' in metrics
    run("promtool", "check", "metrics", input=metrics)


def test_metrics_count_what_happened(sample):
    sample.fill(3, 6)
    sample.copy(3, 4, length="64k")
    sample.copy(6, 5, length="128k")
    sample.refusal(6, 5, path="fast-only")
    text = sample.daemon.ctl("metrics").stdout
    run("promtool", "check", "metrics", input=text)
    values = {row[0].removeprefix("reachd_"): float(row[1]) for row in rows(text) if row[0] != "#"}
    expected = {'jobs{state="done"}': 2, 'jobs_ended_total{state="done"}': 2,
                "jobs_refused_total": 1, 'copied_bytes_total{path="fast"}': 64 * KIB,
                'copied_bytes_total{path="host"}': 128 * KIB,
                'fallbacks_total{reason="unreachable"}': 1, 'errors_total{kind="command"}': 0}
    assert {name: values[name] for name in expected} == expected
    buckets = [value for name, value in values.items() if "_bucket" in name]
    assert buckets == sorted(buckets)
    assert buckets[-2] == values["command_duration_seconds_count"] > 0
