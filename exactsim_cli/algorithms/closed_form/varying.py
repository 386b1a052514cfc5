"""The kernel that takes a linear model with coefficients in t from one leg or jump to the next.

A whole leg is one precomputed `Step`. A jump cuts it, and the parts are then put together from the flow's cells.
`stairs` is None but for a square-root model whose degrees of freedom vary, so no other model compiles that code.
"""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.closed_form.cells import Cells, part_of_leg, step_in_row
from exactsim_cli.algorithms.closed_form.laws import (
    cir_discount_rates,
    cir_step,
    cir_step_with_count,
    ou_discount_rates,
)
from exactsim_cli.algorithms.closed_form.staircases import Staircases, over_leg, over_part
from exactsim_cli.algorithms.closed_form.stepping import GAUSSIAN, GEOMETRIC, step_gaussians
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.models.gaussian_flow import NO_STEP, Step

# (decay, shift, spread) give the end. (weight, area, loading, variance left) give the integral, given the end.
Move = tuple[float, float, float, float, float, float, float]
# Below this variance, against the state, the square-root noise moves no double.
_NO_NOISE = 1e-200


class VaryingLaw(NamedTuple):
    """`Legs` as data for the kernel."""

    kind: int
    least: float  # a living state that underflows is rounded up to this
    absorbs: bool  # at 0
    times: Floats
    steps: Floats  # a row per leg
    degrees: Floats
    coefficients: Floats
    draws_areas: bool  # whether the integral is drawn, and not left as a normal law


class Tallies(NamedTuple):
    """What is added up, by row, date and path, over the interval that ends at that date.

    A Gaussian model has two rows, the mean and the variance of the integral of x. A square-root model has
    log E exp(slope times the integral) for each of `slopes`. There are no rows if no integral is wanted.
    """

    slopes: Floats
    sums: Floats


@inlined
def _move(step: Step, has_areas: bool) -> Move:
    """The covariance's Cholesky factor, which rounding must not make imaginary."""
    spread, loading, left = math.sqrt(max(float(step.variance), 0.0)), 0.0, 0.0
    if has_areas:
        whole = max(float(step.area_variance), 0.0)
        loading = min(max(float(step.covariance) / spread, 0.0), math.sqrt(whole)) if spread else 0.0
        left = max(whole - loading * loading, 0.0)
    return float(step.decay), float(step.shift), spread, float(step.weight), float(step.area), loading, left


@inlined
def _gaussian(rng: Rng, law: VaryingLaw, move: Move, x: float, sums: Floats, date: int, row: int) -> float:
    decay, shift, spread, weight, area, loading, left = move
    noise = normal(rng)
    if law.kind == GEOMETRIC:
        end = x * math.exp(shift + spread * noise)
        return law.least if end < law.least else end
    if len(sums):
        sums[0, date, row] += weight * x + area + loading * noise
        if law.draws_areas:
            sums[0, date, row] += math.sqrt(left) * normal(rng)
        else:
            sums[1, date, row] += left
    return decay * x + shift + spread * noise


@inlined
def _square_root(
    rng: Rng,
    law: VaryingLaw,
    move: Move,
    x: float,
    leg: int,
    duration: float,
    tallies: Tallies,
    date: int,
    row: int,
) -> float:
    decayed, shift, degrees, count = move[0] * x, max(move[1], 0.0), law.degrees[leg], 0.0
    scale = shift / (degrees + 1)
    is_noiseless = scale <= _NO_NOISE * decayed or not scale
    if is_noiseless:
        end = decayed + shift
    elif len(tallies.sums):
        end, count = cir_step_with_count(rng, degrees / 2, scale, decayed)
    else:
        end = cir_step(rng, degrees / 2, scale, decayed)
    for index in range(len(tallies.sums)):
        # c X is a square-root process too, with sigma sqrt(c).
        (inflow, kappa, sigma), c = law.coefficients[leg], -tallies.slopes[index]
        if is_noiseless:
            fixed, per_state = ou_discount_rates(c * inflow, kappa, 0.0, duration)
            tallies.sums[index, date, row] -= fixed + per_state * c * (x + end)
        else:
            per_count, per_state = cir_discount_rates(kappa, sigma * math.sqrt(c), duration)
            tallies.sums[index, date, row] -= per_count * (degrees / 2 + 2 * count) + per_state * c * (
                x + end
            )
    return law.least if end < law.least and not (law.absorbs and end == 0) else end


@inlined
def _varying_leg(
    rng: Rng, law: VaryingLaw, stairs: Staircases, move: Move, leg: int, starts: Floats, ends: Floats
) -> None:
    over_leg(rng, stairs, leg, move[0], move[1], starts, ends)
    for row in range(len(ends)):
        ends[row] = max(ends[row], law.least)


@kernel
def simulate_legs(
    rng: Rng, law: VaryingLaw, stairs: Staircases | None, tallies: Tallies, buffers: PathBuffers
) -> None:
    """Fill the states and the tallies leg by leg, for a model without jumps."""
    states, date = buffers.states, int(buffers.dates[0] == 0)
    for row in range(states.shape[1]):
        states[0, row] = buffers.x0
    source = 0
    for leg in range(len(law.steps)):
        move, duration = (
            _move(step_in_row(law.steps, leg), len(tallies.sums) > 0),
            law.times[leg + 1] - law.times[leg],
        )
        starts, ends = states[source], states[date]
        if stairs is not None:
            _varying_leg(rng, law, stairs, move, leg, starts, ends)
        elif law.kind in (GAUSSIAN, GEOMETRIC) and source != date and not len(tallies.sums):
            step_gaussians(rng, law.kind, law.least, (move[0], move[1], move[2]), starts, ends)
        elif law.kind in (GAUSSIAN, GEOMETRIC):
            for row in range(len(ends)):
                ends[row] = _gaussian(rng, law, move, starts[row], tallies.sums, date, row)
        else:
            for row in range(len(ends)):
                ends[row] = _square_root(rng, law, move, starts[row], leg, duration, tallies, date, row)
        source, date = date, date + (law.times[leg + 1] == buffers.dates[date])


@kernel
def simulate_paths(
    rng: Rng,
    law: VaryingLaw,
    stairs: Staircases | None,
    cells: Cells,
    intensity: float,
    jumps: JumpInputs,
    tallies: Tallies,
    buffers: PathBuffers,
    paths: Structs[PathState],
) -> None:
    """Fill the buffers and the tallies path by path, with defaults and jumps at a constant intensity."""
    path = paths[0]
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        leg, so_far, jump_at = 0, NO_STEP, exponential(rng) / intensity if intensity else math.inf
        if buffers.dates[0] == 0:
            reach_date(buffers, path, path.x)
        while is_running(buffers, path):
            check_progress(rng, path)
            start, end = path.t, min(jump_at, law.times[leg + 1])
            if end > start:
                step = step_in_row(law.steps, leg)
                is_part = start > law.times[leg] or end < law.times[leg + 1]
                if is_part:
                    step, so_far = part_of_leg(cells, leg, step, so_far, start, end)
                move = _move(step, len(tallies.sums) > 0)
                if stairs is not None:
                    if is_part:
                        decay, clock = float(so_far.decay), float(so_far.shift / so_far.decay)
                        x = over_part(rng, stairs, leg, clock, decay, move[1], move[0] * path.x)
                        path.x = max(x, law.least)
                    else:
                        # The place of the path's next state is free until then.
                        place = buffers.states[path.date, row : row + 1]
                        place[0] = path.x
                        _varying_leg(rng, law, stairs, move, leg, place, place)
                        path.x = place[0]
                elif law.kind in (GAUSSIAN, GEOMETRIC):
                    path.x = _gaussian(rng, law, move, path.x, tallies.sums, path.date, row)
                else:
                    path.x = _square_root(rng, law, move, path.x, leg, end - start, tallies, path.date, row)
            path.t = end
            if law.absorbs and path.x == 0:
                absorb(buffers, path, 0.0)
            elif end < law.times[leg + 1]:
                jump(rng, buffers, jumps, path)
                jump_at += exponential(rng) / intensity
            else:
                leg, so_far = leg + 1, NO_STEP
                if end == buffers.dates[path.date]:
                    reach_date(buffers, path, path.x)
        finish(rng, buffers, path)
