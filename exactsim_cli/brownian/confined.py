"""Points of a bridge that is known to stay inside a band, or on one side of a level."""

import math

from exactsim_cli.brownian.bridge import bessel_between, leaves_band
from exactsim_cli.brownian.extremes import maximum_below, maximum_from_surprise
from exactsim_cli.brownian.series import avoids_chance, stays_below
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform

# A line is touched with the chance exp(-2 a b / duration), from the distances of the ends. exp(-40) is 4e-18.
OUT_OF_REACH = 20.0


@inlined
def may_touch(start: float, end: float, duration: float) -> bool:
    """Whether a bridge has more than a negligible chance of touching a line, from the distances of its ends."""
    return start <= 0 or start * end < OUT_OF_REACH * duration


@inlined
def _stays_inside(rng: Rng, start: float, end: float, duration: float, low: float, high: float) -> bool:
    least = min((start - low) * (end - low), (high - start) * (high - end))
    if least >= OUT_OF_REACH * duration:
        return True
    surprise = exponential(rng)
    return 2 * least > (surprise + math.log(2)) * duration or not leaves_band(
        start, end, duration, low, high, math.exp(-surprise)
    )


@compiled
def confined_midpoint(rng: Rng, start: float, end: float, duration: float, low: float, high: float) -> float:
    """The middle of a bridge that stays inside a band until its end. By rejection of halves that leave it."""
    half, below, above = duration / 2, (start - low) * (end - low), (high - start) * (high - end)
    while min(below, above) > half:
        middle = (start + end) / 2 + math.sqrt(half / 2) * normal(rng)
        if _stays_inside(rng, start, middle, half, low, high) and _stays_inside(
            rng, middle, end, half, low, high
        ):
            return middle
    # Seen from a side that it comes close to, it is a Bessel bridge.
    side, inward, width = (low, 1.0, high - low) if below < above else (high, -1.0, high - low)
    first, last = inward * (start - side), inward * (end - side)
    while True:
        middle = bessel_between(rng, first, last, half, half)
        if _stays_short(rng, first, middle, half, width) and _stays_short(rng, last, middle, half, width):
            return side + inward * middle


@inlined
def _stays_short(rng: Rng, known: float, middle: float, duration: float, width: float) -> bool:
    """Whether a Bessel bridge stays below the width, with its chance scaled by a bound that holds for any middle."""
    if not may_touch(width - known, width - middle, duration):
        return True
    bound = avoids_chance(width - known, width, duration)
    if bound < 1e-14:  # on both sides at once, which only rounding allows
        return middle < width
    return stays_below(known, middle, duration, width, uniform(rng) * bound)


@inlined
def peak_or_trough(
    rng: Rng, start: float, end: float, duration: float, band: tuple[float, float], marks: tuple[float, float]
) -> tuple[float, float]:
    """A sign s, and the maximum of s times a confined bridge, if it passes the mark on that side.

    The maximum is -inf if it passes neither mark, and NaN if it might pass both, in which case nothing is drawn.
    Otherwise the two passages exclude each other, so that one uniform decides both. The marks lie in the band.
    """
    lower, upper = min(marks[0], start, end), max(marks[1], start, end)
    below, above = (start - lower) * (end - lower), (upper - start) * (upper - end)
    if max(below, above) >= OUT_OF_REACH * duration:
        sign = 1.0 if above < below else -1.0
        return sign, _maximum(rng, sign * start, sign * end, duration, band[1] if sign > 0 else -band[0])
    tightest = min((start - band[0]) * (end - band[0]), (band[1] - start) * (band[1] - end))
    if (upper - lower) * (
        upper - lower - abs(end - start)
    ) < OUT_OF_REACH * duration or tightest < duration / 4:
        return 0.0, math.nan
    below, above = 2 * below / duration, 2 * above / duration
    while True:
        u, sign = uniform(rng), 1.0
        surprise = _surprise_beyond(u, above)
        if not surprise:
            sign, surprise = -1.0, _surprise_beyond(1 - u, below)
            if not surprise:
                return sign, -math.inf
        peak = maximum_from_surprise(sign * start, sign * end, duration, surprise)
        if band[0] < sign * peak < band[1]:
            return sign, peak


@inlined
def _surprise_beyond(u: float, least: float) -> float:
    """-log u if that is above `least`, and else 0. Mostly (1 + least / 8)^8, which is below exp(least), tells."""
    if u * (1 + least / 8) ** 8 > 1:
        return 0.0
    surprise = -math.log(u)
    return surprise if surprise > least else 0.0


@inlined
def _maximum(rng: Rng, start: float, end: float, duration: float, high: float) -> float:
    if max(start, end) >= high:
        return max(start, end)
    if may_touch(high - start, high - end, duration):
        return maximum_below(rng, start, end, duration, high)
    return maximum_from_surprise(start, end, duration, exponential(rng))


@inlined
def last_return(rng: Rng, final: float, duration: float, slope: float) -> tuple[float, float]:
    """When and where a Bessel bridge from 0 is last at or under the line slope * s. (0, 0) if it never is.

    By time inversion R(s) / s is a Bessel process in 1 / s - 1 / duration, from final / duration. Its minimum is
    uniform below that start, and if it does come down to the slope, it takes as long as Brownian motion would.
    """
    excess = final / duration - slope
    if excess <= 0:
        return duration, final
    if uniform(rng) * final >= slope * duration:
        return 0.0, 0.0
    time = 1 / (1 / duration + (excess / normal(rng)) ** 2)
    return time, slope * time
