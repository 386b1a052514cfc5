"""Running a job's blocks in order."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from exactsim_cli.errors import InputError, RunError
from exactsim_cli.models.system import state_columns
from exactsim_cli.runner.block import Block, Tally
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.journal import Journal
from exactsim_cli.runner.threads import Pool, Threads, usable_cores
from exactsim_cli.runner.tolerance import sized_by_pilot

# Called with the run's name, the paths done and the paths wanted.
Progress = Callable[[str, int, int], None]
MOST_WORKERS = 1024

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
        """Run the job, handing each block to the sinks in order. A journal's blocks are not computed again."""
        tally = Tally(tuple(state_columns(job.problem)), job.sampler.traits.is_scrambled)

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
            tally.seconds = seconds
        if tally.count:
            log.info("Resuming after %s of %s paths.", f"{tally.count:,}", f"{job.samples:,}")
        start = time.perf_counter() - tally.seconds
        done = job.block_count if tally.count == job.samples else tally.count // job.paths_per_block
        rest_of_block = []
        if done < job.block_count and (streams := tally.count % job.paths_per_block // job.stream_size):
            # A journal with an entry per stream can end inside a block.
            rest_of_block, done = [job.block(done, keeps_samples, streams)], done + 1
        with contextlib.closing(self.pool.blocks(job, range(done, job.block_count), keeps_samples)) as blocks:
            for block in chain(rest_of_block, blocks):
                if journal:
                    journal.append(block, time.perf_counter() - start)
                take(block)
        tally.seconds = time.perf_counter() - start
        return tally

    def sized_to_tolerance(self, job: Job) -> Job:
        """The job with the number of paths that its tolerance needs, if it has one."""
        return sized_by_pilot(job, replace(self, progress=None).simulate)


def _check_finite(job: Job, tally: Tally) -> None:
    """A short run is finished first, so that the count is of all its paths."""
    if tally.count < job.samples and tally.count * job.variates_per_path < 2e8:
        return
    for name in job.rows:
        if faulty := tally.faults_of(name):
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
    """An engine on this machine's threads, or on a cluster if there is a scheduler."""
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
