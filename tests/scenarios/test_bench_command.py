"""reachctl bench: real jobs on both paths, three formats, a recommendation, and consent."""

import csv
import json
import os
import pty
import signal

import pytest

from harness import KIB, MIB, assert_same, seeded
from harness.programs import finish
from harness.sim import fast, ns, one_subsystem, slow

FAST, SLOW, UNREACHABLE = 2, 3, 4
TOPOLOGY = one_subsystem([ns(nsid, MIB) for nsid in (1, 2, 3, 4)], [fast(1, FAST), slow(1, SLOW)])
BRIEF = ("--sizes", "auto", "--depths", "auto", "--repeats", 1, "--warm-ups", 0)


def bench(rig, destination, *arguments, **keys):
    return rig.daemon.ctl("bench", rig.name(1), rig.name(destination), *arguments, **keys)


def report_of(rig, destination, *arguments):
    return json.loads(bench(rig, destination, "--yes", "--json", *BRIEF, *arguments).stdout)


def adopt(daemon, policy):
    daemon.write_policy(policy)
    daemon.ctl("policy", "check", daemon.policy_file)
    daemon.ctl("reload")


def test_every_size_and_depth_runs_on_both_paths(rig):
    rig.start(TOPOLOGY).sim.set_model(device_latency="1ms")
    contents = rig.fill(1, FAST)
    report = report_of(rig, FAST, "--sizes", "32k,128k", "--depths", "1,2", "--repeats", 2,
                       "--warm-ups", 1, "--length", "256k", "--dst-offset", "64k")
    contents.copied(1, FAST, dst_offset=64 * KIB, length=256 * KIB).check()

    assert [(each["path"], each["command_bytes"], each["depth"]) for each in report["results"]] == [
        (path, size * KIB, depth) for path in ("fast", "host") for size in (32, 128)
        for depth in (1, 2)]
    counters = rig.sim.counters()
    assert counters["commands"]["copy"] == counters["commands"]["write"] == 3 * 2 * (8 + 2)
    assert counters["peak_in_flight"] <= 2
    for each in report["results"]:
        assert 0 < each["throughput_min"] <= each["throughput"] <= each["throughput_max"]
        # No command is quicker than the modelled device.
        assert each["throughput_max"] <= each["command_bytes"] * each["depth"] * 1000
        assert 0.001 <= each["latency_p50"] <= each["latency_p99"]
        assert each["cpu_per_gib"] > 0
        assert each["bytes_host"] == (256 * KIB if each["path"] == "host" else 0)


def test_zeroes_are_copied_like_any_data(rig):
    rig.start(TOPOLOGY)
    report_of(rig, FAST)
    assert rig.sim.counters()["bytes_written"] == MIB


@pytest.mark.parametrize("destination, slowed", [(FAST, "write"), (SLOW, "write"), (FAST, "copy")])
def test_the_recommendation_is_a_policy_for_the_quicker_path(rig, destination, slowed):
    rig.start(TOPOLOGY, policy="")
    rig.sim.fault(slowed, action="delay", delay="100ms")
    report = report_of(rig, destination, "--length", "4k")
    device, host = report["results"]
    # By the figures, since a loaded machine may stall the other path for longer still.
    best = (device if device["throughput"] >= 0.9 * host["throughput"] else host)["path"]
    assert report["recommendation"]["path"] == ("auto" if best == "fast" else best)
    adopt(rig.daemon, report["recommendation"]["policy"])
    plan = rig.explain(1, destination)
    assert (plan["rule"], plan["path"]) == ("benchmarked", best)
    assert rig.explain(1, UNREACHABLE)["rule"] == "default"
    assert "error" in rig.daemon.json("explain", rig.name(1), rig.name(destination), "--user",
                                      os.geteuid() + 1, status=1)


def test_the_table_ends_with_a_policy_and_says_why_a_path_is_missing(rig):
    rig.start(TOPOLOGY, policy="")
    output = bench(rig, UNREACHABLE, "--yes", *BRIEF, "--depths", "3").stdout
    _, table, conclusion = output.split("\n\n")
    assert [line.split()[:3] for line in table.splitlines()] == [["PATH", "COMMAND", "DEPTH"],
                                                                 ["host", "auto", "3"]]
    assert "device path was not measured: " + rig.explain(1, UNREACHABLE)["reason"] in conclusion
    adopt(rig.daemon, conclusion)
    assert rig.explain(1, UNREACHABLE)["destinations"][0]["grant"]["job_commands"] == 3


def test_files_are_measured_too_and_csv_is_plain(start_daemon, tmp_path):
    daemon = start_daemon(policy="")
    source, copy = tmp_path / "source.img", tmp_path / "copy.img"
    source.write_bytes(seeded(MIB))
    result = daemon.ctl("bench", source, copy, "--yes", "--csv", *BRIEF, "--sizes", "auto,64k")
    rows = [row for row in csv.DictReader(result.stdout.splitlines()) if row["path"] == "host"]
    assert [(row["command_bytes"], int(row["bytes_host"])) for row in rows] == [("0", MIB),
                                                                                ("65536", MIB)]
    assert_same(copy.read_bytes(), source.read_bytes())
    adopt(daemon, result.stderr[result.stderr.index("# "):])
    assert daemon.explain(source, copy)["rule"] == "benchmarked"


@pytest.mark.parametrize("destination", [FAST, SLOW])
def test_a_device_that_declines_leaves_the_host_path(rig, destination):
    rig.start(TOPOLOGY).sim.fault("copy", status=0x188, dnr=True, count=0)
    report = report_of(rig, destination)
    assert [each["path"] for each in report["results"]] == ["host"]
    assert "Not Reachable" in report["unavailable"][0]["reason"]


def test_the_policy_applies(rig):
    rig.start(TOPOLOGY, policy={"rules": [
        {"name": "keep", "match": {"destination": f"nsid:{SLOW}"}, "action": "deny"},
        {"action": "allow", "path": "fast-only"}]})
    assert "keep" in bench(rig, SLOW, "--yes", status=1).stderr
    assert rig.daemon.call("ListJobs")["jobs"] == []
    report = report_of(rig, FAST)
    assert [each["path"] for each in report["results"]] == ["fast"]
    assert "policy" in report["unavailable"][0]["reason"]


def test_nothing_is_written_without_consent(rig, cleanup, tmp_path):
    rig.start(TOPOLOGY)
    contents = rig.fill(1, FAST)
    keyboard, terminal = pty.openpty()
    cleanup.callback(os.close, keyboard)
    cleanup.callback(os.close, terminal)

    said = bench(rig, FAST, input="yes\n", status=1).stderr
    assert f"overwrites 1 MiB of {rig.name(FAST)}" in said and "--yes" in said
    os.write(keyboard, b"\n")
    assert "nothing was written" in bench(rig, tmp_path / "new.img", stdin=terminal,
                                          status=1).stderr
    assert not (tmp_path / "new.img").exists()
    for wrong in (("--sizes", "big"), ("--depths", "1,,2"), ("--repeats", 0), ("--csv", "--json"),
                  ("--depths", ",".join("1" * 17))):
        assert wrong[0] in bench(rig, FAST, "--yes", *wrong, status=2).stderr
    contents.check()

    os.write(keyboard, b"yes\n")
    bench(rig, FAST, *BRIEF, stdin=terminal)
    contents.copied(1, FAST).check()


def test_a_failed_job_ends_it(rig):
    rig.start(TOPOLOGY).sim.fault("write", status=0x280, dnr=True)
    assert "Write Fault" in bench(rig, FAST, "--yes", *BRIEF, status=1).stderr


def test_an_interrupt_cancels_the_running_job(rig):
    rig.start(TOPOLOGY, policy={"defaults": {"rate": "16KiB/s"}})
    process = rig.daemon.spawn("bench", rig.name(1), rig.name(FAST), "--yes")
    rig.sim.wait_for(lambda counters: counters["bytes_copied"])
    process.send_signal(signal.SIGINT)
    assert "interrupted" in finish(process, status=1).stderr
    [job] = rig.daemon.call("ListJobs")["jobs"]
    assert rig.daemon.wait(job["id"])["state"] == "cancelled"
