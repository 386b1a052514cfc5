"""The kernel that takes OU, GBM and CIR from one date or jump to the next by their transition laws."""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.closed_form.laws import (
    cir_discount_rates,
    cir_step,
    cir_step_with_count,
    decayed_time,
    ou_discount,
)
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs

GAUSSIAN, GEOMETRIC, SQUARE_ROOT = range(3)
KIND_OF_POWER = {0.0: GAUSSIAN, 1.0: GEOMETRIC, 0.5: SQUARE_ROOT}
# (decay, shift, scale) of a step, which steps of equal length share.
Coefficients = tuple[float, float, float]


class LinearDiffusion(NamedTuple):
    """dX = (inflow - kappa X) dt + sigma X^p dW, where p is 0, 1 or 1/2 according to `kind`."""

    kind: int
    inflow: float
    kappa: float
    sigma: float
    least: float  # a living state that underflows is rounded up to this
    absorbs: bool  # at 0


@inlined
def _coefficients(law: LinearDiffusion, duration: float) -> Coefficients:
    inflow, kappa, sigma = law.inflow, law.kappa, law.sigma
    if law.kind == GEOMETRIC:
        return 0.0, (-kappa - sigma * sigma / 2) * duration, sigma * math.sqrt(duration)
    decay, span = math.exp(-kappa * duration), decayed_time(kappa, duration)
    if law.kind == GAUSSIAN:
        return decay, inflow * span, sigma * math.sqrt(decayed_time(2 * kappa, duration))
    return decay, 2 * inflow / sigma**2, sigma**2 * span / 4


@inlined
def _off_the_edge(law: LinearDiffusion, x: float) -> float:
    return law.least if x < law.least and not (law.absorbs and x == 0) else x


@inlined
def _step(rng: Rng, law: LinearDiffusion, coefficients: Coefficients, x: float) -> float:
    decay, shift, scale = coefficients
    if law.kind == SQUARE_ROOT:
        return _off_the_edge(law, cir_step(rng, shift, scale, decay * x))
    gaussian = shift + scale * normal(rng)
    return _off_the_edge(law, decay * x + gaussian if law.kind == GAUSSIAN else x * math.exp(gaussian))


@inlined
def _discounted_step(
    rng: Rng, law: LinearDiffusion, coefficients: Coefficients, x: float, duration: float
) -> tuple[float, float]:
    if law.kind == GAUSSIAN:
        end = _step(rng, law, coefficients, x)
        return end, ou_discount(law.inflow, law.kappa, law.sigma, x, end, duration)
    decay, half_degrees, scale = coefficients
    end, count = cir_step_with_count(rng, half_degrees, scale, decay * x)
    per_count, per_state = cir_discount_rates(law.kappa, law.sigma, duration)
    return _off_the_edge(law, end), math.exp(-per_count * (half_degrees + 2 * count) - per_state * (x + end))


@compiled
def _simulate_states(rng: Rng, law: LinearDiffusion, buffers: PathBuffers) -> None:
    """The common case, date by date, when nothing but the state is wanted."""
    states, previous = buffers.states, 0.0
    for date in range(len(states)):
        duration, previous = buffers.dates[date] - previous, buffers.dates[date]
        coefficients = _coefficients(law, duration)
        for row in range(states.shape[1]):
            x = states[date - 1, row] if date else buffers.x0
            states[date, row] = _step(rng, law, coefficients, x) if duration > 0 else x


@kernel
def simulate_steps(
    rng: Rng,
    law: LinearDiffusion,
    intensity: float,
    jumps: JumpInputs,
    buffers: PathBuffers,
    paths: Structs[PathState],
) -> None:
    """Fill the buffers with states at dates, discounts, defaults and jumps at a constant intensity."""
    if not (intensity or len(buffers.discounts) or len(buffers.totals)):
        _simulate_states(rng, law, buffers)
        return
    path, known_duration, coefficients = paths[0], -1.0, (0.0, 0.0, 0.0)
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        while is_running(buffers, path):
            check_progress(rng, path)
            left = max(buffers.dates[path.date] - path.t, 0.0)
            duration = min(exponential(rng) / intensity, left) if intensity else left
            if duration != known_duration:
                known_duration, coefficients = duration, _coefficients(law, duration)
            if duration and len(buffers.discounts):
                path.x, discount = _discounted_step(rng, law, coefficients, path.x, duration)
                path.discount *= discount
            elif duration:
                path.x = _step(rng, law, coefficients, path.x)
            path.t += duration
            if law.absorbs and path.x == 0:
                absorb(buffers, path, 0.0)
            elif duration < left:
                jump(rng, buffers, jumps, path)
            else:
                reach_date(buffers, path, path.x)
        finish(rng, buffers, path)
