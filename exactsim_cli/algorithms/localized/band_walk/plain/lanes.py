"""The lanes of a problem without time, in which a piece may pass dates and levels."""

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.lanes import (
    Lane,
    Lanes,
    judge_event,
    refined,
    rough_uniforms,
    step_to_event,
)
from exactsim_cli.algorithms.localized.band_walk.plain.squeeze import Squeeze, line_near
from exactsim_cli.arrays import Ints
from exactsim_cli.brownian.exits import Exits, clearance, find_exits, put_bridge
from exactsim_cli.brownian.wedge import STAYS
from exactsim_cli.compiled.batches import Reals, Wholes
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import inlined, unaliased
from exactsim_cli.compiled.random import Rng


class PlainLanes(Lanes):
    """A proposal may gather dates, points and a discount on its way, which are forgotten if it is rejected."""

    # Fixed for a piece.
    start_state: Reals  # x at `start`
    first_stop: Reals
    first_date: Wholes
    # The proposal so far.
    date: Wholes  # the index of the next one
    points: Wholes  # of its skeleton
    discount: Reals
    passed_below: Wholes  # how many levels it has hit on each side
    passed_above: Wholes
    # The event.
    line: Wholes  # the row of its squeeze
    side: Wholes  # by which it leaves the band, or STAYS


@inlined
def forget(lanes: PlainLanes, i: Lane) -> None:
    """Drop what lane i's proposal has gathered. The states that it wrote at dates will be written again."""
    lanes.stop[i], lanes.date[i] = lanes.first_stop[i], lanes.first_date[i]
    lanes.points[i], lanes.discount[i] = 0, 1.0


@inlined
def copy_piece(lanes: PlainLanes, source: int, i: Lane) -> None:
    """Set lane i up like another."""
    lanes.start[i], lanes.step[i], lanes.plan[i] = lanes.start[source], lanes.step[source], lanes.plan[source]
    lanes.low[i], lanes.high[i], lanes.rate[i] = lanes.low[source], lanes.high[source], lanes.rate[source]
    lanes.centre[i], lanes.tilt[i], lanes.bend[i] = (
        lanes.centre[source],
        lanes.tilt[source],
        lanes.bend[source],
    )
    lanes.phi_low[i], lanes.phi_range[i] = lanes.phi_low[source], lanes.phi_range[source]
    lanes.ceiling[i], lanes.if_accepted[i] = lanes.ceiling[source], lanes.if_accepted[source]
    lanes.intensity[i], lanes.start_state[i] = lanes.intensity[source], lanes.start_state[source]
    lanes.mean_wait[i], lanes.passed_below[i], lanes.passed_above[i] = lanes.mean_wait[source], 0, 0
    lanes.first_stop[i], lanes.first_date[i] = lanes.first_stop[source], lanes.first_date[source]


@unaliased
def propose_events(squeeze: Squeeze, lanes: PlainLanes, active: int) -> None:
    """Step each lane to its event, and find the squeeze there."""
    for i in range(active):
        duration, following, arrives = step_to_event(lanes, i)
        y, low, high = lanes.y[i], lanes.low[i], lanes.high[i]
        below, above = (y - low) * (following - low), (high - y) * (high - following)
        lanes.clearance[i] = clearance(below, above, duration, rough_uniforms(lanes.bits[i])[0])
        lanes.line[i] = line_near(squeeze, following, arrives)


@unaliased
def judge_events(squeeze: Squeeze, lanes: PlainLanes, active: int) -> None:
    for i in range(active):
        line = squeeze.lines[np.uint64(lanes.line[i])]
        judge_event(lanes, i, multiply_add(line.slope, lanes.following[i], line.intercept), line.width)


@inlined
def cut_at_exits(rng: Rng, lanes: PlainLanes, exits: Exits, which: Ints) -> None:
    """Fill in `side` for these lanes. The event of one that leaves its band becomes its exit."""
    count = 0
    for index in which:
        i = np.uint64(index)
        ends, band = (lanes.y[i], lanes.following[i]), (lanes.low[i], lanes.high[i])
        put_bridge(
            exits, count, index, ends, lanes.duration[i], band, refined(rng, rough_uniforms(lanes.bits[i])[0])
        )
        lanes.side[i], lanes.variates[i] = STAYS, lanes.variates[i] + 1
        count += not lanes.clearance[i] > 0
    find_exits(rng, exits, count)
    for j in range(count):
        i, side = np.uint64(exits.owner[j]), exits.side[j]
        lanes.side[i], lanes.duration[i] = side, exits.time[j]
        lanes.variates[i] += exits.variates[j]
        lanes.following[i] = (exits.end[j], exits.low[j], exits.high[j])[side - STAYS]
