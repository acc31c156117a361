"""Metadata and protection information on QEMU's controller, which checks guards and tags itself."""

import ctypes
import fcntl
import functools
import os
import struct
from typing import NamedTuple

import pytest

from harness import devices, linux
from harness.data import assert_same, seeded
from harness.programs import run

IO_IOCTL = 0xC0484E43
WRITE, READ = 1, 2
IMAGE_SIZE = 640 << 10
CHECK_GUARD, CHECK_REFERENCE = 4, 1


def crc_table(polynomial, bits, reflected):
    def entry(value):
        value <<= 0 if reflected else bits - 8
        for _ in range(8):
            carry = value & 1 if reflected else value >> bits - 1
            value = (value >> 1 if reflected else value << 1) ^ polynomial * carry
            value &= (1 << bits) - 1
        return value
    return [entry(value) for value in range(256)]


CRC16, CRC64 = crc_table(0x8BB7, 16, False), crc_table(0x9A6C9329AC4BC9B5, 64, True)


@functools.cache
def guard(data, bits):
    crc = 0 if bits == 16 else (1 << 64) - 1
    for byte in data:
        if bits == 16:
            crc = CRC16[crc >> 8 ^ byte] ^ crc << 8 & 0xFFFF
        else:
            crc = CRC64[crc & 0xFF ^ byte] ^ crc >> 8
    return (crc if bits == 16 else crc ^ (1 << 64) - 1).to_bytes(bits // 8, "big")


class Format(NamedTuple):
    """Of the namespaces `nsid` and `nsid` + 1 in devices.txt."""

    nsid: int
    metadata: int
    inline: bool = False
    type: int = 0
    first: bool = False
    guard: int = 16
    block: int = 512

    @property
    def blocks(self):
        return IMAGE_SIZE // (self.block + self.metadata)

    @property
    def reference_size(self):
        return 4 if self.guard == 16 else 6

    @property
    def tags_follow_lba(self):
        return self.type in (1, 2)


FORMATS = [
    Format(1, 8),
    Format(3, 16, inline=True),
    Format(5, 8, type=1),
    Format(7, 16, inline=True, type=2, first=True),
    Format(9, 16, type=3),
    Format(11, 16, type=1, guard=64, block=4096),
    Format(13, 64, inline=True, type=1, guard=64),
]


@functools.cache
def guarded(layout, seed):
    """A block's data, and the metadata before and after its tags. Seed 0 gives zeroes."""
    size = layout.block + layout.metadata
    raw = seeded(size, seed) if seed else bytes(size)
    data, spare = raw[:layout.block], raw[layout.block + 2 + layout.reference_size:]
    if not layout.type:
        return data, spare, b""
    spare = spare[layout.guard // 8:]
    if layout.first:
        return data, guard(data, layout.guard), spare
    return data, spare + guard(data + spare, layout.guard), b""


class Namespace:
    """Knows the data, metadata and tags that each of its blocks must hold."""

    def __init__(self, disk, nsid, layout):
        self.device, self.nsid, self.layout = linux.generic_device(disk), nsid, layout
        self.blocks = []

    def fill(self):
        """Few different blocks, because guards are slow to compute, but each with its own
        application tag. A long run of zeroes must not lose its metadata as a hole."""
        kinds = [guarded(self.layout, 10 * self.nsid + kind) for kind in range(3)]
        zeroes, count = guarded(self.layout, 0), self.layout.blocks
        self.blocks = [(zeroes if count // 2 < lba < count * 3 // 4 else kinds[lba % 3],
                        self.nsid << 11 | lba) for lba in range(count)]
        self._transfer(WRITE, *self.buffers(0, count))

    def buffers(self, start, count):
        """The data and the separate metadata, as a command carries them."""
        width, follows = self.layout.reference_size, self.layout.tags_follow_lba
        blocks = [(data, head + (tag << 8 * width | (lba if follows else tag + 7))
                   .to_bytes(2 + width, "big") + tail)
                  for lba, ((data, head, tail), tag)
                  in enumerate(self.blocks[start:start + count], start)]
        if self.layout.inline:
            return b"".join(map(b"".join, blocks)), b""
        return tuple(map(b"".join, zip(*blocks)))

    def _transfer(self, opcode, data, metadata):
        """All of the namespace, with no checks. Returns the buffers as they are afterwards."""
        buffers = [ctypes.create_string_buffer(part, len(part)) for part in (data, metadata)]
        total, step = self.layout.blocks, (256 << 10) // self.layout.block
        unit, spare = len(data) // total, len(metadata) // total
        with devices.opened(self.device, os.O_RDWR) as descriptor:
            for lba in range(0, total, step):
                count = min(step, total - lba)
                command = struct.pack(
                    "<B3xI8xQQIIQI20x", opcode, self.nsid,
                    spare and ctypes.addressof(buffers[1]) + lba * spare,
                    ctypes.addressof(buffers[0]) + lba * unit, count * spare, count * unit, lba,
                    count - 1)
                assert fcntl.ioctl(descriptor, IO_IOCTL, bytearray(command)) == 0
        return [buffer.raw for buffer in buffers]

    def check(self):
        expected = self.buffers(0, self.layout.blocks)
        found = self._transfer(READ, *(bytes(len(part)) for part in expected))
        for what, actual, wanted in zip(("data", "metadata"), found, expected):
            assert_same(actual, wanted, f"the {what} of namespace {self.nsid}")

    def check_with_nvme_cli(self, start, count, folder):
        """The controller checks the guards, and the reference tags against the LBAs."""
        data, metadata = self.buffers(start, count)
        checks = CHECK_GUARD if self.layout.type else 0
        checks |= CHECK_REFERENCE if self.layout.tags_follow_lba else 0
        files = [folder / f"{self.nsid}.{kind}" for kind in ("data", "metadata")]
        separate = ["--metadata", files[1], "--metadata-size", len(metadata)] if metadata else []
        run("nvme", "read", self.device, "--start-block", start, "--block-count", count - 1,
            "--data", files[0], "--data-size", len(data), "--prinfo", checks, "--ref-tag", start,
            *separate)
        assert_same(files[0].read_bytes(), data)
        assert not metadata or files[1].read_bytes() == metadata


def copy(daemon, source, destination, start, target, count, **options):
    block = source.layout.block
    destination.blocks[target:target + count] = source.blocks[start:start + count]
    job = daemon.call("Copy", source=str(source.device), destinations=[str(destination.device)],
                      src_offset=start * block, dst_offset=target * block, length=count * block,
                      verify=True, **options)["job"]
    job = daemon.wait(job["id"])
    assert job["state"] == "done", job.get("error")
    return job["path"]


def test_every_format_is_carried_on_both_paths(qemu, start_daemon, tmp_path):
    disks = qemu("meta")
    daemon = start_daemon(kernel=True)
    across = "host" if linux.refuses_copy_formats() else "fast"
    for layout in FORMATS:
        source, destination = (Namespace(disks[nsid], nsid, layout)
                               for nsid in (layout.nsid, layout.nsid + 1))
        # Blocks that were never written have no valid guard.
        assert copy(daemon, source, destination, 0, 0, 16, path="host") == "host"
        assert copy(daemon, source, destination, 32, 32, 16) == across
        source.fill()
        destination.fill()
        moved = "host" if layout.tags_follow_lba else "fast"
        # More than one transfer, then Copy commands that keep the LBAs and that move them.
        assert copy(daemon, source, destination, 1, 4, layout.blocks - 6, path="host") == "host"
        assert copy(daemon, source, destination, 8, 8, 140) == across, layout
        assert copy(daemon, destination, destination, 20, 41, 9) == moved, layout
        source.check()
        destination.check()
        destination.check_with_nvme_cli(36, 16, tmp_path)

    for source, destination, words in [
            (1, 3, ["8 bytes of separate metadata", "16 bytes of inline metadata"]),
            (5, 1, ["type 1 protection", "no protection information"]),
            (9, 5, ["type 3", "type 1"]),
            (13, 7, ["64-bit guard", "16-bit guard"])]:
        refusal = daemon.refusal(disks[source], disks[destination], length=4096)
        assert all(word in refusal for word in words), refusal
    assert "no metadata" in daemon.refusal(disks[5], qemu("odd")[7], length=4096)


@pytest.mark.kernel("6.12")
def test_only_blocks_that_differ_are_written_with_their_metadata(qemu, start_daemon):
    daemon = start_daemon(kernel=True)
    for layout in FORMATS[2:4]:
        source, destination = (Namespace(qemu("meta")[nsid], nsid, layout)
                               for nsid in (layout.nsid, layout.nsid + 1))
        source.fill()
        destination.fill()
        copy(daemon, source, destination, 0, 8, 96)
        copy(daemon, source, destination, 0, 8, 200, skip_identical=True)
        assert daemon.call("ListJobs")["jobs"][-1]["bytes_skipped"] == 96 * layout.block
        destination.check()
