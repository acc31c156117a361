"""reachsim's logs, notices and connections, against bytes worked out from the specification."""

import struct
from contextlib import closing

import pytest

from harness import KIB, MIB
from harness.host import (ASYNC_EVENT, COMMAND, FABRICS, GET_FEATURES, IC_REQUEST, IDENTIFY,
                          KEEP_ALIVE, R2T, SET_FEATURES, TERMINATE, WRITE, Queue, h2c_data, pdu)
from harness.sim import fast, ns, one_subsystem, slow

GROUPS, ASSOCIATIONS, CHANGED_NAMESPACES, ANA = 0x1A, 0x1B, 0x04, 0x0C
GROUP_NOTICE, ASSOCIATION_NOTICE, NAMESPACE_NOTICE = 0x1A0702, 0x1B0802, 0x040002
NAMESPACES = [ns(1, MIB, group=7), ns(2, MIB, group=7), ns(3, MIB, group=9)]


def header(changes, count):
    return struct.pack("<QH6x", changes, count)


def descriptor(number, members, changes=1, characteristic=0):
    return struct.pack(f"<IIQB15x{len(members)}I", number, len(members), changes, characteristic,
                       *members)


def page(*parts):
    return b"".join(parts).ljust(4096, b"\0")


@pytest.fixture
def sim(start_sim):
    return start_sim(one_subsystem(NAMESPACES, [fast(9, 7), slow(7)], controllers=[
        {"ana": "optimized", "max_h2c": 4 * KIB},
        {"namespaces": [3], "index_offsets": False, "mdts": 8 * KIB, "c2h_success": True}]))


@pytest.fixture
def host(sim, connect_host):
    return connect_host(sim)


@pytest.fixture
def open_queue(sim, cleanup):
    return lambda: cleanup.enter_context(closing(Queue(sim.port())))


class Listener:
    """Keeps an Asynchronous Event Request outstanding."""

    def __init__(self, host, bits=1 << 8 | 1 << 11 | 1 << 17 | 1 << 18):
        self.admin = host.admin
        self.request = self.admin.send(ASYNC_EVENT)
        assert self.admin.call(SET_FEATURES, 0, 0x0B, bits).status == 0

    def notices(self):
        """Those sent so far: each would come before the reply to a later command."""
        seen = []
        while self.admin.call(KEEP_ALIVE) and self.admin.has_ended(self.request):
            seen.append(self.admin.wait(self.request).result)
            self.request = self.admin.send(ASYNC_EVENT)
        return seen


def test_both_logs_whole_brief_and_in_pieces(host):
    groups = [descriptor(7, [1, 2]), descriptor(9, [3])]
    assert host.log(GROUPS).data == page(header(0, 2), *groups)
    assert host.log(ASSOCIATIONS).data == page(
        header(0, 2), descriptor(1, [7, 9], characteristic=2), descriptor(2, [7], characteristic=3))
    assert host.log(GROUPS, brief=True).data == page(
        header(0, 2), descriptor(7, []), descriptor(9, []))
    assert host.log(GROUPS, 36, offset=56).data == groups[1]
    assert host.log(GROUPS, 36, offset=2, by_index=True).data == groups[1]
    assert [host.log(GROUPS, offset=3, by_index=True).status, host.log(GROUPS, offset=96).status,
            host.log(GROUPS, offset=2).status, host.log(0x6F).status] == [2, 2, 2, 0x109]


def test_each_controller_has_its_own_view(sim, host, connect_host):
    other = connect_host(sim, controller=1, attributes=4)
    assert other.id != host.id
    assert other.identify(2).data == page(struct.pack("<I", 3))
    assert other.identify(0, nsid=1).data == page()
    assert other.log(GROUPS).data == page(header(0, 1), descriptor(9, [3]))
    assert other.log(ASSOCIATIONS).data == page(
        header(0, 1), descriptor(1, [7, 9], characteristic=2))
    assert [each.log(0).data[4 * GROUPS] for each in (host, other)] == [3, 1]
    assert other.log(GROUPS, offset=1, by_index=True).status == 0x002
    assert other.log(GROUPS, 16 * KIB).status == 0x002


def test_a_notice_is_masked_until_its_log_is_read(sim, host):
    listener = Listener(host)
    sim.set_associations([fast(7, 9)])
    assert listener.notices() == [ASSOCIATION_NOTICE]
    sim.set_associations([slow(7, 9)])
    assert host.log(ASSOCIATIONS, retain=True).data == page(
        header(2, 1), descriptor(1, [7, 9], changes=2, characteristic=3))
    sim.set_associations([fast(7, 9)])
    assert listener.notices() == []
    host.log(ASSOCIATIONS, 16)
    sim.set_associations([fast(7, 9)])
    assert listener.notices() == []
    sim.set_namespace(2, group=9)
    assert listener.notices() == [GROUP_NOTICE]
    assert host.log(GROUPS).data == page(
        header(1, 2), descriptor(7, [1], 2), descriptor(9, [2, 3], 2))
    assert host.identify(8, nsid=2).data[20] == 9
    sim.set_controller(notices=False)
    sim.set_namespace(2, group=7)
    assert listener.notices() == [] and host.log(GROUPS, 16).data == header(2, 2)


def test_a_namespace_notice_stands_for_the_others(sim, host, connect_host):
    listener, deaf = Listener(host), Listener(connect_host(sim), bits=1 << 18)
    identity = host.identify(3, nsid=1).data
    sim.detach(3)
    sim.replace_namespace(ns(1, MIB, group=7))
    assert listener.notices() == [NAMESPACE_NOTICE] and deaf.notices() == [GROUP_NOTICE]
    assert host.log(CHANGED_NAMESPACES).data == page(struct.pack("<II", 1, 3))
    assert host.identify(3, nsid=1).data != identity
    sim.add_namespace(ns(4, MIB))
    assert listener.notices() == [NAMESPACE_NOTICE]
    assert host.log(CHANGED_NAMESPACES).data == page(struct.pack("<I", 4))


def test_ana_states(sim, host):
    listener = Listener(host)
    for state, code, status in (("inaccessible", 3, 0x302), ("persistent-loss", 4, 0x301),
                                ("change", 15, 0x303), ("non-optimized", 2, 0)):
        sim.set_ana(state, controller=0)
        assert listener.notices() == [0x0C0302]
        assert host.log(ANA).data[16:60] == descriptor(1, [1, 2, 3], 0, code)
        assert host.read(1, 0, 1)[:2] == (status, False)


def test_a_reset_clears_features_and_change_counts(sim, host):
    Listener(host)
    host.enable_formats()
    sim.set_namespace(2, group=9)
    host.configure(enabled=False)
    assert host.identify(1).status == 0x00C
    host.configure(enabled=True)
    assert host.admin.call(GET_FEATURES, 0, 0x0B).result == 0
    assert host.admin.call(GET_FEATURES, 0, 0x16, size=512).data == bytes(512)
    assert host.log(GROUPS).data == page(header(0, 2), descriptor(7, [1]), descriptor(9, [2, 3]))
    with pytest.raises(ConnectionError):
        host.read(1, 0, 1)


def test_logs_can_be_spoilt_or_kept_moving(sim, host):
    sound = descriptor(7, [1, 2]) + descriptor(9, [3])
    for defect, count, descriptors in (
            ("truncated", 3, sound), ("duplicate-group", 3, sound + descriptor(7, [1, 2])),
            ("duplicate-nsid", 3, sound + descriptor(10, [1, 2])),
            ("overlong", 2, sound[:44] + b"\xff" * 4 + sound[48:]), ("none", 2, sound)):
        sim.set_controller(log_defect=defect)
        assert host.log(GROUPS).data[8:] == page(header(0, count), descriptors)[8:]
    sim.fault("log", log=GROUPS, action="churn", count=2)
    counts = [host.log(GROUPS, 16).data[0] for _ in range(3)]
    assert counts[0] + 1 == counts[1] == counts[2]


def test_without_reachability_there_is_no_trace_of_it(start_sim, connect_host):
    host = connect_host(start_sim(one_subsystem([ns(1, ids=[])], reachability=False)))
    identity = host.identify(1).data
    assert identity[134] == identity[94] == host.identify(8, nsid=1).data[20] == 0
    assert host.log(GROUPS).status == 0x109
    assert host.admin.call(SET_FEATURES, 0, 0x0B, 1 << 17).status == 0x002
    assert host.identify(3, nsid=1).data == page(bytes([4, 1, 0, 0, 0]))


def test_bad_connects_name_the_field(sim, host, open_queue):
    queue, nqn = open_queue().initialise(), sim.nqn()
    assert queue.call(IDENTIFY, 0, 1, size=4096).status == 0x00C
    replies = [queue.connect(nqn + "x"), queue.connect(nqn, controller=1),
               queue.connect(nqn, host=""), queue.connect(nqn, 2, host.id, host="nqn.other"),
               queue.connect(nqn, 9, host.id), queue.connect(nqn, 2, host.id, size=129)]
    assert [(reply.status, reply.result) for reply in replies] == [
        (0x182, where) for where in (0x10100, 0x10010, 0x10200, 0x10200, 42, 44)]
    assert queue.connect(nqn, 1, host.id).status == 0x00C
    requests = [host.admin.send(ASYNC_EVENT) for _ in range(5)]
    assert host.admin.wait(requests[-1]).status == 0x105


def fatal_error(queue):
    kind, _, body = queue.receive()
    assert kind == TERMINATE
    return struct.unpack_from("<HI", body)


def test_broken_pdus_end_the_connection(sim, connect_host, open_queue):
    for sent, expected in ((IC_REQUEST, (2, 0)), (pdu(0x42, bytes(16)), (1, 0)),
                           (pdu(COMMAND, bytes(60)), (1, 2)),
                           (h2c_data(1, 1, 0, bytes(4)), (1, 10)),
                           (pdu(COMMAND, bytes(64), bytes(8196))[:72], (5, 0))):
        queue = open_queue().initialise()
        queue.socket.sendall(sent)
        assert fatal_error(queue) == expected
    for offset, size, flags, expected in ((4, 512, 0, 4), (0, 8192, 4, 5), (0, 512, 4, 1)):
        queue = connect_host(sim).io
        command = queue.send(WRITE, 1, 0, 0, 15, data=bytes(8192), in_capsule=False)
        kind, _, body = queue.receive()
        assert kind == R2T
        tag = struct.unpack_from("<H", body, 2)[0]
        queue.socket.sendall(h2c_data(command, tag, offset, bytes(size), flags)[:24])
        assert fatal_error(queue)[0] == expected
    assert sim.counters()["protocol_errors"] == 8


def test_a_silent_host_is_dropped(sim, open_queue):
    queue = open_queue().initialise()
    assert queue.connect(sim.nqn(), keep_alive_ms=20).status == 0
    with pytest.raises(ConnectionError):
        queue.receive()
    assert sim.counters()["keep_alive_expired"] == 1


def test_refusing_and_pretending_to_need_security(sim, open_queue):
    sim.set_controller(accept=False)
    with pytest.raises(ConnectionRefusedError):
        open_queue()
    sim.set_controller(accept=True, require="tls")
    with pytest.raises(ConnectionError):
        open_queue().initialise()
    sim.set_controller(require="authentication")
    queue = open_queue().initialise()
    assert queue.connect(sim.nqn()).result >> 16 == 2
    assert queue.call(FABRICS, 4, 0, 0x08).status == 0x191
