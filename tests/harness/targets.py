"""Targets files, and the secrets that go into them."""

import base64
import json
import random
import zlib

from .wait import wait_for

HOST_NQN = "nqn.2026-01.io.reachd:test-host"


def _secret(prefix, seed, length, transform):
    key = random.Random(seed).randbytes(length)
    text = base64.b64encode(key + zlib.crc32(key).to_bytes(4, "little")).decode()
    return f"{prefix}:{transform:02}:{text}:"


def dhchap_secret(seed, length=32, transform=0):
    return _secret("DHHC-1", seed, length, transform)


def tls_key(seed, length=32, transform=1):
    return _secret("NVMeTLSkey-1", seed, length, transform)


def entry(url, **settings):
    return {"connect": url, **{key.replace("_", "-"): value for key, value in settings.items()}}


def write_targets(path, *entries):
    path.touch(0o600)
    path.write_text(json.dumps({"version": 1, "targets": entries}))
    return path


def controllers(daemon):
    return {each["name"]: each for each in daemon.call("ListControllers")["controllers"]}


def wait_connected(daemon, *urls):
    """Until the daemon has exactly these controllers, and all are ready."""
    def state():
        return {name: each["ready"] for name, each in controllers(daemon).items()}
    wait_for(lambda: state() == dict.fromkeys(urls, True), f"connections to {urls}")


def wait_problem(daemon, url, words):
    wait_for(lambda: words in controllers(daemon).get(url, {}).get("problem", ""),
             f"the problem '{words}'")
