"""Dask, on this machine's loopback address only."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client

from tests.support import EXACTSIM, ROOT, exactsim

RUN = [
    "run",
    ROOT / "configs/custom.yaml",
    "--samples",
    "6e6",
    "--set",
    "reference=none",
    "--set",
    "horizon=4",
]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


@pytest.fixture
def cluster(tmp_path):
    address, elsewhere = free_address(), tmp_path / "workers"
    elsewhere.mkdir()

    def start(*arguments):
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *quiet], cwd=elsewhere, stderr=subprocess.DEVNULL
        )

    processes = [start("scheduler", "--host", address)]
    processes += [
        start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny") for _ in range(2)
    ]
    try:
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_worker_killed_mid_run_changes_no_sample(tmp_path, cluster):
    address, client, victim = cluster
    exactsim(*RUN, "--out", "local", cwd=tmp_path)
    process = subprocess.Popen(
        [*EXACTSIM, *map(str, RUN), "--out", "dask", "--scheduler", address], cwd=tmp_path
    )
    journal = tmp_path / "dask/journal.exactsim-partial"
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 1e6):
        time.sleep(0.005)
    while process.poll() is None and not all(client.processing().values()):  # a worker idles between blocks
        time.sleep(0.005)
    assert process.poll() is None
    os.kill(victim.pid, signal.SIGKILL)
    assert process.wait(timeout=200) == 0 and len(client.nthreads()) == 1
    assert (tmp_path / "dask/samples.parquet").read_bytes() == (
        tmp_path / "local/samples.parquet"
    ).read_bytes()


def test_a_local_cluster(tmp_path):
    others = [ROOT / "configs/examples" / f"{name}.yaml" for name in ("bates", "economic_scenarios")]
    for name, flags in (("threads", []), ("dask", ["--scheduler", "local", "--workers", "2"])):
        exactsim(
            *RUN, *others, "--samples", "2e5", "--set", "horizon=10", "--out", name, *flags, cwd=tmp_path
        )
    on_threads, on_dask = (
        [path.read_bytes() for path in sorted((tmp_path / name).glob("*/samples.parquet"))]
        for name in ("threads", "dask")
    )
    assert len(on_dask) == 1 + len(others) and on_dask == on_threads


def test_a_scheduler_that_has_stopped(tmp_path):
    assert (
        "no Dask scheduler answered"
        in exactsim(*RUN, "--scheduler", free_address(), cwd=tmp_path, status=3).stderr
    )
    assert not list(tmp_path.iterdir())
