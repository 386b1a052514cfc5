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
    TimedPlan,
    Zones,
)
from exactsim_cli.algorithms.localized.band_walk.general.leaps import (
    after_break,
    after_jump,
    after_zone,
    below_floor,
    position,
)
from exactsim_cli.algorithms.localized.band_walk.general.plans import plan_at
from exactsim_cli.algorithms.localized.band_walk.general.rule import (
    Start,
    corridor_at,
    draw_piece,
)
from exactsim_cli.algorithms.localized.band_walk.zones.drawups import settle_moves
from exactsim_cli.algorithms.localized.band_walk.zones.walk import NO_SITE, enter_zone
from exactsim_cli.algorithms.localized.piece import (
    JUMPED,
    intensity_bound_between,
)
from exactsim_cli.algorithms.localized.walk import TAKEN, Queue, put_aside, take_up
from exactsim_cli.algorithms.paths.boundaries import is_at
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import (
    begin,
    check_progress,
    finish,
    is_running,
    reach_date,
    reach_edge,
)
from exactsim_cli.algorithms.paths.integrals import (
    begin_integrals,
    begin_stretch,
    end_stretch,
    integrate_at_rest,
)
from exactsim_cli.algorithms.paths.watch import NO_BOUNDARY, meet
from exactsim_cli.compiled.jit import by_reference, compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.surface import state_at, time_at

_IN_ZONE = -1


@kernel
def walk(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, queue: Queue, paths: Structs[PathState]
) -> None:
    """Take each path of the queue to the horizon, or to an end of the table at which it has to wait."""
    _walk_queue(rng, by_reference(inputs), by_reference(buffers), by_reference(queue), paths[0])


@inlined
def _walk_queue(rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, queue: Queue, path: PathState) -> None:
    while queue.counts[TAKEN] < queue.size:
        index = queue.counts[TAKEN]
        queue.counts[TAKEN] += 1
        leaf, v, y = 0, 0.0, inputs.start
        if queue.resumes:
            take_up(rng, queue, index, path)
            first = last_at_or_below(inputs.bounds.times, 0, len(inputs.bounds.slabs), path.t)
            leaf, v, y = after_zone(inputs, buffers, path, first)
        else:
            begin(rng, buffers, path, index)
            begin_integrals(inputs.integrands, buffers, path)
        has_ended = _walk_path(rng, inputs, buffers, path, leaf, v, y)
        if inputs.kept[BRIDGES]:
            settle_bridges(rng, inputs, buffers, path)
        _settle_in_zones(rng, inputs, inputs.zones, buffers, path)
        if has_ended:
            if path.default_time < math.inf and len(buffers.integrals):
                integrate_at_rest(rng, inputs.integrands, buffers, path)
            finish(rng, buffers, path)
        else:
            path.u = path.x
            put_aside(rng, queue, path)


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
def _walk_path(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, path: PathState, leaf: int, v: float, y: float
) -> bool:
    """Whether the path came to its end, rather than to one of the table. path.t is kept up to date."""
    bounds, on = inputs.bounds, NO_SITE
    while is_running(buffers, path):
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
        plan = plan_at(inputs, leaf, y)
        end = min(inputs.date_clocks[np.uint64(path.date)], bounds.edges[np.uint64(plan.last_leaf + 1)])
        step = end - v if end - v <= plan.step else min(plan.step, (end - v) / 2)
        corridor, boundary, is_on_it = corridor_at(inputs, buffers, path, plan, v, y, step, region)
        if math.isinf(y) and (boundary == NO_BOUNDARY or inputs.ends[int(y > 0)].kind == WAITS):
            # Which levels it has passed shows only on a wider table.
            boundary = inputs.first_gate + 2 * region + int(y > 0)
        if boundary != NO_BOUNDARY:
            y, on = _at_boundary(rng, inputs, buffers, path, boundary, is_on_it, leaf, v, y)
            if math.isnan(y):
                return False
            continue

        if 2 * inputs.kept[BRIDGES] > MOST_KEPT:
            settle_bridges(rng, inputs, buffers, path)
        intensity = (
            _intensity_bound(inputs, path, plan) if inputs.bounds_intensity_each_step else plan.intensity
        )
        if inputs.least_point_rate:
            begin_stretch(inputs.integrands, path.t, path.x)
        start = Start(
            v, y, leaf, step, end if step == end - v else min(v + step, end), intensity, corridor, region
        )
        piece = draw_piece(rng, inputs, buffers, path, plan, start)
        v, y, before = piece.v, piece.y, path.t
        leaf = last_at_or_below(bounds.edges, leaf, plan.last_leaf - leaf + 1, v)
        path.t = _time_of(inputs, buffers, path, leaf, v)
        is_at_stop = v >= inputs.date_clocks[np.uint64(path.date)] or (
            bounds.breaks[np.uint64(leaf)] and v >= bounds.edges[np.uint64(leaf + 1)]
        )
        if is_at_stop or inputs.needs_each_state or piece.ending == JUMPED:
            path.x = state_at(inputs.surface, piece.place)
        end_stretch(inputs.integrands, buffers, path, path.date, path.t - before)
        if piece.ending == JUMPED:
            y = after_jump(rng, inputs, buffers, path, leaf, v)
    return True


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


@compiled
def _intensity_bound(inputs: GeneralInputs, path: PathState, plan: TimedPlan) -> float:
    """Over the plan's band and window, per unit of v."""
    until = inputs.bounds.times[plan.last_leaf + 1]
    return (
        intensity_bound_between(inputs.jumps.intensity, path, until, (plan.x_low, plan.x_high))
        * plan.slowness
    )
