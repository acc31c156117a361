"""Callers for tests of access. They need no accounts."""

from .programs import User

CI_GROUP, ADMIN_GROUP = 62001, 62002

MEMBER = User(61001, 61001, (62000, CI_GROUP))
COLLEAGUE = User(61002, CI_GROUP)
STRANGER = User(61003, 61003)
ADMIN = User(61004, 61004, (ADMIN_GROUP,))


def allow(name, match=None, **grant):
    return {"name": name, "match": match or {}, "action": "allow", **grant}


def deny(name, **match):
    return {"name": name, "match": match, "action": "deny"}


def policy(*rules, **keys):
    return {"version": 1, "admin-group": ADMIN_GROUP, "rules": list(rules), **keys}
