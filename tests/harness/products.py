"""The example topologies that imitate real targets, cut down to a test's size, and helpers for
tests of the device's Copy."""

import random
import tempfile

import yaml

from .data import MIB
from .jobs import wait_done
from .programs import ROOT


def imitation(product, index=0, size=4 * MIB, **keys):
    """One subsystem of policies/topologies/PRODUCT.yaml as a whole topology, with NSIDs 1 and 2.
    `keys` replace the subsystem's."""
    text = (ROOT / f"policies/topologies/{product}.yaml").read_text()
    subsystem = yaml.safe_load(text)["subsystems"][index]
    template = {key: value for key, value in subsystem["namespaces"][0].items() if key != "count"}
    namespaces = [{**template, "nsid": nsid, "size": size} for nsid in (1, 2)]
    return {"subsystems": [{**subsystem, "namespaces": namespaces, **keys}]}


def copy_ranges(rig, folder, source, destination, ranges, **options):
    """Fills the namespaces, copies (source, destination, length) triples, compares every byte, and
    returns the job."""
    __tracebackhide__ = True
    path = folder / "ranges.txt"
    path.write_text("".join(f"{start} {to} {length}\n" for start, to, length in ranges))
    contents = rig.fill(source, destination)
    job = rig.copy(source, destination, ranges=path, **options)
    for start, to, length in ranges:
        contents.copied(source, destination, src_offset=start, dst_offset=to, length=length)
    contents.check()
    return job


def gathering(count=6, length=16384, to=2 * MIB):
    """Ranges from scattered places that land side by side, so that they share one Copy."""
    return [(index * 3 * length, to + index * length, length) for index in range(count)]


def prove_copy(daemon, source, destination):
    """Has the daemon prove Copy with one range and with several, in the first 32 KiB of two
    namespaces. Without that, a copy between empty namespaces is compared in full."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(random.Random(0).randbytes(32768))
        file.flush()
        daemon.copy(file.name, source)
    for ranges in ([(0, 0, 8192)], [(24576, 8192, 8192), (8192, 16384, 8192)]):
        listed = [dict(zip(("src_offset", "dst_offset", "length"), each)) for each in ranges]
        daemon.call("Run", source=source, destinations=[destination], path="device", ranges=listed)


def run_checked(rig, source, *destinations):
    """As rig.checked_copy(), but over the socket, so that the job's reads are the only ones:
    reachctl also looks at the ends, for its warnings."""
    __tracebackhide__ = True
    contents = rig.fill(source, *destinations)
    job = rig.daemon.call("Copy", source=rig.name(source),
                          destinations=[rig.name(each) for each in destinations])["job"]
    job = wait_done(rig.daemon, job["id"])
    contents.copied(source, *destinations).check()
    return job
