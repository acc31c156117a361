"""reachsim as Linux's driver and nvme-cli see it: hosts that do not share our reading."""

import json
import os
import struct

from harness import KIB, MIB, linux
from harness.data import assert_same, seeded
from harness.programs import run
from harness.sim import fast, ns, one_subsystem
from harness.wait import wait_for


def nvme(*arguments):
    return json.loads(run("nvme", *arguments, "--output-format=json").stdout)


def failure(*arguments):
    result = run("nvme", *arguments, status=1)
    return result.stdout + result.stderr


def raw_log(controller, log, size):
    return run("nvme", "get-log", controller.device, f"--log-id={log}", f"--log-len={size}",
               "--raw-binary", text=False).stdout


def sectors(device):
    return int(linux.attribute(f"/sys/block/{device.name}/size"))


def test_linux_reads_writes_and_follows_changes(rig):
    sim = rig.start_sim(one_subsystem(
        [ns(1, MIB), ns(7, 3 << 40, block_size=4096), ns(8, MIB, read_only=True),
         ns(9, MIB, command_set="memory")], write_cache="volatile",
        controllers=[{"ana": "optimized", "max_h2c": "16KiB"}, {"ana": "inaccessible"}]))
    small, large = rig.device(1), rig.device(7)
    assert sectors(large) == 3 << 31
    assert linux.attribute(f"/sys/block/{small.name}/uuid") == sim.namespace(1)["uuid"]
    assert linux.attribute(f"/sys/block/{rig.device(8).name}/ro") == "1"

    data, far = seeded(256 * KIB), 5 << 39
    with open(large, "r+b", buffering=0) as device:
        os.pwrite(device.fileno(), data, far)
        os.pwrite(device.fileno(), data[:4 * KIB], 0)
        os.fsync(device.fileno())
    assert_same(sim.read(7, far, len(data)) + sim.read(7, 0, 4 * KIB), data + data[:4 * KIB])
    assert sim.namespace(7)["bytes_unflushed"] == 0
    counters = sim.counters()
    assert counters["r2t"] and counters["in_capsule"] and not counters["protocol_errors"]

    expected = sim.fill(1)
    sim.set_ana("inaccessible", controller=0)
    sim.set_ana("optimized", controller=1)
    read = run("dd", f"if={small}", "bs=1M", "iflag=direct", text=False).stdout
    assert_same(read, expected)
    assert sim.counters(controller=1)["bytes_read"] >= MIB

    sim.set_namespace(1, size=2 * MIB)
    wait_for(lambda: sectors(small) == 4096, "the new size")
    sim.detach(1)
    wait_for(lambda: not small.exists(), "the device to go")


def test_nvme_cli_decodes_it_and_is_refused_as_the_specification_says(rig):
    sim = rig.start_sim(one_subsystem([ns(1, MIB, group=5, mssrl=8, mcl=12, msrc=1),
                                       ns(2, MIB, group=6)], [fast(5, 6)], all_fast=True))
    controller, device = rig.controllers[0], rig.device(1)
    identity = nvme("id-ctrl", controller.device)
    assert identity["oncs"] & 0x500 == 0x500 and identity["oaes"] >> 17 & 1
    assert (identity["ocfs"], identity["mdts"], identity["subnqn"]) == (0xF, 8, sim.nqn())
    limits = nvme("id-ns", device)
    assert [limits[key] for key in ("nsze", "mssrl", "mcl", "msrc")] == [2048, 8, 12, 1]
    assert raw_log(controller, 0x1B, 56) == struct.pack("<QH6xIIQB15xII", 0, 1, 1, 2, 1, 2, 5, 6)

    before = sim.fill(1)
    run("nvme", "copy", device, "--sdlba=100", "--slbs=0,16", "--blocks=7,3")
    after = (before[:100 * 512] + before[:8 * 512] + before[16 * 512:20 * 512] +
             before[112 * 512:])
    assert "Size Limit" in failure("copy", device, "--sdlba=200", "--slbs=0", "--blocks=8")
    assert "LBA Out of Range" in failure("copy", device, "--sdlba=2047", "--slbs=0", "--blocks=1")
    assert_same(sim.read(1), after)
