"""Levels and edges that move, and the side on which a path leaves."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from exactsim_cli.expressions.tree import TIME, number
from exactsim_cli.reference.lookup import first_passage_laws
from tests.reference.helpers import (
    HALF_LINE,
    assert_covers,
    assert_law_covers,
    assert_missing,
    custom,
    gbm,
    jumping,
    problem_of,
    value_of,
)

pytestmark = pytest.mark.filterwarnings("error")
BROWNIAN, N = custom(0, 1), stats.norm.cdf


def crosses_line(start, slope, time=1.0):
    root = np.sqrt(time)
    return N((-start - slope * time) / root) + math.exp(-2 * start * slope) * N((slope * time - start) / root)


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=1e-13, epsrel=1e-13)[0]


def left_by(time):
    """The chance that Brownian motion has met 1 - t or t - 1. By the method of images."""
    k = np.arange(1, 60)[:, None]
    signs, images = (-1.0) ** k, 2 * k
    low, high = ((way * (1 - time) - images) / np.sqrt(time) for way in (-1, 1))
    return 2 * N((time - 1) / np.sqrt(time)) - 2 * (
        signs * np.exp(2 * k * k + np.minimum(_log_between(low, high), 0))
    ).sum(axis=0)


def _log_between(low, high):
    return stats.norm.logcdf(high) + np.log1p(-np.exp(stats.norm.logcdf(low) - stats.norm.logcdf(high)))


def test_daniels_boundary():
    found = value_of(BROWNIAN, 1, "1 - stays_below(0.5 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4))")
    assert_covers(found, 0.47974935497, 1e-7, slack=5e-12)


@pytest.mark.parametrize(("start", "slope"), [(1, 0.5), (1, -3), (1e-6, 1), (5, -12), (6, 1), (0.05, 20)])
def test_straight_lines(start, slope):
    assert_covers(
        value_of(BROWNIAN, 1, f"stays_below({start} + {slope}*t)"), 1 - crosses_line(start, slope), 2e-6
    )


def test_the_time_to_a_line_and_the_value_there():
    waiting = integral(lambda time: 1 - crosses_line(1, -1.5, time), 0, 1)
    assert_covers(value_of(BROWNIAN, 1, "min(hit_time(1 - 1.5*t), T)"), waiting, 1e-7)
    assert_covers(value_of(BROWNIAN, 1, "hit_time(1 - 1.5*t) < 0.37"), crosses_line(1, -1.5, 0.37), 1e-5)
    assert_covers(value_of(BROWNIAN, 1, "hit_value(1 - 1.5*t)**2"), waiting, 1e-7)


def test_a_growing_barrier_under_gbm():
    truth = crosses_line(math.log(1.25) / 0.2, (0.03 - 0.05) / 0.2)
    assert_covers(value_of(gbm(), 1, "1 - stays_above(80*exp(0.05*t))"), truth, 1e-7)


def killed(x, level, time):
    return stats.norm.pdf(x, 0, time**0.5) - stats.norm.pdf(x, 2 * level, time**0.5)


@pytest.mark.parametrize("later", [0.3, 1.6])
def test_a_level_that_steps(later):
    level = f"where(t < 0.5, 1, {later})"
    truth = integral(lambda x: killed(x, 1, 0.5) * (2 * N((later - x) / 0.5**0.5) - 1), -9, min(later, 1))
    assert_covers(value_of(BROWNIAN, 1, f"stays_below({level})"), truth, 1e-6)
    assert_covers(value_of(BROWNIAN, 1, f"hit_value({level})"), 0, 1e-7)


def test_a_level_that_steps_at_the_horizon():
    assert_covers(value_of(BROWNIAN, 1, "hit_time(where(t < 1, 1, 0)) < T"), 2 * N(-1), 1e-7)
    assert_covers(value_of(BROWNIAN, 1, "hit_time(where(t < 1, 1, 0)) <= T"), 0.5 + N(-2), 1e-7)


def test_levels_that_cross():
    truth = integral(lambda x: killed(x, 1, 0.5) * (1 - crosses_line(1 - x, -1, 0.5)), -9, 1)
    assert_covers(value_of(BROWNIAN, 1, "stays_below(1) * stays_below(1.5 - t)"), truth, 1e-7)


def test_a_moving_level_with_jumps():
    model = jumping(custom(-1, 1), 2, "z", {"type": "exponential", "rate": 2})
    assert_covers(value_of(model, 1, "hit_value(1.5 - t)"), 0, 1e-5)


def test_which_of_two_levels_is_first():
    model, rate = custom(2, 1.5, 0.13), 4 / 2.25
    upper = math.expm1(-rate * 1.43) / math.expm1(-rate * 2.6)  # the gambler's ruin
    assert_covers(value_of(model, 20, "hit_time(1.3) < hit_time(-1.3)"), upper, 1e-7)
    wald = (2.6 * upper - 1.43) / 2
    assert_covers(value_of(model, 20, "min(T, hit_time(1.3), hit_time(-1.3))"), wald, 1e-7)
    found = value_of(BROWNIAN, 60, "where(hit_time(1) < hit_time(-2), exp(-hit_time(1)/2), 0)")
    assert_covers(found, math.sinh(2) / math.sinh(3), 1e-7)


def test_the_side_of_default():
    model = custom(0, "sqrt(x*(1 - x))", 0.3, [0, 1])
    assert_covers(value_of(model, 40, "(x > 0.5) * min(default_time, T)"), -1.4 * math.log(0.7), 1e-5)


def test_collapsing_bounds():
    times, problem = np.linspace(0.02, 0.98, 40), problem_of(BROWNIAN, 2)
    for side in first_passage_laws(problem, TIME - 1, 1 - TIME):
        assert np.abs(side(times) - left_by(times) / 2).max() < 1e-6
    mean_time = integral(lambda time: 1 - left_by(np.array([time]))[0], 0, 0.99)  # none is left by then
    assert_covers(value_of(BROWNIAN, 2, "min(hit_time(1 - t), hit_time(t - 1))"), mean_time, 1e-7)


def test_edges_that_meet():
    def cdf(x):
        return 0.5 + np.sign(x) * (1 - left_by(1 - np.abs(x))) / 2

    assert_law_covers(custom(0, 1, 0, ["t - 1", "1 - t"]), 2, np.linspace(-0.99, 0.99, 40), cdf)
    assert_covers(value_of(custom(0.5, 1, 0, ["t - 1", "1 - t"]), 2, "x - 0.5*default_time"), 0, 1e-7)


def test_an_edge_that_stands_and_then_moves():
    model = custom(0, 1, 0, ["-inf", "min(1, 1.5 - t)"])
    assert_covers(value_of(model, 1, "x == 1"), 2 * N(-(2**0.5)), 1e-7)
    for estimate in ("x", "integral(x)", "x(0.7) * (x - x(0.7))"):
        assert_covers(value_of(model, 1, estimate), 0, 1e-6)


def test_a_level_comes_to_absorbed_paths():
    model = custom(0, "sqrt(x)", 0.3, HALF_LINE)
    assert_covers(value_of(model, 1, "stays_above(where(t < 1, -1, 0))"), 1 - math.exp(-0.6), 1e-6)
    # At the horizon this level takes the paths that were absorbed above 0.5.
    model, level = custom(0, 1, 0, ["-inf", "1 - t"]), "where(t < 1, 2, 0.5)"
    assert_covers(value_of(model, 1, f"stays_below({level})"), 1 - crosses_line(1, -1, 0.5), 1e-7)
    assert_missing(value_of(model, 1, "min(hit_time(2 - 1.5*t), T)"), "moving edge has absorbed")


def test_paths_that_an_edge_steps_over_stay_where_they_were():
    model, root = custom(0, 1, 0, ["where(t < 0.5, -9, 0.2)", "inf"]), 0.5**0.5
    assert_law_covers(model, 1, np.linspace(-3, 0.19, 30), stats.norm(0, root).cdf)
    assert_covers(value_of(model, 1, "default_time <= 0.5"), N(0.2 / root), 1e-7)
    assert_covers(value_of(model, 1, "(default_time <= 0.5) * (x < -0.3)"), N(-0.3 / root), 1e-7)
    assert_covers(value_of(model, 1, "stays_above(where(t < 0.7, -20, -0.4))"), N(0.4 / root), 1e-7)
    assert_covers(value_of(model, 1, "min_over(x) > -0.4", times=[0.6, 0.8]), N(0.4 / root), 1e-7)
    for estimate in ("x", "integral(x)", "x**2 - min(default_time, T)", "x(0.3) * (x - x(0.3))"):
        assert_covers(value_of(model, 1, estimate), 0, 1e-6)


def test_first_passage_through_a_level_or_an_edge():
    lower, upper = first_passage_laws(problem_of(custom(0, 1, 0, [-1, "inf"]), 50), None, number(3))
    assert (lower(np.array([50.0])), upper(np.array([50.0]))) == pytest.approx((0.75, 0.25), abs=1e-6)
    assert_missing(first_passage_laws(problem_of(BROWNIAN), number(1), None), "does not start between")


@pytest.mark.parametrize(
    ("estimate", "reason"),
    [
        ("hit_time(1) < hit_time(-1) - 0.1", "no closed form or PDE"),
        ("hit_time(1) < hit_time(2 - 3*t)", "no closed form or PDE"),
        ("hit_time(where(t < 0.5, -1, 1)) < hit_time(where(t < 0.5, 1, -1))", "both at once"),
    ],
)
def test_times_without_a_reference(estimate, reason):
    assert_missing(value_of(BROWNIAN, 1, estimate), reason)


def test_a_level_that_steps_in_at_the_horizon():
    assert_covers(
        value_of(custom("-x", 0.5), 1, "stays_below(where(t < 1, 5, 0.1))"),
        N(0.1 / math.sqrt(-math.expm1(-2) / 8)),
        1e-5,
    )
