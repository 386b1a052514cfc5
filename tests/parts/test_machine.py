"""A container's limits, from control groups laid out as Docker, Kubernetes and systemd do."""

import os

import pytest

from exactsim_cli.runner import machine
from exactsim_cli.runner.threads import usable_cores


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    def write(memberships, files):
        for name, text in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    return write


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        ("", {}, 64),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/", {"cpu.max": "nonsense"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "800000 100000"}, 3),
        ("0::/pod/job", {"other/cpu.max": "100000 100000"}, 64),
        ("3:cpu,cpuacct:/docker/abc\n0::/", version_1("cpu,cpuacct", 400000), 4),
        ("2:cpuset:/\n1:cpu:/job", version_1("cpu", -1) | version_1("cpu/job", 150000), 2),
        ("1:cpu:/", version_1("cpu", -1), 64),
    ],
)
def test_the_default_workers_follow_the_cpu_quota(lay_out, monkeypatch, memberships, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    lay_out(memberships, files)
    assert usable_cores() == cores


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/a/b", {"a/memory.max": 5000, "a/memory.stat": "anon 1000\nfile 3000", "a/b/memory.max": "max"}),
        (
            "4:memory:/docker/abc",
            {"memory/memory.limit_in_bytes": 5000, "memory/memory.stat": "total_rss 1000"},
        ),
    ],
)
def test_free_memory_is_within_the_containers_limit(lay_out, memberships, files):
    assert machine.free_memory() > 10**6
    lay_out(memberships, files)
    assert machine.free_memory() == 4000
