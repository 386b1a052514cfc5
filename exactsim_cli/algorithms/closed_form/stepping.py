"""The kernels that take OU, GBM and CIR from one date or jump to the next by their transition laws."""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.closed_form.laws import (
    cir_discount_rates,
    cir_step,
    cir_step_with_count,
    decayed_time,
    ou_discount_rates,
)
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.bulk_random import fill_normal
from exactsim_cli.compiled.elementary import exp
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs

GAUSSIAN, GEOMETRIC, SQUARE_ROOT = range(3)
KIND_OF_POWER = {0.0: GAUSSIAN, 1.0: GEOMETRIC, 0.5: SQUARE_ROOT}
# (decay, shift, scale) of a step, which steps of equal length share.
Coefficients = tuple[float, float, float]
# Minus the logarithm of a step's discount is the first, plus the others times CIR's count and the sum of the ends.
DiscountRates = tuple[float, float, float]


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
    rng: Rng, law: LinearDiffusion, coefficients: Coefficients, rates: DiscountRates, x: float
) -> tuple[float, float]:
    """The end, and the logarithm of the mean discount over the step."""
    (fixed, per_count, per_state), count = rates, 0.0
    if law.kind == GAUSSIAN:
        end = _step(rng, law, coefficients, x)
    else:
        decay, half_degrees, scale = coefficients
        end, count = cir_step_with_count(rng, half_degrees, scale, decay * x)
    return _off_the_edge(law, end), -fixed - per_count * count - per_state * (x + end)


@inlined
def _discount_rates(law: LinearDiffusion, coefficients: Coefficients, duration: float) -> DiscountRates:
    if law.kind == GAUSSIAN:
        fixed, per_state = ou_discount_rates(law.inflow, law.kappa, law.sigma, duration)
        return fixed, 0.0, per_state
    per_half_degree, per_state = cir_discount_rates(law.kappa, law.sigma, duration)
    return per_half_degree * coefficients[1], 2 * per_half_degree, per_state


@compiled
def step_gaussians(
    rng: Rng, kind: int, least: float, coefficients: Coefficients, starts: Floats, ends: Floats
) -> None:
    """One step of OU or GBM for many paths. The two arrays must be different ones."""
    decay, shift, scale = coefficients
    fill_normal(rng, ends, len(ends))
    if kind == GAUSSIAN:
        for row in range(len(ends)):
            ends[row] = decay * starts[row] + (shift + scale * ends[row])
    else:
        for row in range(len(ends)):
            ends[row] = max(starts[row] * exp(shift + scale * ends[row]), least)


@kernel
def simulate_dates(rng: Rng, law: LinearDiffusion, buffers: PathBuffers, starts: Floats) -> None:
    """Fill the states and the discounts date by date, if nothing else is wanted. `starts` has x0 for each path."""
    time = 0.0
    for date in range(len(buffers.dates)):
        duration, time, ends = buffers.dates[date] - time, buffers.dates[date], buffers.states[date]
        coefficients = _coefficients(law, duration)
        if len(buffers.discounts):
            discounts, rates = buffers.discounts[date], _discount_rates(law, coefficients, duration)
            for row in range(len(ends)):
                x = starts[row]
                ends[row], discounts[row] = (
                    _discounted_step(rng, law, coefficients, rates, x) if duration else (x, 0.0)
                )
            earlier = buffers.discounts[max(date - 1, 0)]
            for row in range(len(ends)):
                discounts[row] = exp(discounts[row]) * (earlier[row] if date else 1.0)
        elif law.kind != SQUARE_ROOT and duration:
            step_gaussians(rng, law.kind, law.least, coefficients, starts, ends)
        else:
            for row in range(len(ends)):
                ends[row] = _step(rng, law, coefficients, starts[row]) if duration else starts[row]
        starts = ends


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
    path, known_duration, coefficients, rates = paths[0], -1.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        while is_running(buffers, path):
            check_progress(rng, path)
            left = max(buffers.dates[path.date] - path.t, 0.0)
            duration = min(exponential(rng) / intensity, left) if intensity else left
            if duration != known_duration:
                known_duration, coefficients = duration, _coefficients(law, duration)
                rates = _discount_rates(law, coefficients, duration) if len(buffers.discounts) else rates
            if duration and len(buffers.discounts):
                path.x, exponent = _discounted_step(rng, law, coefficients, rates, path.x)
                path.discount *= math.exp(exponent)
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
