"""Runs the `console` blocks of a page in one shell, as a reader would, and compares the output.

With REACHD_REWRITE=1 in the environment, it writes the real output into the page instead.
"""

import getpass
import os
import re
import subprocess
from dataclasses import dataclass

from .programs import BUILD, spawn

BLOCK = re.compile(r"(?<=```console\n).*?(?=```)", re.S)
END = "-- the command has ended --"
# What differs from one run to the next.
CHANGING = [
    (r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d by \S+", "MOMENT"),
    (r"(in|time) +[\d.]+ (us|µs|ms|s)\b", "TIME"),
    (r"at [\d.]+ \w?i?B/s", "SPEED"),
    (r"(?s)copied +[^(\n]*\(\d\d?%\).*?verified", "PART"),
    (rf" {re.escape(getpass.getuser())} | root ", " USER "),
    (r"\b\d\d?%", "PART"),
    (r" +", " "),
]


@dataclass
class Command:
    lines: list  # as the page has them, with their prompts
    output: str = ""

    @property
    def text(self):
        return "\n".join(line[2:] for line in self.lines)


def parse(block):
    commands = []
    for line in block.splitlines():
        if line.startswith("$ "):
            commands.append(Command([line]))
        elif line.startswith(">") and not commands[-1].output:
            commands[-1].lines.append(line)
        else:
            commands[-1].output += f"{line}\n"
    return commands


def steady(text):
    for pattern, word in CHANGING:
        text = re.sub(pattern, word, text)
    return text


class Shell:
    """`changes` maps words of the page, such as its ports, to those that this run uses."""

    def __init__(self, folder, changes):
        self._changes = {**changes, "/home/operator/practice": str(folder)}
        self._process = spawn("bash", stdin=subprocess.PIPE, stderr=subprocess.STDOUT, cwd=folder,
                              env={"PATH": f"{BUILD}:{os.environ['PATH']}", "LC_ALL": "C"})

    def run(self, text):
        for word, used in self._changes.items():
            text = text.replace(word, used)
        print(f"{text}\necho '{END}'", file=self._process.stdin, flush=True)
        output = "".join(iter(lambda: self._process.stdout.readline() or f"{END}\n", f"{END}\n"))
        for word, used in self._changes.items():
            output = output.replace(used, word)
        return output

    def close(self):
        self._process.communicate("kill $(jobs -p) 2>/dev/null; wait\n")


def follow(page, run):
    """`run` takes the text of a command, and returns its output."""
    def check(block):
        commands = parse(block[0])
        for command in commands:
            output = run(command.text)
            if os.environ.get("REACHD_REWRITE"):
                command.output = output
            assert steady(output) == steady(command.output), command.text
        return "".join("\n".join([*each.lines, each.output]) for each in commands)

    text = BLOCK.sub(check, page.read_text())
    if text != page.read_text():
        page.write_text(text)
