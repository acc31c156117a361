"""What reachctl makes of the words and paths that name the ends of a copy."""

import os
import stat

import pytest

from harness import KIB, assert_same, seeded
from harness.sim import ns, one_subsystem
from harness.users import policy

DATA = seeded(16 * KIB)


@pytest.fixture
def folder(tmp_path):
    """Holds only the file `source`."""
    path = tmp_path / "folder"
    path.mkdir()
    (path / "source").write_bytes(DATA)
    return path


def test_a_new_file_needs_a_slash_or_an_extension(daemon, folder):
    for word in ("goldn", "nvme0n1", "nsid:1", "eui.0011223344556677", "nqn.2026-01.test:a",
                 "uuid.1b4e28ba-2fa1-11d2-883f-0016d3cca427", "nvme.1b36-61-62-00000001",
                 "nguid.0011", "nqn.2026-01.test:a/b#1", ".hidden"):
        failure = daemon.copy("source", word, cwd=folder, status=1)
        assert failure["error_name"] in ("NoSuchNamespace", "InvalidRequest"), word
    assert os.listdir(folder) == ["source"]

    job = daemon.copy("source", "./plain", "nvme.img", cwd=folder)
    assert [end["name"] for end in job["destinations"]] == [f"{folder}/plain", f"{folder}/nvme.img"]
    for name in ("plain", "nvme.img"):
        assert_same((folder / name).read_bytes(), DATA)
        assert stat.S_IMODE((folder / name).stat().st_mode) == 0o600


def test_an_alias_is_never_taken_for_a_file(rig, folder):
    aliases = {"gold.v2": "nsid:1", "gone.v1": "nsid:9", "source": "nsid:1"}
    rig.start(one_subsystem([ns(1)]), policy=policy(namespaces=aliases))
    assert not rig.copy("./source", "gold.v2", cwd=folder)["destinations"][0]["file"]
    assert_same(rig.sim.read(1, length=len(DATA)), DATA)
    assert "gone.v1" in rig.refusal("./source", "gone.v1", cwd=folder)
    assert "both an alias and a file" in rig.refusal("source", "./out", cwd=folder)
    assert os.listdir(folder) == ["source"]


def test_nothing_is_left_by_explain_or_by_a_refusal(daemon, folder):
    assert daemon.explain("source", "new.img", cwd=folder)["bytes_total"] == len(DATA)
    assert daemon.refusal("source", "new.img", length="1MiB", cwd=folder)
    assert daemon.refusal("source", "new.img", "nsid:1", cwd=folder)
    assert "no file" in daemon.refusal("missing.img", "new.img", cwd=folder)
    assert os.listdir(folder) == ["source"]


def test_a_key_does_not_vouch_for_a_file_that_was_removed(daemon, folder):
    request = {"key": "nightly", "cwd": folder}
    assert [daemon.copy("source", "new.img", **request)["id"] for _ in range(2)] == [1, 1]
    (folder / "new.img").unlink()
    assert daemon.copy("source", "new.img", status=1, **request)["error_name"] == "KeyInUse"
    assert os.listdir(folder) == ["source"]


def test_a_missing_source_is_not_made_by_naming_it_twice(daemon, folder):
    assert daemon.refusal("new.img", "new.img", cwd=folder)
    assert os.listdir(folder) == ["source"]


def test_nothing_is_created_under_dev(daemon, folder):
    (folder / "devices").symlink_to("/dev")
    name = f"reachd-test-{os.getpid()}.img"
    for path in (f"/dev/{name}", f"devices/{name}"):
        assert daemon.explain("source", path, cwd=folder)["error_name"] == "NoSuchNamespace"


def test_a_destination_is_not_truncated_and_may_be_the_source(daemon, folder):
    longer = seeded(40 * KIB, 1)
    (folder / "longer").write_bytes(longer)
    daemon.copy("source", "longer", cwd=folder)
    assert_same((folder / "longer").read_bytes(), DATA + longer[len(DATA):])
    daemon.copy("source", "./source", dst_offset="8k", length="4k", cwd=folder)
    assert_same((folder / "source").read_bytes(), DATA[:8192] + DATA[:4096] + DATA[12288:])


def test_other_kinds_of_file_are_refused_unopened(daemon, folder):
    os.mkfifo(folder / "pipe")
    (folder / "dangling").symlink_to("nothing")
    for path, part in [("./pipe", "a pipe"), ("./", "a directory"), ("./dangling", "to nothing"),
                       ("/dev/null", "character device"), ("no/such.img", "cannot create")]:
        assert part in daemon.refusal("source", path, cwd=folder)
    assert "a pipe" in daemon.refusal("./pipe", "source", cwd=folder)
