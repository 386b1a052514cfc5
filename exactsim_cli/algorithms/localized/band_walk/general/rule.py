"""One proposal: how it is set up, its corridor, and the acceptance rule."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.bounds import log_mean_weight
from exactsim_cli.algorithms.localized.band_walk.general.envelope import gauge_at
from exactsim_cli.algorithms.localized.band_walk.general.extremes import Bridge
from exactsim_cli.algorithms.localized.band_walk.general.inputs import (
    BRIDGES,
    MOST_KEPT,
    GeneralInputs,
    TimedPlan,
)
from exactsim_cli.algorithms.localized.band_walk.general.lanes import TimedLanes
from exactsim_cli.algorithms.localized.band_walk.lanes import (
    Lane,
    increment,
    refined,
    restart,
    rough_uniforms,
)
from exactsim_cli.algorithms.localized.piece import (
    BREACH,
    EXITED,
    JUMPED,
    REJECTED,
    TIME_UP,
    intensity_bound_between,
)
from exactsim_cli.algorithms.paths.boundaries import Corridor, line_short_of, narrowed, usable
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import check_progress
from exactsim_cli.algorithms.paths.integrals import add_point
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.algorithms.paths.watch import NO_BOUNDARY, cut_by_boundaries
from exactsim_cli.brownian.wedge import STAYS, exit_between_lines
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.in_time.fit import PHI, POTENTIAL
from exactsim_cli.lamperti.in_time.squeeze import leaf_at, value_against
from exactsim_cli.lamperti.in_time.surface import place_of, slowness_at, state_at, time_at

_UNFINISHED = -1
# So that rounding does not make a corridor run out just before its step does.
_LONGER = 1 + 1e-9
# A touch ends a piece if it is all but surely on the boundary: from a squared distance below this share of the step.
_CLOSE = 1e-10


class TimedPiece(NamedTuple):
    """How and where a proposal ended."""

    ending: int
    v: float
    y: float
    leaf: int


@inlined
def corridor_at(
    inputs: GeneralInputs,
    buffers: PathBuffers,
    path: PathState,
    plan: TimedPlan,
    v: float,
    y: float,
    length: float,
    region: int,
) -> tuple[Corridor, int, bool]:
    """The plan's band, cut by the boundaries and the region's gates, as `cut_by_boundaries` returns it."""
    band = Corridor(y - plan.low, 0.0, plan.high - y, 0.0, length * _LONGER)
    corridor, boundary, is_on_it = cut_by_boundaries(
        band, inputs.watch, buffers, path, v, y, (plan.x_low, plan.x_high)
    )
    for side in range(2 if boundary == NO_BOUNDARY else 0):
        state, gate = inputs.gates[np.uint64(region + side)], inputs.first_gate + 2 * region + side
        if plan.x_high >= state if side else plan.x_low <= state:
            distance, slope, holds = line_short_of(inputs.watch.boundaries, gate, v, y if side else -y)
            if distance <= 0:
                return corridor, gate, distance == 0
            corridor = narrowed(corridor, side, distance, slope, holds)
    return usable(corridor, buffers.wants_min or buffers.wants_max), boundary, is_on_it


@inlined
def set_up_piece(
    inputs: GeneralInputs,
    lanes: TimedLanes,
    i: Lane,
    path: PathState,
    index: int,
    start: tuple[int, float, float],
    step: float,
    corridor: Corridor,
) -> None:
    """Prepare lane i to propose a piece by the plan of this index, from a leaf, a clock and a position."""
    plan, (leaf, v, y) = inputs.plans[np.uint64(index)], start
    intensity = _intensity_bound(inputs, path, plan) if inputs.bounds_intensity_each_step else plan.intensity
    rate = plan.phi_range + intensity + plan.discount_rate
    lanes.plan[i], lanes.first_leaf[i], lanes.last_leaf[i] = index, leaf, plan.last_leaf
    lanes.start[i], lanes.start_clock[i], lanes.step[i], lanes.stop[i] = y, v, step, step
    lanes.centre[i], lanes.tilt[i], lanes.bend[i] = plan.centre, plan.tilt, plan.bend
    lanes.low[i], lanes.high[i] = _sides(plan, y, corridor.below, corridor.above)
    lanes.low_slope[i], lanes.high_slope[i] = corridor.below_slope, corridor.above_slope
    lanes.length[i], lanes.origin[i] = corridor.length, inputs.bounds.edges[np.uint64(leaf)]
    lanes.gauge_rate[i], lanes.gauge_change[i] = plan.gauge_rate, plan.gauge_change
    lanes.phi_low[i], lanes.phi_range[i], lanes.intensity[i] = plan.phi_low, plan.phi_range, intensity
    lanes.rate[i], lanes.mean_wait[i], lanes.state[i] = rate, 1 / rate, math.nan
    lanes.ceiling[i] = plan.short_ceiling if step <= plan.step / 2 else plan.ceiling
    restart(lanes, i)


@compiled
def _intensity_bound(inputs: GeneralInputs, path: PathState, plan: TimedPlan) -> float:
    """Over the plan's band and window, per unit of v."""
    until = inputs.bounds.times[plan.last_leaf + 1]
    return (
        intensity_bound_between(inputs.jumps.intensity, path, until, (plan.x_low, plan.x_high))
        * plan.slowness
    )


@inlined
def finish_proposal(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, lanes: TimedLanes, i: Lane, path: PathState
) -> TimedPiece:
    """Follow lane i's proposal to its end, and accept or reject it. Its next event has the lane's variates."""
    plan, step, end = inputs.plans[np.uint64(lanes.plan[i])], lanes.step[i], lanes.end_clock[i]
    wait, noise, (crossing, mark) = lanes.wait[i], lanes.noise[i], rough_uniforms(lanes.bits[i])
    surprise, mark = -math.log(refined(rng, crossing)), refined(rng, mark)
    y, elapsed, below_slope, above_slope = (
        lanes.y[i],
        lanes.elapsed[i],
        lanes.low_slope[i],
        lanes.high_slope[i],
    )
    low, high = lanes.low[i] - below_slope * elapsed, lanes.high[i] + above_slope * elapsed
    below, above, length = y - low, high - y, lanes.length[i] - elapsed
    v, count, ending = lanes.start_clock[i] + elapsed, inputs.kept[BRIDGES], _UNFINISHED
    while True:
        check_progress(rng, path)
        to_point, room = wait * lanes.mean_wait[i], max(step - elapsed, 0.0)
        duration = min(to_point, room, length)
        move = increment(plan.tilt, plan.bend, y - plan.centre, room, duration, noise)
        later_below, later_above = (
            below + move + below_slope * duration,
            above - move + above_slope * duration,
        )
        side, used = exit_between_lines(rng, (below, later_below), (above, later_above), duration, surprise)
        is_last_line = inputs.boundaries_are_level or min(below, above) ** 2 < _CLOSE * step
        before, low, high = y, low - below_slope * used, high + above_slope * used
        y = y + move if side == STAYS else high if side else low
        if inputs.wants_extremes:
            y = min(max(y, low), high)
            _keep(inputs, count, plan, lanes.first_leaf[i], (v, used, before, y, low, high))
            count += 1
        below, above, length, elapsed = later_below, later_above, length - used, elapsed + used
        v = min(lanes.start_clock[i] + elapsed, end)
        if side == STAYS and duration == room:
            v, elapsed, ending = end, step, TIME_UP
        elif side != STAYS and not (plan.low < y < plan.high and v < end and not is_last_line):
            ending = EXITED
        elif side == STAYS and duration == to_point:
            ending = _at_poisson_point(inputs, lanes, i, path, plan, v, y, mark * lanes.rate[i])
            if ending == REJECTED:
                return TimedPiece(REJECTED, v, y, 0)
            mark = uniform(rng)
        elif v >= end:
            length = math.inf  # within rounding of the end, where no line is to be had
        else:
            corridor, boundary, _ = corridor_at(
                inputs, buffers, path, plan, v, y, step - elapsed, lanes.region[i]
            )
            below, below_slope, above, above_slope, length = corridor
            low, high = _sides(plan, y, below, above)
            ending = _UNFINISHED if boundary == NO_BOUNDARY else EXITED
        if count == MOST_KEPT and ending == _UNFINISHED:  # a stopping time like any other
            ending = EXITED
        if ending != _UNFINISHED:
            break
        wait, noise, surprise = exponential(rng), normal(rng), exponential(rng)

    leaf, to_go = leaf_at(inputs.squeeze, inputs.bounds, v, plan.last_leaf), max(step - elapsed, 0.0)
    most = (
        lanes.ceiling[i]
        - plan.phi_low * to_go
        + log_mean_weight(plan.tilt, plan.bend, to_go, y - plan.centre)
    )
    most += gauge_at(plan, v - lanes.origin[i])[0]
    # What is left of a wait that outlasts the step is a fresh exponential variate.
    threshold = most + (lanes.rate[i] * room - wait if ending == TIME_UP else math.log(mark))
    potential, error = value_against(
        inputs.squeeze, inputs.surface, inputs.bounds, POTENTIAL, leaf, v, y, threshold
    )
    if potential - error > most + 1e-11 * (1 + abs(most)):
        raise RunError(BREACH)
    if potential <= threshold:
        return TimedPiece(REJECTED, v, y, 0)
    inputs.kept[BRIDGES] = count
    return TimedPiece(ending, v, y, leaf)


@inlined
def _keep(inputs: GeneralInputs, index: int, plan: TimedPlan, leaf: int, bridge: Bridge) -> None:
    kept, slabs = inputs.bridges[np.uint64(index)], inputs.bounds.slabs
    kept.clock, kept.duration, kept.start, kept.end, kept.low, kept.high = bridge
    kept.first_slab, kept.last_slab = slabs[np.uint64(leaf)], slabs[np.uint64(plan.last_leaf)]
    kept.x_low, kept.x_high, kept.speed = plan.x_low, plan.x_high, plan.level_speed


@inlined
def _sides(plan: TimedPlan, y: float, below: float, above: float) -> tuple[float, float]:
    """Where the lines start. One that is a side of the band is that exactly, so that an exit there is known as one."""
    return (
        plan.low if below >= y - plan.low else y - below,
        plan.high if above >= plan.high - y else y + above,
    )


@inlined
def _at_poisson_point(
    inputs: GeneralInputs,
    lanes: TimedLanes,
    i: Lane,
    path: PathState,
    plan: TimedPlan,
    v: float,
    y: float,
    height: float,
) -> int:
    """By its height, a point is a test of phi, a candidate for a jump, or a sample for the integrals."""
    surface, leaf = inputs.surface, leaf_at(inputs.squeeze, inputs.bounds, v, plan.last_leaf)
    if height < plan.phi_range:
        floor = plan.phi_low + gauge_at(plan, v - lanes.origin[i])[1]
        phi, error = value_against(inputs.squeeze, surface, inputs.bounds, PHI, leaf, v, y, floor + height)
        if abs(phi - floor - plan.phi_range / 2) - error > plan.phi_range / 2 + 1e-11 * (
            abs(floor) + plan.phi_range
        ):
            raise RunError(BREACH)
        return REJECTED if phi > floor + height else _UNFINISHED
    place = place_of(surface, inputs.bounds.slabs[np.uint64(leaf)], v, y)
    t, x, slowness = (
        time_at(surface, place.slab, v),
        state_at(surface, place),
        slowness_at(surface, place.slab, v),
    )
    if height < plan.phi_range + lanes.intensity[i]:
        intensity = intensity_at(inputs.jumps.intensity, path, t, x) * slowness
        if intensity > lanes.intensity[i] * (1 + 1e-11):
            raise RunError(BREACH)
        return JUMPED if intensity > height - plan.phi_range else _UNFINISHED
    add_point(inputs.integrands, t, x, plan.discount_rate / slowness)
    return _UNFINISHED
