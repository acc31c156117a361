"""Finds a job by its key, and sees a copy through to its end."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable

from .files import Files
from .varlink import NOT_RUNNING, Failure, Object, call, list_all

RECONNECT_SECONDS = 120
RETRY_SECONDS = 0.2
AWAY = (NOT_RUNNING, "ShuttingDown")


def find_attempt(path: str, key: str) -> tuple[Object | None, str]:
    """The newest job of this user under the key, if any, and the key for a further attempt.

    A job that cannot be resumed keeps its key, so later attempts use KEY#2, KEY#3 and so on.
    """
    attempts = {}
    for job in list_all(path, "ListJobs", "jobs"):
        match = re.fullmatch(rf"{re.escape(key)}(?:#(\d+))?", job.get("key", ""))
        if match and job["uid"] == os.geteuid():
            attempts[int(match[1] or 1)] = job
    if not attempts:
        return None, key
    return attempts[max(attempts)], f"{key}#{max(attempts) + 1}"


def _across_restarts(action: Callable[[], Object]) -> Object:
    deadline = None
    while True:
        try:
            return action()
        except Failure as failure:
            deadline = deadline or time.monotonic() + RECONNECT_SECONDS
            if failure.name not in AWAY or time.monotonic() > deadline:
                raise
        time.sleep(RETRY_SECONDS)


def _call_for_job(path: str, method: str, parameters: Object, files: Files | None = None) -> Object:
    if files and files.fds:
        parameters = {**parameters, "files": files.indexes}
    job: Object = call(path, method, parameters, files.fds if files else ())["job"]
    return job


def submit(path: str, request: Object, files: Files) -> Object:
    """`request` must have a key, so that a call whose reply was lost can be made again."""
    return _across_restarts(lambda: _call_for_job(path, "Copy", request, files))


def resume(path: str, job: Object, files: Files) -> Object:
    return _call_for_job(path, "Resume", {"id": job["id"]}, files)


def wait(path: str, job: Object, files: Files) -> Object:
    """If a restart has cost the job its files, they are passed again."""
    while True:
        try:
            return _call_for_job(path, "Wait", {"id": job["id"]})
        except Failure as failure:
            if failure.name not in AWAY:
                raise
        now = _across_restarts(lambda: _call_for_job(path, "GetJob", {"id": job["id"]}))
        if now.get("key") != job["key"]:
            raise Failure("NoSuchJob", "reachd came back with another journal")
        if now["state"] == "paused" and now["needs_files"]:
            _across_restarts(lambda: resume(path, job, files))
        time.sleep(RETRY_SECONDS)
