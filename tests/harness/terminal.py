"""reachctl as a person at a terminal sees it."""

import os
import pty
import re
import select
import termios

from .data import KIB
from .programs import finish
from .wait import DEADLINE

COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class Terminal:
    """reachctl on a pseudo-terminal."""

    def __init__(self, daemon, *arguments, columns=100, **env):
        self.master, slave = pty.openpty()
        termios.tcsetwinsize(slave, (24, columns))
        self.process = daemon.spawn(*arguments, stdin=slave, stdout=slave, stderr=slave,
                                    env={"TERM": "xterm", "LC_ALL": "C.UTF-8", **env})
        os.close(slave)
        self.output = b""

    def _read(self):
        assert select.select([self.master], [], [], DEADLINE)[0], self.output
        try:
            self.output += os.read(self.master, 64 * KIB)
        except OSError:
            return False
        return True

    def expect(self, text):
        while text.encode() not in self.output:
            assert self._read(), self.output

    def type(self, text):
        os.write(self.master, text.encode())

    def finish(self, status=0):
        while self._read():
            pass
        os.close(self.master)
        finish(self.process, status)
        return self.output.decode()
