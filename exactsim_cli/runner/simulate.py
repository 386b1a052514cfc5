"""Running a job's blocks in order, and sizing a job to a tolerance."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.errors import InputError, RunError
from exactsim_cli.runner.block import Block, Tally
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.journal import Journal
from exactsim_cli.runner.threads import Pool, Threads, usable_cores

# Called with the run's name, the paths done and the paths wanted.
Progress = Callable[[str, int, int], None]
MOST_WORKERS = 1024
_FEWEST_FOR_TOLERANCE = 1000
_PILOT_BATCHES = 16

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Engine:
    """Where blocks are computed, and who is told."""

    pool: Pool
    progress: Progress | None = None

    def simulate(
        self,
        job: Job,
        sinks: Sequence[Callable[[Block], None]] = (),
        keeps_samples: bool = False,
        journal: Journal | None = None,
    ) -> Tally:
        tally, done = Tally(), 0

        def take(block: Block) -> None:
            tally.add(block)
            _check_finite(job, tally)
            _check_work(job, tally)
            for sink in sinks:
                sink(block)
            if self.progress:
                self.progress(job.config.name, tally.count, job.samples)

        for block, seconds in journal.replay() if journal else ():
            take(block)
            done, tally.seconds = done + 1, seconds
        if done:
            log.info("Resuming after %s of %s paths.", f"{tally.count:,}", f"{job.samples:,}")
        start = time.perf_counter() - tally.seconds
        with contextlib.closing(self.pool.blocks(job, range(done, job.block_count), keeps_samples)) as blocks:
            for block in blocks:
                if journal:
                    journal.append(block, time.perf_counter() - start)
                take(block)
        tally.seconds = time.perf_counter() - start
        return tally

    def sized_to_tolerance(self, job: Job) -> Job:
        """Set the number of paths from a pilot on another stream, so that when to stop cannot bias the mean."""
        tolerance, batch = (
            job.config.tolerance,
            max(job.block_size // 16, 4 * job.sampler.traits.fewest_paths),
        )
        if tolerance is None:
            return job
        quiet = replace(self, progress=None)
        while True:
            pilots = (replace(job.independent(0, batch, i), samples=batch) for i in range(_PILOT_BATCHES))
            tallies = [quiet.simulate(pilot) for pilot in pilots]
            variances = batch * np.array(
                [[t.moments[name].std_error ** 2 for name in job.problem.estimates] for t in tallies]
            )
            if not np.isfinite(variances).all():
                raise RunError(
                    "an estimate's variance overflows, so no number of paths can meet the tolerance"
                )
            variance, doubt = (
                variances.mean(axis=0),
                variances.std(axis=0, ddof=1) / math.sqrt(_PILOT_BATCHES),
            )
            pilot_size, least = (
                batch * _PILOT_BATCHES,
                max(variance.max() / tolerance / tolerance, _FEWEST_FOR_TOLERANCE),
            )
            job.resized(math.ceil(min(least, 1e300)))
            # The run's own variance estimate is uncertain too, the more so the shorter the run.
            cautious = (1.01 * variance + 5 * doubt * math.sqrt(1 + pilot_size / least)).max()
            if cautious <= 1.2 * variance.max() or pilot_size > cautious / tolerance / tolerance / 4:
                return job.resized(max(math.ceil(cautious / tolerance / tolerance), _FEWEST_FOR_TOLERANCE))
            batch *= 4


def _check_finite(job: Job, tally: Tally) -> None:
    """A short run is finished first, so that the count is of all its paths."""
    if tally.count < job.samples and tally.count * job.variates_per_path < 2e8:
        return
    for name in job.problem.estimates:
        if faulty := tally.moments[name].not_finite:
            paths = (
                f"{tally.count:,} paths" if tally.count == job.samples else f"the first {tally.count:,} paths"
            )
            cause = (
                ""
                if job.choice.algorithm.exact
                else " A scheme can also diverge when its steps are too long."
            )
            raise RunError(
                f"the estimate '{name}' is NaN or infinite on {faulty:,} of {paths}, so it has no mean. Guard it, as "
                f"in where(x > 0, log(x), 0) or min(hit_time(B), T).{cause}"
            )


def _check_work(job: Job, tally: Tally) -> None:
    """The pilot can miss rare, very costly paths. A run fails only once it is far over its limit."""
    drawn = tally.counters["variates"]
    if drawn > 1e8 and tally.count < job.samples / 2 and job.excess_work(drawn / tally.count / 3):
        raise RunError(job.excess_work(drawn / tally.count))


@contextlib.contextmanager
def open_engine(workers: int | None, scheduler: str | None, progress: Progress | None) -> Iterator[Engine]:
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers {workers}: must be between 1 and {MOST_WORKERS}")
    pool: Pool
    if scheduler:
        from exactsim_cli.runner.cluster import Cluster

        pool = Cluster(scheduler, workers or usable_cores())
    else:
        pool = Threads(workers or usable_cores())
    with contextlib.closing(pool):
        yield Engine(pool, progress)
