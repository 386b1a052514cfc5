"""Joining pieces into paths: dates, levels, extremes, jumps and the ends of the table."""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.localized.floor import COMES_BACK, IS_ABSORBED, fate_below
from exactsim_cli.algorithms.localized.piece import EXITED, JUMPED, Piece, WalkInputs
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, copy_path, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, intensity_at, jump_between_edges
from exactsim_cli.algorithms.paths.levels import sweep, visit
from exactsim_cli.arrays import Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.lamperti.coordinate import coordinate_of, distances_at
from exactsim_cli.lamperti.table import (
    LampertiTable,
    coordinate_at,
    locate,
    position_at,
    state_at,
)

TAKEN, WAITING = range(2)


class Queue(NamedTuple):
    """The `size` paths that a kernel is to simulate: new ones, or if `resumes` the first of `paths`.

    Those that leave the table are put in `paths`. `counts` says how many are TAKEN and WAITING.
    """

    size: int
    resumes: bool
    paths: Structs[PathState]
    counts: Ints


@inlined
def put_aside(rng: Rng, queue: Queue, path: PathState) -> None:
    """Let a path wait for a wider table."""
    path.variates += variates_drawn(rng)
    copy_path(path, queue.paths[queue.counts[WAITING]])
    queue.counts[WAITING] += 1


@inlined
def take_up(rng: Rng, queue: Queue, index: int, path: PathState) -> None:
    """Go on with a path that was put aside."""
    copy_path(queue.paths[index], path)
    path.variates -= variates_drawn(rng)


@inlined
def next_piece_start(
    rng: Rng,
    inputs: WalkInputs[object],
    buffers: PathBuffers,
    queue: Queue,
    path: PathState,
    y: float,
    panel: int,
) -> tuple[float, int]:
    """Where the next piece starts, once all that takes no time is done. NaN when the queue is empty.

    A finished path is replaced by the next in the queue, as is the lack of one, which y = NaN stands for.
    """
    table = inputs.table
    while True:
        if math.isnan(y):
            if queue.counts[TAKEN] == queue.size:
                return y, 0
            y, panel = _take_from_queue(rng, inputs, buffers, queue, path)
        if not is_running(buffers, path):
            finish(rng, buffers, path)
            y = math.nan
        elif not table.panels[0].y < y < table.panels[-1].y:
            y = _at_end_of_table(rng, inputs, buffers, queue, path, y)
            panel = 0 if math.isnan(y) else locate(table, y)
        elif path.t >= buffers.dates[path.date]:
            reach_date(buffers, path, state_at(table, panel, y) if path.t else path.x)
        else:
            if inputs.bounds_intensity_each_step:  # a negative intensity brings no arrivals to reveal it
                intensity_at(inputs.jumps.intensity, path, path.t, state_at(table, panel, y))
            return y, panel


@inlined
def _take_from_queue(
    rng: Rng, inputs: WalkInputs[object], buffers: PathBuffers, queue: Queue, path: PathState
) -> tuple[float, int]:
    index = queue.counts[TAKEN]
    queue.counts[TAKEN] += 1
    if not queue.resumes:
        begin(rng, buffers, path, index)
        return inputs.start, inputs.start_panel
    take_up(rng, queue, index, path)
    y = position_at(inputs.table, path.u)
    return y, locate(inputs.table, y)


@inlined
def _at_end_of_table(
    rng: Rng, inputs: WalkInputs[object], buffers: PathBuffers, queue: Queue, path: PathState, y: float
) -> float:
    """Where the path goes on from, or NaN if it has to wait for a wider table. An infinite y is past the end."""
    table = inputs.table
    side = 0 if y <= table.panels[0].y else 1
    last, end = table.panels[-side], inputs.ends[side]
    if math.isfinite(y):
        path.x, path.u = last.x, last.u
    if not end.is_floor:
        put_aside(rng, queue, path)
        return math.nan
    edge, gap = table.coordinate.domain[side], end.floor.gap
    if math.isinf(y) and math.isfinite(edge):
        gap *= (abs(path.x - edge) / abs(last.x - edge)) ** end.floor.gap_power
    fate = fate_below(rng, end.floor, inputs.jumps.intensity, path, gap)
    if fate == IS_ABSORBED:
        absorb(buffers, path, edge)
        return y
    visit(buffers, path, path.x)
    return (
        end.inner_position
        if fate == COMES_BACK
        else _position_after_jump(rng, table, inputs.jumps, buffers, path)
    )


@compiled
def _position_after_jump(
    rng: Rng, table: LampertiTable, jumps: JumpInputs, buffers: PathBuffers, path: PathState
) -> float:
    distances = jump_between_edges(rng, buffers, jumps, path, distances_at(table.coordinate, path.u))
    path.u = coordinate_of(table.coordinate, path.x, distances)
    return position_at(table, path.u)


@inlined
def take_piece(
    rng: Rng, inputs: WalkInputs[object], buffers: PathBuffers, path: PathState, piece: Piece
) -> tuple[float, int]:
    """Add an accepted piece to the path. Returns the path's new position and panel."""
    table, y, panel, date = inputs.table, piece.position, piece.panel, buffers.dates[path.date]
    path.discount *= piece.discount
    path.t = date if piece.duration >= date - path.t else path.t + piece.duration
    if piece.ending == EXITED:
        sweep(buffers, path, inputs.level_positions, y, y)
    elif piece.ending == JUMPED:
        path.x, path.u = state_at(table, panel, y), coordinate_at(table, panel, y)
        y = _position_after_jump(rng, table, inputs.jumps, buffers, path)
        panel = locate(table, y)
    return y, panel
