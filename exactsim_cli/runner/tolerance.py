"""Running a job until every standard error is below its tolerance."""

import math
from collections.abc import Callable

from exactsim_cli.runner.block import Tally
from exactsim_cli.runner.job import Job

_LENGTHENED = "The pilot underestimated the variance, so the run was lengthened; that can add a slight bias."


def until_tolerance(job: Job, attempt: Callable[[Job], Tally]) -> tuple[Job, Tally, list[str]]:
    """The pilot's size nearly always suffices. If it missed a rare event, the run is lengthened, with a warning."""
    warnings: list[str] = []
    while True:
        tally = attempt(job)
        worst = max(tally.moments[name].std_error for name in job.problem.estimates)
        if not job.config.tolerance or not job.config.tolerance <= worst < math.inf:
            return job, tally, warnings
        warnings = [_LENGTHENED]
        job = job.resized(math.ceil(2 * job.samples * min(worst / job.config.tolerance, 1e9) ** 2))
