"""The targets that the contests are held to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from contest import Result
from guest import KERNELS

# Runs of one program differ by this much, so a share above it counts as the same speed.
SAME = 0.95


@dataclass(frozen=True)
class Target:
    """The contender `own` against the fastest of those whose names start with one of `rivals`, or
    of all others. Either bound is a multiple of that rival's figure."""

    setting: str
    own: str
    rivals: tuple[str, ...] = ("",)
    least_speed: float | None = None
    most_cpu: float | None = None


FAST, HOST = "reachd, fast", "reachd, host"
TARGETS = [
    Target("offload", FAST, ("bare",), 0.95, 1.5),
    Target("offload", FAST, ("bare Copy loop, depth 2",), 0.95),
    Target("large-copies", FAST, most_cpu=0.2),
    *(Target(f"host-{kernel}", HOST, ("dd ",), 1.05) for kernel in KERNELS),
    *(Target(f"host-{kernel}", HOST, ("ddpt",), 1) for kernel in KERNELS),
    Target("volumes", FAST, least_speed=1, most_cpu=0.25),
    Target("small-jobs", FAST, least_speed=50),
    Target("attached-1ms", HOST, least_speed=1.5),
    Target("attached-link", HOST, ("dd ",), 1.5),
    Target("fan-out", "reachd, fan-out", least_speed=5),
    Target("loopback-host", "reachd, both digests", ("reachd, plain",), 0.85),
    Target("loopback-host", "reachd, TLS", ("reachd, plain",), 0.5),
    Target("loopback-fast", "reachd, both digests", ("reachd, plain",), SAME),
    Target("loopback-fast", "reachd, TLS", ("reachd, plain",), SAME),
    *(Target(setting, HOST, least_speed=1) for setting in ("dense", "sparse")),
    *(Target(setting, "reachd, clone", least_speed=1)
      for setting in ("qcow2", "packed-qcow2", "zstd")),
    Target("compare", "reachd, compare", least_speed=1),
    Target("skip", "reachd, --skip-identical", least_speed=1),
    Target("rescue", "reachd, --rescue", least_speed=0.95),
]


def _judge(target: Target, results: Sequence[Result]) -> Iterator[list[str]]:
    own = next(each for each in results if each.name == target.own)
    rival = max((each for each in results if each != own and each.name.startswith(target.rivals)),
                key=lambda each: each.speed)
    what = f"{target.setting}: {own.name} against {rival.name}"
    if target.least_speed:
        speed = own.speed / rival.speed
        yield [f"{what}, speed", f"{speed:.2f} times", f"{target.least_speed:g} times or more",
               "met" if speed >= target.least_speed else "missed"]
    if target.most_cpu:
        whole, daemon = (own.per_gib(cpu) / rival.per_gib(rival.cpu)
                         for cpu in (own.cpu, own.daemon_cpu))
        yield [f"{what}, CPU time", f"{whole:.2f} times (the daemon alone: {daemon:.2f})",
               f"{target.most_cpu:g} times or less",
               "met" if whole <= target.most_cpu else "missed"]


def verdicts(results: Mapping[str, Sequence[Result]]) -> Iterator[list[str]]:
    """Rows like those of common.report(), for the settings that were run. Two targets that come
    down to the same rival and bound give one row."""
    rows = (tuple(row) for target in TARGETS if target.setting in results
            for row in _judge(target, results[target.setting]))
    return map(list, dict.fromkeys(rows))
