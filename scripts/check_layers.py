#!/usr/bin/python3
"""Check that includes point one way: check_layers.py 'LAYER...' FILE..., the highest layer first.

A folder that is no layer is a program: it may include any layer, and nothing may include it.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

INCLUDE = re.compile(r'\s*#\s*include\s*(?:"([^"]+)"|<(reachd/[^>]+)>)')


def folder_of(path: Path) -> str | None:
    for root in ("src", "include/reachd"):
        if path.is_relative_to(root):
            return path.relative_to(root).parts[0]
    return None


def objection(path: Path, folder: str, header: str, layers: list[str]) -> str | None:
    if not header.startswith("reachd/"):
        target = (path.parent / header).resolve().relative_to(Path.cwd())
        return None if folder_of(target) == folder else "is private to another folder"
    below = layers[layers.index(folder):] if folder in layers else [folder, *layers]
    return None if header.split("/")[1] in below else f"is not below {folder}/"


def findings(path: Path, layers: list[str]) -> Iterator[str]:
    folder = folder_of(path)
    if folder is None:
        return
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if match := INCLUDE.match(line):
            header = match[1] or match[2]
            if reason := objection(path, folder, header, layers):
                yield f"{path}:{number}: {header} {reason}"


def main() -> int:
    layers = sys.argv[1].split()
    found = [finding for name in sys.argv[2:] for finding in findings(Path(name), layers)]
    for finding in found:
        print(finding, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
