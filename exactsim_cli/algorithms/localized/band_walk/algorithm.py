"""The declaration of band_walk, which has a kernel for problems with time in them and a faster one for the rest."""

from exactsim_cli.algorithms.base import Algorithm, NoOptions, Sampler
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.localized.band_walk.in_time.extent import timed_obstacle
from exactsim_cli.algorithms.localized.band_walk.in_time.sampler import TimedBandWalk, needs_time
from exactsim_cli.algorithms.localized.band_walk.sampler import BandWalk
from exactsim_cli.algorithms.localized.limits import piecewise_obstacle
from exactsim_cli.algorithms.localized.sampler import PIECEWISE_FEATURES, PIECEWISE_QUANTITIES
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import INTEGRALS


def _sampler(problem: Problem, options: NoOptions) -> Sampler:
    return TimedBandWalk(problem, options) if needs_time(problem) else BandWalk(problem, options)


def _obstacle(problem: Problem, options: NoOptions) -> str | None:
    return timed_obstacle(problem) if needs_time(problem) else piecewise_obstacle(problem, options)


ALGORITHM = Algorithm(
    name="band_walk",
    summary="Forward rejection sampling inside bands; any smooth model, every path quantity",
    exact=True,
    sampler=_sampler,
    obstacle=_obstacle,
    quantities={*PIECEWISE_QUANTITIES, *INTEGRALS},
    features={*PIECEWISE_FEATURES, Feature.TIME_DEPENDENCE, Feature.MOVING_LEVEL, Feature.MOVING_EDGE},
)
