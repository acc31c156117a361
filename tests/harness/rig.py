"""reachsim and reachd, joined by either transport.

A namespace is given by its NSID, or as (NSID, index of its subsystem). Strings and paths pass as
they are. `options` are as for harness.daemon.Client.
"""

import copy

from . import linux
from .data import assert_same, patched
from .wait import wait_for


def _where(namespace):
    nsid, subsystem = namespace if isinstance(namespace, tuple) else (namespace, 0)
    return {"nsid": nsid, "subsystem": subsystem}


class Contents:
    """Fills namespaces with seeded bytes, and knows what each must hold, to its last block."""

    def __init__(self, sim, namespaces):
        self._sim = sim
        self.expected = {each: sim.fill(**_where(each)) for each in dict.fromkeys(namespaces)}

    def copied(self, source, *destinations, **extent):
        """Notes a copy. `extent`: src_offset=, dst_offset=, length=."""
        data = self.expected[source]
        for each in destinations:
            self.expected[each] = patched(self.expected[each], data, **extent)
        return self

    def check(self):
        __tracebackhide__ = True
        for each, expected in self.expected.items():
            assert_same(self._sim.read(**_where(each)), expected, f"namespace {each}")


class Rig:
    def __init__(self, transport, start_sim, start_daemon, cleanup):
        self.transport = transport
        self.sim = None
        self.daemon = None
        # The kernel's controllers, in the topology's order.
        self.controllers = []
        self._start_sim, self._start_daemon, self._cleanup = start_sim, start_daemon, cleanup

    def start(self, topology, *arguments, **keys):
        """`arguments` and `keys` are the daemon's. The simulator's counters start at zero."""
        self.start_sim(topology)
        self.start_daemon(*arguments, **keys)
        self.sim.reset_counters()
        return self

    def start_sim(self, topology, attach=True):
        """Where the kernel would not let the daemon enable the cross-namespace Copy formats, they
        start enabled, unless the topology says `formats_enabled: false`."""
        topology = copy.deepcopy(topology)
        if self.transport == "kernel" and linux.refuses_copy_formats():
            for subsystem in topology["subsystems"]:
                for controller in subsystem.setdefault("controllers", [{}]):
                    controller.setdefault("formats_enabled", True)
        self.sim = self._start_sim(topology)
        if self.transport == "kernel" and attach:
            for index, subsystem in enumerate(self.sim.topology["subsystems"]):
                for controller in range(len(subsystem["controllers"])):
                    self.attach(index, controller)
        return self.sim

    def start_daemon(self, *arguments, **keys):
        route = {"kernel": True} if self.transport == "kernel" else {"connect": self.sim.urls}
        self.daemon = self._start_daemon(*arguments, **{**route, **keys})
        # Runs before the daemon stops, which would wait for a held command.
        self._cleanup.callback(self._clear_faults)
        return self.daemon

    def _clear_faults(self):
        if self.sim.process:
            self.sim.clear_faults()

    def attach(self, subsystem=0, controller=0):
        """Connects the guest's kernel, and waits until it has scanned the namespaces."""
        attached = linux.Controller.connect(self.sim.nqn(subsystem),
                                            self.sim.port(subsystem, controller))
        self.controllers.append(attached)
        self._cleanup.callback(attached.disconnect)
        self._cleanup.callback(self._clear_faults)
        described = self.sim.topology["subsystems"][subsystem]
        view = described["controllers"][controller]
        wanted = {each["nsid"] for each in described["namespaces"]
                  if each.get("command_set", "nvm") == "nvm" and not each.get("metadata_size") and
                  each.get("block_size", 512) <= 4096}
        wanted &= set(view.get("namespaces", wanted))
        wait_for(lambda: wanted <= {int(linux.attribute(path) or 0)
                                    for path in attached.sysfs.glob("nvme*/nsid")},
                 f"the namespaces of {attached.name}")
        if view.get("ana", "optimized") in ("optimized", "non-optimized"):
            for nsid in wanted:
                self.generic_device((nsid, subsystem))
        self.wait_scanned()
        return attached

    def wait_scanned(self):
        """The daemon may show a change while Linux is still at it, with its notice masked and
        more events to come. Not for a test that is holding commands."""
        if self.transport == "kernel":
            linux.wait_scanned()

    def reset(self):
        """Resets the kernel's controllers, or drops the daemon's own connections."""
        for controller in self.controllers:
            controller.reset()
        if not self.controllers:
            self.sim.disconnect()

    def name(self, namespace):
        is_number = isinstance(namespace, (int, tuple))
        return self.sim.name(**_where(namespace)) if is_number else namespace

    def device(self, namespace):
        """Its block device in a guest."""
        where = _where(namespace)
        nqn = self.sim.nqn(where["subsystem"])
        return wait_for(lambda: linux.block_devices(subsysnqn=nqn).get(where["nsid"]),
                        f"the block device of namespace {namespace}")

    def generic_device(self, namespace):
        return linux.generic_device(self.device(namespace))

    def fill(self, *namespaces):
        return Contents(self.sim, namespaces)

    def copy(self, *namespaces, **options):
        __tracebackhide__ = True
        return self.daemon.copy(*map(self.name, namespaces), **options)

    def submit(self, *namespaces, **options):
        return self.daemon.submit(*map(self.name, namespaces), **options)

    def explain(self, *namespaces, **options):
        return self.daemon.explain(*map(self.name, namespaces), **options)

    def refusal(self, *namespaces, **options):
        __tracebackhide__ = True
        return self.daemon.refusal(*map(self.name, namespaces), **options)

    def checked_copy(self, *namespaces, **options):
        """Fills the namespaces, copies, compares all their bytes, and returns the job."""
        __tracebackhide__ = True
        contents = self.fill(*namespaces)
        job = self.copy(*namespaces, **options)
        extent = {key: options[key] for key in ("src_offset", "dst_offset", "length")
                  if key in options}
        contents.copied(*namespaces, **extent).check()
        return job
