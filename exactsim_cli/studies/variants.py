"""The same problem under another algorithm."""

from dataclasses import replace
from typing import Any

from exactsim_cli.config.load import overridden
from exactsim_cli.runner.job import Job, prepare

# The changes to a config of which only plain paths are wanted, with estimates of the caller's own.
PATHS_ALONE = dict.fromkeys(["tolerance", "sensitivities", "sampling"])


def factor_alone(job: Job, name: str) -> Job:
    """A job for fresh runs of one factor of a system by itself. It keeps the `problem` that the factor had there.

    Its sampler is of no use: override the estimates in its document, and prepare that.
    """
    if not name:
        return job
    changes = {
        "model": job.document.data["factors"][name],
        **dict.fromkeys(["factors", "correlation", "estimates"]),
        **PATHS_ALONE,
    }
    config = job.config.model_copy(update={"name": f"{job.config.name}, {name}"})
    document = overridden(job.document, changes, "--plot")
    return replace(job, config=config, document=document, problem=job.problem.factors[name])


def with_algorithm(job: Job, algorithm: dict[str, Any], origin: str, samples: int | None = None) -> Job:
    """The job under another algorithm. It keeps the seed, so call `independent` before comparing the two.

    Sobol points and controls are for exact paths, and are left out.
    """
    estimates = {
        name: section.model_dump(exclude={"controls"}) for name, section in job.config.estimates.items()
    }
    changes = {
        **{"algorithm": algorithm, "samples": samples or job.samples, "estimates": estimates},
        **dict.fromkeys(["tolerance", "output", "sampling"]),
    }
    return replace(prepare(overridden(job.document, changes, origin)), seed=job.seed)
