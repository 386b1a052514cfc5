"""Jumps in the slivers that the PDE leaves at the edges of the domain."""

import math

import pytest
from scipy import special, stats

from tests.reference.helpers import (
    HALF_LINE,
    JDCEV,
    assert_covers,
    assert_missing,
    cev,
    custom,
    gbm,
    jumping,
    kou,
    value_of,
)

BROWNIAN = custom(0, 1, 1, HALF_LINE)
pytestmark = pytest.mark.filterwarnings("error")


def unkilled(rate, dimension=1):
    """The chance that a Bessel process from 1, killed at rate / y**2, lives to time 1.

    By Girsanov's theorem it is a negative moment of the Bessel process with the index `raised`.
    """
    index = dimension / 2 - 1
    raised = math.sqrt(index**2 + 2 * rate)
    power = (raised - index) / 2
    factor = math.gamma(1 + raised - power) / math.gamma(1 + raised)
    return 0.5**power * factor * special.hyp1f1(power, 1 + raised, -0.5)


@pytest.mark.parametrize(
    ("model", "intensity", "size", "truth"),
    [
        *((BROWNIAN, f"{rate} / x**2", "-x", unkilled(rate)) for rate in (1e-6, 0.01, 30)),
        (custom(0, 1, 4, ["-inf", 5]), "0.01 / (5 - x)**2", "5 - x", unkilled(0.01)),
        (custom(0, 1, 24, [3, 25]), "0.01 / (x - 25)**2", "50", unkilled(0.01)),
        (custom(0, 1, 1e8 + 1, [1e8, "inf"]), "0.01 / (x - 1e8)**2", "-10", unkilled(0.01)),
        (custom(0, 1e-12, 1e-12, HALF_LINE), "1e-26 / x**2", "-x", unkilled(0.01)),
        *(
            (custom(dimension, "2*sqrt(x)", 1, HALF_LINE), "0.01 / x", "-x", unkilled(0.01, dimension))
            for dimension in (-1, 0, 0.5, 2, 3)
        ),
    ],
)
def test_every_path_jumps_before_it_gets_to_the_edge(model, intensity, size, truth):
    model = jumping(model, intensity, size)
    assert_covers(value_of(model, 1, "alive"), truth, within=2e-6)
    assert_covers(value_of(model, 1, "jumps"), 1 - truth, within=2e-6)


@pytest.mark.parametrize("power", [0.5, 1, 1.5, 1.9, 1.99])
def test_a_milder_intensity_lets_some_paths_through(power):
    # Started close to the edge, a path is done at once; u'' = 0.1 x**-power u has a Bessel function for solution.
    order, start = 1 / (2 - power), 1e-3
    z = 2 * order * math.sqrt(0.1 * start ** (2 - power))
    arrives = 2 * (z / 2) ** order * special.kv(order, z) / special.gamma(order)
    model = jumping(custom(0, 1, start, HALF_LINE), f"0.05 / x**{power}", "-x")
    alive = value_of(model, 1e6, "alive")
    assert_covers(
        value_of(model, 1e6, "jumps"), 1 - arrives, within=1e-6, slack=abs(alive.value) + alive.error
    )


def test_jumps_that_land_inside_keep_every_path_alive():
    model = jumping(cev(0.5, 0.25), "0.005/x", "0.25")
    assert_covers(value_of(model, 1, "alive"), 1, within=1e-8)
    assert_covers(value_of(model, 1, "x"), 0.4730, within=1e-6, slack=5e-5)  # by finite differences
    assert_covers(value_of(model, 1, "x - 0.25 * jumps"), 0.25, within=1e-6)
    between_two = jumping(custom(0, 1, 0.5, [0, 1]), "0.01 / (x*(1 - x))**2", "0.5 - x")
    assert_covers(value_of(between_two, 1, "alive"), 1, within=1e-8)


@pytest.mark.parametrize(
    ("intensity", "survival"),
    [("(t > 0.5) * 0.01 / x**2", 2 * stats.norm.cdf(2**0.5) - 1), ("1 + 1e-9 / x**2", 1)],
)
def test_a_singularity_that_is_easy_to_miss(intensity, survival):
    assert_covers(value_of(jumping(BROWNIAN, intensity, "1"), 1, "alive"), survival, within=1e-5)


def test_a_narrow_trap_next_to_the_edge():
    # A path gets through with a chance of about exp(-2 sqrt(2e14) (sqrt(1e-9) - sqrt(1e-10))), or exp(-611).
    model = jumping(cev(0.5), "1e14 * (x < 1e-9) * (x > 1e-10)", "1")
    assert_covers(value_of(model, 1, "alive"), 1, within=1e-6)


def test_a_jump_into_a_sliver_is_all_but_absorbed():
    survival = (2 * stats.norm.cdf(1) - 1) / math.e
    assert_covers(value_of(jumping(BROWNIAN, 1, "1e-9 - x"), 1, "alive"), survival, within=1e-7, slack=1e-9)


def test_a_jump_that_only_rounding_takes_to_the_edge():
    model = jumping({**gbm(mu=0), "x0": 1}, 1, "x*(exp(z) - 1)", kou(5, 0.1))
    assert_covers(value_of(model, 1, "alive"), 1, within=0)
    assert_covers(value_of(model, 1, "x"), math.exp(0.3 * 5 / 4 + 0.7 * 0.1 / 1.1 - 1), within=1e-8)
    # The first jump takes a path far below where x + size has digits, and then the intensity is 0.
    once = jumping(gbm(mu=0), "x > 1e-10", "x*(exp(z) - 1)", {"type": "uniform", "low": -41, "high": -40})
    assert_covers(value_of(once, 1, "log(x)"), math.log(100) - 0.02 + 40.5 * math.expm1(-1), within=1e-4)


def test_jumps_that_stay_close_to_the_edge():
    assert_covers(value_of(jumping(BROWNIAN, "0.1 / x", "-x/2"), 1, "x - jump_total"), 1, within=1e-6)
    assert_missing(value_of(jumping(BROWNIAN, "0.01 / x**2", "x"), 1, "alive"), "pile up")


@pytest.mark.parametrize(
    ("model", "horizon", "estimate", "truth", "digits"),
    [
        ({**JDCEV, "x0": 10, "a": 10, "c": 0.01}, 1, "jumps", 0.308802, 6),  # Carr and Linetsky's closed form
        (jumping(BROWNIAN, "0.1/x", "-x"), 1, "alive", 0.61955, 5),  # these two by finite differences
        (custom("0.06*x - 120", "0.04*sqrt(12)*x", 2000, HALF_LINE), 30, "1 - alive", 0.44782, 5),
    ],
)
def test_known_values(model, horizon, estimate, truth, digits):
    assert_covers(value_of(model, horizon, estimate), truth, within=2e-6, slack=0.5 * 10**-digits)
