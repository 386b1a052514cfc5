"""Sampling OU, GBM, CIR, Heston and Brownian motion from their transition laws, by the kernel that suits a problem."""

import numpy as np

from exactsim_cli.algorithms.base import Algorithm, NoOptions, Sampler
from exactsim_cli.algorithms.closed_form.barriers import (
    BarriersInTime,
    barrier_obstacle,
    has_barriers_in_time,
)
from exactsim_cli.algorithms.closed_form.constant_drift import ConstantDrift, drifting_motion
from exactsim_cli.algorithms.closed_form.correlated.sampler import Correlated, correlated_obstacle
from exactsim_cli.algorithms.closed_form.in_time import TransitionInTime, obstacle_in_time
from exactsim_cli.algorithms.closed_form.stepping import (
    GAUSSIAN,
    GEOMETRIC,
    KIND_OF_POWER,
    SQUARE_ROOT,
    LinearDiffusion,
    simulate_dates,
    simulate_steps,
)
from exactsim_cli.algorithms.closed_form.variance.sampler import (
    IntegratedVariance,
    has_integrated_variance,
    variance_obstacle,
)
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.expressions.tree import ZERO
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import DEFAULTS, INTEGRALS, JUMP_SUMS, MONITORED, STATES

# Below this variance, against the state, CIR's noise moves no double, and its degrees of freedom would overflow.
_NO_NOISE = 1e-200


def _diffusion(problem: Problem) -> LinearDiffusion:
    model = problem.model
    assert model.linear is not None
    inflow, kappa, sigma = model.linear.inflow.value, model.linear.kappa.value, model.linear.sigma.value
    kind, least = KIND_OF_POWER[model.linear.power], model.interior[0]
    if kind == SQUARE_ROOT and sigma * sigma * problem.horizon <= _NO_NOISE * (
        model.x0 + inflow * problem.horizon
    ):
        return LinearDiffusion(GAUSSIAN, inflow, kappa, 0.0, least, inflow == model.x0 == 0)
    return LinearDiffusion(kind, inflow, kappa, sigma, least, kind == SQUARE_ROOT and inflow == 0)


def _needs_legs(problem: Problem) -> bool:
    """Whether the problem is one for `TransitionInTime`."""
    model = problem.model
    return model.linear is not None and bool(
        model.depends_on_time or problem.integrals or problem.moving_levels
    )


def _obstacle(problem: Problem, options: NoOptions) -> str | None:
    if has_integrated_variance(problem):
        return variance_obstacle(problem)
    if has_barriers_in_time(problem):
        return barrier_obstacle(problem)
    if any(problem.model.moving_edges):
        return "it takes edges that move only for ou and gbm, and without extremes or integrals"
    if _needs_legs(problem):
        return obstacle_in_time(problem)
    if drifting_motion(problem):
        return None
    linear = problem.model.linear
    is_brownian = linear and linear.kappa is ZERO and not linear.power and linear.sigma.value >= 0
    if not (problem.model.law or is_brownian):
        return "the model has no closed-form transition law"
    law = _diffusion(problem)
    if law.kind == GEOMETRIC and "discount" in problem.kinds:
        return "it does not give discount for gbm"
    if missing := sorted(problem.kinds & MONITORED):
        return f"it does not give {', '.join(missing)} except for gbm and Brownian motion"
    if law.absorbs and "default_time" in problem.kinds:
        return "it does not give the time of absorption"
    return None


class Transition(RecordingSampler):
    """Steps each path from one date or jump to the next by its transition law."""

    def __init__(self, problem: Problem, options: NoOptions) -> None:
        super().__init__(problem, options)
        self.law, jumps = _diffusion(problem), problem.model.jumps
        self.intensity, self.jumps = jumps.intensity.value if jumps else 0.0, jump_inputs(problem.model)

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        if self.intensity or len(buffers.totals):
            simulate_steps(
                rng, self.law, self.intensity, self.jumps.private(), buffers, allocate(PathState, 1)
            )
        else:
            simulate_dates(rng, self.law, buffers, np.full(buffers.states.shape[1], buffers.x0))


def _sampler(problem: Problem, options: NoOptions) -> Sampler:
    if has_integrated_variance(problem):
        return IntegratedVariance(problem, options)
    if has_barriers_in_time(problem):
        return BarriersInTime(problem, options)
    if motion := drifting_motion(problem):
        return ConstantDrift(problem, options, motion)
    return (TransitionInTime if _needs_legs(problem) else Transition)(problem, options)


ALGORITHM = Algorithm(
    name="transition",
    summary="The closed-form laws of OU, GBM, CIR and Heston, with jumps at a constant rate",
    exact=True,
    sampler=_sampler,
    obstacle=_obstacle,
    quantities={*STATES, *MONITORED, *DEFAULTS, *JUMP_SUMS, *INTEGRALS, "discount"},
    joint_sampler=Correlated,
    joint_obstacle=correlated_obstacle,
    features={
        Feature.STOCHASTIC_VARIANCE,
        Feature.OTHER_FACTORS,
        Feature.JUMPS,
        Feature.TIME_DEPENDENCE,
        Feature.MOVING_LEVEL,
        Feature.MOVING_EDGE,
        Feature.RESET,
        Feature.TRUE_INTEGRAL,
        Feature.START_ON_EDGE,
        Feature.ABSORBING_EDGE,
        Feature.REFLECTING_EDGE,
    },
)
