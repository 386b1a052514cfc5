"""Levels and extremes along a stretch on which the path is a Brownian bridge in some coordinate."""

import math

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.levels import nearest_levels, sweep
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import first_exit, leaves_band
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, uniform


@inlined
def follow_bridge(
    rng: Rng,
    buffers: PathBuffers,
    path: PathState,
    positions: Floats,
    ends: tuple[float, float],
    duration: float,
    variance_rate: float,
    seen: tuple[float, float],
) -> tuple[float, float]:
    """Take the path along a bridge between its `ends`, noting the levels that it hits, in order.

    `positions` are the levels in the bridge's coordinate. Returns the range `seen`, widened by the bridge.
    """
    (y, end), variance = ends, duration * variance_rate
    while True:
        low, high = nearest_levels(path, positions)
        has_level = low > -math.inf or high < math.inf
        exits = has_level and leaves_band(y, end, variance, low, high, uniform(rng))
        used, reached = first_exit(rng, y, end, variance, low, high) if exits else (variance, end)
        if buffers.wants_min or buffers.wants_max:
            seen = widen_range(rng, y, reached, used, (low, high), seen)
        path.t = min(path.t + used / variance_rate, buffers.dates[path.date])
        if not exits:
            return seen
        sweep(buffers, path, positions, reached, reached)
        y, variance = reached, variance - used
