"""The power cuts of test_power_cuts.py, for each other kind of end and mode. The operator resumes a
job that waits for its files, and repeats a command that cannot be resumed."""

import os
import random
import subprocess
from collections import Counter
from contextlib import nullcontext

from harness import KIB, MIB
from harness.data import assert_same
from harness.sim import fast, ns, one_subsystem
from harness.wait import DEADLINE, wait_for

ROUNDS = int(os.environ.get("REACHD_SOAK_ROUNDS", 20))
SIZE = MIB
SOURCE, FAST, SLOW, BYSTANDER = 1, 2, 3, 4
AT_REST = ("paused", "done", "failed")
WAYS = {
    "skip-identical": "copy {source} {destination} --skip-identical",
    "fastest": "copy {source} {destination} --path fastest",
    "reserve": "copy {source} {destination} --reserve",
    "rescue": "copy {source} {destination} --rescue {map}",
    "file": "copy {raw} {destination}",
    "stream": "copy - {destination}",
    "clone": "clone --yes {source} {destination}",
    "export": "clone --yes {qcow2} {destination}",
}


class Round:
    def __init__(self, rig, folder, seed):
        self.sim, self.daemon, self.seed = rig.sim, rig.daemon, seed
        self.random = random.Random(seed)
        self.way = list(WAYS)[seed % len(WAYS)]
        self.destination = self.random.choice([FAST, SLOW])
        self.contents = {nsid: self.sim.fill(nsid, f"{seed}/{nsid}") for nsid in range(1, 5)}
        self.files = {name: folder / name for name in ("raw", "qcow2", "map")}

    def prepare(self):
        """A part of the destination is already right, for --skip-identical to leave alone."""
        data, at = self.contents[SOURCE], self.random.randrange(0, SIZE // 2, 4 * KIB)
        self.sim.write(self.destination, data[at:at + SIZE // 4], at)
        self.files["map"].unlink(missing_ok=True)
        self.files["raw"].write_bytes(data)
        if self.way == "export":
            subprocess.run(["qemu-img", "convert", "-fraw", "-Oqcow2", self.files["raw"],
                            self.files["qcow2"]], check=True)

    def spawn(self):
        names = {"source": self.sim.name(SOURCE), "destination": self.sim.name(self.destination)}
        words = [word.format(**names, **self.files) for word in WAYS[self.way].split()]
        with open(self.files["raw"]) if self.way == "stream" else nullcontext() as stdin:
            return self.daemon.spawn(*words, stdin=stdin)

    def check(self):
        for nsid in self.contents:
            assert_same(self.sim.read(nsid),
                        self.contents[SOURCE if nsid == self.destination else nsid],
                        f"round {self.seed}, {self.way}: it is done, but namespace {nsid}")

    def crash(self):
        """Returns whether the command had succeeded."""
        kind, latest = self.random.choice([("io", 10), ("io", 60), ("flush", 3)])
        self.sim.hold(kind, self.random.randint(1, latest), after=self.random.random() < 0.5)
        command = self.spawn()
        wait_for(lambda: self.sim.counters()["held"] or command.poll() is not None,
                 "a held command or the end of the job")
        self.daemon.kill()
        self.sim.power_cut(self.random.choice([0, 0, 50, 90]), self.seed)
        self.sim.release()
        self.sim.clear_faults()
        command.kill()
        command.communicate()
        return command.returncode == 0

    def recover(self, earlier):
        """Returns how the copy came to its end."""
        for job in job_ids(self.daemon) - earlier:
            state = self.daemon.wait_job(job, lambda seen: seen["state"] in AT_REST)["state"]
            if state == "done":
                return "went on by itself"
            if self.way in ("file", "rescue"):
                self.daemon.ctl("resume", job)
                assert self.daemon.wait(job)["state"] == "done", f"round {self.seed}"
                return "resumed"
            assert self.way in ("stream", "export"), f"round {self.seed}: {self.daemon.job(job)}"
            assert "cannot be resumed; run it again" in self.daemon.job(job)["error"]
        command = self.spawn()
        complaint = command.communicate(timeout=DEADLINE)[1]
        assert command.returncode == 0, f"round {self.seed}, {self.way}: {complaint}"
        return "repeated"

    def play(self):
        self.prepare()
        earlier = job_ids(self.daemon)
        succeeded = self.crash()
        if succeeded:
            self.check()
        self.daemon.start()
        wait_for(lambda: is_connected(self.daemon), "the daemon to reconnect")
        outcome = "ended before the cut" if succeeded else self.recover(earlier)
        self.sim.power_cut(0, self.seed)
        self.check()
        return outcome


def job_ids(daemon):
    return {job["id"] for job in daemon.json("jobs", last=1)["jobs"]}


def is_connected(daemon):
    namespaces = daemon.call("ListNamespaces")["namespaces"]
    return len(namespaces) == BYSTANDER and all(each["usable"] for each in namespaces)


def test_no_mode_is_done_and_wrong(rig, tmp_path):
    namespaces = [ns(nsid, SIZE, group=nsid, mcl=64) for nsid in range(1, BYSTANDER + 1)]
    rig.start(one_subsystem(namespaces, [fast(SOURCE, FAST)], write_cache="volatile",
                            reservations=True, controllers=[{"mdts": 32 * KIB}]))
    tally = Counter()
    for seed in range(ROUNDS):
        wait_for(lambda: rig.sim.status()["subsystems"][0]["controllers"][0]["listening"] and
                 is_connected(rig.daemon), "the daemon to reconnect")
        tally[Round(rig, tmp_path, seed).play()] += 1
    print(f"{ROUNDS} rounds: {dict(tally)}")
    assert tally["went on by itself"] and tally["resumed"] and tally["repeated"]
