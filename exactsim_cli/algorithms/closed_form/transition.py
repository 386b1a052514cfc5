"""Sampling OU, GBM and CIR from their transition laws, from one date or jump to the next."""

import math
from dataclasses import astuple

from exactsim_cli.algorithms.base import Algorithm, NoOptions
from exactsim_cli.algorithms.closed_form.laws import (
    cir_discount_rates,
    cir_step,
    cir_step_with_count,
    decayed_time,
    ou_discount,
)
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump, jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.models.model import GeometricLaw, OrnsteinUhlenbeckLaw, SquareRootLaw
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import DEFAULTS, JUMP_SUMS, STATES

_LAWS = (OrnsteinUhlenbeckLaw, GeometricLaw, SquareRootLaw)
_OU, _GBM, _CIR = range(len(_LAWS))
Three = tuple[float, float, float]


@inlined
def _coefficients(law: int, parameters: Three, duration: float) -> Three:
    """What `_step` needs of a step's length, so that steps of equal length share the work."""
    if law == _OU:
        kappa, theta, sigma = parameters
        shift, spread = (
            kappa * theta * decayed_time(kappa, duration),
            math.sqrt(decayed_time(2 * kappa, duration)),
        )
        return math.exp(-kappa * duration), shift, sigma * spread
    if law == _GBM:
        mu, sigma, _ = parameters
        return 0.0, (mu - sigma * sigma / 2) * duration, sigma * math.sqrt(duration)
    inflow, kappa, sigma = parameters
    return math.exp(-kappa * duration), 2 * inflow / sigma**2, sigma**2 * decayed_time(kappa, duration) / 4


@inlined
def _step(rng: Rng, law: int, coefficients: Three, x: float) -> float:
    decay, shift, scale = coefficients
    if law == _CIR:
        return cir_step(rng, shift, scale, decay * x)
    gaussian = shift + scale * normal(rng)
    return decay * x + gaussian if law == _OU else x * math.exp(gaussian)


@inlined
def _discounted_step(
    rng: Rng, law: int, parameters: Three, coefficients: Three, x: float, duration: float
) -> tuple[float, float]:
    if law == _OU:
        end = _step(rng, _OU, coefficients, x)
        return end, ou_discount(parameters[0], parameters[1], parameters[2], x, end, duration)
    decay, half_degrees, scale = coefficients
    end, count = cir_step_with_count(rng, half_degrees, scale, decay * x)
    per_count, per_state = cir_discount_rates(parameters[1], parameters[2], duration)
    return end, math.exp(-per_count * (half_degrees + 2 * count) - per_state * (x + end))


@compiled
def _simulate_states(rng: Rng, law: int, parameters: Three, buffers: PathBuffers) -> None:
    """The common case, date by date, when nothing but the state is wanted."""
    states, previous = buffers.states, 0.0
    for date in range(len(states)):
        duration, previous = buffers.dates[date] - previous, buffers.dates[date]
        coefficients = _coefficients(law, parameters, duration)
        for row in range(states.shape[1]):
            x = states[date - 1, row] if date else buffers.x0
            states[date, row] = _step(rng, law, coefficients, x) if duration > 0 else x


@kernel
def _simulate(
    rng: Rng,
    law: int,
    parameters: Three,
    intensity: float,
    jumps: JumpInputs,
    buffers: PathBuffers,
    paths: Structs[PathState],
) -> None:
    if not (intensity or len(buffers.discounts) or len(buffers.totals)):
        _simulate_states(rng, law, parameters, buffers)
        return
    path, known_duration, coefficients = paths[0], -1.0, (0.0, 0.0, 0.0)
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        while is_running(buffers, path):
            check_progress(rng, path)
            left = max(buffers.dates[path.date] - path.t, 0.0)
            duration = min(exponential(rng) / intensity, left) if intensity else left
            if duration != known_duration:
                known_duration, coefficients = duration, _coefficients(law, parameters, duration)
            if duration and len(buffers.discounts):
                path.x, discount = _discounted_step(rng, law, parameters, coefficients, path.x, duration)
                path.discount *= discount
            elif duration:
                path.x = _step(rng, law, coefficients, path.x)
            path.t += duration
            if law == _CIR and parameters[0] == 0 and path.x == 0:
                absorb(buffers, path, 0.0)
            elif duration < left:
                jump(rng, buffers, jumps, path)
            else:
                reach_date(buffers, path, path.x)
        finish(rng, buffers, path)


def _obstacle(problem: Problem, options: NoOptions) -> str | None:
    law = problem.model.law
    if law is None:
        return "the model has no closed-form transition law"
    if isinstance(law, GeometricLaw) and "discount" in problem.kinds:
        return "it does not give discount for gbm"
    if isinstance(law, SquareRootLaw) and law.inflow == 0 and "default_time" in problem.kinds:
        return "it does not give the time of absorption"
    return None


class Transition(RecordingSampler):
    """Steps each path from one date or jump to the next by its transition law."""

    def __init__(self, problem: Problem, options: NoOptions) -> None:
        super().__init__(problem, options)
        law, jumps = problem.model.law, problem.model.jumps
        assert law is not None
        a, b, c, *_ = *astuple(law), 0.0
        self.law, self.parameters = _LAWS.index(type(law)), (a, b, c)
        self.intensity, self.jumps = jumps.intensity.value if jumps else 0.0, jump_inputs(problem.model)

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        _simulate(
            rng,
            self.law,
            self.parameters,
            self.intensity,
            self.jumps.private(),
            buffers,
            allocate(PathState, 1),
        )


ALGORITHM = Algorithm(
    name="transition",
    summary="The closed-form laws of OU, GBM and CIR, with jumps at a constant rate",
    exact=True,
    sampler=Transition,
    obstacle=_obstacle,
    quantities={*STATES, *DEFAULTS, *JUMP_SUMS, "discount"},
    features={Feature.JUMPS, Feature.START_ON_EDGE, Feature.ABSORBING_EDGE, Feature.REFLECTING_EDGE},
)
