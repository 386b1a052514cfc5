"""One proposal of band_walk: how it is set up, and what each of its events does to it."""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan, log_mean_weight
from exactsim_cli.algorithms.localized.band_walk.lanes import Lane, Lanes, restart
from exactsim_cli.algorithms.localized.band_walk.squeeze import Squeeze
from exactsim_cli.algorithms.localized.band_walk.tuning import is_wasteful, plan_for
from exactsim_cli.algorithms.localized.piece import (
    EXITED,
    JUMPED,
    REJECTED,
    TIME_UP,
    WalkInputs,
    check_ceiling,
    intensity_bound,
    intensity_exceeds,
    potential_exceeds,
)
from exactsim_cli.algorithms.paths.buffers import PathState
from exactsim_cli.algorithms.paths.levels import nearest_levels
from exactsim_cli.brownian.bridge import first_exit, leaves_band
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.lamperti.table import locate, phi_exceeds, state_at

UNFINISHED = -1


class Tables(NamedTuple):
    """What band_walk adds to a Lamperti table."""

    plans: Structs[Plan]
    squeeze: Squeeze


BandWalkInputs = WalkInputs[Tables]


@inlined
def set_up_piece(
    inputs: BandWalkInputs, lanes: Lanes, i: Lane, path: PathState, y: float, panel: int, left: float
) -> None:
    """Prepare lane i to propose the next piece of a path, from y.

    `left` is the time until the next date. Levels that the path has yet to hit clip the band.
    """
    plan = plan_for(
        inputs.own.plans, inputs.table.panels, panel, left, inputs.longest_gap, inputs.least_discount_rate
    )
    step = left if left <= plan.step else min(plan.step, left / 2)
    intensity, low, high = plan.intensity, plan.low, plan.high
    if inputs.bounds_intensity_each_step:
        intensity, low, high = _band_for_this_history(inputs, path, plan, panel, step)
    rate = plan.phi_range + intensity + plan.discount_rate
    lanes.start[i], lanes.step[i] = y, step
    lanes.centre[i], lanes.tilt[i], lanes.bend[i] = plan.centre, plan.tilt, plan.bend
    below, above = nearest_levels(path, inputs.level_positions)
    lanes.low[i], lanes.high[i] = max(low, below), min(high, above)
    lanes.low_odds[i] = plan.low_odds if lanes.low[i] == plan.low else 1.0
    lanes.high_odds[i] = plan.high_odds if lanes.high[i] == plan.high else 1.0
    lanes.phi_low[i], lanes.phi_range[i], lanes.intensity[i] = plan.phi_low, plan.phi_range, intensity
    lanes.rate[i], lanes.mean_wait[i] = rate, 1 / rate
    lanes.ceiling[i] = plan.short_ceiling if step <= plan.step / 2 else plan.ceiling
    if inputs.wants_discount:
        lanes.discount_rate[i], lanes.start_state[i] = plan.discount_rate, state_at(inputs.table, panel, y)
    lanes.reaches_date[i] = step == left
    restart(lanes, i)


@inlined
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
    rng: Rng, inputs: BandWalkInputs, lanes: Lanes, i: Lane, path: PathState, is_last_point: bool
) -> int:
    """Move lane i to its event. Returns how its proposal ended, or UNFINISHED."""
    y, following, duration = lanes.y[i], lanes.following[i], lanes.duration[i]
    low, high, mark = lanes.low[i], lanes.high[i], lanes.mark[i]
    ending = UNFINISHED if lanes.arrives[i] else TIME_UP
    if not lanes.stays[i] and leaves_band(y, following, duration, low, high, lanes.crossing[i]):
        if mark > _odds_of_exit(lanes, i):
            return REJECTED
        duration, following = first_exit(rng, y, following, duration, low, high)
        lanes.following[i], ending = following, EXITED
    panel = locate(inputs.table, following)
    lanes.y[i] = following
    lanes.elapsed[i] = lanes.step[i] if ending == TIME_UP else lanes.elapsed[i] + duration
    if ending == UNFINISHED:
        ending = _at_poisson_point(inputs, lanes, i, path, panel, mark * lanes.rate[i])
        if ending == REJECTED or (ending == UNFINISHED and not is_last_point):
            return ending
        ending, mark = TIME_UP if ending == UNFINISHED else ending, uniform(rng)
    to_go = max(lanes.step[i] - lanes.elapsed[i], 0.0)
    ceiling = lanes.ceiling[i] - lanes.phi_low[i] * to_go
    ceiling += log_mean_weight(lanes.tilt[i], lanes.bend[i], to_go, following - lanes.centre[i])
    check_ceiling(inputs.table, panel, following, ceiling)
    return ending if potential_exceeds(inputs.table, panel, following, ceiling + math.log(mark)) else REJECTED


@inlined
def _odds_of_exit(lanes: Lanes, i: Lane) -> float:
    """A bound on the chance of accepting this exit, which often spares drawing its time.

    A side whose chance is below exp(-60) is never drawn, as no uniform is that small.
    """
    y, following, limit = lanes.y[i], lanes.following[i], 30 * lanes.duration[i]
    low_odds = 0.0 if (y - lanes.low[i]) * (following - lanes.low[i]) > limit else lanes.low_odds[i]
    return max(
        low_odds, 0.0 if (lanes.high[i] - y) * (lanes.high[i] - following) > limit else lanes.high_odds[i]
    )


@inlined
def _at_poisson_point(
    inputs: BandWalkInputs, lanes: Lanes, i: Lane, path: PathState, panel: int, height: float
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
        lanes.discount[i] *= (
            1 + (lanes.start_state[i] - state_at(inputs.table, panel, y)) / lanes.discount_rate[i]
        )
    return UNFINISHED
