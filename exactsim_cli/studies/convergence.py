"""How the error falls with the cost: repeated trials at growing sizes, and the slope through them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.reference.lookup import Value
from exactsim_cli.report.summary import Record
from exactsim_cli.runner.figures import payoff_samples
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.moments import root_mean_square
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.variants import with_algorithm

TRIALS = 100
# The Duffie-Glynn rule for a first-order scheme: twice the steps go with four times the paths.
_STEPS, _PATHS = (4, 8, 16, 32, 64), (100, 400, 1600, 6400, 25600)


@dataclass(frozen=True)
class Trials:
    """Each estimate's value in each of several independent runs, and the mean cost of one run."""

    values: dict[str, list[float]]
    variates: float
    seconds: float

    def rmse(self, name: str, truth: float) -> float:
        return root_mean_square(np.array(self.values[name]) - truth)


@dataclass(frozen=True)
class Slope:
    """Of log RMSE against log cost."""

    value: float
    std_error: float


def repeat(engine: Engine, job: Job, trials: int) -> Trials:
    """Run a job several times, on independent streams."""
    quiet = replace(engine, progress=None)
    values: dict[str, list[float]] = {name: [] for name in job.rows}
    variates = seconds = 0.0
    for trial in range(trials):
        tally = quiet.simulate(job.independent(trial))
        for name, sample in payoff_samples(job, tally).items():
            values[name].append(sample.moments.mean)
        variates, seconds = variates + tally.counters["variates"], seconds + tally.seconds
        if engine.progress:
            engine.progress(job.config.name, (trial + 1) * job.samples, trials * job.samples)
    return Trials(values, variates / trials, seconds / trials)


def fit_slope(costs: list[float], rmses: list[float], trials: int) -> Slope | None:
    """Fit log RMSE against log cost. The log of an RMSE over n normal errors has variance 1 / 2n at most."""
    if len(set(costs)) < 2 or not all(0 < rmse < math.inf for rmse in rmses):
        return None
    x = np.log(costs) - np.log(costs).mean()
    return Slope(float(x @ np.log(rmses) / (x @ x)), math.sqrt(1 / (2 * trials) / (x @ x)))


def convergence_rows(
    engine: Engine, exact: Job, schemes: list[str], truths: dict[str, Value]
) -> list[Record]:
    """The rows of the convergence table: each method's RMSE at each size, and its slope.

    Cost is counted in random variates, which unlike seconds is repeatable and has no fixed overhead.
    """
    series = [[exact.resized(paths) for paths in _PATHS]] + [
        [
            with_algorithm(exact, {"name": scheme, "steps": steps}, "--scheme", paths)
            for steps, paths in zip(_STEPS, _PATHS, strict=True)
        ]
        for scheme in schemes
    ]
    rows = []
    for index, jobs in enumerate(series):
        results = [repeat(engine, job.independent(2, index, size), TRIALS) for size, job in enumerate(jobs)]
        for name in jobs[0].rows:
            rmses = [result.rmse(name, truths[name].value) for result in results]
            slope = fit_slope([result.variates for result in results], rmses, TRIALS)
            rows += [
                {
                    "name": job.config.name,
                    "estimate": name,
                    "algorithm": job.choice.algorithm.name,
                    "exact": job.is_exact,
                    "steps": job.sampler.traits.details.get("steps"),
                    "samples": job.samples,
                    "trials": TRIALS,
                    "variates": result.variates,
                    "seconds": result.seconds,
                    "rmse": rmse,
                    "slope": slope and slope.value,
                    "slope_std_error": slope and slope.std_error,
                }
                for job, result, rmse in zip(jobs, results, rmses, strict=True)
            ]
    return rows
