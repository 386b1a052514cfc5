"""The parts of a scheme's step that follow a timetable: walls, resets, moving edges and levels, kicks, integrals.

Between grid points an edge or a level is taken to be straight. A Brownian bridge of variance v, whose ends lie at
the distances c and d from a straight line, meets it with the chance exp(-2 c d / v).
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import is_running, reach_edge
from exactsim_cli.algorithms.paths.levels import has_hit_moving, hit_moving, visit
from exactsim_cli.algorithms.schemes.lanes import (
    LaneProgram,
    SchemeInputs,
    SchemeLanes,
    bridge_ends,
    cut,
    evaluate_lanes,
    load_lane,
    unload_lane,
)
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.brownian.extremes import maximum_from_surprise
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.models.model import REFLECT, RESET

# The rows of `Timetable.stops`: the edge at which a lane stops in this step, or NaN, and its side; its extremes
# before the step; its jump clock while it is stopped; and for each side, whether a wall has pushed it.
_EDGE, _SIDE, _LEAST, _MOST, _CLOCK, _PUSHED, _ = STOP_ROWS = range(7)


class Timetable(NamedTuple):
    """What changes along the grid. Step n runs from times[n] to times[n + 1], which is point n of the grid."""

    times: Floats
    kicks: Floats  # at the end of each step
    has_edges: bool
    edges: Floats  # by side, step and its two ends; NaN where the edge is not in the timetable
    edges_after: Floats  # by side and step: where the edge is from the end of that step on
    walls: tuple[bool, bool]  # which of `edges` push a lane back. The others stop it
    levels: Floats  # by moving level and time: the value just before that time, and the value from it on
    sides: Ints  # of each moving level: 0 if it starts below the path, else 1
    # The integrands' programs, one after another. Row n of `bounds` is where the three arrays of program n start.
    integrands: LaneProgram
    bounds: Ints
    integral_rows: Ints  # the row of `PathBuffers.integrals` to which each adds
    integral_ends: Floats
    stops: Floats

    def private(self) -> "Timetable":
        """A copy that one thread may use."""
        integrands = self.integrands._replace(registers=self.integrands.registers.copy())
        return self._replace(integrands=integrands, stops=np.empty_like(self.stops))


@inlined
def _meets(
    inputs: SchemeInputs, lanes: SchemeLanes, i: int, side: int, line: tuple[float, float], share: float
) -> bool:
    """Whether a lane meets, in this step, a line that lies on this side of it. `share` is half a step's root."""
    inward, (low, high) = 1 - 2 * side, inputs.jumps.domain
    meets = inward * (cut(lanes.state[i], low, high) - line[1]) <= 0
    for half in range(inputs.halves if inputs.uses_bridges else 0):
        spread, rise = inputs.volatility.registers[-1, i] * share, (line[1] - line[0]) / inputs.halves
        start, end = bridge_ends(inputs, lanes, i, half, spread)
        near, far = start - (line[0] + half * rise), end - (line[0] + (half + 1) * rise)
        surprise = lanes.rise[half, i] if side else lanes.fall[half, i]
        meets |= 2 * near * far <= spread * spread * surprise
    return meets


@inlined
def _root_of_share(inputs: SchemeInputs, timetable: Timetable, index: int) -> float:
    return math.sqrt((timetable.times[index + 1] - timetable.times[index]) / inputs.halves)


@inlined
def _push_off_walls(
    inputs: SchemeInputs, timetable: Timetable, lanes: SchemeLanes, i: int, index: int, share: float
) -> None:
    """Skorokhod's map: a wall pushes a lane back by as much as the lane would have passed it.

    That is judged at the end of the step (projection), or with bridges at the farthest point of the step.
    """
    for side in range(2):
        if not timetable.walls[side]:
            continue
        outward, wall = 2 * side - 1, timetable.edges[side, index]
        past_at_end = past = outward * (lanes.state[i] - wall[1])
        if inputs.uses_bridges:
            spread = inputs.volatility.registers[-1, i] * share
            surprise = lanes.rise[0, i] if side else lanes.fall[0, i]
            past = maximum_from_surprise(outward * (lanes.x[i] - wall[0]), past, spread * spread, surprise)
        timetable.stops[_PUSHED + side, i] = past >= 0
        if past >= 0:
            lanes.state[i] = wall[1] - outward * (past - past_at_end)
            if side:
                lanes.most[i] = max(lanes.most[i], wall[1])
            else:
                lanes.least[i] = min(lanes.least[i], wall[1])
    if timetable.walls[0] and lanes.state[i] < timetable.edges[0, index, 1]:  # by the push of the upper wall
        lanes.state[i] = timetable.edges[0, index, 1]


@inlined
def _stopping_line(timetable: Timetable, side: int, index: int) -> tuple[float, float]:
    if timetable.walls[side]:
        return math.nan, math.nan
    return timetable.edges[side, index, 0], timetable.edges[side, index, 1]


@compiled
def meet_edges(
    inputs: SchemeInputs,
    timetable: Timetable,
    buffers: PathBuffers,
    paths: Structs[PathState],
    lanes: SchemeLanes,
    count: int,
    index: int,
) -> None:
    """Once the lanes have advanced: hold those absorbed earlier, and push back or stop those that meet an edge."""
    for i in range(count if inputs.watches_each_step and len(timetable.integral_rows) else 0):
        if not is_running(buffers, paths[i]):
            lanes.state[i] = paths[i].x
    if not timetable.has_edges:
        return
    if inputs.uses_bridges:
        evaluate_lanes(inputs.volatility, lanes, count, timetable.times[index])
    lower, upper = _stopping_line(timetable, 0, index), _stopping_line(timetable, 1, index)
    share, stops = _root_of_share(inputs, timetable, index), timetable.stops
    for i in range(count):
        stops[_EDGE, i] = math.nan
        if not is_running(buffers, paths[i]):
            continue
        _push_off_walls(inputs, timetable, lanes, i, index, share)
        stops[_LEAST, i], stops[_MOST, i] = lanes.least[i], lanes.most[i]
        below, above = _meets(inputs, lanes, i, 0, lower, share), _meets(inputs, lanes, i, 1, upper, share)
        if below or above:
            middle = (lower[0] + lower[1] + upper[0] + upper[1]) / 2
            is_lower = lanes.x[i] + lanes.state[i] < middle if below and above else below
            was_passed = lanes.x[i] < lower[0] or lanes.x[i] > upper[0]  # by an edge that stepped
            lanes.state[i] = stops[_EDGE, i] = (
                lanes.x[i] if was_passed else lower[1] if is_lower else upper[1]
            )
            stops[_SIDE, i] = lanes.x[i] > upper[0] if was_passed else not is_lower


@compiled
def follow_step(
    inputs: SchemeInputs,
    timetable: Timetable,
    buffers: PathBuffers,
    paths: Structs[PathState],
    lanes: SchemeLanes,
    count: int,
    index: int,
) -> None:
    """Note the moving levels that the lanes meet in this step, and add it to their integrals."""
    (low, high), stops, share = inputs.jumps.domain, timetable.stops, _root_of_share(inputs, timetable, index)
    for i in range(count if timetable.has_edges else 0):
        if not is_running(buffers, paths[i]):
            continue
        # It went no further than a wall, or than the edges if one stopped it.
        is_stopped = not math.isnan(stops[_EDGE, i])
        if is_stopped or timetable.walls[0]:
            lanes.least[i] = min(stops[_LEAST, i], np.fmax(lanes.least[i], timetable.edges[0, index, 1]))
        if is_stopped or timetable.walls[1]:
            lanes.most[i] = max(stops[_MOST, i], np.fmin(lanes.most[i], timetable.edges[1, index, 1]))
        if is_stopped:  # its record is due, and it does not jump from the edge
            stops[_CLOCK, i], lanes.floor[i], lanes.clock[i] = lanes.clock[i], math.inf, math.inf
    for level in range(len(timetable.sides)):
        side, line = (
            timetable.sides[level],
            (timetable.levels[level, index, 1], timetable.levels[level, index + 1, 0]),
        )
        for i in range(count):
            path = paths[i]
            is_pushed = timetable.walls[side] and stops[_PUSHED + side, i] > 0
            meets = is_pushed or _meets(inputs, lanes, i, side, line, share)
            if not meets or has_hit_moving(buffers, path, level):
                continue
            is_stopped = timetable.has_edges and not math.isnan(stops[_EDGE, i])
            is_past_edge = (is_stopped or timetable.walls[side]) and _is_beyond(
                line[1], timetable.edges[side, index, 1], side
            )
            if is_running(buffers, path) and not is_past_edge:
                path.t = timetable.times[index + 1]
                hit_moving(
                    buffers, path, level, line[1] if inputs.uses_bridges else cut(lanes.state[i], low, high)
                )
    if len(timetable.integral_rows):
        _add_to_integrals(timetable, buffers, lanes, paths[0].row, count, index, index)
        for i in range(count):
            lanes.x[i] = cut(lanes.state[i], low, high)
        _add_to_integrals(timetable, buffers, lanes, paths[0].row, count, index, index + 1)


@inlined
def _is_beyond(x: float, line: float, side: int) -> bool:
    return x > line if side else x < line


@compiled
def _add_to_integrals(
    timetable: Timetable,
    buffers: PathBuffers,
    lanes: SchemeLanes,
    first: int,
    count: int,
    index: int,
    end: int,
) -> None:
    """The half of the trapezoid over step `index` that belongs to times[end]."""
    (code, registers, curves), times = timetable.integrands, timetable.times
    for term in range(len(timetable.integral_rows)):
        if times[index + 1] <= timetable.integral_ends[term]:
            start, stop = timetable.bounds[term], timetable.bounds[term + 1]
            program = LaneProgram(
                code[start[0] : stop[0]], registers[start[1] : stop[1]], curves[start[2] : stop[2]]
            )
            evaluate_lanes(program, lanes, count, times[end])
            sums, values = buffers.integrals[timetable.integral_rows[term]][first:], program.registers[-1]
            weight = (times[index + 1] - times[index]) / 2
            for i in range(count):
                sums[i] += weight * values[i]


@inlined
def _bring_to_edge(
    inputs: SchemeInputs,
    buffers: PathBuffers,
    path: PathState,
    lanes: SchemeLanes,
    i: int,
    side: int,
    edge: float,
) -> None:
    reach_edge(buffers, path, side, edge)
    lanes.state[i] = path.x
    load_lane(inputs, buffers, path, lanes, i)


@compiled
def end_step(
    inputs: SchemeInputs,
    timetable: Timetable,
    buffers: PathBuffers,
    paths: Structs[PathState],
    lanes: SchemeLanes,
    count: int,
    index: int,
) -> None:
    """Once the lanes have jumped: apply the rules of edges that were met, kick, and note levels leapt over."""
    t, kick, stops = timetable.times[index + 1], timetable.kicks[index], timetable.stops
    have_leapt = kick != 0 or inputs.has_jumps
    for i in range(count if timetable.has_edges and t > 0 else 0):
        if not math.isnan(stops[_EDGE, i]) and is_running(buffers, paths[i]):
            lanes.clock[i] = stops[_CLOCK, i]
            _bring_to_edge(inputs, buffers, paths[i], lanes, i, int(stops[_SIDE, i]), stops[_EDGE, i])
            have_leapt |= is_running(buffers, paths[i])
    for i in range(count if kick else 0):
        path = paths[i]
        if is_running(buffers, path):
            lanes.state[i] += kick
            path.t, path.x_min, path.x_max = t, lanes.least[i], lanes.most[i]
            path.x = cut(lanes.x[i] + kick, timetable.edges_after[0, index], timetable.edges_after[1, index])
            visit(buffers, path, path.x)
            load_lane(inputs, buffers, path, lanes, i)
    for side in range(2):
        edge, rule = timetable.edges_after[side, index], buffers.edge_rules[side]
        # An absorbing edge that steps past a lane is met in the next step.
        steps = rule in (REFLECT, RESET) and abs(edge - timetable.edges[side, index, 1]) > 0
        have_leapt |= steps
        for i in range(count if kick or steps else 0):
            if is_running(buffers, paths[i]) and (lanes.x[i] == edge or _is_beyond(lanes.x[i], edge, side)):
                unload_lane(buffers, paths[i], lanes, i, t)
                _bring_to_edge(inputs, buffers, paths[i], lanes, i, side, edge)
    for level in range(len(timetable.sides)):
        before, after = timetable.levels[level, index + 1]
        for i in range(count if have_leapt or before != after else 0):
            is_short = _is_beyond(after, lanes.x[i], timetable.sides[level])
            if (
                not is_short
                and is_running(buffers, paths[i])
                and not has_hit_moving(buffers, paths[i], level)
            ):
                paths[i].t = t
                hit_moving(buffers, paths[i], level, lanes.x[i])
