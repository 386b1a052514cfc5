"""Reading the columns of a sample off the buffers that a kernel has filled."""

import bisect
import math

import numpy as np

from exactsim_cli.algorithms.base import Draw
from exactsim_cli.algorithms.paths.buffers import (
    ACCEPTANCE_COUNT,
    JUMP_COUNT,
    PROPOSAL_COUNT,
    TOTALS,
    PathBuffers,
)
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng, total_variates
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, Quantity


def read_draw(problem: Problem, buffers: PathBuffers, rng: Rng) -> Draw:
    """The block of paths in `buffers`, with a column for each quantity of the problem."""
    columns = {quantity.column: _column(problem, buffers, quantity) for quantity in problem.quantities}
    if problem.wants_variates:
        columns["variates"] = buffers.totals[TOTALS.index("variates")]
    draw = Draw(
        columns,
        total_variates(rng),
        int(buffers.counters[PROPOSAL_COUNT]),
        int(buffers.counters[ACCEPTANCE_COUNT]),
    )
    if problem.wants_jump_table:
        rows = buffers.jump_rows[: buffers.counters[JUMP_COUNT]]
        row, time, before, after = rows[np.argsort(rows[:, 0], kind="stable")].T.copy()
        draw.jump_table = {"path": row.astype(np.int64), "time": time, "before": before, "after": after}
    return draw


def _column(problem: Problem, buffers: PathBuffers, quantity: Quantity) -> Floats:
    count, x0 = buffers.states.shape[1], buffers.x0

    def hit_time(level: float) -> Floats:
        if level == x0 or math.isinf(level):
            return np.full(count, 0.0 if level == x0 else math.inf)
        return buffers.hit_times[np.searchsorted(buffers.levels, level) - 1]

    match quantity.kind:
        case "x" | "discount":
            rows = buffers.states if quantity.kind == "x" else buffers.discounts
            return rows[bisect.bisect_left(problem.dates, problem.date_of(quantity))]
        case "average":
            return buffers.states[np.searchsorted(buffers.dates, problem.times)].mean(axis=0)
        case "alive":
            return np.isinf(buffers.totals[TOTALS.index("default_time")]).astype(float)
        case "hit_time":
            return hit_time(quantity.args[0])
        case "hit_value":
            level = quantity.args[0]
            watched = level != x0 and math.isfinite(level)
            at_hit = buffers.hit_values[np.searchsorted(buffers.levels, level) - 1] if watched else x0
            return np.where(np.isfinite(hit_time(level)), at_hit, buffers.states[-1])
        case kind if kind in BARRIERS:
            if not problem.starts_inside(quantity):
                return np.zeros(count)
            return np.logical_and.reduce([np.isinf(hit_time(level)) for level in quantity.args]).astype(float)
    return buffers.totals[TOTALS.index(quantity.kind)]
