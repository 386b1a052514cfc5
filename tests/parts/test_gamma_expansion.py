"""The short sum that stands for the integrated variance, and the bound on the error of its law."""

import math

import mpmath
import numpy as np
import pytest
from scipy.optimize import brentq

from exactsim_cli.algorithms.closed_form.variance.gauss_rule import (
    LEAST_ACTIVITY,
    MOST_DECAY,
    MOST_TERMS,
    gauss_rules,
    terms_needed,
)
from exactsim_cli.algorithms.closed_form.variance.thinning import chance_of_deletion, thinned_expansion
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import Rng, make_rng
from tests.esseen import Bound, pade_error
from tests.square_root_truth import assert_transform, largest_error
from tests.support import MOST_STANDARD_ERRORS

# Beyond this the law is narrower than a double's rounding.
MOST_ACTIVITY = 1e34
ACTIVITIES = np.geomspace(LEAST_ACTIVITY, MOST_ACTIVITY, 150)


def b_of(decay):
    return (decay / (2 * math.pi)) ** 2


def hardest_activities(decay):
    """A grid, and both sides of each activity at which the number of terms changes."""

    def exceeds(log, count):
        return terms_needed(math.exp(log), decay) - count - 0.5

    found = list(ACTIVITIES)
    for low, high in zip(ACTIVITIES, ACTIVITIES[1:], strict=False):
        for count in range(*sorted((terms_needed(low, decay), terms_needed(high, decay)))):
            edge = math.exp(brentq(exceeds, math.log(low), math.log(high), (count,)))
            found += [edge * (1 - 1e-9), edge * (1 + 1e-9)]
    return found


@pytest.mark.parametrize("decay", [0, 0.01, 0.3, 1, 2, 3.7, 6.21, 12, 25, 45, MOST_DECAY])
def test_the_law_is_within_1e_15_wherever_the_rule_is_used(decay):
    bounds = {}
    for activity in hardest_activities(decay):
        assert (n := terms_needed(activity, decay)) <= MOST_TERMS
        bound = bounds[n] if n in bounds else bounds.setdefault(n, Bound(b_of(decay), n))
        for share in (0, 0.5, 1):
            assert bound(2 * activity * share, activity * (1 - share)) <= 1e-15, (activity, share)


@pytest.mark.parametrize(("a", "s", "b", "n"), [(0.3, 0.63, 0.98, 4), (2, 2, 0.1, 3), (0.016, 0.04, 0.63, 8)])
def test_the_bound_is_just_above_the_gap_between_the_transforms(a, s, b, n):
    nodes, weights = (part[n, :n] for part in gauss_rules())
    times = np.geomspace(1e-3, 1e9, 4000)
    u = 1j * times[:, None]
    short = np.exp(
        -(weights * (a * nodes * u / (nodes + b) / (nodes + b + u) + s * np.log1p(u / (nodes + b)))).sum(1)
    )
    gap = (
        np.abs(short - transform_of_expansion(a, s, b)(1j * times)).sum()
        * np.log(times[1] / times[0])
        / np.pi
    )
    assert gap <= Bound(b, n)(a, s) <= 3 * gap


@pytest.mark.parametrize("n", [1, 5, 20, MOST_TERMS])
def test_the_rule_is_the_continued_fraction(n):
    nodes, weights = (part[n, :n] for part in gauss_rules())
    for z in (0.01, 3.0, 100 + 40j, 2e4j, 1e8):
        with mpmath.workdps(600):
            y, fraction = mpmath.pi**2 * z, 0
            for level in range(2 * n, 0, -1):
                fraction = y / (2 * level + 1 + fraction)
            approximant = fraction / (2 * z)
            error = complex((mpmath.sqrt(y) * mpmath.coth(mpmath.sqrt(y)) - 1) / (2 * z) - approximant)
        assert (weights / (nodes + z)).sum() == pytest.approx(complex(approximant), rel=1e-13)
        assert complex(pade_error(z, n)) == pytest.approx(error, rel=1e-6, abs=1e-300)


def transform_of_expansion(a, s, b):
    """Pitman and Yor's formula for the integral of a squared Bessel bridge."""

    def exponent(z):
        x = np.pi * np.sqrt(z + 1e-12 + 0j)
        return a * x / np.tanh(x) / 2 + s * (x + np.log(-np.expm1(-2 * x)) - np.log(x))

    def transform(u):
        values = np.exp(exponent(b) - exponent(b + np.asarray(u)))
        return values if np.iscomplexobj(u) else values.real

    return transform


@kernel
def draw_expansions(rng: Rng, a: float, s: float, b: float, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = thinned_expansion(rng, a, s, b)


@pytest.mark.parametrize(
    ("a", "s", "b"), [(0, 0.04, 0.63), (0.09, 0, 0), (0.03, 0.03, 100), (1e-9, 1e-8, 1e-3), (0.5, 0.5, 0.1)]
)
def test_thinning_has_the_law_of_the_expansion(a, s, b):
    draw_expansions(
        make_rng(np.random.SeedSequence(1)), float(a), float(s), float(b), sample := np.empty(10**6)
    )
    assert_transform(sample, transform_of_expansion(a, s, b))
    assert largest_error(sample, transform_of_expansion(a * 1.01, s * 1.01, b)) > MOST_STANDARD_ERRORS


@kernel
def deletion(a: float, s: float, y: float) -> float:
    return chance_of_deletion(a, s, y)


@pytest.mark.parametrize("y", [1e-3, 0.5, 3.1, 3.2, 20.0])
def test_the_chance_of_deletion_is_that_of_the_series(y):
    squares = np.arange(1, 2000) ** 2
    for a, s in ((0.0, 1.0), (1.0, 0.0), (0.3, 0.2)):
        intensity = ((s / y + a * squares) * np.exp(-squares * y)).sum()
        kept = intensity / ((s + a / 2) * math.sqrt(math.pi) / 2 * y**-1.5)
        assert deletion(a, s, y) == pytest.approx(1 - kept, abs=1e-14)
        assert -1e-16 <= deletion(a, s, y) <= math.sqrt(y / math.pi)
