"""reachctl's command line, its failures, and the documents that describe it."""

import json
import re

import pytest

from harness import ROOT, program, run
from harness.daemon import Client
from harness.users import STRANGER


@pytest.fixture
def nobody(tmp_path_factory):
    """A client whose socket does not exist."""
    return Client(tmp_path_factory.mktemp("none") / "socket")


def test_wrong_usage_exits_with_2_before_the_daemon_is_asked(nobody):
    pair = ["copy", "nsid:1", "nsid:2"]
    for arguments, part in [
        ([], "a command is needed"),
        (["cpoy"], 'did you mean "copy"?'),
        (["--verify", "copy"], "follow its name"),
        (["copy", "nsid:1"], "SRC DST"),
        (["status", "1", "2"], '"2" is too many'),
        (["status", "last"], "not a job ID"),
        (["rate", "1", "fast"], "fast"),
        (["topology", "--dot", "--json"], "exclude"),
        ([*pair, "--verfy"], "did you mean --verify?"),
        ([*pair, "-x"], "-x"),
        ([*pair, "-verify"], "did you mean --verify?"),
        ([*pair, "-qv"], "exclude"),
        (["bench", "nsid:1", "nsid:2", "-yn"], "unknown option -yn"),
        (["copy", "nsid:1-3"], "the source is one namespace"),
        (["copy", "nsid:1", "nsid:9-2"], "ends before it begins"),
        (["copy", "nsid:1", "nsid:2-99999999999999999999"], "more than 64"),
        (["cancel", "1", "x"], "not a job ID"),
        (["jobs", "--last", "few"], "--last"),
        ([*pair, "--verify=no"], "takes no value"),
        ([*pair, "--length"], "needs a value"),
        ([*pair, "--label", "--verify"], "needs a value"),
        ([*pair, "--length", "0"], "copies nothing"),
        ([*pair, "--length=-1"], "--length"),
        ([*pair, "--src-offset", "9223372036854775808"], "--src-offset"),
        ([*pair, "--path", "quick"], "fast-only"),
        ([*pair, "--priority", "urgent"], "high, normal or low"),
        ([*pair, "--reconnect", "never"], "--reconnect"),
        ([*pair, "--ranges", "-", "--length", "4k"], "exclude"),
        (["\x1b[2J"], "\\x1b[2J"),
    ]:
        assert part in nobody.ctl(*arguments, status=2).stderr


def test_failures_are_json_too(nobody, daemon):
    for client, arguments, status, name in [
        (nobody, ["cpoy"], 2, "Usage"),
        (nobody, ["jobs"], 1, "NotRunning"),
        (nobody, ["wait", "1"], 1, "NotRunning"),
        (nobody, ["copy", "nsid:1", "nsid:2"], 1, "NotRunning"),
        (daemon, ["jobs", "--state", "over"], 2, "Usage"),
        (daemon, ["wait", "7"], 1, "NoSuchJob"),
        (daemon, ["resume", "7"], 1, "NoSuchJob"),
        (daemon, ["explain", "nsid:1", "nsid:2"], 1, "NoSuchNamespace"),
    ]:
        result = client.ctl(*arguments, "--json", status=status)
        failure = json.loads(result.stdout)
        assert failure["error_name"] == name
        assert failure["error"] in result.stderr


def test_the_socket_comes_from_the_flag_or_the_environment(daemon, nobody):
    assert run(program("reachctl"), "jobs", env={"REACHD_SOCKET": daemon.socket}).stdout
    assert daemon.ctl("jobs", env={"REACHD_SOCKET": nobody.socket}).stdout == "No jobs.\n"
    complaint = nobody.ctl("jobs", status=1).stderr
    assert f"nothing listens on {nobody.socket}" in complaint
    assert f'reachd --socket {nobody.socket}"' in complaint


@pytest.mark.root
def test_a_forbidden_socket_gets_a_plain_message(daemon):
    daemon.socket.chmod(0o660)
    assert "permission denied on the socket" in daemon.ctl("jobs", user=STRANGER, status=1).stderr


def test_output_that_cannot_be_written_is_a_failure(daemon):
    with open("/dev/full", "w") as full:
        assert "cannot write" in daemon.ctl("metrics", stdout=full, status=1).stderr


def manual(page):
    shown = run("man", "--warnings", "-l", ROOT / "man" / page,
                env={"MANWIDTH": "400", "LC_ALL": "C"})
    assert not shown.stderr
    return shown.stdout


def options_in(text):
    return set(re.findall(r"--[a-z][a-z-]+", text))


def test_the_manual_pages_cover_every_command_and_option(nobody):
    page, overview = manual("reachctl.1"), nobody.ctl("--help").stdout
    commands = re.findall(r"^  ([a-z]+)", overview, re.M)
    assert {"copy", "rate", "metrics"} <= set(commands)
    offered = set()
    for command in commands:
        assert re.search(rf"^ +{command}\b", page, re.M), command
        offered |= options_in(nobody.ctl("help", command).stdout)
    assert offered == options_in(page)
    assert options_in(run(program("reachd"), "--help").stdout) == options_in(manual("reachd.8"))
