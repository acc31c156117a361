"""The settings in which reachd meets its peers. `settings.py NAME` runs one."""

import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from common import GIB, KIB, MANY_REPEATS, MIB, peak_resident_bytes, report
from contest import Command, Contender, Place, fill, forget, reachctl, run_contest
from guest import KERNELS, Guest
from harness import Daemon, linux, program
from harness.rig import Rig
from harness.sim import Simulator, fast, ns, one_subsystem, subsystem

BLOCK = 512
COPY_BYTES = 16 * MIB
SMALL_JOBS, SMALL_JOB_BYTES = 1000, 64 * KIB
MEMORY = "/dev/shm"
Arguments = Callable[[Path, Path], Command]


def qemu_img(cache: str, *options: str) -> Arguments:
    return lambda a, b: ["qemu-img", "convert", "-f", "raw", "-O", "raw", "-t", cache, "-T", cache,
                         "-W", "-m", 16, *options, a, b]


def dd(size: str, *options: str) -> Arguments:
    return lambda a, b: ["dd", f"if={a}", f"of={b}", f"bs={size}", *options]


def ddpt(*options: str) -> Arguments:
    return lambda a, b: ["ddpt", f"if={a}", f"of={b}", f"bs={BLOCK}", "bpt=32768", *options]


def nbdcopy(*options: str) -> Arguments:
    return lambda a, b: ["nbdcopy", "--flush", *options, a, b]


DIRECT = ("iflag=direct", "oflag=direct", "conv=fsync")
DEVICE_PEERS = {
    "dd bs=16M": dd("16M", *DIRECT),
    "dd bs=64M": dd("64M", *DIRECT),
    "dd bs=1M": dd("1M", *DIRECT),
    "ddpt": ddpt("iflag=direct", "oflag=direct,fsync"),
    "qemu-img convert": qemu_img("none", "-n", "-S", "0"),
}
DENSE_FILE_PEERS = {
    "dd bs=16M, direct": dd("16M", *DIRECT),
    "dd bs=1M, cached": dd("1M", "conv=fsync"),
    "ddpt": ddpt("iflag=direct", "oflag=direct,fsync"),
    "qemu-img convert": qemu_img("none", "-S", "0"),
    "nbdcopy": nbdcopy("--sparse=0"),
}
SPARSE_FILE_PEERS = {
    "dd conv=sparse": dd("1M", "conv=sparse,fsync"),
    "ddpt": ddpt("oflag=strunc,fsync"),
    "qemu-img convert": qemu_img("none"),
    "nbdcopy": nbdcopy(),
}


def contenders_for(commands: dict[str, Arguments], sources: Sequence[Path], destination: Path,
                   daemon: Daemon | None = None) -> list[Contender]:
    def bind(arguments: Arguments) -> Callable[[int], Command]:
        return lambda source: arguments(sources[source], destination)
    return [Contender(name, bind(arguments), [Place(destination)], daemon)
            for name, arguments in commands.items()]


def ours(daemon: Daemon) -> dict[str, Arguments]:
    return {"reachd, fast": lambda a, b: reachctl(daemon, a, b),
            "reachd, host": lambda a, b: reachctl(daemon, a, b, "--path", "host")}


def bare(mode: str, size: int, command_bytes: int, depth: int) -> Arguments:
    return lambda a, b: [program("bench/bare_loop"), mode, linux.generic_device(a),
                         linux.generic_device(b), size, command_bytes, depth]


def nvme_copy_loop(device: Path, size: int, step: int, count: int) -> Contender:
    """Debian 12's nvme-cli copies only within a namespace: from one of its thirds to the last."""
    blocks = step // BLOCK

    def command(source: int) -> Command:
        return ["sh", "-ec", f"""
            at=0
            while [ $at -lt {count * blocks} ]; do
                nvme copy {device} --slbs=$((at + {source * size // BLOCK})) \\
                    --blocks={blocks - 1} --sdlba=$((at + {2 * size // BLOCK}))
                at=$((at + {blocks}))
            done
            nvme flush {device}"""]
    return Contender("nvme copy loop", command, [Place(device, 2 * size)], size=step * count)


def fill_devices(devices: dict[int, Path], size: int) -> list[Place]:
    """Namespaces 1 and 2 are the sources and 3 is the destination."""
    for source in (0, 1):
        fill(Place(devices[1 + source]), size, source)
    return [Place(devices[1]), Place(devices[2])]


def device_contenders(daemon: Daemon, devices: dict[int, Path], size: int) -> list[Contender]:
    sources = [devices[1], devices[2]]
    ceilings = {f"bare Copy loop, depth {depth}": bare("copy", size, COPY_BYTES, depth)
                for depth in (1, 2, 4)}
    ceilings["bare read/write loop"] = bare("host", size, 504 * KIB, 8)
    return [*contenders_for(ours(daemon), sources, devices[3], daemon),
            *contenders_for({**ceilings, **DEVICE_PEERS}, sources, devices[3])]


def only(contenders: Sequence[Contender], *prefixes: str) -> list[Contender]:
    return [each for each in contenders if each.name.startswith(prefixes)]


def qemu_devices(*sizes: int, copy_bytes: int = COPY_BYTES) -> list[str]:
    return ["nvme,serial=bench"] + [
        f"nvme-ns,nsid={nsid},size={size},mssrl={COPY_BYTES // BLOCK},mcl={copy_bytes // BLOCK}"
        for nsid, size in enumerate(sizes, 1)]


def on_qemu(setting: str, size: int, *prefixes: str) -> None:
    devices = linux.block_devices(serial="bench")
    sources = fill_devices(devices, size)
    with Daemon(kernel=True) as daemon:
        contenders = only(device_contenders(daemon, devices, size), *prefixes)
        run_contest(setting, sources, size, contenders, rounds=MANY_REPEATS)
        peak = peak_resident_bytes(daemon.pid) / MIB
    report(f"Peak resident memory in the setting {setting}", f"{peak:.0f} MiB", "under 64 MiB",
           peak < 64)


def small_jobs() -> None:
    size = 64 * MIB
    devices = linux.block_devices(serial="bench")
    sources = fill_devices(devices, size)
    for source in (0, 1):
        fill(Place(devices[4], source * size), size, source)
    with Daemon(kernel=True) as daemon:
        def command(source: int) -> Command:
            return [program("bench/many_jobs"), daemon.socket, devices[1 + source], devices[3],
                    SMALL_JOBS, SMALL_JOB_BYTES]
        run_contest("small-jobs", sources, SMALL_JOBS * SMALL_JOB_BYTES,
                    [Contender("reachd, fast", command, [Place(devices[3])], daemon),
                     nvme_copy_loop(devices[4], size, SMALL_JOB_BYTES, SMALL_JOBS // 5)])


def start_rig(cleanup: ExitStack, transport: str, topology: object) -> Rig:
    directory = cleanup.enter_context(tempfile.TemporaryDirectory(dir=MEMORY))
    rig = Rig(transport, lambda described: cleanup.enter_context(Simulator(described, directory)),
              lambda *flags, **keys: cleanup.enter_context(Daemon(*flags, **keys)), cleanup)
    rig.start(topology)
    return rig


def attached() -> None:
    """The simulator stands for a device, so it has the second CPU and all else has the first.
    The destination is in a second subsystem, so that it has a connection of its own."""
    size = 128 * MIB
    namespaces = [ns(nsid, size) for nsid in (1, 2)]
    os.sched_setaffinity(0, {0})
    with ExitStack() as cleanup:
        rig = start_rig(cleanup, "kernel", {"subsystems": [subsystem(namespaces),
                                                           subsystem([ns(3, size)])]})
        assert rig.sim and rig.sim.process and rig.daemon
        os.sched_setaffinity(rig.sim.process.pid, {1})
        devices = {1: rig.device(1), 2: rig.device(2), 3: rig.device((3, 1))}
        sources = fill_devices(devices, size)
        contenders = device_contenders(rig.daemon, devices, size)
        rig.sim.set_model(device_latency="1ms")
        run_contest("attached-1ms", sources, size, only(contenders, "reachd, host", "dd bs=1M"))
        rig.sim.set_model(device_latency="1ms", link_speed="1Gb/s")
        run_contest("attached-link", sources, size,
                    only(contenders, "reachd, host", "dd bs=16M", "qemu-img"))


def over_tcp(setting: str, size: int, destinations: int, model: dict[str, str]) -> None:
    """Namespaces 1 and 2 are the sources. With several destinations, they reach none of them."""
    targets = range(3, 3 + destinations)
    namespaces = [ns(nsid, size, group=1 if nsid < 3 else 2) for nsid in (1, 2, *targets)]
    with ExitStack() as cleanup:
        rig = start_rig(cleanup, "tcp",
                        one_subsystem(namespaces, [fast(2) if destinations > 1 else fast(1, 2)]))
        assert rig.sim and rig.daemon
        sim, daemon = rig.sim, rig.daemon
        sources, places = ([Place(sim.file(nsid)) for nsid in nsids] for nsids in ((1, 2), targets))
        for seed, source in enumerate(sources):
            fill(source, size, seed)
        sim.set_model(**model)
        names = [sim.name(nsid) for nsid in targets]

        def together(source: int) -> Command:
            return reachctl(daemon, sim.name(1 + source), *names)

        def through_the_host(source: int) -> Command:
            copy = " ".join(map(str, reachctl(daemon, "--path", "host", sim.name(1 + source))))
            return ["sh", "-ec", f'for to; do {copy} "$to"; done', "sh", *names]

        labels = ("reachd, fast", "reachd, host") if destinations == 1 else (
            "reachd, fan-out", f"reachd, {destinations} host copies")
        run_contest(setting, sources, size,
                    [Contender(labels[0], together, places, daemon),
                     Contender(labels[1], through_the_host, places, daemon)], direct=False)


def tcp() -> None:
    gigabit = {"link_speed": "1Gb/s", "link_latency": "100us"}
    over_tcp("tcp-1g", 128 * MIB, 1, gigabit)
    over_tcp("fan-out", 64 * MIB, 8, gigabit)


def between_files(setting: str, data_share: float, peers: dict[str, Arguments]) -> None:
    """Every copy reads a source that is not in the page cache, and makes a new file."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name, Daemon() as daemon:
        sources, destination = [Path(name, "0.img"), Path(name, "1.img")], Path(name, "out.img")
        for seed, source in enumerate(sources):
            source.touch()
            os.truncate(source, GIB)
            fill(Place(source), GIB, seed, data_share)

        def before() -> None:
            destination.unlink(missing_ok=True)
            for source in sources:
                forget(source)
            os.sync()

        own = {"reachd, host": ours(daemon)["reachd, host"]}
        run_contest(setting, [Place(source) for source in sources], GIB,
                    [*contenders_for(own, sources, destination, daemon),
                     *contenders_for(peers, sources, destination)], before=before)


def files() -> None:
    between_files("dense", 1, DENSE_FILE_PEERS)
    between_files("sparse", 0.1, SPARSE_FILE_PEERS)


@dataclass(frozen=True)
class Setting:
    """One with `devices` runs in a guest that has them."""

    measure: Callable[[], None]
    devices: Sequence[str] = ()
    kernel: str = "6.1"
    cpus: int = 1


def host_path(kernel: str) -> Setting:
    return Setting(lambda: on_qemu(f"host-{kernel}", GIB, "reachd, host", "dd bs=16M", "dd bs=64M",
                                   "ddpt", "bare read"), qemu_devices(GIB, GIB, GIB), kernel)


# Only Linux 6.1 lets a program enable Copy between namespaces.
SETTINGS = {
    "offload": Setting(lambda: on_qemu("offload", 2 * GIB, "reachd, fast", "bare Copy",
                                       "dd bs=16M"),
                       qemu_devices(*[2 * GIB] * 3)),
    "large-copies": Setting(lambda: on_qemu("large-copies", GIB, "reachd, fast", "dd bs=16M"),
                            qemu_devices(GIB, GIB, GIB, copy_bytes=GIB)),
    **{f"host-{kernel}": host_path(kernel) for kernel in KERNELS},
    "small-jobs": Setting(small_jobs, qemu_devices(*[64 * MIB] * 3, 3 * 64 * MIB)),
    "attached": Setting(attached, qemu_devices(MIB), cpus=2),
    "tcp": Setting(tcp),
    "files": Setting(files),
}


def run_setting(setting: Setting) -> int:
    """A guest runs this program again, with the same arguments."""
    if not setting.devices or linux.GUEST:
        setting.measure()
        return 0
    tempfile.tempdir = MEMORY
    guest = Guest(setting.kernel, list(setting.devices), memory="4G", timeout=3600,
                  cpus=setting.cpus)
    variables = {**os.environ, "REACHD_GUEST": setting.kernel}
    passed = [f"{key}={value}" for key, value in variables.items()
              if key.startswith(("BENCH_", "REACHD_"))]
    return guest.run(["env", *passed, sys.executable, os.path.abspath(sys.argv[0]),
                      *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(run_setting(SETTINGS[sys.argv[1]]))
