"""Where kernels write what happens to each path, and the columns that are read from it afterwards."""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from exactsim_cli.algorithms.base import Draw
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, total_variates, variates_drawn
from exactsim_cli.errors import RunError
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, HITS, Quantity

TOTALS = ("x_min", "x_max", "default_time", "jumps", "jump_total", "variates")
# A path in progress. `below` and `above` index the nearest levels that it has not hit.
# `variates` is its own count less the generator's, so that it needs no updating at each draw.
PATH_STATE = np.dtype(
    [(name, float) for name in ("t", "x", "discount", *TOTALS)]
    + [(name, np.int64) for name in ("row", "date", "below", "above")]
)
PathState = Any  # one element of an array of PATH
PROPOSAL_COUNT, ACCEPTANCE_COUNT, JUMP_COUNT = range(3)

MOST_VARIATES_PER_PATH = 100_000_000
_STALLED = (
    f"a path stalled: it drew {MOST_VARIATES_PER_PATH:,} random variates without reaching the horizon, so this run "
    "would practically never end. Dropping the path would bias the result. Look for a very high jump intensity, "
    "a very stiff drift, a very long horizon, or a `band` or `step` option that is too large"
)


class PathBuffers(NamedTuple):
    """`levels` ascends from -inf to inf. Arrays of things that are not wanted have no rows."""

    x0: float
    dates: Floats
    levels: Floats
    first_above: int
    wants_min: bool
    wants_max: bool
    states: Floats
    discounts: Floats
    hit_times: Floats
    hit_values: Floats
    totals: Floats
    jump_rows: Floats
    counters: Ints


def watched_levels(problem: Problem) -> list[float]:
    """The levels whose first passages settle every barrier and hitting quantity, ascending."""
    x0, levels = problem.model.x0, set[float]()
    for quantity in problem.quantities:
        if quantity.kind in HITS or (quantity.kind in BARRIERS and starts_inside(problem, quantity)):
            levels.update(quantity.args)
    return sorted(level for level in levels if math.isfinite(level) and level != x0)


def starts_inside(problem: Problem, barrier: Quantity) -> bool:
    low, high = barrier.corridor
    return low < problem.model.x0 < high


def allocate_buffers(problem: Problem, count: int, jump_capacity: int = 0) -> PathBuffers:
    levels = np.array([-math.inf, *watched_levels(problem), math.inf])
    kinds, dates = problem.kinds, len(problem.dates)
    wants_totals = problem.wants_variates or not kinds.isdisjoint({*TOTALS, "alive"})
    return PathBuffers(
        x0=problem.model.x0,
        dates=np.array(problem.dates),
        levels=levels,
        first_above=int(np.searchsorted(levels, problem.model.x0)),
        wants_min="x_min" in kinds,
        wants_max="x_max" in kinds,
        states=np.empty((dates, count)),
        discounts=np.empty((dates if "discount" in kinds else 0, count)),
        hit_times=np.full((len(levels) - 2, count), math.inf),
        hit_values=np.empty((len(levels) - 2 if "hit_value" in kinds else 0, count)),
        totals=np.empty((len(TOTALS) if wants_totals else 0, count)),
        jump_rows=np.empty((jump_capacity, 4)),
        counters=np.zeros(3, np.int64),
    )


@inlined
def begin(rng: Rng, buffers: PathBuffers, path: PathState, row: int) -> None:
    path.row, path.date, path.below, path.above = row, 0, buffers.first_above - 1, buffers.first_above
    path.t, path.x, path.x_min, path.x_max = 0.0, buffers.x0, buffers.x0, buffers.x0
    path.discount, path.default_time, path.jumps, path.jump_total = 1.0, math.inf, 0.0, 0.0
    path.variates = -variates_drawn(rng)


@inlined
def is_running(buffers: PathBuffers, path: PathState) -> bool:
    return path.date < len(buffers.dates)


@inlined
def copy_path(source: PathState, target: PathState) -> None:
    target.row, target.date, target.below, target.above = source.row, source.date, source.below, source.above
    target.t, target.x, target.x_min, target.x_max = source.t, source.x, source.x_min, source.x_max
    target.discount, target.default_time = source.discount, source.default_time
    target.jumps, target.jump_total, target.variates = source.jumps, source.jump_total, source.variates


@inlined
def check_variates(drawn_for_one_path: float) -> None:
    if drawn_for_one_path > MOST_VARIATES_PER_PATH:
        raise RunError(_STALLED)


@inlined
def check_progress(rng: Rng, path: PathState) -> None:
    check_variates(path.variates + variates_drawn(rng))


@inlined
def visit(buffers: PathBuffers, path: PathState, x: float) -> None:
    """The path is at x now, having jumped over or touched any levels on the way."""
    path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)
    while path.below > 0 and x <= buffers.levels[path.below]:
        _hit(buffers, path, path.below, x)
        path.below -= 1
    while path.above < len(buffers.levels) - 1 and x >= buffers.levels[path.above]:
        _hit(buffers, path, path.above, x)
        path.above += 1


@inlined
def _hit(buffers: PathBuffers, path: PathState, level: int, x: float) -> None:
    buffers.hit_times[level - 1, path.row] = path.t
    if len(buffers.hit_values):
        buffers.hit_values[level - 1, path.row] = x


@inlined
def reach_date(buffers: PathBuffers, path: PathState, x: float) -> None:
    path.t, path.x = buffers.dates[path.date], x
    path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)
    buffers.states[path.date, path.row] = x
    if len(buffers.discounts):
        buffers.discounts[path.date, path.row] = path.discount
    path.date += 1


@inlined
def absorb(buffers: PathBuffers, path: PathState, edge: float) -> None:
    visit(buffers, path, edge)
    path.default_time = path.t
    while is_running(buffers, path):
        if len(buffers.discounts):
            path.discount *= math.exp(-edge * (buffers.dates[path.date] - path.t))
        reach_date(buffers, path, edge)


@inlined
def finish(rng: Rng, buffers: PathBuffers, path: PathState) -> None:
    if len(buffers.totals):
        values = (path.x_min, path.x_max, path.default_time, path.jumps, path.jump_total)
        for index in range(len(values)):
            buffers.totals[index, path.row] = values[index]
        buffers.totals[len(values), path.row] = path.variates + variates_drawn(rng)


def read_draw(problem: Problem, buffers: PathBuffers, rng: Rng) -> Draw:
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
            if not starts_inside(problem, quantity):
                return np.zeros(count)
            return np.logical_and.reduce([np.isinf(hit_time(level)) for level in quantity.args]).astype(float)
    return buffers.totals[TOTALS.index(quantity.kind)]
