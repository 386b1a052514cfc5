"""Dask over a link that is slow or breaks. Everything listens on this machine's loopback address only."""

import contextlib
import socket
import subprocess
import threading
import time

import dask
import pytest
from distributed import LocalCluster

from exactsim_cli import InputError, RunError, run
from exactsim_cli.runner import cluster
from exactsim_cli.runner.journal import Journal
from exactsim_cli.studies import single
from tests.support import EXACTSIM, ROOT, ou, simulate

KEYS = {"samples": 400_000, "reference": "none"}


class Link:
    """A relay to the scheduler, which can be slowed, frozen and cut."""

    def __init__(self, port):
        self.server, self.sockets = socket.create_server(("127.0.0.1", 0)), []
        self.address = f"tcp://127.0.0.1:{self.server.getsockname()[1]}"
        self.pause, self.passed, self.cut_after, self.flowing = 0, 0, float("inf"), threading.Event()
        self.flowing.set()
        threading.Thread(target=self.accept, args=(port,), daemon=True).start()

    def accept(self, port):
        with contextlib.suppress(OSError):
            while True:
                pair = self.server.accept()[0], socket.create_connection(("127.0.0.1", port))
                self.sockets += pair
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=self.relay, args=ends, daemon=True).start()

    def relay(self, source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                self.flowing.wait()
                time.sleep(self.pause * len(data) / 1e6)
                target.sendall(data)
                self.passed += len(data)
                if self.passed > self.cut_after:
                    self.cut()
            target.shutdown(socket.SHUT_WR)

    def cut(self):
        for end in (self.server, *self.sockets):
            with contextlib.suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)
        self.flowing.set()


@pytest.fixture(scope="module")
def scheduler():
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **quiet) as local:
        yield local.scheduler_address


@pytest.fixture
def link(scheduler):
    relay = Link(int(scheduler.rpartition(":")[2]))
    yield relay
    relay.cut()


def test_a_slow_download_is_made_once(link, monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    link.pause = 0.4
    result = simulate(ou(), **KEYS, scheduler=link.address)
    assert result.samples.equals(simulate(ou(), **KEYS).samples)
    assert link.passed < 1.5 * 8 * KEYS["samples"]


@pytest.mark.parametrize("fault", ["cut", "frozen"])
@pytest.mark.parametrize(
    ("owner", "moment"), [(single, "draft_run"), (Journal, "append")], ids=["before a block", "after a block"]
)
def test_a_lost_scheduler_leaves_a_run_to_resume(link, tmp_path, monkeypatch, owner, moment, fault):
    step = getattr(owner, moment)

    def losing_the_link(*arguments):
        link.cut() if fault == "cut" else link.flowing.clear()
        return step(*arguments)

    with monkeypatch.context() as patch:
        for name, seconds in {
            "_TASK_VALUES": 1,
            "ANSWER_SECONDS": 0.5,
            "_POLL_SECONDS": 0.1,
            "_CLOSE_SECONDS": 0.2,
        }.items():
            patch.setattr(cluster, name, seconds)
        patch.setattr(owner, moment, losing_the_link)
        with pytest.raises(RunError, match=r"(?s)scheduler was lost.*--resume"):
            simulate(ou(), **KEYS, out=tmp_path, scheduler=link.address)
    assert simulate(ou(), **KEYS, out=tmp_path, resume=True).samples.equals(simulate(ou(), **KEYS).samples)


def test_a_scheduler_lost_after_the_last_block_does_no_harm(link, tmp_path, monkeypatch):
    report_rows = single.report_rows
    monkeypatch.setattr(single, "report_rows", lambda record: link.cut() or report_rows(record))
    assert len(simulate(ou(), **KEYS, out=tmp_path, scheduler=link.address).samples) == KEYS["samples"]


def test_the_command_says_only_what_happened_and_what_to_do(link, tmp_path):
    link.cut_after = 2e6
    arguments = ["run", "configs/ou.yaml", "--samples", "1e7", "--scheduler", link.address]
    done = subprocess.run([*EXACTSIM, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 3 and "Traceback" not in done.stderr and "distributed" not in done.stderr
    assert "scheduler was lost" in done.stderr and "--resume" in done.stderr


def test_tls_without_certificates_is_bad_input(link, tmp_path):

    address = link.address.replace("tcp", "tls")
    with pytest.raises(InputError, match="TLS needs certificates.*CA_FILE"):
        run(ROOT / "configs/ou.yaml", scheduler=address)
    missing = {
        f"distributed.comm.tls.{key}": str(tmp_path / "none.pem") for key in ("ca-file", "client.cert")
    }
    with dask.config.set(missing), pytest.raises(InputError, match="cannot load the TLS certificates"):
        run(ROOT / "configs/ou.yaml", scheduler=address)
