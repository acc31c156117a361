"""reachctl clone against qemu-img, bmaptool and dd, from an image to a file, each with a flush."""

import os
import random
import shlex
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import contest
from common import KIB, MIB
from contest import Place
from harness import Daemon, program

SIZE = int(os.environ.get("BENCH_CLONE_MIB", "512")) * MIB
OWN = "reachd, clone"
SHELL = ["bash", "-o", "pipefail", "-ec"]


def make_image(path: Path) -> None:
    """Half is holes, in runs of 4 MiB. The data packs to half, as an installed system does."""
    chance = random.Random(1)
    with open(path, "wb") as file:
        for run in sorted(chance.sample(range(SIZE // (4 * MIB)), SIZE // (8 * MIB))):
            file.seek(run * 4 * MIB)
            file.write(b"".join(chance.randbytes(2 * KIB) * 2 for _ in range(KIB)))
        file.truncate(SIZE)


def shell(command: str, folder: Path) -> None:
    subprocess.run([*SHELL, command], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def race(setting: str, commands: Mapping[str, str], folder: Path, daemon: Daemon) -> None:
    """Each command makes out.img. The source is in the page cache, as after a download."""
    out = folder / "out.img"

    def before() -> None:
        out.unlink(missing_ok=True)
        shell("sync -f .", folder)

    contest.race(setting, {name: [*SHELL, command] for name, command in commands.items()}, daemon,
                 [Place(folder / "disk.img"), Place(out)], SIZE, before, direct=False,
                 folder=folder)


def qemu_img(image: str) -> dict[str, str]:
    settings = ["-W -m 16 -t none", "-W -m 16 -t writeback", "-t none"]
    return {f"qemu-img convert {each}": f"qemu-img convert {each} -O raw {image} out.img; "
                                        "sync out.img" for each in settings}


def main() -> None:
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name, Daemon() as daemon:
        folder = Path(name)
        clone = shlex.join([str(program("reachctl")), "--socket", str(daemon.socket), "clone"])
        make_image(folder / "disk.img")
        shell("qemu-img convert -O qcow2 disk.img plain.qcow2; zstd -q disk.img; "
              "qemu-img convert -O qcow2 -c -W disk.img packed.qcow2; "
              "bmaptool -q create -o disk.bmap disk.img", folder)
        for setting, image in [("qcow2", "plain.qcow2"), ("packed-qcow2", "packed.qcow2")]:
            race(setting, {OWN: f"{clone} {image} out.img", **qemu_img(image)}, folder, daemon)
        dd = "zstd -dc disk.img.zst | dd of=out.img iflag=fullblock conv=sparse,fsync status=none"
        race("zstd", {
            OWN: f"{clone} disk.img.zst out.img",
            "bmaptool copy": "bmaptool -q copy --no-verify --bmap disk.bmap disk.img.zst out.img",
            "zstd -dc into dd bs=1M": f"{dd} bs=1M",
            "zstd -dc into dd bs=4M oflag=direct": f"{dd} bs=4M oflag=direct"}, folder, daemon)


if __name__ == "__main__":
    main()
