"""The daemon's CPU on the tcp transport's host path, against that of release 0.1.0."""

import subprocess
from pathlib import Path

from common import MANY_REPEATS, ROOT, report
from harness import BUILD, Daemon
from tcp_rig import filled_simulator, take_turns

RELEASE = "2e2dca1"


def build_release() -> Path:
    """From the repository's history. The result is kept for later runs."""
    tree: Path = BUILD / f"release-{RELEASE}"
    if not (tree / "build/reachd").exists():
        tree.mkdir(exist_ok=True)
        sources = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", tree], input=sources, check=True)
        subprocess.run(["make", "-s", "-j2", "-C", tree, "BUILD=build", "build/reachd"], check=True)
    return tree / "build/reachd"


def main() -> None:
    # The prefix runs the released program in the place of today's, which is its first argument.
    as_release = ["sh", "-c", 'shift; exec "$0" "$@"', build_release()]
    with (filled_simulator([{}]) as sim, Daemon(connect=sim.urls) as today,
          Daemon(connect=sim.urls, prefix=as_release) as release):
        results = take_turns(sim, {"today": today, "0.1.0": release}, "host", MANY_REPEATS)
    new, old = results.values()
    new_cpu, old_cpu = new.per_gib(new.daemon_cpu), old.per_gib(old.daemon_cpu)
    report("Host path over the tcp transport: the daemon's CPU a GiB against 0.1.0's (reachsim)",
           f"{new_cpu:.3f} s against {old_cpu:.3f}: {new_cpu / old_cpu:.2f}", "two thirds or less",
           new_cpu <= old_cpu * 2 / 3)
    report("The speed of those copies",
           f"{new.speed:,.0f} MiB/s against {old.speed:,.0f}: {new.speed / old.speed:.2f}",
           "no lower", new.speed >= old.speed)


if __name__ == "__main__":
    main()
