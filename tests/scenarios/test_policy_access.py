"""What other users can do and see on the socket."""

import re

import pytest

from harness import KIB, MIB
from harness.sim import fast, ns, one_subsystem
from harness.users import ADMIN, CI_GROUP, COLLEAGUE, MEMBER, STRANGER, allow, deny, policy
from harness.varlink import VarlinkError

pytestmark = pytest.mark.root

SIZE = 256 * KIB
TOPOLOGY = one_subsystem([ns(nsid, SIZE) for nsid in (1, 2, 3, 4)], [fast(1, 2, 3, 4)])
RULES = (deny("protect-golden", destination="golden"),
         allow("ci-clones", {"group": CI_GROUP, "source": "golden"}, rate="100MiB/s"))


@pytest.fixture
def shared(rig):
    return rig.start(TOPOLOGY, policy=policy(*RULES, namespaces={"golden": "nsid:1"}))


def call(rig, user, method, **parameters):
    with rig.daemon.connect(user) as connection:
        return connection.call(method, **parameters)


def error_of(rig, user, method, **parameters):
    with pytest.raises(VarlinkError) as raised:
        call(rig, user, method, **parameters)
    return raised.value.name, raised.value.parameters["message"]


def slow_job(rig, user, destination):
    return call(rig, user, "Copy", source="golden", destinations=[f"nsid:{destination}"],
                rate=KIB, label=f"label-of-{user.uid}")["job"]["id"]


def test_rules_let_some_in_and_each_decision_is_logged(shared):
    contents = shared.fill(1, 2, 3, 4)
    assert shared.copy("golden", 2, user=MEMBER)["rule"] == "ci-clones"
    assert shared.copy(1, 3, user=COLLEAGUE)["uid"] == COLLEAGUE.uid
    assert "protect-golden" in shared.refusal(4, 1, user=MEMBER)
    assert "no rule allows" in shared.refusal(2, 4, user=COLLEAGUE)
    shared.refusal(1, 4, user=STRANGER)
    shared.refusal(1, 4, user=ADMIN)
    contents.copied(1, 2, 3).check()

    for user, outcome in [(MEMBER, 'allowed by rule "ci-clones"'),
                          (MEMBER, 'denied by rule "protect-golden"'),
                          (COLLEAGUE, "denied by default"), (STRANGER, "denied")]:
        assert re.search(f"^(?=.*{user.uid}).*{outcome}", shared.daemon.log, re.M), outcome


def test_a_denied_caller_learns_nothing_of_the_devices(shared):
    answers = {error_of(shared, STRANGER, method, source=source, destinations=["nsid:2"])
               for method in ("Copy", "Explain") for source in ("nsid:1", "nsid:99", "goldn")}
    assert [name for name, _ in answers] == ["Denied"]
    for method in ("ListNamespaces", "ListControllers"):
        assert error_of(shared, STRANGER, method)[0] == "Denied"


def test_a_job_is_for_its_owner_and_the_administrators(shared):
    job = slow_job(shared, MEMBER, 2)
    for user in (COLLEAGUE, STRANGER):
        assert call(shared, user, "ListJobs")["jobs"] == []
        for method, more in [("GetJob", {}), ("Wait", {}), ("Pause", {}), ("Resume", {}),
                             ("Cancel", {}), ("SetRate", {"rate": 1})]:
            hidden = error_of(shared, user, method, id=job, **more)
            absent = error_of(shared, user, method, id=job + 1, **more)
            assert hidden == ("NoSuchJob", absent[1].replace(str(job + 1), str(job)))
    assert shared.daemon.wait_job(job, "running")["rate"] == KIB

    assert call(shared, MEMBER, "Pause", id=job)["job"]["state"] == "paused"
    for rate in (0, 1024 * MIB):
        assert call(shared, MEMBER, "SetRate", id=job, rate=rate)["job"]["rate"] == 100 * MIB
    assert [each["id"] for each in call(shared, ADMIN, "ListJobs")["jobs"]] == [job]
    assert call(shared, ADMIN, "Cancel", id=job)["job"]["state"] == "cancelled"


def test_watch_and_metrics_show_nothing_of_another_users_job(shared):
    with shared.daemon.connect(COLLEAGUE) as connection:
        events = connection.stream("Watch")
        assert next(events)["event"]["kind"] == "subscribed"
        call(shared, MEMBER, "Cancel", id=slow_job(shared, MEMBER, 2))
        own = slow_job(shared, COLLEAGUE, 3)
        assert next(each["event"]["job"]["id"] for each in events if "job" in each["event"]) == own
    assert error_of(shared, STRANGER, "GetMetrics")[0] == "Denied"
    metrics = call(shared, ADMIN, "GetMetrics")["text"]
    assert "label-of" not in metrics and f'"{MEMBER.uid}"' not in metrics


def test_a_request_key_does_not_lead_to_another_users_job(shared):
    request = {"source": "golden", "destinations": ["nsid:2"], "key": "nightly"}
    jobs = [call(shared, user, "Copy", **request)["job"] for user in (MEMBER, COLLEAGUE)]
    assert [job["uid"] for job in jobs] == [MEMBER.uid, COLLEAGUE.uid]


def test_only_administrators_reload(shared):
    shared.daemon.write_policy(policy(allow("everyone")))
    for user in (MEMBER, STRANGER):
        assert error_of(shared, user, "Reload")[0] == "Denied"
    shared.refusal(2, 3, user=STRANGER)
    shared.daemon.ctl("reload", user=ADMIN)
    assert shared.checked_copy(2, 3, user=STRANGER)["rule"] == "everyone"


def test_only_root_asks_on_behalf_of_another_user(rig):
    rig.start(TOPOLOGY, policy=policy(allow("one-user", {"user": MEMBER.uid}, priority="low"),
                                      allow("group", {"group": CI_GROUP})))
    answer = rig.daemon.json("explain", "nsid:1", "nsid:2", "--user", MEMBER.uid)
    assert (answer["rule"], answer["priority"]) == ("one-user", "low")
    assert f"uid 0: explain on behalf of uid {MEMBER.uid}" in rig.daemon.log
    pair = {"source": "nsid:1", "destinations": ["nsid:2"]}
    with pytest.raises(VarlinkError, match="Denied"):
        rig.daemon.call("Explain", user=str(STRANGER.uid), **pair)
    with rig.daemon.connect(COLLEAGUE) as connection, pytest.raises(VarlinkError, match="Denied"):
        connection.call("Explain", user=str(MEMBER.uid), **pair)


def test_a_file_is_matched_by_kind_and_not_by_its_name(rig, tmp_path):
    rig.start(TOPOLOGY, policy=policy(
        allow("own", {"source": "nsid:1", "destination": "nsid:2"}),
        allow("load", {"source": {"kind": "file"}, "destination": "nsid:3"})))
    image = tmp_path / "image"
    image.write_bytes(b"\x5a" * SIZE)
    contents = rig.fill(2)
    with open(image, "rb") as file:
        disguised = {"source": "nsid:1", "files": {"nsid:1": 0}, "fds": [file.fileno()]}
        assert error_of(rig, MEMBER, "Copy", destinations=["nsid:2"], **disguised)[0] == "Denied"
        job = call(rig, MEMBER, "Copy", destinations=["nsid:3"], **disguised)["job"]
    assert rig.daemon.wait(job["id"])["rule"] == "load"
    assert rig.sim.read(3) == image.read_bytes()
    contents.check()
