"""Joining pieces into paths: dates, breaks, levels, edges, zones, jumps and the ends of the table."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.extremes import settle_bridges
from exactsim_cli.algorithms.localized.band_walk.general.inputs import (
    BRIDGES,
    HAS_FLOOR,
    MOST_KEPT,
    MOVES,
    WAITS,
    GeneralInputs,
    Zones,
)
from exactsim_cli.algorithms.localized.band_walk.general.lanes import TimedLanes
from exactsim_cli.algorithms.localized.band_walk.general.leaps import (
    after_break,
    after_jump,
    after_zone,
    below_floor,
    position,
)
from exactsim_cli.algorithms.localized.band_walk.general.plans import plan_at
from exactsim_cli.algorithms.localized.band_walk.general.rule import TimedPiece, corridor_at, set_up_piece
from exactsim_cli.algorithms.localized.band_walk.lanes import ACCEPTED, ACCEPTED_AT_DATE, Lane
from exactsim_cli.algorithms.localized.band_walk.zones.drawups import settle_moves
from exactsim_cli.algorithms.localized.band_walk.zones.walk import NO_SITE, enter_zone
from exactsim_cli.algorithms.localized.piece import (
    JUMPED,
)
from exactsim_cli.algorithms.localized.walk import Queue, put_aside
from exactsim_cli.algorithms.paths.boundaries import is_at
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import (
    check_progress,
    finish,
    is_running,
    reach_date,
    reach_edge,
)
from exactsim_cli.algorithms.paths.integrals import (
    end_stretch,
    integrate_at_rest,
)
from exactsim_cli.algorithms.paths.watch import NO_BOUNDARY, meet
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.surface import place_of, state_at, time_at

_IN_ZONE = -1


@compiled
def state_in(inputs: GeneralInputs, leaf: int, v: float, y: float) -> float:
    """x at a clock and a position within this leaf."""
    return state_at(inputs.surface, place_of(inputs.surface, inputs.bounds.slabs[np.uint64(leaf)], v, y))


@inlined
def _needs_state(inputs: GeneralInputs, path: PathState, leaf: int, v: float) -> bool:
    is_at_break = inputs.bounds.breaks[np.uint64(leaf)] & (v >= inputs.bounds.edges[np.uint64(leaf + 1)])
    return inputs.needs_each_state | is_at_break | (v >= inputs.date_clocks[np.uint64(path.date)])


@inlined
def take_piece(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, path: PathState, piece: TimedPiece, state: float
) -> float:
    """Add an accepted piece to the path, and return its new position. `state` is x at the piece's end, or NaN."""
    before, path.t = path.t, _time_of(inputs, buffers, path, piece.leaf, piece.v)
    if not math.isnan(state):
        path.x = state
    elif piece.ending == JUMPED or _needs_state(inputs, path, piece.leaf, piece.v):
        path.x = state_in(inputs, piece.leaf, piece.v, piece.y)
    end_stretch(inputs.integrands, buffers, path, path.date, path.t - before)
    return after_jump(rng, inputs, buffers, path, piece.leaf, piece.v) if piece.ending == JUMPED else piece.y


@inlined
def _leave(rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, queue: Queue, path: PathState) -> None:
    """Record a path that has ended, or put it aside if it has only come to an end of the table."""
    if inputs.kept[BRIDGES]:
        settle_bridges(rng, inputs, buffers, path)
    _settle_in_zones(rng, inputs, inputs.zones, buffers, path)
    if is_running(buffers, path):
        path.u = path.x
        put_aside(rng, queue, path)
        return
    if path.default_time < math.inf and len(buffers.integrals):
        integrate_at_rest(rng, inputs.integrands, buffers, path)
    finish(rng, buffers, path)


@inlined
def _settle_in_zones(
    rng: Rng, inputs: GeneralInputs, zones: Zones | None, buffers: PathBuffers, path: PathState
) -> None:
    if zones is None:
        return
    if inputs.kept[MOVES]:
        settle_moves(rng, inputs, zones, buffers, path)


@inlined
def _region_unless_in_zone(
    rng: Rng, inputs: GeneralInputs, zones: Zones | None, buffers: PathBuffers, path: PathState, on: int
) -> int:
    """The region in which the path's next piece lies, or _IN_ZONE if a zone has moved it on instead."""
    if zones is None:
        return 0
    region = last_at_or_below(inputs.gates, 0, len(inputs.gates) - 1, path.x)
    return _IN_ZONE if enter_zone(rng, inputs, zones, buffers, path, region, on) else region


@inlined
def go_to_next_piece(
    rng: Rng,
    inputs: GeneralInputs,
    buffers: PathBuffers,
    queue: Queue,
    lanes: TimedLanes,
    i: Lane,
    path: PathState,
    start: tuple[int, float, float],
    is_new: bool,
) -> bool:
    """Take a path from a leaf, a clock and a position to its next piece in a band, and set that up in lane i.

    False if it has none, and has left the lane.
    """
    bounds, on, (leaf, v, y), turns = inputs.bounds, NO_SITE, start, 0
    while is_running(buffers, path):
        turns += 1
        if v >= bounds.edges[np.uint64(leaf + 1)] and leaf < len(bounds.slabs) - 1:
            leaf += 1
            if bounds.breaks[leaf - 1]:
                y = after_break(inputs, buffers, path, inputs.kicks[leaf - 1], leaf, v)
            continue
        if v >= inputs.date_clocks[np.uint64(path.date)]:
            kick, path.t = inputs.kicks[-1] * (path.date == len(buffers.dates) - 1), buffers.dates[path.date]
            if kick or inputs.watch.has_moving_rule:
                y = after_break(inputs, buffers, path, kick, leaf, v)
            if is_running(buffers, path):
                reach_date(buffers, path, path.x)
            continue
        region, on = _region_unless_in_zone(rng, inputs, inputs.zones, buffers, path, on), NO_SITE
        if region == _IN_ZONE:
            leaf, v, y = after_zone(inputs, buffers, path, leaf)
            continue
        index = plan_at(inputs, leaf, y)
        plan = inputs.plans[np.uint64(index)]
        end = min(inputs.date_clocks[np.uint64(path.date)], bounds.edges[np.uint64(plan.last_leaf + 1)])
        step = end - v if end - v <= plan.step else min(plan.step, (end - v) / 2)
        corridor, boundary, is_on_it = corridor_at(inputs, buffers, path, plan, v, y, step, region)
        if math.isinf(y) and (boundary == NO_BOUNDARY or inputs.ends[int(y > 0)].kind == WAITS):
            # Which levels it has passed shows only on a wider table.
            boundary = inputs.first_gate + 2 * region + int(y > 0)
        if boundary != NO_BOUNDARY:
            y, on = _at_boundary(rng, inputs, buffers, path, boundary, is_on_it, leaf, v, y)
            if math.isnan(y):
                break
            continue

        if 2 * inputs.kept[BRIDGES] > MOST_KEPT:
            settle_bridges(rng, inputs, buffers, path)
        set_up_piece(inputs, lanes, i, path, index, (leaf, v, y), step, corridor)
        end = lanes.end_clock[i] = end if step == end - v else min(v + step, end)
        lanes.if_accepted[i] = (
            ACCEPTED_AT_DATE if _needs_state(inputs, path, plan.last_leaf, end) else ACCEPTED
        )
        lanes.region[i], lanes.is_first[i] = region, is_new and turns == 1
        return True
    _leave(rng, inputs, buffers, queue, path)
    return False


@compiled
def _at_boundary(
    rng: Rng,
    inputs: GeneralInputs,
    buffers: PathBuffers,
    path: PathState,
    boundary: int,
    is_on_it: bool,
    leaf: int,
    v: float,
    y: float,
) -> tuple[float, int]:
    """y from which the path goes on, or NaN if it has to wait for a wider table; and the site that it is on."""
    check_progress(rng, path)
    last, side, jumps = len(inputs.gates) - 1, boundary, path.jumps
    if boundary < inputs.first_gate:
        meet(inputs.watch, buffers, path, boundary, is_on_it)
    else:
        gate = (boundary - inputs.first_gate + 1) >> 1
        side = int(gate == last)
        if 0 < gate < last:
            path.x = inputs.gates[gate]
            return y, gate
        if inputs.ends[side].kind == WAITS:
            path.x = inputs.gates[gate] if math.isfinite(y) else path.x
            return math.nan, NO_SITE
        if inputs.ends[side].kind == HAS_FLOOR:
            return below_floor(rng, inputs, buffers, path, side, leaf, v, y), NO_SITE
        reach_edge(buffers, path, side, inputs.jumps.domain[side])
    if path.jumps != jumps:
        return position(inputs, leaf, v, path.x), NO_SITE
    return y, side * last if side < 2 else NO_SITE


@inlined
def _time_of(inputs: GeneralInputs, buffers: PathBuffers, path: PathState, leaf: int, v: float) -> float:
    """t at the clock v, which is exactly a date or the end of a leaf where v is."""
    edges, date = inputs.bounds.edges, buffers.dates[np.uint64(path.date)]
    nearest = np.uint64(leaf + (2 * v > edges[np.uint64(leaf)] + edges[np.uint64(leaf + 1)]))
    if v == inputs.date_clocks[np.uint64(path.date)]:
        return date
    if is_at(v, edges[nearest]):
        return min(inputs.bounds.times[nearest], date)
    return min(max(time_at(inputs.surface, inputs.bounds.slabs[np.uint64(leaf)], v), path.t), date)
