"""The same problem under another algorithm."""

from dataclasses import replace
from typing import Any

from exactsim_cli.config.load import overridden
from exactsim_cli.runner.job import Job, prepare


def with_algorithm(job: Job, algorithm: dict[str, Any], origin: str, samples: int | None = None) -> Job:
    """The job under another algorithm. It keeps the seed, so call `independent` before comparing the two."""
    changes = {"algorithm": algorithm, "samples": samples or job.samples, "tolerance": None, "output": None}
    return replace(prepare(overridden(job.document, changes, origin)), seed=job.seed)
