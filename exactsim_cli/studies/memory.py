"""Refusing to hold in memory more samples than fit."""

from collections.abc import Sequence
from dataclasses import replace

from exactsim_cli.config.explain import complaint
from exactsim_cli.errors import InputError
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.machine import free_memory

# The rest is for the blocks under way, the references, and whatever the caller does with the tables.
_USABLE_SHARE = 0.8
# Less than this is not worth the time that asking the system takes.
_SURELY_FITS = 2**24
_PATHS_TO_COUNT_JUMPS = 1024


def shortage(size: float) -> str | None:
    """Why this many bytes cannot be held, if they cannot."""
    if size < _SURELY_FITS or size <= (usable := _USABLE_SHARE * free_memory()):
        return None
    return f"would take about {size / 1e9:,.1f} GB of memory, and {usable / 1e9:,.1f} GB can be spared"


def _bytes_per_path(job: Job, keeps_samples: bool) -> float:
    problem, size = job.problem, 0.0
    if keeps_samples:
        # An estimate such as `mean: x` shares its column's memory.
        computed = sum(estimate.value.op != "variable" for estimate in problem.estimates.values())
        may_have_weights = bool(job.sampler.traits.not_a_sample)
        size += 8 * (len(problem.quantities) + computed + problem.wants_variates + may_have_weights)
    if problem.wants_jump_table:
        count = min(job.samples, job.block_size, max(_PATHS_TO_COUNT_JUMPS, job.sampler.traits.fewest_paths))
        jumps = replace(job, samples=count).block(0, keeps_samples=False).jumps
        size += sum(column.nbytes for column in jumps.values()) / count
    return size


def check_tables_fit(jobs: Sequence[Job], keeps_samples: bool) -> None:
    """Refuse jobs whose samples and jumps cannot all be kept in memory."""
    if reason := shortage(sum(job.samples * _bytes_per_path(job, keeps_samples) for job in jobs)):
        paths = f"{sum(job.samples for job in jobs):,} paths" + f" at {len(jobs):,} points" * (len(jobs) > 1)
        without = "pass keep_samples=False" if keeps_samples else "drop output.jumps"
        remedy = f"the tables of {paths} {reason}. Write them to a folder with out=..., or {without}"
        key = "tolerance" if jobs[0].config.tolerance else "samples"
        raise InputError(complaint(jobs[0].document, (key,), remedy))
