"""Intervals and tolerances with few hits or none, for constants, and at the ends of double range."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.false_alarms import CASES, records
from exactsim_cli import Estimate
from exactsim_cli.report.checks import check_lines
from exactsim_cli.report.layout import estimates_sheet
from tests.support import BROWNIAN, assert_close, cir, column, gbm, ou, simulate


@pytest.mark.parametrize("level", [2.5, 3.3, 9])
def test_a_digital_with_few_hits_has_the_exact_binomial_interval(level):
    it = simulate(BROWNIAN, estimates={"it": f"1 + 4 * (x > {level})"}, samples=4000).estimates["it"]
    exact = stats.binomtest(round((it.value - 1) * 1000), 4000).proportion_ci()
    assert (it.ci_low, it.ci_high) == pytest.approx((1 + 4 * exact.low, 1 + 4 * exact.high), rel=1e-9)
    assert 0 < it.std_error < 0.01


@pytest.mark.parametrize(("case", "samples"), [("call 2e-2", 100), ("call 2e-2", 1000), ("put 3e-4", 10_000)])
def test_intervals_from_few_hits_cover(case, samples):
    runs = records(CASES[case], samples, 400, "given")
    estimates = [run["estimates"]["it"] for run in runs]
    misses = np.mean([not e["ci_low"] <= CASES[case].mean <= e["ci_high"] for e in estimates])
    assert misses < 0.05 + 3 * math.sqrt(0.05 * 0.95 / 400)


def test_an_unbounded_payoff_without_hits_has_no_interval(tmp_path):
    keys = {"estimates": {"it": "max(x - 9, 0)"}, "samples": 1000}
    saved = simulate(BROWNIAN, **keys, out=tmp_path)
    fields = json.loads((tmp_path / "run.json").read_text())["estimates"]["it"]
    assert (fields["ci_low"], fields["ci_high"], fields["std_error"]) == (0, None, None)
    it = simulate(BROWNIAN, **keys).estimates["it"]
    assert it == Estimate(**fields) == saved.estimates["it"]
    assert it.ci_high - it.ci_low == it.std_error == math.inf and it.interval_method == "none"
    assert estimates_sheet(saved.record).rows[0][1:4] == ["0", "none", "none"]
    assert "no interval" in saved.record["warnings"][0]


def test_weights_leave_a_digital_unbounded():
    result = simulate(
        cir(0.5, 0.06, 0.15, 0.06), estimates=["x > 9"], algorithm="poisson_kernel", samples=2000
    )
    assert result.estimates["x > 9"].ci_high == math.inf


@pytest.mark.parametrize("keys", [{"samples": 5}, {"tolerance": 1e-12}], ids=str)
@pytest.mark.parametrize(
    ("model", "payoffs"),
    [
        (ou(), {"3": 3, "alive": 1, "stays_above(1) * x": 0, "x(0) + jumps": 0, "min(default_time, 2)": 2}),
        (gbm(), {"alive": 1, "x > 0": 1, "stays_above(0)": 1, "hit_time(100)": 0, "x_max >= 100": 1}),
        (cir(1, 0, 0.3, 0), {"x": 0, "alive": 0, "x > 1": 0, "x(0.5)": 0, "max(1 - x, 0)": 1}),
    ],
    ids=["ou", "gbm", "absorbed"],
)
def test_a_constant_is_not_doubted(model, payoffs, keys):
    estimates = {
        f"e{i}": {"value": text, "reference": value} for i, (text, value) in enumerate(payoffs.items())
    }
    result = simulate(model, estimates=estimates, **{"samples": None, **keys}, reference="none")
    for it, value in zip(result.estimates.values(), payoffs.values(), strict=True):
        assert (it.value, it.std_error, it.ci_low, it.ci_high, it.z) == (value, 0, value, value, 0)
    assert not result.record["warnings"] and result.record["samples"] <= 1000
    assert check_lines([result.record]) == ["All 5 checks passed."]


def test_a_tolerance_run_looks_for_the_hits():
    result = simulate(ou(sigma=0.5), estimates=["1e4 * (x > 1.4)"], tolerance=0.01, keep_samples=False)
    (it,) = result.estimates.values()
    assert_close(it, 0.10294)
    assert 0.005 < it.std_error < 0.01 and result.record["tolerance_met"]


def test_a_loose_tolerance_still_waits_for_hits_of_unknown_size():
    result = simulate(BROWNIAN, estimates={"it": "max(x - 4, 0)"}, tolerance=0.1, keep_samples=False)
    assert_close(result.estimates["it"], stats.norm.pdf(4) - 4 * stats.norm.sf(4))
    assert result.estimates["it"].value > 0 and result.record["tolerance_met"]


@pytest.mark.parametrize(
    ("payoff", "tolerance", "is_met"),
    [("x > 9", 1e-4, True), ("x > 9", 1e-13, False), ("max(x - 9, 0)", 1, False)],
)
def test_a_tolerance_run_without_hits_ends_and_says_what_it_knows(payoff, tolerance, is_met):
    result = simulate(BROWNIAN, estimates={"it": payoff}, tolerance=tolerance)
    assert result.record["tolerance_met"] == is_met == (result.estimates["it"].std_error < tolerance)
    assert any("could not be verified for 'it'" in text for text in result.record["warnings"]) != is_met
    assert result.record["samples"] < 100_000


@pytest.mark.parametrize("scale", [1e-305, 1e-174, 1e200, 1e306])
@pytest.mark.parametrize("payoff", ["x + 1", "max(x - 3, 0)", "x > 9"])
def test_results_scale_with_the_payoff(payoff, scale):
    def run(factor):
        estimates = {"it": {"value": f"{factor} * ({payoff})", "reference": factor * means[payoff]}}
        return simulate(BROWNIAN, estimates=estimates, tolerance=0.004 * factor, keep_samples=False)

    means = {"x + 1": 1, "max(x - 3, 0)": 3.8215e-4, "x > 9": 1e-3}
    plain, scaled = run(1), run(scale)
    assert scaled.record["samples"] == pytest.approx(plain.record["samples"], abs=1)
    ours, theirs = scaled.estimates["it"], plain.estimates["it"]
    for field in ("value", "std_error", "ci_low", "ci_high", "rmse"):
        assert getattr(ours, field) / scale == pytest.approx(getattr(theirs, field), rel=1e-4)
    assert ours.z == pytest.approx(theirs.z, abs=1e-2)


def test_a_tiny_bond_has_a_standard_error():
    result = simulate(ou(theta=400, sigma=0.5, x0=400), estimates=["discount"])
    bonds, it = column(result, "discount") * 1e174, result.estimates["discount"]
    assert it.std_error * 1e174 == pytest.approx(stats.sem(bonds))
    variance = 0.25 * (1 - 2 * (1 - math.exp(-1)) + (1 - math.exp(-2)) / 2)
    assert_close(it, math.exp(-400 + variance / 2))
