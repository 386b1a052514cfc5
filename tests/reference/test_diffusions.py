"""The PDE on custom diffusions whose answers are known."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from tests.reference.helpers import (
    HALF_LINE,
    assert_covers,
    assert_law_covers,
    cir,
    cir_law,
    custom,
    gbm,
    ou,
    value_of,
)

QUANTILES = np.linspace(0.0005, 0.9995, 301)
PHI = stats.norm.cdf
BROWNIAN = custom(0, 1)


@pytest.mark.parametrize(
    ("model", "horizon", "law"),
    [
        (custom("-x", 1, 1), 1, stats.norm(1 / math.e, math.sqrt(-math.expm1(-2) / 2))),
        (custom("-50*x", 1, 10), 1, stats.norm(0, 0.1)),
        (custom(1, 1, 5), 1e-8, stats.norm(5 + 1e-8, 1e-4)),
        (custom("0.045*x", "0.3*x", 1, HALF_LINE), 100, stats.lognorm(3)),
        (custom("0.05", 0.005), 1, stats.norm(0.05, 0.005)),
        (custom("0.1*(0.1 - x)", "0.5*sqrt(x)", 0.1, HALF_LINE), 10, cir_law(0.1, 0.1, 0.1, 0.5, 10)),
        (custom("0.1 - x", "0.5*sqrt(x)", 1e-8, HALF_LINE), 1, cir_law(1e-8, 1, 0.1, 0.5, 1)),
        (custom("0.1 - x", "0.3*sqrt(x)", 0.05, HALF_LINE), 1, cir_law(0.05, 1, 0.1, 0.3, 1)),
        # Over a long horizon the law is the stationary one.
        (custom("0.3 - 0.7*x", "sqrt(x*(1 - x))", 0.3, [0, 1]), 60, stats.beta(0.6, 0.8)),
        (custom("1 - x", "0.5*x", 1, HALF_LINE), 40, stats.invgamma(9, scale=8)),
        (custom("x*(1 - x)", "0.5*x**1.5", 1, HALF_LINE), 40, stats.invgamma(10, scale=8)),
    ],
)
def test_law(model, horizon, law):
    assert assert_law_covers(model, horizon, law.ppf(QUANTILES), law.cdf).source == "PDE"
    assert_covers(value_of(model, horizon, "x"), law.mean(), within=1e-5 * law.std())


def test_absorption_is_an_atom():
    points = np.linspace(0, 5, 101)
    law = assert_law_covers(custom(0, 1, 1, HALF_LINE), 1, points, lambda x: PHI(x - 1) + PHI(-x - 1))
    assert law.cdf_left(points[:1]) == 0


@pytest.mark.parametrize(("gamma", "x0"), [(-1, 1), (0, 1e-8), (0.3, 1), (0.7, 1), (0.7, 1e-8), (0.9, 0.01)])
def test_cev_is_absorbed(gamma, x0):
    model = {"type": "cev", "x0": x0, "a": 0, "b": 0, "sigma": 1, "gamma": gamma}
    power = 2 * (1 - gamma)
    survival = stats.gamma(1 / power).cdf(x0**power / power**2)
    assert_covers(value_of(model, 2, "alive"), survival, within=2e-6)
    assert_covers(value_of(model, 2, "x"), x0, within=1e-6)


def test_a_strict_local_martingale_loses_mean():
    assert_covers(value_of(custom(0, "x**1.5", 1, HALF_LINE), 1, "x"), -math.expm1(-2), within=1e-6)


@pytest.mark.parametrize("width", [0.02, 0.0002])
def test_a_narrow_bump_in_the_drift_is_resolved(width):
    def scale_density(x):
        return math.exp(-0.5 * math.sqrt(math.pi) * math.erf((x - 0.37) / width))

    below = integrate.quad(scale_density, -1, 0, epsabs=1e-13)[0]
    above = integrate.quad(scale_density, 0, 1, points=0.37 + width * np.array([-8, 0, 8]), epsabs=1e-13)[0]
    model = custom(f"{0.5 / width} * exp(-((x - 0.37) / {width})**2)", 1, 0, [-1, 1])
    assert_covers(value_of(model, 40, "x == 1"), below / (below + above), within=1e-6)


def test_random_volatilities_keep_the_mean_of_a_linear_drift():
    for kappa, swing, frequency, x0 in np.random.default_rng(1).uniform(0.1, [2, 0.8, 4, 2], (15, 4)):
        model = custom(f"-{kappa}*x", f"1 + {swing}*sin({frequency}*x)", float(x0))
        assert_covers(value_of(model, 2, "x"), x0 * math.exp(-2 * kappa), within=1e-6)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("x_max - x_min", 2 * math.sqrt(2 / math.pi)),
        ("x_max * x", 0.5),
        ("x_max - x > 1", 2 * PHI(-1)),  # the drawdown has the law of |W|
        ("x_max * stays_below(1)", 2 * (stats.norm.pdf(0) - stats.norm.pdf(1))),
        ("hit_time(1) <= 0.3", 2 * PHI(-(0.3**-0.5))),
        ("hit_time(-1e-4) < 1e-8", 2 * PHI(-1)),
        ("hit_value(1)", 0),
        ("stays_below(1) + 2 * stays_below(2) * (1 - stays_below(1))", 4 * PHI(2) - 2 * PHI(1) - 1),
        ("x(0.25) * x", 0.25),
        ("(x(0.5) > 0) * (x > 0)", 0.375),
        ("max(x - x(0.75), 0)", 0.5 * stats.norm.pdf(0)),
        ("(x(0.2) + x(0.5) + x) * x", 1.7),
        ("discount", math.exp(1 / 6)),
        ("discount * x", -math.exp(1 / 6) / 2),
        ("discount(0.5) * x", -math.exp(1 / 48) / 8),
        ("discount * x(0.5)", -math.exp(1 / 6) * 3 / 8),
        ("(discount(0.5) - discount) * 2", 2 * (math.exp(1 / 48) - math.exp(1 / 6))),
    ],
)
def test_brownian_functionals(estimate, truth):
    assert_covers(value_of(BROWNIAN, 1, estimate), truth, within=5e-5)


def test_average():
    truth = np.mean(np.exp(-np.arange(1, 53) / 52))
    assert_covers(value_of(custom("-x", 1, 1), 1, "average", times={"count": 52}), truth, within=1e-6)


def test_an_absorbed_path_keeps_discounting():
    # By time 6 every path has reached the edge at 1, so another year costs a factor of e.
    found, later = (value_of(custom(-1, 0.2, 2, [1, "inf"]), horizon, "discount") for horizon in (6, 7))
    assert_covers(later, found.value / math.e, within=1e-8, slack=found.error)


def test_default_time():
    found = value_of(custom(0, 1, 1, HALF_LINE), 40, "exp(-default_time)")
    assert_covers(found, math.exp(-math.sqrt(2)), within=1e-6)


def test_touching_a_reflecting_edge_is_no_default():
    model = cir(0.1, 0.1, 0.1, 0.5)
    assert_covers(value_of(model, 10, "min(default_time, 10)"), 10, within=1e-4)
    scale = -0.25 * math.expm1(-1) / 0.4
    untouched = stats.gamma(1 - 0.08).cdf(0.1 / math.e / (2 * scale))
    assert_covers(value_of(model, 10, "stays_above(0)"), untouched, within=1e-6)


@pytest.mark.parametrize("level", [105, 150])
def test_a_barrier_under_a_small_volatility(level):
    drift, distance = 0.05 - 0.005**2 / 2, math.log(level / 100)
    reflected = 2 * drift * distance / 0.005**2 + stats.norm.logcdf((-distance - drift) / 0.005)
    truth = PHI((distance - drift) / 0.005) - math.exp(reflected)
    assert_covers(value_of(gbm(sigma=0.005), 1, f"stays_below({level})"), truth, within=1e-6)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("stays_above(1)", 0),
        ("stays_below(0.5)", 0),
        ("1 - stays_between(2, 3)", 1),
        ("x_max <= 1", 0),
        ("hit_time(1)", 0),
        ("hit_value(1)", 1),
        ("x(0) * discount(0) + jumps + alive", 2),
    ],
)
def test_a_start_on_or_beyond_a_barrier(estimate, truth):
    assert_covers(value_of(ou(1, 1, 0, 1), 1, estimate), truth, within=0)
