#!/usr/bin/python3
"""Run test suites, two at a time, and end with the line 'N passed, N failed'.

A skipped test, and a suite that ends badly or runs no test, count as failures.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from guest import KERNELS, Guest, GuestError, read_devices

PYTEST = [sys.executable, "-m", "pytest", "-q"]
UNIT_TIMEOUT = 300
GUEST_TIMEOUT = 1200
SYSTEMD_KERNEL = "6.12"


@dataclass
class Tally:
    passed: int = 0
    failed: int = 0
    skipped: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.passed + other.passed, self.failed + other.failed,
                     self.skipped + other.skipped)

    def ended(self, status: int) -> "Tally":
        """With one failure for a bad end that no test accounts for."""
        unexplained = not self.failed and (status != 0 or not self.passed + self.skipped)
        return self + Tally(failed=int(unexplained))

    def __str__(self) -> str:
        return f"{self.passed} passed, {self.failed + self.skipped} failed"


def read_report(path: Path) -> Tally:
    tally = Tally()
    for case in ElementTree.parse(path).iter("testcase") if path.exists() else ():
        outcomes = {child.tag for child in case}
        if outcomes & {"failure", "error"}:
            tally.failed += 1
        elif "skipped" in outcomes:
            tally.skipped += 1
        else:
            tally.passed += 1
    return tally


@dataclass
class Runner:
    build: Path
    selection: list[str]  # arguments for pytest, in place of the suite's folders
    alone: bool  # whether one suite has the terminal to itself

    def _settings(self, build: Path, **more: str) -> dict[str, str]:
        rounds = {name: os.environ[name] for name in ["REACHD_SOAK_ROUNDS"] if name in os.environ}
        return {"REACHD_BUILD": str(build), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **rounds, **more}

    def _collect(self, arguments: list[str], settings: dict[str, str]) -> list[str]:
        """The files with tests that would run. This also compiles them, for guests to reuse."""
        environment = {**os.environ, **settings, "PYTHONDONTWRITEBYTECODE": ""}
        listing = subprocess.run([*PYTEST, "--collect-only", *arguments], env=environment,
                                 stdout=subprocess.PIPE, text=True)
        lines = listing.stdout.splitlines() if listing.returncode == 0 else []
        return sorted({line.partition("::")[0] for line in lines if "::" in line})

    def units(self, output: IO[bytes]) -> Tally:
        total = Tally()
        for source in sorted(Path("tests/unit").glob("*/test_*.c")):
            program = self.build / "sanitized/unit" / source.parent.name / source.stem
            result = subprocess.run(["timeout", str(UNIT_TIMEOUT), str(program)],
                                    stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            started = len(re.findall(rb"\[ RUN +\]", result.stdout))
            passed = len(re.findall(rb"\[ +OK \]", result.stdout))
            tally = Tally(passed, started - passed).ended(result.returncode)
            if tally.failed:
                output.write(f"{source}: exit {result.returncode}\n".encode() + result.stdout)
            total += tally
        return total.ended(0)

    def native(self, output: IO[bytes], report: Path) -> Tally:
        settings = self._settings(self.build / "sanitized")
        workers = [] if self.selection else ["-p", "xdist.plugin", "-n", "3"]
        status = subprocess.call(
            [*PYTEST, *workers, f"--junitxml={report}", *(self.selection or ["tests/scenarios"])],
            env={**os.environ, **settings}, stdout=output, stderr=output)
        if os.geteuid() != 0:
            output.write(b"Left out, as they need root: the tests marked 'root'.\n")
        return read_report(report).ended(status)

    def guest(self, output: IO[bytes], report: Path, kernel: str, systemd: bool) -> Tally:
        settings = self._settings(self.build, REACHD_GUEST=kernel)
        arguments = self.selection or (["tests/systemd"] if systemd else
                                       ["tests/guest", "tests/scenarios"])
        files = self._collect(arguments, settings)
        command = ["env", *(f"{name}={value}" for name, value in settings.items()), *PYTEST,
                   f"--junitxml={report}", *(self.selection or files or arguments)]
        guest = Guest(kernel, read_devices(Path("tests/guest/devices.txt")), [report.parent],
                      systemd, timeout=GUEST_TIMEOUT)
        try:
            status = guest.run(command, output)
        except GuestError as error:
            output.write(f"{error}\n".encode())
            status = 1
        return read_report(report).ended(status)

    def _dispatch(self, suite: str, output: IO[bytes], report: Path) -> Tally:
        if suite == "units":
            return self.units(output)
        if suite == "native":
            return self.native(output, report)
        if suite == "systemd":
            return self.guest(output, report, SYSTEMD_KERNEL, systemd=True)
        return self.guest(output, report, suite, systemd=False)

    def run(self, suite: str) -> Tally:
        started = time.monotonic()
        print(f"{suite}: started", flush=True)
        with (tempfile.TemporaryDirectory(prefix="reachd-report-") as folder,
              tempfile.TemporaryFile(buffering=0) as log):
            tally = self._dispatch(suite, sys.stdout.buffer if self.alone else log,
                                   Path(folder, "report.xml"))
            log.seek(0)
            skipped = f", {tally.skipped} of them skipped" if tally.skipped else ""
            summary = f"{suite} took {time.monotonic() - started:.0f} s ({tally}{skipped})\n"
            sys.stdout.buffer.write(log.read() + summary.encode())
            sys.stdout.buffer.flush()
        return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=Path("build"))
    parser.add_argument("suites", nargs="+", choices=["units", "native", "systemd", *KERNELS])
    parser.add_argument("--pytest", nargs=argparse.REMAINDER, default=[],
                        help="what follows selects tests, as for pytest")
    options = parser.parse_args()
    runner = Runner(options.build, options.pytest, alone=len(options.suites) == 1)
    with ThreadPoolExecutor(2) as pool:
        total = sum(pool.map(runner.run, options.suites), Tally())
    print(total)
    return 1 if total.failed or total.skipped else 0


if __name__ == "__main__":
    sys.exit(main())
