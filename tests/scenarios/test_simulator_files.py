"""reachsim's command line, its topology files, and the examples in policies/topologies."""

import json
from contextlib import contextmanager

import pytest

from harness.programs import ROOT, finish, program, run, spawn

EXAMPLES = ROOT / "policies/topologies"
# Source, destination and path, as each example's comments promise.
PROMISES = {
    "spec-example": [(30, 31, "fast")],
    "golden-images": [(30, 101, "fast"), (30, 201, "host"), (201, 208, "fast"), (101, 102, "host")],
    "spdk": [(1, 2, "host")],
    "ceph": [(1, 2, "host"), ((1, 1), (2, 1), "host")],
    "ontap": [(1, 2, "host")],
    "two-controllers": [(1, 2, "fast"), (1, 3, "host")],
    "without-reachability": [(1, 2, "fast"), ((1, 1), (2, 1), "host"), ((1, 2), (2, 2), "host")],
}
SMALL = "subsystems:\n- namespaces:\n  - {nsid: 1, size: 1MiB}\n"


def reachsim(*arguments, **keys):
    return run(program("reachsim"), *arguments, **keys)


@contextmanager
def serving(*arguments, **keys):
    """Gives the subsystems of its first line."""
    process = spawn(program("reachsim"), *arguments, **keys)
    try:
        yield json.loads(process.stdout.readline())["subsystems"]
    finally:
        process.terminate()
        finish(process)


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_does_what_it_says(start_daemon, example):
    def name(namespace):
        nsid, index = namespace if isinstance(namespace, tuple) else (namespace, 0)
        return f"{subsystems[index]['nqn']}#{nsid}"

    with serving(example) as subsystems:
        daemon = start_daemon(
            connect=[each["url"] for entry in subsystems for each in entry["controllers"]])
        for source, destination, path in PROMISES[example.stem]:
            assert daemon.explain(name(source), name(destination))["path"] == path
        daemon.stop()


@pytest.mark.parametrize("text, place, words", [
    ("", "1:1", "subsystems"),
    ("version: 2\n" + SMALL, "1:10", "version 1"),
    ("address: localhost\n" + SMALL, "1:10", "numeric"),
    (SMALL + "  - {nsid: 1, size: 1MiB}", "4:12", "already a namespace 1"),
    (SMALL + "  - {nsid: 2, size: 1000}", "4:21", "no multiple of the block size"),
    (SMALL + "  - {nsid: 2, size: 1m, blocksize: 4k}", "4:25", "block_size"),
    (SMALL + "  - {nsid: 2, size: 1m, block_size: 520}", "4:37", "power of two"),
    (SMALL + "  - {nsid: 2, size: 1m, protection: 1}", "4:37", "metadata_size"),
    (SMALL + "  - {nsid: 2, size: 1m, count: 65535}", "4:32", "at most 65535"),
    (SMALL + "  associations: [{groups: [1, 1]}]", "4:27", "twice"),
    (SMALL + "  controllers: [{namespaces: [2]}]", "4:31", "no namespace 2"),
])
def test_an_error_names_its_place_and_cause(tmp_path, text, place, words):
    (tmp_path / "t.yaml").write_text(text)
    message = reachsim("--check", "t.yaml", cwd=tmp_path, status=1).stderr
    assert f"t.yaml:{place}: " in message and words in message


def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path):
    clean = "subsystems:\n- namespaces:\n  - {nsid: 2, size: 1048576, block_size: 4096}\n"
    saved = "# né\r\nSubsystems:\r\n- Namespaces:\r\n  - {NSID: 02h, Size: 1 mib, Block-Size: 4K}"
    seen = []
    for content in (clean.encode(), saved.encode("utf-8-sig"), saved.encode("utf-16")):
        (tmp_path / "t.yaml").write_bytes(content)
        with serving(tmp_path / "t.yaml") as subsystems:
            seen.append(subsystems[0]["namespaces"])
    assert seen[0] == seen[1] == seen[2] and seen[0][0]["block_size"] == 4096


def test_backing_files_are_regular_unshared_and_kept(tmp_path):
    topology = tmp_path / "t.yaml"
    topology.write_text(SMALL + "  - {nsid: 2, size: 4k, file: a}\n")
    reachsim("--check", topology)
    assert not (tmp_path / "a").exists()
    (tmp_path / "a").write_bytes(b"kept")
    with serving(topology):
        assert "already backs another" in reachsim(topology, status=1).stderr
    assert (tmp_path / "a").read_bytes() == b"kept".ljust(4096, b"\0")
    topology.write_text(SMALL + "  - {nsid: 2, size: 4k, file: .}\n")
    assert "not a regular file" in reachsim(topology, status=1).stderr


def test_the_command_line_client(tmp_path):
    def send(*words, status=0):
        return reachsim("--send", "control", *words, cwd=tmp_path, status=status)

    assert "cannot reach a simulator" in send("status", status=1).stderr
    with serving("--control", "control", EXAMPLES / "spec-example.yaml", cwd=tmp_path) as found:
        assert (tmp_path / "control").stat().st_mode & 0o077 == 0
        send("associate", "id=9", "groups=[2,4]", "characteristic=fast")
        send("dissociate", "id=9", f"subsystem={found[0]['nqn']}")
        assert "no association 9" in send("dissociate", "id=9", status=1).stderr
        assert "detach" in send("detatch", "nsid=30", status=1).stderr
        assert "multiple" in send("set-namespace", "nsid=30", "group=8", "size=1", status=1).stderr
        assert json.loads(send("status").stdout)["subsystems"] == found
        send("detach", "30", status=2)
    assert not (tmp_path / "control").exists()
