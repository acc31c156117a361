"""Opens the ends of a job that are not namespaces, since the daemon opens no path for a caller."""

from __future__ import annotations

import os
import re
import stat

from .varlink import Failure

NEW_FILE_MODE = 0o600
NVME_DEVICE = re.compile(r"/dev/(nvme|ng)\d+n\d+(p\d+)?")


def _is_for_devices(path: str) -> bool:
    return path.startswith("/dev/") and not path.startswith("/dev/shm/")


def _flush_folder(folder: str) -> None:
    """Without this, a power cut could lose the name of a file that was reported done."""
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


class Files:
    """The descriptors that go with a call. In a trial, nothing is created."""

    def __init__(self, trial: bool) -> None:
        self.trial = trial
        self.indexes: dict[str, int] = {}
        self.fds: list[int] = []
        self.created: list[str] = []

    def add(self, word: str, writing: bool) -> str:
        """Returns the daemon's name for the end. Add the destinations first."""
        if not word.startswith("/"):
            return word
        path = os.path.realpath(word)
        is_absent_device = _is_for_devices(path) and not os.path.exists(path)
        if not (NVME_DEVICE.fullmatch(path) or is_absent_device or path in self.indexes):
            try:
                self.fds.append(self._open(path, writing))
            except OSError as error:
                raise Failure("InvalidRequest", f"cannot open {word}: {error.strerror}") from error
            self.indexes[path] = len(self.fds) - 1
        return path

    def _open(self, path: str, writing: bool) -> int:
        if writing and not os.path.exists(path):
            return self._create(path)
        if stat.S_IFMT(os.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFBLK):
            raise Failure("InvalidRequest", f"{path} is not a namespace, a file or a block device")
        return os.open(path, os.O_RDWR if writing else os.O_RDONLY)

    def _create(self, path: str) -> int:
        folder = os.path.dirname(path)
        if self.trial:
            os.stat(folder)
            return os.memfd_create("trial")
        fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, NEW_FILE_MODE)
        self.created.append(path)
        _flush_folder(folder)
        return fd

    def remove_created(self) -> None:
        while self.created:
            os.unlink(self.created.pop())
