"""The kernel that follows a Gaussian process or GBM to the levels and edges that it meets.

It is Brownian motion on the clock of time_change.py, kept between straight lines that stay short of every
boundary. Nothing is rejected.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.closed_form.time_change import CLOCK, DRIFT, GROWTH, TIME
from exactsim_cli.algorithms.paths.boundaries import Corridor, is_at, usable
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs
from exactsim_cli.algorithms.paths.watch import (
    NO_BOUNDARY,
    Watch,
    cut_by_boundaries,
    jump_within,
    keep_within,
    meet,
)
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.wedge import STAYS, exit_between_lines
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.expressions.curve_kernels import last_at_or_below, polynomial

_ALL_STATES = (-sys.float_info.max, sys.float_info.max)


class ChangedProcess(NamedTuple):
    """A `TimeChange` as data for the kernel. Z is x - x0, or log(x / x0) for GBM."""

    is_geometric: bool
    least: float  # a state of GBM that underflows is rounded up to this
    times: Floats  # at the ends of the slabs
    clocks: Floats
    powers: Floats
    # A row (t, v, exp(K), M) for each date and end of an epoch, then whether it is an end, and the kick there.
    stops: Floats


@inlined
def _on_slab(process: ChangedProcess, slab: int, which: int, ends: Floats, value: float) -> float:
    return polynomial(
        process.powers[np.uint64(slab), which], 2 * (value - ends[slab]) / (ends[slab + 1] - ends[slab]) - 1
    )


@inlined
def _state(process: ChangedProcess, x0: float, z: float) -> float:
    return max(x0 * math.exp(z), process.least) if process.is_geometric else x0 + z


@inlined
def _locate(
    process: ChangedProcess, x0: float, path: PathState, v: float, y: float, latest: float
) -> tuple[float, float]:
    """Set the path's t and x, and return exp(K) and M."""
    slab = last_at_or_below(process.clocks, 0, len(process.clocks) - 1, v)
    growth, drift = (
        _on_slab(process, slab, GROWTH, process.clocks, v),
        _on_slab(process, slab, DRIFT, process.clocks, v),
    )
    t = (
        process.times[slab]
        if is_at(v, process.clocks[slab])
        else _on_slab(process, slab, TIME, process.clocks, v)
    )
    path.t, path.x = min(max(t, path.t), latest), _state(process, x0, (y + drift) / growth)
    return growth, drift


@inlined
def _next_jump(rng: Rng, process: ChangedProcess, intensity: float, now: float) -> float:
    t = now + exponential(rng) / intensity if intensity else math.inf
    if t >= process.times[-1]:
        return math.inf
    return _on_slab(
        process, last_at_or_below(process.times, 0, len(process.times) - 1, t), CLOCK, process.times, t
    )


@kernel
def simulate_crossings(
    rng: Rng,
    process: ChangedProcess,
    watch: Watch,
    intensity: float,
    jumps: JumpInputs,
    buffers: PathBuffers,
    paths: Structs[PathState],
) -> None:
    """Fill the buffers."""
    for row in range(buffers.states.shape[1]):
        _follow(rng, process, watch, intensity, jumps, buffers, paths[0], row)


@inlined
def _displacement(process: ChangedProcess, x0: float, x: float) -> float:
    """Z of a state."""
    return math.log(x) - math.log(x0) if process.is_geometric else x - x0


@inlined
def _follow(
    rng: Rng,
    process: ChangedProcess,
    watch: Watch,
    intensity: float,
    jumps: JumpInputs,
    buffers: PathBuffers,
    path: PathState,
    row: int,
) -> None:
    begin(rng, buffers, path, row)
    x0, v, y, index, jump_clock = buffers.x0, 0.0, 0.0, 0, _next_jump(rng, process, intensity, 0.0)
    while is_running(buffers, path):
        stop = process.stops[np.uint64(index)]
        if v >= stop[1]:
            index, path.t, z = index + 1, stop[0], (y + stop[3]) / stop[2] + stop[5]
            path.x = state = _state(process, x0, z)
            if stop[5] or watch.has_moving_rule:
                keep_within(watch, buffers, path, stop[5] != 0)
            if path.x != state:
                z = _displacement(process, x0, path.x)
                y = stop[2] * z - stop[3]
            y = z if stop[4] else y
            if is_running(buffers, path) and stop[0] == buffers.dates[np.uint64(path.date)]:
                reach_date(buffers, path, path.x)
            continue
        check_progress(rng, path)
        end = min(stop[1], jump_clock)
        corridor, boundary, is_on_it = cut_by_boundaries(
            Corridor(math.inf, 0.0, math.inf, 0.0, end - v), watch, buffers, path, v, y, _ALL_STATES
        )
        if boundary == NO_BOUNDARY and v < jump_clock:
            used, y = _advance(rng, usable(corridor, False), y)
            v = end if used >= end - v else v + used
            continue
        (growth, drift), count = _locate(process, x0, path, v, y, stop[0]), path.jumps
        if boundary != NO_BOUNDARY:
            meet(watch, buffers, path, boundary, is_on_it)
        else:
            jump_within(rng, watch, jumps, buffers, path)
            jump_clock = _next_jump(rng, process, intensity, path.t)
        if path.jumps != count:
            y = growth * _displacement(process, x0, path.x) - drift
    finish(rng, buffers, path)


@inlined
def _advance(rng: Rng, corridor: Corridor, y: float) -> tuple[float, float]:
    """When and where the path comes to a side of the corridor, or to its end."""
    below, below_slope, above, above_slope, length = corridor
    move = math.sqrt(length) * normal(rng)
    side, used = exit_between_lines(
        rng,
        (below, below + move + below_slope * length),
        (above, above - move + above_slope * length),
        length,
        exponential(rng),
    )
    if side == STAYS:
        return used, y + move
    return used, y + (above + above_slope * used) if side else y - (below + below_slope * used)
