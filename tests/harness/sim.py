"""Runs reachsim for a test. man/reachsim.1 describes the topology and the control commands.

    with Simulator(one_subsystem([ns(1), ns(2)], [fast(1, 2)]), tmp_path) as sim:
        data = sim.fill(1)
        sim.hold("copy", nth=3)          # catch a job in mid-flight
        ...                              # reachd --connect sim.url(); copy sim.name(1) sim.name(2)
        sim.wait_held()
        sim.release()
        assert sim.read(2) == data and sim.counters()["commands"]["copy"] > 0

Every namespace gets a sparse backing file unless it says `file=None`. `subsystem` is an index.
"""

import copy
import json
import os
import random
import select
import socket
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEADLINE = 60
MIB = 1 << 20


def ns(nsid, size=4 * MIB, **keys):
    """A namespace. Its group is its NSID unless `group` is given."""
    return {"nsid": nsid, "size": size, **keys}


def fast(*groups):
    return {"groups": list(groups), "characteristic": 2}


def slow(*groups):
    return {"groups": list(groups), "characteristic": 3}


def reachable(*groups):
    return {"groups": list(groups), "characteristic": 1}


def subsystem(namespaces, associations=(), **keys):
    return {"namespaces": list(namespaces), "associations": list(associations), **keys}


def one_subsystem(namespaces, associations=(), **keys):
    """A whole topology; `keys` belong to the subsystem."""
    return {"subsystems": [subsystem(namespaces, associations, **keys)]}


def default_program():
    return ROOT / os.environ.get("REACHD_BUILD", "build") / "reachsim"


class SimulatorError(Exception):
    """reachsim did not start, or refused a control command."""


class Simulator:
    def __init__(self, topology, directory, program=None):
        self.directory = Path(tempfile.mkdtemp(prefix="sim-", dir=directory))
        self.program = program or default_program()
        self.topology = copy.deepcopy(topology)
        self.log = self.directory / "log"
        self.process = None
        self._subsystems = []
        self._files_made = 0
        for entry in self.topology["subsystems"]:
            entry["namespaces"] = [self._with_file(keys) for keys in entry.get("namespaces", [])]

    def _with_file(self, keys):
        keys = dict(keys)
        if "file" not in keys and "count" not in keys:
            self._files_made += 1
            keys["file"] = self.directory / f"ns{keys.get('nsid')}-{self._files_made}.img"
        file = keys.pop("file", None)
        return {**keys, "file": str(file)} if file else keys

    def __enter__(self):
        return self if self.process else self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """Starts it; after stop(), with the first topology, on the same ports and files."""
        path = self.directory / "topology.yaml"
        path.write_text(json.dumps(self.topology))
        with open(self.log, "ab") as log:
            self.process = subprocess.Popen(
                [self.program, "--verbose", "--control", "control", path], cwd=self.directory,
                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log)
        with self.process.stdout as output:
            line = output.readline() if select.select([output], [], [], DEADLINE)[0] else b""
        if not line:
            self.process.kill()
            self.process.wait()
            self.process = None
            raise SimulatorError(self.log.read_text())
        self._subsystems = json.loads(line)["subsystems"]
        for wanted, running in zip(self.topology["subsystems"], self._subsystems):
            for keys, controller in zip(wanted.setdefault("controllers", [{}]),
                                        running["controllers"]):
                keys["port"] = controller["port"]
        return self

    def stop(self):
        """Ends it, and fails if it had crashed or a sanitizer complained."""
        process, self.process = self.process, None
        if process:
            process.terminate()
            if process.wait(DEADLINE) != 0:
                raise SimulatorError(f"exit {process.returncode}: {self.log.read_text()[-4000:]}")

    # Addresses and names

    def nqn(self, subsystem=0):
        return self._subsystems[subsystem]["nqn"]

    def port(self, subsystem=0, controller=0):
        return self._subsystems[subsystem]["controllers"][controller]["port"]

    def url(self, subsystem=0, controller=0):
        return self._subsystems[subsystem]["controllers"][controller]["url"]

    @property
    def urls(self):
        return [each["url"] for entry in self._subsystems for each in entry["controllers"]]

    def name(self, nsid, subsystem=0):
        """The namespace as reachctl takes it, on either transport."""
        return f"{self.nqn(subsystem)}#{nsid}"

    # Contents

    def namespace(self, nsid, subsystem=0):
        """nsid, size, block_size, group, file, uuid, bytes_read, bytes_written, bytes_copied
        (into it) and bytes_unflushed, as they are now."""
        namespaces = self.status()["subsystems"][subsystem]["namespaces"]
        return {entry["nsid"]: entry for entry in namespaces}[nsid]

    def file(self, nsid, subsystem=0):
        return self.directory / self.namespace(nsid, subsystem)["file"]

    def read(self, nsid, offset=0, length=-1, subsystem=0):
        with open(self.file(nsid, subsystem), "rb") as file:
            file.seek(offset)
            return file.read(length)

    def write(self, nsid, data, offset=0, subsystem=0):
        with open(self.file(nsid, subsystem), "r+b") as file:
            file.seek(offset)
            file.write(data)

    def fill(self, nsid, seed=None, offset=0, length=None, subsystem=0):
        """Writes seeded random bytes, by default different for each namespace; returns them."""
        if length is None:
            length = self.file(nsid, subsystem).stat().st_size - offset
        data = random.Random(f"{subsystem}/{nsid}" if seed is None else seed).randbytes(length)
        self.write(nsid, data, offset, subsystem)
        return data

    # Control

    def control(self, do, **keys):
        """Sends any control command. Keys whose value is None are left out."""
        request = {"do": do, **{key: value for key, value in keys.items() if value is not None}}
        # Through a descriptor, because a test's directory may be too long for a socket address.
        directory = os.open(self.directory, os.O_PATH)
        try:
            with socket.socket(socket.AF_UNIX) as client:
                client.connect(f"/proc/self/fd/{directory}/control")
                client.settimeout(DEADLINE)
                client.sendall(json.dumps(request).encode() + b"\n")
                with client.makefile("rb") as replies:
                    reply = json.loads(replies.readline())
        finally:
            os.close(directory)
        if "error" in reply:
            raise SimulatorError(reply["error"])
        return reply

    def status(self):
        return self.control("status")

    def counters(self, **where):
        return self.control("counters", **where)

    def reset_counters(self):
        self.control("reset-counters")

    def set_associations(self, associations, **where):
        self.control("set-associations", associations=list(associations), **where)

    def set_namespace(self, nsid, **keys):
        """group=, size=, block_size=, read_only=, mssrl=, ..."""
        self.control("set-namespace", nsid=nsid, **keys)

    def add_namespace(self, keys, **where):
        self.control("add-namespace", **self._with_file(keys), **where)

    def replace_namespace(self, keys, **where):
        self.control("replace-namespace", **self._with_file(keys), **where)

    def remove_namespace(self, nsid, **where):
        self.control("remove-namespace", nsid=nsid, **where)

    def attach(self, nsid, **where):
        self.control("attach", nsid=nsid, **where)

    def detach(self, nsid, **where):
        self.control("detach", nsid=nsid, **where)

    def set_ana(self, state, **where):
        self.control("set-ana", state=state, **where)

    def set_controller(self, **keys):
        """notices=, accept=, require=, log_defect="""
        self.control("set-controller", **keys)

    def set_model(self, **keys):
        """link_speed="125MB/s", link_latency="100us", device_latency="1ms", copy_speed="""
        self.control("set-model", **keys)

    def disconnect(self, **where):
        self.control("disconnect", **where)

    def power_cut(self, keep=0, seed=0, **where):
        """Returns how many bytes were lost."""
        return self.control("power-cut", keep=keep, seed=seed, **where)["bytes_lost"]

    def fault(self, command, then=None, **keys):
        """Returns the fault's ID. `then` is a request as a dict: {"do": "detach", "nsid": 2}."""
        return self.control("fault", command=command, then=then and json.dumps(then), **keys)["id"]

    def hits(self, fault):
        """How often the fault has struck."""
        return {entry["id"]: entry["hits"] for entry in self.status()["faults"]}[fault]

    def hold(self, command="io", nth=1, **keys):
        """Holds the Nth such command and all later ones, until release()."""
        return self.fault(command, **{"action": "hold", "nth": nth, "count": 0, **keys})

    def release(self, fault=None):
        self.control("release", id=fault)

    def clear_faults(self):
        self.control("clear-faults")

    def wait_for(self, condition, what="a condition"):
        """Waits until condition(counters) holds, and returns those counters."""
        deadline = time.monotonic() + DEADLINE
        while not condition(counters := self.counters()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"reachsim never saw {what}: {counters}")
            time.sleep(0.005)
        return counters

    def wait_held(self, count=1):
        return self.wait_for(lambda counters: counters["held"] >= count, "a held command")
