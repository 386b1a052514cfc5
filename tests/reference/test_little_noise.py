"""OU, GBM and CIR with no volatility or next to none."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from exactsim_cli.reference.lookup import terminal_law
from tests.reference.helpers import (
    AJD,
    assert_covers,
    assert_missing,
    cir,
    gbm,
    jumping,
    ou,
    problem_of,
    value_of,
)

FINAL = 100 * math.exp(0.05)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-7])
@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("exp(-0.05) * max(x - 100, 0) * stays_above(95)", -100 * math.expm1(-0.05)),
        ("stays_between(99, 103)", 0),
        ("x_max > 100", 1),
        ("x_max - x_min", FINAL - 100),
        ("min(hit_time(103), T)", math.log(1.03) / 0.05),
        ("min(hit_time(110), 7) + hit_value(103)", 110),
        ("x(0.5) + alive", 100 * math.exp(0.025) + 1),
    ],
)
def test_gbm(sigma, estimate, truth):
    # Noise takes each extreme sigma**2 / 2mu of itself past the end of the path.
    assert_covers(value_of(gbm(sigma=sigma), 1, estimate), truth, within=1e-9, slack=2100 * sigma**2)


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-7])
@pytest.mark.parametrize("family", [ou, cir])
def test_mean_reversion(family, sigma):
    model, slack = family(1, 2, 3, sigma), sigma**2
    assert_covers(value_of(model, 1, "x"), 3 - 2 * math.exp(-2), within=1e-11)
    assert_covers(value_of(model, 1, "discount"), math.exp(-2 - math.exp(-2)), within=1e-9, slack=slack)
    assert_covers(value_of(model, 1, "stays_below(2) + 2 * stays_between(0.5, 2.8)"), 2, within=1e-11)


def test_a_path_without_noise_need_not_pass_its_start():
    assert_covers(value_of(gbm(mu=-0.05, sigma=0), 1, "x_max > 100"), 0, within=0)
    assert_covers(value_of(gbm(mu=0, sigma=0), 1, "x >= 100"), 1, within=1e-14)
    assert_covers(value_of(cir(1, 2, 0, 0), 1000, "alive"), 1, within=1e-14)
    assert_covers(value_of(gbm(sigma=0), 1, "exp(x / 100)"), math.exp(FINAL / 100), within=1e-11)


@pytest.mark.parametrize("sigma", [0, 1e-200])
@pytest.mark.parametrize("estimate", ["x > 100 * exp(0.05)", "stays_below(100 * exp(0.05))"])
def test_rounding_must_not_decide(sigma, estimate):
    assert_missing(value_of(gbm(sigma=sigma), 1, estimate), "too close")


@pytest.mark.parametrize("sigma", [0, 1e-200])
def test_the_law_is_a_point_that_forgives_rounding(sigma):
    law, states = (
        terminal_law(problem_of(gbm(sigma=sigma))),
        FINAL * (1 + np.array([-1e-6, -1e-12, 1e-12, 1e-6])),
    )
    assert law.cdf(states).tolist() == [0, 1, 1, 1]
    assert law.cdf_left(states).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-13, 1e-7])
def test_merton(sigma):
    model = jumping(gbm(sigma=sigma), 1, "x * (exp(z) - 1)", {"type": "normal", "mean": -0.1, "std": 0.2})
    counts = np.arange(1, 40)
    means, deviations = 0.05 - 0.1 * counts, 0.2 * np.sqrt(counts)
    calls = np.exp(means + deviations**2 / 2) * stats.norm.cdf(means / deviations + deviations)
    calls -= stats.norm.cdf(means / deviations)
    truth = (FINAL - 100) / math.e + 100 * calls @ stats.poisson.pmf(counts, 1)
    assert_covers(value_of(model, 1, "max(x - 100, 0)"), truth, within=1e-6)
    below = stats.norm.cdf(-means / deviations) @ stats.poisson.pmf(counts, 1)
    assert terminal_law(problem_of(model)).cdf(np.array([100.0])) == pytest.approx(below, abs=1e-6)


def test_jumps_of_one_factor_give_a_lattice():
    model = jumping(gbm(sigma=0), 1, "-0.1 * x")
    assert_covers(value_of(model, 1, "x > 90"), 2 / math.e, within=1e-10)
    assert_covers(value_of(model, 1, "jump_total"), 200 * math.expm1(-0.05), within=1e-9)


def test_shot_noise():
    model = jumping(ou(1, 2, 3, 0), 1, "z", {"type": "exponential", "rate": 2})
    assert_covers(value_of(model, 1, "x"), 3.25 - 2.25 * math.exp(-2), within=1e-9)
    assert_covers(value_of(model, 1, "jumps"), 1, within=1e-9)
    from_jumps = integrate.quad(lambda t: 2 / (2 - math.expm1(-2 * t) / 2) - 1, 0, 1)[0]
    assert_covers(value_of(model, 1, "discount"), math.exp(-2 - math.exp(-2) + from_jumps), within=1e-9)
    for found in (
        value_of(model, 1, "x**2"),
        value_of(model, 1, "x_max > 1"),
        terminal_law(problem_of(model)),
    ):
        assert_missing(found, "needs a volatility")


def test_an_affine_bond_is_continuous_in_sigma():
    nearly = value_of({**AJD, "sigma": 1e-7}, 3, "discount")
    assert_covers(value_of({**AJD, "sigma": 0}, 3, "discount"), nearly.value, within=1e-9, slack=nearly.error)


@pytest.mark.parametrize("sigma", [1.9e-3, 1e-4, 1e-7])
@pytest.mark.parametrize("mu", [0.05, -0.05])
def test_a_steep_drift_against_the_reflection_principle(mu, sigma):
    model, ahead, behind = gbm(mu, sigma), 100 * math.exp(mu + 0.3 * sigma), 100 * math.exp(-(sigma**2) / mu)
    with mp.workdps(60):
        s, m = mp.mpf(sigma), mp.mpf(mu)
        drift, share = m - s * s / 2, s * s / (2 * m)
        for side, extreme in ((1, "x_max"), (-1, "x_min")):
            truth = mp.exp(m) * (1 + share) * mp.ncdf(side * (m / s + s / 2))
            truth += (1 - share) * mp.ncdf(-side * drift / s)
            assert_covers(value_of(model, 1, extreme), 100 * truth, within=1e-10)
        for level in (ahead, behind):
            side = 1 if level > 100 else -1
            distance, toward = abs(mp.log(mp.mpf(level) / 100)), side * drift
            hit = mp.ncdf((toward - distance) / s)
            hit += mp.exp(2 * toward * distance / s**2) * mp.ncdf((-distance - toward) / s)
            assert_covers(value_of(model, 1, f"hit_time({level!r}) <= T"), hit, within=1e-8)
            assert_covers(value_of(model, 1, f"min(hit_time({level!r}), 2) < 1.5"), hit, within=1e-8)


def test_two_barriers_under_a_steep_drift_agree_with_the_pde():
    estimate = "x * stays_between(99.99, 105.2)"
    closed = value_of(gbm(sigma=0.0019), 1, estimate)
    disguised = {
        "type": "custom",
        "x0": 100,
        "drift": "0.05*x",
        "volatility": "0.0019*x",
        "domain": [0, "inf"],
    }
    solved = value_of(disguised, 1, estimate)
    assert (closed.source, solved.source) == ("closed form", "PDE")
    assert_covers(closed, solved.value, within=1e-8, slack=solved.error)
