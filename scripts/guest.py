#!/usr/bin/python3
"""Run a command as root in a QEMU guest, and exit with its status.

The guest sees this machine's files, and starts in the current directory. What it writes is lost at
power-off, except in folders given with --share. It has no network card and no udevd.
"""

import argparse
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

KERNELS = ("6.1", "6.12", "7.3")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "reachd"
BOOT_FILES = Path(__file__).resolve().parent / "guest"
BOOT_MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay", "configfs")
# The guest can read only what the user who starts it can, which may leave out /root.
ENVIRONMENT = {"HOME": "/run/home", "XDG_CACHE_HOME": str(CACHE.parent), "LANG": "C.UTF-8",
               "TMPDIR": "/run/tmp", "PYTHONUNBUFFERED": "1"}
# When a Copy fails before its first write, QEMU's controller reads a field that it never set, and
# may abort. With these settings, malloc() gives it zeroed memory, at some cost in speed.
ZEROED_MEMORY = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0:glibc.malloc.perturb=255"}
UNITS = {"K": 1 << 10, "M": 1 << 20, "G": 1 << 30, "T": 1 << 40}
EXIT_NO_RESULT = 125


class GuestError(Exception):
    """The guest could not start, crashed or ran out of time."""


def read_devices(path: Path) -> list[str]:
    """The lines of a file that are neither blank nor comments."""
    lines = (line.partition("#")[0].strip() for line in path.read_text().splitlines())
    return [line for line in lines if line]


def has_kvm() -> bool:
    """Some virtual machines have a /dev/kvm that cannot boot a guest, as their CPU shows."""
    flags = set(Path("/proc/cpuinfo").read_text().split())
    return os.access("/dev/kvm", os.R_OK | os.W_OK) and bool(flags & {"vmx", "svm"})


def _size(text: str) -> int:
    unit = UNITS.get(text[-1].upper())
    return int(text[:-1]) * unit if unit else int(text)


def _quoted(path: Path) -> str:
    return str(path).replace(",", ",,")


def _export(tag: str, path: Path, options: str = "") -> list[str]:
    return ["-virtfs", f"local,mount_tag={tag},path={_quoted(path)},security_model=none,"
            f"multidevs=remap{options}"]


def _unreadable(image: Path, sectors: list[str]) -> str:
    """The name under which QEMU fails every read of these sectors of `image`."""
    rules = image.with_suffix(".blkdebug")
    rules.write_text("".join(f'[inject-error]\nevent = "read_aio"\niotype = "read"\n'
                             f'sector = "{sector}"\n' for sector in sectors))
    return f"blkdebug:{_quoted(rules)}:{_quoted(image)}"


def _device(description: str, image: Path) -> list[str]:
    """QEMU's arguments for one device. `size=` gives it a sparse file of zeroes as its drive, and
    each `bad=` before that makes a sector of it unreadable."""
    drive, options, bad = [], [], []
    for option in description.split(","):
        if option.startswith("bad="):
            bad.append(option.removeprefix("bad="))
            continue
        if option.startswith("size="):
            file = _unreadable(image, bad) if bad else _quoted(image)
            image.touch()
            os.truncate(image, _size(option.removeprefix("size=")))
            drive = ["-drive", f"id={image.name},file={file},if=none,format=raw,"
                     "cache=unsafe,discard=unmap"]
            option = f"drive={image.name}"
        options.append(option)
    return [*drive, "-device", ",".join(options)]


@dataclass
class Guest:
    kernel: str = KERNELS[0]
    devices: Sequence[str] = ()  # as for QEMU's -device, with size= in place of drive=
    shares: Sequence[Path] = ()  # writable, at the same path
    systemd: bool = False  # as PID 1
    cpus: int = 1
    memory: str = "2G"
    timeout: float = 600
    append: str = ""  # to the kernel's command line

    def run(self, command: Sequence[str], output: IO[bytes] | None = None) -> int:
        """Return the command's exit status. Its stdout and stderr both go to `output`."""
        if not (self._tree / "vmlinuz").exists() or not shutil.which("qemu-system-x86_64"):
            raise GuestError(f"QEMU or Linux {self.kernel} is missing: run 'make deps'")
        with tempfile.TemporaryDirectory(prefix="reachd-guest-") as name:
            work = Path(name)
            self._pack_initramfs(work, command)
            problem = self._boot(work, output or sys.stdout.buffer)
            status, console = work / "status", work / "console"
            if status.exists() and status.read_text():
                return int(status.read_text())
            lines = console.read_text(errors="replace").splitlines() if console.exists() else []
            raise GuestError("\n".join([f"the guest {problem}; its console:", *lines[-60:]]))

    @property
    def _tree(self) -> Path:
        return CACHE / "kernels" / self.kernel

    def _boot(self, work: Path, output: IO[bytes]) -> str:
        """Return how the guest ended, in words for the case that it gave no status."""
        output.flush()
        has_bad_sectors = any(",bad=" in device for device in self.devices)
        # Through a pipe, because QEMU opens it anew, which would truncate a file.
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=output) as relay:
            try:
                subprocess.run(self._qemu(work), stdin=subprocess.DEVNULL, stdout=relay.stdin,
                               env={**os.environ, **(ZEROED_MEMORY if has_bad_sectors else {})},
                               timeout=self.timeout)
            except subprocess.TimeoutExpired:
                return f"did not finish in {self.timeout:g} s"
        return "stopped before its command ended"

    def _boot_modules(self) -> list[Path]:
        version = next((self._tree / "lib/modules").iterdir()).name
        listing = subprocess.check_output(
            ["/sbin/modprobe", "-C", os.devnull, "-d", self._tree, "-S", version, "-a",
             "--show-depends", *BOOT_MODULES], text=True)
        paths = [line.removeprefix("insmod ").strip() for line in listing.splitlines()
                 if line.startswith("insmod ")]
        return [Path(path) for path in dict.fromkeys(paths)]

    def _pack_initramfs(self, work: Path, command: Sequence[str]) -> None:
        root = work / "root"
        job = root / "job"
        shutil.copytree(BOOT_FILES, job)
        (job / "init").rename(root / "init")
        for folder in ("bin", "modules"):
            (root / folder).mkdir()
        shutil.copy("/bin/busybox", root / "bin")
        (root / "bin/sh").symlink_to("busybox")
        for index, module in enumerate(self._boot_modules()):
            shutil.copy(module, root / "modules" / f"{index:02}-{module.name}")

        settings = [f"{name}={value}" for name, value in ENVIRONMENT.items()]
        (job / "command").write_text(f"cd {shlex.quote(os.getcwd())} && "
                                     f"exec env {shlex.join([*settings, *command])}\n")
        (job / "shares").write_text("".join(f"{share.resolve()}\n" for share in self.shares))
        attached = [device for device in self.devices
                    if device.startswith("nvme-ns,") and "detached=" not in device]
        (job / "namespaces").write_text(f"{len(attached)}\n")
        if self.systemd:
            (job / "systemd").touch()
        subprocess.run(["sh", "-c", "find . | cpio --quiet -o -H newc -R 0:0 >../initramfs"],
                       cwd=root, check=True)

    def _qemu(self, work: Path) -> list[str]:
        accelerator = "kvm" if has_kvm() else "tcg"
        arguments = [
            "qemu-system-x86_64", "-nodefaults", "-no-user-config", "-no-reboot",
            "-display", "none", "-nic", "none", "-machine", f"q35,sata=off,accel={accelerator}",
            "-cpu", "host" if accelerator == "kvm" else "Nehalem",
            "-smp", str(self.cpus), "-m", self.memory,
            "-kernel", str(self._tree / "vmlinuz"), "-initrd", str(work / "initramfs"),
            # The usercopy check panics when nvme-tcp sends neighbouring pages over the loopback.
            "-append", "console=ttyS0 quiet panic=-1 oops=panic mitigations=off no_timer_check "
            "hardened_usercopy=off "
            f"nosoftlockup tsc=reliable cryptomgr.notests sysrq_always_enabled {self.append}",
            "-serial", f"file:{work / 'console'}", "-device", "virtio-rng-pci",
            "-device", "virtio-serial-pci",
            "-chardev", "file,id=output,path=/dev/stdout",
            "-device", "virtserialport,chardev=output,name=output",
            "-chardev", f"file,id=status,path={_quoted(work / 'status')}",
            "-device", "virtserialport,chardev=status,name=status",
            *_export("root", Path("/"), ",readonly=on"),
            *_export("modules", self._tree / "lib/modules", ",readonly=on")]
        for index, share in enumerate(self.shares):
            arguments += _export(f"share{index}", share.resolve())
        for index, device in enumerate(self.devices):
            arguments += _device(device, work / f"drive{index}")
        return arguments


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, argument_default=argparse.SUPPRESS,
        epilog="example: guest.py --device nvme,serial=a --device nvme-ns,size=64M -- nvme list")
    parser.add_argument("--kernel", choices=KERNELS)
    parser.add_argument("--device", action="append", dest="devices", metavar="DEVICE",
                        help="as for QEMU's -device; size=64M gives it a drive, under $TMPDIR")
    parser.add_argument("--devices", action="extend", type=lambda name: read_devices(Path(name)),
                        metavar="FILE", help="one device a line")
    parser.add_argument("--share", action="append", dest="shares", type=Path, metavar="FOLDER")
    parser.add_argument("--systemd", action="store_true", help="boot with systemd as PID 1")
    parser.add_argument("--cpus", type=int)
    parser.add_argument("--memory", metavar="SIZE")
    parser.add_argument("--timeout", type=float, metavar="SECONDS")
    parser.add_argument("--append", metavar="WORDS", help="for the kernel's command line")
    parser.add_argument("command", nargs="+")
    options = vars(parser.parse_args())
    command = options.pop("command")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return Guest(**options).run(command)
    except GuestError as error:
        print(f"guest: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        pass
    return EXIT_NO_RESULT


if __name__ == "__main__":
    sys.exit(main())
