"""Levels and edges that move, or that a model in t has to reach, by both samplers that take them."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from exactsim_cli import InputError
from tests.support import (
    BROWNIAN,
    assert_agrees,
    assert_close,
    assert_law,
    assert_share,
    column,
    custom,
    gbm,
    ou,
    simulate,
)

pytestmark = pytest.mark.parametrize("algorithm", ["transition", "band_walk"])
MARK = {"type": "normal", "mean": -0.1, "std": 0.2}


def passage_cdf(t, start, slope):
    """Of Brownian motion through the line start + slope t: Bachelier and Levy."""
    root = np.sqrt(t)
    return stats.norm.sf((start + slope * t) / root) + np.exp(
        stats.norm.logcdf((slope * t - start) / root) - 2 * start * slope
    )


def assert_passage_law(times, horizon, cdf):
    assert_share(np.isfinite(times), cdf(horizon))
    assert_law(times[np.isfinite(times)], lambda t: cdf(t) / cdf(horizon))


def test_published_boundaries(algorithm):
    daniels = "1 - stays_below(0.5 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4))"
    result = simulate(BROWNIAN, 1, [daniels], 1_000_000, algorithm=algorithm, reference="none")
    assert_close(result.estimates[daniels], 0.47974935497)
    passage = "min(hit_time(2*(1 - sinh(0.5*t))), T)"
    result = simulate(
        custom("1 - 0.5*x", 1, 1.7), 1, [passage], 1_000_000, algorithm=algorithm, reference="none"
    )
    assert_close(result.estimates[passage], 0.2071, 5e-5)


@pytest.mark.parametrize(("start", "slope"), [(1, 0.5), (2, -3), (1e-3, 1), (30, -40)])
def test_the_law_of_the_passage_through_a_line(algorithm, start, slope):
    time, value = f"hit_time({start} + {slope}*t)", f"hit_value({start} + {slope}*t)"
    estimates = {
        "time": f"min({time}, 2)",
        "miss": f"where({time} <= T, {value} - {start} - {slope}*{time}, 0)",
    }
    result = simulate(BROWNIAN, 1, estimates, algorithm=algorithm, reference="none")
    times = column(result, "time")
    assert_passage_law(np.where(times < 2, times, np.inf), 1, lambda t: passage_cdf(t, start, slope))
    assert np.abs(column(result, "miss")).max() < 1e-11


@pytest.mark.parametrize("kappa", [-1, 1, 40])
def test_ou_reaches_its_own_mean_as_brownian_motion_reaches_a_level(algorithm, kappa):
    # x - sin(5 t) is an OU process about 0, which is Brownian motion on the clock (exp(2 kappa t) - 1) / (2 kappa).
    model = custom(f"5*cos(5*t) - {kappa}*(x - sin(5*t))", 1, 0.7)
    times = column(
        simulate(model, 1, {"time": "min(hit_time(sin(5*t)), 2)"}, algorithm=algorithm, reference="none"),
        "time",
    )
    assert_passage_law(
        np.where(times < 2, times, np.inf),
        1,
        lambda t: passage_cdf(np.expm1(2 * kappa * t) / (2 * kappa), 0.7, 0),
    )


def test_edges_that_meet(algorithm):
    # The first two are martingales at the time of absorption.
    estimates = ["x - 0.8*default_time", "exp(-1.6*x)", "x > 0", "min(default_time, T)"]
    result = simulate(
        custom(0.8, 1, 0, ["0.5*t - 1", "1 - 0.5*t"]), 3, estimates, 1_000_000, algorithm=algorithm
    )
    assert_close(result.estimates[estimates[0]], 0)
    assert_close(result.estimates[estimates[1]], 1)
    assert all(abs(result.estimates[name].z) < 4.5 for name in estimates[2:])
    times = column(result, "default_time")
    assert times.max() < 2
    np.testing.assert_allclose(np.abs(column(result, "x")), 1 - 0.5 * times, atol=1e-14)


@pytest.mark.parametrize("step", [0.3, 1])
def test_a_level_that_steps_over_a_path_is_hit_at_that_very_time(algorithm, step):
    level = f"where(t < {step}, 9, 0.1)"
    result = simulate(
        custom(0, "1 + t", 0),
        1,
        {"at_step": f"hit_time({level}) == {step}"},
        algorithm=algorithm,
        reference="none",
    )
    assert_share(column(result, "at_step"), stats.norm.sf(0.1 / math.sqrt(((1 + step) ** 3 - 1) / 3)))


def test_an_edge_that_steps_over_a_path_leaves_it_where_it_is(algorithm):
    model = custom(0, 1, 0, ["where(t < 0.5, -20, 0)", "inf"])
    result = simulate(model, 1, ["x", "default_time == 0.5"], algorithm=algorithm, reference="none")
    states = column(result, "x")[column(result, "default_time") == 0.5]
    assert_share(column(result, "default_time") == 0.5, 0.5)
    assert_law(-states, stats.halfnorm(scale=math.sqrt(0.5)).cdf)


@pytest.mark.parametrize(
    ("model", "horizon", "estimates"),
    [
        (
            ou("1 + 3*t", "sin(5*t)", "1 + 0.5*t", 0.3),
            2,
            ["x", "stays_below(1.5)", "min(hit_time(t - 2), T)"],
        ),
        (custom("0.8 + 0.5*sin(4*t) - x", 0.2, 0), 6, ["min(hit_time(1), T)"]),
        (custom("sqrt(t) - x", 1, 0), 1, ["x", "stays_below(1 - sqrt(t)/2)"]),
        (custom(0, 1, 0, [-2, "1 + sin(6*t)/2"]), 1, ["x", "alive"]),
        (
            gbm(0.05, "0.2 + 0.1*t", jumps={"intensity": 2, "size": "x*(exp(z) - 1)", "mark": MARK}),
            1,
            ["x", "stays_above(80)"],
        ),
        (
            {"type": "hull_white", "kappa": 0.1, "sigma": 0.02, "zero_rate": "min(0.01 + 0.01*t, 0.03)"},
            4,
            ["x", "stays_above(0.01)"],
        ),
    ],
)
def test_against_the_pde(algorithm, model, horizon, estimates):
    assert_agrees(simulate(model, horizon, estimates, times={"count": 4}, algorithm=algorithm))


def test_a_barrier_under_term_structures_agrees_with_quantlib(algorithm):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    dates, times = [today + 146, today + 365], np.array([0.4, 1.0])
    variances = np.cumsum(np.diff(times, prepend=0) * np.array([0.3, 0.15]) ** 2)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(
            ql.DiscountCurve([today, *dates], [1, math.exp(-0.004), math.exp(-0.052)], days)
        ),
        ql.BlackVolTermStructureHandle(
            ql.BlackVarianceCurve(today, dates, np.sqrt(variances / times).tolist(), days)
        ),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(dates[-1])
    option = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, *terms)
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, 500, 2000))
    model = gbm("where(t < 0.4, 0.01, 0.08)", "where(t < 0.4, 0.3, 0.15)")
    result = simulate(
        model,
        1,
        {"call": "exp(-0.052) * max(x - 100, 0) * stays_above(85)"},
        2_000_000,
        algorithm=algorithm,
        reference="none",
    )
    assert_close(result.estimates["call"], option.NPV())


def test_the_samples_do_not_depend_on_the_threads(algorithm):
    model = custom("sin(3*t) - x", "1 + t", 0)
    one, two = (
        simulate(model, 4, ["stays_below(3 + t)"], algorithm=algorithm, workers=n, reference="none")
        for n in (1, 2)
    )
    assert one.samples.equals(two.samples)


def test_a_level_that_is_infinite_until_its_window_opens(algorithm):
    # Given W(1/2) = y below the level, it stays so with the chance 2 Phi((0.3 - y) / sqrt(1/2)) - 1.
    window = "stays_below(where(t < 0.5, inf, 0.3))"
    half = stats.norm(scale=math.sqrt(0.5))
    truth = half.expect(lambda y: 2 * half.cdf(0.3 - y) - 1, ub=0.3)
    result = simulate(BROWNIAN, 1, [window], algorithm=algorithm, reference="none")
    assert_close(result.estimates[window], truth)
    result = simulate(
        custom(0, 1, 0, ["-inf", "where(t < 0.5, inf, 0.3)"]),
        1,
        ["alive"],
        algorithm=algorithm,
        reference="none",
    )
    assert_close(result.estimates["alive"], truth)


def test_a_level_for_one_instant_is_refused(algorithm):
    with pytest.raises(InputError, match=r"single instant t = 0\.5.*max_over"):
        simulate(BROWNIAN, 1, ["stays_below(where(t == 0.5, 0.3, 100))"], algorithm=algorithm)


@pytest.mark.parametrize(("x0", "sigma"), [(100, 0.03), (1e6, 1), (0, 1e-60)])
def test_a_line_on_any_scale(algorithm, x0, sigma):
    estimate = f"1 - stays_below({x0} + {sigma}*(1 - 0.7*t))"
    result = simulate(ou(0, 0, sigma, x0), 1, [estimate], algorithm=algorithm, reference="none")
    assert_close(result.estimates[estimate], passage_cdf(1, 1, -0.7))


@pytest.mark.parametrize("level", ["1 + sqrt(t)", "2 - t**0.1", "ramp(t)"])
@pytest.mark.parametrize("width", [1e-10, 1e-13])
def test_steep_levels_keep_the_martingale(algorithm, level, width):
    curves = {"ramp": {"at": [0, 0.5, 0.5 + width], "values": [1, 1, -1]}}
    result = simulate(
        BROWNIAN,
        1,
        {"stopped": f"hit_value({level})"},
        100_000,
        algorithm=algorithm,
        curves=curves,
        reference="none",
    )
    assert_close(result.estimates["stopped"], 0)
