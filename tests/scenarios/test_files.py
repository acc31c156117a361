"""Images as either end of a copy."""

import os

import pytest

from harness import KIB, MIB, VarlinkError, assert_same, patched, seeded
from harness.sim import fast, ns, one_subsystem


def image(tmp_path, name, data):
    path = tmp_path / name
    path.write_bytes(data)
    return path


@pytest.mark.guest
def test_an_image_is_loaded_and_a_namespace_saved(rig, tmp_path):
    rig.start(one_subsystem([ns(1, 2 * MIB)]))
    before, data = rig.sim.fill(1), seeded(MIB + 512, 1)
    job = rig.copy(image(tmp_path, "in.img", data), 1, dst_offset=4 * KIB, verify=True)
    assert (job["path"], job["bytes_host"]) == ("host", len(data))
    rig.copy(1, tmp_path / "out.img")
    expected = patched(before, data, dst_offset=4 * KIB)
    assert_same(rig.sim.read(1), expected)
    assert_same((tmp_path / "out.img").read_bytes(), expected)


@pytest.mark.parametrize("size", [1, 4096 + 512, 600 * KIB + 777])
def test_the_rest_of_the_last_block_stays_as_it_was_on_every_destination(rig, tmp_path, size):
    rig.start(one_subsystem([ns(1, MIB), ns(2, MIB), ns(3, MIB, block_size=4096),
                             ns(4, MIB, block_size=4096)], [fast(1, 2), fast(3, 4)]))
    before, data = rig.fill(1, 2, 3, 4).expected, seeded(size, 2)
    other = image(tmp_path, "other.img", before[1])
    job = rig.copy(image(tmp_path, "in.img", data), 1, 2, 3, 4, other, dst_offset=8 * KIB,
                   verify=True)
    assert job["bytes_done"] == 5 * size and job["bytes_device"] == 2 * (size - size % 4096)
    for nsid in (1, 2, 3, 4):
        assert_same(rig.sim.read(nsid), patched(before[nsid], data, dst_offset=8 * KIB))
    assert_same(other.read_bytes(), patched(before[1], data, dst_offset=8 * KIB))


def test_only_the_end_of_a_file_may_fall_inside_a_block(rig, tmp_path):
    rig.start(one_subsystem([ns(1, MIB)]))
    contents = rig.fill(1)
    assert "not aligned" in rig.refusal(image(tmp_path, "a.img", seeded(2000)), 1, length=1000)
    assert "too small" in rig.refusal(image(tmp_path, "b.img", seeded(MIB + 1)), 1)
    contents.check()


def test_files_need_no_alignment_and_no_nvme_and_never_shrink(daemon, tmp_path):
    data, before = seeded(3 * MIB + 5, 3), seeded(4 * MIB, 4)
    source = image(tmp_path, "in.img", data)
    for extent in [{}, {"src_offset": 7, "dst_offset": 4099, "length": 2 * MIB + 1},
                   {"src_offset": 4096, "dst_offset": 3 * MIB}]:
        target = image(tmp_path, "out.img", before)
        assert daemon.copy(source, target, verify=True, **extent)["state"] == "done"
        assert_same(target.read_bytes(), patched(before, data, **extent))


def test_one_file_under_two_names_is_one_file(daemon, tmp_path):
    data = seeded(MIB, 5)
    path = image(tmp_path, "one.img", data)
    os.link(path, tmp_path / "two.img")
    assert "overlap" in daemon.refusal(path, tmp_path / "two.img", dst_offset=MIB - 1)
    daemon.copy(path, tmp_path / "two.img", dst_offset=MIB)
    assert_same(path.read_bytes(), data + data)


def test_a_source_that_shrinks_fails_the_job(daemon, tmp_path):
    source = image(tmp_path, "in.img", seeded(8 * MIB))
    job_id = daemon.submit(source, tmp_path / "out.img", rate="64k/s")
    daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    os.truncate(source, 4 * MIB)
    daemon.call("SetRate", id=job_id, rate=0)
    job = daemon.wait(job_id)
    assert job["state"] == "failed" and str(source) in job["error"]


def test_a_destination_that_changed_during_a_pause_is_copied_again(daemon, tmp_path):
    data = seeded(8 * MIB, 6)
    source, target = image(tmp_path, "in.img", data), tmp_path / "out.img"
    job_id = daemon.submit(source, target, rate="256k/s")
    daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    daemon.call("Pause", id=job_id)
    daemon.wait_job(job_id, "paused")
    with open(target, "r+b") as file:
        file.write(b"someone else's")
    daemon.call("SetRate", id=job_id, rate=0)
    daemon.call("Resume", id=job_id)
    assert daemon.wait(job_id)["state"] == "done"
    assert_same(target.read_bytes(), data)


def test_a_descriptor_gives_the_daemon_no_more_than_it_gives_its_owner(daemon, tmp_path):
    before = seeded(4 * KIB, 7)
    source, target = image(tmp_path, "in.img", seeded(KIB)), image(tmp_path, "out.img", before)
    setuid = image(tmp_path, "setuid", before)
    setuid.chmod(0o4755)
    for ends, cause in [(((source, os.O_RDONLY), (target, os.O_RDONLY)), "read-only"),
                        (((source, os.O_RDONLY), (target, os.O_PATH)), "not open"),
                        (((source, os.O_PATH), (target, os.O_RDWR)), "not open"),
                        (((source, os.O_WRONLY), (target, os.O_RDWR)), "not open"),
                        (((source, os.O_RDONLY), (target, os.O_RDWR | os.O_APPEND)), "appending"),
                        (((source, os.O_RDONLY), (setuid, os.O_RDWR)), "set-user-ID"),
                        ((("/proc/self/comm", os.O_RDONLY), (target, os.O_RDWR)), "stores data"),
                        (((tmp_path, os.O_RDONLY), (target, os.O_RDWR)), "regular file")]:
        descriptors = [os.open(path, mode) for path, mode in ends]
        with pytest.raises(VarlinkError, match=cause):
            daemon.call("Copy", fds=descriptors, source="a", destinations=["b"],
                        files={"a": 0, "b": 1})
        for descriptor in descriptors:
            os.close(descriptor)
    with pytest.raises(VarlinkError):
        daemon.call("Copy", source=str(source), destinations=[str(target)])
    assert target.read_bytes() == setuid.read_bytes() == before
