"""Laying a problem's edges, moving levels, kicks and integrals out on a scheme's grid."""

import math

import numpy as np

from exactsim_cli.algorithms.schemes.edges import is_wall, stops_paths
from exactsim_cli.algorithms.schemes.lanes import LaneProgram
from exactsim_cli.algorithms.schemes.moving import STOP_ROWS, Timetable
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.in_time import step_times
from exactsim_cli.expressions.lanes import LANES, lane_registers
from exactsim_cli.expressions.program import compile_program
from exactsim_cli.expressions.switches import BESIDE, switch_points
from exactsim_cli.expressions.tree import Expr, apply, evaluate
from exactsim_cli.lamperti.analysis import LOWER, SIDES, UPPER
from exactsim_cli.models.model import RESET
from exactsim_cli.models.problem import Problem


def event_times(problem: Problem) -> list[float]:
    """The times that a grid must hold besides the dates: kicks, steps of levels and edges, the meeting of edges."""
    model, times = problem.model, [time for time, _ in problem.model.kicks_until(problem.horizon)]
    times += step_times([*problem.moving_levels, *filter(None, model.moving_edges)], problem.horizon).tolist()
    if any(model.moving_edges) and all(map(math.isfinite, model.domain)):
        have_met = apply("le", model.edges[UPPER], model.edges[LOWER])
        switches = switch_points([have_met], "t", 0.0, problem.horizon)
        times += switches[evaluate(have_met, {"t": switches}) == 1][:1].tolist()
    return times


def _limits(level: Expr, times: Floats) -> Floats:
    """A level just before and just after each of these times, the last of which is the horizon.

    Both are its value at that time, unless it steps there.
    """
    if level.is_number:
        return np.full((len(times), 2), level.value)
    beside = times[:, None] * [1 - BESIDE, 1 + BESIDE]
    steps = step_times([level], times[-1] * (1 + 4 * BESIDE))  # one at the horizon counts too
    has_step = np.diff(np.searchsorted(steps, beside), axis=1) > 0
    return evaluate(level, {"t": np.where(has_step, np.minimum(beside, times[-1]), times[:, None])})


def plan_grid(problem: Problem, grid: Floats) -> tuple[tuple[float, float], Timetable | None]:
    """The fixed edges that always absorb, NaN for any other; and the timetable, if the problem needs one."""
    model, times = problem.model, np.append(0.0, grid)
    absorbing, edges = [math.nan, math.nan], np.full((2, len(grid), 2), math.nan)
    walls = is_wall(problem, LOWER), is_wall(problem, UPPER)
    limits = np.array([_limits(edge, times) for edge in model.edges]).clip(*model.domain)
    for side in SIDES:
        if model.moving_edges[side] or walls[side] or model.edge_rules[side].kind == RESET:
            edges[side] = np.transpose([limits[side, :-1, 1], limits[side, 1:, 0]])
        elif (absorbs := stops_paths(problem, side, times)).all():
            absorbing[side] = model.domain[side]
        else:
            edges[side, absorbs] = model.domain[side]
    has_edges = not np.isnan(edges).all()
    if not (has_edges or model.kicks or problem.moving_levels or problem.integrals):
        return (absorbing[0], absorbing[1]), None
    kicks = np.zeros(len(grid))
    for time, size in model.kicks_until(problem.horizon):
        kicks[np.searchsorted(grid, time)] += size
    levels = np.array([_limits(level, times) for level in problem.moving_levels]).reshape(-1, len(times), 2)
    terms = [
        (row, function, date)
        for row, quantity in enumerate(problem.integrals)
        for function, date in zip(quantity.functions, quantity.args, strict=True)
    ]
    return (absorbing[0], absorbing[1]), Timetable(
        times,
        kicks,
        has_edges,
        edges,
        np.ascontiguousarray(limits[:, 1:, 1]),
        walls,
        levels,
        np.array([model.side_of(level) for level in problem.moving_levels], np.int64),
        *_joined([function for _, function, _ in terms]),
        np.array([row for row, _, _ in terms], np.int64),
        np.array([date for _, _, date in terms], float),
        np.empty((len(STOP_ROWS), LANES)),
    )


def _joined(functions: list[Expr]) -> tuple[LaneProgram, Ints]:
    parts = [LaneProgram(np.empty((0, 4), np.int64), np.empty((0, LANES)), np.empty(0))]
    parts += [LaneProgram(p.code, lane_registers(p), p.curves) for p in map(compile_program, functions)]
    bounds = np.cumsum([list(map(len, part)) for part in parts], axis=0, dtype=np.int64)
    return LaneProgram(*map(np.concatenate, zip(*parts, strict=True))), bounds
