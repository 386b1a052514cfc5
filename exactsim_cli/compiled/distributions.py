"""Gamma and Poisson variates that stay right for any parameter.

The library versions subtract large, nearly equal numbers in their acceptance tests, so their spread is
wrong for the shapes and means that a very short CIR step produces.
"""

import math

import numpy as np

from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform
from exactsim_cli.errors import RunError


@inlined
def _log_remainder(e: float) -> float:
    """log(1 + e) without the first three terms of its series."""
    if abs(e) < 1e-3:
        return -(e**4) * (1 / 4 - e * (1 / 5 - e * (1 / 6 - e * (1 / 7 - e / 8))))
    return math.log1p(e) - e * (1 - e * (1 / 2 - e / 3))


@compiled
def gamma(rng: Rng, shape: float) -> float:
    """A gamma variate of unit scale, by Marsaglia and Tsang's method (2000). Shape 0 gives 0."""
    if shape <= 0:
        return 0.0
    if shape == 0.5 or shape == 1:  # half a chi-square with one or two degrees of freedom
        return exponential(rng) if shape == 1 else normal(rng) ** 2 / 2
    factor = math.exp(-exponential(rng) / shape) if shape < 1 else 1.0
    centre = shape + (2 / 3 if shape < 1 else -1 / 3)
    return factor * (centre + gamma_offset(rng, centre))


@inlined
def gamma_offset(rng: Rng, centre: float) -> float:
    """A gamma variate of shape centre + 1/3, which is at least 1, less `centre`. It is centre ((1 + e)^3 - 1)."""
    spread = 1 / (3 * math.sqrt(centre))
    while True:
        z = normal(rng)
        e, u = spread * z, uniform(rng)
        if e > -1 and (u < 1 - 0.0331 * z**4 or math.log(u) < log_acceptance(centre, e)):
            return centre * e * (3 + e * (3 + e))


@inlined
def log_acceptance(centre: float, e: float) -> float:
    """The logarithm of the chance with which `gamma_offset` keeps a candidate e > -1."""
    return 3 * centre * _log_remainder(e)


@inlined
def centred_gamma(rng: Rng, shape: float) -> tuple[float, float]:
    """A gamma variate, and its excess over its mean, which keeps its digits however large the shape is."""
    if shape <= 1:
        value = gamma(rng, shape)
        return value, value - shape
    offset = gamma_offset(rng, shape - 1 / 3)
    return shape - 1 / 3 + offset, offset - 1 / 3


@compiled
def centred_poisson(rng: Rng, mean: float) -> tuple[float, float]:
    """A Poisson variate, and its excess over its mean, which keeps its digits however large that is."""
    if not mean < 1e32:  # its skewness is below 1e-16
        excess = math.sqrt(mean) * normal(rng)
        return mean + excess, excess
    left, excess = mean, 0.0
    while left > 1e6:  # as in `poisson`
        arrivals = np.floor(left - 60 * math.sqrt(left))
        delay = centred_gamma(rng, arrivals)[1]
        left, excess = left - arrivals - delay, excess - delay
    count = poisson(rng, left)
    excess += count - left
    return count if left == mean else mean + excess, excess


@compiled
def poisson(rng: Rng, mean: float) -> float:
    """A Poisson variate, as a float because it can pass 2**63."""
    if not mean < 1e32:
        return mean  # its standard deviation is below one unit in the last place
    count = 0.0
    while mean > 1e6:
        # The time of the n-th arrival is a gamma variate, and what follows it is Poisson again.
        arrivals = np.floor(mean - 60 * math.sqrt(mean))
        count, mean = count + arrivals, mean - gamma(rng, arrivals)
        if mean < 0:
            raise RunError("a gamma variate fell 60 standard deviations from its mean")
    if mean >= 10:
        return count + _poisson_by_rejection(rng, mean)
    mean -= exponential(rng)
    while mean > 0:
        count, mean = count + 1, mean - exponential(rng)
    return count


@inlined
def _poisson_by_rejection(rng: Rng, mean: float) -> float:
    """Hormann's transformed rejection, PTRS (1993)."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        margin = 0.5 - abs(u)
        count = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
        if count >= 0 and math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
