"""Bash completion, against a running daemon."""

import shlex

from harness import ROOT, program, run
from harness.sim import ns, one_subsystem
from harness.users import policy

# Splits the line as readline would, at colons and equals signs too. A loaded machine gets more
# time to answer than a person would give it.
DRIVER = """
source /usr/share/bash-completion/bash_completion
source "$1"
compopt() { :; }
timeout() { command timeout 60 "${@:2}"; }
COMP_LINE=$2 COMP_POINT=${#2}
read -ra COMP_WORDS <<<"$(sed 's/[:=]/ & /g' <<<"$2")"
[[ $2 != *' ' ]] || COMP_WORDS+=('')
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
_reachctl
printf '%s\\n' "${COMPREPLY[@]}"
"""


def test_completion_offers_commands_options_namespaces_and_jobs(rig, tmp_path):
    rig.start(one_subsystem([ns(1), ns(2)], nqn="nqn.2026-01.test:$(echo;x)"),
              policy=policy(namespaces={"golden": "nsid:1", "gold2": "nsid:1"}))
    rig.copy(1, 2)
    rig.submit(1, 2, rate="1k/s", no_sparse=True)
    (tmp_path / "disk.img").touch()

    def offers(line):
        line = f"{program('reachctl')} --socket {rig.daemon.socket} {line}"
        result = run("bash", "-c", DRIVER, "bash", ROOT / "completions/reachctl.bash", line,
                     cwd=tmp_path)
        assert not result.stderr
        return sorted(shlex.split(result.stdout))

    assert offers("re") == ["reload", "resume"]
    assert offers("copy --ve") == ["--verbose", "--verify", "--version"]
    assert offers("copy --path f") == offers("copy --path=f") == ["fast-only", "fastest"]
    assert offers("copy --length ") == []
    assert offers("copy --verify gol") == ["gold2", "golden"]
    assert offers("explain golden nsid:") == ["1", "2"]
    assert offers("copy nqn") == [rig.name(1), rig.name(2)]
    assert offers("copy di") == ["disk.img"]
    assert offers("status ") == ["1", "2"]
    assert offers("cancel ") == ["2"]
    assert offers("wait 2 ") == []
