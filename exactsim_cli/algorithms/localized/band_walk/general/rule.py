"""Drawing one piece: the proposal, its corridor, and the acceptance rule."""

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
    KeptBridge,
    TimedPlan,
)
from exactsim_cli.algorithms.localized.piece import BREACH, EXITED, JUMPED, REJECTED, TIME_UP
from exactsim_cli.algorithms.paths.boundaries import Corridor, line_short_of, narrowed, usable
from exactsim_cli.algorithms.paths.buffers import ACCEPTANCE_COUNT, PROPOSAL_COUNT, PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import check_progress
from exactsim_cli.algorithms.paths.integrals import add_point, restart_stretch
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.algorithms.paths.watch import NO_BOUNDARY, cut_by_boundaries
from exactsim_cli.brownian.wedge import STAYS, exit_between_lines
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.fit import PHI, POTENTIAL
from exactsim_cli.lamperti.in_time.surface import (
    Place,
    Surface,
    place_of,
    refined_value,
    slowness_at,
    state_at,
    time_at,
)

_UNFINISHED = -1
# So that rounding does not make a corridor run out just before its step does.
_LONGER = 1 + 1e-9


class Start(NamedTuple):
    """Where a piece starts, and what is fixed for all its proposals."""

    v: float
    y: float
    leaf: int
    step: float
    end: float  # the clock after the step, exactly
    intensity: float
    corridor: Corridor
    region: int


class TimedPiece(NamedTuple):
    """An accepted piece: how and where it ended."""

    ending: int
    v: float
    y: float
    place: Place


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
def draw_piece(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, path: PathState, plan: TimedPlan, start: Start
) -> TimedPiece:
    """Propose pieces until one is accepted."""
    surface, bounds = inputs.surface, inputs.bounds
    origin, slabs = (
        bounds.edges[np.uint64(start.leaf)],
        (bounds.slabs[np.uint64(start.leaf)], bounds.slabs[np.uint64(plan.last_leaf)]),
    )
    rate, wants_extremes = (
        plan.phi_range + start.intensity + plan.discount_rate,
        buffers.wants_min or buffers.wants_max,
    )
    kept = inputs.kept[BRIDGES]
    mean_wait, ceiling = 1 / rate, plan.short_ceiling if start.step <= plan.step / 2 else plan.ceiling
    while True:
        buffers.counters[PROPOSAL_COUNT] += 1
        restart_stretch(inputs.integrands)
        v, y, elapsed, count, ending = start.v, start.y, 0.0, kept, _UNFINISHED
        below, below_slope, above, above_slope, length = start.corridor
        low, high = _sides(plan, y, below, above)
        while ending == _UNFINISHED:
            check_progress(rng, path)
            room = max(start.step - elapsed, 0.0)
            wait = exponential(rng) * mean_wait if rate * room > 1e-17 else math.inf
            duration = min(wait, room, length)
            damped = duration / (1 + plan.bend * room)
            move = (plan.tilt - plan.bend * (y - plan.centre)) * damped
            move += math.sqrt(duration * (1 - plan.bend * damped)) * normal(rng)
            later_below, later_above = (
                below + move + below_slope * duration,
                above - move + above_slope * duration,
            )
            side, used = exit_between_lines(rng, (below, later_below), (above, later_above), duration)
            before = y
            low, high = low - below_slope * used, high + above_slope * used
            y = y + move if side == STAYS else high if side else low
            if wants_extremes:
                y = min(max(y, low), high)
                _keep(inputs.bridges[np.uint64(count)], plan, slabs, (v, used, before, y, low, high))
                count += 1
            below, above, length, elapsed = later_below, later_above, length - used, elapsed + used
            v = min(start.v + elapsed, start.end)
            if side == STAYS and duration == room:
                v, elapsed, ending = start.end, start.step, TIME_UP
            elif side != STAYS and not (plan.low < y < plan.high and v < start.end):
                ending = EXITED
            if ending != _UNFINISHED:
                break
            if side == STAYS and duration == wait:
                place = _place(surface, slabs, v, y)
                ending = _at_poisson_point(
                    inputs, path, plan, start, place, v, v - origin, uniform(rng) * rate
                )
            elif v >= start.end:
                length = math.inf  # within rounding of the end, where no line is to be had
            else:
                corridor, boundary, _ = corridor_at(
                    inputs, buffers, path, plan, v, y, start.step - elapsed, start.region
                )
                below, below_slope, above, above_slope, length = corridor
                low, high = _sides(plan, y, below, above)
                ending = _UNFINISHED if boundary == NO_BOUNDARY else EXITED
            if count == MOST_KEPT and ending == _UNFINISHED:  # a stopping time like any other
                ending = EXITED
        if ending == REJECTED:
            continue
        place, to_go = _place(surface, slabs, v, y), max(start.step - elapsed, 0.0)
        most = ceiling - plan.phi_low * to_go + log_mean_weight(plan.tilt, plan.bend, to_go, y - plan.centre)
        most += gauge_at(plan, v - origin)[0]
        threshold = most - exponential(rng)
        potential, error = refined_value(surface, place, POTENTIAL, threshold)
        if potential - error > most + 1e-11 * (1 + abs(most)):
            raise RunError(BREACH)
        if potential > threshold:
            buffers.counters[ACCEPTANCE_COUNT] += 1
            inputs.kept[BRIDGES] = count
            return TimedPiece(ending, v, y, place)


@inlined
def _place(surface: Surface, slabs: tuple[int, int], v: float, y: float) -> Place:
    return place_of(surface, last_at_or_below(surface.edges, slabs[0], slabs[1] - slabs[0] + 1, v), v, y)


@inlined
def _keep(kept: KeptBridge, plan: TimedPlan, slabs: tuple[int, int], bridge: Bridge) -> None:
    kept.clock, kept.duration, kept.start, kept.end, kept.low, kept.high = bridge
    kept.first_slab, kept.last_slab = slabs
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
    path: PathState,
    plan: TimedPlan,
    start: Start,
    place: Place,
    v: float,
    since: float,
    height: float,
) -> int:
    """By its height, a point is a test of phi, a candidate for a jump, or a sample for the integrals."""
    surface = inputs.surface
    if height < plan.phi_range:
        floor = plan.phi_low + gauge_at(plan, since)[1]
        phi, error = refined_value(surface, place, PHI, floor + height)
        if abs(phi - floor - plan.phi_range / 2) - error > plan.phi_range / 2 + 1e-11 * (
            abs(floor) + plan.phi_range
        ):
            raise RunError(BREACH)
        return REJECTED if phi > floor + height else _UNFINISHED
    t, x, slowness = (
        time_at(surface, place.slab, v),
        state_at(surface, place),
        slowness_at(surface, place.slab, v),
    )
    if height < plan.phi_range + start.intensity:
        intensity = intensity_at(inputs.jumps.intensity, path, t, x) * slowness
        if intensity > start.intensity * (1 + 1e-11):
            raise RunError(BREACH)
        return JUMPED if intensity > height - plan.phi_range else _UNFINISHED
    add_point(inputs.integrands, t, x, plan.discount_rate / slowness)
    return _UNFINISHED
