"""A misbehaving NVMe/TCP target: reachsim behind a relay that rewrites what it sends."""

import select
import socket
import struct
import threading
from typing import NamedTuple

IC_RESPONSE, TERMINATE, RESPONSE, DATA, R2T = 0x01, 0x03, 0x05, 0x07, 0x09


def rewritten(pdu, offset, layout, value):
    """The PDU with one field, of a struct module layout such as "I", replaced."""
    changed = bytearray(pdu)
    struct.pack_into("<" + layout, changed, offset, value)
    return bytes(changed)


class HangUp(NamedTuple):
    """A tamperer's answer: send this much, then close."""

    last_bytes: bytes


class Proxy:
    def __init__(self, sim):
        self._target = ("127.0.0.1", sim.port())
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"tcp://127.0.0.1:{self._server.getsockname()[1]}/{sim.nqn()}"
        self.strikes = 0
        self._plan = None
        self._lock = threading.Lock()
        self._threads = [threading.Thread(target=self._accept)]
        self._stop, self._stopped = socket.socketpair()

    def __enter__(self):
        self._threads[0].start()
        return self

    def __exit__(self, *_):
        self._stop.close()
        for thread in self._threads:
            thread.join()
        self._stopped.close()
        self._server.close()

    def tamper(self, kind, change, count=1, min_length=0):
        """Sends change(pdu) in place of the next `count` PDUs of this type."""
        with self._lock:
            self._plan = (kind, change, count, min_length)
            self.strikes = 0

    def _readable(self, *sockets):
        ready = select.select([self._stopped, *sockets], [], [])[0]
        return [] if self._stopped in ready else ready

    def _accept(self):
        while self._readable(self._server):
            thread = threading.Thread(target=self._relay, args=(self._server.accept()[0],))
            self._threads.append(thread)
            thread.start()

    def _replace(self, pdu):
        with self._lock:
            kind, change, count, min_length = self._plan or (None, None, 0, 0)
            if pdu[0] != kind or self.strikes >= count or len(pdu) < min_length:
                return pdu
            self.strikes += 1
            return change(pdu)

    def _forward_reply(self, target, host):
        header = target.recv(8, socket.MSG_WAITALL)
        if len(header) < 8:
            return False
        rest = target.recv(int.from_bytes(header[4:], "little") - 8, socket.MSG_WAITALL)
        reply = self._replace(header + rest)
        host.sendall(reply.last_bytes if isinstance(reply, HangUp) else reply)
        return not isinstance(reply, HangUp)

    def _relay(self, host):
        try:
            with host, socket.create_connection(self._target) as target:
                for each in (host, target):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while ready := self._readable(host, target):
                    if target in ready:
                        if not self._forward_reply(target, host):
                            return
                    elif data := host.recv(1 << 16):
                        target.sendall(data)
                    else:
                        return
        except ConnectionError:
            pass
