"""Reading the columns of a sample off the buffers that a kernel has filled."""

import bisect
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from exactsim_cli.algorithms.base import Draw
from exactsim_cli.algorithms.paths.buffers import (
    ACCEPTANCE_COUNT,
    JUMP_COUNT,
    PROPOSAL_COUNT,
    TOTALS,
    PathBuffers,
)
from exactsim_cli.algorithms.paths.overtaking import overtake_resting_paths
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng, total_variates
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, Quantity

JUMP_COLUMNS, MARK_COLUMNS = ("path", "time", "before", "after"), ("mark", "kind")
_SUMMARIES: dict[str, Callable[..., Floats]] = {
    "sum_over": np.sum,
    "mean_over": np.mean,
    "max_over": np.max,
    "min_over": np.min,
}


def read_draw(problem: Problem, buffers: PathBuffers, rng: Rng) -> Draw:
    """The block of paths in `buffers`, with a column for each quantity of the problem."""
    overtake_resting_paths(problem, buffers)
    rows = problem.date_rows
    columns = {
        # There may be thousands of states, so they take the shortest way.
        q.column: buffers.states[rows[q.args[0]]]
        if q.kind == "x" and q.args
        else _column(problem, buffers, q)
        for q in problem.quantities
    }
    if problem.wants_variates:
        columns["variates"] = buffers.totals[TOTALS.index("variates")]
    draw = Draw(
        columns,
        total_variates(rng),
        int(buffers.counters[PROPOSAL_COUNT]),
        int(buffers.counters[ACCEPTANCE_COUNT]),
    )
    if problem.wants_jump_table:
        jumps = buffers.jump_rows[: buffers.counters[JUMP_COUNT]]
        # A block has at most 2^16 rows, and NumPy sorts such short integers in linear time.
        rows_of_jumps = jumps[:, 0].astype(np.min_scalar_type(buffers.states.shape[1] - 1))
        order = np.argsort(rows_of_jumps, kind="stable")
        names = JUMP_COLUMNS + MARK_COLUMNS * problem.wants_marks
        draw.jump_table = {name: jumps[:, index][order] for index, name in enumerate(names)}
        draw.jump_table["path"] = rows_of_jumps[order].astype(np.int64)
    return draw


def summary_of(quantity: Quantity, times: Sequence[float], states: Mapping[str, Floats]) -> Floats:
    """A quantity such as mean_over(f). Each of the `states` has a row for each of `times`."""
    values = evaluate(quantity.functions[0], {**states, "t": np.array(times)[:, None]})
    with np.errstate(all="ignore"):
        return _SUMMARIES[quantity.kind](values, axis=0)


def _column(problem: Problem, buffers: PathBuffers, quantity: Quantity) -> Floats:
    count, x0 = buffers.states.shape[1], buffers.x0

    def hit_time(index: int) -> Floats:
        start = quantity.args[index]
        if start == x0 or math.isinf(start):
            return np.full(count, 0.0 if start == x0 else math.inf)
        return buffers.hit_times[_row_of(problem, quantity.levels[index])]

    def at_times(by_date: Floats = buffers.states) -> Floats:
        rows = np.searchsorted(buffers.dates, problem.times)
        are_consecutive = (np.diff(rows) == 1).all()  # and so need no copy
        return by_date[slice(rows[0], rows[-1] + 1) if are_consecutive else rows]

    match quantity.kind:
        case "x" | "v" | "discount":
            rows = {"x": buffers.states, "v": buffers.variances, "discount": buffers.discounts}[quantity.kind]
            return rows[problem.date_rows[problem.date_of(quantity)]]
        case "average":
            return at_times().mean(axis=0)
        case kind if kind in _SUMMARIES:
            variances = {"v": at_times(buffers.variances)} if len(buffers.variances) else {}
            return summary_of(quantity, problem.times, {"x": at_times(), **variances})
        case "bond":
            state = buffers.states[problem.date_rows[quantity.args[0]]]
            return np.array(evaluate(quantity.functions[0], {"x": state}))
        case "integral" | "exp_integral":
            return buffers.integrals[problem.integrals.index(quantity)]
        case "alive":
            return (buffers.totals[TOTALS.index("default_time")] == math.inf).astype(float)
        case "hit_time":
            return hit_time(0)
        case "hit_value":
            level = quantity.args[0]
            watched = level != x0 and math.isfinite(level)
            at_hit = buffers.hit_values[_row_of(problem, quantity.levels[0])] if watched else x0
            return np.where(np.isfinite(hit_time(0)), at_hit, buffers.states[-1])
        case kind if kind in BARRIERS:
            if not problem.starts_inside(quantity):
                return np.zeros(count)
            first = functools.reduce(np.minimum, map(hit_time, range(len(quantity.args))))
            return (first == math.inf).astype(float)
    return buffers.totals[TOTALS.index(quantity.kind)]


def _row_of(problem: Problem, level: Expr) -> int:
    if level.is_number:
        return bisect.bisect_left(problem.levels, level.value)
    return len(problem.levels) + problem.moving_levels.index(level)
