"""The device loses power and the daemon is killed, at seeded moments. No acknowledged job may be
lost, and none may be done and wrong. `make soak` runs many more rounds."""

import os
import random
import time
from collections import Counter

import pytest

from harness import KIB
from harness.data import assert_same, patched
from harness.sim import fast, ns, one_subsystem
from harness.wait import wait_for

ROUNDS = int(os.environ.get("REACHD_SOAK_ROUNDS", 50))
SIZE = 512 * KIB
BLOCK = 4 * KIB
SOURCE = 1
# The device copies to 2, the host to 3, and one of 4 and 5 relays to the other.
DESTINATIONS = [(2,), (3,), (4, 5)]
ENDED = ("done", "failed", "cancelled")


def start(rig):
    namespaces = [ns(nsid, SIZE, group=min(nsid, 4), mcl=64) for nsid in range(1, 6)]
    rig.start(one_subsystem(namespaces, [fast(1, 2), fast(4)], write_cache="volatile",
                            controllers=[{"mdts": 32 * KIB}]))


class Round:
    def __init__(self, rig, seed, tally, verified_share):
        self.sim, self.daemon, self.tally = rig.sim, rig.daemon, tally
        self.seed, self.random = seed, random.Random(seed)
        self.before = {nsid: self.sim.fill(nsid, f"{seed}/{nsid}") for nsid in range(1, 6)}
        # A run of zeroes, for Write Zeroes to carry.
        self.sim.write(SOURCE, bytes(64 * KIB), self.random.randrange(0, SIZE - 64 * KIB, BLOCK))
        self.before[SOURCE] = self.sim.read(SOURCE)
        self.jobs, self.verified_share = {}, verified_share

    def submit(self, destinations):
        length = self.random.randrange(SIZE // 2, SIZE + 1, BLOCK)
        extent = {key: self.random.randrange(0, SIZE - length + 1, BLOCK)
                  for key in ("src_offset", "dst_offset")}
        job = self.daemon.call(
            "Copy", source=self.sim.name(SOURCE), length=length, **extent,
            destinations=list(map(self.sim.name, destinations)),
            depth=self.random.choice([1, 2, 8]),
            verify=self.random.random() < self.verified_share)["job"]
        self.jobs[job["id"]] = {
            nsid: patched(self.before[nsid], self.before[SOURCE], length=length, **extent)
            for nsid in destinations}

    def states(self):
        return {job: self.daemon.job(job)["state"] for job in self.jobs}

    def set_trap(self):
        """Holds some command, before or after it has run, and all of its kind that follow."""
        kind, latest = self.random.choice([("io", 10), ("io", 40), ("flush", 3)])
        self.sim.hold(kind, self.random.randint(1, latest), after=self.random.random() < 0.5)

    def run_into_trap(self):
        wait_for(lambda: self.sim.counters()["held"] or set(self.states().values()) <= set(ENDED),
                 "a held command or the end of the jobs")

    def take_checkpoint(self):
        """A pause flushes and records the first job's progress; then it runs into a new trap."""
        job = min(self.jobs)
        with self.daemon.connect() as connection:
            connection.send("Pause", {"id": job})
            self.daemon.job(job)
            self.sim.release()
            accepted = "error" not in connection.receive()
        if accepted and self.daemon.wait_job(
                job, lambda seen: seen["state"] in ("paused", *ENDED))["state"] == "paused":
            self.set_trap()
            self.tally["checkpoints in mid-job"] += self.daemon.call(
                "Resume", id=job)["job"]["bytes_done"] > 0
            self.run_into_trap()

    def cut_power(self, keep):
        lost = self.sim.power_cut(keep, self.seed)
        self.tally["cuts that lost data"] += lost > 0

    def check(self, jobs):
        for job in jobs:
            for nsid, expected in self.jobs[job].items():
                assert_same(self.sim.read(nsid), expected,
                            f"round {self.seed}: job {job} is done, but namespace {nsid}")

    def crash(self):
        done = [job for job, state in self.states().items() if state == "done"]
        self.tally["jobs interrupted"] += len(self.jobs) - len(done)
        keep = self.random.choice([0, 0, 50, 90])
        order = self.random.choice(["kill cut", "kill cut", "cut kill", "cut run kill"])
        for step in order.split():
            if step == "kill":
                self.daemon.kill()
            elif step == "cut":
                self.cut_power(keep)
            else:
                self.sim.release()
                time.sleep(self.random.uniform(0, 0.03))
        self.sim.release()
        self.check(done)
        self.daemon.start()
        assert all(self.daemon.job(job)["state"] == "done" for job in done), f"round {self.seed}"

    def play(self):
        moment = self.random.choice(["command", "command", "checkpoint", "time"])
        if moment != "time":
            self.set_trap()
        for destinations in self.random.sample(DESTINATIONS, self.random.randint(1, 3)):
            self.submit(destinations)
        if moment == "time":
            time.sleep(self.random.uniform(0, 0.01))
        else:
            self.run_into_trap()
        if moment == "checkpoint":
            self.take_checkpoint()
        self.crash()

        for job in self.jobs:
            ended = self.daemon.wait_job(job, lambda seen: seen["state"] in ("paused", *ENDED))
            assert ended["state"] == "done", f"round {self.seed}: {ended}"
        self.cut_power(keep=0)
        self.check(self.jobs)
        written = {nsid for expected in self.jobs.values() for nsid in expected}
        for nsid in self.before.keys() - written:
            assert_same(self.sim.read(nsid), self.before[nsid], f"round {self.seed}: {nsid}")
        self.tally["jobs"] += len(self.jobs)


def play_rounds(rig, count, verified_share=0.25):
    tally = Counter()
    for seed in range(count):
        wait_for(lambda: rig.sim.status()["subsystems"][0]["controllers"][0]["listening"] and
                 all(each["usable"] for each in rig.daemon.call("ListNamespaces")["namespaces"]),
                 "the daemon to reconnect")
        Round(rig, seed, tally, verified_share).play()
    return tally


def test_no_job_is_lost_and_none_is_done_and_wrong(rig):
    start(rig)
    tally = play_rounds(rig, ROUNDS)
    print(f"{ROUNDS} rounds: {dict(tally)}")
    assert tally["cuts that lost data"] and tally["jobs interrupted"]


def test_the_rounds_catch_a_flush_that_does_nothing(rig):
    start(rig)
    rig.sim.fault("flush", action="ignore", count=0)
    # A job that is verified may notice the loss itself, and fail.
    with pytest.raises(AssertionError, match="is done, but namespace"):
        play_rounds(rig, 1, verified_share=0)
