"""A target that breaks the protocol costs a reconnect, and never a wrong byte."""

import struct

import pytest

from harness import KIB, MIB, wait_for
from harness.proxy import DATA, IC_RESPONSE, R2T, RESPONSE, TERMINATE, HangUp, Proxy, rewritten
from harness.sim import ns, one_subsystem

LAST_AND_SUCCESS = 0x0c
# Longer than any admin command's data.
BULK = 32 * KIB


def first_half(pdu):
    length = (len(pdu) - 24) // 2
    return rewritten(rewritten(pdu[:24 + length], 4, "I", 24 + length), 16, "I", length)


def with_success(pdu):
    return rewritten(pdu, 1, "B", LAST_AND_SUCCESS)


def success_of(pdu):
    return struct.pack("<BBBBI12x2sH", RESPONSE, 0, 24, 0, 24, pdu[8:10], 0)


def termination(_):
    return struct.pack("<BBBBIH14x", TERMINATE, 0, 24, 0, 24, 2)


MISDEEDS = {
    "data-left-out": (DATA, lambda pdu: b"", "success after 0 of"),
    "data-short": (DATA, first_half, "it reported success after"),
    "data-short-with-success": (DATA, lambda pdu: with_success(first_half(pdu)), "not the last"),
    "data-twice": (DATA, lambda pdu: pdu + pdu, "at offset 0"),
    "data-misplaced": (DATA, lambda pdu: rewritten(pdu, 12, "I", 512), "at offset 512"),
    "data-too-long": (DATA, lambda pdu: rewritten(pdu, 16, "I", 2**32 - 8), "of 4294967288 bytes"),
    "data-for-no-command": (DATA, lambda pdu: rewritten(pdu, 8, "H", 0xffff), "not in flight"),
    "data-cut-off": (DATA, lambda pdu: HangUp(with_success(pdu)[:-1]), "closed the connection"),
    "r2t-too-long": (R2T, lambda pdu: rewritten(pdu, 16, "I", 2**30), "an R2T of 1073741824"),
    "write-done-without-data": (R2T, success_of, "success after 0 of"),
    "noise": (R2T, lambda pdu: bytes(range(32, 96)), "unexpected PDU of type 20h"),
    "termination": (R2T, termination, "a PDU out of sequence"),
}


@pytest.fixture
def proxy(rig, cleanup):
    sim = rig.start_sim(one_subsystem([ns(1, MIB), ns(2, MIB)]))
    return cleanup.enter_context(Proxy(sim))


def test_a_copy_outlives_each_misdeed(rig, proxy):
    daemon = rig.start_daemon(connect=[proxy.url])
    for name, (kind, change, words) in MISDEEDS.items():
        logged = len(daemon.log)
        proxy.tamper(kind, change, min_length=BULK if kind == DATA else 0)
        rig.checked_copy(1, 2)
        assert proxy.strikes == 1, name
        assert words in daemon.log[logged:], name


@pytest.mark.parametrize("greeting, words", [
    (lambda pdu: rewritten(pdu, 11, "B", 3), "requires digests"),
    (lambda pdu: HangUp(bytes.fromhex("1503030002020a")), "requires TLS"),
    (lambda pdu: b"HTTP/1.1 400 Bad Request\r\n\r\n", "not an NVMe/TCP target"),
], ids=["digests", "tls-alert", "web-server"])
def test_a_wrong_greeting_is_explained(rig, proxy, greeting, words):
    proxy.tamper(IC_RESPONSE, greeting, count=3)
    daemon = rig.start_daemon(connect=[proxy.url])
    wait_for(lambda: daemon.call("ListControllers")["controllers"][0]["ready"])
    assert daemon.log.count(words) == 1


def test_a_discovery_controller_is_named(rig, proxy):
    proxy.tamper(DATA, lambda pdu: rewritten(pdu, 24 + 111, "B", 2), count=10**6)
    daemon = rig.start_daemon(connect=[proxy.url])
    assert "discovery controller" in daemon.call("ListControllers")["controllers"][0]["problem"]
