"""What a job's answers say of its destinations and of its time."""

from harness import MIB
from harness.jobs import wait_done
from harness.sim import fast, ns, one_subsystem
from harness.users import allow, deny, policy

THREE = one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3)], [fast(1, 2)])


def test_the_refusal_of_a_fan_out_names_the_destination(rig):
    rig.start(THREE, policy=policy(deny("kept", destination={"nsid": 3}), allow("rest")))
    name = rig.explain(3, 1)["source"]
    assert f'{name}: denied by rule "kept"' in rig.refusal(1, 2, 3)
    rig.daemon.write_policy(policy(allow("all")))
    rig.daemon.call("Reload")
    assert f"{name}: " in rig.refusal(1, 2, 3, path="fast-only")


def test_the_time_spent_verifying_is_told_apart(rig):
    rig.start(THREE)
    assert rig.copy(1, 2)["elapsed_verifying"] == 0
    writing, reading = rig.sim.hold("write"), rig.sim.hold("read", nsid=3)
    job_id = rig.submit(1, 3, verify=True, no_sparse=True)
    copying = rig.daemon.wait_job(job_id, lambda job: job["elapsed"] > 0.05)
    assert copying["elapsed_verifying"] == 0
    rig.sim.release(writing)
    rig.daemon.wait_job(job_id, lambda job: job["elapsed_verifying"] > 0.05)
    rig.sim.release(reading)
    job = wait_done(rig.daemon, job_id)
    assert 0.05 < job["elapsed_verifying"] <= job["elapsed"] - copying["elapsed"]
