"""`transition` for Heston's model, and for the true integral of CIR."""

import math
from itertools import pairwise

import numpy as np

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.variance.gauss_rule import MOST_DECAY, gauss_rules
from exactsim_cli.algorithms.closed_form.variance.step import ExactSteps, Expansions, Terms, exact_steps
from exactsim_cli.algorithms.paths.affine_integrals import integral_obstacle
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.variance_sampler import VarianceSampler, heston_obstacle
from exactsim_cli.algorithms.paths.variance_walk import Course, Records, walk
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.models.model import SquareRootLaw
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import MONITORED
from exactsim_cli.models.variance_pieces import coefficients_at, constant_pieces

_MOST_STEPS = 100_000


def has_integrated_variance(problem: Problem) -> bool:
    """Whether the problem is one for `IntegratedVariance`. Of CIR, exp(-c integral(x)) alone has a quicker way."""
    if not isinstance(problem.model.law, SquareRootLaw):
        return problem.model.variance is not None
    integrals = problem.integrals
    return (
        not problem.kinds & MONITORED
        and all(integral.is_affine_integral("x") for integral in integrals)
        and not all(integral.is_discount for integral in integrals)
    )


def variance_obstacle(problem: Problem) -> str | None:
    """Why `IntegratedVariance` cannot take such a problem, if it cannot."""
    model, law = problem.model, problem.model.law
    if (pieces := constant_pieces(model, problem.horizon)) is None:
        return (
            "heston's kappa, theta, sigma and rho may depend on t only in steps, as a curve with "
            "interpolation: step does; mu may be any function of t"
        )
    if (decay := _decays(problem, pieces).sum()) > MOST_DECAY * _MOST_STEPS:
        return f"kappa times the horizon is {decay:.3g}, and above {MOST_DECAY * _MOST_STEPS:.2g} a path is too slow"
    if isinstance(law, SquareRootLaw) and not law.inflow and "default_time" in problem.kinds:
        return "it does not give the time of absorption"
    return (heston_obstacle(problem) if model.variance else None) or integral_obstacle(problem)


def _decays(problem: Problem, times: Floats) -> Floats:
    """|kappa| h between neighbouring times."""
    return np.abs(coefficients_at(problem.model, (times[:-1] + times[1:]) / 2)[:, 1]) * np.diff(times)


@kernel
def simulate(rng: Rng, method: ExactSteps, course: Course, buffers: PathBuffers, records: Records) -> None:
    walk(rng, exact_steps, method, course, buffers, records)


class IntegratedVariance(VarianceSampler):
    """Steps from one date or jump to the next; in several steps only if the variance reverts very fast."""

    def __init__(self, problem: Problem, options: NoOptions) -> None:
        pieces = constant_pieces(problem.model, problem.horizon)
        assert pieces is not None
        times = np.union1d(pieces, problem.dates)
        parts = [
            np.linspace(start, end, max(math.ceil(decay / MOST_DECAY), 1) + 1)[1:]
            for (start, end), decay in zip(pairwise(times), _decays(problem, times), strict=True)
        ]
        super().__init__(problem, options, np.concatenate([[0.0], *parts]))
        self.rules = gauss_rules()

    def walk(self, rng: Rng, course: Course, buffers: PathBuffers, records: Records) -> None:
        method = ExactSteps(self.rules, allocate(Expansions, 1), allocate(Terms, 1))
        simulate(rng, method, course, buffers, records)
