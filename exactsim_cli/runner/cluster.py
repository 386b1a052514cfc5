"""Computing blocks on Dask distributed. Workers get the config and send back blocks, so they need no disk."""

import contextlib
import dataclasses
import functools
import json
import logging
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from typing import Any

from exactsim_cli.config.load import read_document
from exactsim_cli.errors import ExactsimError, InputError, ResumableError, RunError
from exactsim_cli.runner.block import Block
from exactsim_cli.runner.job import Job, prepare
from exactsim_cli.runner.threads import in_order
from exactsim_cli.version import __version__

CONNECT_SECONDS, WORKER_WAIT_SECONDS = 10, 60
# Enough work per task to outweigh the scheduler's millisecond, and few enough values to keep memory flat.
_TASK_VARIATES, _TASK_VALUES = 2e7, 1e6


@functools.lru_cache(maxsize=4)
def _job_from(config: str) -> Job:
    return prepare(read_document(json.loads(config)))


def _compute(version: str, config: str, block_size: int, indices: range, keeps_samples: bool) -> list[Block]:
    if version != __version__:
        raise RunError(
            f"a worker has exactsim {__version__}, not {version}; install the same version everywhere"
        )
    job = dataclasses.replace(_job_from(config), block_size=block_size)
    return [job.block(index, keeps_samples) for index in indices]


class Cluster:
    def __init__(self, address: str, workers: int) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask; in a checkout, run: pip install ".[cluster]"') from None
        self._exits = contextlib.ExitStack()
        target: Any = address
        if address == "local":
            settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                **settings,
            )
            target = self._exits.enter_context(local)
        try:
            self.client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--scheduler {address}: {error}; expected tcp://HOST:PORT or local") from None
        except OSError:
            raise RunError(
                f"--scheduler {address}: no Dask scheduler answered in {CONNECT_SECONDS} s"
            ) from None
        self._exits.callback(self.client.close)
        self._threads, self._counted_at = 0, -float("inf")

    def _thread_count(self) -> int:
        if time.monotonic() > self._counted_at + 1:
            self._threads, self._counted_at = sum(self.client.nthreads().values()), time.monotonic()
        return self._threads

    def blocks(self, job: Job, indices: range, keeps_samples: bool) -> Generator[Block, None, None]:
        config = json.dumps(job.resolved_config())
        width = len(job.problem.quantities) + len(job.problem.estimates) if keeps_samples else 0.1
        per_task = max(
            int(min(_TASK_VARIATES / job.variates_per_path, _TASK_VALUES / width) / job.block_size), 1
        )

        def submit(start: int) -> Any:
            part = indices[start : start + per_task]
            return self.client.submit(
                _compute, __version__, config, job.block_size, part, keeps_samples, pure=False
            )

        for future in in_order(
            range(0, len(indices), per_task), submit, lambda: 2 * self._thread_count() + 2
        ):
            yield from self._result(future)

    def _result(self, future: Any) -> list[Block]:
        """Dask runs the tasks of a lost worker again, and a block is the same wherever it runs."""
        staffed_at = time.monotonic()
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=2)
                if self._thread_count():
                    staffed_at = time.monotonic()
                elif time.monotonic() > staffed_at + WORKER_WAIT_SECONDS:
                    raise ResumableError(f"the scheduler has had no worker for {WORKER_WAIT_SECONDS} s")
        except ExactsimError:
            raise
        except (Exception, CancelledError) as error:
            raise ResumableError(
                f"the cluster failed ({type(error).__name__}: {error}); is exactsim on every worker?"
            ) from None

    def close(self) -> None:
        self._exits.close()
