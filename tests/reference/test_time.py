"""Coefficients in t. Most truths come from a change of clock, under which they are constant."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli.reference.lookup import terminal_law
from tests.reference.helpers import (
    HALF_LINE,
    JDCEV,
    assert_covers,
    assert_law_covers,
    assert_missing,
    cir,
    cir_law,
    custom,
    gbm,
    jumping,
    ou,
    problem_of,
    value_of,
)

pytestmark = pytest.mark.filterwarnings("error")
N = stats.norm.cdf
# A rate at which time runs, and the time that has run by t = 1.
CLOCKS = [
    ("(1 + sin(5*t)/2)", 1 + (1 - math.cos(5)) / 10),
    ("where(t < 0.3, 2, 0.5)", 0.95),
    ("(0.2 + abs(t - 0.4))", 0.46),
]
ZERO_CURVE = {"zero": {"at": [0, 1, 2, 5, 10], "values": [0.01, 0.02, 0.025, 0.03, 0.028]}}


def hull_white(zero_rate="zero(t)", sigma=0.02):
    return {"type": "hull_white", "kappa": 0.03, "sigma": sigma, "zero_rate": zero_rate}


@pytest.mark.parametrize(("rate", "elapsed"), CLOCKS)
def test_a_reflecting_edge_under_another_clock(rate, elapsed):
    model = custom(f"{rate}*0.5*(0.04 - x)", f"0.4*sqrt({rate}*x)", 0.04, HALF_LINE)
    assert_law_covers(model, 1, np.geomspace(1e-12, 1, 60), cir_law(0.04, 0.5, 0.04, 0.4, elapsed).cdf)


@pytest.mark.parametrize(("rate", "elapsed"), CLOCKS)
def test_an_absorbing_edge_under_another_clock(rate, elapsed):
    model = custom(0, f"sqrt({rate}*x)", 0.3, HALF_LINE)
    assert_covers(value_of(model, 1, "1 - alive"), math.exp(-0.6 / elapsed), 1e-6)


def test_a_volatility_that_is_not_separable():
    # X = sinh((1 + t) W) / (1 + t)
    u, root = "((1 + t)*x)", "sqrt(1 + ((1 + t)*x)**2)"
    model = custom(f"(1 + t)**2*x/2 - x/(1 + t) + {root}*log({u} + {root})/(1 + t)**2", root)
    assert_law_covers(model, 0.5, np.linspace(-9, 9, 60), lambda x: N(np.arcsinh(1.5 * x) / 1.5 / 0.5**0.5))


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("abs(x - x(0.5))", math.sqrt(2 / math.pi * 7 / 8)),
        ("x * x(0.5)", 1 / 8),
        ("x_max", math.sqrt(2 / math.pi)),
    ],
)
def test_other_terms_under_a_volatility_that_starts_at_zero(estimate, truth):
    assert_covers(value_of(custom(0, "sqrt(3)*t"), 1, estimate), truth, 2e-5)


def test_jumps_with_a_curve_as_volatility():
    curves = {"vol": {"at": [0, 0.25, 0.5], "values": [0.35, 0.15, 0.25], "interpolation": "step"}}
    mark = {"type": "normal", "mean": -0.1, "std": 0.15}
    model, variance = jumping(gbm("0.08*t", "vol(t)"), "1 + t", "x*(exp(z) - 1)", mark), 0.0675
    counts = np.arange(40)
    chances = N((0.04 - variance / 2 - 0.1 * counts) / np.sqrt(variance + 0.15**2 * counts))
    assert_covers(
        value_of(model, 1, "x > 100", curves=curves), stats.poisson(1.5).pmf(counts) @ chances, 1e-6
    )
    assert_covers(value_of(model, 1, "jumps", curves=curves), 1.5, 1e-6)


def test_jump_to_default_stays_a_martingale():
    assert_covers(value_of({**JDCEV, "a": "12.5 + 5*t"}, 1, "x"), 50 * math.exp(0.05), 1e-5)


def test_steps_in_x_that_move_and_cross():
    assert_covers(value_of(custom(0, "1 + (x > 0.3) + (x > t)"), 1, "x"), 0, 1e-7)
    # Seen from the front, this is Brownian motion that oscillates between two volatilities.
    assert_covers(value_of(custom(1, "where(x > t, 2, 1)"), 1, "x > 1"), 1 / 3, 1e-6)


@pytest.mark.parametrize("model", [ou(0, 0, 0, 1), custom(0, 1), custom(0, "sqrt(2*t)")])
def test_the_knots_of_a_curve_in_a_payoff(model):
    at = np.linspace(-2, 2, 301)
    values = np.cos(7 * np.arange(301.0))
    curves = {"pays": {"at": at.tolist(), "values": values.tolist(), "interpolation": "step"}}
    truth = values[0] + np.diff(values) @ N(-at[1:])
    assert_covers(value_of(model, 1, "pays(x)", curves=curves), truth, 1e-6)


def test_a_curve_in_x_as_volatility():
    curves = {"local": {"at": [-1, 0], "values": [1, 3], "interpolation": "step"}}
    assert_covers(value_of(custom(0, "local(x)*(1 + t)"), 1, "x > 0", curves=curves), 0.25, 1e-6)


def test_little_noise_far_from_zero():
    model = custom("0.001*(1 + t)*x", "0.001*x", 100)
    assert_covers(value_of(model, 1, "x"), 100 * math.exp(0.0015), 1e-7)
    level = "100.1*exp(0.001*(t + t*t/2) - 0.001**2*t/2)"
    assert_covers(value_of(model, 1, f"stays_below({level})"), 2 * N(math.log(1.001) / 0.001) - 1, 1e-6)


def test_normal_and_lognormal_laws():
    mean, variance = (math.sin(2) - math.cos(2) + 3 * math.exp(-2)) / 2, 2 * math.exp(-4)
    law = assert_law_covers(
        ou(1, 1, "sin(t)", "exp(-t)"), 2, np.linspace(0, 2, 50), stats.norm(mean, variance**0.5).cdf
    )
    assert law.source == "closed form"
    found = value_of(gbm("0.01 + 0.08*t", "where(t < 0.5, 0.1, 0.3)"), 1, "x**2")
    assert_covers(found, 1e4 * math.exp(0.15), 1e-6)
    assert_covers(value_of(ou(0, 5000, "t", 0), 1, "x"), 1 - 1 / 5000, 1e-10)


@pytest.mark.parametrize("by_pde", [False, True])
@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("discount", math.exp(-0.15)),
        ("discount(2) * bond(2, 10)", math.exp(-0.28)),
        ("discount(3) * bond(1, 1)", math.exp(-0.08)),
    ],
)
def test_hull_white_reprices_its_curve(estimate, truth, by_pde):
    found = value_of(hull_white(), 5, estimate + " * stays_below(9)" * by_pde, curves=ZERO_CURVE)
    assert_covers(found, truth, 1e-7 if by_pde else 1e-11)
    assert found.source == ("PDE" if by_pde else "closed form")


@pytest.mark.parametrize(("sigma", "price"), [(0.02, 0.02817777), ("where(t < 0.5, 0.01, 0.02)", 0.02237839)])
def test_published_bond_options(sigma, price):
    """From the tests of TF Quant Finance."""
    found = value_of(hull_white("0.01", sigma), 1, "discount * max(bond(1, 5) - exp(-0.04), 0)")
    assert_covers(found, price, 1e-11, slack=5e-9)


def test_a_geometric_average():
    times = np.arange(1, 101) / 100
    mean, variance = 0.03 * times.mean(), 0.04 * np.minimum.outer(times, times).mean()
    truth = 100 * (
        math.exp(mean + variance / 2) * N((mean + variance) / variance**0.5) - N(mean / variance**0.5)
    )
    assert_covers(
        value_of(gbm(), 1, "max(exp(mean_over(log(x))) - 100, 0)", times={"count": 100}), truth, 1e-9
    )


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("abs(integral(x))", math.sqrt(2 / math.pi / 3)),
        ("(integral(x) > 0) * (x > 0)", 5 / 12),
        ("max(integral(x), x)", 1 / math.sqrt(6 * math.pi)),
        ("discount * integral(x)", -math.exp(1 / 6) / 3),
        ("integral(x, 0.5) * integral(x)", 1 / 24 + 1 / 16),
    ],
)
def test_the_true_integral_of_brownian_motion(estimate, truth):
    assert_covers(value_of(ou(0, 0, 0, 1), 1, estimate), truth, 1e-9)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (cir(0.04, 0.5, "where(t < 0.5, 0.04, 0)", 0.4), "absorbs at some times"),
        (custom("sin(x)", "t > 0.5"), "volatility above 0"),
        (custom("sin(x) > t", 1), "cannot be solved for x"),
    ],
)
def test_models_in_t_without_a_reference(model, reason):
    assert_missing(terminal_law(problem_of(model)), reason)


def test_a_mean_that_may_be_infinite():
    assert_missing(value_of(gbm(sigma="0.2 + t"), 1, "exp(x)"), "may not exist")
