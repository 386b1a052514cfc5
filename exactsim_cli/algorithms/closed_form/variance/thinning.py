"""The gamma expansion Y at a low activity c = s + a / 2, drawn without approximation.

Y is the sum of the points of a Poisson process whose intensity at the size y is

    exp(-b y) sum over j of (s / y + a j^2) exp(-j^2 y).

By Jacobi's transformation of the theta function, that is r(y) times the intensity (c sqrt(pi) / 2) y^(-3/2) exp(-b y)
of an inverse Gaussian variate, with 1 - sqrt(y / pi) <= r(y) <= 1. So draw that variate, reveal its points, and delete
each with the chance 1 - r(y).

Points come in size-biased order. With K = (c pi)^2 / 2, the sum of those not yet revealed is K / R, and each one adds
a squared normal variate Z^2 to R (Aldous and Pitman, 1998). The point is then below K Z^2 / R^2. So few are candidates
for deletion that the others are passed by a single chi-square variate, and the lower the activity, the fewer.
"""

import math

import numpy as np

from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform

# A point's chance of deletion is below its chance to be a candidate unless |Z| passes this, with a chance of 2e-19.
_LARGEST_NORMAL = 9.0
# The search ends when all later deletions would change Y by less than this share on average: a tenth of its rounding.
_NEGLIGIBLE = 1e-17


@compiled
def thinned_expansion(rng: Rng, a: float, s: float, b: float) -> float:
    """Y. Sizes are counted in multiples of K."""
    root = (s + a / 2) * math.sqrt(math.pi / 2)  # of K / pi
    unit, kept = math.pi * root * root, 0.0
    reciprocal = _inverse_gaussian_reciprocal(rng, (s + a / 2) * math.pi * math.sqrt(b))
    while True:
        chance = min(_LARGEST_NORMAL * root / reciprocal, 1.0)
        if not chance > _NEGLIGIBLE * (1 + kept * reciprocal):
            return unit * (kept + 1 / reciprocal)
        passed = 2 * gamma(rng, np.floor(exponential(rng) / -math.log1p(-chance)) / 2)
        kept, reciprocal = kept + passed / (reciprocal * (reciprocal + passed)), reciprocal + passed
        square = normal(rng) ** 2
        size, reciprocal = square / (reciprocal * (reciprocal + square)), reciprocal + square
        mark = uniform(rng) * chance
        if mark * mark * math.pi >= unit * size or mark >= chance_of_deletion(a, s, unit * size):
            kept += size


@compiled
def _inverse_gaussian_reciprocal(rng: Rng, ratio: float) -> float:
    """K over the inverse Gaussian variate, whose mean is K / `ratio`, by Michael, Schucany and Haas's method (1976)."""
    square = normal(rng) ** 2
    larger = ratio + square / 2 + math.sqrt(square * (ratio + square / 4))
    return larger if uniform(rng) * (larger + ratio) <= larger else ratio * ratio / larger


@compiled
def chance_of_deletion(a: float, s: float, y: float) -> float:
    """1 - r(y), from whichever side of Jacobi's transformation leaves a fourth term below 1e-19."""
    root = math.sqrt(y / math.pi)
    of_s, of_a = (root, 0.0) if y < math.pi else (1.0, 1.0)
    for j in range(1, 4):
        if y < math.pi:
            exponent = min((math.pi * j) ** 2 / y, 800.0)
            term = 2 * math.exp(-exponent)
            of_s, of_a = of_s - term, of_a + term * (2 * exponent - 1)
        else:
            term = 2 * root * math.exp(-j * j * y)
            of_s, of_a = of_s - term, of_a - term * 2 * y * j * j
    return (s * of_s + a / 2 * of_a) / (s + a / 2)
