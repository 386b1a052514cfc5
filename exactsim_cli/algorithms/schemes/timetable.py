"""Laying a problem's edges, moving levels, kicks and integrals out on a scheme's grid."""

import math

import numpy as np

from exactsim_cli.algorithms.schemes.lanes import LaneProgram
from exactsim_cli.algorithms.schemes.moving import STOP_ROWS, Timetable
from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.expressions.in_time import step_times
from exactsim_cli.expressions.lanes import LANES, lane_registers
from exactsim_cli.expressions.program import compile_program
from exactsim_cli.expressions.switches import BESIDE, switch_points
from exactsim_cli.expressions.tree import Expr, apply, evaluate, number
from exactsim_cli.lamperti.analysis import LOWER, UPPER, edges_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.models.problem import Problem


def event_times(problem: Problem) -> list[float]:
    """The times that a grid must hold besides the dates: kicks, steps of levels and edges, the meeting of edges."""
    model, times = problem.model, [time for time, _ in problem.model.kicks]
    times += step_times([*problem.moving_levels, *filter(None, model.moving_edges)], problem.horizon).tolist()
    if any(model.moving_edges) and all(map(math.isfinite, model.domain)):
        lower, upper = (
            moving or number(fixed) for moving, fixed in zip(model.moving_edges, model.domain, strict=True)
        )
        have_met = apply("le", upper, lower)
        switches = switch_points([have_met], "t", 0.0, problem.horizon)
        times += switches[evaluate(have_met, {"t": switches}) == 1][:1].tolist()
    return times


def _limits(level: Expr, times: Floats) -> Floats:
    """A level just before and just after each of these times, the last of which is the horizon.

    Both are its value at that time, unless it steps there.
    """
    sides = evaluate(level, {"t": np.minimum(times[:, None] * [1 - BESIDE, 1 + BESIDE], times[-1])})
    has_step = np.ptp(sides, axis=1) > 1e-9 * np.abs(sides).max()
    return np.where(has_step[:, None], sides, evaluate(level, {"t": times})[:, None])


def plan_grid(problem: Problem, grid: Floats) -> tuple[tuple[float, float], Timetable | None]:
    """The fixed edges that always absorb, NaN for any other; and the timetable, if the problem needs one."""
    model, times = problem.model, np.append(0.0, grid)
    absorbing, edges = [math.nan, math.nan], np.full((2, len(grid), 2), math.nan)
    for side in (LOWER, UPPER):
        if moving := model.moving_edges[side]:
            values = _limits(moving, times).clip(*model.domain)
            edges[side] = np.transpose([values[:-1, 1], values[1:, 0]])
        elif (absorbs := _absorbs(problem, side, times)).all():
            absorbing[side] = model.domain[side]
        else:
            edges[side, absorbs] = model.domain[side]
    has_edges = not np.isnan(edges).all()
    if not (has_edges or model.kicks or problem.moving_levels or problem.integrals):
        return (absorbing[0], absorbing[1]), None
    kicks = np.zeros(len(grid))
    for time, size in model.kicks:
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
        levels,
        (levels[:, 0, 0] > model.x0).astype(np.int64),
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


def _absorbs(problem: Problem, side: int, times: Floats) -> Bools:
    """For each step, whether a fixed edge ends a path that steps onto it. If not, the path goes on (full truncation).

    A scheme can step onto an edge that the diffusion never reaches, and goes on only if its next step leads inward.
    """
    model, edge = problem.model, problem.model.domain[side]
    if math.isinf(edge):
        return np.full(len(times) - 1, False)
    # A grid that starts at 0 has a first step of no length, which is judged as the second.
    middles = (times[:-1] + np.maximum(times[1:], times[times > 0][0])) / 2 * model.depends_on_time
    there = {"x": edge, "t": middles, "jumps": 0.0, "jump_total": 0.0}
    push = (1 - 2 * side) * evaluate(model.drift, there)
    rate = evaluate(model.jumps.intensity, there) if model.jumps else 0.0
    goes_on = (push > 0) & (push < math.inf) & np.isfinite(rate)
    if goes_on.any():
        hardest = float(middles[np.argmax(np.where(goes_on, push, 0))])
        edges = edges_of(model.frozen(hardest) if model.depends_on_time else model, problem.horizon)
        goes_on &= not (edges and edges[side].behaviour is Behaviour.ABSORBING)
    return ~goes_on
