"""The compiled loop that every scheme shares. It advances LANES paths side by side."""

import math

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import NEGATIVE_INTENSITY, JumpInputs, jump, within_edges
from exactsim_cli.algorithms.paths.levels import sweep, visit
from exactsim_cli.algorithms.schemes.lanes import (
    SchemeInputs,
    SchemeLanes,
    bridge_ends,
    cut,
    evaluate_lanes,
    load_lane,
    unload_lane,
)
from exactsim_cli.algorithms.schemes.moving import (
    Timetable,
    end_step,
    follow_step,
    meet_edges,
)
from exactsim_cli.brownian.extremes import maximum_from_surprise
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, count_variates, exponential, variates_drawn
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.lanes import LANES
from exactsim_cli.expressions.program import NOISE_SLOT, STEP_SLOT


@inlined
def _draw_noise(
    rng: Rng, inputs: SchemeInputs, lanes: SchemeLanes, first: int, count: int, index: int
) -> None:
    """For the step of this index, and the paths from `first` on."""
    for half in range(inputs.halves):
        if len(inputs.given_noise):
            for i in range(count):
                lanes.noise[half, i] = inputs.given_noise[index, first + i]
            count_variates(rng, count)
        else:
            fill_normal(rng, lanes.noise[half], count)
        if inputs.uses_bridges:
            fill_exponential(rng, lanes.rise[half], count)
            fill_exponential(rng, lanes.fall[half], count)


@inlined
def _advance(inputs: SchemeInputs, lanes: SchemeLanes, count: int, t: float, step: float) -> None:
    """Full truncation: the coefficients see x, and the increment goes to the state."""
    noise, spread = inputs.increment.registers[NOISE_SLOT], math.sqrt(step / inputs.halves)
    steps = inputs.increment.registers[STEP_SLOT]
    for i in range(count):
        steps[i], noise[i] = step, spread * (lanes.noise[0, i] + lanes.noise[1, i])
    evaluate_lanes(inputs.increment, lanes, count, t)
    increment, (lowest, highest) = inputs.increment.registers[-1], inputs.absorbing
    for i in range(count):
        state, change = lanes.state[i], increment[i]
        lanes.state[i] = state if (state <= lowest) | (state >= highest) else state + change


@inlined
def _follow_bridges(inputs: SchemeInputs, lanes: SchemeLanes, count: int, t: float, step: float) -> None:
    """Interpolate with the volatility frozen. The maximum and minimum are drawn as if independent."""
    evaluate_lanes(inputs.volatility, lanes, count, t)
    sigmas, (low, high) = inputs.volatility.registers[-1], inputs.jumps.domain
    share = step / inputs.halves
    for half in range(inputs.halves):
        for i in range(count):
            spread = sigmas[i] * math.sqrt(share)
            start, end = bridge_ends(inputs, lanes, i, half, spread)
            peak = maximum_from_surprise(start, end, spread * spread, lanes.rise[half, i])
            trough = -maximum_from_surprise(-start, -end, spread * spread, lanes.fall[half, i])
            lanes.least[i], lanes.most[i] = (
                max(min(lanes.least[i], trough), low),
                min(max(lanes.most[i], peak), high),
            )


@inlined
def _monitor(inputs: SchemeInputs, lanes: SchemeLanes, count: int, t: float, step: float) -> None:
    if inputs.uses_bridges:
        _follow_bridges(inputs, lanes, count, t, step)
    if inputs.has_jumps:
        # Time scaling: a jump comes each time the compensator passes another standard exponential.
        evaluate_lanes(inputs.intensity, lanes, count, t)
        rates, negatives = inputs.intensity.registers[-1], 0
        for i in range(count):
            rate, clock = rates[i], lanes.clock[i]
            lanes.clock[i] = clock - rate * step if clock < math.inf else clock
            negatives += (rate < 0) & (clock < math.inf)
        if negatives:
            raise RunError(NEGATIVE_INTENSITY)
    low, high = inputs.jumps.domain
    for i in range(count):
        x = cut(lanes.state[i], low, high)
        lanes.integral[i] += (lanes.x[i] + x) * (step / 2)
        lanes.least[i], lanes.most[i] = min(lanes.least[i], x), max(lanes.most[i], x)


@inlined
def _attend(
    rng: Rng,
    inputs: SchemeInputs,
    jumps: JumpInputs,
    buffers: PathBuffers,
    path: PathState,
    lanes: SchemeLanes,
    i: int,
    t: float,
) -> None:
    """Bring one path's record up to date: its discount, levels and edges, then its jumps."""
    unload_lane(buffers, path, lanes, i, t)
    if inputs.uses_bridges:
        sweep(buffers, path, buffers.levels, path.x_min, path.x_max)
    visit(buffers, path, path.x)
    for side in range(2):
        if (path.x_min, path.x_max)[side] == inputs.absorbing[side] and is_running(buffers, path):
            absorb(buffers, path, inputs.absorbing[side])
    while lanes.clock[i] <= 0 and is_running(buffers, path):
        jump(rng, buffers, jumps, path)
        lanes.state[i] = path.x
        lanes.clock[i] += exponential(rng)
    load_lane(inputs, buffers, path, lanes, i)


@kernel
def simulate(
    rng: Rng,
    inputs: SchemeInputs,
    buffers: PathBuffers,
    paths: Structs[PathState],
    scratch: Structs[SchemeLanes],
    timetable: Timetable | None,
) -> None:
    """Fill the buffers with paths of the scheme. Without a `timetable`, the code for one is not even compiled."""
    lanes, total, (low, high) = scratch[0], buffers.states.shape[1], inputs.jumps.domain
    for first in range(0, total, LANES):
        count, date, t, before = min(LANES, total - first), 0, 0.0, variates_drawn(rng)
        for i in range(count):
            begin(rng, buffers, paths[i], first + i)
            lanes.state[i], lanes.integral[i] = buffers.x0, 0.0
            lanes.clock[i] = exponential(rng) if inputs.has_jumps else math.inf
            load_lane(inputs, buffers, paths[i], lanes, i)
        for index in range(len(inputs.grid)):
            following, jumps = inputs.grid[index], inputs.jumps
            if following > t:
                _draw_noise(rng, inputs, lanes, first, count, index)
                _advance(inputs, lanes, count, t, following - t)
                if timetable is not None:
                    meet_edges(inputs, timetable, buffers, paths, lanes, count, index)
                if inputs.watches_each_step:
                    _monitor(inputs, lanes, count, t, following - t)
                if timetable is not None:
                    follow_step(inputs, timetable, buffers, paths, lanes, count, index)
                    jumps = within_edges(
                        inputs.jumps, timetable.edges[0, index, 1], timetable.edges[1, index, 1]
                    )
            t, is_date = following, following == buffers.dates[date]
            for i in range(count):
                lanes.x[i] = cut(lanes.state[i], low, high)
            for i in range(count if inputs.watches_each_step else 0):
                due = (
                    (lanes.least[i] <= lanes.floor[i])
                    | (lanes.most[i] >= lanes.ceiling[i])
                    | (lanes.clock[i] <= 0)
                )
                if (due | is_date) and is_running(buffers, paths[i]):
                    _attend(rng, inputs, jumps, buffers, paths[i], lanes, i, t)
            if timetable is not None:
                end_step(inputs, timetable, buffers, paths, lanes, count, index)
            date += is_date
            for i in range(count if is_date else 0):
                if is_running(buffers, paths[i]):
                    reach_date(buffers, paths[i], lanes.x[i])
        for i in range(count):
            paths[i].variates = (variates_drawn(rng) - before) / count - variates_drawn(rng)
            finish(rng, buffers, paths[i])
