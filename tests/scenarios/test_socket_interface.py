"""The daemon against its own interface definition, read by a client that is not ours."""

import importlib
import re
import sys

import pytest

from guest import CACHE
from harness import KIB, ROOT, VarlinkError, assert_same, run, seeded
from harness.sim import fast, ns, one_subsystem
from harness.users import allow, policy

INTERFACE = "io.reachd.Manager"
DEFINITION = ROOT / "src/control" / f"{INTERFACE}.varlink"


@pytest.fixture
def varlink(monkeypatch):
    """python3-varlink, which `make deps` unpacks."""
    monkeypatch.syspath_prepend(CACHE / "python")
    return importlib.import_module("varlink")


def check_value(interface, expected, value, where):
    """Unlike python3-varlink, this minds fields that are missing or not declared."""
    kind = type(expected).__name__
    if kind == "_Maybe":
        if value is not None:
            check_value(interface, expected.element_type, value, where)
    elif kind == "_CustomType":
        check_value(interface, interface.members[expected.name].type, value, where)
    elif kind == "_Array":
        assert isinstance(value, list), where
        for item in value:
            check_value(interface, expected.element_type, item, where)
    elif kind == "_Enum":
        assert value in expected.fields, where
    elif kind == "_Struct":
        assert set(value) <= set(expected.fields), where
        for name, field in expected.fields.items():
            check_value(interface, field, value.get(name), f"{where}.{name}")
    else:
        assert type(value) is type(expected), where


def test_an_outside_client_introspects_and_copies(rig, varlink):
    rig.start(one_subsystem([ns(1), ns(2)], [fast(1, 2)]))
    contents = rig.fill(1, 2)
    with varlink.Client(f"unix:{rig.daemon.socket}") as client:
        assert client.get_interfaces() == ["org.varlink.service", INTERFACE]
        assert client.get_interface(INTERFACE).get_description() == DEFINITION.read_text()
        assert "GetInfo" in client.get_interface("org.varlink.service").members
        with client.open(INTERFACE) as manager:
            assert manager.Explain("nsid:1", ["nsid:2"])["path"] == "fast"
            job = manager.Copy(source="nsid:1", destinations=["nsid:2"], length=64 * KIB)["job"]
            *_, last = manager.Wait(job["id"], _more=True)
            assert (last["job"]["state"], last["job"]["bytes_device"]) == ("done", 64 * KIB)
            with pytest.raises(varlink.VarlinkError) as caught:
                manager.GetJob(99)
            assert caught.value.error() == f"{INTERFACE}.NoSuchJob"
    contents.copied(1, 2, length=64 * KIB).check()


def test_every_method_answers_as_it_is_declared(rig, varlink):
    interface = varlink.Interface(DEFINITION.read_text())
    rules = policy(allow("all", rate="1GiB/s"), namespaces={"golden": "nsid:1"})
    rig.start(one_subsystem([ns(1), ns(2), ns(3)], [fast(2, 3)]), policy=rules)
    request = {"source": "golden", "destinations": ["nsid:2", "nsid:3"], "label": "x", "key": "k",
               "verify": True, "rate": 1000}
    job, controller = {"id": 1}, {"controller": rig.sim.url()}
    calls = [("Explain", request), ("Copy", request), ("Pause", job), ("GetJob", job),
             ("SetRate", {**job, "rate": 0}), ("Resume", job), ("Wait", job), ("Cancel", job),
             ("ListJobs", {}), ("ListNamespaces", {}), ("ListAliases", {}), ("ListControllers", {}),
             ("ListGroups", controller), ("ListAssociations", controller), ("Reload", {}),
             ("CheckPolicy", {}), ("Look", {"name": "golden"}),
             ("GetMetrics", {}), ("GetDaemon", {}), ("Run", request),
             ("Run", {"source": "nsid:2", "destinations": ["nsid:3"], "verify": True}),
             ("ListVerdicts", {}), ("Explain", request), ("ClearVerdicts", {"subsystem": "golden"})]
    declared = re.findall(r"^method (\w+)", interface.description, re.M)
    assert {name for name, _ in calls} | {"Watch"} == set(declared)

    with rig.daemon.connect() as watcher:
        events = watcher.stream("Watch")
        seen = [next(events)]
        for name, parameters in calls:
            if parameters.get("source") == "nsid:2":  # so that there is a verdict to show
                rig.sim.fill(2)
                rig.sim.fault("copy", action="ignore", count=0)
            reply = rig.daemon.call(name, **parameters)
            check_value(interface, interface.get_method(name).out_type, reply, name)
        rig.sim.set_associations([])
        while seen[-1]["event"]["kind"] != "reachability":
            seen.append(next(events))
    for reply in seen:
        check_value(interface, interface.get_method("Watch").out_type, reply, "Watch")
    assert "job" in {reply["event"]["kind"] for reply in seen}


def test_every_declared_parameter_is_read(daemon, varlink):
    interface = varlink.Interface(DEFINITION.read_text())
    with daemon.connect() as connection:
        for name in re.findall(r"^method (\w+)", interface.description, re.M):
            for parameter in interface.get_method(name).in_type.fields:
                with pytest.raises(VarlinkError) as caught:
                    connection.call(name, **{parameter: 1.5})
                assert "no such parameter" not in str(caught.value)


def test_the_example_in_the_manual_works(rig, tmp_path):
    rig.start(one_subsystem([ns(1)]))
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/socket-api.md").read_text(), re.S)[1]
    image, data = tmp_path / "image", seeded(64 * KIB)
    image.write_bytes(data)
    command = [sys.executable, "-c", example, rig.daemon.socket, image]
    assert run(*command, "nsid:1").stdout.endswith("done 65536 of 65536\n")
    assert_same(rig.sim.read(1, length=len(data)), data)
    assert "NoSuchNamespace" in run(*command, "nsid:9", status=1).stderr
