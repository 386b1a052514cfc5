"""The parent package's lanes, for proposals between sloping lines and for squeezes that depend on time."""

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import GeneralInputs
from exactsim_cli.algorithms.localized.band_walk.lanes import (
    Lanes,
    Reals,
    Wholes,
    step_to_events,
    surely_stays,
)
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import Rng
from exactsim_cli.lamperti.in_time.fit import POTENTIAL
from exactsim_cli.lamperti.in_time.squeeze import leaf_at, plane_at


class TimedLanes(Lanes):
    """`low` and `high` are where the lines of the piece's first corridor start. `reaches_date` asks for `state`."""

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
    plan: Wholes
    region: Wholes
    # The event.
    clock: Reals
    leaf: Wholes


@compiled
def propose_events(rng: Rng, inputs: GeneralInputs, lanes: TimedLanes, active: int) -> None:
    """Step each lane to its next Poisson point or to the end of its step, and find the squeeze there."""
    step_to_events(rng, lanes, active)
    for i in range(active):
        y, before = lanes.y[i], lanes.elapsed[i]
        duration, following, arrives = lanes.duration[i], lanes.following[i], lanes.arrives[i] != 0
        low, high, after = lanes.low[i], lanes.high[i], before + duration
        below = (y - low + lanes.low_slope[i] * before) * (following - low + lanes.low_slope[i] * after)
        above = (high - y + lanes.high_slope[i] * before) * (high - following + lanes.high_slope[i] * after)
        lanes.stays[i] = surely_stays(below, above, duration, lanes.crossing[i]) & (after < lanes.length[i])
        end = lanes.end_clock[i]
        v = lanes.clock[i] = min(lanes.start_clock[i] + after, end) if arrives else end
        since, change = v - lanes.origin[i], lanes.gauge_change[i]
        # Less the gauge, or its derivative, as in envelope.py.
        rate = lanes.gauge_rate[i] + change * since / 2
        lanes.intercept[i] = -(rate + change * since / 2) if arrives else -rate * since
    for i in range(active):
        leaf = lanes.leaf[i] = leaf_at(inputs.squeeze, inputs.bounds, lanes.clock[i], lanes.last_leaf[i])
        plane = plane_at(
            inputs.squeeze, inputs.bounds, POTENTIAL + lanes.arrives[i], leaf, lanes.following[i]
        )
        lanes.intercept[i] += plane.intercept + plane.rate * (
            lanes.clock[i] - inputs.bounds.edges[np.uint64(leaf)]
        )
        lanes.slope[i], lanes.width[i] = plane.slope, plane.width
