"""A short sum with the law of the gamma expansion Y.

The logarithm of E exp(-u Y) is a sum over p = 1, 4, 9, ... of

    -a p u / ((p + b)(p + b + u)) - s log(1 + u / (p + b)).

Gauss's rule for such sums replaces the squares by n nodes p with weights w. The result is again the transform of a
sum of gamma variates, in which a and s are multiplied by w. The rule is that of the n-th Pade approximant of

    sum of 1 / (j^2 + z) = (pi^2 / 2) / (3 + y / (5 + y / (7 + ...))),  y = pi^2 z,

which is Lambert's continued fraction for coth.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from exactsim_cli.arrays import Floats

# `terms_needed` holds from this activity up, and for steps with kappa h up to this. It then never exceeds MOST_TERMS.
LEAST_ACTIVITY, MOST_DECAY, MOST_TERMS = 0.05, 64.0, 64


class GaussRules(NamedTuple):
    """Row n has the rule with n nodes."""

    nodes: Floats
    weights: Floats


@functools.cache
def gauss_rules() -> GaussRules:
    """By Golub and Welsch's method, from the tridiagonal matrix whose resolvent is the continued fraction."""
    nodes, weights = np.zeros((2, MOST_TERMS + 1, MOST_TERMS))
    for n in range(1, MOST_TERMS + 1):
        odd = np.arange(3.0, 4 * n + 2, 2)
        values, vectors = eigh_tridiagonal(
            np.zeros(2 * n), 1 / np.sqrt(odd[:-1] * odd[1:]), lapack_driver="stemr"
        )
        positive, first = values[: n - 1 : -1], vectors[0, : n - 1 : -1]
        nodes[n, :n], weights[n, :n] = 1 / (math.pi * positive) ** 2, (first / positive) ** 2 / 3
    return GaussRules(nodes, weights)


def terms_needed(activity: float, decay: float) -> int:
    """How many nodes keep the distribution function within 1e-15 of Y's, for a step with kappa h = `decay`.

    Esseen's inequality bounds that distance by the integral of the gap between the characteristic functions. It asks
    for 13.3 / sqrt(activity) nodes at a low activity, and for about sqrt(5 decay) at a high one, where the law is so
    narrow that its mean must be right to more digits. This formula was fitted above both; the tests compute the bound.
    """
    return int(math.sqrt(178 / activity + (17 + 4.8 * abs(decay)) * (1 + 0.02 * math.log(1 + activity)))) + 1
