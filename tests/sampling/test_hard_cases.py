"""Edges that can be reached, and extreme but legal numbers. Each has a true value written out here."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from tests.support import (
    HALF_LINE,
    JDCEV,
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
    sine,
)


@mpmath.workdps(80)
def cir_bond(kappa, theta, sigma, x0, horizon):
    kappa, sigma = mpmath.mpf(kappa), mpmath.mpf(sigma)
    root = mpmath.sqrt(kappa**2 + 2 * sigma**2)
    growth = mpmath.expm1(root * horizon)
    below = 2 * root + (kappa + root) * growth
    level = (2 * root * mpmath.exp((kappa + root) * horizon / 2) / below) ** (2 * kappa * theta / sigma**2)
    return float(level * mpmath.exp(-2 * growth / below * x0))


@mpmath.workdps(120)
def ou_bond(kappa, theta, sigma, x0, horizon):
    kappa, theta, sigma = mpmath.mpf(kappa or 1e-30), mpmath.mpf(theta), mpmath.mpf(sigma)
    span = -mpmath.expm1(-kappa * horizon) / kappa
    level = (theta - sigma**2 / (2 * kappa**2)) * (span - horizon) - sigma**2 * span**2 / (4 * kappa)
    return float(mpmath.exp(level - span * x0))


def cir_law(kappa, theta, sigma, x0, t):
    scale = sigma**2 * -math.expm1(-kappa * t) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / sigma**2, x0 * math.exp(-kappa * t) / scale, scale=scale)


def test_cir_that_breaks_the_feller_condition():
    numbers = 0.1, 0.1, 0.5, 0.1
    result = simulate(
        cir(*numbers), 10, ["discount", "discount(3)", "discount * x", "alive"], 500_000, times=[3, 10]
    )
    assert_agrees(result)
    assert_law(column(result, "x"), cir_law(*numbers, 10).cdf)
    assert_law(column(result, "x(3)"), cir_law(*numbers, 3).cdf)
    assert_close(result.estimates["discount"], cir_bond(*numbers, 10))
    assert_close(result.estimates["discount(3)"], cir_bond(*numbers, 3))
    assert result.estimates["alive"].value == 1


def test_ajd_with_constant_intensity_that_breaks_it():
    model = {
        **cir(0.1, 0.1, 0.5, 0.1),
        "type": "ajd",
        "lambda0": 1,
        "lambda1": 0,
        "mark": {"type": "exponential", "rate": 20},
    }
    result = simulate(model, 10, ["x", "discount", "x(4)"])
    assert_agrees(result)
    assert_close(result.estimates["x"], 0.6 - 0.5 * math.exp(-1))


@pytest.mark.parametrize(
    "numbers",
    [(0.5, 0.05, 1e-9, 0.1), (1e-9, 0.05, 0.1, 0.1), (50, 0.05, 1, 1), (1, 0.1, 0.3, 0), (1, 0, 0.5, 0.1)],
)
def test_cir_bonds(numbers):
    assert_close(simulate(cir(*numbers), 5, ["discount"]).estimates["discount"], cir_bond(*numbers, 5), 1e-14)


@pytest.mark.parametrize(
    "numbers",
    [
        (0, 0.05, 0.02, 0.03),
        (1e-9, 0.05, 0.02, 0.03),
        (0.7, 0.05, 0.2, 0.03),
        (50, 0, 0.1, 10),
        (-0.2, 0, 0.01, 0.01),
    ],
)
def test_ou_and_its_bond(numbers):
    result = simulate(ou(*numbers), 5, ["x", "discount", "discount * x"])
    assert_agrees(result)
    assert_close(result.estimates["discount"], ou_bond(*numbers, 5))


@pytest.mark.parametrize("theta", [0.1, 5])
@pytest.mark.parametrize("horizon", [1e-18, 1e-20])
def test_cir_steps_with_noncentrality_beyond_1e18(theta, horizon):
    x = column(simulate(cir(0.1, theta, 0.5, 0.1), horizon), "x")
    assert_law((x - 0.1) / (0.5 * math.sqrt(0.1 * horizon)), stats.norm.cdf)


def test_cir_with_almost_no_noise():
    x, decay = column(simulate(cir(0.5, 0.05, 1e-9, 0.1)), "x"), math.exp(-0.5)
    spread = 1e-9 * math.sqrt(0.2 * (decay - decay**2) + 0.05 * (1 - decay) ** 2)
    assert_law((x - 0.05 - 0.05 * decay) / spread, stats.norm.cdf)


@pytest.mark.parametrize("gamma", [0.9, 0.7, 0.5, 0.25, 0, -1])
def test_plain_cev_is_absorbed_at_zero(gamma):
    sigma = 2 if gamma > 0.8 else 1
    result = simulate(
        cev(gamma, sigma), 2, ["alive", "stays_above(0)", "stays_below(2)", "x_min > 0.3"], 30_000
    )
    assert_agrees(result)
    alive, order = column(result, "alive") == 1, 1 / (2 * (1 - gamma))
    assert_share(alive, stats.gamma.cdf(order**2 / sigma**2, order))
    assert (alive == (column(result, "x") > 0)).all() and (alive == (column(result, "x_min") > 0)).all()
    assert (alive == column(result, "stays_above(0)")).all()


def test_cev_close_to_lognormal():
    assert_agrees(simulate(cev(0.99, 0.2, 100, b=-0.05), 1, ["x", "alive", "stays_above(80)"]))


@pytest.mark.parametrize("algorithm", ["band_walk", "localization"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_custom_absorbing_edge_on_either_side(algorithm, sign):
    model = custom(0, 1, 3 + sign, sorted((3, sign * math.inf)))
    result = simulate(
        model, 2, ["x", "alive", "min(default_time, T)", "discount"], 50_000, algorithm=algorithm
    )
    assert_agrees(result)
    times = column(result, "default_time")
    assert_law(times[times < 2], lambda t: stats.levy.cdf(t) / stats.levy.cdf(2))
    assert (column(result, "x")[times < 2] == 3).all()


@pytest.mark.parametrize(
    ("volatility", "algorithm"), [(1, "transition"), (1, "band_walk"), ("sqrt(x * (1 - x))", "auto")]
)
def test_two_absorbing_edges_share_the_paths_as_a_martingale_does(volatility, algorithm):
    model = custom(0, volatility, 0.3, (0, 1))
    x = column(simulate(model, 30, samples=20_000, algorithm=algorithm, reference="none"), "x")
    assert set(x) == {0, 1}
    assert_share(x, 0.3)


def test_jdcev_that_can_diffuse_to_zero_still_has_a_martingale_price():
    result = simulate({**JDCEV, "c": 0.2, "x0": 15}, 1, ["x", "alive"])
    assert_agrees(result)
    assert_close(result.estimates["x"], 15 * math.exp(0.05))


def test_cir_on_the_border_of_the_feller_condition():
    result = simulate(cir(0.5, 0.25, 0.5, 0.1), 1, ["stays_below(0.4)"], 50_000)
    assert_agrees(result)
    assert_law(column(result, "x"), cir_law(0.5, 0.25, 0.5, 0.1, 1).cdf)


def test_a_stiff_ou_started_far_from_its_mean():
    result = simulate(ou(50, 0, 0.3, 5), 0.1, ["min(hit_time(1), T)"], 20_000, reference="none")
    assert_law(column(result, "x"), stats.norm(5 * math.exp(-5), 0.03 * math.sqrt(1 - math.exp(-10))).cdf)
    # The mean passage time is an integral of Mills's ratio.
    mean = mpmath.quad(
        lambda u: mpmath.sqrt(mpmath.pi) / 50 * mpmath.exp(u * u) * mpmath.erfc(u),
        [50**0.5 / 0.3, 5 * 50**0.5 / 0.3],
    )
    assert_close(result.estimates["min(hit_time(1), T)"], float(mean))


@pytest.mark.parametrize(
    ("sigma", "horizon", "level"), [(0.005, 1, 105), (0.005, 1, 200), (0.2, 1e-8, 100.002), (0.2, 100, 5000)]
)
def test_gbm_barrier(sigma, horizon, level):
    with mpmath.workdps(50):
        drift, height, spread = 0.05 - sigma**2 / 2, mpmath.log(level / 100), sigma * math.sqrt(horizon)
        mirrored = mpmath.exp(2 * drift * height / sigma**2) * mpmath.ncdf(
            (-height - drift * horizon) / spread
        )
        truth = float(mpmath.ncdf((height - drift * horizon) / spread) - mirrored)
    result = simulate(gbm(0.05, sigma), horizon, {"it": f"stays_below({level})"})
    assert_agrees(result)
    assert_close(result.estimates["it"], truth)


@pytest.mark.parametrize("algorithm", ["band_walk", "localization", "ea1"])
@pytest.mark.parametrize("horizon", [1e-8, 100])
def test_very_short_and_very_long_horizons(algorithm, horizon):
    assert_agrees(simulate(sine(1), horizon, samples=10_000, algorithm=algorithm))


@pytest.mark.parametrize("sigma", [0.2, 0.005])
def test_fifty_jumps_a_year(sigma):
    jumps = {"intensity": 50, "size": "x * (exp(z) - 1)", "mark": {"type": "normal", "mean": 0, "std": 0.05}}
    result = simulate(gbm(0, sigma, jumps=jumps), 1, ["x", "stays_above(80)", "jumps"], 100_000)
    assert_agrees(result)
    assert_close(result.estimates["x"], 100 * math.exp(50 * math.expm1(0.05**2 / 2)))


@pytest.mark.parametrize("algorithm", ["band_walk", "localization", "ea1", "euler"])
def test_a_start_on_or_beyond_a_barrier(algorithm):
    truths = {
        "stays_above(100)": 0,
        "stays_below(100)": 0,
        "stays_below(90)": 0,
        "stays_between(100, 110)": 0,
    }
    truths |= {"hit_time(100)": 0, "hit_value(100)": 100, "stays_above(-5)": 1, "stays_below(inf)": 1}
    estimates = simulate(gbm(), 1, list(truths), 1000, algorithm=algorithm).estimates
    assert {name: estimate.value for name, estimate in estimates.items()} == truths


def test_a_start_close_to_an_unattainable_edge():
    result = simulate(cir(1, 0.1, 0.3, 1e-8), 1, ["stays_below(0.1)"], 50_000)
    assert_agrees(result)
    assert_law(column(result, "x"), cir_law(1, 0.1, 0.3, 1e-8, 1).cdf)
    assert_agrees(simulate(custom("1 - 2*x", "sqrt(x * (1 - x))", 1 - 1e-8, (0, 1)), samples=50_000))


@pytest.mark.parametrize(
    "model", [custom(0, 1, 1e-8, HALF_LINE), custom(0, 1, 1 - 1e-8, (0, 1))], ids=["0", "1"]
)
@pytest.mark.parametrize("algorithm", ["transition", "band_walk"])
def test_a_start_close_to_an_absorbing_edge(model, algorithm):
    result = simulate(model, 1, ["min(default_time, T)"], 20_000, algorithm=algorithm, reference="none")
    times = column(result, "default_time")
    assert_law(np.minimum(times, 1) / 1e-16, stats.levy.cdf)


def test_a_reflecting_edge_that_is_out_of_reach_is_no_obstacle():
    rise = column(simulate(cir(0.1, 0.1, 0.5, 0.1), 1e-10, ["x_max"], reference="none"), "x_max") - 0.1
    assert_law(rise / (0.5 * math.sqrt(1e-11)), stats.halfnorm.cdf)


@pytest.mark.parametrize(
    ("model", "horizon"), [(cir(0.001, 0.5, 1, 0.01), 1), (gbm(0, 3, 1), 200)], ids=["cir", "gbm"]
)
def test_a_state_that_underflows_can_still_default(model, horizon):
    result = simulate(
        {**model, "jumps": {"intensity": 1 / horizon, "size": "-x"}}, horizon, ["alive"], reference="none"
    )
    assert_close(result.estimates["alive"], math.exp(-1))


@pytest.mark.parametrize(
    ("model", "algorithm"),
    [
        (custom("-tanh(1e4 * x)", 1, 0), "band_walk"),
        (custom(0, 1, 101, (100, "inf")), "band_walk"),
        (custom(0, 1, 9, (-10, 10)), "band_walk"),
        ({**cev(0.99, 0.2), "jumps": {"intensity": 1, "size": "0.1 * x"}}, "band_walk"),
        ({**JDCEV, "a": 0.2, "beta": -0.02, "b": 0.02, "c": 0.2}, "band_walk"),
        (custom("0.05 * x - 0.5", "0.2 * x", 1, (0.01, "inf")), "band_walk"),
        (custom("exp(x) / (1 + exp(x)) - x", 1), "band_walk"),
        (custom("-x", "log(1 + exp(x))"), "band_walk"),
        (custom("20 * tanh(20 * x)", 1, 5), "ea1"),
        (custom("20 * tanh(20 * x)", 1, 5), "ea2"),
        (custom("1 / x", 1, 1, HALF_LINE), "ea2"),
    ],
    ids=str,
)
def test_awkward_but_legal_models(model, algorithm):
    assert_agrees(simulate(model, 1, ["x", "alive"], 5000, algorithm=algorithm))


def test_a_drift_with_a_kink():
    # Far from its start the path has the stationary law, with density proportional to exp(2 A).
    x = column(simulate(custom("-max(x, 4 * x)", 1, 0), 15, reference="none", samples=50_000), "x")
    assert_law(
        x,
        lambda x: np.where(x < 0, 4 / 3 * stats.norm.cdf(x * 2**0.5), 1 - 2 / 3 * stats.norm.sf(x * 8**0.5)),
    )
