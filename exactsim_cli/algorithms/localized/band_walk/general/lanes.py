"""The parent package's lanes, for proposals between sloping lines and for squeezes that depend on time."""

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import GeneralInputs
from exactsim_cli.algorithms.localized.band_walk.lanes import (
    Lanes,
    judge_event,
    rough_uniforms,
    step_to_event,
)
from exactsim_cli.brownian.exits import clearance
from exactsim_cli.compiled.batches import Reals, Wholes
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.lamperti.in_time.fit import POTENTIAL
from exactsim_cli.lamperti.in_time.squeeze import leaf_at, plane_at


class TimedLanes(Lanes):
    """`low` and `high` are where the lines of the piece's first corridor start. A piece passes no date."""

    # Fixed for a piece.
    low_slope: Reals  # outward
    high_slope: Reals
    length: Reals  # for which the lines hold
    start_clock: Reals
    end_clock: Reals  # after the step, exactly
    origin: Reals  # of the gauge
    gauge_rate: Reals
    gauge_change: Reals
    first_leaf: Wholes
    last_leaf: Wholes
    is_first: Wholes  # whether the lane is set up for the first piece of a path
    region: Wholes
    # The event.
    clock: Reals
    leaf: Wholes
    estimate: Reals  # as for `judge_event`
    width: Reals
    state: Reals  # x there, if it has been worked out; else NaN


@compiled
def propose_events(inputs: GeneralInputs, lanes: TimedLanes, active: int) -> None:
    """Step each lane to its next Poisson point or to the end of its step, and find the squeeze there."""
    for i in range(active):
        step_to_event(lanes, i)
    for i in range(active):
        y, before = lanes.y[i], lanes.elapsed[i]
        duration, following, arrives = lanes.duration[i], lanes.following[i], lanes.surplus[i] < 0
        low, high, after = lanes.low[i], lanes.high[i], before + duration
        below = (y - low + lanes.low_slope[i] * before) * (following - low + lanes.low_slope[i] * after)
        above = (high - y + lanes.high_slope[i] * before) * (high - following + lanes.high_slope[i] * after)
        crossing = rough_uniforms(lanes.bits[i])[0]
        lanes.clearance[i] = min(clearance(below, above, duration, crossing), lanes.length[i] - after)
        end = lanes.end_clock[i]
        v = lanes.clock[i] = min(lanes.start_clock[i] + after, end) if arrives else end
        since, change = v - lanes.origin[i], lanes.gauge_change[i]
        # Less the gauge, or its derivative, as in envelope.py.
        rate = lanes.gauge_rate[i] + change * since / 2
        lanes.estimate[i] = -(rate + change * since / 2) if arrives else -rate * since
    for i in range(active):
        leaf = lanes.leaf[i] = leaf_at(inputs.squeeze, inputs.bounds, lanes.clock[i], lanes.last_leaf[i])
        plane = plane_at(
            inputs.squeeze, inputs.bounds, POTENTIAL + (lanes.surplus[i] < 0), leaf, lanes.following[i]
        )
        since = lanes.clock[i] - inputs.bounds.edges[np.uint64(leaf)]
        lanes.estimate[i] += plane.intercept + plane.rate * since + plane.slope * lanes.following[i]
        lanes.width[i] = plane.width


@compiled
def judge_events(lanes: TimedLanes, active: int) -> None:
    for i in range(active):
        judge_event(lanes, i, lanes.estimate[i], lanes.width[i])
