#!/usr/bin/python3
"""Check that no more than two files call each other in a circle: check_circles.py OBJECT...

A file depends on another if it uses one of its symbols. A callback that is handed down at run time
makes no such dependency.
"""

import subprocess
import sys
from collections import defaultdict

LARGEST_CIRCLE = 2

Graph = dict[str, set[str]]


def dependencies(objects: list[str]) -> Graph:
    listing = subprocess.check_output(
        ["nm", "--portability", "--print-file-name", "--extern-only", *objects], text=True)
    definer: dict[str, str] = {}
    used: Graph = defaultdict(set)
    for line in listing.splitlines():
        path, _, entry = line.rpartition(": ")
        symbol, kind = entry.split()[:2]
        if kind == "U":
            used[path].add(symbol)
        else:
            definer[symbol] = path
    return {path: {definer[symbol] for symbol in used[path] if symbol in definer}
            for path in objects}


def reached_from(graph: Graph, start: str) -> set[str]:
    reached, waiting = {start}, [start]
    while waiting:
        found = graph[waiting.pop()] - reached
        reached |= found
        waiting += found
    return reached


def circles(graph: Graph) -> set[frozenset[str]]:
    reach = {path: reached_from(graph, path) for path in graph}
    return {frozenset(other for other in reach[path] if path in reach[other]) for path in graph}


def source_of(path: str) -> str:
    return path.rpartition("obj/")[2].removesuffix(".o") + ".c"


def main() -> int:
    graph = dependencies(sys.argv[1:])
    found = sorted(sorted(circle) for circle in circles(graph) if len(circle) > LARGEST_CIRCLE)
    for circle in found:
        print(f"{len(circle)} files call each other in a circle:", file=sys.stderr)
        for path in circle:
            callees = " ".join(source_of(other).rpartition("/")[2]
                               for other in sorted(graph[path].intersection(circle)))
            print(f"  {source_of(path)} uses {callees}", file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
