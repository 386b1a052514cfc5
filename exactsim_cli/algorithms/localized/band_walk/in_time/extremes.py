"""The extremes of x along a bridge in y, where the level curves of x move in y.

They move at a known speed at most. So a bridge that stays that far below the curve of the largest x so far cannot
raise it. Any other is split: at its peak, or, if it starts or ends at its peak, close to that. Each part is again a
bridge confined to a band, and the parts that matter shrink until the curve is level on them to rounding error.
"""

import math

from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.confined import confined_peak, distance_from_side
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.surface import Surface, place_of, position_of, state_at

# (clock, duration, start, end, low, high) of a confined bridge.
Bridge = tuple[float, float, float, float, float, float]
STACK_SIZE = 512
# A bridge passes its ends by this many standard deviations with a chance of exp(-2 * 4.5^2) = 3e-18.
_REACH = 4.5
_CLOSE = 1 / 256


@inlined
def _push(stack: Floats, size: int, bridge: Bridge) -> int:
    if size == STACK_SIZE:
        raise RunError("an extreme could not be resolved in double precision")
    for index in range(6):
        stack[size, index] = bridge[index]
    return size + 1


@inlined
def _slab_at(surface: Surface, slabs: tuple[int, int], v: float) -> int:
    return last_at_or_below(surface.edges, slabs[0], slabs[1] - slabs[0] + 1, v)


@compiled
def _widened(
    surface: Surface, slabs: tuple[int, int], seen: tuple[float, float], v: float, y: float
) -> tuple[float, float]:
    x = state_at(surface, place_of(surface, _slab_at(surface, slabs, v), v, y))
    return min(seen[0], x), max(seen[1], x)


@compiled
def _level_curve(
    surface: Surface, speeds: Floats, slabs: tuple[int, int], x: float, v: float, duration: float
) -> tuple[float, float]:
    """Where the curve of x is at v, and how far it may move within the duration."""
    if math.isinf(x):
        return x, 0.0
    first, panel = (
        _slab_at(surface, slabs, v),
        last_at_or_below(surface.x_nodes, 0, len(surface.x_nodes) - 1, x),
    )
    speed = 0.0
    for slab in range(first, _slab_at(surface, slabs, v + duration) + 1):
        speed = max(speed, speeds[slab, panel])
    return position_of(surface, first, v, x), speed * duration


@compiled
def widen_states(
    rng: Rng,
    surface: Surface,
    speeds: Floats,
    stack: Floats,
    slabs: tuple[int, int],
    bridge: Bridge,
    seen: tuple[float, float],
) -> tuple[float, float]:
    """The range of x `seen`, widened by a bridge within these slabs. An extreme that is not wanted is infinite."""
    rounding = 1e-15 * (max(abs(bridge[2]), abs(bridge[3])) + math.sqrt(bridge[1]))
    seen, size = _widened(surface, slabs, seen, bridge[0] + bridge[1], bridge[3]), _push(stack, 0, bridge)
    while size:
        size -= 1
        v, duration, start, end = stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 3]
        low, high, reach = stack[size, 4], stack[size, 5], _REACH * math.sqrt(duration)
        on_top, on_bottom = max(start, end) >= high, min(start, end) <= low
        (floor, rise), (roof, fall) = (
            _level_curve(surface, speeds, slabs, seen[0], v, duration),
            _level_curve(surface, speeds, slabs, seen[1], v, duration),
        )
        # The point at which a bridge touches a side has been seen already.
        top = min(high, max(start, end) + reach) > roof - fall and not (on_top and fall <= rounding)
        bottom = max(low, min(start, end) - reach) < floor + rise and not (on_bottom and rise <= rounding)
        if reach <= rounding or not (top or bottom):
            continue
        if on_top or on_bottom:
            side, inward = (high, -1.0) if on_top else (low, 1.0)
            share = (
                _CLOSE if (top if on_top else bottom) else 0.5
            )  # halves, if only the other side is in doubt
            near, far = share * duration, (1 - share) * duration
            at_start = inward * (start - side) <= 0
            y = side + inward * distance_from_side(
                rng, abs((end if at_start else start) - side), near, far, high - low
            )
            before, after = (near, far) if at_start else (far, near)
        else:
            # A side that the bridge comes close to goes first, or the other would seldom be cleared.
            below, above = (start - low) * (end - low), (high - start) * (high - end)
            sign = 1.0 if (above < below if min(below, above) < 0.1 * duration else top) else -1.0
            band = (low, high) if sign > 0 else (-high, -low)
            peak, before = confined_peak(rng, sign * start, sign * end, duration, band[0], band[1])
            y, after = sign * peak, duration - before
            low, high = (low, y) if sign > 0 else (y, high)
        seen = _widened(surface, slabs, seen, v + before, y)
        size = _push(stack, size, (v, before, start, y, low, high))
        size = _push(stack, size, (v + before, after, y, end, low, high))
    return seen
