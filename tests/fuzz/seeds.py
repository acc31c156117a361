"""Writes a fuzz target's first inputs: seeds.py TARGET DIRECTORY."""

import base64
import json
import struct
import sys
import zlib
from pathlib import Path

POLICIES = Path(__file__).resolve().parents[2] / "policies"

POLICY = """\
version: 1
admin-group: [wheel, 10]
queue-limit: 0x10
namespaces: {golden: "nsid:30", spare: {name: "nqn.2026-01.test:a#2", removable: yes}}
controllers: [{name: "nvme*", rate: 1Gb/s, commands: unlimited}]
defaults: &usual {path: auto, priority: low, max-priority: high, job-rate: 200 MB/s}
rules:
  - {match: {destination: golden, label: "ci-*", min-size: 1k, max-size: 1.5G}, action: deny}
  - <<: *usual
    match: {user: [root, 7], group: ci, source: {nsid: [1, 2], group: 3}, characteristic: 02h}
    action: allow
    verify: On
    window: [Mon-Fri 22:00-06:00, "sat,sun"]
"""

TOPOLOGY = """\
address: 127.0.0.1
link_speed: 125MB/s
subsystems:
  - nqn: nqn.2026-01.test:a
    copy_formats: [0, 2]
    write_cache: volatile
    namespaces:
      - &first {nsid: 1, size: 1MiB, block_size: 4k, ids: [eui64], metadata_size: 8, protection: 1}
      - {<<: *first, nsid: 2, count: 3, group: 7, ana_group: 2, command_set: zoned}
    associations: [{id: 5, groups: [1, 7], characteristic: 02h}]
    controllers: [{namespaces: [1], ana: optimized, mdts: 8KiB, max_r2t: 4k, require: tls}, {}]
"""


def in_encodings(texts):
    for text in texts:
        yield text.encode()
        yield text.replace("\n", "\r\n").encode("utf-16")


def policy():
    return in_encodings([POLICY, *(path.read_text() for path in POLICIES.glob("*.yaml"))])


def tcp():
    """Scripts in the steps of fuzz_tcp.c."""
    def receive(data):
        pieces = (data[at:at + 31] for at in range(0, len(data), 31))
        return b"".join(bytes([len(piece) << 2]) + piece for piece in pieces)

    def transfer(kind, flags, command, offset, length):
        data = bytes(length if kind == 7 else 0)
        return receive(struct.pack("<BBBBIHHII4x", kind, flags, 24, 24 if data else 0,
                                   24 + len(data), command, 1, offset, length) + data)

    def response(command, status=0):
        return receive(struct.pack("<BBBBI12xHH", 5, 0, 24, 0, 24, command, status << 1))

    send = b"\xff"
    greeting = send + receive(struct.pack("<BBBBIHBBI112x", 1, 0, 128, 0, 128, 0, 1, 0, 4096))
    read_100, write_8, write_6000 = b"\x66", b"\x09", b"\xf5"
    yield greeting + read_100 + send + transfer(7, 0x0c, 0x100, 0, 100)
    yield (greeting + read_100 + write_8 + send + transfer(7, 0, 0x100, 0, 60) + response(0x101) +
           transfer(7, 4, 0x100, 60, 40) + response(0x100))
    yield greeting + write_6000 + send + transfer(9, 0, 0x100, 0, 6000) + send + response(0x100)
    yield (greeting + write_6000 * 6 + send + transfer(9, 0, 0x101, 0, 5000) + b"\x13" +
           response(0x101, 6) + send + transfer(3, 0, 2, 0, 0))


def identify():
    def patches(fields):
        return b"".join(struct.pack("<HB", at, len(data)) + data for at, data in fields.items())

    yield patches({0: b"\x7f", 4: b"serial  ", 24: b"model " * 6, 76: b"\x0a\x05", 134: b"\x01",
                   320: b"\x0a", 514: b"\x80", 520: b"\x08\x05", 534: b"\x0f", 1792: b"\x04\x04"})
    yield patches({0: b"\x00\x10", 25: b"\x01\x11", 29: b"\x01", 74: b"\x80\0\x80\0\0\0\x7f",
                   104: bytes(range(24)), 128: b"\0\0\x09\0\x08\0\x0c\0"})
    yield patches({0: b"\x03\x10\0\0" + bytes(range(16)) + b"\x04\x01\0\0\x02"})
    yield patches({at: struct.pack("<32I", *range(at + 1, at + 33)) for at in range(0, 4096, 128)})


def logs():
    def log(descriptors):
        return struct.pack("<QH6x", 1, len(descriptors)) + b"".join(
            struct.pack(f"<IIQB15x{len(members)}I", number, len(members), 1, attribute, *members)
            for number, (attribute, members) in enumerate(descriptors, 1))

    groups = log([(0, [30, 31]), (0, [10]), (0, [11]), (0, [22, 23])])
    associations = log([(2, [1, 2]), (2, [1]), (3, [1, 2, 4]), (1, [2, 4]), (9, [4, 7])])
    yield struct.pack("<H", len(groups)) + groups + associations
    yield struct.pack("<HIB3xQI4xQI4x", 0, 2, 2, 16, 7, 100, 50)


def socket():
    def call(method, flags=None, **parameters):
        name = method if "." in method else f"io.reachd.Manager.{method}"
        message = {"method": name, "parameters": parameters, **(flags or {})}
        return json.dumps(message).encode() + b"\0"

    ends = {"source": "a", "destinations": ["b"], "files": {"a": 0, "b": 1}}
    ranges = [{"src_offset": at, "dst_offset": 2 * at, "length": 512} for at in (0, 4096)]
    yield call("Explain", **ends, src_offset=512, dst_offset=2**62, length=4096, path="host",
               verify=True, sparse=False, rate=2**63 - 1, priority="low", label="é", user="root",
               command_bytes=4096, depth=2, allow_mounted_source=True)
    yield call("Explain", **ends, ranges=ranges)
    yield call("Explain", **ends, ranges_fd=1)
    yield call("Copy", source="nsid:1", destinations=["nqn.a#2", "uuid.1", "/dev/x"], key="k")
    yield call("Run", source="nsid:1", destinations=["nsid:2"], length=512)
    yield call("Resume", id=1, files={"a": 0}) + call("SetRate", {"oneway": True}, id=1, rate=1)
    yield call("Wait", {"more": True}, id=1) + call("Watch", {"more": True})
    yield call("ListJobs", start=1, state="done")
    yield call("org.varlink.service.GetInterfaceDescription", interface="io.reachd.Manager")
    for method in ("GetJob", "Pause", "Cancel"):
        yield call(method, id=1)
    for method in ("ListGroups", "ListAssociations"):
        yield call(method, controller="nvme0", start=0)
    for method in ("ListNamespaces", "ListAliases", "ListControllers", "Reload", "GetMetrics",
                   "GetDaemon", "org.varlink.service.GetInfo"):
        yield call(method)


def targets():
    def secret(prefix, key):
        text = base64.b64encode(key + struct.pack("<I", zlib.crc32(key))).decode()
        return f"{prefix}:01:{text}:"

    example = (POLICIES.parent / "systemd/targets.yaml").read_text()
    filled = example.replace("# - ", "- ").replace("  #   ", "    ")
    for prefix, key in [("DHHC-1", bytes(32)), ("DHHC-1", b"k" * 64), ("NVMeTLSkey-1", b"t" * 48)]:
        filled = filled.replace(f"{prefix}:...", secret(prefix, key), 1)
    return in_encodings([example, filled])


def authentication():
    def answer(kind, *fields, values=b""):
        message = struct.pack("<2s2xHBxBBHI", kind, 1, *fields) + values
        return bytes([len(message) // 8]) + message

    for two_way, (group, size) in [(0, (0, 0)), (1, (0, 0)), (1, (1, 256))]:
        challenge = answer(b"\1\1", 32, 1, group, size, 7, values=b"c" * (32 + size))
        yield bytes([two_way]) + challenge + answer(b"\1\3", 32, 1, 0, 0, 0, values=bytes(32))
        yield bytes([two_way]) + challenge + answer(b"\0\xf1", 1, 0, 0, 0, 0)


def tls():
    """Scripts in the steps of fuzz_tls.c."""
    handshake = bytes([2, 255, 3, 255, 2, 255])
    yield handshake + bytes([0, 200, 1, 9, 2, 3, 3, 255, 2, 255, 0, 255, 0, 255, 0, 255, 4, 100])
    yield bytes([2, 255, 7, 7]) + bytes.fromhex("1503030002020a")


def topology():
    return in_encodings([TOPOLOGY, *(path.read_text() for path in POLICIES.glob("topologies/*"))])


def message():
    return socket()


TARGETS = {each.__name__: each for each in (authentication, identify, logs, message, policy,
                                            socket, targets, tcp, tls, topology)}


def main(target, directory):
    Path(directory).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[target]()):
        Path(directory, f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main(*sys.argv[1:])
