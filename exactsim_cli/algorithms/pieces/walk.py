"""Joining pieces into paths: dates, levels, extremes, jumps and the ends of the chart."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.jumps import intensity_at, jump
from exactsim_cli.algorithms.pieces.stage import ABSORBS, EXITED, JUMPED, SENDS_BACK, Piece, Stage
from exactsim_cli.algorithms.record import (
    Path,
    Record,
    absorb,
    begin,
    copy_path,
    finish,
    is_running,
    reach_date,
    visit,
)
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.lamperti.chart import Chart, locate, position_of, state_at

TAKEN, WAITING = range(2)


class Queue(NamedTuple):
    """The `size` paths to simulate: new ones, or if `resumes` the first of `paths`.

    Those that leave the chart are put in `paths`. `counts` says how many are TAKEN and WAITING.
    """

    size: int
    resumes: bool
    paths: np.ndarray
    counts: Ints


@inlined
def next_piece_start(
    rng: Rng, stage: Stage, record: Record, queue: Queue, path: Path, y: float, panel: int
) -> tuple[float, int]:
    """Where the next piece starts, once all that takes no time is done. NaN when the queue is empty.

    A finished path is replaced by the next in the queue, as is the lack of one, which y = NaN stands for.
    """
    chart = stage.chart
    while True:
        if math.isnan(y):
            if queue.counts[TAKEN] == queue.size:
                return y, 0
            y, panel = _take_from_queue(rng, stage, record, queue, path)
        if not is_running(record, path):
            finish(rng, record, path)
            y = math.nan
        elif not chart.panels[0].y < y < chart.panels[-1].y:
            y = _at_end_of_chart(rng, stage, record, queue, path, y)
            panel = 0 if math.isnan(y) else locate(chart, y)
        elif path.t >= record.dates[path.date]:
            reach_date(record, path, state_at(chart, panel, y) if path.t else path.x)
        else:
            if stage.bounds_intensity_each_step:  # a negative intensity brings no arrivals to reveal it
                intensity_at(stage.kit.intensity, path, path.t, state_at(chart, panel, y))
            return y, panel


@inlined
def _take_from_queue(rng: Rng, stage: Stage, record: Record, queue: Queue, path: Path) -> tuple[float, int]:
    index = queue.counts[TAKEN]
    queue.counts[TAKEN] += 1
    if not queue.resumes:
        begin(rng, record, path, index)
        return stage.start, stage.start_panel
    copy_path(queue.paths[index], path)
    path.variates -= variates_drawn(rng)
    y = position_of(stage.chart, path.x)
    return y, locate(stage.chart, y)


@inlined
def _at_end_of_chart(rng: Rng, stage: Stage, record: Record, queue: Queue, path: Path, y: float) -> float:
    """Where the path goes on from, or NaN if it has to wait for a wider chart."""
    panels = stage.chart.panels
    side = 0 if y <= panels[0].y else 1
    if math.isfinite(y):
        path.x = panels[-side].x
    if stage.ends[side] == ABSORBS:
        absorb(record, path, stage.kit.domain[side])
        return y
    if stage.ends[side] == SENDS_BACK:
        # The floor of an unattainable edge: the path is back one panel in less time than t can resolve.
        visit(record, path, path.x)
        return panels[1 - 3 * side].y
    path.variates += variates_drawn(rng)
    copy_path(path, queue.paths[queue.counts[WAITING]])
    queue.counts[WAITING] += 1
    return math.nan


@inlined
def take_piece(
    rng: Rng, stage: Stage, record: Record, path: Path, start: float, piece: Piece, skeleton: Floats
) -> tuple[float, int]:
    """Add an accepted piece to the path. Returns the path's new position and panel."""
    chart, y, panel, date = stage.chart, piece.position, piece.panel, record.dates[path.date]
    if stage.keeps_skeleton:
        _update_extremes(rng, chart, skeleton, path, start, piece, (record.wants_min, record.wants_max))
    path.discount *= piece.discount
    path.t = date if piece.duration >= date - path.t else path.t + piece.duration
    if piece.ending == EXITED:
        while path.below > 0 and y <= stage.level_positions[path.below]:
            visit(record, path, record.levels[path.below])
        while path.above < len(record.levels) - 1 and y >= stage.level_positions[path.above]:
            visit(record, path, record.levels[path.above])
    elif piece.ending == JUMPED:
        path.x = state_at(chart, panel, y)
        jump(rng, record, stage.kit, path)
        y = position_of(chart, path.x)
        panel = locate(chart, y)
    return y, panel


@compiled
def _update_extremes(
    rng: Rng,
    chart: Chart,
    skeleton: Floats,
    path: Path,
    start: float,
    piece: Piece,
    wanted: tuple[bool, bool],
) -> None:
    """Between skeleton points an accepted piece is a Brownian bridge that stays inside its band."""
    least = position_of(chart, path.x_min) if wanted[0] else -math.inf
    most = position_of(chart, path.x_max) if wanted[1] else math.inf
    seen, time = (least, most), 0.0
    for point in range(piece.points):
        seen = widen_range(rng, start, skeleton[1, point], skeleton[0, point] - time, piece.band, seen)
        time, start = skeleton[0, point], skeleton[1, point]
    if seen[0] < least:
        path.x_min = min(path.x_min, state_at(chart, locate(chart, seen[0]), seen[0]))
    if seen[1] > most:
        path.x_max = max(path.x_max, state_at(chart, locate(chart, seen[1]), seen[1]))
