"""Draws speed and CPU time side by side, with a scale under each setting."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape

from contest import Result

OURS, THEIRS, INK = "#0969da", "#9aa4af", "#24292f"
SPEED_X, CPU_X, SCALE_WIDTH, WIDTH, ROW = 250, 570, 250, 880, 17


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(text)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<path d="M{x1:.1f} {y1}L{x2:.1f} {y2}" stroke="{INK}"/>'


def _box(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x}" y="{y - 11}" width="{max(width, 1):.1f}" height="13" fill="{colour}"/>'


def _ticks(largest: float) -> list[float]:
    """Up to six round numbers, from zero to `largest` or just past it."""
    power = 10.0 ** math.floor(math.log10(largest / 5))
    step = next(power * each for each in (1, 2, 5, 10) if 5 * power * each >= largest)
    return [step * index for index in range(math.ceil(largest / step) + 1)]


def _scale(x: int, y: int, ticks: Sequence[float]) -> Iterator[str]:
    yield _line(x, y, x + SCALE_WIDTH, y)
    for tick in ticks:
        at = x + tick / ticks[-1] * SCALE_WIDTH
        yield _line(at, y, at, y + 4)
        yield _text(at, y + 15, f"{tick:,g}", 'text-anchor="middle" font-size="10"')


def _setting(y: int, title: str, results: Sequence[Result]) -> Iterator[str]:
    speeds = _ticks(max(each.spread[1] for each in results))
    times = _ticks(max(each.per_gib(each.cpu) for each in results))
    yield _text(10, y, title, 'font-weight="bold"')
    for each in results:
        y += ROW
        colour = OURS if each.name.startswith("reachd") else THEIRS
        low, high = (SPEED_X + speed / speeds[-1] * SCALE_WIDTH for speed in each.spread)
        yield _text(SPEED_X - 8, y, each.name, 'text-anchor="end"')
        yield _box(SPEED_X, y, each.speed / speeds[-1] * SCALE_WIDTH, colour)
        yield _line(low, y - 4.5, high, y - 4.5)
        yield _box(CPU_X, y, each.per_gib(each.cpu) / times[-1] * SCALE_WIDTH, colour)
    yield from _scale(SPEED_X, y + 6, speeds)
    yield from _scale(CPU_X, y + 6, times)


def _heading() -> list[str]:
    return [_text(10, 24, "reachd and other tools, on emulated and simulated devices",
                  'font-size="16" font-weight="bold"'),
            _box(10, 48, 20, OURS), _text(36, 48, "reachd"),
            _box(100, 48, 20, THEIRS), _text(126, 48, "another tool"),
            _line(220, 43.5, 250, 43.5), _text(256, 48, "slowest to fastest run"),
            _text(420, 48, "Bars are medians. Each setting has its own scales."),
            _text(SPEED_X, 76, "MiB a second (longer is better)"),
            _text(CPU_X, 76, "CPU seconds a GiB (shorter is better)")]


def draw(settings: Mapping[str, Sequence[Result]]) -> str:
    """`settings` has the results by title."""
    parts, y = _heading(), 100
    for title, results in settings.items():
        parts += _setting(y, title, results)
        y += ROW * len(results) + 46
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y - 14}" '
                      f'font-family="sans-serif" font-size="12" fill="{INK}">',
                      '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
