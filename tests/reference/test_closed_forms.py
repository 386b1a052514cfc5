"""Closed forms against SciPy and mpmath, at ordinary and extreme numbers."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from exactsim_cli.reference.lookup import terminal_law
from tests.reference.helpers import assert_covers, assert_law_covers, cir, cir_law, gbm, ou, value_of
from tests.support import problem_of

QUANTILES = np.linspace(0.0005, 0.9995, 301)


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(80):
        yield


@pytest.mark.parametrize(
    ("x0", "kappa", "horizon"), [(1, 1, 1), (1, 1e-9, 1), (1, 0, 100), (1, -1, 2), (10, 50, 1), (1, 1, 1e-8)]
)
def test_ou(x0, kappa, horizon):
    k = mp.mpf(kappa) or mp.mpf("1e-40")
    mean = 0.5 + (x0 - 0.5) * mp.exp(-k * horizon)
    deviation = 0.03 * mp.sqrt(-mp.expm1(-2 * k * horizon) / (2 * k))
    model, law = ou(x0, kappa, 0.5, 0.03), stats.norm(float(mean), float(deviation))
    assert assert_law_covers(model, horizon, law.ppf(QUANTILES), law.cdf, within=1e-6).source == "closed form"
    strike = float(mean + deviation / 3)
    d = (mean - strike) / deviation
    call = deviation * (d * mp.ncdf(d) + mp.npdf(d))
    assert_covers(value_of(model, horizon, f"max(x - {strike}, 0)"), call, within=1e-8 * deviation)
    assert_covers(value_of(model, horizon, f"x > {strike}"), mp.ncdf(d), within=1e-8)

    b = -mp.expm1(-k * horizon) / k
    if kappa:
        log_bond = (
            (0.5 - mp.mpf(0.03) ** 2 / (2 * k * k)) * (b - horizon) - (0.03 * b) ** 2 / (4 * k) - b * x0
        )
    else:
        log_bond = mp.mpf(0.03) ** 2 * horizon**3 / 6 - x0 * horizon
    assert_covers(value_of(model, horizon, "discount"), mp.exp(log_bond), within=1e-7 * mp.exp(log_bond))


@pytest.mark.parametrize(
    "numbers",
    [
        (0.02, 0.25, 0.28, 0.3, 1),
        (0.1, 0.1, 0.1, 0.5, 10),
        (0, 1, 0.1, 0.3, 1),
        (1e-8, 1, 0.1, 0.5, 1),
        (0.05, 1, 0.1, 0.3, 100),
        (0.05, 1, 0.1, 0.3, 2.3e-5),  # on either side of the switch to the saddlepoint
        (0.05, 1, 0.1, 0.3, 2.2e-5),
        (0, 1, 0.1, 0.0019, 1),
    ],
)
def test_cir_law(numbers):
    law, model, horizon = cir_law(*numbers), cir(*numbers[:4]), numbers[4]
    assert_law_covers(model, horizon, law.ppf(QUANTILES), law.cdf, within=1e-6)
    assert_covers(value_of(model, horizon, "x"), law.mean(), within=1e-6 * law.std())
    assert_covers(value_of(model, horizon, f"x < {law.ppf(0.3)}"), 0.3, within=1e-6)


@pytest.mark.parametrize(("sigma", "horizon"), [(1e-9, 1), (1e-6, 1e-8)])
def test_cir_at_a_vast_noncentrality_is_normal(sigma, horizon):
    decay = mp.exp(-mp.mpf(horizon))
    mean = mp.mpf(0.1) + (mp.mpf(0.05) - 0.1) * decay
    deviation = sigma * mp.sqrt(0.05 * decay * (1 - decay) + 0.05 * (1 - decay) ** 2)
    points = float(mean) + float(deviation) * np.linspace(-4, 4, 41)
    truth = np.array([float(mp.ncdf((point - mean) / deviation)) for point in points])
    assert_law_covers(cir(0.05, 1, 0.1, sigma), horizon, points, lambda _: truth, within=5e-5)


@pytest.mark.parametrize(
    ("kappa", "sigma", "horizon"),
    [(0.1, 0.5, 10), (1, 1e-9, 5), (1e-9, 0.1, 5), (50, 0.3, 100), (1, 0.3, 1e-8)],
)
def test_cir_bond(kappa, sigma, horizon):
    k, s = mp.mpf(kappa), mp.mpf(sigma)
    root = mp.sqrt(k * k + 2 * s * s)
    below = (root + k) * mp.expm1(root * horizon) + 2 * root
    truth = (2 * root * mp.exp((root + k) * horizon / 2) / below) ** (2 * k * 0.1 / s**2)
    truth *= mp.exp(-0.05 * 2 * mp.expm1(root * horizon) / below)
    assert_covers(value_of(cir(0.05, kappa, 0.1, sigma), horizon, "discount"), truth, within=1e-8 * truth)


def test_cir_without_inflow_has_an_atom():
    model = cir(0.05, 1, 0, 0.5)
    absorbed = math.exp(-2 * 0.05 / (0.25 * math.expm1(1)))
    law = terminal_law(problem_of(model))
    assert law.cdf(np.array([-1.0, 0.0, np.inf])) == pytest.approx([0, absorbed, 1], abs=1e-10)
    assert law.cdf_left(np.array([0.0])) == 0
    assert_covers(value_of(model, 1, "alive"), 1 - absorbed, within=1e-9)
    assert_covers(value_of(model, 1, "stays_above(0)"), 1 - absorbed, within=1e-6)
    assert_covers(value_of(cir(0, 1, 0, 0.5), 1, "1 - alive + x"), 1, within=1e-9)


@pytest.mark.parametrize(("sigma", "horizon"), [(0.2, 1), (0.005, 1), (0.3, 100), (0.2, 1e-8)])
def test_gbm(sigma, horizon):
    law = stats.lognorm(sigma * math.sqrt(horizon), scale=100 * math.exp((0.05 - sigma**2 / 2) * horizon))
    assert_law_covers(gbm(sigma=sigma), horizon, law.ppf(QUANTILES), law.cdf, within=1e-6)
    assert_covers(value_of(gbm(sigma=sigma), horizon, "x"), law.mean(), within=1e-8 * law.mean())


@pytest.mark.parametrize("payoff", ["abs(x - 0.37) < 1e-5", "(x - 0.37)**2 < 1e-10"])
def test_a_narrow_window_is_found(payoff):
    assert_covers(value_of(ou(0, 0, 0, 1), 1, payoff), 2e-5 * mp.npdf(0.37), within=1e-12, slack=1e-15)


def test_a_narrow_peak_is_found():
    variance = 1 + mp.mpf("5e-11")
    truth = mp.sqrt(mp.mpf("5e-11") / variance) * mp.exp(-(0.37**2) / (2 * variance))
    assert_covers(value_of(ou(0, 0, 0, 1), 1, "exp(-((x - 0.37) / 1e-5)**2)"), truth, within=1e-12)
