"""The events that every sampler reports of a path: its start, dates, jumps, edges and end."""

import math

import numpy as np

from exactsim_cli.algorithms.paths.buffers import JUMP_COUNT, PathBuffers, PathState
from exactsim_cli.algorithms.paths.levels import pass_moving, visit
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.errors import RunError
from exactsim_cli.models.model import REFLECT, RESET

# The kinds of row in the jump table.
A_JUMP, A_RESET, A_PROBE = 0.0, 1.0, 2.0
MOST_VARIATES_PER_PATH = 100_000_000
_STALLED = (
    f"a path stalled: it drew {MOST_VARIATES_PER_PATH:,} random variates without reaching the horizon, so this run "
    "would practically never end. Dropping the path would bias the result. Look for a very high jump intensity, "
    "a very stiff drift, a very long horizon, or a `band` or `step` option that is too large"
)
MOST_JUMPS_PER_PATH = 2_000_000
_TOO_MANY = (
    f"a path stalled: it jumped {MOST_JUMPS_PER_PATH:,} times without reaching the horizon, so this run would "
    "practically never end. The jump intensity is too high or feeds on its own jumps, or a reset is too "
    "close to its edge"
)


@inlined
def begin(rng: Rng, buffers: PathBuffers, path: PathState, row: int) -> None:
    """Start the path that will fill this row of the sample."""
    path.row, path.date, path.below, path.above = row, 0, buffers.first_above - 1, buffers.first_above
    path.t, path.x, path.x_min, path.x_max = 0.0, buffers.x0, buffers.x0, buffers.x0
    path.discount, path.default_time, path.jumps, path.jump_total = 1.0, math.inf, 0.0, 0.0
    path.variates = -variates_drawn(rng)


@inlined
def is_running(buffers: PathBuffers, path: PathState) -> bool:
    """Whether the path has a date still to reach."""
    return path.date < len(buffers.dates)


@inlined
def copy_path(source: PathState, target: PathState) -> None:
    target.row, target.date, target.below, target.above = source.row, source.date, source.below, source.above
    target.t, target.x, target.x_min, target.x_max = source.t, source.x, source.x_min, source.x_max
    target.u, target.discount, target.default_time = source.u, source.discount, source.default_time
    target.jumps, target.jump_total, target.variates = source.jumps, source.jump_total, source.variates


@inlined
def check_variates(drawn_for_one_path: float) -> None:
    """Fail the run rather than hang on one path."""
    if drawn_for_one_path > MOST_VARIATES_PER_PATH:
        raise RunError(_STALLED)


@inlined
def check_progress(rng: Rng, path: PathState) -> None:
    """`check_variates` for a kernel that simulates one path at a time."""
    check_variates(path.variates + variates_drawn(rng))


@inlined
def reach_date(buffers: PathBuffers, path: PathState, x: float) -> None:
    """Record that the path is at x on its next date."""
    date, row = np.uint64(path.date), np.uint64(path.row)
    path.t, path.x, buffers.states[date, row] = buffers.dates[date], x, x
    path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)
    if len(buffers.discounts):
        buffers.discounts[date, row] = path.discount
    path.date += 1


@inlined
def absorb(buffers: PathBuffers, path: PathState, edge: float) -> None:
    """End the path at an edge of the domain, where it stays for all its remaining dates."""
    visit(buffers, path, edge)
    path.default_time = path.t
    while is_running(buffers, path):
        if len(buffers.discounts):
            path.discount *= math.exp(-edge * (buffers.dates[path.date] - path.t))
        reach_date(buffers, path, edge)


@inlined
def note_jump(path: PathState, after: float, size: float) -> None:
    """Count a jump that the path makes now."""
    path.x, path.jumps, path.jump_total = after, path.jumps + 1, path.jump_total + size
    if path.jumps > MOST_JUMPS_PER_PATH:
        raise RunError(_TOO_MANY)


@inlined
def list_jump(buffers: PathBuffers, path: PathState, before: float, mark: float, kind: float) -> None:
    """Add the move to path.x to the jump table, if there is room."""
    index = buffers.counters[JUMP_COUNT]
    buffers.counters[JUMP_COUNT] += 1
    if index < len(buffers.jump_rows):
        for column, value in enumerate((float(path.row), path.t, before, path.x, mark, kind)):
            buffers.jump_rows[index, column] = value


@inlined
def lets_path_live(buffers: PathBuffers, side: int) -> bool:
    """Whether the rule of the edge on this side is to reflect or to reset."""
    return buffers.edge_rules[side] == REFLECT or buffers.edge_rules[side] == RESET


@compiled
def reach_edge(buffers: PathBuffers, path: PathState, side: int, edge: float) -> None:
    """Apply the rule of the edge on this side to a path that has come to it. If it lives, it goes on from path.x.

    An edge that the equation itself reflects is not for this, unless a jump has carried the path there.
    """
    if not lets_path_live(buffers, side):
        absorb(buffers, path, edge)
        return
    path.x = edge
    visit(buffers, path, edge)
    if buffers.edge_rules[side] == RESET:
        pass_moving(buffers, path)
        note_jump(path, buffers.reset_states[side], buffers.reset_states[side] - edge)
        list_jump(buffers, path, edge, 0.0, A_RESET)
        visit(buffers, path, path.x)


@inlined
def finish(rng: Rng, buffers: PathBuffers, path: PathState) -> None:
    """Record what is known only once the path has ended."""
    if len(buffers.totals):
        values = (path.x_min, path.x_max, path.default_time, path.jumps, path.jump_total)
        row = np.uint64(path.row)
        for index, value in enumerate(values):
            buffers.totals[index, row] = value
        buffers.totals[len(values), row] = path.variates + variates_drawn(rng)
