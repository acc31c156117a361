"""make install and make uninstall."""

import pytest

from harness import BUILD, ROOT, run

EXPECTED = ["sbin/reachd", "bin/reachctl", "bin/reachsim", "share/man/man8/reachd.8",
            "share/man/man1/reachctl.1", "share/man/man1/reachsim.1",
            "share/bash-completion/completions/reachctl", "share/reachd/policies/default.yaml",
            "lib/systemd/system/reachd.service", "lib/systemd/system/reachd.socket",
            "lib/sysusers.d/reachd.conf"]


def make(goal, **variables):
    """Takes the programs under test as they are."""
    run("make", "-C", ROOT, "--assume-old=all", goal, f"BUILD={BUILD.relative_to(ROOT)}",
        *(f"{name}={value}" for name, value in variables.items()))


def files_under(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("prefix, settings", [("/usr", "/etc"), ("/opt/r", "/opt/r/etc")])
def test_a_staged_tree_is_complete_and_can_be_removed(tmp_path, prefix, settings):
    stage = tmp_path / "with space"
    make("install", DESTDIR=stage, PREFIX=prefix)
    tree = stage / prefix[1:]
    assert [name for name in EXPECTED if not (tree / name).is_file()] == []
    assert list(tree.glob("share/man/man5/*.5"))
    unit = (tree / "lib/systemd/system/reachd.service").read_text()
    assert f"ExecStart={prefix}/sbin/reachd --policy {settings}/reachd/policy.yaml" in unit
    assert f"--targets {settings}/reachd/targets.yaml" in unit
    assert (stage / settings[1:] / "reachd/targets.yaml").stat().st_mode & 0o777 == 0o600
    run(tree / "bin/reachctl", "policy", "check", stage / settings[1:] / "reachd/policy.yaml")
    assert "idempotent" in run("ansible-doc", "reachd.nvme.job", env={
        "ANSIBLE_COLLECTIONS_PATH": str(tree / "share/ansible/collections"), "LC_ALL": "C.UTF-8",
        "ANSIBLE_HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}).stdout
    make("uninstall", DESTDIR=stage, PREFIX=prefix)
    assert files_under(stage) == []


def test_an_edited_policy_outlives_both(tmp_path):
    make("install", PREFIX=tmp_path)
    policy = tmp_path / "etc/reachd/policy.yaml"
    policy.write_text("version: 1\n")
    make("install", PREFIX=tmp_path)
    make("uninstall", PREFIX=tmp_path)
    assert files_under(tmp_path) == [policy] and policy.read_text() == "version: 1\n"


def test_the_demo_runs_from_an_installed_tree(tmp_path):
    make("install", PREFIX=tmp_path)
    assert "fast" in run(tmp_path / "bin/reachctl", "demo", cwd="/").stdout


def test_the_package_has_the_version_of_the_programs():
    version = run(BUILD / "reachd", "--version").stdout.split()[1]
    assert (ROOT / "debian/changelog").read_text().startswith(f"reachd ({version})")
