"""The minimum and maximum of a bridge, jointly, also when it is known to stay inside a band.

Given its maximum and the time of it, a bridge is two Bessel bridges back to back (Williams), so its
minimum is found by inverting the law of their heights.
"""

import math

from exactsim_cli.brownian.bridge import passage_time
from exactsim_cli.brownian.series import avoids_chance, stays_below, stays_below_chance
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, uniform


@inlined
def maximum_from_surprise(start: float, end: float, duration: float, surprise: float) -> float:
    """The maximum that a bridge exceeds with probability exp(-surprise)."""
    rise, excess = abs(end - start), 2 * duration * surprise
    return max(start, end) + (excess / (2 * (math.sqrt(rise * rise + excess) + rise)) if excess > 0 else 0.0)


@inlined
def maximum_below(rng: Rng, start: float, end: float, duration: float, high: float) -> float:
    """The maximum of a bridge that is known to stay below `high`, which may be infinite."""
    surprise = -math.log1p(-uniform(rng) * avoids_chance(high - start, high - end, duration))
    return min(maximum_from_surprise(start, end, duration, surprise), high)


@inlined
def time_of_maximum(rng: Rng, rise: float, fall: float, duration: float) -> float:
    """When a bridge peaks, given how far it rises to its maximum and falls from it."""
    if uniform(rng) * (rise + fall) < fall:
        return passage_time(rng, rise, fall, duration)
    return duration - passage_time(rng, fall, rise, duration)


@compiled
def bessel_height(start: float, end: float, duration: float, u: float, known: float) -> float:
    """The larger of `known` and the quantile u of a Bessel bridge's maximum, to rounding error."""
    if stays_below(start, end, duration, known, u):
        return known
    low = max(known, start, end)
    low_miss, step = stays_below_chance(start, end, duration, low) - u, math.sqrt(duration)
    while step > 2e-16 * low:
        high_miss = stays_below_chance(start, end, duration, low + step) - u
        if not high_miss < 0:
            return _solve(start, end, duration, u, low, low_miss, low + step, high_miss)
        low, low_miss = low + step, high_miss
    return low


@inlined
def _solve(
    start: float, end: float, duration: float, u: float, a: float, a_miss: float, b: float, b_miss: float
) -> float:
    """False position with the Anderson-Bjorck correction. The root stays between a and b."""
    while abs(b - a) > 1e-15 * b and abs(b_miss) > 4e-16:
        c = b - b_miss * (b - a) / (b_miss - a_miss)
        if not min(a, b) < c < max(a, b):
            c = (a + b) / 2
        c_miss = stays_below_chance(start, end, duration, c) - u
        if (c_miss < 0) != (b_miss < 0):
            a, a_miss = b, b_miss
        else:
            shrink = 1 - c_miss / b_miss
            a_miss *= shrink if shrink > 0 else 0.5
        b, b_miss = c, c_miss
    return b


@inlined
def widen_range(
    rng: Rng, start: float, end: float, duration: float, band: tuple[float, float], seen: tuple[float, float]
) -> tuple[float, float]:
    """The range `seen`, widened by a bridge that stays inside `band` until its end, which may be on a side.

    An extreme that is not wanted is passed as already infinite, and costs nothing.
    """
    below, above = (start - band[0]) * (end - band[0]), (band[1] - start) * (band[1] - end)
    # One extreme is drawn directly and the other side is checked by rejection, so a tight side goes first.
    is_tight = min(below, above) < 0.1 * duration or min(below, above) <= 0
    flip = -1.0 if (below < above if is_tight else math.isinf(seen[1])) else 1.0
    low, high = (band[0], band[1]) if flip > 0 else (-band[1], -band[0])
    least, most = (seen[0], seen[1]) if flip > 0 else (-seen[1], -seen[0])
    least, most = _widen_from_top(rng, flip * start, flip * end, duration, low, high, least, most)
    return (least, most) if flip > 0 else (-most, -least)


@compiled
def _widen_from_top(
    rng: Rng, start: float, end: float, duration: float, low: float, high: float, least: float, most: float
) -> tuple[float, float]:
    least = min(least, start, end)
    if duration <= 0:
        return least, max(most, start, end)
    if end >= high:
        if least > low:
            u = uniform(rng) * stays_below_chance(0.0, high - start, duration, high - low)
            least = _lower_by_depth(least, high, high - start, duration, u)
        return least, max(most, high)
    while True:
        peak = maximum_below(rng, start, end, duration, high)
        if math.isinf(low) and math.isinf(least):
            return least, max(most, peak)
        rise, fall = peak - start, peak - end
        before = time_of_maximum(rng, rise, fall, duration)
        after, u, v = duration - before, uniform(rng), uniform(rng)
        if stays_below(0.0, rise, before, peak - low, u) and stays_below(0.0, fall, after, peak - low, v):
            if least > low:
                least = _lower_by_depth(least, peak, rise, before, u)
                least = _lower_by_depth(least, peak, fall, after, v)
            return least, max(most, peak)


@inlined
def _lower_by_depth(least: float, peak: float, drop: float, duration: float, u: float) -> float:
    depth = bessel_height(0.0, drop, duration, u, peak - least)
    return peak - depth if depth > peak - least else least
