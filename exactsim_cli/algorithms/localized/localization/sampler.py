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
from exactsim_cli.algorithms.localized.limits import piecewise_obstacle
from exactsim_cli.algorithms.localized.localization.bands import Bounds, best_half_width, bounds_within
from exactsim_cli.algorithms.localized.piece import (
    EXITED,
    JUMPED,
    REJECTED,
    TIME_UP,
    Piece,
    WalkInputs,
    check_ceiling,
    intensity_bound,
    intensity_exceeds,
    potential_exceeds,
)
from exactsim_cli.algorithms.localized.sampler import (
    PIECEWISE_FEATURES,
    PIECEWISE_QUANTITIES,
    PiecewiseSampler,
)
from exactsim_cli.algorithms.localized.walk import Queue, next_piece_start, take_piece
from exactsim_cli.algorithms.paths.buffers import (
    ACCEPTANCE_COUNT,
    PROPOSAL_COUNT,
    PathBuffers,
    PathState,
)
from exactsim_cli.algorithms.paths.events import check_progress
from exactsim_cli.algorithms.paths.levels import nearest_levels
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.exit_time import LATE_EXIT, exit_time, fill_meander
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.errors import RunError
from exactsim_cli.fields import Positive, Section
from exactsim_cli.lamperti.table import LampertiTable, locate, phi_exceeds, position_of, state_at

SKELETON_SIZE = 2048


class Options(Section):
    band: Positive | None = Field(None, description="Half-width L in y. Default: a table of optimal levels.")


@inlined
def _band_around(inputs: WalkInputs[Floats], path: PathState, y: float, panel: int) -> tuple[float, float]:
    """Symmetric, at most half way to an edge (Chen and Huang, section 5.1), and ending on any level it meets."""
    panels = inputs.table.panels
    if inputs.own[panel] == 0:
        inputs.own[panel] = best_half_width(panels, panel, inputs.longest_gap)
    below, above = nearest_levels(path, inputs.level_positions)
    floor, ceiling = max(below, panels[0].y), min(above, panels[-1].y)
    to_edge = min(y - inputs.ends[0].edge_position, inputs.ends[1].edge_position - y)
    half_width = max(min(inputs.own[panel], to_edge / 2, y - floor, ceiling - y), 0.0)
    return (
        floor if half_width >= y - floor else y - half_width,
        ceiling if half_width >= ceiling - y else y + half_width,
    )


@inlined
def _draw_skeleton(
    rng: Rng, skeleton: Floats, band: tuple[float, float], step: float, rate: float
) -> tuple[int, bool]:
    """Fill the skeleton with the Poisson points and the end. Returns their number, and if it exits."""
    times, positions, half_width = skeleton[0], skeleton[1], (band[1] - band[0]) / 2
    exit_at = half_width * half_width * exit_time(rng)
    side, inward = (band[0], 1.0) if uniform(rng) < 0.5 else (band[1], -1.0)
    exits, end = exit_at <= step, min(exit_at, step)
    points, time = 0, exponential(rng) / rate
    while time < end:
        if points == SKELETON_SIZE - 1:
            raise RunError("a Poisson process gave eight times the expected number of points")
        times[points] = time
        points, time = points + 1, time + exponential(rng) / rate
    times[points], positions[points] = end, 0.0
    fill_meander(rng, half_width, exit_at, times, positions, points if exits else points + 1)
    for point in range(points + 1):
        positions[point] = side + inward * positions[point]
    return points + 1, exits


@inlined
def _propose(
    rng: Rng,
    inputs: WalkInputs[Floats],
    path: PathState,
    skeleton: Floats,
    band: tuple[float, float],
    bounds: Bounds,
    step: float,
) -> tuple[Piece, int]:
    """A piece, and how many points its skeleton has: a row of times and a row of positions."""
    table, times, positions = inputs.table, skeleton[0], skeleton[1]
    phi_range, x_range = bounds.phi_high - bounds.phi_low, bounds.x_high - bounds.x_low
    rate = phi_range + bounds.intensity + (x_range if inputs.wants_discount else 0.0)
    points, exits = _draw_skeleton(rng, skeleton, band, step, rate)
    ending, discount = EXITED if exits else TIME_UP, 1.0
    for point in range(points - 1):
        y, height = positions[point], uniform(rng) * rate
        panel, t = locate(table, y), path.t + times[point]
        if height < phi_range:
            if phi_exceeds(table, panel, y, bounds.phi_low + height):
                ending = REJECTED
                break
        elif height < phi_range + bounds.intensity:
            if intensity_exceeds(inputs, path, t, panel, y, height - phi_range, bounds.intensity):
                ending, points = JUMPED, point + 1
                break
        elif inputs.wants_discount:
            discount *= 1 - (state_at(table, panel, y) - bounds.x_low) / x_range
    duration, w = times[points - 1], positions[points - 1]
    discount *= math.exp(-bounds.x_low * duration) if inputs.wants_discount else 1.0
    return Piece(ending, duration, w, locate(table, w), discount), points


@inlined
def _draw_piece(
    rng: Rng,
    inputs: WalkInputs[Floats],
    buffers: PathBuffers,
    path: PathState,
    skeleton: Floats,
    y: float,
    panel: int,
) -> Piece:
    band = _band_around(inputs, path, y, panel)
    bounds = bounds_within(inputs.table.panels, panel, band[0], band[1])
    step = min(buffers.dates[path.date] - path.t, 1 / -bounds.phi_low if bounds.phi_low < 0 else math.inf)
    if inputs.bounds_intensity_each_step:
        first, last, phi_low, phi_high, x_low, x_high, ceiling, _ = bounds
        intensity = intensity_bound(inputs, path, first, last, step)
        bounds = Bounds(first, last, phi_low, phi_high, x_low, x_high, ceiling, intensity)
    busiest = (
        bounds.phi_high
        - bounds.phi_low
        + bounds.intensity
        + (bounds.x_high - bounds.x_low) * inputs.wants_discount
    )
    step = min(step, SKELETON_SIZE / 8 / busiest, 0.99 * LATE_EXIT * ((band[1] - band[0]) / 2) ** 2)
    while True:
        check_progress(rng, path)
        buffers.counters[PROPOSAL_COUNT] += 1
        piece, points = _propose(rng, inputs, path, skeleton, band, bounds, step)
        if piece.ending == REJECTED:
            continue
        check_ceiling(inputs.table, piece.panel, piece.position, bounds.ceiling)
        threshold = bounds.ceiling + bounds.phi_low * piece.duration - min(0.0, bounds.phi_low * step)
        if potential_exceeds(inputs.table, piece.panel, piece.position, threshold - exponential(rng)):
            buffers.counters[ACCEPTANCE_COUNT] += 1
            if inputs.keeps_skeleton:
                _update_extremes(rng, inputs.table, buffers, path, y, band, skeleton[:, :points])
            return piece


@compiled
def _update_extremes(
    rng: Rng,
    table: LampertiTable,
    buffers: PathBuffers,
    path: PathState,
    start: float,
    band: tuple[float, float],
    skeleton: Floats,
) -> None:
    """Between skeleton points an accepted piece is a Brownian bridge that stays inside its band."""
    least = position_of(table, path.x_min) if buffers.wants_min else -math.inf
    most = position_of(table, path.x_max) if buffers.wants_max else math.inf
    seen, time = (least, most), 0.0
    for point in range(skeleton.shape[1]):
        seen = widen_range(rng, start, skeleton[1, point], skeleton[0, point] - time, band, seen)
        time, start = skeleton[0, point], skeleton[1, point]
    if seen[0] < least:
        path.x_min = min(path.x_min, state_at(table, locate(table, seen[0]), seen[0]))
    if seen[1] > most:
        path.x_max = max(path.x_max, state_at(table, locate(table, seen[1]), seen[1]))


@kernel
def _walk(
    rng: Rng,
    inputs: WalkInputs[Floats],
    buffers: PathBuffers,
    queue: Queue,
    paths: Structs[PathState],
    skeleton: Floats,
) -> None:
    path, y, panel = paths[0], math.nan, 0
    while True:
        y, panel = next_piece_start(rng, inputs, buffers, queue, path, y, panel)
        if math.isnan(y):
            return
        piece = _draw_piece(rng, inputs, buffers, path, skeleton, y, panel)
        y, panel = take_piece(rng, inputs, buffers, path, piece)


class Localization(PiecewiseSampler[Floats]):
    """The exact sampler of the papers, against which band_walk can be checked."""

    def walk(self, rng: Rng, inputs: WalkInputs[Floats], buffers: PathBuffers, queue: Queue) -> None:
        _walk(rng, inputs, buffers, queue, allocate(PathState, 1), np.empty((2, SKELETON_SIZE)))

    def own_tables(self, table: LampertiTable, start_panel: int) -> Floats:
        """The half-width of the band for each panel. 0 stands for one that has not been optimised yet."""
        return np.full(len(table.panels), self.options.band or 0.0)


ALGORITHM = Algorithm(
    name="localization",
    summary="Chen-Huang and Giesecke-Smelov: exit times and meanders; any smooth model",
    exact=True,
    sampler=Localization,
    obstacle=piecewise_obstacle,
    options=Options,
    quantities=PIECEWISE_QUANTITIES,
    features=PIECEWISE_FEATURES,
)
