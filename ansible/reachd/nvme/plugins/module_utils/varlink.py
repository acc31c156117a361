"""Calls on the socket of reachd. docs/socket-api.md describes the protocol."""

from __future__ import annotations

import json
import socket
from collections.abc import Sequence
from typing import Any

DEFAULT_SOCKET = "/run/reachd/reachd.sock"
NOT_RUNNING = "NotRunning"

Object = dict[str, Any]


class Failure(Exception):
    """`name` is the last word of the interface's error, as in reachctl's `error_name`."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


def _exchange(path: str, message: bytes, fds: Sequence[int]) -> bytes:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(path)
        sent = socket.send_fds(connection, [message], fds)
        if message[sent:]:
            connection.sendall(message[sent:])
        reply = bytearray()
        while not reply.endswith(b"\0"):
            part = connection.recv(1 << 16)
            if not part:
                raise ConnectionResetError("it closed the connection")
            reply += part
    return bytes(reply[:-1])


def call(path: str, method: str, parameters: Object, fds: Sequence[int] = ()) -> Object:
    """Makes one call on a new connection. Parameters that are None are left out."""
    given = {name: value for name, value in parameters.items() if value is not None}
    message = json.dumps({"method": f"io.reachd.Manager.{method}", "parameters": given})
    try:
        reply = json.loads(_exchange(path, message.encode() + b"\0", fds))
    except (ConnectionError, FileNotFoundError) as error:
        raise Failure(NOT_RUNNING, f"reachd does not answer on {path}: {error}") from error
    except OSError as error:
        raise Failure("Failed", f"cannot use the socket {path}: {error}") from error
    result: Object = reply.get("parameters", {})
    if "error" in reply:
        raise Failure(reply["error"].rpartition(".")[2], result.get("message", reply["error"]))
    return result


def list_all(path: str, method: str, field: str, generations: set[int] | None = None,
             **parameters: Any) -> list[Object]:
    """Joins the pages of a list, and adds the generation of each to `generations`."""
    items: list[Object] = []
    start: int | None = 0
    while start is not None:
        page = call(path, method, {**parameters, "start": start})
        items += page[field]
        if generations is not None:
            generations.add(page["generation"])
        start = page.get("next")
    return items
