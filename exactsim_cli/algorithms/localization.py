"""Chen and Huang's localization, with the jumps, hitting times and discount of Giesecke and Smelov.

A proposal is a Brownian exit time from (y - L, y + L), a side, and the meander between them at the points
of a Poisson process. One that ends after time s at w is accepted with probability

    exp(-integral of (phi - m)) * exp(A(w) - max A) * exp(-m s) / max(1, exp(-m h)).

The papers take h to be all the time left, which makes the last factor vanish on long horizons; here h is
also at most 1 / |m|, about 6 L^2, and the time to the next date.
"""

import math

import numpy as np
from pydantic import Field

from exactsim_cli.algorithms.base import Algorithm
from exactsim_cli.algorithms.localization_levels import Bounds, best_level, bounds_within
from exactsim_cli.algorithms.pieces.sampler import PiecewiseSampler, piecewise_obstacle
from exactsim_cli.algorithms.pieces.stage import (
    EXITED,
    JUMPED,
    REJECTED,
    TIME_UP,
    Piece,
    Stage,
    check_ceiling,
    intensity_bound,
    intensity_exceeds,
    potential_exceeds,
)
from exactsim_cli.algorithms.pieces.walk import Queue, next_piece_start, take_piece
from exactsim_cli.algorithms.record import ACCEPTED, PATH, PROPOSALS, Path, Record, check_progress
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.exit_time import LATE_EXIT, exit_time, fill_meander
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.fields import Positive, Section
from exactsim_cli.lamperti.chart import Chart, locate, phi_exceeds, state_at

SKELETON_SIZE = 2048


class Options(Section):
    band: Positive | None = Field(None, description="Half-width L in y. Default: a table of optimal levels.")


@inlined
def _band_around(stage: Stage, path: Path, y: float, panel: int) -> tuple[float, float]:
    """Symmetric, at most half way to an edge (Chen and Huang, section 5.1), and ending on any level it meets."""
    panels = stage.chart.panels
    if stage.own[panel] == 0:
        stage.own[panel] = best_level(panels, panel, stage.longest_gap)
    floor = max(stage.level_positions[path.below], panels[0].y)
    ceiling = min(stage.level_positions[path.above], panels[-1].y)
    to_edge = min(y - stage.edge_positions[0], stage.edge_positions[1] - y)
    level = max(min(stage.own[panel], to_edge / 2, y - floor, ceiling - y), 0.0)
    return floor if level >= y - floor else y - level, ceiling if level >= ceiling - y else y + level


@inlined
def _draw_skeleton(
    rng: Rng, skeleton: Floats, band: tuple[float, float], step: float, rate: float
) -> tuple[int, bool]:
    """Fill the skeleton with the Poisson points and the end. Returns their number, and if it exits."""
    times, positions, level = skeleton[0], skeleton[1], (band[1] - band[0]) / 2
    exit_at = level * level * exit_time(rng)
    side, inward = (band[0], 1.0) if uniform(rng) < 0.5 else (band[1], -1.0)
    exits, end = exit_at <= step, min(exit_at, step)
    points, time = 0, exponential(rng) / rate
    while time < end:
        if points == SKELETON_SIZE - 1:
            raise RunError("a Poisson process gave eight times the expected number of points")
        times[points] = time
        points, time = points + 1, time + exponential(rng) / rate
    times[points], positions[points] = end, 0.0
    fill_meander(rng, level, exit_at, times, positions, points if exits else points + 1)
    for point in range(points + 1):
        positions[point] = side + inward * positions[point]
    return points + 1, exits


@inlined
def _propose(
    rng: Rng,
    stage: Stage,
    path: Path,
    skeleton: Floats,
    band: tuple[float, float],
    bounds: Bounds,
    step: float,
) -> Piece:
    chart, times, positions = stage.chart, skeleton[0], skeleton[1]
    phi_range, x_range = bounds.phi_high - bounds.phi_low, bounds.x_high - bounds.x_low
    rate = phi_range + bounds.intensity + (x_range if stage.discount_rate else 0.0)
    points, exits = _draw_skeleton(rng, skeleton, band, step, rate)
    ending, discount = EXITED if exits else TIME_UP, 1.0
    for point in range(points - 1):
        y, height = positions[point], uniform(rng) * rate
        panel, t = locate(chart, y), path.t + times[point]
        if height < phi_range:
            if phi_exceeds(chart, panel, y, bounds.phi_low + height):
                ending = REJECTED
                break
        elif height < phi_range + bounds.intensity:
            if intensity_exceeds(stage, path, t, panel, y, height - phi_range, bounds.intensity):
                ending, points = JUMPED, point + 1
                break
        elif stage.discount_rate:
            discount *= 1 - (state_at(chart, panel, y) - bounds.x_low) / x_range
    duration, w = times[points - 1], positions[points - 1]
    discount *= math.exp(-bounds.x_low * duration) if stage.discount_rate else 1.0
    return Piece(ending, duration, w, locate(chart, w), band, points, discount)


@inlined
def _draw_piece(
    rng: Rng, stage: Stage, record: Record, path: Path, skeleton: Floats, y: float, panel: int
) -> Piece:
    band = _band_around(stage, path, y, panel)
    bounds = bounds_within(stage.chart.panels, panel, band[0], band[1])
    step = min(record.dates[path.date] - path.t, 1 / -bounds.phi_low if bounds.phi_low < 0 else math.inf)
    if stage.bounds_intensity_each_step:
        bounds = Bounds(*bounds[:-1], intensity_bound(stage, path, bounds.first, bounds.last, step))
    busiest = (
        bounds.phi_high
        - bounds.phi_low
        + bounds.intensity
        + (bounds.x_high - bounds.x_low) * (stage.discount_rate > 0)
    )
    step = min(step, SKELETON_SIZE / 8 / busiest, 0.99 * LATE_EXIT * ((band[1] - band[0]) / 2) ** 2)
    while True:
        check_progress(rng, path)
        record.counters[PROPOSALS] += 1
        piece = _propose(rng, stage, path, skeleton, band, bounds, step)
        if piece.ending == REJECTED:
            continue
        check_ceiling(stage.chart, piece.panel, piece.position, bounds.ceiling)
        threshold = bounds.ceiling + bounds.phi_low * piece.duration - min(0.0, bounds.phi_low * step)
        if potential_exceeds(stage.chart, piece.panel, piece.position, threshold - exponential(rng)):
            record.counters[ACCEPTED] += 1
            return piece


@kernel
def _walk(rng: Rng, stage: Stage, record: Record, queue: Queue, paths: np.ndarray, skeleton: Floats) -> None:
    path, y, panel = paths[0], math.nan, 0
    while True:
        y, panel = next_piece_start(rng, stage, record, queue, path, y, panel)
        if math.isnan(y):
            return
        piece = _draw_piece(rng, stage, record, path, skeleton, y, panel)
        y, panel = take_piece(rng, stage, record, path, y, piece, skeleton)


class Localization(PiecewiseSampler):
    def walk(self, rng: Rng, stage: Stage, record: Record, queue: Queue) -> None:
        _walk(rng, stage, record, queue, np.empty(1, PATH), np.empty((2, SKELETON_SIZE)))

    def own_tables(self, chart: Chart) -> np.ndarray:
        """The level for each panel. 0 stands for one that has not been optimised yet."""
        return np.full(len(chart.panels), self.options.band or 0.0)


ALGORITHM = Algorithm(
    name="localization",
    summary="Chen-Huang and Giesecke-Smelov: exit times and meanders; any smooth model",
    exact=True,
    sampler=Localization,
    obstacle=piecewise_obstacle,
    options=Options,
)
