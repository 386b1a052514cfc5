"""One proposal of band_walk: how it is set up, and what each of its events does to it."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan, log_mean_weight
from exactsim_cli.algorithms.localized.band_walk.lanes import (
    ACCEPTED,
    ACCEPTED_AT_DATE,
    ROUGHNESS,
    Lane,
    refined,
    restart,
    rough_uniforms,
)
from exactsim_cli.algorithms.localized.band_walk.plain.inputs import BandWalkInputs
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import PlainLanes, forget
from exactsim_cli.algorithms.localized.band_walk.plain.passing import (
    clip_band,
    next_stop,
    pass_date,
    pass_level,
)
from exactsim_cli.algorithms.localized.band_walk.plain.plans import plan_for
from exactsim_cli.algorithms.localized.band_walk.tuning import is_wasteful
from exactsim_cli.algorithms.localized.piece import (
    EXITED,
    JUMPED,
    REJECTED,
    TIME_UP,
    check_ceiling,
    intensity_bound,
    intensity_exceeds,
    potential_exceeds,
)
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.brownian.exits import surely_leaves
from exactsim_cli.brownian.wedge import STAYS
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential
from exactsim_cli.lamperti.table import locate, phi_exceeds, state_at

UNFINISHED = -1


@inlined
def set_up_piece(
    inputs: BandWalkInputs,
    buffers: PathBuffers,
    lanes: PlainLanes,
    i: Lane,
    path: PathState,
    y: float,
    panel: int,
) -> None:
    """Prepare lane i to propose the next piece of a path, from y."""
    left = buffers.dates[-1] - path.t
    index = plan_for(inputs.own.plans, inputs.table.panels, panel, left)
    plan = inputs.own.plans.rows[np.uint64(index)]
    step = left if left <= plan.step else min(plan.step, left / 2)
    intensity, low, high = plan.intensity, plan.low, plan.high
    if inputs.bounds_intensity_each_step:
        intensity, low, high = _band_for_this_history(inputs, path, plan, panel, step)
    lanes.plan[i], lanes.start[i], lanes.step[i], lanes.stop[i] = index, y, step, step
    lanes.centre[i], lanes.tilt[i], lanes.bend[i] = plan.centre, plan.tilt, plan.bend
    lanes.passed_below[i], lanes.passed_above[i] = 0, 0
    clip_band(inputs, lanes, i, path, low, high)
    lanes.phi_low[i], lanes.phi_range[i], lanes.intensity[i] = plan.phi_low, plan.phi_range, intensity
    rate = lanes.rate[i] = plan.phi_range + intensity + plan.discount_rate
    lanes.mean_wait[i] = 1 / rate
    lanes.ceiling[i] = plan.short_ceiling if step <= plan.step / 2 else plan.ceiling
    lanes.if_accepted[i] = ACCEPTED_AT_DATE if step == left else ACCEPTED
    restart(lanes, i)
    if inputs.own.gathers:
        lanes.start_state[i] = state_at(inputs.table, panel, y) if inputs.wants_discount else 0.0
        lanes.first_date[i], lanes.first_stop[i] = path.date, next_stop(buffers, path, path.date, step)
        forget(lanes, i)


@inlined
def start_afresh(inputs: BandWalkInputs, lanes: PlainLanes, i: Lane) -> None:
    """Begin a new proposal for lane i's piece."""
    restart(lanes, i)
    lanes.stop[i] = lanes.step[i]
    if inputs.own.gathers:
        forget(lanes, i)


@compiled
def _band_for_this_history(
    inputs: BandWalkInputs, path: PathState, plan: Plan, panel: int, step: float
) -> tuple[float, float, float]:
    """A bound on the intensity, and the part of the plan's band on which that is not wasteful.

    The plan knew the intensity only for typical histories. Its bounds hold on any part of its band.
    """
    first, last = plan.first, plan.last
    intensity = intensity_bound(inputs, path, first, last, step)
    while is_wasteful(intensity, plan.intensity, step) and (first < panel - 1 or last > panel + 1):
        if not is_wasteful(intensity, intensity_bound(inputs, path, panel, panel, step), step):
            break
        first, last = first + (panel - first) // 2, last - (last - panel) // 2
        intensity = intensity_bound(inputs, path, first, last, step)
    return intensity, inputs.table.panels[first].y, inputs.table.panels[last + 1].y


@inlined
def settle_event(
    rng: Rng,
    inputs: BandWalkInputs,
    buffers: PathBuffers,
    lanes: PlainLanes,
    i: Lane,
    path: PathState,
    is_last_point: bool,
) -> int:
    """Move lane i to its event, which `cut_at_exits` has seen. Returns how its proposal ended, or UNFINISHED."""
    following, side, surprise = lanes.following[i], lanes.side[i], lanes.surplus[i]
    ending = UNFINISHED if surprise < 0 or lanes.stop[i] < lanes.step[i] else TIME_UP
    if side != STAYS:
        plan = inputs.own.plans.rows[np.uint64(lanes.plan[i])]
        is_at_own_side = following == (plan.high if side else plan.low)
        # The extremes need one band for the whole piece, and a band that suits the history is not the plan's.
        if not (is_at_own_side or inputs.keeps_skeleton or inputs.bounds_intensity_each_step):
            pass_level(inputs, buffers, lanes, i, path, plan)
            return UNFINISHED
        mark = refined(rng, rough_uniforms(lanes.bits[i])[1])
        if is_at_own_side and mark > (plan.high_odds if side else plan.low_odds):
            return REJECTED  # as the last test would, at more cost
        ending, surprise = EXITED, -math.log(mark)
    panel = locate(inputs.table, following)
    lanes.y[i] = following
    lanes.elapsed[i] = lanes.step[i] if ending == TIME_UP else lanes.elapsed[i] + lanes.duration[i]
    if ending == UNFINISHED:
        if surprise < 0:
            mark = refined(rng, rough_uniforms(lanes.bits[i])[1])
            ending = _at_poisson_point(inputs, lanes, i, path, panel, mark * lanes.rate[i])
        else:
            pass_date(inputs, buffers, lanes, i, path, state_at(inputs.table, panel, following))
        if ending == REJECTED or (ending == UNFINISHED and not is_last_point):
            return ending
        ending, surprise = TIME_UP if ending == UNFINISHED else ending, exponential(rng)
    to_go = max(lanes.step[i] - lanes.elapsed[i], 0.0)
    ceiling = lanes.ceiling[i] - lanes.phi_low[i] * to_go
    ceiling += log_mean_weight(lanes.tilt[i], lanes.bend[i], to_go, following - lanes.centre[i])
    check_ceiling(inputs.table, panel, following, ceiling)
    return ending if potential_exceeds(inputs.table, panel, following, ceiling - surprise) else REJECTED


@inlined
def _at_poisson_point(
    inputs: BandWalkInputs, lanes: PlainLanes, i: Lane, path: PathState, panel: int, height: float
) -> int:
    """By its height, a point is a test of phi, a candidate for a jump, or a factor of the discount."""
    y, phi_range, intensity = lanes.y[i], lanes.phi_range[i], lanes.intensity[i]
    if height < phi_range:
        return REJECTED if phi_exceeds(inputs.table, panel, y, lanes.phi_low[i] + height) else UNFINISHED
    if height < phi_range + intensity:
        jumps = intensity_exceeds(
            inputs, path, path.t + lanes.elapsed[i], panel, y, height - phi_range, intensity
        )
        return JUMPED if jumps else UNFINISHED
    if inputs.wants_discount:
        # Over these points the product has mean exp(-integral of (X - start_state)).
        rate = inputs.own.plans.rows[np.uint64(lanes.plan[i])].discount_rate
        lanes.discount[i] *= 1 + (lanes.start_state[i] - state_at(inputs.table, panel, y)) / rate
    return UNFINISHED


@inlined
def is_hopeless_exit(inputs: BandWalkInputs, lanes: PlainLanes, i: Lane) -> bool:
    """A squeeze: whether lane i surely leaves its band, with a mark above the odds of any side that it may leave by."""
    plan, y, following = inputs.own.plans.rows[np.uint64(lanes.plan[i])], lanes.y[i], lanes.following[i]
    low, high, duration = lanes.low[i], lanes.high[i], lanes.duration[i]
    crossing, mark = rough_uniforms(lanes.bits[i])
    below, above = (y - low) * (following - low), (high - y) * (high - following)
    leaves = surely_leaves(min(below, above), duration, crossing + ROUGHNESS)
    # A side whose chance is below exp(-60) is never drawn, as no uniform is that small.
    not_below = (below > 30 * duration) | ((low == plan.low) & (mark > plan.low_odds))
    not_above = (above > 30 * duration) | ((high == plan.high) & (mark > plan.high_odds))
    return leaves & not_below & not_above
