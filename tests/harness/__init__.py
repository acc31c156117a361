"""What scenario tests are written with. docs/contributing.md shows how."""

from .daemon import Daemon
from .data import KIB, MIB, assert_same, patched, seeded
from .programs import BUILD, ROOT, User, program, run
from .varlink import Varlink, VarlinkError
from .wait import DEADLINE, wait_for

__all__ = ["BUILD", "DEADLINE", "KIB", "MIB", "ROOT", "Daemon", "User", "Varlink", "VarlinkError",
           "assert_same", "patched", "program", "run", "seeded", "wait_for"]
