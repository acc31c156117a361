"""A bare NVMe/TCP host that sends exactly what it is told, for testing reachsim."""

import socket
import struct
from typing import NamedTuple

from .wait import DEADLINE

FLUSH, WRITE, READ, COMPARE, WRITE_ZEROES, COPY = 0x00, 0x01, 0x02, 0x05, 0x08, 0x19
GET_LOG, IDENTIFY, SET_FEATURES, GET_FEATURES, ASYNC_EVENT = 0x02, 0x06, 0x09, 0x0A, 0x0C
KEEP_ALIVE, FABRICS, GET_LBA_STATUS = 0x18, 0x7F, 0x86
IC_RESPONSE, TERMINATE, COMMAND, RESPONSE, H2C_DATA, C2H_DATA, R2T = 1, 3, 4, 5, 6, 7, 9
LAST, SUCCESS = 4, 8
IC_REQUEST = struct.pack("<4BI120x", 0, 0, 128, 0, 128)


class Reply(NamedTuple):
    status: int
    dnr: bool
    result: int
    data: bytes


def pdu(kind, header, data=b"", flags=0):
    size = 8 + len(header)
    return struct.pack("<4BI", kind, flags, size, size if data else 0,
                       size + len(data)) + header + data


def h2c_data(command_id, tag, offset, data, flags=LAST):
    return pdu(H2C_DATA, struct.pack("<HHII4x", command_id, tag, offset, len(data)), data, flags)


def source_range(nsid, lba, blocks, fast_only=False, size=32, reference=0):
    return struct.pack("<I4xQH4xHI", nsid, lba, blocks - 1, fast_only << 15,
                       reference).ljust(size, b"\0")


class Queue:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), DEADLINE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = self.socket.makefile("rb")
        self._last_id = 0
        self._data, self._replies = {}, {}

    def close(self):
        self._input.close()
        self.socket.close()

    def receive(self):
        """(type, flags, the rest of the PDU)"""
        header = self._input.read(8)
        if len(header) < 8:
            raise ConnectionError("the target hung up")
        kind, flags, _, _, length = struct.unpack("<4BI", header)
        return kind, flags, self._input.read(length - 8)

    def initialise(self):
        self.socket.sendall(IC_REQUEST)
        assert self.receive()[0] == IC_RESPONSE
        return self

    def connect(self, nqn, queue_id=0, controller=0xFFFF, size=32, keep_alive_ms=0, attributes=0,
                host="nqn.2026-01.io.reachd:test", host_id=bytes(16)):
        data = struct.pack("<16sH238x256s256s256x", host_id, controller, nqn.encode(),
                           host.encode())
        return self.call(FABRICS, 1, queue_id << 16, size - 1 | attributes << 16, keep_alive_ms,
                         data=data)

    def send(self, opcode, nsid=0, *dwords, data=b"", size=0, in_capsule=None):
        """`dwords` start at dword 10; `size` bytes are to be read. Returns the command's ID."""
        in_capsule = 0 < len(data) <= 8192 if in_capsule is None else in_capsule
        self._last_id += 1
        self._data[self._last_id] = data
        entry = struct.pack("<BBHI24xI3xB6I", opcode, 0x40, self._last_id, nsid, size or len(data),
                            0x01 if in_capsule else 0x5A, *dwords, *[0] * (6 - len(dwords)))
        self.socket.sendall(pdu(COMMAND, entry, data if in_capsule else b""))
        return self._last_id

    def _take_pdu(self):
        kind, flags, body = self.receive()
        if kind == RESPONSE:
            result, command_id, status = struct.unpack("<Q4xHH", body)
            self._replies[command_id] = Reply(status >> 1 & 0x7FF, bool(status >> 15), result,
                                              self._data.pop(command_id))
            return
        assert kind in (R2T, C2H_DATA), (kind, body)
        command_id, tag, offset, length = struct.unpack_from("<HHII", body)
        data = self._data[command_id]
        if kind == R2T:
            self.socket.sendall(h2c_data(command_id, tag, offset, data[offset:offset + length]))
            return
        assert offset == len(data)
        self._data[command_id] += body[-length:]
        if flags & SUCCESS:
            self._replies[command_id] = Reply(0, False, 0, self._data.pop(command_id))

    def wait(self, command_id):
        while command_id not in self._replies:
            self._take_pdu()
        return self._replies.pop(command_id)

    def has_ended(self, command_id):
        """As far as the replies that have been read show."""
        return command_id in self._replies

    def call(self, *arguments, **keys):
        return self.wait(self.send(*arguments, **keys))


class Host:
    """An enabled controller with one I/O queue. `keys` are for both Connects."""

    def __init__(self, sim, controller=0, **keys):
        self.admin = Queue(sim.port(0, controller)).initialise()
        self.id = self.admin.connect(sim.nqn(), **keys).result
        assert self.configure(enabled=True).status == 0
        self.io = Queue(sim.port(0, controller)).initialise()
        assert self.io.connect(sim.nqn(), 1, self.id, **keys).status == 0

    def close(self):
        self.io.close()
        self.admin.close()

    def configure(self, enabled):
        return self.admin.call(FABRICS, 0, 0, 0x14, 0x460060 | enabled)

    def identify(self, structure, nsid=0):
        return self.admin.call(IDENTIFY, nsid, structure, size=4096)

    def log(self, log, size=4096, offset=0, retain=False, brief=False, by_index=False):
        return self.admin.call(GET_LOG, 0, log | brief << 8 | retain << 15 | size // 4 - 1 << 16,
                               0, offset, 0, by_index << 23, size=size)

    def enable_formats(self, bits=0b1100):
        return self.admin.call(SET_FEATURES, 0, 0x16, data=struct.pack("<4xH506x", bits))

    def blocks(self, opcode, nsid, lba, count, bits=0, reference=0, **keys):
        return self.io.call(opcode, nsid, lba & 0xFFFFFFFF, lba >> 32, count - 1 | bits, 0,
                            reference, **keys)

    def read(self, nsid, lba, count, stride=512, **keys):
        return self.blocks(READ, nsid, lba, count, size=count * stride, **keys)

    def write(self, nsid, lba, data, stride=512, **keys):
        return self.blocks(WRITE, nsid, lba, len(data) // stride, data=data, **keys)

    def copy(self, nsid, lba, *ranges, form=2, bits=0, **keys):
        return self.blocks(COPY, nsid, lba, len(ranges), form << 8 | bits, data=b"".join(ranges),
                           **keys)
