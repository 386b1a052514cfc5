"""Dates and levels that a proposal passes on its way.

They take no part in its acceptance. What is recorded of them is written again, or taken back, if it is rejected.
"""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan
from exactsim_cli.algorithms.localized.band_walk.lanes import Lane
from exactsim_cli.algorithms.localized.band_walk.plain.inputs import BandWalkInputs
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import PlainLanes
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.levels import nearest_levels, sweep, take_back_hits
from exactsim_cli.compiled.jit import inlined


@inlined
def next_stop(buffers: PathBuffers, path: PathState, date: int, step: float) -> float:
    """How long after the start of the path's piece this date comes, or the step ends if that is sooner."""
    return min(buffers.dates[np.uint64(date)] - path.t, step)


@inlined
def pass_date(
    inputs: BandWalkInputs, buffers: PathBuffers, lanes: PlainLanes, i: Lane, path: PathState, x: float
) -> None:
    """Record that lane i's proposal is at x on its next date."""
    date, row = lanes.date[i], np.uint64(path.row)
    buffers.states[np.uint64(date), row] = x
    if inputs.wants_discount:
        buffers.discounts[np.uint64(date), row] = path.discount * discount_so_far(lanes, i, lanes.elapsed[i])
    lanes.date[i], lanes.stop[i] = date + 1, next_stop(buffers, path, date + 1, lanes.step[i])


@inlined
def discount_so_far(lanes: PlainLanes, i: Lane, elapsed: float) -> float:
    """An unbiased estimate of the discount since the start of lane i's piece."""
    return lanes.discount[i] * math.exp(-lanes.start_state[i] * elapsed)


@inlined
def clip_band(
    inputs: BandWalkInputs, lanes: PlainLanes, i: Lane, path: PathState, low: float, high: float
) -> None:
    """Give lane i this band, cut at the nearest levels that the path has yet to hit."""
    below, above = nearest_levels(path, inputs.level_positions)
    lanes.low[i], lanes.high[i] = max(low, below), min(high, above)


@inlined
def pass_level(
    inputs: BandWalkInputs, buffers: PathBuffers, lanes: PlainLanes, i: Lane, path: PathState, plan: Plan
) -> None:
    """Record that lane i's proposal is at a level."""
    y, start, below, above = lanes.following[i], path.t, path.below, path.above
    lanes.y[i], lanes.elapsed[i] = y, lanes.elapsed[i] + lanes.duration[i]
    path.t = min(start + lanes.elapsed[i], buffers.dates[-1])
    sweep(buffers, path, inputs.level_positions, y, y)
    path.t = start
    lanes.passed_below[i] += below - path.below
    lanes.passed_above[i] += path.above - above
    clip_band(inputs, lanes, i, path, plan.low, plan.high)


@inlined
def take_back_levels(
    inputs: BandWalkInputs, buffers: PathBuffers, lanes: PlainLanes, i: Lane, path: PathState
) -> None:
    """Lane i's proposal has been rejected, and so have its hits."""
    if lanes.passed_below[i] | lanes.passed_above[i]:
        plan = inputs.own.plans.rows[np.uint64(lanes.plan[i])]
        take_back_hits(buffers, path, lanes.passed_below[i], lanes.passed_above[i])
        lanes.passed_below[i], lanes.passed_above[i] = 0, 0
        clip_band(inputs, lanes, i, path, plan.low, plan.high)
