"""Disk images made by the usual tools, and what those tools say of a disk."""

import json
import os
import shutil
import struct
import subprocess

from .data import KIB, MIB, assert_same, seeded
from .programs import run

SIZE = 8 * MIB
# Offset and size of each partition of make_disk().
FAT, EXT4 = (1 * MIB, 2 * MIB), (3 * MIB, 4 * MIB)
PAYLOAD = seeded(300 * KIB, 15)
PACKERS = {"gzip": ["gzip", "-1c"], "xz": ["xz", "-0c"], "zstd": ["zstd", "-qc"],
           "bzip2": ["bzip2", "-1c"]}
GPT_LAYOUT = [(*FAT, "type=uefi, name=boot, attrs=LegacyBIOSBootable"), (*EXT4, "name=root")]
MBR_LAYOUT = [(*FAT, "type=c, bootable"), (*EXT4, "type=83")]


def tool(name, *arguments, **keys):
    """Finds a program in sbin too."""
    return run(shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin"), *arguments, **keys)


def put(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def blank(path, size):
    path.write_bytes(b"")
    os.truncate(path, size)
    return path


def partition(path, table, layout):
    lines = [f"start={start // 512}, size={size // 512}, {rest}\n" for start, size, rest in layout]
    header = f"label: {table}\n" + "first-lba: 34\n" * (table == "gpt")
    tool("sfdisk", "--quiet", "--no-tell-kernel", path, input=header + "".join(lines))
    return path


def make_ext4(path, size):
    """With the file `payload`."""
    tree = path.with_suffix(".tree")
    tree.mkdir()
    (tree / "payload").write_bytes(PAYLOAD)
    tool("mkfs.ext4", "-q", "-b", 4096, "-O", "^has_journal", "-L", "rootfs", "-d", tree,
         blank(path, size))
    shutil.rmtree(tree)
    return path


def make_disk(path, table="gpt"):
    """Boot code, a FAT and an ext4."""
    partition(blank(path, SIZE), table, GPT_LAYOUT if table == "gpt" else MBR_LAYOUT)
    put(path, 0, seeded(440, 1))
    part = path.with_suffix(".part")
    tool("mkfs.fat", "-n", "BOOT", blank(part, FAT[1]))
    put(path, FAT[0], part.read_bytes())
    put(path, EXT4[0], make_ext4(part, EXT4[1]).read_bytes())
    part.unlink()
    return path


def convert(source, path, format, *options):
    run("qemu-img", "convert", "-f", "raw", "-O", format, *options, source, path)
    return path


def pack(source, path, format):
    if format == "zip":
        run("zip", "-1qj", path.with_suffix(".zip"), source)
        return path.with_suffix(".zip").rename(path)
    with open(path, "wb") as file:
        subprocess.run([*PACKERS[format], source], stdout=file, check=True)
    return path


def mark_as_raid_member(path):
    """The superblock of md 0.90, in the last 64 KiB. Returns its offset."""
    size = path.stat().st_size
    offset = size // (64 * KIB) * 64 * KIB - 64 * KIB
    put(path, offset, struct.pack("<16I", 0xa92b4efc, 0, 90, 0, 0, 7, 0, 1, offset // KIB, 2, 2, 0,
                                  0, 7, 7, 7))
    return offset


def signatures(path):
    """What wipefs finds, as {offset: type}."""
    found = json.loads(tool("wipefs", "--json", path).stdout or "{}").get("signatures", [])
    return {int(each["offset"], 16): each["type"] for each in found}


def table_of(path):
    return json.loads(tool("sfdisk", "--json", path).stdout)["partitiontable"]


def entries_of(path):
    return [{key: value for key, value in each.items() if key != "node"}
            for each in table_of(path)["partitions"]]


def assert_sound_gpt(path):
    __tracebackhide__ = True
    result = tool("sgdisk", "-v", path)
    assert "No problems found" in result.stdout and not result.stderr, result
    assert table_of(path)["lastlba"] == path.stat().st_size // 512 - 34


def assert_same_partitions(path, original):
    """The boot code, and both file systems of make_disk()."""
    __tracebackhide__ = True
    actual, expected = path.read_bytes(), original.read_bytes()
    assert_same(actual[:440], expected[:440], "the boot code")
    assert_same(actual[FAT[0]:sum(EXT4)], expected[FAT[0]:sum(EXT4)], "the partitions")


def warning_names(reply):
    return sorted(each["name"] for each in reply["warnings"])
