"""The compiled part of ea1: drawing a skeleton, and reading path quantities off its bridges."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.record import (
    ACCEPTED,
    PROPOSALS,
    Path,
    Record,
    begin,
    check_progress,
    finish,
    is_running,
    reach_date,
    visit,
)
from exactsim_cli.algorithms.skeletons.end_point import accepts_move, propose_move
from exactsim_cli.algorithms.skeletons.reach import is_in_domain
from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.brownian.bridge import bridge_point, first_exit, leaves_band
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.brownian.series import confined_chance
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.chart import Chart, locate, phi_exceeds, potential_at, state_at

# A skeleton has 30 points on average at the longest step allowed.
SKELETON_SIZE = 512
_TIME, _POSITION = 0, 1


class Setting(NamedTuple):
    """`levels` are the record's levels in y. `corridors` has a row for each Rao-Blackwellised barrier."""

    chart: Chart
    start: float
    step: float
    phi_low: float
    phi_range: float
    slopes: tuple[float, float]
    truncated: tuple[bool, bool]
    end_slopes: tuple[float, float]
    uses_series: bool
    levels: Floats
    corridors: Floats


@inlined
def _side_beyond(setting: Setting, y: float) -> int:
    """The truncated side that y lies beyond, or -1."""
    return -1 if is_in_domain(setting.chart, setting.truncated, y) else int(y > setting.start)


@inlined
def _potential(setting: Setting, y: float) -> float:
    side = _side_beyond(setting, y)
    if side < 0:
        return potential_at(setting.chart, locate(setting.chart, y), y)
    end = setting.chart.panels[-side]
    return end.potential + setting.end_slopes[side] * (y - end.y)


@inlined
def _is_under_graph(setting: Setting, y: float, height: float) -> bool:
    side, level = _side_beyond(setting, y), setting.phi_low + height
    if side < 0:
        return phi_exceeds(setting.chart, locate(setting.chart, y), y, level)
    return setting.end_slopes[side] ** 2 / 2 > level


@inlined
def _unveil(rng: Rng, skeleton: Floats, points: int, time: float) -> float:
    """Insert the path's value at a time strictly inside the skeleton, and return it."""
    if points == SKELETON_SIZE:
        raise RunError("a skeleton has far more points than it can have")
    at = points
    while at > 1 and skeleton[_TIME, at - 1] >= time:
        skeleton[_TIME, at], skeleton[_POSITION, at] = skeleton[_TIME, at - 1], skeleton[_POSITION, at - 1]
        at -= 1
    elapsed, left = time - skeleton[_TIME, at - 1], skeleton[_TIME, at + 1] - time
    y = bridge_point(rng, skeleton[_POSITION, at - 1], skeleton[_POSITION, at + 1], elapsed, left)
    skeleton[_TIME, at], skeleton[_POSITION, at] = time, y
    return y


@inlined
def _thinning_test(rng: Rng, setting: Setting, skeleton: Floats, step: float) -> int:
    """The number of skeleton points if no Poisson point falls under the graph of phi - m, else 0."""
    points, time = 2, exponential(rng) / setting.phi_range
    while time < step:
        if _is_under_graph(setting, _unveil(rng, skeleton, points, time), uniform(rng) * setting.phi_range):
            return 0
        points, time = points + 1, time + exponential(rng) / setting.phi_range
    return points


@inlined
def _series_test(rng: Rng, setting: Setting, skeleton: Floats, step: float) -> int:
    """The same by Theorem 1: points are drawn while they fall under the graph and U <= 1 / i!. Odd i accepts."""
    scaled, i = uniform(rng), 0
    while True:
        i += 1
        scaled *= i
        y = _unveil(rng, skeleton, i + 1, uniform(rng) * step)
        if scaled > 1 or not _is_under_graph(setting, y, uniform(rng) / step):
            return i + 2 if i % 2 else 0


@inlined
def _draw_skeleton(
    rng: Rng, setting: Setting, record: Record, path: Path, skeleton: Floats, y: float, step: float
) -> int:
    potential = _potential(setting, y)
    while True:
        check_progress(rng, path)
        move = propose_move(rng, setting.slopes, step)
        if not accepts_move(rng, setting.slopes, move, _potential(setting, y + move) - potential):
            continue
        record.counters[PROPOSALS] += 1
        skeleton[_TIME, 0], skeleton[_POSITION, 0] = 0.0, y
        skeleton[_TIME, 1], skeleton[_POSITION, 1] = step, y + move
        if setting.uses_series:
            points = _series_test(rng, setting, skeleton, step)
        else:
            points = _thinning_test(rng, setting, skeleton, step)
        if points:
            record.counters[ACCEPTED] += 1
            return points


@inlined
def _state(chart: Chart, y: float) -> float:
    y = min(max(y, chart.panels[0].y), chart.panels[-1].y)  # only a killed path is beyond the chart
    return state_at(chart, locate(chart, y), y)


@inlined
def _cross_bridge(
    rng: Rng,
    setting: Setting,
    record: Record,
    path: Path,
    y: float,
    end: float,
    duration: float,
    seen: tuple[float, float],
) -> tuple[float, float]:
    """Note the levels that one bridge hits, in order, and return the range `seen` widened by it."""
    while True:
        band = setting.levels[path.below], setting.levels[path.above]
        exits = (band[0] > -math.inf or band[1] < math.inf) and leaves_band(
            y, end, duration, band[0], band[1], uniform(rng)
        )
        elapsed, reached = first_exit(rng, y, end, duration, band[0], band[1]) if exits else (duration, end)
        if record.wants_min or record.wants_max:
            seen = widen_range(rng, y, reached, elapsed, band, seen)
        path.t = min(path.t + elapsed, record.dates[path.date])
        if not exits:
            return seen
        visit(record, path, record.levels[path.below if reached == band[0] else path.above])
        y, duration = reached, duration - elapsed


@inlined
def _weigh_bridge(
    setting: Setting, survival: Floats, row: int, y: float, end: float, duration: float
) -> None:
    for barrier in range(len(survival)):
        low, high = setting.corridors[barrier, 0], setting.corridors[barrier, 1]
        inside = low < y < high and low < end < high
        survival[barrier, row] *= confined_chance(y, end, duration, low, high) if inside else 0.0


@inlined
def _is_killed(setting: Setting, path: Path, y: float) -> bool:
    """Whether the path is known to have met a barrier at which the drift is truncated."""
    panels = setting.chart.panels
    below = setting.truncated[0] and min(y, setting.levels[path.below + 1]) <= panels[0].y
    return below or (setting.truncated[1] and max(y, setting.levels[path.above - 1]) >= panels[-1].y)


@kernel
def simulate(
    rng: Rng,
    setting: Setting,
    record: Record,
    paths: np.ndarray,
    skeleton: Floats,
    survival: Floats,
    stopped: Bools,
) -> None:
    chart, path = setting.chart, paths[0]
    for row in range(record.states.shape[1]):
        begin(rng, record, path, row)
        y = setting.start
        seen = (y if record.wants_min else -math.inf, y if record.wants_max else math.inf)
        while is_running(record, path):
            left = record.dates[path.date] - path.t
            step = min(left, setting.step)
            points = (
                _draw_skeleton(rng, setting, record, path, skeleton, y, step)
                if step and not stopped[row]
                else 0
            )
            for point in range(1, points):
                end, duration = (
                    skeleton[_POSITION, point],
                    skeleton[_TIME, point] - skeleton[_TIME, point - 1],
                )
                if len(survival):
                    _weigh_bridge(setting, survival, row, y, end, duration)
                    path.t = min(path.t + duration, record.dates[path.date])
                else:
                    seen = _cross_bridge(rng, setting, record, path, y, end, duration, seen)
                y = end
                stopped[row] |= _is_killed(setting, path, y)
            if step == left or stopped[row]:
                reach_date(record, path, _state(chart, y) if left or path.t else record.x0)
        if record.wants_min:
            path.x_min = min(path.x_min, _state(chart, seen[0]))
        if record.wants_max:
            path.x_max = max(path.x_max, _state(chart, seen[1]))
        finish(rng, record, path)
