"""Runs the benchmarks that are named, or all, and prints their figures and verdicts.

The last output of each is kept in the build folder. `--page` rewrites docs/performance.md from it.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import page
import targets
from contest import RESULT_MARK, read_results
from harness import BUILD, program
from settings import SETTINGS

HERE = Path(__file__).parent
KEPT: Path = BUILD / "bench/output"
SUPPORT = {"bare_loop", "chart", "many_jobs", "common", "contest", "page", "run", "settings",
           "targets", "tcp_rig"}


def find_benchmarks() -> dict[str, list[str]]:
    found = {name: [sys.executable, str(HERE / "settings.py"), name] for name in SETTINGS}
    for path in sorted([*HERE.glob("*.py"), *HERE.glob("*.c")]):
        if path.stem not in SUPPORT:
            found[path.stem] = ([sys.executable, str(path)] if path.suffix == ".py"
                                else [str(program(f"bench/{path.stem}"))])
    return found


def show(output: str) -> None:
    results = read_results(output)
    figures = [line.split("\t") for line in output.splitlines()
               if line.count("\t") == 3 and not line.startswith(RESULT_MARK)]
    verdicts = [] if "BENCH_CONTENDERS" in os.environ else list(targets.verdicts(results))
    print(page.describe_machine(), page.markdown(page.table(results)),
          page.markdown([["what", "figure", "target", ""], *verdicts, *figures]), sep="\n")


def rewrite_page() -> None:
    try:
        page.publish(read_results("".join(path.read_text() for path in KEPT.glob("*"))))
    except KeyError as setting:
        raise SystemExit(f"{setting} has not been measured yet; run `make bench`") from None


def measure(names: Sequence[str]) -> None:
    benchmarks = find_benchmarks()
    if unknown := set(names) - set(benchmarks):
        raise SystemExit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(benchmarks)}")
    output, failed = "", []
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in names or benchmarks:
        print(f"running {name}", file=sys.stderr, flush=True)
        process = subprocess.run(benchmarks[name], stdout=subprocess.PIPE, text=True)
        output += process.stdout
        if process.returncode != 0:
            failed.append(name)
            print(process.stdout, file=sys.stderr)
        elif "BENCH_CONTENDERS" not in os.environ:
            (KEPT / name).write_text(process.stdout)
    show(output)
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--page"]:
        rewrite_page()
    else:
        measure(sys.argv[1:])
