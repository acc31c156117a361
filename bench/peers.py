"""Turns the results of the contests into a table, a chart, and verdicts on the targets."""

from collections.abc import Iterator, Sequence
from html import escape

from common import MIB
from contest import Result

Results = dict[str, list[Result]]
TITLES = {
    "qemu": "QEMU's PCIe controller, 1 GiB",
    "qemu-close": "The same, with only the closest contenders",
    "qemu-large": "The same, with a Copy limit of 1 GiB",
    "qemu-6.12": "The same under Linux 6.12",
    "small-jobs": "QEMU's PCIe controller, 1,000 copies of 64 KiB",
    "attached": "reachsim attached by a guest's kernel, 128 MiB",
    "attached-1ms": "The same, with a modelled latency of 1 ms",
    "attached-link": "The same, between two subsystems over a modelled 1 Gb/s link",
    "tcp": "The tcp transport and reachsim, 1 GiB",
    "tcp-1g": "The same over a modelled 1 Gb/s link (100 µs each way), 128 MiB",
    "fan-out": "64 MiB to 8 namespaces over that modelled link",
    "dense": "File to file, 1 GiB",
    "sparse": "File to file, 1 GiB of which 90% is holes",
}
FAST, HOST = "reachd, fast", "reachd, host"


def _named(results: Sequence[Result], *prefixes: str) -> list[Result]:
    return [each for each in results if each.name.startswith(prefixes)]


def _peers(results: Sequence[Result]) -> list[Result]:
    return [each for each in results if each not in _named(results, "reachd", "bare")]


def _speed_row(what: str, results: Sequence[Result], name: str, rivals: Sequence[Result],
               least: float) -> list[str]:
    best = max(rivals, key=lambda each: each.speed)
    ratio = _named(results, name)[0].speed / best.speed
    return [f"{what} ({best.name})", f"{ratio:.2f} times", f"{least:g} times or more",
            "met" if ratio >= least else "missed"]


def _cpu_rows(what: str, results: Sequence[Result]) -> Iterator[list[str]]:
    own = _named(results, FAST)[0]
    best = min(_peers(results), key=lambda each: each.per_gib(each.cpu))
    for label, rival, most in [("", _named(results, "dd bs=16M")[0], 0.2),
                               ("the best peer, ", best, 0.1)]:
        whole, daemon = (own.per_gib(cpu) / rival.per_gib(rival.cpu)
                         for cpu in (own.cpu, own.daemon_cpu))
        yield [f"{what}: the fast path's CPU time, with reachctl's, against {label}{rival.name}",
               f"{whole:.2f} times (the daemon alone: {daemon:.2f})", f"{most:g} times or less",
               "met" if whole <= most else "missed"]


def verdicts(results: Results) -> Iterator[list[str]]:
    """Rows like those of common.report(), for the settings that were run."""
    if found := results.get("qemu"):
        yield _speed_row("QEMU: the fast path against the ceiling", found, FAST,
                         _named(found, "bare Copy"), 0.95)
        yield _speed_row("QEMU: the fast path against a fixed depth", found, FAST,
                         _named(found, "bare Copy loop, depth 2"), 0.95)
        yield from _cpu_rows("QEMU", found)
        yield _speed_row("QEMU: the host path against dd", found, HOST,
                         _named(found, "dd bs=16M"), 0.9)
        yield _speed_row("QEMU: the host path against the best peer", found, HOST, _peers(found), 1)
    if found := results.get("qemu-large"):
        yield from _cpu_rows("QEMU, large Copy limit", found)
    for setting, what, name, rivals, least in [
        ("qemu-close", "QEMU, closest contenders: the fast path against the ceiling", FAST,
         ("bare Copy",), 0.95),
        ("qemu-close", "QEMU, closest contenders: the host path against the best peer", HOST, (),
         1),
        ("qemu-6.12", "QEMU, Linux 6.12: the host path against dd and ddpt", HOST, (), 1),
        ("dense", "Files: the host path against the best peer", HOST, (), 1),
        ("sparse", "A 90% sparse image against the best of qemu-img and nbdcopy", HOST,
         ("qemu-img", "nbdcopy"), 1),
        ("attached-1ms", "Modelled 1 ms latency: the host path against the best dd", HOST, (), 1.5),
        ("attached-1ms", "The same against a smaller dd", HOST, ("dd bs=1M",), 1.5),
        ("attached-link", "Modelled 1 ms latency and 1 Gb/s link: the host path against the best "
         "dd", HOST, ("dd ",), 1.5),
        ("small-jobs", "QEMU: 1,000 jobs of 64 KiB over one connection, journal on", FAST, (), 50),
        ("fan-out", "Modelled 1 Gb/s link: a fan-out to 8", "reachd, fan-out", ("reachd, 8",), 5),
    ]:
        if found := results.get(setting):
            yield _speed_row(what, found, name, _named(found, *rivals) or _peers(found), least)


def table(results: Results) -> Iterator[list[str]]:
    yield ["setting", "how", "MiB/s", "slowest to fastest", "CPU s per GiB"]
    for setting, found in results.items():
        for index, each in enumerate(found):
            low, high = (each.size / MIB / pick(each.seconds) for pick in (max, min))
            digits = 1 if each.speed < 100 else 0
            yield [TITLES[setting] if index == 0 else "", each.name, f"{each.speed:,.{digits}f}",
                   f"{low:,.{digits}f} to {high:,.{digits}f}", f"{each.per_gib(each.cpu):.3f}"]


def _bar(x: int, y: int, share: float, label: str, name: str) -> str:
    colour = "#0969da" if name.startswith("reachd") else "#9aa4af"
    width = max(share * 230, 1)
    return (f'<rect x="{x}" y="{y - 11}" width="{width:.1f}" height="13" fill="{colour}"/>'
            f'<text x="{x + width + 5:.1f}" y="{y}">{label}</text>')


def chart(results: Results) -> str:
    """Speed and CPU time side by side, each setting on a scale of its own."""
    parts = ['<text x="170" y="20">MiB/s (more is better)</text>',
             '<text x="480" y="20">CPU seconds per GiB (less is better)</text>']
    y = 20
    for setting, found in results.items():
        y += 28
        parts.append(f'<text x="10" y="{y}" font-weight="bold">{escape(TITLES[setting])}</text>')
        fastest = max(each.speed for each in found)
        dearest = max(each.per_gib(each.cpu) for each in found)
        for each in found:
            y += 17
            cpu = each.per_gib(each.cpu)
            parts += [f'<text x="162" y="{y}" text-anchor="end">{escape(each.name)}</text>',
                      _bar(170, y, each.speed / fastest, f"{each.speed:,.0f}", each.name),
                      _bar(480, y, cpu / dearest, f"{cpu:.2f}", each.name)]
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="780" height="{y + 14}" '
                      'font-family="sans-serif" font-size="12">',
                      '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
