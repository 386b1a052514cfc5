"""Heston's and Bates's models, and the true integral of CIR."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.factor_truths import PUBLISHED, heston_transform, largest_heston_error, published_calls
from tests.support import (
    MOST_STANDARD_ERRORS,
    assert_agrees,
    assert_close,
    assert_law,
    assert_mean,
    assert_share,
    cir,
    column,
    heston,
    lognormal_jumps,
    simulate,
)

EULER = {"name": "euler", "steps": 8}
WHOLE_STATE = {"price": "x", "variance": "v", "area": "integral(v)"}


def assert_published(case, samples, **keys):
    model, horizon, prices = published_calls(case)
    result = simulate(model, horizon, list(prices), samples, keep_samples=False, **keys)
    for name, price in prices.items():
        assert_close(result.estimates[name], price, 5e-4 * (case == "Andersen II"))
    assert_agrees(result)


@pytest.mark.parametrize("case", PUBLISHED)
def test_published_prices_hold_and_fail_under_eight_euler_steps(case):
    assert_published(case, 1_000_000)
    with pytest.raises(AssertionError, match="Estimate"):
        assert_published(case, 1_000_000, algorithm=EULER)


@pytest.mark.long
@pytest.mark.parametrize("case", PUBLISHED)
def test_published_prices_at_ten_million_paths(case):
    assert_published(case, 10_000_000)


@pytest.mark.long
@pytest.mark.parametrize("case", PUBLISHED)
def test_published_prices_with_monthly_dates(case):
    """With 2e7 steps in all. benchmarks/heston_prices.py takes 1e7 paths."""
    months = 12 * PUBLISHED[case][1]
    assert_published(case, 20_000_000 // months, times={"count": months})


def joint_error(pieces, model, samples=400_000, **keys):
    result = simulate(model, sum(h for h, _ in pieces), WHOLE_STATE, samples, reference="none", **keys)
    return largest_heston_error(pieces, *(column(result, name) for name in WHOLE_STATE))


HARD = {
    **{name: (model, horizon) for name, (model, horizon, _) in PUBLISHED.items()},
    "rho 1": (heston(rho=1), 1),
    "rho -1": (heston(rho=-1), 2),
    "Feller holds": (heston(sigma=0.1, rho=0.5), 1),
    "from 0": (heston(v0=0), 0.5),
    "no inflow": (heston(theta=0), 1),
    "kappa 0": (heston(kappa=0), 1),
    "kappa 1e-9": (heston(kappa=1e-9), 3),
    "sigma 1e-3": (heston(v0=0.09, sigma=1e-3), 1),
    "sigma 5": (heston(sigma=5), 1),
    "a day": (heston(), 1 / 365),
    "fast reversion": (heston(v0=0.2, kappa=150, sigma=4), 1),
}


@pytest.mark.parametrize("dates", [1, 5])
@pytest.mark.parametrize("case", HARD)
def test_the_joint_law_of_price_variance_and_integral(case, dates):
    model, horizon = HARD[case]
    assert joint_error([(horizon, model)], model, times={"count": dates}) < MOST_STANDARD_ERRORS


@pytest.mark.parametrize(
    "wrong", [{"sigma": 0.61}, {"rho": -0.69}, {"kappa": 1.55}, {"theta": 0.0405}], ids=str
)
def test_a_slightly_wrong_model_would_be_noticed(wrong):
    assert joint_error([(1, heston())], heston(**wrong), 2_000_000) > MOST_STANDARD_ERRORS


@settings(max_examples=15)
@given(
    *(st.floats(low, high) for low, high in [(-3, 0), (-3, 0), (-2, 1.3), (-1.5, 0.5), (-1, 1), (-1.5, 1)])
)
def test_random_parameters(v0, theta, kappa, sigma, rho, horizon):
    model = heston(10**v0, 10**theta, 10**kappa, 10**sigma, rho)
    assert joint_error([(10**horizon, model)], model, 100_000) < MOST_STANDARD_ERRORS


def test_coefficients_that_step():
    early, late = heston(mu=0.1), heston(theta=0.09, kappa=0.4, sigma=1.1, rho=0.3, mu=-0.05)
    stepping = {
        key: f"where(t < 0.4, {early[key]}, {late[key]})" for key in ("mu", "theta", "kappa", "sigma", "rho")
    }
    assert joint_error([(0.4, early), (0.6, late)], heston(**stepping)) < MOST_STANDARD_ERRORS
    assert_agrees(simulate(heston(**stepping), 1, ["max(x - 100, 0)", "x(0.7) > 90", "v", "integral(v)"]))


@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-18, 1e-12, 1e-7])
@pytest.mark.parametrize("kappa", [0, 2])
def test_without_noise_in_the_variance_the_price_is_lognormal(kappa, sigma):
    area = 0.04 + 0.05 * (-math.expm1(-kappa) / kappa if kappa else 1)
    result = simulate(heston(0.09, 0.04, kappa, sigma, -0.9, "0.2*t"), 1, WHOLE_STATE, times=[0.3])
    assert_law(np.log(column(result, "x") / 100), stats.norm(0.1 - area / 2, math.sqrt(area)).cdf)
    assert column(result, "area") == pytest.approx(area, rel=1e-14 + 30 * sigma)
    assert abs(result.estimates["price"].z) < MOST_STANDARD_ERRORS


def test_a_variance_that_stays_at_0_leaves_the_drift():
    result = simulate(heston(v0=0, theta=0, mu=0.05), 2, WHOLE_STATE, 100)
    assert column(result, "x") == pytest.approx(100 * math.exp(0.1), rel=1e-15)
    assert not column(result, "area").any()


def test_increments_between_dates():
    model = heston()
    result = simulate(model, 1, {"early": "v(0.4)"}, 400_000, times=[0.4], reference="none")
    forward = np.log(column(result, "x") / column(result, "x(0.4)"))
    # Given the variance at the first date, the transform of the increment is exponential in it.
    at_0, at_1 = (np.log(heston_transform([(0.6, {**model, "v0": v0})], 3j)) for v0 in (0, 1))
    gaps = np.exp(3j * forward) - np.exp(at_0 + (at_1 - at_0) * column(result, "early"))
    for weight in (1, column(result, "early"), column(result, "x(0.4)") > 100):
        assert_mean(gaps.real * weight, 0)
        assert_mean(gaps.imag * weight, 0)


def test_jumps_multiply_the_price_and_leave_the_variance():
    model = heston(jumps=lognormal_jumps(3, -0.1, 0.2))
    assert_agrees(simulate(model, 1, WHOLE_STATE, 300_000, times=[0.5]))
    result = simulate(
        model, 1, {**WHOLE_STATE, "count": "jumps"}, 300_000, times=[0.5], output={"jumps": True}
    )
    assert_share(column(result, "count") == 2, stats.poisson(3).pmf(2))
    logs = np.log(result.jumps["after"].to_numpy() / result.jumps["before"].to_numpy())
    assert_law(logs, stats.norm(-0.1, 0.2).cdf)
    assert_law(result.jumps["time"].to_numpy(), stats.uniform.cdf)
    without = column(result, "x") / np.exp(np.bincount(result.jumps["path"].to_numpy(), logs, 300_000))
    error = largest_heston_error([(1, model)], without, column(result, "variance"), column(result, "area"))
    assert error < MOST_STANDARD_ERRORS


def test_a_jump_to_0_is_a_default():
    result = simulate(heston(jumps={"intensity": 0.4, "size": "-x"}), 2, ["alive", "x", "v", "x(1)"])
    assert_close(result.estimates["alive"], math.exp(-0.8))
    assert_close(result.estimates["x(1)"], 100 * math.exp(-0.4))
    assert_close(result.estimates["v"], 0.04)
    assert ((column(result, "x") == 0) == (column(result, "alive") == 0)).all()


def test_other_integrals_and_sums():
    truths = {
        "integral(x)": 100 * math.expm1(0.2) / 0.1,
        "integral(t * v, 1.5)": 0.04 * 1.5**2 / 2,
        "integral(v**2)": 2 * 0.04**2 + 0.04 * 0.36 / 3 * (2 + math.expm1(-6) / 3),
        "integral(2*v + t, 1)": 0.58,
        "mean_over(v)": 0.04,
        "sum_over(x)": 100 * (math.exp(0.1) + math.exp(0.2)),
        "exp(-10*integral(v))": heston_transform([(2, heston())], 0, 0, 10).real,
    }
    result = simulate(heston(mu=0.1), 2, list(truths), 400_000, times=[1, 2], reference="none")
    for name, truth in truths.items():
        assert_close(result.estimates[name], truth)


@pytest.mark.parametrize(("kappa", "theta", "sigma"), [(0.5, 0.05, 0.1), (0.3, 0.04, 0.9), (1, 0, 0.4)])
def test_the_integral_of_cir_is_the_true_one(kappa, theta, sigma):
    estimates = {"area": "integral(x)", "cap": "max(integral(x) - 0.1, 0)", "early": "integral(x, 1)"}
    result = simulate(cir(kappa, theta, sigma, 0.06), 3, estimates, 400_000)
    assert result.record["algorithm"] == "transition"
    area, early, x = (column(result, name) for name in ("area", "early", "x"))
    assert (area >= early).all()
    as_variance = heston(0.06, theta, kappa, sigma, 0)
    for of_x, of_area in ((0, 3), (0, 40), (20, 10)):
        truth = heston_transform([(3, as_variance)], 0, of_x, of_area).real
        assert_mean(np.exp(-of_x * x - of_area * area), truth)
    assert_mean(np.exp(-30 * early), heston_transform([(1, as_variance)], 0, 0, 30).real)


def test_the_integral_of_cir_with_jumps():
    jumps = {"intensity": 1.5, "size": "z", "mark": {"type": "exponential", "rate": 20}}
    model = cir(0.8, 0.03, 0.4, 0.05, jumps=jumps)
    bond = simulate(model, 2, ["exp(-5*integral(x))"], 2).estimates["exp(-5*integral(x))"].reference
    result = simulate(model, 2, {"area": "integral(x)", "square": "integral(x)**2"}, 400_000)
    assert_mean(np.exp(-5 * column(result, "area")), bond)


@pytest.mark.parametrize(("scheme", "steps"), [("euler", 512), ("qe", 32)])
def test_schemes_converge(scheme, steps):
    model = heston(sigma=0.4, mu=0.03, jumps=lognormal_jumps(0.5, -0.1, 0.1))
    estimates = ["max(x - 100, 0)", "v", "integral(v)"]
    assert_agrees(simulate(model, 1, estimates, 100_000, algorithm={"name": scheme, "steps": steps}))
    coarse = simulate(model, 1, estimates, 400_000, algorithm={"name": scheme, "steps": 1})
    assert not coarse.record["exact"] and coarse.record["ks"]["p_value"] < 1e-9


def test_qe_warns_of_its_drift_at_a_small_sigma():
    result = simulate(
        heston(theta=0.06, sigma=1e-4), 1, ["log(x)"], 50_000, algorithm={"name": "qe", "steps": 48}
    )
    (warning,) = (text for text in result.record["warnings"] if text.startswith("qe moves log x by about"))
    without_noise = math.log(100) - (0.06 - 0.02 * -math.expm1(-1.5) / 1.5) / 2
    assert_mean(column(result, "log(x)"), without_noise + float(warning.split()[6]))


def test_an_affine_integral_of_the_variance_is_the_true_one():
    result = simulate(heston(), 2, {"root": "sqrt(integral(v/T + t))", "area": "integral(v)"}, 100)
    assert column(result, "root") == pytest.approx(np.sqrt(column(result, "area") / 2 + 2))
