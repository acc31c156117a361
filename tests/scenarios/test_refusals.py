"""What is refused before the first write, and that the message names the cause."""

import re

import pytest

from harness import KIB, MIB
from harness.sim import fast, ns, one_subsystem, subsystem

SIZE = 256 * KIB
NAMESPACES = [ns(1, SIZE), ns(2, SIZE), ns(3, SIZE // 2), ns(4, SIZE, block_size=4096),
              ns(5, SIZE, read_only=True)]
HUGE = 2**63 - 512
UNALIGNED = "multiple|align"
PAST_THE_END = "past|too small|beyond"

# The source and destination, the options, and a pattern for the message.
RANGES = [
    (1, 2, {"src_offset": 100, "length": 512}, UNALIGNED),
    (1, 2, {"dst_offset": 511, "length": 512}, UNALIGNED),
    (1, 2, {"length": 513}, UNALIGNED),
    (1, 4, {"dst_offset": 512, "length": 4096}, UNALIGNED),
    (1, 4, {"length": 512}, UNALIGNED),
    (4, 1, {"src_offset": 512, "length": 4096}, UNALIGNED),
    (4, 1, {"length": 512}, UNALIGNED),
    (1, 2, {"src_offset": SIZE + 512}, PAST_THE_END),
    (1, 2, {"src_offset": SIZE - 512, "length": 1024}, PAST_THE_END),
    (1, 2, {"dst_offset": SIZE - 512, "length": 1024}, PAST_THE_END),
    (1, 2, {"dst_offset": 512}, PAST_THE_END),
    (1, 3, {}, PAST_THE_END),
    (1, 2, {"src_offset": HUGE, "length": HUGE}, PAST_THE_END + "|overflow"),
    (1, 2, {"dst_offset": HUGE, "length": 1024}, PAST_THE_END + "|overflow"),
    (1, 1, {}, "overlap"),
    (1, 1, {"dst_offset": 4096 - 512, "length": 4096}, "overlap"),
    (1, 1, {"src_offset": 4096 - 512, "length": 4096}, "overlap"),
    (1, 5, {}, "read-only"),
]


def assert_nothing_written(rig):
    commands = rig.sim.counters()["commands"]
    assert commands["write"] == commands["copy"] == commands["write_zeroes"] == 0


@pytest.mark.parametrize("path", [pytest.param("auto", marks=pytest.mark.guest), "host"])
def test_bad_ranges_and_destinations(rig, path):
    rig.start(one_subsystem(NAMESPACES, [fast(1, 2, 3, 4, 5), fast(1)]))
    contents = rig.fill(1, 2, 3, 4, 5)
    for source, destination, options, cause in RANGES:
        message = rig.refusal(source, destination, path=path, **options)
        assert re.search(cause, message), (source, destination, options)
    assert_nothing_written(rig)
    contents.check()


def test_explain_refuses_what_copy_would(rig):
    rig.start(one_subsystem(NAMESPACES))
    for source, destination, options, cause in RANGES:
        assert re.search(cause, rig.explain(source, destination, status=1, **options)["error"])


def test_offsets_that_would_wrap_are_not_taken(rig):
    rig.start(one_subsystem(NAMESPACES))
    for offset in (2**64 - 512, 2**64, 2**64 + 512, -512, "16EiB"):
        result = rig.daemon.ctl("copy", rig.name(1), rig.name(2), f"--dst-offset={offset}",
                                "--length=1024", status=None)
        assert result.returncode in (1, 2) and result.stderr
    assert_nothing_written(rig)


def test_what_only_just_fits_is_copied(rig):
    rig.start(one_subsystem(NAMESPACES, [fast(1)]))
    rig.checked_copy(1, 1, dst_offset=4096, length=4096)
    rig.checked_copy(1, 1, src_offset=4096, length=4096)
    rig.checked_copy(1, 3, src_offset=SIZE // 2)
    rig.checked_copy(5, 2)


def test_overlap_is_seen_under_another_name(rig):
    rig.start(one_subsystem(NAMESPACES))
    assert "overlap" in rig.refusal(1, "nsid:1", dst_offset=512, length=4096)
    assert_nothing_written(rig)


def test_one_bad_destination_refuses_the_whole_job(rig):
    rig.start(one_subsystem(NAMESPACES))
    assert rig.name(3) in rig.refusal(1, 2, 3)
    assert_nothing_written(rig)


@pytest.mark.guest
def test_formats_that_cannot_be_carried_are_refused_by_name(rig):
    unfit = {"zoned": {"command_set": "zoned"}, "key.value": {"command_set": "key-value"},
             "memory": {"command_set": "memory"}, "comput": {"command_set": "compute"},
             "metadata": {"metadata_size": 16}, "metadata|protection":
             {"metadata_size": 8, "protection": 1}}
    others = [ns(nsid, MIB, group=1, **keys) for nsid, keys in enumerate(unfit.values(), 2)]
    rig.start({"subsystems": [subsystem([ns(1, MIB), *others], [fast(1)])]})
    for nsid, cause in enumerate(unfit, 2):
        assert re.search(cause, rig.refusal(1, nsid), re.IGNORECASE)
        assert re.search(cause, rig.refusal(nsid, 1), re.IGNORECASE)
    assert_nothing_written(rig)
