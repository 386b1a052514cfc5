"""The schemes with coefficients in t, moving levels and edges, kicks and integrals."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli import InputError
from tests.support import (
    BROWNIAN,
    HALF_LINE,
    assert_close,
    assert_law,
    assert_share,
    cir,
    column,
    custom,
    gbm,
    ou,
)
from tests.support import simulate as simulate_with_reference

DANIELS = "0.5 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4)"
KINKED = {"type": "hull_white", "kappa": 0.2, "sigma": 0.02, "zero_rate": "0.01 + 0.1*min(t, 0.37)"}


def simulate(model, estimates, scheme, steps, samples=50_000, options=(), **keys):
    algorithm = {"name": scheme, "steps": steps, **dict(options)}
    return simulate_with_reference(
        model, 1, estimates, samples, algorithm=algorithm, reference="none", **keys
    )


def crosses_line(start, slope, t=1):
    """The chance that Brownian motion from 0 meets start + slope t, for a positive start."""
    return stats.norm.sf((start + slope * t) / t**0.5) + math.exp(-2 * start * slope) * stats.norm.cdf(
        (slope * t - start) / t**0.5
    )


def test_euler_reads_its_coefficients_at_the_start_of_a_step():
    x = column(simulate(custom("4*t", "1 + 4*t", 0), ["x"], "euler", 4), "x")
    assert_law(x, stats.norm(1.5, math.sqrt(30 / 4)).cdf)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "implicit_milstein"])
def test_a_term_structure_converges(scheme):
    x = column(simulate(gbm("0.1*t", "0.1 + 0.2*(t >= 0.5)"), ["x"], scheme, 128), "x")
    assert_law(np.log(x / 100), stats.norm(0.05 - 0.025, math.sqrt(0.05)).cdf)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [("euler_bridge", {}), ("multilevel", {"bridge": True})],
    ids=["plain", "multilevel"],
)
def test_bridges_see_straight_levels_exactly_and_curved_ones_in_the_limit(scheme, options):
    for level, steps, truth in [
        ("stays_below(1 - 0.7*t)", 4, 1 - crosses_line(1, -0.7)),
        ("stays_above(-0.5 - t)", 4, 1 - crosses_line(0.5, 1)),
        (f"stays_below({DANIELS})", 64, 1 - 0.47974935497),
    ]:
        assert_close(simulate(BROWNIAN, [level], scheme, steps, 200_000, options).estimates[level], truth)


@pytest.mark.parametrize("early", ["t < 0.37", "t <= 0.37"])
def test_a_level_that_steps_over_a_path_is_hit_then_and_where_the_path_is(early):
    level = f"where({early}, -9, 0)"
    result = simulate(BROWNIAN, [f"hit_value({level})", f"min(hit_time({level}), 2)"], "euler_bridge", 4)
    value, time = (column(result, name) for name in result.estimates)
    assert_share(time < 0.38, 0.5)
    assert_law(-value[time < 0.38], stats.halfnorm(0, math.sqrt(0.37)).cdf)
    assert time.min() == pytest.approx(0.37) and not value[(time > 0.38) & (time <= 1)].any()


def test_without_bridges_a_level_is_seen_at_the_grid_points():
    wanted = ["stays_below(1 - t)", "max_over(x + t) < 1", "hit_value(1 - t)", "min(hit_time(1 - t), 1)"]
    result = simulate(BROWNIAN, wanted, "euler", 2, 1000, times=[0.5, 1])
    stays, seen, value, time = (column(result, name) for name in wanted)
    assert (stays == seen).all() and 0 < stays.mean() < 1
    assert (value == np.where(time == 0.5, column(result, "x(0.5)"), column(result, "x"))).all()


def test_an_absorbed_path_keeps_the_value_of_the_edge_and_goes_on_integrating():
    wanted = ["min(default_time, 2)", "x_max", "min(hit_time(1 - 0.7*t), 2)", "integral(x)", "discount"]
    wanted += ["stays_below(1.01 - 0.7*t)", "hit_value(1.01 - 0.7*t)"]
    result = simulate(custom(0, 1, 0, ("-inf", "1 - 0.7*t")), wanted, "euler_bridge", 200)
    time, most, hit, area, discount, stays, value = (column(result, name) for name in wanted)
    x, is_absorbed = column(result, "x"), time <= 1
    assert_share(is_absorbed, crosses_line(1, -0.7))
    assert_share(time <= 0.5, crosses_line(1, -0.7, 0.5))
    assert x[is_absorbed] == pytest.approx(1 - 0.7 * time[is_absorbed]) and (hit == time).all()
    assert (most < 1).all() and discount == pytest.approx(np.exp(-area))
    assert (stays == (x < 0.31) | ~is_absorbed).all() and value[stays == 0] == pytest.approx(x[stays == 0])
    assert_close(result.estimates["integral(x)"], 0, 0.002)  # a stopped martingale, stopped half a step late


@pytest.mark.parametrize("scheme", ["euler", "euler_bridge"])
def test_edges_that_meet_absorb_every_path(scheme):
    result = simulate(custom(0, 0.2, 0, ("t - 0.73", "0.73 - t")), ["default_time"], scheme, 10, times=[0])
    time, x = column(result, "default_time"), column(result, "x")
    assert time.max() == pytest.approx(0.73) and np.abs(x) == pytest.approx(0.73 - time)
    assert_share(x[time < 0.72] > 0, 0.5)


def test_jumps_pass_moving_levels_and_stop_at_moving_edges():
    model = custom(0, 1e-5, 0, ("-inf", "2 - t"), jumps={"intensity": 1, "size": 0.999})
    wanted = ["min(default_time, 2)", "jump_total", "hit_value(0.5 + 0.1*t)", "min(hit_time(0.5 + 0.1*t), 2)"]
    result = simulate(model, wanted, "euler_bridge", 100)
    time, total, value, hit = (column(result, name) for name in wanted)
    assert_share(time <= 1, stats.poisson.sf(1, 1))
    assert_share(hit <= 0.5, stats.poisson.sf(0, 0.5))
    assert total[time <= 1] == pytest.approx(2 - time[time <= 1], abs=1e-4)
    assert np.median(value[hit <= 1]) == pytest.approx(0.999, abs=1e-4)


def test_an_edge_absorbs_only_while_the_drift_does_not_push_back():
    result = simulate(
        custom("0.1*(t < 0.5)", "sqrt(x)", 0.01, HALF_LINE), ["min(default_time, 2)"], "euler", 50
    )
    assert column(result, "min(default_time, 2)").min() == 0.52
    assert simulate(cir(1, "0.1*t", 1, 0), ["alive"], "euler", 50).estimates["alive"].value == 1


@pytest.mark.parametrize("scheme", ["euler", "multilevel"])
def test_kicks_keep_the_fit(scheme):
    truths = {"discount": math.exp(-0.047), "exp(-2*integral(x/2))": math.exp(-0.047), "x(0.37)": 0.047}
    result = simulate(KINKED, list(truths), scheme, 128)
    for name, truth in truths.items():
        assert_close(result.estimates[name], truth, 1e-4)  # the bias, and the variance's share of the mean


def test_a_kick_passes_levels():
    model = {**KINKED, "sigma": 0, "zero_rate": "0.1*max(t - 0.37, 0)"}
    wanted = ["hit_time(0.01)", "hit_time(0.01 + 0.01*t)", "hit_value(0.01)", "hit_value(0.01 + 0.01*t)"]
    result = simulate(model, wanted, "euler_bridge", 4, 10)
    assert [result.estimates[name].value for name in wanted] == pytest.approx([0.37, 0.37, 0.037, 0.037])


@pytest.mark.parametrize("scheme", ["euler", "multilevel"])
def test_integrals_converge(scheme):
    truths = {
        "integral(t * x**2, 0.5)": 1 / 24,
        "exp(-integral(x**2 / 2))": math.cosh(1) ** -0.5,  # Cameron and Martin
        "exp(integral(x) - 2*integral(x, 0.5))": math.exp(1 / 24),
        "max(integral(x), 0)": 1 / math.sqrt(6 * math.pi),
    }
    result = simulate(BROWNIAN, list(truths), scheme, 64)
    for name, truth in truths.items():
        assert_close(result.estimates[name], truth)


@pytest.mark.parametrize(
    ("model", "estimate", "scheme", "options", "message"),
    [
        (cir(1, "1 + t", 0.1, 1), "x", "alfonsi2", {}, "constant coefficients"),
        (ou(), "stays_below(1 + t) * stays_below(2)", "multilevel", {"bridge": True}, "watched alone"),
    ],
)
def test_refusals(model, estimate, scheme, options, message):
    with pytest.raises(InputError, match=message):
        simulate(model, [estimate], scheme, 4, options=options)
