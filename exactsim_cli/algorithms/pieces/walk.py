"""Joining pieces into paths: dates, levels, extremes, jumps and the ends of the chart."""

import math
from collections.abc import Callable

import numpy as np

from exactsim_cli.algorithms.jumps import intensity_at, jump
from exactsim_cli.algorithms.pieces.stage import ABSORBS, EXITED, JUMPED, SENDS_BACK, Piece, Stage
from exactsim_cli.algorithms.record import Path, Record, absorb, begin, finish, is_running, reach_date, visit
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.lamperti.chart import Chart, locate, position_of, state_at

# (rng, stage, record, path, position, panel, time left until the next date) -> an accepted piece
DrawPiece = Callable[[Rng, Stage, Record, Path, float, int, float], Piece]
Walk = Callable[[Rng, Stage, Record, np.ndarray, int], int]


def make_walk(draw_piece: DrawPiece) -> Walk:
    """The kernel that simulates paths from this kind of piece."""

    @inlined
    def follow(rng: Rng, stage: Stage, record: Record, path: Path, y: float, panel: int) -> bool:
        """Take the path to the horizon. False if it has left the chart and must wait for a wider one."""
        chart = stage.chart
        while is_running(record, path):
            left = record.dates[path.date] - path.t
            if not chart.panels[0].y < y < chart.panels[-1].y:
                y = _at_end_of_chart(stage, record, path, y)
                if math.isnan(y):
                    return not is_running(record, path)
                panel = locate(chart, y)
            elif left <= 0:
                reach_date(record, path, path.x if path.t == 0 else state_at(chart, panel, y))
            else:
                if stage.bounds_intensity_each_step:  # a negative intensity brings no arrivals to reveal it
                    intensity_at(stage.kit.intensity, path, path.t, state_at(chart, panel, y))
                piece = draw_piece(rng, stage, record, path, y, panel, left)
                y, panel = _take_piece(rng, stage, record, path, y, piece, left)
        return True

    def walk(rng: Rng, stage: Stage, record: Record, paths: np.ndarray, resumed: int) -> int:
        """Simulate every row, or else the first `resumed` paths. Returns how many paths now wait in `paths`."""
        waiting, start_panel = 0, locate(stage.chart, stage.start)
        for index in range(resumed or record.states.shape[1]):
            path, y, panel = paths[waiting], stage.start, start_panel
            if resumed:
                paths[waiting] = paths[index]
                path.variates -= variates_drawn(rng)
                y = position_of(stage.chart, path.x)
                panel = locate(stage.chart, y)
            else:
                begin(rng, record, path, index)
            if follow(rng, stage, record, path, y, panel):
                finish(rng, record, path)
            else:
                path.variates += variates_drawn(rng)
                waiting += 1
        return waiting

    # Compiled code and its cache entry are known by these names, which must differ between algorithms.
    walk.__module__, walk.__qualname__ = draw_piece.__module__, "walk"
    return kernel(walk)


@inlined
def _at_end_of_chart(stage: Stage, record: Record, path: Path, y: float) -> float:
    """Where the path goes on from, or NaN if it cannot on this chart."""
    panels = stage.chart.panels
    side = 0 if y <= panels[0].y else 1
    if math.isfinite(y):
        path.x = panels[-side].x
    if stage.ends[side] == ABSORBS:
        absorb(record, path, stage.kit.domain[side])
    elif stage.ends[side] == SENDS_BACK:
        # The floor of an unattainable edge: the path is back one panel in less time than t can resolve.
        visit(record, path, path.x)
        return panels[1 - 3 * side].y
    return math.nan


@inlined
def _take_piece(
    rng: Rng, stage: Stage, record: Record, path: Path, start: float, piece: Piece, left: float
) -> tuple[float, int]:
    chart, y, panel = stage.chart, piece.position, piece.panel
    if record.wants_min or record.wants_max:
        wanted = record.wants_min, record.wants_max
        _update_extremes(rng, chart, stage.times, stage.positions, path, start, piece, wanted)
    path.discount *= piece.discount
    path.t = min(path.t + piece.duration, record.dates[path.date])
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
    elif piece.duration >= left:
        reach_date(record, path, state_at(chart, panel, y))
    return y, panel


@compiled
def _update_extremes(
    rng: Rng,
    chart: Chart,
    times: np.ndarray,
    positions: np.ndarray,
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
        seen = widen_range(rng, start, positions[point], times[point] - time, piece.band, seen)
        time, start = times[point], positions[point]
    if seen[0] < least:
        path.x_min = min(path.x_min, state_at(chart, locate(chart, seen[0]), seen[0]))
    if seen[1] > most:
        path.x_max = max(path.x_max, state_at(chart, locate(chart, seen[1]), seen[1]))
