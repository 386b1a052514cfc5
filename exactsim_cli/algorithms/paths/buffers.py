"""The memory that kernels write into: the state of a path in progress, and the results of a block of paths."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.structs import Struct
from exactsim_cli.expressions.program import Program, compile_together
from exactsim_cli.models.model import REAL_LINE
from exactsim_cli.models.problem import Problem

# The rows of `PathBuffers.totals`, and the places in `PathBuffers.counters`.
TOTALS = ("x_min", "x_max", "default_time", "jumps", "jump_total", "variates")
PROPOSAL_COUNT, ACCEPTANCE_COUNT, JUMP_COUNT = range(3)


class PathState(Struct):
    """A path in progress, with its quantities up to time t."""

    t: float
    x: float
    u: float  # x in the coordinate of a table, kept only after a jump and while it waits for a wider one
    discount: float
    x_min: float
    x_max: float
    default_time: float
    jumps: float
    jump_total: float
    variates: float  # its own count less the generator's, so that a draw need not update it
    row: int  # in the sample
    date: int  # the index of the next date
    below: int  # the indices of the nearest levels that it has not hit
    above: int


class MovingLevels(NamedTuple):
    """`Problem.moving_levels` for a kernel: a program in t, and for each level its register and its side."""

    program: Program
    registers: Ints
    sides: Ints


_NO_MOVING_LEVELS = MovingLevels(*compile_together([]), np.empty(0, np.int64))


class PathBuffers(NamedTuple):
    """What is to be recorded of a block of paths, and the arrays that take it.

    Each array has a column per path, and no rows if it is not wanted.
    """

    x0: float
    dates: Floats
    levels: Floats  # ascending, from -inf to inf
    first_above: int  # the index of the first level above x0
    moving: MovingLevels
    edge_rules: tuple[int, int]  # the kind of each
    reset_states: tuple[float, float]
    wants_min: bool
    wants_max: bool
    states: Floats  # a row per date
    variances: Floats  # Heston's
    discounts: Floats
    hit_times: Floats  # a row per finite one of `levels`, then one per moving level
    hit_values: Floats
    integrals: Floats  # a row for each of `Problem.integrals`
    totals: Floats
    jump_rows: Floats  # (path, time, before, after, mark, kind), a row per jump, reset or probe
    counters: Ints


def allocate_buffers(problem: Problem, count: int, jump_capacity: int = 0) -> PathBuffers:
    """Empty buffers for `count` paths, with room to list `jump_capacity` jumps."""
    levels = np.array([-math.inf, *problem.levels, math.inf])
    kinds, dates = problem.kinds, len(problem.dates)
    lower, upper = problem.model.edge_rules
    watched = len(levels) - 2 + len(problem.moving_levels)
    # A moving level may come to a path after its absorption, whose time is among the totals.
    may_be_overtaken = bool(problem.moving_levels) and (
        problem.model.domain != REAL_LINE or any(problem.model.moving_edges)
    )
    wants_totals = problem.wants_variates or may_be_overtaken or not kinds.isdisjoint({*TOTALS, "alive"})
    return PathBuffers(
        x0=problem.model.x0,
        dates=np.array(problem.dates),
        levels=levels,
        first_above=int(np.searchsorted(levels, problem.model.x0)),
        moving=_moving_levels(problem) if problem.moving_levels else _NO_MOVING_LEVELS,
        edge_rules=(lower.kind, upper.kind),
        reset_states=(lower.state, upper.state),
        wants_min="x_min" in kinds,
        wants_max="x_max" in kinds,
        states=_by_date(dates, count),
        variances=_by_date(dates if problem.model.variance else 0, count),
        discounts=_by_date(dates if "discount" in kinds else 0, count),
        hit_times=np.full((watched, count), math.inf),
        hit_values=np.empty((watched if "hit_value" in kinds else 0, count)),
        integrals=np.empty((len(problem.integrals), count)),
        totals=np.empty((len(TOTALS) if wants_totals else 0, count)),
        jump_rows=np.empty((jump_capacity, 6)),
        counters=np.zeros(3, np.int64),
    )


def _by_date(dates: int, count: int) -> Floats:
    """The rows are spaced out, or a path's values would compete for the same few cache lines."""
    return np.empty((dates, count + 8 * (dates > 1)))[:, :count]


def _moving_levels(problem: Problem) -> MovingLevels:
    sides = np.array([problem.model.side_of(level) for level in problem.moving_levels], np.int64)
    return MovingLevels(*compile_together(problem.moving_levels), sides)
