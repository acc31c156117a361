"""Linux's own NVMe/TCP target, in a guest."""

from pathlib import Path

from guest import CACHE

from . import linux
from .data import KIB, MIB, assert_same, patched, seeded
from .programs import spawn
from .wait import wait_for

CONFIG = Path("/sys/kernel/config/nvmet")
NQN, PORT = "nqn.2026-01.io.reachd:nvmet", 4420
URL = f"tcp://127.0.0.1:{PORT}/{NQN}"
EXTENT = {"src_offset": 8 * KIB, "dst_offset": 20 * KIB, "length": 1500 * KIB}


class Target:
    """Namespaces 1 and 2, in files."""

    def __init__(self, directory, stack, **namespace_settings):
        linux.load("nvmet-tcp")
        self._stack = stack
        self.files = {nsid: directory / f"ns{nsid}" for nsid in (1, 2)}
        self.expected = {nsid: seeded(2 * MIB, nsid) for nsid in self.files}
        self.subsystem = self._make(CONFIG / "subsystems" / NQN, attr_allow_any_host=1)
        for nsid, file in self.files.items():
            file.write_bytes(self.expected[nsid])
            self._make(self.subsystem / f"namespaces/{nsid}", device_path=file, buffered_io=1,
                       **namespace_settings, enable=1)
        self.port = self._make(CONFIG / "ports/1", addr_trtype="tcp", addr_adrfam="ipv4",
                               addr_traddr="127.0.0.1", addr_trsvcid=PORT)
        self.listen()
        stack.callback(self.hang_up)

    def _make(self, folder, **attributes):
        folder.mkdir()
        self._stack.callback(folder.rmdir)
        for name, value in attributes.items():
            (folder / name).write_text(str(value))
        return folder

    def listen(self):
        (self.port / "subsystems" / NQN).symlink_to(self.subsystem)

    def hang_up(self):
        (self.port / "subsystems" / NQN).unlink()

    def add_port(self, number, **attributes):
        """A further portal. Returns its URL."""
        port = self._make(CONFIG / f"ports/{number}", addr_trtype="tcp", addr_adrfam="ipv4",
                          addr_traddr="127.0.0.1", addr_trsvcid=number, **attributes)
        self._link(port / "subsystems", self.subsystem)
        return f"tcp://127.0.0.1:{number}/{NQN}"

    def allow(self, host_nqn, **attributes):
        """From now on only such hosts may connect. `attributes`: dhchap_key=, dhchap_hash=, ..."""
        (self.subsystem / "attr_allow_any_host").write_text("0")
        self._link(self.subsystem / "allowed_hosts",
                   self._make(CONFIG / "hosts" / host_nqn, **attributes))

    def _link(self, folder, target):
        (folder / target.name).symlink_to(target)
        self._stack.callback((folder / target.name).unlink)

    def set_ana(self, state):
        (self.port / "ana_groups/1/ana_state").write_text(state)

    def attach(self):
        """Connects the guest's kernel, and returns its block devices."""
        self._stack.callback(linux.Controller.connect(NQN, PORT).disconnect)
        wait_for(lambda: len(linux.block_devices(subsysnqn=NQN)) == 2, "the namespaces")
        disks = linux.block_devices(subsysnqn=NQN)
        for disk in disks.values():
            linux.generic_device(disk)
        linux.wait_scanned()
        return disks

    def check_copied(self, source, destination):
        self.expected[destination] = patched(self.expected[destination], self.expected[source],
                                             **EXTENT)
        for nsid, file in self.files.items():
            assert_same(file.read_bytes(), self.expected[nsid], f"namespace {nsid}")


def tls_tool(name):
    """The command for Debian 13's `tlshd` or `nvme`, which scripts/deps has unpacked."""
    libraries = CACHE / "tls-tools/usr/lib/x86_64-linux-gnu"
    return [libraries / "ld-linux-x86-64.so.2", "--library-path", libraries,
            CACHE / "tls-tools/usr/sbin" / name]


def start_tlshd(directory, stack):
    """Serves the kernel's TLS handshakes, with the keys of the keyring .nvme. Returns its log."""
    linux.load("tls", "nvme-keyring")
    settings, log = directory / "tlshd.conf", directory / "tlshd.log"
    settings.write_text("[debug]\nloglevel=1\n[authenticate]\nkeyrings=.nvme\n")
    with open(log, "wb") as output:
        process = spawn(*tls_tool("tlshd"), "-s", "-c", settings, stdout=output, stderr=output)
    stack.callback(process.wait)
    stack.callback(process.kill)

    def listens():
        assert process.poll() is None, log.read_text()
        sockets = [line.split() for line in Path("/proc/net/netlink").read_text().splitlines()]
        return any(each[1] == "16" and int(each[2]) % (1 << 22) == process.pid and int(each[3], 16)
                   for each in sockets[1:])
    wait_for(listens, "tlshd to listen")
    return log
