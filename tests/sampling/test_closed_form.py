"""What `transition` takes besides plain states: GBM's barriers, vanishing noise, and laws in disguise."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli import InputError
from tests.support import (
    HALF_LINE,
    assert_agrees,
    assert_close,
    assert_law,
    assert_share,
    cev,
    cir,
    column,
    custom,
    gbm,
    ou,
    simulate,
)

QUIET = [0, 1e-300, 1e-120, 1e-30]


def value(model, estimate, horizon=1, **keys):
    return simulate(model, horizon, [estimate], 1000, reference="none", **keys).estimates[estimate].value


def maximum_cdf(height, drift, sigma, t):
    """Of Brownian motion with a drift."""
    mirrored = 2 * drift * height / sigma**2 + stats.norm.logcdf((-height - drift * t) / (sigma * np.sqrt(t)))
    return stats.norm.cdf((height - drift * t) / (sigma * np.sqrt(t))) - np.exp(mirrored)


def test_the_extremes_and_hitting_times_of_gbm():
    estimates = ["x_max", "x_min", "min(hit_time(120), T)", "stays_between(85, 120)", "hit_value(85)"]
    result = simulate(gbm(0.1, 0.3), 2, estimates, times=[0.3, 1.1], algorithm="transition", reference="none")
    assert_law(np.log(column(result, "x_max") / 100), lambda h: maximum_cdf(h, 0.055, 0.3, 2))
    assert_law(np.log(100 / column(result, "x_min")), lambda h: maximum_cdf(h, -0.055, 0.3, 2))
    times = column(result, "hit_time(120)")
    passed = lambda t: 1 - maximum_cdf(math.log(1.2), 0.055, 0.3, t)  # noqa: E731
    assert_law(times[times < 2], lambda t: passed(t) / passed(2))
    inside = (column(result, "x_min") > 85) & (column(result, "x_max") < 120)
    assert (inside == column(result, "stays_between(85, 120)")).all()


def test_barriers_under_jumps_agree_with_the_pde():
    jumps = {
        "intensity": 2,
        "size": "x * (exp(z) - 1)",
        "mark": {"type": "normal", "mean": -0.1, "std": 0.15},
    }
    estimates = ["max(x - 100, 0) * stays_above(85)", "hit_value(85)", "min(hit_time(115), T)"]
    assert_agrees(simulate(gbm(jumps=jumps), 1, estimates, 500_000, algorithm="transition"))


def test_a_barrier_call_at_a_vanishing_volatility():
    call = "exp(-0.05) * max(x - 100, 0) * stays_above(95)"
    assert_close(simulate(gbm(0.05, 1e-7), 1, [call]).estimates[call], 100 * -math.expm1(-0.05))


def test_a_barrier_within_the_noise_of_a_tiny_volatility():
    level = 100 * math.exp(0.05 + 0.5e-9)
    result = simulate(gbm(0.05, 1e-9), 1, {"it": f"stays_below({level!r})"}, reference="none")
    assert_share(column(result, "it"), stats.norm.cdf(0.5))


@pytest.mark.parametrize("sigma", QUIET)
def test_without_noise_a_path_follows_its_drift(sigma):
    pulled, integral = 0.2 + 0.8 * math.exp(-2), 0.2 - 0.4 * math.expm1(-2)
    for model in (ou(2, 0.2, sigma, 1), cir(2, 0.2, sigma, 1)):
        assert value(model, "x") == pytest.approx(pulled, rel=1e-14)
        assert value(model, "discount") == pytest.approx(math.exp(-integral), rel=1e-13)
    assert value(cir(2, 0, sigma, 1), "alive") == 1
    truths = {"x": 100 * math.exp(0.05), "x_max": 100 * math.exp(0.05), "x_min": 100, "stays_below(105)": 0}
    truths |= {"hit_time(102)": math.log(1.02) / 0.05, "hit_value(102)": 102, "stays_between(99, 106)": 1}
    for estimate, truth in truths.items():
        assert value(gbm(0.05, sigma), estimate) == pytest.approx(truth, rel=1e-13), estimate
    assert value(gbm(0, sigma), "x_max - x_min + stays_between(99, 101)") == 1


@pytest.mark.parametrize("sigma", [0, 1e-7])
def test_the_discount_of_gbm_without_noise(sigma):
    result = simulate(gbm(0.9, sigma, 0.3), 3, ["discount", "discount(1)"], reference="none")
    assert_close(result.estimates["discount"], math.exp(-math.expm1(2.7) / 3))
    assert_close(result.estimates["discount(1)"], math.exp(-math.expm1(0.9) / 3))


@pytest.mark.parametrize("sigma", [0, 1e-9])
def test_jumps_without_noise(sigma):
    kicks = {"intensity": 3, "size": "z", "mark": {"type": "exponential", "rate": 2}}
    for model in (ou(2, 0, sigma, 0, jumps=kicks), cir(2, 1e-3, sigma, 1e-3, jumps=kicks)):
        # Shot noise with exponential marks settles to a gamma law.
        x = column(simulate(model, 15, samples=30_000, reference="none"), "x")
        assert_law(x - model["theta"], stats.gamma(1.5, scale=0.5).cdf)
    # One fall leaves the path above 50, and a second within the horizon leaves it below 44.
    falls = gbm(math.log(4), sigma, jumps={"intensity": 1, "size": "-x / 2"})
    result = simulate(falls, 0.4, ["stays_above(49)"], reference="none")
    assert_share(column(result, "stays_above(49)"), 1.4 * math.exp(-0.4))


def test_extremes_of_ou_without_noise_are_refused_with_what_would_run():
    with pytest.raises(
        InputError, match="volatility of 0 is supported only.*\n.*exact without x_max.*biased"
    ):
        simulate(ou(sigma=0), estimates=["x_max", "discount"])


@pytest.mark.parametrize(
    ("disguised", "plain"),
    [
        (custom("1 - x/2", "sqrt(0.25)", 1), ou(0.5, 2, 0.5, 1)),
        (custom("x / 4", "sqrt(x * x / 4)", 100, HALF_LINE), gbm(0.25, 0.5)),
        (cev(1, 0.5, 100, b=-0.25), gbm(0.25, 0.5)),
        (custom("(0.125 - x) / 8", "sqrt(0.25 * x)", 0.1, HALF_LINE), cir(0.125, 0.125, 0.5, 0.1)),
    ],
    ids=["ou", "gbm", "cev", "cir without Feller"],
)
def test_a_law_in_disguise_takes_the_closed_form(disguised, plain):
    ours, theirs = (simulate(model, samples=1000) for model in (disguised, plain))
    assert (ours.record["algorithm"], ours.estimates["x"].reference_source) == ("transition", "closed form")
    assert ours.samples.equals(theirs.samples)


@pytest.mark.parametrize(
    "model",
    [
        custom("-x", 1, 1, HALF_LINE),
        custom("0.1 * x", "0.2 * x", 1, (0.5, "inf"), boundary="reflect"),
        custom("0.1 * x + 1e-9", "0.2 * x", 1, HALF_LINE),
        custom("-0.1 - x", "sqrt(x)", 1, HALF_LINE),
        custom("1 - x", "x**0.500001", 1, HALF_LINE),
        custom("-abs(x)", 1),
    ],
    ids=str,
)
def test_a_near_miss_does_not(model):
    assert simulate(model, samples=100, reference="none").record["algorithm"] == "band_walk"


def test_without_noise_jumps_land_on_round_numbers():
    result = simulate(
        gbm(0, 0, jumps={"intensity": 2, "size": 10}), 1, ["hit_time(120) <= T", "x_max"], reference="none"
    )
    assert_share(column(result, "hit_time(120) <= T"), stats.poisson.sf(1, 2))
    assert (column(result, "x") % 10 == 0).all() and (column(result, "x") == column(result, "x_max")).all()


def test_a_discount_that_underflows_costs_nothing_more():
    assert value(gbm(1, 0, 1), "discount", 20) == 0
