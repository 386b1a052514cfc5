"""Several factors, correlated and independent."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.factor_truths import assert_normal, gaussian_moments, largest_normal_error
from tests.support import (
    JDCEV,
    LEAST_P_VALUE,
    MOST_STANDARD_ERRORS,
    assert_agrees,
    assert_close,
    assert_law,
    assert_mean,
    assert_share,
    cir,
    column,
    gbm,
    heston,
    lognormal_jumps,
    ou,
    simulate,
    sine,
)

IN_TIME = {
    "a": ou("1 + t", "sin(3*t)", "where(t < 0.7, 0.5, 1.5)", x0=1),
    "b": ou(0, 0, "0.2 + t"),
    "c": gbm("0.1*t", "0.3*exp(-t)"),
    "d": ou(40, 0.5, 2),
}
MATRIX = np.array([[1, 0.6, -0.5, 0.3], [0.6, 1, 0, 0.7], [-0.5, 0, 1, 0], [0.3, 0.7, 0, 1]])
# A jump of no size that is written in x takes the group from event to event.
IDLE_JUMPS = {"intensity": 2, "size": "(x > 1e9) * z", "mark": {"type": "normal", "mean": 0, "std": 1}}


def written(matrix, names):
    return {a: {b: float(matrix[i, j]) for j, b in enumerate(names) if j > i} for i, a in enumerate(names)}


def moments_in_time(times):
    def sigma(t):
        return [0.5 if t < 0.7 else 1.5, 0.2 + t, 0.3 * math.exp(-t), 2]

    def inflow(t):
        return [(1 + t) * math.sin(3 * t), 0, 0.1 * t - sigma(t)[2] ** 2 / 2, 20]

    mean, covariance = gaussian_moments(
        [1, 0, math.log(100), 0], inflow, lambda t: [1 + t, 0, 0, 40], sigma, MATRIX, times
    )
    kept = [0, 1, 2, 3, 4, 5, 7]
    return mean[kept], covariance[np.ix_(kept, kept)]


def error_in_time(factors, matrix=MATRIX, samples=200_000, **keys):
    """The largest error in the joint law of the levels and the integrals, at a date and at the horizon."""
    texts = [
        text
        for date in (0.5, 2)
        for text in (
            *(f"log(c.x({date}))" if name == "c" else f"{name}.x({date})" for name in "abcd"),
            *(f"{name}.integral(x, {date})" for name in "abd"),
        )
    ]
    estimates = {f"e{index}": text for index, text in enumerate(texts)}
    result = simulate(
        factors, 2, estimates, samples, correlation=written(matrix, "abcd"), reference="none", **keys
    )
    rows = [column(result, name) for name in estimates]
    return max(
        largest_normal_error(rows[:7], *moments_in_time([0.5])),
        largest_normal_error(rows[7:], *moments_in_time([0.7, 2])),
    )


@pytest.mark.parametrize("dates", [1, 9])
@pytest.mark.parametrize("jumps", [None, IDLE_JUMPS], ids=["at dates", "at events"])
def test_levels_and_integrals_are_jointly_normal(jumps, dates):
    factors = {**IN_TIME, "b": {**IN_TIME["b"], "jumps": jumps}}
    samples = 100_000 if jumps else 400_000
    assert error_in_time(factors, samples=samples, times={"count": dates}) < MOST_STANDARD_ERRORS


def test_a_slightly_wrong_correlation_and_a_scheme_would_be_noticed():
    assert error_in_time(IN_TIME, MATRIX * 0.99) > MOST_STANDARD_ERRORS
    assert (
        error_in_time(IN_TIME, algorithm={"name": "euler", "steps": 256}, samples=20_000)
        > MOST_STANDARD_ERRORS
    )


@settings(max_examples=10)
@given(st.integers(2, 9), st.integers(0, 2**32))
def test_random_groups(size, seed):
    rng, names = np.random.default_rng(seed), [f"f{index}" for index in range(size)]
    matrix = np.corrcoef(rng.normal(size=(size, size + 3)))
    kappa, sigma, theta = (
        10 ** rng.uniform(-3, 1.5, size),
        10 ** rng.uniform(-3, 1, size),
        rng.normal(size=size),
    )
    factors = {name: ou(*map(float, row)) for name, *row in zip(names, kappa, theta, sigma, strict=True)}
    estimates = {f"area_{name}": f"{name}.integral(x)" for name in names}
    result = simulate(factors, 1.5, estimates, 50_000, correlation=written(matrix, names), reference="none")
    truth = gaussian_moments(
        [0] * size, lambda t: kappa * theta, lambda t: kappa, lambda t: sigma, matrix, [1.5]
    )
    assert_normal([column(result, name) for name in (*(f"{name}.x" for name in names), *estimates)], *truth)


@pytest.mark.parametrize("rho", [1, -1])
@pytest.mark.parametrize("algorithm", ["auto", "euler"])
def test_a_perfect_correlation(rho, algorithm):
    factors = {"a": ou(), "b": ou(sigma=3), "c": ou()}
    correlation = {"a": {"b": rho, "c": 0.5}, "b": {"c": 0.5 * rho}}
    estimates = {"gap": f"b.integral(x) - {3 * rho}*a.integral(x)", "both": "a.x * c.x"}
    result = simulate(
        factors, 1, estimates, 20_000, correlation=correlation, times=[0.3], algorithm=algorithm
    )
    assert column(result, "b.x") == pytest.approx(3 * rho * column(result, "a.x"), abs=1e-12)
    assert np.abs(column(result, "gap")).max() < 1e-12
    assert_close(result.estimates["both"], -math.expm1(-2) / 4)


def test_one_brownian_motion_at_two_speeds_is_not_one_state():
    estimates = {"first": "a.integral(x)"}
    result = simulate({"a": ou(0.5), "b": ou(3)}, 1, estimates, correlation={"a": {"b": 1}})
    mean, covariance = gaussian_moments(
        [0, 0], lambda t: [0, 0], lambda t: [0.5, 3], lambda t: [1, 1], 1, [1]
    )
    assert_normal([column(result, name) for name in ("a.x", "b.x", "first")], mean[:3], covariance[:3, :3])


@pytest.mark.parametrize("table", [False, True])
def test_jumps_in_correlated_factors(table):
    kicks = {"intensity": 2, "size": "z", "mark": {"type": "exponential", "rate": 4}}
    factors = {"stock": gbm(0, 0.3, jumps=lognormal_jumps(1.5, -0.1, 0.2)), "spot": ou(2, jumps=kicks)}
    alone = ["max(stock.x - 100, 0)", "spot.x(0.4)**2", "spot.discount", "spot.jumps", "spot.jump_total"]
    both = {"covariance": "(log(stock.x / 100) + 0.195) * spot.x", "calm": "stock.jumps + spot.jumps == 0"}
    estimates = {**{text: text for text in alone}, **both}
    result = simulate(factors, 1, estimates, correlation={"stock": {"spot": -0.8}}, output={"jumps": table})
    for name in alone:
        assert abs(result.estimates[name].z) < MOST_STANDARD_ERRORS
    assert result.record["ks"]["p_value"] > LEAST_P_VALUE
    assert_close(result.estimates["covariance"], -0.8 * 0.3 * -math.expm1(-2) / 2)
    assert_share(column(result, "calm"), math.exp(-3.5))
    if table:
        jumps = result.jumps.to_pandas()
        assert jumps.equals(jumps.sort_values(["path", "time"]))
        assert_law(jumps.query("factor == 1").eval("after - before"), stats.expon(scale=0.25).cdf)
        assert_law(jumps.query("factor == 0").eval("log(after / before)"), stats.norm(-0.1, 0.2).cdf)


def test_jumps_that_depend_on_the_state_and_defaults():
    factors = {
        "a": ou(jumps={"intensity": 2, "size": "1 - x/2"}),
        "b": gbm(jumps={"intensity": 0.5, "size": "-x"}),
    }
    estimates = ["a.x**2", "a.integral(x)", "b.alive", "b.x(0.5)", "min(b.default_time, T)"]
    assert_agrees(simulate(factors, 1, estimates, 100_000, correlation={"a": {"b": 0.7}}))


def test_integrals_that_are_not_linear():
    estimates = ["a.integral(x**2)", "b.integral(x, 0.6)", "a.integral(t*x)", "b.integral(x > 100)"]
    factors, correlation = {"a": ou(x0=1), "b": gbm()}, {"a": {"b": 0.9}}
    assert_agrees(simulate(factors, 1, estimates, 100_000, correlation=correlation))
    result = simulate(
        {**factors, "a": ou(0)}, 1, {"both": "a.x * b.integral(x)"}, 100_000, correlation=correlation
    )
    # E W(1) S(t) = rho sigma t E S(t).
    assert_close(result.estimates["both"], 0.9 * 0.2 * 100 * (1 - 0.95 * math.exp(0.05)) / 0.05**2)


@pytest.mark.parametrize("jumps", [None, IDLE_JUMPS], ids=["at dates", "at events"])
def test_a_correlated_hull_white_reprices_a_curve_with_kinks(jumps):
    rate = {"type": "hull_white", "kappa": 0.1, "sigma": 0.02, "zero_rate": "zero(t)"}
    curves = {"zero": {"at": [1, 2, 4], "values": [0.01, 0.03, 0.02]}}
    truths = {
        "rate.discount(1.5)": math.exp(-0.03),
        "rate.discount(2) * rate.bond(2, 4)": math.exp(-0.08),
        "exp(-integral(rate.x))": math.exp(-0.075),
    }
    factors, correlation = {"rate": rate, "other": ou(jumps=jumps)}, {"rate": {"other": 0.6}}
    result = simulate(factors, 3, list(truths), 100_000, correlation=correlation, curves=curves)
    for name, truth in truths.items():
        assert_close(result.estimates[name], truth)


def test_independent_factors_keep_all_their_quantities():
    factors = {
        "a": gbm(),
        "b": gbm(),
        "firm": JDCEV,
        "well": sine(),
        "rate": cir(0.5, 0.04, 0.3, 0.03),
        "h": heston(),
    }
    estimates = [
        "firm.alive * rate.discount * max(a.x - 100, 0)",
        "well.x_max * firm.stays_above(40) - min(well.hit_time(1), T)",
        "h.integral(v) * b.x(0.5)",
        "exp(-integral(rate.x + well.x))",
    ]
    result = simulate(factors, 1, estimates, correlation={"a": {"b": 0.5}})
    assert_agrees(result)
    assert result.record["exact"] and result.record["algorithm"] == "transition + band_walk"
    assert all(fields["ks"] for fields in result.record["ks_by_factor"].values())


def test_equal_factors_have_different_paths():
    result = simulate({"a": sine(), "b": sine(), "c": ou(), "d": ou()}, 1, ["a.x"], reference="none")
    assert_mean(column(result, "a.x") * column(result, "b.x"), 0)
    assert_mean(column(result, "c.x") * column(result, "d.x"), 0)


def test_summaries_of_several_factors():
    estimates = {
        "worst": "min_over(min(a.x, b.x))",
        "mixed": "mean_over(t * a.x * h.v)",
        "own": "b.max_over(x)",
        "variances": "h.v(0.5) + h.v",
    }
    factors = {"a": gbm(), "b": gbm(), "h": heston()}
    result = simulate(factors, 1, estimates, 1000, times=[0.5, 1], correlation={"a": {"b": 0.3}})
    a, b, v = (
        np.array([column(result, f"{state}(0.5)"), column(result, state)]) for state in ("a.x", "b.x", "h.v")
    )
    assert column(result, "worst") == pytest.approx(np.minimum(a, b).min(axis=0))
    assert column(result, "mixed") == pytest.approx([0.25, 0.5] @ (a * v))
    assert column(result, "own") == pytest.approx(b.max(axis=0))


def test_the_ks_test_of_a_run_fails_with_any_one_factor():
    factors = {"brownian": ou(0), "stiff": ou(3)}
    record = simulate(factors, 1, ["brownian.x"], algorithm={"name": "euler", "steps": 8}).record
    tests = {name: fields["ks"]["p_value"] for name, fields in record["ks_by_factor"].items()}
    assert tests["brownian.x"] > LEAST_P_VALUE > record["ks"]["p_value"] == 2 * tests["stiff.x"]


def test_euler_converges_for_a_system():
    factors = {
        "a": ou(2, 1),
        "b": gbm(jumps=lognormal_jumps(1, 0, 0.1)),
        "c": cir(1, 0.1, 0.3, 0.1),
        "h": heston(sigma=0.3),
    }
    estimates = {"both": "a.x * (log(b.x / 100) - 0.03)", "bond": "c.discount * h.x"}
    algorithm = {"name": "euler", "steps": 512}
    result = simulate(factors, 1, estimates, 50_000, correlation={"a": {"b": -0.9}}, algorithm=algorithm)
    assert_close(result.estimates["both"], -0.9 * 0.2 * -math.expm1(-2) / 2)
    assert abs(result.estimates["bond"].z) < MOST_STANDARD_ERRORS and not result.record["exact"]
    assert result.record["ks"]["p_value"] > LEAST_P_VALUE
