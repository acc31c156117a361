"""Rewrites the tables and the chart of docs/performance.md from the results of the contests."""

import os
import re
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import chart
from common import GIB, ROOT
from contest import Result
from guest import has_kvm

Results = Mapping[str, Sequence[Result]]
PAGE = ROOT / "docs/performance.md"
# The page's tables, and the settings that each shows. The chart leaves out the last.
TABLES = {
    "offload": {"tcp-1g": "An array behind a slow link",
                "fan-out": "One image to eight namespaces",
                "volumes": "One logical volume to another",
                "offload": "One namespace to another"},
    "host": {"host-6.1": "A local drive, Linux 6.1",
             "host-6.12": "A local drive, Linux 6.12",
             "host-7.3": "A local drive, Linux 7.3",
             "attached-link": "Two arrays behind slow links"},
    "files": {"dense": "A full file", "sparse": "A sparse file", "qcow2": "A qcow2 image",
              "packed-qcow2": "A compressed qcow2 image", "zstd": "A zstd image",
              "compare": "Comparing two files", "skip": "Refreshing a copy"},
}


def markdown(rows: Iterable[Sequence[str]]) -> str:
    heading, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *body])


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    qemu = subprocess.check_output(["qemu-system-x86_64", "--version"], text=True).split()[3]
    guests = "KVM" if has_kvm() else "software emulation (no KVM)"
    return (f"The machine has {os.cpu_count()} cores of "
            f"{model[1] if model else os.uname().machine} and runs Linux "
            f"{os.uname().release.partition('-')[0]}. Guests run in QEMU {qemu} with {guests}.\n")


def _speeds(result: Result) -> list[str]:
    low, high = result.spread
    return [f"{result.speed:,.0f}", f"{low:,.0f} to {high:,.0f}"]


def table(settings: Results) -> Iterator[list[str]]:
    yield ["setting", "tool", "MiB/s", "slowest to fastest", "CPU seconds a GiB"]
    for title, results in settings.items():
        for index, each in enumerate(results):
            yield ["" if index else title, each.name, *_speeds(each),
                   f"{each.per_gib(each.cpu):.3f}"]


def _contrast(results: Sequence[Result]) -> list[Result]:
    """reachd, the fastest other tool, and the fastest bare loop."""
    def best(candidates: Iterable[Result]) -> list[Result]:
        return sorted(candidates, key=lambda each: -each.speed)[:1]

    ours = [each for each in results if each.name.startswith("reachd")]
    bare = [each for each in results if each.name.startswith("bare")]
    return ours + best(each for each in results if each not in ours + bare) + best(bare)


def _limits(results: Sequence[Result]) -> Iterator[list[str]]:
    yield ["connection", "MiB/s", "slowest to fastest", "CPU seconds a GiB", "one core is full at"]
    for each in results:
        cpu = each.per_gib(each.daemon_cpu)
        yield [each.name.removeprefix("reachd, "), *_speeds(each), f"{cpu:.3f}",
               f"{GIB * 8 / 1e9 / cpu:.0f} Gb/s"]


def publish(results: Results) -> None:
    shown = {name: {title: _contrast(results[setting]) for setting, title in titles.items()}
             for name, titles in TABLES.items()}
    sections = {name: markdown(table(settings)) for name, settings in shown.items()}
    sections.update(machine=describe_machine(), limits=markdown(_limits(results["loopback-host"])))
    page = PAGE.read_text()
    for name, text in sections.items():
        before, start, rest = page.partition(f"<!-- {name} -->\n")
        page = before + start + text + rest[rest.index("<!-- end -->"):]
    PAGE.write_text(page)
    PAGE.with_suffix(".svg").write_text(chart.draw({**shown["offload"], **shown["host"]}))
