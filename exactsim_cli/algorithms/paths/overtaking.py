"""Moving levels and edges that come to a path which moves no more: after its absorption, or at the horizon."""

import functools

import numpy as np

from exactsim_cli.algorithms.paths.buffers import TOTALS, PathBuffers
from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.in_time import monotone_intervals
from exactsim_cli.expressions.switches import BESIDE
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.models.model import ABSORB, AUTO
from exactsim_cli.models.problem import Problem

_monotone_intervals = functools.lru_cache(maxsize=1024)(monotone_intervals)


def overtake_resting_paths(problem: Problem, buffers: PathBuffers) -> None:
    """Complete the hitting times, hitting values and default times that a kernel has left in the buffers."""
    _step_at_horizon(problem, buffers)
    _overtake_absorbed_paths(problem, buffers)


def _step_at_horizon(problem: Problem, buffers: PathBuffers) -> None:
    """A level or an edge may take a new value at the horizon itself."""
    states, horizon = buffers.states[-1], problem.horizon

    def has_passed(level: Expr) -> Bools:
        last = evaluate(level, {"t": horizon})
        return states >= last if problem.model.side_of(level) else states <= last

    for row, level in enumerate(problem.moving_levels, len(problem.levels)):
        paths = has_passed(level) & np.isinf(buffers.hit_times[row])
        if len(buffers.totals):
            paths &= np.isinf(buffers.totals[TOTALS.index("default_time")])
        buffers.hit_times[row, paths] = horizon
        if len(buffers.hit_values):
            buffers.hit_values[row, paths] = states[paths]
    for edge, rule in zip(problem.model.moving_edges, problem.model.edge_rules, strict=True):
        if edge and rule.kind in (AUTO, ABSORB) and len(buffers.totals):
            absorbed_at = buffers.totals[TOTALS.index("default_time")]
            absorbed_at[has_passed(edge) & np.isinf(absorbed_at)] = horizon


def _overtake_absorbed_paths(problem: Problem, buffers: PathBuffers) -> None:
    if not problem.moving_levels or not len(buffers.totals):
        return
    absorbed_at = buffers.totals[TOTALS.index("default_time")]
    for row, level in enumerate(problem.moving_levels, len(problem.levels)):
        paths = np.flatnonzero(np.isfinite(absorbed_at) & np.isinf(buffers.hit_times[row]))
        # The sign makes the level one that comes from above.
        sign = 1.0 if problem.model.side_of(level) else -1.0
        states, edges = buffers.states[-1, paths], _monotone_intervals(level, problem.horizon)
        buffers.hit_times[row, paths] = _first_at_or_below(
            sign * level, edges, absorbed_at[paths], sign * states
        )
        if len(buffers.hit_values):
            buffers.hit_values[row, paths] = states


def _first_at_or_below(level: Expr, edges: Floats, starts: Floats, heights: Floats) -> Floats:
    """The first time from each start at which the level, monotone between the edges, is at or below each height."""
    marks = np.sort(np.concatenate([edges, edges[1:] * (1 - BESIDE)]))  # a step may follow the lowest point
    values = evaluate(level, {"t": marks})
    lowest_ahead = np.minimum.accumulate(values[::-1])[::-1]
    following = np.searchsorted(marks, starts, "right").clip(None, len(marks) - 1)
    times = np.where(evaluate(level, {"t": starts}) <= heights, starts, np.inf)
    paths = np.flatnonzero(np.isinf(times) & (lowest_ahead[following] <= heights))
    if not len(paths):
        return times
    mark, heights = following[paths], heights[paths]
    while (early := values[mark] > heights).any():
        mark += early
    before, after = np.maximum(marks[mark - 1], starts[paths]), marks[mark]
    for _ in range(54):
        middle = (before + after) / 2
        has_come = evaluate(level, {"t": middle}) <= heights
        before, after = np.where(has_come, before, middle), np.where(has_come, middle, after)
    times[paths] = after
    return times
