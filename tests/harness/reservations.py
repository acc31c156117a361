"""Another host on the same array, which speaks NVMe/TCP for itself."""

import struct
import uuid
from typing import NamedTuple

from .host import Host

REGISTER, REPORT, ACQUIRE, RELEASE = 0x0D, 0x0E, 0x11, 0x15
WRITE_EXCLUSIVE, EXCLUSIVE_ACCESS, REGISTRANTS_ONLY = 1, 2, 3
CONFLICT = 0x83
OUR_ID = "0a0a0a0a-1111-4111-8111-000000000001"
OTHER_ID = "0b0b0b0b-2222-4222-8222-000000000002"
KEY = 0xB0B


class Report(NamedTuple):
    type: int
    persists: bool
    keys: dict  # by host ID
    holder: str


class OtherHost(Host):
    """`target` has port() and nqn(), as a simulator does."""

    def __init__(self, target, host_id=OTHER_ID):
        super().__init__(target, host=f"nqn.2014-08.org.nvmexpress:uuid:{host_id}",
                         host_id=uuid.UUID(host_id).bytes)

    def _command(self, opcode, nsid, dword, *keys):
        data = struct.pack(f"<{len(keys)}Q", *keys)
        assert self.io.call(opcode, nsid, dword, data=data).status == 0

    def register(self, nsid, persist=False):
        self._command(REGISTER, nsid, 3 << 30 if persist else 0, 0, KEY)

    def unregister(self, nsid):
        self._command(REGISTER, nsid, 1, KEY, 0)

    def reserve(self, nsid, kind=WRITE_EXCLUSIVE):
        self.register(nsid)
        self._command(ACQUIRE, nsid, kind << 8, KEY, 0)

    def preempt(self, nsid):
        report = self.report(nsid)
        self.register(nsid)
        self._command(ACQUIRE, nsid, WRITE_EXCLUSIVE << 8 | 1, KEY, report.keys[report.holder])

    def clear(self, nsid):
        self.register(nsid)
        self._command(RELEASE, nsid, 1, KEY)

    def report(self, nsid):
        data = self.io.call(REPORT, nsid, 8192 // 4 - 1, 1, size=8192).data
        kind, count, persists = struct.unpack_from("<4xBH2x?", data)
        entries = [struct.unpack_from("<2xB5xQ16s", data, 64 * (1 + at)) for at in range(count)]
        keys = {str(uuid.UUID(bytes=host)): key for _, key, host in entries}
        holders = [str(uuid.UUID(bytes=host)) for holds, _, host in entries if holds]
        return Report(kind, persists, keys, holders[0] if holders else None)

    def is_fenced(self, nsid):
        """Tries a Flush, which counts as a write and changes nothing."""
        status = self.io.call(0, nsid).status
        assert status in (0, CONFLICT), status
        return status == CONFLICT
