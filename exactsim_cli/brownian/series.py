"""The one infinite series behind every two-sided question about a bridge.

It is the probability that a three-dimensional Bessel bridge, which is a Brownian bridge kept positive,
stays below a ceiling: p of Chen and Huang's Theorem 4.2, and their q when one end is 0.
"""

import math

from exactsim_cli.compiled.jit import compiled, inlined

_ROUNDING = 1e-17


@inlined
def stays_below_chance(start: float, end: float, duration: float, ceiling: float) -> float:
    """The probability that a Bessel bridge stays below the ceiling, summed until further terms cannot change it."""
    return _partial_sum(start, end, duration, ceiling, math.nan)


@inlined
def stays_below(start: float, end: float, duration: float, ceiling: float, u: float) -> bool:
    """Whether u is below that probability. Terms are added until the rest cannot change the answer."""
    return surely_stays_below(start, end, duration, ceiling, u) or u < _partial_sum(
        start, end, duration, ceiling, u
    )


@inlined
def surely_stays_below(start: float, end: float, duration: float, ceiling: float, u: float) -> bool:
    """A squeeze: the first image is at most (2 c - far) / far * exp(-z), and a Taylor polynomial is below exp(z)."""
    far, z = max(start, end), 2 * (ceiling - start) * (ceiling - end) / duration
    is_unlikely = (1 - u) * far * (1 + z / 4 * (1 + z / 8)) ** 4 > 2 * ceiling - far
    return is_unlikely & (2 * ceiling - far > ceiling) & (duration <= ceiling * ceiling)


@inlined
def avoids_chance(start: float, end: float, duration: float) -> float:
    """The probability that a Brownian bridge avoids a level, from the distances of its ends to the level."""
    return -math.expm1(-2 * start * end / duration) if start > 0 and end > 0 else 0.0


@inlined
def confined_chance(start: float, end: float, duration: float, low: float, high: float) -> float:
    """The probability that a Brownian bridge stays strictly between low and high, which may be infinite."""
    if high - start < start - low:  # distances from the nearer side keep more digits
        start, end, low, high = -start, -end, -high, -low
    if math.isinf(low):
        return 1.0
    positive = avoids_chance(start - low, end - low, duration)
    return positive * stays_below_chance(start - low, end - low, duration, high - low) if positive else 0.0


@compiled
def _partial_sum(start: float, end: float, duration: float, ceiling: float, u: float) -> float:
    near, far = min(start, end), max(start, end)
    if far >= ceiling:
        return 0.0
    if duration <= 0 or math.isinf(ceiling):
        return 1.0
    # The sum is even in `far`, so this changes it by 1e-12 at most, and it avoids 0 / 0.
    far = max(far, 1e-6 * min(ceiling, math.sqrt(duration)))
    if duration > ceiling * ceiling:
        return _sum_of_modes(near, far, duration, ceiling, u)
    return _sum_of_images(near, far, duration, ceiling, u)


@inlined
def _positive_per_distance(near: float, far: float, duration: float) -> float:
    """(1 - exp(-2 near far / duration)) / near, with its limit at near = 0."""
    exponent = 2 * near * far / duration
    return -math.expm1(-exponent) / near if exponent > _ROUNDING else 2 * far / duration


@inlined
def _sum_of_images(near: float, far: float, duration: float, ceiling: float, u: float) -> float:
    """Reflections in the two sides. For duration <= ceiling^2 the terms alternate and shrink."""
    scale = 1 / _positive_per_distance(near, far, duration)
    total, shift = 1.0, ceiling
    while True:
        term = scale * _positive_per_distance(near, 2 * shift - far, duration)
        term *= math.exp(-2 * (shift - near) * (shift - far) / duration)
        total -= term
        if term < _ROUNDING or term < abs(total - u):
            return max(total, 0.0)
        term = scale * _positive_per_distance(near, 2 * shift + far, duration)
        total += term * math.exp(-2 * shift * (shift + far - near) / duration)
        shift += ceiling
        if math.isnan(total):
            return total


@inlined
def _sum_of_modes(near: float, far: float, duration: float, ceiling: float, u: float) -> float:
    """The same function as a sine series, which converges fast for long durations."""
    scale = 2 / ceiling * math.sqrt(2 * math.pi * duration) * math.exp((far - near) ** 2 / (2 * duration))
    scale /= _positive_per_distance(near, far, duration)
    total, frequency = 0.0, math.pi / ceiling
    while True:
        size = scale * math.exp(-frequency * frequency * duration / 2)
        total += size * math.sin(frequency * far) * (math.sin(frequency * near) / near if near else frequency)
        rest = 1e-5 * size * frequency * frequency * far  # each mode is under 1e-5 of the one before
        if not rest > _ROUNDING * abs(total) or rest < abs(total - u):
            return total
        frequency += math.pi / ceiling
