"""Quantiles, tail means, conditional means, controls and Sobol points."""

import math

import numpy as np
import pytest
from scipy.stats import norm, poisson

from tests import figure_truths as truth
from tests.coverage import CASES, coverage
from tests.support import (
    BROWNIAN,
    MOST_STANDARD_ERRORS,
    assert_agrees,
    assert_close,
    assert_law,
    column,
    custom,
    gbm,
    ou,
    simulate,
)

LAW = truth.lognormal_state()
ASIAN = {
    "geometric": "exp(-0.05) * max(exp(mean_over(log(x))) - 100, 0)",
    "asian": {"value": "exp(-0.05) * max(average - 100, 0)", "controls": ["geometric"]},
}
ASIAN_PRICE, ITS_ERROR = 6.156041, 2e-5  # by QuantLib's ChoiAsianEngine
MONTHLY = {"count": 12}


def assert_true(result, truths, relative=1e-6):
    for name, value in truths.items():
        assert_close(result.estimates[name], value)
        assert result.estimates[name].reference == pytest.approx(value, rel=relative)


def test_each_kind_and_its_reference():
    estimates = {
        "var": {"quantile": 0.995, "of": "100 - x"},
        "low": {"quantile": 0.001, "of": "x"},
        "tail": {"tail_mean": 0.975, "of": "x"},
        "high": {"value": "x", "given": "x > 120"},
    }
    result = simulate(gbm(), 1, estimates, 300_000)
    truths = [100 - LAW.ppf(0.005), LAW.ppf(0.001), truth.mean_above(LAW.ppf(0.975)), truth.mean_above(120)]
    assert_true(result, dict(zip(estimates, truths, strict=True)))
    assert_agrees(result)
    x, figures = np.sort(column(result, "x")), result.estimates
    assert figures["low"].value == x[299] and figures["var"].value == 100 - x[1500]
    assert figures["tail"].value == pytest.approx(x[-7500:].mean(), rel=1e-12)
    assert figures["high"].value == pytest.approx(np.nanmean(column(result, "high")), rel=1e-12)
    density = LAW.pdf(LAW.ppf(0.005))
    assert figures["var"].std_error == pytest.approx(math.sqrt(0.005 * 0.995 / len(x)) / density, rel=0.3)


def test_a_scheme_fails_the_checks_of_each_kind():
    estimates = [
        {"quantile": 0.99, "of": "x"},
        {"tail_mean": 0.99, "of": "x"},
        {"value": "x", "given": "x > 150"},
    ]
    result = simulate(
        gbm(), 1, dict(zip("abc", estimates, strict=True)), 10**6, algorithm={"name": "euler", "steps": 4}
    )
    assert all(figure.p_value < 1e-5 for figure in result.estimates.values())


def test_atoms_and_infinite_values():
    estimates = {
        "count": {"quantile": 0.9, "of": "jumps"},
        "tail": {"tail_mean": 0.9, "of": "jumps"},
        "floor": {"quantile": 0.01, "of": "max(x, 0)"},
    }
    result = simulate(ou(jumps={"intensity": 3, "size": 0.1}), 1, estimates)
    assert [
        (result.estimates[name].value, result.estimates[name].std_error) for name in ("count", "floor")
    ] == [(5, 0), (0, 0)]
    assert result.estimates["floor"].reference == 0
    counts = np.arange(6, 50)
    assert_close(result.estimates["tail"], 5 + poisson.pmf(counts, 3) @ (counts - 5) / 0.1)
    estimates = {
        "early": {"quantile": 0.1, "of": "hit_time(1)"},
        "never": {"quantile": 0.9, "of": "hit_time(1)"},
        "if hit": {"value": "1 / sqrt(hit_time(1))", "given": "hit_time(1) < inf"},
    }
    result = simulate(BROWNIAN, 1, estimates)
    assert_true(result, {"early": norm.ppf(0.95) ** -2}, 1e-4)
    assert_close(result.estimates["if hit"], norm.pdf(1) / norm.sf(1))
    assert result.estimates["never"].value == math.inf and "infinite" in result.record["warnings"][0]


def test_the_law_of_a_discount_comes_from_the_true_integral():
    result = simulate(BROWNIAN, 1, {"it": {"quantile": 0.9, "of": "exp(-integral(x))"}})
    assert_true(result, {"it": math.exp(norm.ppf(0.9) / math.sqrt(3))})


def test_a_quantile_under_a_custom_model_against_the_pde():
    result = simulate(custom("x/2", "sqrt(1 + x**2)", 0), 1, {"it": {"quantile": 0.95, "of": "x"}})
    assert_true(result, {"it": math.sinh(norm.ppf(0.95))}, 1e-4)


def test_too_few_paths_give_no_interval_and_say_so():
    estimates = {"far": {"quantile": 0.9999, "of": "x"}, "none": {"value": "x", "given": "x > 9"}}
    result = simulate(BROWNIAN, 1, {**estimates, "tail": {"tail_mean": 0.9999, "of": "x"}}, 100)
    assert all(
        math.isinf(figure.std_error) and figure.ci_high == math.inf for figure in result.estimates.values()
    )
    assert math.isnan(result.estimates["none"].value)
    assert all(any(f"'{name}'" in text for text in result.record["warnings"]) for name in result.estimates)


def test_controls_keep_the_plain_estimate_and_take_most_of_its_noise():
    result = simulate(gbm(), 1, ASIAN, times=MONTHLY)
    alone = simulate(gbm(), 1, {**ASIAN, "asian": ASIAN["asian"]["value"]}, times=MONTHLY)
    controlled, plain = result.estimates["asian"], result.estimates["asian.plain"]
    assert plain == alone.estimates["asian"]
    assert controlled.method == "controlled by geometric" and controlled.std_error < plain.std_error / 30
    assert_close(controlled, ASIAN_PRICE, ITS_ERROR)


def test_the_multiple_of_a_control_owes_nothing_to_the_runs_own_paths():
    estimates = {"x": "x", "it": {"value": "exp(x)", "controls": ["x"]}}
    runs = [simulate(BROWNIAN, 1, estimates, 5, seed=seed) for seed in (1, 2)]
    multiples = np.concatenate(
        [(np.exp(column(run, "x")) - column(run, "it")) / column(run, "x") for run in runs]
    )
    assert np.ptp(multiples) < 1e-6 and multiples[0] == pytest.approx(math.exp(0.5), rel=0.05)


def test_a_control_that_matches_on_every_path_seen_proves_little():
    estimates = {"x": "x", "it": {"value": "x * (x < 6)", "controls": ["x"]}}
    it = simulate(BROWNIAN, 1, estimates, 10_000).estimates["it"]
    assert it.ci_low < -norm.pdf(6) < it.ci_high and it.std_error > 1e-4


def test_sobol_points_with_a_control():
    result = simulate(gbm(), 1, ASIAN, 2**18, times=MONTHLY, sampling="sobol")
    assert result.record["exact"] and result.record["diagnostics"]["scramblings"] == 16
    assert_close(result.estimates["asian"], ASIAN_PRICE, ITS_ERROR)
    assert result.estimates["asian"].std_error < 1e-4 and result.estimates["asian.plain"].std_error < 5e-4


@pytest.mark.parametrize("samples", [2, 17, 1000, 70_001])
def test_sobol_points_of_any_number(samples):
    result = simulate(ou(), 1, ["x**2"], samples, times=[0, 0.3, 1], sampling="sobol")
    assert len(result.samples) == samples == len(set(column(result, "x(0.3)")))
    assert_law(column(result, "x"), norm(0, math.sqrt(-math.expm1(-2) / 2)).cdf)


def test_sobol_points_for_several_factors_and_many_dates():
    rate = {"type": "hull_white", "kappa": 0.1, "sigma": 0.02, "zero_rate": "0.03 + 0.002*t"}
    factors, correlation = {"a": gbm(0), "b": gbm(0, 0.3), "rate": rate}, {"a": {"b": 0.5}}
    estimates = {"swap": "rate.discount * max(a.x - b.x, 0)", "early": "a.x(0.13) * a.x(0.4)"}
    result = simulate(
        factors, 1, estimates, 2**16, correlation=correlation, times={"count": 100}, sampling="sobol"
    )
    assert_close(result.estimates["swap"], math.exp(-0.032) * truth.margrabe())
    assert_close(result.estimates["early"], 1e4 * math.exp(0.04 * 0.13))
    assert result.estimates["swap"].std_error < column(result, "swap").std() / 2**8 / 10


@pytest.mark.parametrize(
    ("estimates", "keys", "most_paths"),
    [
        ({"it": {"quantile": 0.999, "of": "x"}}, {"tolerance": 0.5}, 3e6),
        ({"it": {"tail_mean": 0.99, "of": "x"}}, {"tolerance": 0.5}, 4e5),
        ({"it": {"value": "x", "given": "x > 200"}}, {"tolerance": 1}, 2e6),
        (ASIAN, {"tolerance": 1e-3, "times": MONTHLY}, 2e5),
        ({"it": "max(x - 100, 0)"}, {"tolerance": 1e-3, "sampling": "sobol"}, 6e5),
        ({"it": "x > 100"}, {"tolerance": 0.005, "sensitivities": {"vega": "model.sigma"}}, 1e6),
    ],
    ids=["quantile", "tail mean", "conditional", "controls", "sobol", "sensitivities"],
)
def test_a_tolerance_is_met_without_waste(estimates, keys, most_paths):
    result = simulate(gbm(), 1, estimates, keep_samples=False, reference="none", **keys)
    assert result.record["tolerance_met"] and not result.record["warnings"]
    assert result.record["samples"] < most_paths
    held = (figure for name, figure in result.estimates.items() if name not in ("geometric", "asian.plain"))
    assert all(figure.std_error < keys["tolerance"] for figure in held)


def test_a_tolerance_gives_up_on_a_quantile_between_two_atoms():
    estimates = {"it": {"quantile": 0.5, "of": "x > 0"}}
    result = simulate(
        BROWNIAN, 1, estimates, tolerance=0.01, keep_samples=False, work_limit=1e6, reference="none"
    )
    assert result.record["samples"] <= 1e6
    assert result.record["tolerance_met"] == (result.estimates["it"].std_error == 0)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_at_their_rate(case):
    for name, share in coverage(case, 1000).items():
        assert abs(share - 0.95) < MOST_STANDARD_ERRORS * math.sqrt(0.95 * 0.05 / 1000), (name, share)
