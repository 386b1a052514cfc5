"""The declarations of the time-stepping schemes."""

from collections.abc import Callable, Set
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from exactsim_cli.algorithms.base import Algorithm, Sampler
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.paths.affine_integrals import integral_obstacle
from exactsim_cli.algorithms.paths.variance_sampler import heston_obstacle
from exactsim_cli.algorithms.schemes import increments
from exactsim_cli.algorithms.schemes.correlated import CorrelatedScheme
from exactsim_cli.algorithms.schemes.heston import HestonScheme
from exactsim_cli.algorithms.schemes.one_factor import Scheme, time_grid
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.fields import Integer, Section, between
from exactsim_cli.models.model import Model
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, DEFAULTS, EXTREMES, HITS, INTEGRALS, JUMP_SUMS, STATES
from exactsim_cli.models.system import System

MAX_STEPS = 1_000_000
SCHEME_QUANTITIES = {*STATES, *EXTREMES, *BARRIERS, *HITS, *DEFAULTS, *JUMP_SUMS, *INTEGRALS, "discount"}
FEATURES_WITHOUT_JUMPS = {
    Feature.TIME_DEPENDENCE,
    Feature.MOVING_LEVEL,
    Feature.MOVING_EDGE,
    Feature.TRUE_INTEGRAL,  # the trapezoid rule's, which converges to it
    Feature.START_ON_EDGE,
    Feature.ABSORBING_EDGE,
    Feature.REFLECTING_EDGE,
}


_EDGE_RULES = frozenset({Feature.WALL, Feature.RESET})


class Options(Section):
    steps: Annotated[Integer, between(1, MAX_STEPS)] = Field(
        64, description="Equal steps; dates are added to them."
    )


def _declare(
    name: str,
    summary: str,
    increment: Callable[[Model], Expr],
    bridges: bool = False,
    obstacle: Callable[[Model], str | None] = lambda model: None,
    features: Set[Feature] = _EDGE_RULES,
) -> Algorithm:
    def sampler(problem: Problem, options: Any) -> Sampler:
        grid = time_grid(problem, options.steps)
        if problem.model.variance:
            return HestonScheme(problem, grid, is_qe=name == "qe")
        return Scheme(problem, increment(problem.model), grid, bridges)

    def joint_sampler(group: System, options: Any) -> CorrelatedScheme:
        grid = np.unique(
            np.concatenate([time_grid(factor, options.steps) for factor in group.factors.values()])
        )
        schemes = {key: Scheme(f, increment(f.model), grid, bridges) for key, f in group.factors.items()}
        return CorrelatedScheme(schemes, group.correlation)

    def why_not(problem: Problem, options: Any = None) -> str | None:
        if problem.model.variance:
            return heston_obstacle(problem) or integral_obstacle(problem)
        return obstacle(problem.model)

    return Algorithm(
        name=name,
        summary=summary,
        exact=False,
        sampler=sampler,
        obstacle=why_not,
        joint_sampler=joint_sampler,
        joint_obstacle=why_not,
        options=Options,
        quantities=SCHEME_QUANTITIES,
        features={
            *FEATURES_WITHOUT_JUMPS,
            *features,
            Feature.OTHER_FACTORS,
            Feature.JUMPS,
            Feature.VARYING_INTENSITY,
        },
    )


ALGORITHMS = (
    _declare(
        "euler",
        "Euler steps with full truncation, monitored at the grid points",
        increments.euler,
        features={*_EDGE_RULES, Feature.STOCHASTIC_VARIANCE},
    ),
    _declare(
        "euler_bridge", "Euler steps, monitored through Brownian bridges", increments.euler, bridges=True
    ),
    _declare("milstein", "Milstein steps with full truncation", increments.milstein),
    _declare("implicit_milstein", "Milstein steps, implicit in the drift", increments.implicit_milstein),
    _declare(
        "alfonsi1",
        "Alfonsi's first-order CIR scheme",
        increments.alfonsi1,
        obstacle=increments.alfonsi_obstacle,
        features=frozenset(),
    ),
    _declare(
        "alfonsi2",
        "Alfonsi's second-order CIR scheme",
        increments.alfonsi2,
        obstacle=increments.alfonsi_obstacle,
        features=frozenset(),
    ),
    replace(
        _declare(
            "qe",
            "Andersen's QE scheme for heston; factors beside it take Euler steps",
            increments.euler,
            features={*_EDGE_RULES, Feature.STOCHASTIC_VARIANCE},
        ),
        needs_family="heston",
    ),
)
