"""The kernel that takes a linear model with coefficients in t from one leg or jump to the next.

A whole leg is one precomputed `Step`. A jump cuts it, and the parts are then put together from the flow's cells.
"""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.closed_form.laws import (
    cir_discount_rates,
    cir_step,
    cir_step_with_count,
    ou_discount,
)
from exactsim_cli.algorithms.closed_form.stepping import GAUSSIAN, GEOMETRIC
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.models.gaussian_flow import NO_STEP, Solutions, Step, composed, step_between

_composed, _step_between = inlined(composed), inlined(step_between)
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


class Cells(NamedTuple):
    """A `GaussianFlow` as data for the kernel. Only a model with jumps needs it."""

    edges: Floats
    firsts: Ints  # the first cell of each leg, and then their number
    powers: Floats  # by cell, power and solution, in a variable that runs from -1 to 1
    kicks: Floats  # at the end of each cell
    # Row n is the step over cell n - len(kicks) or, for smaller n, over rows 2n and 2n + 1.
    tree: Floats


class Tallies(NamedTuple):
    """What is added up, by row, date and path, over the interval that ends at that date.

    A Gaussian model has two rows, the mean and the variance of the integral of x. A square-root model has
    log E exp(slope times the integral) for each of `slopes`. There are no rows if no integral is wanted.
    """

    slopes: Floats
    sums: Floats


@inlined
def _row(steps: Floats, n: int) -> Step:
    return Step(steps[n, 0], steps[n, 1], steps[n, 2], steps[n, 3], steps[n, 4], steps[n, 5], steps[n, 6])


@inlined
def _solutions(cells: Cells, cell: int, t: float) -> Solutions:
    at = 2 * (t - cells.edges[cell]) / (cells.edges[cell + 1] - cells.edges[cell]) - 1
    k = p = q = b = r = p_integral = noise = 0.0
    for power in range(cells.powers.shape[1] - 1, -1, -1):
        row = cells.powers[cell, power]
        k, p, q, b, r = k * at + row[0], p * at + row[1], q * at + row[2], b * at + row[3], r * at + row[4]
        p_integral, noise = p_integral * at + row[5], noise * at + row[6]
    return Solutions(k, p, q, b, r, p_integral, noise)


@inlined
def _cell_at(cells: Cells, low: int, high: int, t: float) -> int:
    """The last cell before `high` that starts by t."""
    count = high - low
    while count > 1:
        half = count >> 1
        low, count = low + half if cells.edges[low + half] <= t else low, count - half
    return low


@compiled
def _part_of_leg(cells: Cells, leg: int, start: float, end: float) -> Step:
    first = _cell_at(cells, cells.firsts[leg], cells.firsts[leg + 1], start)
    last = _cell_at(cells, first, cells.firsts[leg + 1], end)
    early, late, low, high = NO_STEP, NO_STEP, first, last + 1
    if start > cells.edges[first] or end < cells.edges[first + 1]:
        stop = min(end, cells.edges[first + 1])
        early, low = _step_between(_solutions(cells, first, start), _solutions(cells, first, stop)), first + 1
        if stop == cells.edges[first + 1] and cells.kicks[first]:
            early = _composed(early, Step(1.0, cells.kicks[first], 0.0, 0.0, 0.0, 0.0, 0.0))
    if low <= last and end < cells.edges[last + 1]:
        late, high = (
            _step_between(_solutions(cells, last, cells.edges[last]), _solutions(cells, last, end)),
            last,
        )
    low, high = low + len(cells.kicks), high + len(cells.kicks)
    while low < high:
        if low & 1:
            early = _composed(early, _row(cells.tree, low))
        if high & 1:
            late = _composed(_row(cells.tree, high - 1), late)
        low, high = (low + 1) >> 1, high >> 1
    return _composed(early, late)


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
            tallies.sums[index, date, row] += math.log(
                ou_discount(c * inflow, kappa, 0.0, c * x, c * end, duration)
            )
        else:
            per_count, per_state = cir_discount_rates(kappa, sigma * math.sqrt(c), duration)
            tallies.sums[index, date, row] -= per_count * (degrees / 2 + 2 * count) + per_state * c * (
                x + end
            )
    return law.least if end < law.least and not (law.absorbs and end == 0) else end


@kernel
def simulate_legs(rng: Rng, law: VaryingLaw, tallies: Tallies, buffers: PathBuffers) -> None:
    """Fill the states and the tallies leg by leg, for a model without jumps."""
    states, date = buffers.states, int(buffers.dates[0] == 0)
    states[0] = buffers.x0
    source = 0
    for leg in range(len(law.steps)):
        move, duration = (
            _move(_row(law.steps, leg), len(tallies.sums) > 0),
            law.times[leg + 1] - law.times[leg],
        )
        starts, ends = states[source], states[date]
        if law.kind in (GAUSSIAN, GEOMETRIC):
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
        leg, jump_at = 0, exponential(rng) / intensity if intensity else math.inf
        if buffers.dates[0] == 0:
            reach_date(buffers, path, path.x)
        while is_running(buffers, path):
            check_progress(rng, path)
            start, end = path.t, min(jump_at, law.times[leg + 1])
            if end > start:
                is_whole = start == law.times[leg] and end == law.times[leg + 1]
                step = _row(law.steps, leg) if is_whole else _part_of_leg(cells, leg, start, end)
                move = _move(step, len(tallies.sums) > 0)
                if law.kind in (GAUSSIAN, GEOMETRIC):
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
                leg += 1
                if end == buffers.dates[path.date]:
                    reach_date(buffers, path, path.x)
        finish(rng, buffers, path)
