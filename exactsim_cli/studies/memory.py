"""Refusing to hold in memory more samples than fit."""

from dataclasses import replace

from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.models.system import AnyProblem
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


def sample_row_bytes(config: Config, problem: AnyProblem) -> int:
    """The memory that a path takes in the samples. An estimate such as `mean: x` shares its column's."""
    computed = sum(estimate.value.op != "variable" for estimate in problem.estimates.values())
    computed += sum(bool(section.controls) for section in config.estimates.values())
    computed += len(config.sensitivities or ()) * len(problem.estimates)
    return 8 * (len(problem.quantities) + computed + problem.wants_variates)


def table_bytes(job: Job, keeps_samples: bool) -> float:
    """The memory that a job's samples and jumps will take. The jumps are counted on a few paths."""
    weight_bytes = 8 * bool(job.sampler.traits.not_a_sample)
    per_path: float = (sample_row_bytes(job.config, job.problem) + weight_bytes) * keeps_samples
    if job.problem.wants_jump_table:
        count = min(job.samples, job.block_size, max(_PATHS_TO_COUNT_JUMPS, job.sampler.traits.fewest_paths))
        jumps = replace(job, samples=count).block(0, keeps_samples=False).jumps
        per_path += sum(column.nbytes for column in jumps.values()) / count
    return job.samples * per_path


def check_tables_fit(size: float, paths: int, document: Document, keeps_samples: bool) -> None:
    """Refuse a config whose tables, of `size` bytes in all, cannot be kept in memory."""
    if reason := shortage(size):
        without = "pass keep_samples=False" if keeps_samples else "drop output.jumps"
        remedy = (
            f"the tables of all {paths:,} paths {reason}. Write them to a folder with out=..., or {without}"
        )
        raise InputError(
            complaint(document, ("tolerance" if document.data.get("tolerance") else "samples",), remedy)
        )
