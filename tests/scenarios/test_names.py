"""Every spelling of a namespace's name leads to that namespace, or to a refusal."""

import pytest

from harness import KIB, linux
from harness.sim import ns, one_subsystem, subsystem

SIZE = 64 * KIB


def listed(rig):
    return {(each["nqn"], each["nsid"]): each for each in rig.daemon.json("list")["namespaces"]}


def device_spellings(rig, nsid, folder):
    block = rig.device(nsid)
    link = folder / f"nvme-link-{nsid}"
    link.symlink_to(block)
    return [block, rig.generic_device(nsid), link, linux.attribute(f"/sys/block/{block.name}/wwid")]


@pytest.mark.guest
def test_every_spelling_names_the_same_namespace(rig, tmp_path):
    rig.start(one_subsystem([ns(30, SIZE), ns(7, SIZE), ns(9, SIZE)]),
              policy={"version": 1, "namespaces": {"alias7": "nsid:7", "alias30": "nsid:30"}})
    spellings = {}
    for nsid in (7, 30):
        wwid = listed(rig)[rig.sim.nqn(), nsid]["wwid"]
        spellings[nsid] = [rig.name(nsid), f"nsid:{nsid}", wwid, wwid.upper(), f"alias{nsid}"]
        if rig.transport == "kernel":
            spellings[nsid] += device_spellings(rig, nsid, tmp_path)
    contents = rig.fill(7, 9, 30)
    for index, (source, destination) in enumerate(zip(spellings[30], spellings[7])):
        extent = {"src_offset": index * KIB, "dst_offset": index * 2 * KIB, "length": 512}
        rig.copy(source, destination, **extent)
        contents.copied(30, 7, **extent).check()


@pytest.mark.guest
def test_the_wwid_is_spelt_as_in_sysfs(rig):
    kinds = {1: ["uuid", "nguid"], 2: ["nguid", "eui64"], 3: ["eui64"], 4: []}
    rig.start(one_subsystem([ns(nsid, SIZE, ids=ids) for nsid, ids in kinds.items()]))
    namespaces = listed(rig)
    for nsid, prefix in {1: "uuid.", 2: "eui.", 3: "eui.", 4: "nvme."}.items():
        wwid = namespaces[rig.sim.nqn(), nsid]["wwid"]
        assert wwid.startswith(prefix)
        assert rig.explain(wwid, 1 + nsid % 4)["source"] == namespaces[rig.sim.nqn(), nsid]["name"]
        if rig.transport == "kernel":
            assert wwid == linux.attribute(f"/sys/block/{rig.device(nsid).name}/wwid")


@pytest.mark.guest
def test_unknown_and_ambiguous_names_are_refused(rig):
    rig.start({"subsystems": [subsystem([ns(1, SIZE), ns(2, SIZE)]), subsystem([ns(1, SIZE)])]})
    contents = rig.fill(1, 2, (1, 1))
    for name in ("nsid:3", rig.name(3), "nqn.2026-01.io.reachd:absent#1", "/dev/nvme99n1"):
        assert name in rig.refusal(2, name)
    for pair in [("nsid:1", 2), (2, "nsid:1")]:
        assert rig.copy(*pair, status=1)["error_name"] == "AmbiguousName"
    contents.check()


def test_a_policy_and_a_request_spell_an_nsid_alike(rig):
    rig.start(one_subsystem([ns(30, SIZE), ns(7, SIZE)]),
              policy={"version": 1, "namespaces": {"golden": "nsid:1eh"}})
    for name in ("golden", "nsid:1eh", "nsid:0x1E", f"{rig.sim.nqn()}#1Eh"):
        assert rig.explain(name, 7)["source"] == listed(rig)[rig.sim.nqn(), 30]["name"]


def test_names_that_nearly_fit_are_refused(rig):
    rig.start(one_subsystem([ns(1, SIZE), ns(2, SIZE)]))
    contents = rig.fill(1, 2)
    nqn = rig.sim.nqn()
    wwid = listed(rig)[nqn, 2]["wwid"]
    for name in ("2", "nsid:", "nsid:0", "nsid:2x", "nsid:-2", f"nsid:{2**32 + 2}", nqn, f"{nqn}#",
                 f"{nqn}#{2**32 + 2}", f"{nqn[:-1]}#2", "#2", wwid[:-1], wwid + "0"):
        assert name in rig.refusal(name, 1)
        assert name in rig.refusal(1, name)
    contents.check()
