"""The Ansible collection, run by ansible-core against several daemons that share one array."""

import gzip
import json
import sys

import pytest

from harness import BUILD, MIB, ROOT, assert_same, run, seeded, wait_for
from harness.programs import finish, spawn
from harness.sim import fast, ns, one_subsystem
from harness.users import deny, policy

HOSTS = ["one", "two", "three"]


class Fleet:
    def __init__(self, rig, start_daemon, folder):
        rules = policy(deny("keep", destination="golden"), namespaces={"golden": "nsid:1"})
        self.rig = rig.start(one_subsystem([ns(n, MIB, group=1) for n in range(1, 6)], [fast(1)]),
                             policy=rules)
        self.daemons = [rig.daemon, *(start_daemon(connect=rig.sim.urls, policy=rules)
                                      for _ in HOSTS[1:])]
        self.folder = folder
        (folder / "ansible_collections").symlink_to(ROOT / "ansible")
        hosts = {host: {"reachd_socket": str(daemon.socket), "namespaces": [f"nsid:{2 + index}"]}
                 for index, (host, daemon) in enumerate(zip(HOSTS, self.daemons))}
        (folder / "hosts.json").write_text(json.dumps({"all": {"hosts": hosts, "vars": {
            "ansible_connection": "local", "ansible_python_interpreter": sys.executable}}}))
        self.env = {"ANSIBLE_COLLECTIONS_PATH": str(folder), "ANSIBLE_HOME": str(folder),
                    "ANSIBLE_PIPELINING": "1", "LC_ALL": "C.UTF-8", "PYTHONDONTWRITEBYTECODE": "1",
                    "PATH": f"{BUILD}:/usr/bin:/usr/sbin"}

    def _playbook(self, *arguments):
        return spawn("ansible-playbook", "-i", self.folder / "hosts.json", *arguments, env=self.env)

    def provision(self, *arguments):
        return finish(self._playbook("reachd.nvme.provision", *arguments)).stdout

    def start(self, *tasks):
        """Runs tasks on the first host. The result is a function that waits for their results."""
        steps = [{**task, "register": f"r{index}", "ignore_errors": True}
                 for index, task in enumerate(tasks)]
        names = ", ".join(step["register"] for step in steps)
        results = self.folder / "results.json"
        steps.append({"copy": {"content": f"{{{{ [{names}] | to_json }}}}", "dest": str(results)}})
        (self.folder / "play.json").write_text(
            json.dumps([{"hosts": HOSTS[0], "gather_facts": False, "tasks": steps}]))
        process = self._playbook(self.folder / "play.json")
        return lambda: finish(process) and json.loads(results.read_text())


def job(source, *destinations, check_mode=False, **options):
    return {"check_mode": check_mode,
            "reachd.nvme.job": {"source": str(source), "destinations": list(map(str, destinations)),
                                "socket": "{{ reachd_socket }}", **options}}


@pytest.fixture
def fleet(rig, start_daemon, tmp_path):
    return Fleet(rig, start_daemon, tmp_path)


def test_a_key_makes_a_copy_idempotent_and_check_mode_writes_nothing(fleet, tmp_path):
    contents, saved, never = fleet.rig.fill(1, 2, 3), tmp_path / "saved.img", tmp_path / "never.img"
    facts, trial, first, again, other, denied, plan = fleet.start(
        {"reachd.nvme.facts": {"socket": "{{ reachd_socket }}"}},
        job("golden", "nsid:3", never, key="k", check_mode=True),
        job("golden", "nsid:2", saved, key="k", verify=True),
        job("golden", "nsid:2", saved, key="k", verify=True),
        job("golden", "nsid:3", never, key="k"),
        job("nsid:3", "golden"),
        job("golden", "nsid:3", operation="explain"))()

    topology = fleet.rig.daemon.json("topology")
    for field in ("namespaces", "aliases", "controllers"):
        assert facts["ansible_facts"]["reachd"][field] == topology[field]
    assert trial["changed"] and trial["plan"]["bytes_total"] == 2 * MIB
    assert first["changed"] and first["job"]["bytes_device"] == MIB
    assert not again["changed"] and again["job"] == first["job"]
    assert (other["error_name"], denied["error_name"]) == ("KeyInUse", "Denied")
    assert not plan["changed"] and plan["plan"]["path"] == "fast"
    assert len(fleet.rig.daemon.json("jobs")["jobs"]) == 1 and not never.exists()
    assert_same(saved.read_bytes(), contents.expected[1])
    contents.copied(1, 2).check()


def test_a_failed_copy_is_resumed_and_a_restart_is_ridden_out(fleet, tmp_path):
    rig, saved = fleet.rig, tmp_path / "saved.img"
    contents = rig.fill(1, 2)
    rig.sim.fault("write", status=0x280, dnr=True, count=1)
    results = fleet.start(*[job("golden", "nsid:2", key="k", path="host")] * 2,
                          job("golden", saved, rate=8192))
    wait_for(lambda: any(each["bytes_done"] for each in rig.daemon.call("ListJobs")["jobs"][1:]))
    rig.daemon.restart()
    rig.daemon.wait_job(2, "running")
    rig.daemon.ctl("rate", 2, "unlimited")
    failed, resumed, restarted = results()
    assert failed["failed"] and "Write Fault" in failed["msg"]
    assert resumed["changed"] and (resumed["job"]["id"], resumed["job"]["state"]) == (1, "done")
    assert restarted["job"]["state"] == "done"
    assert_same(saved.read_bytes(), contents.expected[1])
    contents.copied(1, 2).check()


def test_the_playbook_puts_one_image_on_every_host_once(fleet, tmp_path):
    contents, data = fleet.rig.fill(*range(1, 6)), seeded(MIB)
    (tmp_path / "disk.img.gz").write_bytes(gzip.compress(data))
    variables = ["-e", f"image={tmp_path}/disk.img.gz", "-e", "hosts_at_once=2"]
    assert fleet.provision(*variables, "--check", "--limit=one").count("changed=1") == 1
    contents.check()
    assert fleet.provision(*variables).count("changed=1") == 3
    contents.expected.update({2: data, 3: data, 4: data})
    contents.check()
    fleet.rig.sim.reset_counters()
    assert fleet.provision(*variables).count("changed=0") == 3
    assert fleet.rig.sim.counters()["bytes_written"] == 0


def test_ansible_doc_shows_every_option(fleet):
    manuals = json.loads(run("ansible-doc", "--json", "reachd.nvme.job", "reachd.nvme.facts",
                             env=fleet.env).stdout)
    taken = run(sys.executable, "-c", "from ansible_collections.reachd.nvme.plugins.modules.job "
                "import ARGUMENTS; print(*sorted(ARGUMENTS))", env=fleet.env, cwd=fleet.folder)
    assert sorted(manuals["reachd.nvme.job"]["doc"]["options"]) == taken.stdout.split()
    assert manuals["reachd.nvme.facts"]["return"]
