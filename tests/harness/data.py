"""Seeded test data, and comparisons that say where bytes differ."""

import random

KIB = 1 << 10
MIB = 1 << 20


def seeded(length, seed=0):
    return random.Random(seed).randbytes(length)


def patched(before, source, src_offset=0, dst_offset=0, length=None):
    """What a destination that held `before` must hold after such a copy from `source`."""
    part = source[src_offset:] if length is None else source[src_offset:src_offset + length]
    return before[:dst_offset] + part + before[dst_offset + len(part):]


def assert_same(actual, expected, what="the data"):
    """For large data, which pytest's own comparison would take minutes to explain."""
    __tracebackhide__ = True
    if actual == expected:
        return
    if len(actual) != len(expected):
        raise AssertionError(f"{what} has {len(actual)} bytes, not {len(expected)}")
    page = next(at for at in range(0, len(actual), 4096)
                if actual[at:at + 4096] != expected[at:at + 4096])
    at = next(at for at in range(page, len(actual)) if actual[at] != expected[at])
    raise AssertionError(f"{what} differs from byte {at}: {bytes(actual[at:at + 8]).hex()}, "
                         f"not {bytes(expected[at:at + 8]).hex()}")
