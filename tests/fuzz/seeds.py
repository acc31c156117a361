"""Writes a fuzz target's first inputs: seeds.py TARGET DIRECTORY."""

import struct
import sys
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
  - {name: a, match: {destination: golden, label: "ci-*", size: {min: 1k, max: 1.5G}}, action: deny}
  - <<: *usual
    match: {user: [root, 7], group: ci, source: {nsid: [1, 2], group: 3}, characteristic: 02h}
    action: allow
    verify: On
    window: [Mon-Fri 22:00-06:00, "sat,sun"]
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


TARGETS = {"policy": policy, "tcp": tcp}


def main(target, directory):
    Path(directory).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[target]()):
        Path(directory, f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main(*sys.argv[1:])
