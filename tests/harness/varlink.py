"""A bare Varlink connection, for what reachctl would never send and for quick polling."""

import fcntl
import json
import os
import socket
from contextlib import nullcontext

from .wait import DEADLINE

INTERFACE = "io.reachd.Manager"


class VarlinkError(Exception):
    """`name` is the error's last word, such as NoSuchJob."""

    def __init__(self, reply):
        self.error = reply["error"]
        self.name = self.error.rpartition(".")[2]
        self.parameters = reply.get("parameters", {})
        super().__init__(f"{self.error}: {self.parameters.get('message', self.parameters)}")


def sealed(data):
    """A memfd as the daemon wants it for a list. The caller closes it."""
    fd = os.memfd_create("list", os.MFD_ALLOW_SEALING)
    os.write(fd, data)
    fcntl.fcntl(fd, fcntl.F_ADD_SEALS, fcntl.F_SEAL_WRITE | fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW)
    return fd


class Varlink:
    def __init__(self, path, user=None):
        self.socket = socket.socket(socket.AF_UNIX)
        self._unread = b""
        try:
            with user.assumed() if user else nullcontext():
                self.socket.connect(str(path))
        except OSError:
            self.close()
            raise
        self.socket.settimeout(DEADLINE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.socket.close()

    def send_bytes(self, data, fds=()):
        sent = socket.send_fds(self.socket, [data], list(fds)) if fds else 0
        if sent < len(data):
            self.socket.sendall(data[sent:])

    def send(self, method, parameters=None, fds=(), **flags):
        """A method with no dot is the daemon's. `flags`: more=True, oneway=True."""
        message = {"method": method if "." in method else f"{INTERFACE}.{method}",
                   "parameters": parameters or {}, **flags}
        self.send_bytes(json.dumps(message).encode() + b"\0", fds)

    def receive(self):
        """The next whole message, or None once the daemon has hung up."""
        while b"\0" not in self._unread:
            try:
                data = self.socket.recv(1 << 16)
            except ConnectionResetError:
                return None
            if not data:
                return None
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def _reply(self):
        reply = self.receive()
        if reply is None:
            raise ConnectionError("the daemon hung up")
        if "error" in reply:
            raise VarlinkError(reply)
        return reply

    def call(self, method, fds=(), **parameters):
        """The reply's parameters."""
        self.send(method, parameters, fds)
        return self._reply().get("parameters", {})

    def stream(self, method, **parameters):
        """Calls with `more` at once, and returns an iterator over the replies' parameters."""
        self.send(method, parameters, more=True)
        return self._replies()

    def _replies(self):
        reply = {"continues": True}
        while reply.get("continues"):
            reply = self._reply()
            yield reply.get("parameters", {})
