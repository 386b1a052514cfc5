"""The minima and maxima of many free bridges at once, in loops without branches.

One extreme has a closed form. The other follows from the law of the range w given the first, which is the derivative
in the maximum of Kolmogorov's series for a bridge between two levels. Take the duration as the unit of time, and let
the bridge rise by r to its maximum and fall by f from it. With b = |r - f|, s = r + f and g(z) = z exp(-z^2 / 2),

    g(s) P(range > w) = sum over k >= 1 of  k g(2kw - b) + k g(2kw + b) - (k + 1) g(2kw + s) - (k - 1) g(2kw - s).

That is inverted to rounding error. extremes.py has the slower way, which also serves for bridges inside a band.
"""

import math

import numpy as np

from exactsim_cli.arrays import Ints
from exactsim_cli.brownian.confined import OUT_OF_REACH
from exactsim_cli.brownian.extremes import maximum_from_surprise
from exactsim_cli.compiled.batches import Reals, Wholes
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_uniform
from exactsim_cli.compiled.elementary import exp, log
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import Struct

# After K terms the rest of the series is of the order exp(-2 K (K + 1) w^2). That is below 1e-20 for the few
# terms if w is above _WIDE, and for all of them above _NARROWEST. A narrower range has a chance below 1e-30.
_FEW_TERMS, _ALL_TERMS = (1, 2, 3, 4, 5), np.arange(1, 21)
_WIDE, _NARROWEST = 0.88, 0.25
# The second extreme lies this far beyond the ends with a chance below 1e-50.
_DEEPEST = 8.0
# Halley's method cubes the error, so from this miss in the log-odds one more step reaches rounding error.
_CLOSE = 1e-5
# With b above this, an extreme is within 1e-16 of the bridge's rise from its end.
_STRAIGHT = 1e9

Terms = tuple[int, ...] | Ints


class Bridges(Struct):
    """A batch of bridges. `least` and `most` are the range so far; one that is not wanted is already infinite."""

    start: Reals
    end: Reals
    duration: Reals
    least: Reals
    most: Reals
    needs_second: Wholes  # whether both extremes were drawn, each from one variate
    # The rest is scratch. The first extreme is the maximum of `sign` times the bridge.
    surprise: Reals
    sign: Reals
    # Of those whose second extreme is needed, in the units above.
    listed: Wholes
    gap: Reals  # b
    excess: Reals  # of the first extreme beyond the ends
    depth: Reals  # the same for the second
    chance: Reals  # the uniform that P(range > w) is to equal
    miss: Reals


@compiled
def widen_ranges(rng: Rng, bridges: Bridges, count: int) -> None:
    """Widen each range by its bridge."""
    fill_exponential(rng, bridges.surprise, count)
    seconds = 0
    for i in range(count):
        start, end, duration = bridges.start[i], bridges.end[i], bridges.duration[i]
        least, most = min(bridges.least[i], start, end), max(bridges.most[i], start, end)
        below, above = (start - least) * (end - least), (most - start) * (most - end)
        sign = bridges.sign[i] = 1.0 if above < below else -1.0
        peak = sign * maximum_from_surprise(sign * start, sign * end, duration, bridges.surprise[i])
        bridges.least[i], bridges.most[i] = min(least, peak), max(most, peak)
        is_bent = (end - start) ** 2 < _STRAIGHT**2 * duration
        needs_second = bridges.needs_second[i] = (max(below, above) < OUT_OF_REACH * duration) & is_bent
        seconds += needs_second
    if seconds:
        _add_second_extremes(rng, bridges, count)


@inlined
def _add_second_extremes(rng: Rng, bridges: Bridges, count: int) -> None:
    """Those that need one are gathered, put into the units above, solved, and put back."""
    listed = 0
    for i in range(count):
        place = np.uint64(listed)
        bridges.listed[place], bridges.gap[place] = i, bridges.end[i] - bridges.start[i]
        bridges.excess[place], bridges.depth[place] = bridges.surprise[i], bridges.duration[i]
        listed += bridges.needs_second[i]
    fill_uniform(rng, bridges.chance, listed)
    for j in range(listed):
        gap, surprise = abs(bridges.gap[j]) / math.sqrt(bridges.depth[j]), bridges.excess[j]
        excess = surprise / (math.sqrt(gap * gap + 2 * surprise) + gap)
        bridges.gap[j], bridges.excess[j] = gap, excess
        bridges.depth[j] = _first_guess(gap, excess, bridges.chance[j])
    find_depths(bridges, listed)
    for j in range(listed):
        own = np.uint64(bridges.listed[j])
        sign, depth = bridges.sign[own], bridges.depth[j] * math.sqrt(bridges.duration[own])
        trough = sign * (min(sign * bridges.start[own], sign * bridges.end[own]) - depth)
        bridges.least[own], bridges.most[own] = (
            min(bridges.least[own], trough),
            max(bridges.most[own], trough),
        )


@compiled
def find_depths(bridges: Bridges, count: int) -> None:
    """Take each `depth` from a guess to the root. Three steps are enough for all but a few in a hundred."""
    for _ in range(3):
        for j in range(count):
            gap, excess, depth = bridges.gap[j], bridges.excess[j], bridges.depth[j]
            miss, step = _halley_step(gap, excess, depth, bridges.chance[j], _FEW_TERMS)
            bridges.depth[j] = min(max(depth + step, depth / 8), 2 * depth + 0.3)
            bridges.miss[j] = abs(miss) if gap + excess + depth > _WIDE else math.inf
    for j in range(count):
        if not bridges.miss[j] < _CLOSE:
            bridges.depth[j] = depth_at(
                bridges.gap[j], bridges.excess[j], bridges.chance[j], bridges.depth[j]
            )


@compiled
def depth_at(gap: float, excess: float, chance: float, depth: float) -> float:
    """How far beyond the ends the second extreme lies with this chance. Bisection guards the search from any guess."""
    low, high = max(_NARROWEST - gap - excess, 0.0), _DEEPEST
    while high - low > 1e-15 * high:
        depth = depth if low < depth < high else (low + high) / 2
        miss, step = _halley_step(gap, excess, depth, chance, _ALL_TERMS)
        if abs(miss) < _CLOSE:
            return max(depth + step, low)
        low, high = (depth, high) if miss > 0 else (low, depth)
        depth += step if abs(miss) < 10 else math.nan
    return low


@inlined
def _first_guess(gap: float, excess: float, chance: float) -> float:
    """The first term is (1 + 2 d / s) exp(-2 d (d + s)) at the depth d, and the second is as large if b is small."""
    s, surprise = gap + 2 * excess, -log(chance)
    depth = surprise / (math.sqrt(s * s + 2 * surprise) + s)
    surprise += log(1 + 2 * depth / s) * (1 + 1 / (1 + 2 * gap * s))
    return max(surprise / (math.sqrt(s * s + 2 * surprise) + s), 0.7 - gap - excess)


@inlined
def _halley_step(gap: float, excess: float, depth: float, chance: float, terms: Terms) -> tuple[float, float]:
    """By how much the log-odds of a greater depth exceed those of `chance`, and the step that makes them equal."""
    tail, slope, curvature = tail_of_range(gap, excess, depth, terms)
    odds = max(tail, 0.0) * (1 - chance) / (max(1 - tail, 0.0) * chance)
    miss, spread = log(min(max(odds, 1e-300), 1e300)), 1 / (tail * (1 - tail))
    first = slope * spread
    second = curvature * spread - first * first * (1 - 2 * tail)
    return miss, -miss * first / max(first * first - miss * second / 2, first * first / 2)


@inlined
def tail_of_range(gap: float, excess: float, depth: float, terms: Terms) -> tuple[float, float, float]:
    """P(range > w) at w = gap + excess + depth, and its first two derivatives.

    From k to k + 1, exp(-(2kw + c)^2 / 2) shrinks by exp(-2w (w + c)) exp(-4 k w^2). No exponent here is positive.
    """
    w, s = gap + excess + depth, gap + 2 * excess
    by_minus_b, by_b, by_s = exp(-2 * w * (excess + depth)), exp(-2 * w * gap), exp(-2 * w * s)
    by_w, by_minus_s = by_minus_b * by_b, exp(-2 * w * (gap + 2 * depth))
    # The four exponentials at k = 1, and their next ratios. That of -s is at k = 2, since it has no term at 1.
    a = exp(-2 * depth * (w + excess))
    b, c, d, shrink = a * by_b * by_b, by_w * by_s, by_minus_s * by_minus_s, by_w * by_w
    sums, common = (0.0, 0.0, 0.0), shrink
    for k in terms:
        sums = _with_term(sums, k, 2 * k * w - gap, k * a)
        sums = _with_term(sums, k, 2 * k * w + gap, k * b)
        sums = _with_term(sums, k, 2 * k * w + s, -(k + 1) * c)
        sums = _with_term(sums, k + 1, 2 * (k + 1) * w - s, -k * d)
        a, b, c = a * by_minus_b * common, b * by_w * by_b * common, c * by_w * by_s * common
        d, common = d * by_minus_s * by_w * common, common * shrink
    return sums[0] * (1 / s), sums[1] * (1 / s), sums[2] * (1 / s)


@inlined
def _with_term(
    sums: tuple[float, float, float], k: int, z: float, weight: float
) -> tuple[float, float, float]:
    """Add a multiple of g(z), where z = 2kw + c, and of its derivatives in w. `weight` has the exponential."""
    term = z * weight
    return (
        sums[0] + term,
        multiply_add(2.0 * k, multiply_add(-z, term, weight), sums[1]),
        multiply_add(4.0 * k * k * term, multiply_add(z, z, -3.0), sums[2]),
    )
