"""Device profiles, and the imitations of SPDK, Ceph and ONTAP."""

import json

import pytest

from harness import KIB, MIB, linux
from harness.products import copy_ranges, gathering, imitation
from harness.programs import ROOT, program, run
from harness.sim import fast, ns, one_subsystem

SIZE = 4 * MIB


def profiles_file(tmp_path, *profiles):
    path = tmp_path / "profiles.yaml"
    path.write_text(json.dumps({"version": 1, "profiles": profiles}))
    return path


@pytest.mark.guest
def test_cephs_gateway_offloads_between_namespaces_on_any_kernel(rig, tmp_path):
    new, old = (imitation("ceph", index, controllers=[{"formats_enabled": False}])["subsystems"][0]
                for index in (0, 1))
    plain = {"namespaces": [ns(1), ns(2)], "reachability": False,
             "controllers": [{"formats_enabled": False}]}
    rig.start({"subsystems": [new, old, plain]})
    refused = rig.transport == "kernel" and linux.refuses_copy_formats()
    assert rig.explain((1, 2), (2, 2), path="device")["path"] == ("host" if refused else "device")

    jobs = [copy_ranges(rig, tmp_path, 1, destination, gathering(), path="device")
            for destination in (2, 1)]
    assert [(job["bytes_host"], job["warnings"]) for job in jobs] == [(0, [])] * 2
    assert rig.sim.counters(subsystem=0)["copy_formats"] == [len(gathering()), 0, 1, 0]
    assert rig.checked_copy(1, 2, path="fastest")["bytes_device"] >= MIB

    for path in ("device", "fastest"):
        job = rig.checked_copy((1, 1), (2, 1), path=path)
        assert (job["bytes_host"], job["warnings"]) == (SIZE, [])
        assert "Invalid Field" in job["reason"]
    assert copy_ranges(rig, tmp_path, (1, 1), (1, 1), gathering(), path="device")["bytes_host"] == 0
    assert "ceph-gateway" in rig.daemon.ctl("doctor", "--no-kernel").stdout


def test_spdk_copies_within_a_namespace_only(rig, tmp_path):
    rig.start(imitation("spdk"))
    assert copy_ranges(rig, tmp_path, 1, 1, gathering(), path="fastest")["bytes_host"] == 0
    assert rig.checked_copy(1, 2, path="device")["destinations"][0]["cause"] == "no_copy"


def test_ontap_copies_between_namespaces_in_commands_of_16_mib(rig):
    rig.start(imitation("ontap", size=17 * MIB))
    assert rig.checked_copy(1, 2, path="device")["bytes_device"] == 17 * MIB
    assert rig.sim.counters()["commands"]["copy"] == 2


def test_an_operators_profile_sets_formats_and_limits(rig, tmp_path):
    path = profiles_file(
        tmp_path, {"model": "Acme*", "firmware": "1.*", "formats": []},
        {"name": "acme", "model": "ACME *", "formats": [2], "max-ranges": 2,
         "max-range-size": "64KiB", "max-copy-size": "1MiB", "max-zero-size": "32KiB"},
        {"model": "Ceph bdev Controller", "formats": [0], "write-zeroes": False})
    acme = one_subsystem([ns(1, MIB), ns(2, MIB, mssrl=128)], [fast(1, 2)], model="Acme Array",
                         firmware="2.0")
    rig.start({"subsystems": acme["subsystems"] + imitation("ceph")["subsystems"]},
              "--profiles", path)
    assert rig.checked_copy(1, 2)["bytes_device"] == MIB
    counters = rig.sim.counters()
    assert (counters["commands"]["copy"], counters["copy_ranges"]) == (8, 16)
    assert rig.explain(1, 1, dst_offset=KIB, length=KIB,
                       path="device")["destinations"][0]["copy_format"] == 2

    rig.sim.write(1, bytes(MIB))
    assert rig.copy(1, 2, path="host")["bytes_sparse"] == MIB
    assert rig.sim.counters()["commands"]["write_zeroes"] == MIB // (32 * KIB)
    assert rig.sim.read(2) == bytes(MIB)

    job = rig.copy((1, 1), (2, 1), path="device")
    assert (job["destinations"][0]["cause"], job["bytes_host"]) == ("no_copy", SIZE)


def test_the_installed_example_is_valid_with_its_comments_and_without(start_daemon, tmp_path):
    example = ROOT / "systemd/profiles.yaml"
    uncommented = tmp_path / "profiles.yaml"
    uncommented.write_text(example.read_text().replace("\n#  ", "\n  "))
    for path in (example, uncommented):
        assert start_daemon("--profiles", path).call("GetDaemon")["version"]


@pytest.mark.parametrize("text, words", [
    ("version: 2", "1:10: this reachd reads version 1"),
    ("rules: []", "1:1"),
    ("profiles: [{name: x}]", "model"),
    ("profiles: [{model: x, format: [2]}]", "formats"),
    ("profiles: [{model: x, formats: [4]}]", "1:33"),
    ("profiles: [{model: x, formats: }]", "write []"),
    ("profiles: [{model: x, max-ranges: 0}]", "1:35"),
    ("profiles: [{model: x, max-copy-size: 128}]", "in bytes"),
    ("profiles: [{model: x}, {model: X, firmware: '2'}]", "an earlier profile"),
])
def test_a_faulty_file_is_refused_with_its_place(tmp_path, text, words):
    path = tmp_path / "profiles.yaml"
    path.write_text(text)
    result = run(program("reachd"), "--no-kernel", "--socket", "socket", "--state-dir", "state",
                 "--profiles", path, cwd=tmp_path, status=1)
    assert f"{path}:" in result.stderr and words in result.stderr
