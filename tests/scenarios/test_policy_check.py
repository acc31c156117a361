"""`reachctl policy check`, and every example of a policy in the project."""

import json
import re

import pytest

from harness.programs import ROOT, program, run
from harness.users import allow, policy

CLEAN = """\
version: 1
namespaces:
  golden: "nsid:30"
rules:
  - name: clones
    match: { group: 100, source: golden, characteristic: 02h }
    action: allow
    path: fast-only
    rate: 200MiB/s
    verify: true
"""
CLEAN_RULE = {"name": "clones", "action": "allow", "grant": {
    "path": "fast-only", "default_priority": "normal", "max_priority": "normal",
    "rule_rate": 200 << 20, "job_rate": 200 << 20, "must_verify": True,
    "resume_after_reboot": False, "must_reserve": False, "may_reserve": False}}


@pytest.fixture
def check(tmp_path):
    def check_policy(text, *flags, status=0):
        (tmp_path / "p.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
        return run(program("reachctl"), "--socket", tmp_path / "absent", "policy", "check",
                   "p.yaml", *flags, status=status, cwd=tmp_path)
    return check_policy


def examples():
    for path in sorted((ROOT / "policies").glob("*.yaml")):
        yield path.name, path.read_text()
    for text in re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/policy.md").read_text(), re.S):
        yield "policy.md", text
    manual = (ROOT / "man/reachd-policy.5").read_text()
    for text in re.findall(r"^\.EX\n(.*?)^\.EE", manual, re.S | re.M):
        yield "reachd-policy.5", text.replace("\\-", "-")
    default = (ROOT / "policies/default.yaml").read_text()
    yield "uncommented", re.sub(r"^#(?=  |admin)(?!.*reachctl)", "", default, flags=re.M)


def test_every_example_loads(check):
    found = list(examples())
    assert {"shared-host.yaml", "policy.md", "reachd-policy.5"} <= {name for name, _ in found}
    for name, text in found:
        report = json.loads(check(text, "--json").stdout)
        assert [each for each in report["warnings"] if "this machine knows no" not in each] == []
        assert len(report["rules"]) == len(re.findall(r"^  - (\{ )?name: [a-z]", text, re.M)), name


def test_a_file_reads_the_same_however_it_was_saved(check):
    respelt = (CLEAN.replace("200MiB/s", "200m").replace("true", "On").replace("02h", "0x2")
               .replace("rules", "Rules").replace("fast-only", "FAST_ONLY # caf\xe9"))
    merged = CLEAN.replace("action: allow", "<<: { action: allow, rate: 1k }")
    windows = CLEAN.replace("\n", "\r\n")
    for saved in (CLEAN, merged, respelt.encode("latin-1"), windows.encode("utf-8-sig"),
                  windows.encode("utf-16"), CLEAN.encode("utf-16-be")):
        assert json.loads(check(saved, "--json").stdout)["rules"] == [CLEAN_RULE]
    empty = check("")
    assert "0 rules" in empty.stdout and "warning: the file is empty" in empty.stderr


def test_a_grant_has_the_names_that_explain_gives_it(check, start_daemon, tmp_path):
    limits = {"rate": "2MiB/s", "job-rate": "1MiB/s", "commands": 8, "job-commands": 4, "jobs": 3,
              "max-priority": "high", "window": "01:00-02:00"}
    text = json.dumps(policy(allow("all", path="host", **limits)))
    (tmp_path / "a.img").write_bytes(b"data")
    plan = start_daemon(policy=text).explain(tmp_path / "a.img", tmp_path / "b.img")
    explained = plan["destinations"][0]["grant"]
    checked = json.loads(check(text, "--json").stdout)["rules"][0]["grant"]
    assert len(explained) == 1 + len(limits) and explained.items() <= checked.items()
    assert not (checked.keys() - explained.keys()) & plan.keys()
    assert "2 MiB/s, 1 MiB/s a job, 8 commands, 4 commands a job, 3 jobs" in check(text).stdout


def test_an_error_has_its_place_and_a_suggestion(check):
    misspelt = CLEAN.replace("verify", "verfiy")
    message = 'p.yaml:10:5: unknown key "verfiy"; did you mean "verify"?'
    assert check(misspelt, status=1).stderr == message + "\n"
    assert json.loads(check(misspelt, "--json", status=1).stdout)["error"] == message
    assert "\x1b" not in check('"\\e[31m": 1', status=1).stderr


def test_a_rule_that_can_never_match_is_a_warning(check):
    shadowed = CLEAN.replace("rules:\n", "rules:\n  - {match: {source: golden}, action: deny}\n")
    result = check(shadowed)
    assert 'p.yaml:6:5: warning: rule "clones" can never match: rule "#1"' in result.stderr
    assert "clones: allow, path fast-only, priority normal, 200 MiB/s, verified" in result.stdout
    check(shadowed, "--strict", status=1)
    check(CLEAN, "--strict")
