"""band_walk with coefficients in t, and its integrals, against laws that are known by a transformation."""

import math

import numpy as np
import pytest
from scipy import special, stats

from exactsim_cli import InputError
from tests.support import (
    BROWNIAN,
    JDCEV,
    LEAST_P_VALUE,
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


def bent_brownian_motion(stretch=1):
    """sinh(c W) / c with c = 0.5 + t, whose volatility is not separable. `stretch` makes its drift wrong."""
    root = "sqrt(1 + ((0.5 + t)*x)**2)"
    drift = f"(0.5 + t)**2*x/2 + where(x > 0, 1, -1)*log((0.5 + t)*abs(x) + {root})*{root}/(0.5 + t)**2 - x/(0.5 + t)"
    return custom(f"{stretch}*({drift})", root, 0)


def unbent(result):
    return np.arcsinh(1.5 * column(result, "x")) / 1.5


def test_a_volatility_that_is_not_separable():
    level = "sinh(0.8*(0.5 + t))/(0.5 + t)"
    result = simulate(
        bent_brownian_motion(), 1, {"x": "x", "time": f"min(hit_time({level}), 2)"}, 500_000, reference="none"
    )
    states, times = unbent(result), column(result, "time")
    assert_law(states, stats.norm.cdf)
    assert_share(times < 2, 2 * stats.norm.sf(0.8))
    assert_law(times[times < 2], lambda t: stats.norm.sf(0.8 / np.sqrt(t)) / stats.norm.sf(0.8))
    assert_share((times < 2) & (states < 0.3), stats.norm.sf(1.3))  # by reflection


def test_that_check_would_see_a_drift_that_is_slightly_wrong():
    result = simulate(bent_brownian_motion(1.04), 1, ["atan(x)"], 500_000, reference="none")
    assert stats.kstest(unbent(result), stats.norm.cdf).pvalue < LEAST_P_VALUE


def test_extremes_where_levels_move_in_y():
    model = custom("t - x", "1 + 0.3*sin(x + 2*t)", 0.2)
    levels = ["stays_below(0.6)", "stays_below(1.4)", "stays_above(-0.5)", "stays_between(-0.5, 1.4)"]
    truth = simulate(model, 1, levels, 400_000, reference="none").estimates
    result = simulate(model, 1, ["x_max", "x_min"], 10_000, reference="none")
    most, least = column(result, "x_max"), column(result, "x_min")
    for name, hits in zip(
        levels, [most < 0.6, most < 1.4, least > -0.5, (least > -0.5) & (most < 1.4)], strict=True
    ):
        assert_share(hits, truth[name].value)


def test_extremes_on_a_changed_clock():
    # log x is Brownian motion with the drift 1 on the clock of its variance, which ends at 7 / 12.
    result = simulate(gbm("1.5*(0.5 + 0.5*t)**2", "0.5 + 0.5*t", 1), 1, ["x_max"], reference="none")
    clock = 7 / 12
    assert_law(
        np.log(column(result, "x_max")),
        lambda m: (
            stats.norm.cdf((m - clock) / clock**0.5) - np.exp(2 * m) * stats.norm.sf((m + clock) / clock**0.5)
        ),
    )


def test_absorption_at_a_singular_edge_on_a_changed_clock():
    # The clock at which driftless CEV reaches 0 is inverse gamma.
    result = simulate(
        {**cev(0.7), "sigma": "1 + t"}, 1, {"time": "min(default_time, 2)"}, 50_000, reference="none"
    )
    times = column(result, "time")

    def cdf(t):
        return special.gammaincc(1 / 0.6, 3 / (0.18 * ((1 + t) ** 3 - 1)))

    assert_share(times < 2, cdf(1))
    assert_law(times[times < 2], lambda t: cdf(t) / cdf(1))


@pytest.mark.parametrize("level", ["t - 0.5", "0.5*t"])
def test_a_level_that_rises_out_of_a_singular_edge(level):
    result = simulate(cev(0.5), 1, {"stopped": f"hit_value({level})"}, 20_000, reference="none")
    assert_close(result.estimates["stopped"], 1)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("integral(x**2)", 2),
        ("integral(t*x**2, 1)", 1 / 3),
        ("exp(-integral(x**2))", math.cosh(2 * math.sqrt(2)) ** -0.5),  # Cameron and Martin
        ("exp(-3*integral(x > 0))", special.i0e(3)),  # the arcsine law
        ("x * exp(integral(t*x)/2)", 4 / 3 * math.exp(8 / 15)),
    ],
)
def test_integrals_of_brownian_motion(estimate, truth):
    result = simulate(BROWNIAN, 2, [estimate], 500_000, algorithm="band_walk", reference="none")
    assert_close(result.estimates[estimate], truth)


def test_an_integral_goes_on_after_absorption():
    result = simulate(custom(0, 1, 0.3, [-0.5, "1 + t"]), 2, {"area": "integral(t*x)"}, reference="none")
    assert_close(result.estimates["area"], 0.3 * 2)  # x is a martingale


JUMPS = {"intensity": "1 + x**2 + t", "size": "z", "mark": {"type": "normal", "mean": 0, "std": 0.5}}


@pytest.mark.parametrize(
    ("model", "estimates"),
    [
        (custom("x - x**3 + 0.5*sin(3*t)", 1, 0.5), ["x", "stays_above(0)"]),
        (custom("-abs(x)*(1 + t)", "where(t < 0.5, 1, 1 + 0.3*tanh(x))", 0.3), ["x"]),
        (ou(1, "t", "1 + t", jumps=JUMPS), ["x", "jumps", "stays_below(2 - t)"]),
        (ou(0.2, "log(0.04) + t", "0.9 - 0.2*t", -1), ["exp(-integral(exp(x)))"]),
        (cir(1, "0.06 + 0.02*sin(6*t)", 0.2, 0.05), ["x", "discount", "stays_below(0.1)"]),
        ({**JDCEV, "x0": 10, "a": "10 + 3*t", "c": "0.01 + 0.1*t"}, ["x", "alive"]),
        (custom("0.8 + 0.5*sin(25*t) - 6*x - x**3", 0.2, 0), ["x"]),
    ],
)
def test_against_the_pde(model, estimates):
    assert_agrees(simulate(model, 1, estimates, 100_000, algorithm="band_walk"))


def test_cev_that_only_changes_its_clock_needs_no_table_in_time():
    result = simulate({**cev(0.9), "sigma": "0.3 + 0.3*t"}, 5, ["alive"], 5000, reference="none")
    assert_close(result.estimates["alive"], special.gammainc(5, 1 / (0.02 * 0.03 * (6**3 - 1))))


def test_a_jump_beyond_the_table_does_not_hit_a_level_that_is_further_still():
    model = custom("t - x", 1, 0, jumps={"intensity": 1, "size": "100*(jumps == 0)"})
    result = simulate(model, 1, ["stays_below(200 + t)", "stays_below(50 + t)"], 20_000, reference="none")
    assert result.estimates["stays_below(200 + t)"].value == 1
    assert_close(result.estimates["stays_below(50 + t)"], math.exp(-1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (custom("-abs(x - t)", 1), "whose place moves with time"),
        (custom(0, "where(x > 0, 1, 2 + t)"), "by a factor that depends on t"),
        (custom("-x**3", "0.5 - t"), "volatility is not positive"),
        (
            custom("0.06 - 0.1*t - x", "0.3*sqrt(x)", 0.05, [0, "inf"]),
            "changes its class with time",
        ),
    ],
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        simulate(model)


@pytest.mark.parametrize("later", ["0.1*3", "0.3 + 1e-12", "0.3 + 1e-5"])
def test_two_dates_that_differ_by_next_to_nothing(later):
    names = ["x(0.3)", f"x({later})", "x"]
    result = simulate(custom("t - x", 0.5, 0), 1, names, 20_000, algorithm="band_walk", reference="none")
    assert np.abs(column(result, names[0]) - column(result, names[1])).max() < 1e-2
    assert_close(result.estimates["x(0.3)"], math.exp(-0.3) - 0.7)
    assert_close(result.estimates["x"], math.exp(-1))


def test_a_clock_that_slows_down_does_not_leave_a_plan_with_a_hopeless_window():
    model = custom("0.2 - 5*x", "(1 + 0.7*sin(5*t))*sqrt(x)", 0.1, (0, "inf"))
    result = simulate(model, 1, ["x"], 10_000, algorithm="band_walk", reference="none")
    assert_close(result.estimates["x"], 0.04 + 0.06 * math.exp(-5))
