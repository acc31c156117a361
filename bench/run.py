"""Runs the benchmarks that are named, or all. A run of all rewrites docs/performance.md."""

import os
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import peers
from common import ROOT
from contest import RESULT_MARK, read_results
from guest import has_kvm
from harness import program
from settings import SETTINGS

HERE = Path(__file__).parent
PAGE = ROOT / "docs/performance.md"
SUPPORT = {"bare_loop", "many_jobs", "common", "contest", "peers", "run", "settings",
           "tcp_rig"}


def find_benchmarks() -> dict[str, list[str]]:
    found = {name: [sys.executable, str(HERE / "settings.py"), name] for name in SETTINGS}
    for path in sorted([*HERE.glob("*.py"), *HERE.glob("*.c")]):
        if path.stem not in SUPPORT:
            found[path.stem] = ([sys.executable, str(path)] if path.suffix == ".py"
                                else [str(program(f"bench/{path.stem}"))])
    return found


def markdown(rows: Iterable[Sequence[str]]) -> str:
    heading, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *body])


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    qemu = subprocess.check_output(["qemu-system-x86_64", "--version"], text=True).split()[3]
    guests = "KVM" if has_kvm() else "software emulation (no KVM)"
    return (f"Measured on {os.cpu_count()} cores of {model[1] if model else os.uname().machine} "
            f"under Linux {os.uname().release.partition('-')[0]}. Guests have one CPU and run "
            f"Linux 6.1, unless a row says otherwise, in QEMU {qemu} with {guests}.\n")


def publish(sections: dict[str, str]) -> None:
    page = PAGE.read_text()
    for name, text in sections.items():
        before, start, rest = page.partition(f"<!-- {name} -->\n")
        page = before + start + text + rest[rest.index("<!-- end -->"):]
    PAGE.write_text(page)


def main(names: Sequence[str]) -> int:
    benchmarks = find_benchmarks()
    if unknown := set(names) - set(benchmarks):
        raise SystemExit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(benchmarks)}")
    output, failed = "", []
    for name in names or benchmarks:
        print(f"running {name}", file=sys.stderr, flush=True)
        process = subprocess.run(benchmarks[name], stdout=subprocess.PIPE, text=True)
        output += process.stdout
        if process.returncode != 0:
            failed.append(name)
            print(process.stdout, file=sys.stderr)

    results = read_results(output)
    figures = [line.split("\t") for line in output.splitlines()
               if line.count("\t") == 3 and not line.startswith(RESULT_MARK)]
    verdicts = [] if "BENCH_CONTENDERS" in os.environ else list(peers.verdicts(results))
    sections = {"machine": describe_machine(),
                "targets": markdown([["what", "figure", "target", ""], *verdicts, *figures]),
                "peers": markdown(peers.table(results))}
    print(*sections.values(), sep="\n")
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")
    if not names:
        publish(sections)
        PAGE.with_suffix(".svg").write_text(peers.chart(results))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
