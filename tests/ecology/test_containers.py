"""A container's limits, on mock folders of /proc and /sys."""

import os
import sys

import pytest

import lotka
from comparison.workers.dispatch import Workers
from ecology.basics import cgroups, limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")

MB = 10**6
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


def v1(top):
    return "\n".join(
        f"33 32 0:30 {top} /sys/fs/cgroup/{names} rw - cgroup cgroup rw,{names}"
        for names in ("cpuset", "cpu,cpuacct", "memory")
    )


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A host of 64 cores, with these groups."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))

    def make(own, mounts, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (files | {"proc/self/cgroup": own, "proc/self/mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


def quota(group, microseconds):
    folder = f"cpu,cpuacct/{group}"
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("own", "mounts", "files", "cores"),
    [
        ("0::/", V2, {"cpu.max": "200000 100000"}, 2),
        ("0::/", V2, {"cpu.max": "25000 10000"}, 3),
        ("0::/", V2, {"cpu.max": "1000 100000"}, 1),
        ("0::/", V2, {"cpu.max": "max 100000"}, 64),
        ("0::/", V2, {"cpu.max": "20000000 100000"}, 64),
        ("0::/", V2, {"cpu.max": "1 0"}, 64),
        ("", "", {"cpu.max": "400000 100000"}, 4),
        ("0::/a/b:c", V2, {"a/cpu.max": "300000 100000", "a/b:c/cpu.max": "800000 100000"}, 3),
        ("0::/a/b", V2, {"a/b/cpu.max": "500000 100000", "a/other/cpu.max": "100000 100000"}, 5),
        ("2:cpu,cpuacct:/a/b\n1:cpuset:/", v1("/"), quota("a", 600_000) | quota("a/b", -1), 6),
        ("2:cpu,cpuacct:/docker/1", v1("/docker/1"), quota("", 700_000), 7),
        ("2:cpu,cpuacct:/docker/1/job", v1("/docker/1"), quota("", 700_000) | quota("job", 200_000), 2),
    ],
)
def test_the_default_workers_are_the_tightest_quota(machine, own, mounts, files, cores):
    machine(own, mounts, files)
    assert Workers().count == cores


@pytest.mark.parametrize(
    ("own", "mounts", "files", "free"),
    [
        ("0::/", V2, {"memory.max": 90 * MB, "memory.current": 60 * MB}, 30),
        ("0::/", V2, {"memory.max": 90 * MB, "memory.current": 95 * MB}, 0),
        (
            "0::/job/step",
            V2,
            {
                "job/memory.max": 90 * MB,
                "job/memory.current": 80 * MB,
                "job/memory.stat": f"anon {55 * MB}\nactive_file {5 * MB}\ninactive_file {20 * MB}",
                "job/step/memory.max": "max",
                "job/step/memory.current": 10 * MB,
            },
            35,
        ),
        (
            "4:memory:/job/step\n0::/",
            v1("/"),
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/memory.limit_in_bytes": 90 * MB,
                "memory/job/memory.usage_in_bytes": 80 * MB,
                "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}",
                "memory/job/step/memory.limit_in_bytes": 70 * MB,
                "memory/job/step/memory.usage_in_bytes": 10 * MB,
            },
            40,
        ),
    ],
)
def test_free_memory_is_what_the_tightest_group_has_left(machine, own, mounts, files, free):
    machine(own, mounts, files)
    assert limits.free_memory() == free * MB
    with pytest.raises(lotka.ModelError, match=f"{free / 1000:.2f} GB are free"):
        lotka.simulate("classic", replicates=50_000)
