"""References under Heston's model, and for sums and products of factors."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from tests.factor_truths import PUBLISHED, heston_transform, published_calls
from tests.support import cir, gbm, heston, lognormal_jumps, ou, simulate


def estimates_of(model, horizon, texts, **keys):
    return simulate(model, horizon, list(texts), 2, **keys).estimates


def assert_references(model, horizon, truths, rounding=0.0, **keys):
    for text, estimate in estimates_of(model, horizon, truths, **keys).items():
        assert estimate.reference is not None, (text, estimate.reference_note)
        assert abs(estimate.reference - truths[text]) <= estimate.reference_error + rounding, (text, estimate)
        assert estimate.reference_error < 1e-5 * max(abs(truths[text]), 1)


@pytest.mark.parametrize("case", PUBLISHED)
def test_published_prices(case):
    assert_references(*published_calls(case), rounding=5e-4 if case == "Andersen II" else 5e-8)


@pytest.mark.parametrize(
    "model",
    [
        heston(),
        heston(rho=-1, sigma=0.3),
        heston(rho=1, sigma=0.2),
        heston(kappa=0),
        heston(sigma=1e-9),
        heston(v0=0),
    ],
    ids=str,
)
def test_powers_and_waves_at_any_date(model):
    truths = {
        "x**2 / 1e4": heston_transform([(1, model)], 2).real,
        "sqrt(100 / x(0.3))": heston_transform([(0.3, model)], -0.5).real,
        "sin(5 * log(x / 100))": heston_transform([(1, model)], 5j).imag,
    }
    assert_references(model, 1, truths, 1e-9)


def test_a_digital_under_bates():
    model = heston(jumps=lognormal_jumps(2, -0.1, 0.2))

    def integrand(u):
        jumps = np.exp(2 * np.expm1(-0.1j * u - 0.02 * u * u))
        return (heston_transform([(1, model)], 1j * u) * jumps).imag / u

    assert_references(
        model, 1, {"x > 100": 0.5 + integrate.quad(integrand, 0, 400, limit=200)[0] / np.pi}, 1e-8
    )


def test_the_variance_is_cir():
    scale = 0.36 * -math.expm1(-1.5) / 6
    chance = stats.ncx2(0.24 / 0.36, 0.04 * math.exp(-1.5) / scale, scale=scale).sf(0.05)
    truths = {
        "(v > 0.05) + x": 100 + chance,
        "exp(-integral(v))": heston_transform([(1, heston())], 0, 0, 1).real,
    }
    assert_references(heston(), 1, truths, 1e-9)


def test_no_reference_for_a_moment_that_has_exploded():
    model = heston(0.04, 0.04, 0.5, 1, 0.5)
    assert estimates_of(model, 10, ["x**2"])["x**2"].reference is None
    assert_references(model, 0.5, {"x**2 / 1e4": heston_transform([(0.5, model)], 2).real}, 1e-9)


def test_sums_and_products_of_factors():
    factors = {"a": gbm(), "b": gbm(0.1), "c": ou(x0=1), "d": cir(1, 0.04, 0.2, 0.04)}
    a, b, c, above = 100 * math.exp(0.05), 100 * math.exp(0.1), math.exp(-1), stats.norm.cdf(0.15)
    truths = {
        "a.x - 2*b.x": a - 2 * b,
        "(a.x + b.x) * (c.x - d.x)": (a + b) * (c - 0.04),
        "c.x / a.x": c * math.exp(-0.01) / 100,
        "(c.x + a.x)**2": c * c - math.expm1(-2) / 2 + 2 * a * c + a * a * math.exp(0.04),
        "where(a.x > 100, c.x, d.x)": above * c + (1 - above) * 0.04,
        "exp(c.x - log(b.x))": math.exp(c - math.expm1(-2) / 4 - 0.06) / 100,
    }
    assert_references(factors, 1, truths, 1e-10, correlation={"a": {"b": 0.5}})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a.x * b.x", "a and b, which are correlated"),
        ("(a.x - b.x)**2", "a and b, which are correlated"),
        ("max(a.x, c.x)", "sums and products of functions of one factor have one"),
        ("min_over(a.x + c.x)", "several factors"),
        ("h.x * h.v", "function of v, x"),
        ("h.x / h.x(0.5)", "function of x, x"),
    ],
)
def test_what_has_no_reference_says_why(text, reason):
    factors = {"a": gbm(), "b": gbm(), "c": ou(), "h": heston()}
    estimate = estimates_of(factors, 1, [text], times=[1], correlation={"a": {"b": 0.5}})[text]
    assert estimate.reference is None and reason in estimate.reference_note


@pytest.mark.parametrize(
    ("factor", "mean"),
    [
        ("where(abs(z - 0.3) < 0.005, -0.5, 0)", -0.005),
        ("where(z < 0.001, -0.9, 0)", -0.0009),
        ("where(z < 0.4, -0.3, 0.1)", -0.06),
        ("max(z - 0.3, 0)", 0.245),
        ("-0.5 * exp(-1e6 * (z - 0.3)**2)", -0.0005 * math.sqrt(math.pi)),
    ],
)
def test_a_jump_whose_size_steps_kinks_or_peaks_in_its_mark(factor, mean):
    jumps = {"intensity": 1, "size": f"x * ({factor})", "mark": {"type": "uniform", "low": 0, "high": 1}}
    assert_references(heston(jumps=jumps), 1, {"x": 100 * math.exp(mean)})


def test_the_two_halves_of_a_density_need_not_meet_to_the_last_digit():
    model = heston(0.02, 0.1, 2, 0.1, 0, jumps=lognormal_jumps(0.1, -0.1, 0.2))
    assert_references(model, 1, {"x": 100 * math.exp(0.1 * math.expm1(-0.08))})
