"""The kernel that takes paths of a `DriftingMotion`, side by side, from one event to the next.

An event is a date, a point of a Poisson process, or the first passage of a level or an edge. Each is a stopping time,
so the path goes on from there with fresh variates.

The discount is a product over Poisson points, as in band_walk. It has a small variance only if the volatility is
small, since x is not confined to a band here.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.closed_form.drifting import DriftingMotion, moved
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_variates, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.algorithms.paths.levels import nearest_levels, sweep
from exactsim_cli.brownian.exits import Exits, clearance, find_exits, put_bridge
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.brownian.wedge import STAYS
from exactsim_cli.compiled.batches import BATCH, Reals, Wholes
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal, fill_uniform
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, count_variates, uniform, variates_drawn
from exactsim_cli.compiled.structs import Struct, Structs, allocate

_VARIATES_PER_EVENT = 3


class DriftLanes(Struct):
    """Lane i holds the i-th of `Scratch.paths`."""

    # States are measured from the last jump, so that one that lands on a round number stays on it.
    anchor: Reals
    anchor_position: Reals
    rise: Reals  # in y since then
    least: Reals  # y so far; infinite if it is not wanted
    most: Reals
    # What ends the step at the latest.
    left: Reals
    rate: Reals  # of the Poisson points
    low: Reals
    high: Reals
    # The step.
    wait: Reals
    noise: Reals
    crossing: Reals
    duration: Reals
    start: Reals
    end: Reals
    state: Reals  # x at the end
    stays: Wholes  # surely
    side: Wholes


class Scratch(NamedTuple):
    lanes: Structs[DriftLanes]
    exits: Structs[Exits]
    paths: Structs[PathState]


def new_scratch() -> Scratch:
    return Scratch(allocate(DriftLanes, 1), allocate(Exits, 1), allocate(PathState, BATCH))


@kernel
def simulate_events(
    rng: Rng,
    motion: DriftingMotion,
    intensity: float,
    jumps: JumpInputs,
    buffers: PathBuffers,
    scratch: Scratch,
) -> None:
    """Fill the buffers. A lane takes the next row when its path ends, and stands still once there is none."""
    lanes, rows = scratch.lanes[0], buffers.states.shape[1]
    width = taken = busy = min(BATCH, rows)
    for i in range(width):
        begin(rng, buffers, scratch.paths[i], i)
        _return_to_start(buffers, lanes, i)
        _set_up_step(rng, motion, intensity, buffers, lanes, i, scratch.paths[i])
    while busy:
        _draw_steps(rng, motion, scratch, width)
        for i in range(width):
            path = scratch.paths[i]
            if not is_running(buffers, path):
                count_variates(rng, -_VARIATES_PER_EVENT)  # they serve no path
                continue
            path.variates += _VARIATES_PER_EVENT - variates_drawn(rng)
            _take_step(rng, motion, intensity, jumps, buffers, lanes, i, path)
            if not is_running(buffers, path):
                finish(rng, buffers, path)
                _return_to_start(buffers, lanes, i)
                if taken == rows:
                    lanes.left[i], lanes.low[i], lanes.high[i], busy = 0.0, -math.inf, math.inf, busy - 1
                    continue
                begin(rng, buffers, path, taken)
                taken += 1
            _set_up_step(rng, motion, intensity, buffers, lanes, i, path)


@inlined
def _return_to_start(buffers: PathBuffers, lanes: DriftLanes, i: int) -> None:
    lanes.anchor[i], lanes.anchor_position[i], lanes.rise[i] = buffers.x0, 0.0, 0.0
    lanes.least[i], lanes.most[i] = (
        0.0 if buffers.wants_min else -math.inf,
        0.0 if buffers.wants_max else math.inf,
    )


@inlined
def _set_up_step(
    rng: Rng,
    motion: DriftingMotion,
    intensity: float,
    buffers: PathBuffers,
    lanes: DriftLanes,
    i: int,
    path: PathState,
) -> None:
    """Between steps, the path's count of variates is its own."""
    path.variates += variates_drawn(rng)
    check_variates(path.variates)
    low, high = nearest_levels(path, motion.levels)
    lanes.low[i], lanes.high[i] = max(low, motion.edges[0]), min(high, motion.edges[1])
    lanes.left[i], lanes.rate[i] = max(buffers.dates[np.uint64(path.date)] - path.t, 0.0), intensity
    if len(buffers.discounts) and path.discount:
        # Within this time the drift changes x by less than the points' rate, so the factors stay positive.
        lanes.left[i] = min(lanes.left[i], 0.5 / abs(motion.drift))
        lanes.rate[i] += _discount_rate(buffers, path.x)


@inlined
def _discount_rate(buffers: PathBuffers, x: float) -> float:
    return max(4 / buffers.dates[-1], x)


@compiled
def _draw_steps(rng: Rng, motion: DriftingMotion, scratch: Scratch, width: int) -> None:
    """Take each lane to its next date or point, and cut the step short where it leaves its band."""
    lanes, exits = scratch.lanes[0], scratch.exits[0]
    fill_exponential(rng, lanes.wait, width)
    fill_normal(rng, lanes.noise, width)
    fill_uniform(rng, lanes.crossing, width)
    for i in range(width):
        duration = lanes.duration[i] = min(lanes.left[i], lanes.wait[i] / lanes.rate[i])
        start = lanes.start[i] = lanes.anchor_position[i] + lanes.rise[i]
        lanes.rise[i] += motion.drift * duration + motion.sigma * math.sqrt(duration) * lanes.noise[i]
        end, low, high = lanes.anchor_position[i] + lanes.rise[i], lanes.low[i], lanes.high[i]
        below, above = (start - low) * (end - low), (high - start) * (high - end)
        stays = clearance(below, above, duration * motion.variance_rate, lanes.crossing[i]) > 0
        lanes.end[i], lanes.stays[i], lanes.side[i] = end, stays & (low < start) & (start < high), STAYS
    for i in range(width):
        lanes.state[i] = moved(motion, lanes.anchor[i], lanes.rise[i])
    count = 0
    for i in range(width):
        ends, band = (lanes.start[i], lanes.end[i]), (lanes.low[i], lanes.high[i])
        put_bridge(exits, count, i, ends, lanes.duration[i] * motion.variance_rate, band, lanes.crossing[i])
        count += 1 - lanes.stays[i]
    find_exits(rng, exits, count)
    for j in range(count):
        lane = np.uint64(exits.owner[j])
        scratch.paths[lane].variates += exits.variates[j]
        if exits.side[j] != STAYS:
            lanes.side[lane], lanes.duration[lane] = exits.side[j], exits.time[j] / motion.variance_rate
            lanes.end[lane] = exits.high[j] if exits.side[j] else exits.low[j]


@inlined
def _take_step(
    rng: Rng,
    motion: DriftingMotion,
    intensity: float,
    jumps: JumpInputs,
    buffers: PathBuffers,
    lanes: DriftLanes,
    i: int,
    path: PathState,
) -> None:
    duration, end, side, before = lanes.duration[i], lanes.end[i], lanes.side[i], path.x
    date, discounts = buffers.dates[np.uint64(path.date)], len(buffers.discounts) > 0 and path.discount != 0
    is_at_date, path.t = duration >= date - path.t, min(path.t + duration, date)
    if discounts:
        path.discount *= math.exp(-before * duration)
    if buffers.wants_min or buffers.wants_max:
        _widen_extremes(rng, motion, lanes, i, path)
    if side != STAYS:
        path.x, lanes.rise[i] = (
            buffers.levels[path.above if side else path.below],
            end - lanes.anchor_position[i],
        )
        sweep(buffers, path, motion.levels, end, end)
        if end == motion.edges[side]:
            absorb(buffers, path, jumps.domain[side])
        return
    path.x = lanes.state[i]
    path.x_min, path.x_max = min(path.x_min, path.x), max(path.x_max, path.x)
    if is_at_date:
        reach_date(buffers, path, path.x)
    elif duration < lanes.left[i]:
        if discounts and uniform(rng) * lanes.rate[i] >= intensity:
            path.discount *= 1 + (before - path.x) / _discount_rate(buffers, before)
        else:
            jump(rng, buffers, jumps, path)
            position = math.log(path.x) - math.log(buffers.x0) if motion.is_geometric else path.x - buffers.x0
            lanes.anchor[i], lanes.anchor_position[i], lanes.rise[i] = path.x, position, 0.0


@compiled
def _widen_extremes(rng: Rng, motion: DriftingMotion, lanes: DriftLanes, i: int, path: PathState) -> None:
    """Along the step, which stayed in its band. An extreme at either end is recorded with that end."""
    start, end, origin = lanes.start[i], lanes.end[i], lanes.anchor_position[i]
    before, band = (min(lanes.least[i], start), max(lanes.most[i], start)), (lanes.low[i], lanes.high[i])
    least, most = widen_range(rng, start, end, lanes.duration[i] * motion.variance_rate, band, before)
    if least < min(before[0], end):
        path.x_min = min(path.x_min, moved(motion, lanes.anchor[i], least - origin))
    if most > max(before[1], end):
        path.x_max = max(path.x_max, moved(motion, lanes.anchor[i], most - origin))
    lanes.least[i], lanes.most[i] = least, most
