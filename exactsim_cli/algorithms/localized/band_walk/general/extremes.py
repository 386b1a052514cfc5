"""The extremes of x along confined bridges in y, where the level curves of x may move in y.

A bridge is halved until it cannot matter on both sides at once, and its peak or its trough is drawn. Level curves move
at a known speed at most. So a peak is also that of x, unless the bridge returns to a line that falls at that speed.
"""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import (
    BRIDGES,
    STACK_SIZE,
    GeneralInputs,
    KeptBridge,
)
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import bessel_between
from exactsim_cli.brownian.confined import confined_midpoint, last_return, may_touch, peak_or_trough
from exactsim_cli.brownian.extremes import time_of_maximum
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.surface import Surface, place_of, position_of, state_at

# (clock, duration, start, end, low, high) of a confined bridge.
Bridge = tuple[float, float, float, float, float, float]
# A point (v, y) whose x the path is known to reach.
Anchor = tuple[float, float]
# Up to this many bridges wait in turn, which finds good anchors early. More are taken last in, first out.
_MOST_IN_TURN = 64


@inlined
def push(stack: Floats, first: int, size: int, row: Bridge) -> int:
    """Add a row to a ring that holds `size` rows from `first` on."""
    if size == STACK_SIZE:
        raise RunError("an extreme could not be resolved in double precision")
    place = np.uint64(first + size) % np.uint64(STACK_SIZE)
    for index in range(6):
        stack[place, index] = row[index]
    return size + 1


@inlined
def row_at(stack: Floats, index: int) -> Bridge:
    row = stack[np.uint64(index) % np.uint64(STACK_SIZE)]
    return row[0], row[1], row[2], row[3], row[4], row[5]


@compiled
def settle_bridges(rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, path: PathState) -> None:
    """Widen the path's extremes by the bridges that were kept for it."""
    bridges, count, lowest, highest = inputs.bridges, inputs.kept[BRIDGES], 0, 0
    for index in range(count):
        lowest = index if bridges[index].end < bridges[lowest].end else lowest
        highest = index if bridges[index].end > bridges[highest].end else highest
    for index in (lowest if buffers.wants_min else count, highest if buffers.wants_max else count):
        if index < count - 1:
            kept = bridges[index]
            _note(inputs.surface, path, kept, kept.clock + kept.duration, kept.end)
    for index in range(count):
        kept = bridges[index]
        first, last = (kept.clock, kept.start), (kept.clock + kept.duration, kept.end)
        floor, roof = (first, last) if kept.start < kept.end else (last, first)
        if count > 1 or not buffers.wants_min:
            floor = _anchor(inputs.surface, kept, kept.clock, path.x_min if buffers.wants_min else -math.inf)
        if count > 1 or not buffers.wants_max:
            roof = _anchor(inputs.surface, kept, kept.clock, path.x_max if buffers.wants_max else math.inf)
        _settle(rng, inputs, path, kept, floor, roof)
    inputs.kept[BRIDGES] = 0


@inlined
def _slab_at(surface: Surface, kept: KeptBridge, v: float) -> int:
    return last_at_or_below(surface.edges, kept.first_slab, kept.last_slab - kept.first_slab + 1, v)


@compiled
def _state(surface: Surface, kept: KeptBridge, v: float, y: float) -> float:
    return state_at(surface, place_of(surface, _slab_at(surface, kept, v), v, y))


@inlined
def _note(surface: Surface, path: PathState, kept: KeptBridge, v: float, y: float) -> None:
    x = _state(surface, kept, v, y)
    path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)


@inlined
def _anchor(surface: Surface, kept: KeptBridge, v: float, x: float) -> Anchor:
    """Where an extreme's curve is at v. It is cut to the band's range of x, in which its speed is known."""
    if math.isinf(x):
        return v, x
    return v, _position(surface, kept, v, min(max(x, kept.x_low), kept.x_high))


@compiled
def _position(surface: Surface, kept: KeptBridge, v: float, x: float) -> float:
    return position_of(surface, _slab_at(surface, kept, v), v, x)


@compiled
def _renewed(
    surface: Surface, path: PathState, kept: KeptBridge, floor: Anchor, roof: Anchor, v: float
) -> tuple[Anchor, Anchor]:
    least, most = _state(surface, kept, floor[0], floor[1]), _state(surface, kept, roof[0], roof[1])
    path.x_min, path.x_max = min(path.x_min, least), max(path.x_max, most)
    return _anchor(surface, kept, v, path.x_min), _anchor(surface, kept, v, path.x_max)


@inlined
def _drift_since(anchor: Anchor, speed: float, v: float, duration: float) -> float:
    return speed * max(abs(v - anchor[0]), abs(v + duration - anchor[0]))


@inlined
def _settle(
    rng: Rng, inputs: GeneralInputs, path: PathState, kept: KeptBridge, floor: Anchor, roof: Anchor
) -> None:
    stack, speed, first = inputs.stack, kept.speed, 0
    rounding = 1e-16 * (max(abs(kept.start), abs(kept.end)) + math.sqrt(kept.duration))
    size = push(stack, 0, 0, (kept.clock, kept.duration, kept.start, kept.end, kept.low, kept.high))
    while size:
        size, in_turn = size - 1, size <= _MOST_IN_TURN
        v, duration, start, end, low, high = row_at(stack, first if in_turn else first + size)
        first += in_turn
        if speed * (abs(v - floor[0]) + abs(v - roof[0])) > (roof[1] - floor[1]) / 2:
            # From so far away in time the anchors would leave no room between them.
            floor, roof = _renewed(inputs.surface, path, kept, floor, roof, v)
        least = floor[1] + _drift_since(floor, speed, v, duration)
        most = roof[1] - _drift_since(roof, speed, v, duration)
        top = most < high and may_touch(most - start, most - end, duration)
        bottom = least > low and may_touch(start - least, end - least, duration)
        if not (top or bottom):
            continue
        if duration <= rounding * rounding:
            _note(inputs.surface, path, kept, v, start)
            continue
        sign, peak = peak_or_trough(
            rng, start, end, duration, (low, high), (max(least, low), min(most, high))
        )
        if math.isnan(peak):
            at, y = v + duration / 2, confined_midpoint(rng, start, end, duration, low, high)
            size = push(stack, first, size, (v, duration / 2, start, y, low, high))
            size = push(stack, first, size, (at, duration / 2, y, end, low, high))
        elif peak > (most if sign > 0 else -least):
            rise, fall = peak - sign * start, peak - sign * end
            before = time_of_maximum(rng, rise, fall, duration) if speed and rise + fall else 0.0
            at, y = v + before, sign * peak
            _note(inputs.surface, path, kept, at, y)
            if speed * duration > rounding:
                size = _push_returns(rng, stack, first, size, (at, y), (-before, rise), sign, speed, rounding)
                size = _push_returns(
                    rng, stack, first, size, (at, y), (duration - before, fall), sign, speed, rounding
                )
        else:
            continue
        floor, roof = (at, y) if y < floor[1] else floor, (at, y) if y > roof[1] else roof


@inlined
def _push_returns(
    rng: Rng,
    stack: Floats,
    first: int,
    size: int,
    peak: Anchor,
    other_end: tuple[float, float],
    sign: float,
    speed: float,
    rounding: float,
) -> int:
    """Push what may still matter of the Bessel bridge from a peak, which is given by the time and the drop to its end.

    That is the part up to its last return. The half of it that is farther from the peak is an ordinary bridge again.
    """
    (at, y), span, drop = peak, abs(other_end[0]), other_end[1]
    low, high = (-math.inf, y) if sign > 0 else (y, math.inf)
    while speed * span > rounding:
        span, drop = last_return(rng, drop, span, speed)
        if span:
            span, middle = span / 2, bessel_between(rng, 0.0, drop, span / 2, span / 2)
            near, far, drop = y - sign * middle, y - sign * drop, middle
            row = (
                (at + span, span, near, far, low, high)
                if other_end[0] > 0
                else (at - 2 * span, span, far, near, low, high)
            )
            size = push(stack, first, size, row)
    return size
