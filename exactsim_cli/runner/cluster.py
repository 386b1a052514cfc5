"""Computing blocks on Dask distributed. Workers get the config and send back blocks, so they need no disk."""

import asyncio
import contextlib
import dataclasses
import functools
import json
import logging
import os
import ssl
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, Future, wait
from typing import Any

from exactsim_cli.config.load import read_document
from exactsim_cli.errors import ExactsimError, InputError, ResumableError
from exactsim_cli.runner.block import Block
from exactsim_cli.runner.job import Job, prepare
from exactsim_cli.runner.threads import in_order
from exactsim_cli.version import __version__

CONNECT_SECONDS, WORKER_WAIT_SECONDS, ANSWER_SECONDS = 10, 60, 60
_POLL_SECONDS = _CLOSE_SECONDS = 2
_TLS_REMEDY = (
    "name the files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, or under distributed.comm.tls in Dask's configuration"
)
# Enough work per task to outweigh the scheduler's millisecond, and few enough values to keep memory flat.
_TASK_VARIATES, _TASK_VALUES = 2e7, 1e6


@functools.lru_cache(maxsize=4)
def _job_from(config: str) -> Job:
    return prepare(read_document(json.loads(config)))


def _compute(version: str, config: str, block_size: int, indices: range, keeps_samples: bool) -> list[Block]:
    if version != __version__:
        raise ResumableError(
            f"a worker has exactsim {__version__}, not {version}; install the same version everywhere"
        )
    job = dataclasses.replace(_job_from(config), block_size=block_size)
    return [job.block(index, keeps_samples) for index in indices]


@contextlib.contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Dask logs a traceback for each broken connection. What ends a run is reported once, as our own error."""
    names = (
        ()
        if os.environ.get("EXACTSIM_DEBUG")
        else ("distributed", "distributed.client", "tornado", "asyncio")
    )
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def _check_certificates(address: str) -> None:
    from distributed.security import Security

    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot load the TLS certificates ({error}); {_TLS_REMEDY}"
        ) from None
    if context is None and address.startswith(("tls://", "wss://")):
        raise InputError(f"--scheduler {address}: TLS needs certificates; {_TLS_REMEDY}")


def _in_background(task: Any) -> Future[list[Block]]:
    """Waits for a Dask future and downloads its blocks. A timeout on that would start a slow download over and over."""
    download: Future[list[Block]] = Future()

    def fetch() -> None:
        try:
            download.set_result(task.result())
        except BaseException as error:
            download.set_exception(error)

    threading.Thread(target=fetch, daemon=True).start()
    return download


class Cluster:
    """A pool on the Dask scheduler at `address`, or on `workers` new processes if that is "local"."""

    def __init__(self, address: str, workers: int) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask; in a checkout, run: pip install ".[cluster]"') from None
        self._address = address
        self._threads, self._counted_at = 0, -float("inf")
        with contextlib.ExitStack() as exits:
            exits.enter_context(_dask_logs_silenced())
            target: Any = address
            if address == "local":
                settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
                local = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    **settings,
                )
                target = exits.enter_context(local)
            else:
                _check_certificates(address)
            self.client = self._connected(target)
            exits.callback(self._disconnect)
            self._exits = exits.pop_all()

    def _connected(self, target: Any) -> Any:
        import distributed

        flag = f"--scheduler {self._address}"
        try:
            return distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, CancelledError) as error:
            cause = error.__cause__ or error
            if isinstance(cause, ssl.SSLError):
                raise InputError(f"{flag}: the TLS handshake failed ({cause}); {_TLS_REMEDY}") from None
            raise ResumableError(
                f"{flag}: no Dask scheduler answered in {CONNECT_SECONDS} s ({cause})"
            ) from None
        except (ValueError, TypeError, ImportError, RuntimeError) as error:
            raise InputError(f"{flag}: {error}; expected tcp://HOST:PORT, tls://HOST:PORT or local") from None

    def _disconnect(self) -> None:
        with contextlib.suppress(Exception):  # a scheduler that is gone must not fail a finished run
            self.client.close(timeout=_CLOSE_SECONDS)

    def _lost(self, how: str) -> ResumableError:
        return ResumableError(f"--scheduler {self._address}: the scheduler was lost ({how})")

    def _thread_count(self) -> int:
        """The threads of all workers. Asking also shows whether the scheduler still answers."""
        if time.monotonic() > self._counted_at + 1:
            try:
                self._threads = sum(self.client.nthreads(callback_timeout=ANSWER_SECONDS).values())
            except TimeoutError:
                raise self._lost(f"no answer in {ANSWER_SECONDS} s") from None
            self._counted_at = time.monotonic()
        return self._threads

    def blocks(self, job: Job, indices: range, keeps_samples: bool) -> Generator[Block, None, None]:
        config = json.dumps(job.resolved_config())
        width = len(job.problem.quantities) + len(job.rows) if keeps_samples else 0.1
        per_task = max(
            int(min(_TASK_VARIATES / job.variates_per_path, _TASK_VALUES / width) / job.paths_per_block), 1
        )

        def submit(start: int) -> Any:
            part = indices[start : start + per_task]
            return self.client.submit(
                _compute, __version__, config, job.block_size, part, keeps_samples, pure=False
            )

        # Releasing a task, unlike cancelling it, does not wait for the scheduler.
        tasks = in_order(
            range(0, len(indices), per_task),
            submit,
            lambda: 2 * self._thread_count() + 2,
            lambda task: task.release(),
        )
        try:
            with contextlib.closing(tasks):
                for task in tasks:
                    yield from self._result(task)
        except ExactsimError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            if self.client.status != "running" or isinstance(error, OSError | CancelledError):
                raise self._lost("the connection was closed") from None
            raise ResumableError(
                f"the cluster failed ({type(error).__name__}: {error}); is exactsim on every worker?"
            ) from None

    def _result(self, task: Any) -> list[Block]:
        """Dask runs the tasks of a lost worker again, and a block is the same wherever it runs."""
        download, staffed_at = _in_background(task), time.monotonic()
        while not wait([download], _POLL_SECONDS).done:
            if self._thread_count():
                staffed_at = time.monotonic()
            elif time.monotonic() > staffed_at + WORKER_WAIT_SECONDS:
                raise ResumableError(f"the scheduler has had no worker for {WORKER_WAIT_SECONDS} s")
        return download.result()

    def close(self) -> None:
        self._exits.close()
