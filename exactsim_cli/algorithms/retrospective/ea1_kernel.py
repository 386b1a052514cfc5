"""The compiled part of ea1: drawing a skeleton, and reading path quantities off its bridges."""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.paths.bridges import follow_bridge
from exactsim_cli.algorithms.paths.buffers import ACCEPTANCE_COUNT, PROPOSAL_COUNT, PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.retrospective.end_point import accepts_move, propose_move
from exactsim_cli.algorithms.retrospective.reach import is_in_domain
from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.brownian.bridge import bridge_point
from exactsim_cli.brownian.series import confined_chance
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.table import LampertiTable, locate, phi_exceeds, potential_at, state_at

# A skeleton has 30 points on average at the longest step allowed.
SKELETON_SIZE = 512
_TIME, _POSITION = 0, 1


class Ea1Inputs(NamedTuple):
    """Everything that ea1's kernel needs.

    `slopes` bound alpha, and beyond a `truncated` side alpha is held at `end_slopes`. `levels` are in y, and
    `corridors` has a row for each Rao-Blackwellised barrier.
    """

    table: LampertiTable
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
def _side_beyond(inputs: Ea1Inputs, y: float) -> int:
    """The truncated side that y lies beyond, or -1."""
    return -1 if is_in_domain(inputs.table, inputs.truncated, y) else int(y > inputs.start)


@inlined
def _potential(inputs: Ea1Inputs, y: float) -> float:
    side = _side_beyond(inputs, y)
    if side < 0:
        return potential_at(inputs.table, locate(inputs.table, y), y)
    end = inputs.table.panels[-side]
    return end.potential + inputs.end_slopes[side] * (y - end.y)


@inlined
def _is_under_graph(inputs: Ea1Inputs, y: float, height: float) -> bool:
    side, level = _side_beyond(inputs, y), inputs.phi_low + height
    if side < 0:
        return phi_exceeds(inputs.table, locate(inputs.table, y), y, level)
    return inputs.end_slopes[side] ** 2 / 2 > level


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
def _thinning_test(rng: Rng, inputs: Ea1Inputs, skeleton: Floats, step: float) -> int:
    """The number of skeleton points if no Poisson point falls under the graph of phi - m, else 0."""
    points, time = 2, exponential(rng) / inputs.phi_range
    while time < step:
        if _is_under_graph(inputs, _unveil(rng, skeleton, points, time), uniform(rng) * inputs.phi_range):
            return 0
        points, time = points + 1, time + exponential(rng) / inputs.phi_range
    return points


@inlined
def _series_test(rng: Rng, inputs: Ea1Inputs, skeleton: Floats, step: float) -> int:
    """The same by Theorem 1: points are drawn while they fall under the graph and U <= 1 / i!. Odd i accepts."""
    scaled, i = uniform(rng), 0
    while True:
        i += 1
        scaled *= i
        y = _unveil(rng, skeleton, i + 1, uniform(rng) * step)
        if scaled > 1 or not _is_under_graph(inputs, y, uniform(rng) / step):
            return i + 2 if i % 2 else 0


@inlined
def _draw_skeleton(
    rng: Rng,
    inputs: Ea1Inputs,
    buffers: PathBuffers,
    path: PathState,
    skeleton: Floats,
    y: float,
    step: float,
) -> int:
    potential = _potential(inputs, y)
    while True:
        check_progress(rng, path)
        move = propose_move(rng, inputs.slopes, step)
        if not accepts_move(rng, inputs.slopes, move, _potential(inputs, y + move) - potential):
            continue
        buffers.counters[PROPOSAL_COUNT] += 1
        skeleton[_TIME, 0], skeleton[_POSITION, 0] = 0.0, y
        skeleton[_TIME, 1], skeleton[_POSITION, 1] = step, y + move
        if inputs.uses_series:
            points = _series_test(rng, inputs, skeleton, step)
        else:
            points = _thinning_test(rng, inputs, skeleton, step)
        if points:
            buffers.counters[ACCEPTANCE_COUNT] += 1
            return points


@inlined
def _state(table: LampertiTable, y: float) -> float:
    y = min(max(y, table.panels[0].y), table.panels[-1].y)  # only a killed path is beyond the table
    return state_at(table, locate(table, y), y)


@inlined
def _weigh_bridge(
    inputs: Ea1Inputs, survival: Floats, row: int, y: float, end: float, duration: float
) -> None:
    for barrier in range(len(survival)):
        low, high = inputs.corridors[barrier, 0], inputs.corridors[barrier, 1]
        inside = low < y < high and low < end < high
        survival[barrier, row] *= confined_chance(y, end, duration, low, high) if inside else 0.0


@inlined
def _is_killed(inputs: Ea1Inputs, path: PathState, y: float) -> bool:
    """Whether the path is known to have met a barrier at which the drift is truncated."""
    panels = inputs.table.panels
    below = inputs.truncated[0] and min(y, inputs.levels[path.below + 1]) <= panels[0].y
    return below or (inputs.truncated[1] and max(y, inputs.levels[path.above - 1]) >= panels[-1].y)


@kernel
def simulate(
    rng: Rng,
    inputs: Ea1Inputs,
    buffers: PathBuffers,
    paths: Structs[PathState],
    skeleton: Floats,
    survival: Floats,
    stopped: Bools,
) -> None:
    """Fill the buffers, `survival` for each Rao-Blackwellised barrier, and `stopped` for the paths that were killed."""
    table, path = inputs.table, paths[0]
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        y = inputs.start
        seen = (y if buffers.wants_min else -math.inf, y if buffers.wants_max else math.inf)
        while is_running(buffers, path):
            left = buffers.dates[path.date] - path.t
            step = min(left, inputs.step)
            points = (
                _draw_skeleton(rng, inputs, buffers, path, skeleton, y, step)
                if step and not stopped[row]
                else 0
            )
            for point in range(1, points):
                end, duration = (
                    skeleton[_POSITION, point],
                    skeleton[_TIME, point] - skeleton[_TIME, point - 1],
                )
                if len(survival):
                    _weigh_bridge(inputs, survival, row, y, end, duration)
                    path.t = min(path.t + duration, buffers.dates[path.date])
                else:
                    seen = follow_bridge(rng, buffers, path, inputs.levels, (y, end), duration, 1.0, seen)
                y = end
                stopped[row] |= _is_killed(inputs, path, y)
            if step == left or stopped[row]:
                reach_date(buffers, path, _state(table, y) if left or path.t else buffers.x0)
        if buffers.wants_min:
            path.x_min = min(path.x_min, _state(table, seen[0]))
        if buffers.wants_max:
            path.x_max = max(path.x_max, _state(table, seen[1]))
        finish(rng, buffers, path)
