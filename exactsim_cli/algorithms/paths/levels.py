"""First passages of levels, which settle every barrier, hitting time and hitting value.

The levels are sorted, so a path needs to watch only the nearest on each side that it has not yet hit.
A sampler may watch them in any increasing coordinate, such as y; `positions` are the levels in that one.
Levels that move may pass each other, so each is watched by itself.
"""

import math

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.expressions.program import T_SLOT, value_at


@inlined
def nearest_levels(path: PathState, positions: Floats) -> tuple[float, float]:
    """The interval in which the path can move without a new first passage. Its ends may be infinite."""
    return positions[np.uint64(path.below)], positions[np.uint64(path.above)]


@inlined
def visit(buffers: PathBuffers, path: PathState, x: float) -> None:
    """Note that the path is at x now. It hits, with the value x, any level that it has jumped over."""
    path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)
    _hit_levels(buffers, path, buffers.levels, x, x, x)


@inlined
def sweep(buffers: PathBuffers, path: PathState, positions: Floats, least: float, most: float) -> None:
    """Note that the path has moved continuously as far as `least` and `most`, hitting levels with no overshoot."""
    _hit_levels(buffers, path, positions, least, most, math.nan)


@inlined
def has_hit_moving(buffers: PathBuffers, path: PathState, index: int) -> bool:
    """Whether the path has hit this one of `Problem.moving_levels`."""
    return buffers.hit_times[len(buffers.levels) - 2 + index, path.row] < math.inf


@inlined
def hit_moving(buffers: PathBuffers, path: PathState, index: int, x: float) -> None:
    """Note that the path, at x now, is at or beyond that moving level for the first time."""
    _hit(buffers, path, len(buffers.levels) - 1 + index, x)


@inlined
def pass_moving(buffers: PathBuffers, path: PathState) -> None:
    """Hit the moving levels that the path is at or beyond. A sampler sees to that, unless the path leaves at once."""
    program, sides = buffers.moving.program, buffers.moving.sides
    if len(sides):
        program.low[T_SLOT] = path.t
        value_at(program, 0.0)
    for index in range(len(sides)):
        level = program.low[buffers.moving.registers[index]]
        if (path.x >= level if sides[index] else path.x <= level) and not has_hit_moving(
            buffers, path, index
        ):
            hit_moving(buffers, path, index, path.x)


@inlined
def _hit_levels(
    buffers: PathBuffers, path: PathState, positions: Floats, least: float, most: float, x: float
) -> None:
    while path.below > 0 and least <= positions[path.below]:
        _hit(buffers, path, path.below, x)
        path.below -= 1
    while path.above < len(positions) - 1 and most >= positions[path.above]:
        _hit(buffers, path, path.above, x)
        path.above += 1


@inlined
def _hit(buffers: PathBuffers, path: PathState, level: int, x: float) -> None:
    """An x of NaN stands for the level itself."""
    if math.isnan(x):
        x = buffers.levels[level]
        path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)
    buffers.hit_times[level - 1, path.row] = path.t
    if len(buffers.hit_values):
        buffers.hit_values[level - 1, path.row] = x


@inlined
def take_back_hits(buffers: PathBuffers, path: PathState, below: int, above: int) -> None:
    """Undo the last so many hits on each side, which belonged to a proposal that has been rejected."""
    for level in range(path.below + 1, path.below + below + 1):
        buffers.hit_times[level - 1, path.row] = math.inf
    for level in range(path.above - above, path.above):
        buffers.hit_times[level - 1, path.row] = math.inf
    path.below, path.above = path.below + below, path.above - above
