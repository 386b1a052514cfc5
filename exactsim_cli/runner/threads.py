"""Computing blocks on this machine's cores."""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from exactsim_cli.runner.block import Block
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.machine import cpu_quota

Task = TypeVar("Task")
Pending = TypeVar("Pending")


class Pool(Protocol):
    """Somewhere to compute blocks."""

    def blocks(self, job: Job, indices: range, keeps_samples: bool) -> Generator[Block, None, None]:
        """The blocks in order."""

    def close(self) -> None: ...


def usable_cores() -> int:
    """The default number of workers: the cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


def in_order(
    tasks: Iterable[Task],
    submit: Callable[[Task], Pending],
    window: Callable[[], int],
    drop: Callable[[Pending], object],
) -> Generator[Pending, None, None]:
    """The tasks' futures, with only a window of them submitted ahead so that memory stays flat.

    If the caller stops early, those that it has not seen are given to `drop`.
    """
    pending: deque[Pending] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            while len(pending) >= window():
                yield pending.popleft()
        while pending:
            yield pending.popleft()
    finally:
        for future in pending:
            drop(future)


class Threads:
    """A pool on this machine. Kernels release the interpreter lock, so threads are enough."""

    def __init__(self, workers: int) -> None:
        self.workers, self.executor = workers, ThreadPoolExecutor(workers, "exactsim")

    def blocks(self, job: Job, indices: range, keeps_samples: bool) -> Generator[Block, None, None]:
        # Even one worker is worth a thread when there are files to write meanwhile.
        if len(indices) == 1 or (self.workers == 1 and not keeps_samples):
            return (job.block(index, keeps_samples) for index in indices)
        futures = in_order(
            indices,
            lambda i: self.executor.submit(job.block, i, keeps_samples),
            lambda: 2 * self.workers + 1,
            Future.cancel,
        )
        return (future.result() for future in futures)

    def close(self) -> None:
        self.executor.shutdown(wait=False, cancel_futures=True)
