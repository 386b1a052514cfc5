"""Joining pieces into paths: dates, breaks, levels, edges, jumps and the ends of the table."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.in_time.inputs import (
    ABSORBS,
    WAITS,
    TimedInputs,
    TimedPlan,
)
from exactsim_cli.algorithms.localized.band_walk.in_time.leaps import (
    after_break,
    after_jump,
    below_floor,
    position,
)
from exactsim_cli.algorithms.localized.band_walk.in_time.plans import plan_at
from exactsim_cli.algorithms.localized.band_walk.in_time.rule import (
    Start,
    corridor_at,
    draw_piece,
)
from exactsim_cli.algorithms.localized.piece import JUMPED, UNBOUNDED, set_coming_history
from exactsim_cli.algorithms.localized.walk import TAKEN, Queue, put_aside, take_up
from exactsim_cli.algorithms.paths.boundaries import is_at
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.integrals import (
    begin_integrals,
    begin_stretch,
    end_stretch,
    integrate_at_rest,
)
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.algorithms.paths.watch import NO_BOUNDARY, meet
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.expressions.intervals import bounds_on
from exactsim_cli.lamperti.in_time.surface import clock_at, place_of, state_at, time_at


@kernel
def walk(
    rng: Rng, inputs: TimedInputs, buffers: PathBuffers, queue: Queue, paths: Structs[PathState]
) -> None:
    """Take each path of the queue to the horizon, or to an end of the table at which it has to wait."""
    path, bounds = paths[0], inputs.bounds
    while queue.counts[TAKEN] < queue.size:
        index = queue.counts[TAKEN]
        queue.counts[TAKEN] += 1
        if queue.resumes:
            take_up(rng, queue, index, path)
            leaf = last_at_or_below(bounds.times, 0, len(bounds.slabs), path.t)
            v = min(
                max(clock_at(inputs.surface, bounds.slabs[leaf], path.t), bounds.edges[leaf]),
                bounds.edges[leaf + 1],
            )
            y = position(inputs, leaf, v, path.x)
        else:
            begin(rng, buffers, path, index)
            begin_integrals(inputs.integrands, buffers, path)
            leaf, v, y = 0, 0.0, inputs.start
        if _walk_path(rng, inputs, buffers, path, leaf, v, y):
            if path.default_time < math.inf and len(buffers.integrals):
                integrate_at_rest(rng, inputs.integrands, buffers, path)
            finish(rng, buffers, path)
        else:
            path.u = path.x
            put_aside(rng, queue, path)


@inlined
def _walk_path(
    rng: Rng, inputs: TimedInputs, buffers: PathBuffers, path: PathState, leaf: int, v: float, y: float
) -> bool:
    """Whether the path came to its end, rather than to one of the table. path.t and path.x are kept up to date."""
    bounds, surface = inputs.bounds, inputs.surface
    while is_running(buffers, path):
        if v >= bounds.edges[np.uint64(leaf + 1)] and leaf < len(bounds.slabs) - 1:
            leaf += 1
            if bounds.breaks[leaf - 1]:
                y = after_break(inputs, buffers, path, leaf - 1, leaf, v)
            continue
        if v >= inputs.date_clocks[np.uint64(path.date)]:
            if path.date == len(buffers.dates) - 1 and inputs.kicks[-1]:
                after_break(inputs, buffers, path, leaf, leaf, v)
            reach_date(buffers, path, path.x)
            continue
        plan = plan_at(inputs, leaf, y)
        end = min(inputs.date_clocks[np.uint64(path.date)], bounds.edges[np.uint64(plan.last_leaf + 1)])
        step = end - v if end - v <= plan.step else min(plan.step, (end - v) / 2)
        corridor, boundary, is_on_it = corridor_at(inputs, buffers, path, plan, v, y, step)
        if math.isinf(y) and (boundary == NO_BOUNDARY or inputs.ends[int(y > 0)].kind == WAITS):
            boundary = inputs.first_end + int(y > 0)  # which levels it has passed shows only on a wider table
        if boundary != NO_BOUNDARY:
            check_progress(rng, path)
            side = boundary - inputs.first_end
            if side < 0:
                meet(inputs.watch, buffers, path, boundary, is_on_it)
            elif inputs.ends[side].kind == WAITS:
                path.x = surface.x_nodes[-side] if math.isfinite(y) else path.x
                return False
            elif inputs.ends[side].kind == ABSORBS:
                absorb(buffers, path, inputs.jumps.domain[side])
            else:
                y = below_floor(rng, inputs, buffers, path, side, leaf, v, y)
            continue

        intensity = (
            _intensity_bound(inputs, path, plan) if inputs.bounds_intensity_each_step else plan.intensity
        )
        seen = (
            _extremes_so_far(inputs, buffers, path, leaf, v)
            if buffers.wants_min or buffers.wants_max
            else (0.0, 0.0)
        )
        if inputs.least_point_rate:
            begin_stretch(inputs.integrands, path.t, path.x)
        start = Start(
            v, y, leaf, step, end if step == end - v else min(v + step, end), intensity, corridor, seen
        )
        piece = draw_piece(rng, inputs, buffers, path, plan, start)
        v, y, before = piece.v, piece.y, path.t
        while leaf < plan.last_leaf and v > bounds.edges[np.uint64(leaf + 1)]:
            leaf += 1
        path.t = _time_of(inputs, buffers, path, leaf, v)
        path.x = state_at(surface, piece.place)
        end_stretch(inputs.integrands, buffers, path, path.date, path.t - before)
        if piece.seen != seen:
            _keep_extremes(inputs, path, piece.place.slab, v, seen, piece.seen)
        if piece.ending == JUMPED:
            y = after_jump(rng, inputs, buffers, path, leaf, v)
    return True


@inlined
def _time_of(inputs: TimedInputs, buffers: PathBuffers, path: PathState, leaf: int, v: float) -> float:
    """t at the clock v, which is exactly a date or the end of a leaf where v is."""
    edges, date = inputs.bounds.edges, buffers.dates[np.uint64(path.date)]
    nearest = np.uint64(leaf + (2 * v > edges[np.uint64(leaf)] + edges[np.uint64(leaf + 1)]))
    if v == inputs.date_clocks[np.uint64(path.date)]:
        return date
    if is_at(v, edges[nearest]):
        return min(inputs.bounds.times[nearest], date)
    return min(max(time_at(inputs.surface, inputs.bounds.slabs[np.uint64(leaf)], v), path.t), date)


@compiled
def _intensity_bound(inputs: TimedInputs, path: PathState, plan: TimedPlan) -> float:
    """Over the plan's band and window, per unit of v, for this path's jumps so far."""
    intensity, bounds = inputs.jumps.intensity, inputs.bounds
    intensity_at(intensity, path, path.t, path.x)  # a negative intensity brings no arrivals to reveal it
    set_coming_history(intensity, path, bounds.times[plan.last_leaf + 1])
    bound = bounds_on(intensity, plan.x_low, plan.x_high)[1]
    if not bound < math.inf:  # often only the overestimate of a wide interval
        bound = 0.0
        for strip in range(len(bounds.x_low)):
            if plan.x_low <= bounds.x_low[strip] and bounds.x_high[strip] <= plan.x_high:
                here = bounds_on(intensity, bounds.x_low[strip], bounds.x_high[strip])[1]
                if not here < math.inf:
                    raise RunError(UNBOUNDED)
                bound = max(bound, here)
    return max(bound, 0.0) * plan.slowness


@inlined
def _extremes_so_far(
    inputs: TimedInputs, buffers: PathBuffers, path: PathState, leaf: int, v: float
) -> tuple[float, float]:
    least, most = (
        path.x_min if buffers.wants_min else -math.inf,
        path.x_max if buffers.wants_max else math.inf,
    )
    return (
        (position(inputs, leaf, v, least), position(inputs, leaf, v, most))
        if inputs.surface.is_flat
        else (least, most)
    )


@compiled
def _keep_extremes(
    inputs: TimedInputs,
    path: PathState,
    slab: int,
    v: float,
    before: tuple[float, float],
    seen: tuple[float, float],
) -> None:
    surface = inputs.surface
    for side in range(2):
        if seen[side] != before[side]:
            x = state_at(surface, place_of(surface, slab, v, seen[side])) if surface.is_flat else seen[side]
            path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)
