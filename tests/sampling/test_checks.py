"""--check rarely fails a correct sampler, fails a wrong one, and says when it cannot tell."""

import math
from dataclasses import replace

import pytest
from scipy import stats

from benchmarks.false_alarms import CASES, records
from exactsim_cli.config.load import read_document
from exactsim_cli.reference.lookup import Value
from exactsim_cli.report.checks import check_lines, failed_checks, p_values
from exactsim_cli.report.layout import estimates_sheet
from exactsim_cli.report.summary import Truth, summarise
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.simulate import open_engine
from tests.support import BROWNIAN, gbm, ou, simulate


def run_against(model, payoff, samples, true_model=None, reference=None):
    """The record of a run of `model`, judged as if it were `true_model`, or by a reference that is set here."""
    config = {"horizon": 1, "samples": samples, "seed": 1, "estimates": {"it": payoff}}
    job, meant = (prepare(read_document({**config, "model": m})) for m in (model, true_model or model))
    truth = Truth.of(meant)
    if reference:
        truth.values["it"] = reference
    with open_engine(1, None, None) as engine:
        return summarise(job, engine.simulate(job), truth)


def fails(record):
    return any("estimate 'it'" in failure for failure in failed_checks([record]))


@pytest.mark.parametrize(
    ("case", "samples", "reference"),
    [
        ("normal", 2, "computed"),
        ("lognormal 3", 10, "given"),
        ("lognormal 2", 1000, "computed"),
        ("lognormal 2", 30, "no law"),
        ("digital 2e-2", 100, "given"),
        ("call 2e-4", 1000, "computed"),
        ("jackpot 1e-3", 1000, "given"),
    ],
)
@pytest.mark.long
def test_false_alarms_over_1000_seeds(case, samples, reference):
    # At one in a thousand, seven or more have a chance of 8e-5.
    assert sum(bool(failed_checks([run])) for run in records(CASES[case], samples, 1000, reference)) < 7


@pytest.mark.parametrize("reference", ["computed", "given", "no law"])
@pytest.mark.parametrize("case", ["call 1e-6", "jackpot 3e-6"])
def test_events_that_are_mostly_missed_raise_no_alarm(case, reference):
    assert not any(failed_checks([run]) for run in records(CASES[case], 20_000, 5, reference))


@pytest.mark.parametrize("reference", ["given", "no law"])
@pytest.mark.parametrize(
    ("case", "samples", "wrong_mean"),
    [
        ("normal", 100_000, 0.025),
        ("normal", 30, 1.5),
        ("lognormal 2", 100_000, 1.2),
        ("lognormal 2", 100_000, 0.8),
        ("lognormal 3", 100_000, 3),
        ("digital 2e-2", 100_000, 0.027),
        ("digital 3e-5", 1000, 0.02),
        ("call 2e-4", 1000, 0.01),
        ("jackpot 1e-3", 100_000, 2.5),
    ],
)
def test_a_wrong_reference_fails(case, samples, wrong_mean, reference):
    assert all(map(fails, records(replace(CASES[case], mean=wrong_mean), samples, 3, reference)))


def test_a_wrong_computed_reference_fails():
    assert fails(run_against(gbm(), "x", 100_000, reference=Value(106, 1e-9, "PDE")))


def test_a_slightly_wrong_sampler_fails():
    assert fails(run_against(gbm(sigma=0.206), "max(x - 120, 0)", 200_000, gbm(sigma=0.2)))


@pytest.mark.parametrize("payoff", ["x > 3", "max(x - 3, 0)", "discount * max(x - 3, 0)"])
def test_no_hits_fail_where_the_law_expects_many(payoff):
    record = run_against(ou(kappa=0, sigma=0.5), payoff, 20_000, BROWNIAN)
    assert record["estimates"]["it"]["value"] == 0 and fails(record)
    assert -40 < record["estimates"]["it"]["z"] < -5


def test_a_digital_gets_the_exact_binomial_test():
    it = simulate(BROWNIAN, estimates={"it": "3 - 5 * (x > 3)"}, samples=10_000).estimates["it"]
    law, hits = stats.binom(10_000, stats.norm.sf(3)), round((3 - it.value) / 5 * 10_000)
    assert it.p_value == pytest.approx(min(2 * law.cdf(hits), 2 * law.sf(hits - 1), 1), rel=1e-5)


@pytest.mark.parametrize(
    ("payoff", "samples", "reason"),
    [
        ("max(x - 6, 0)", 1000, "too few paths differ"),
        ("x > 3", 1000, "too few paths differ"),
        ("x", 3, "too few"),
    ],
)
def test_a_check_without_power_is_not_passed(payoff, samples, reason):
    record = run_against(BROWNIAN, payoff, samples)
    lines = check_lines([record])
    assert not failed_checks([record]) and "passed" not in " ".join(lines)
    assert "inconclusive" in lines[0] and "'it'" in lines[0] and reason in lines[0]


def test_a_coarse_reference_is_shown_and_confirms_nothing():
    record = run_against(BROWNIAN, "x", 10_000, reference=Value(0.2, 0.5, "PDE"))
    assert "0.20 ± 0.5" in estimates_sheet(record).rows[0]
    assert "good only to 0.5" in record["warnings"][0]
    assert "inconclusive" in check_lines([record])[0] and "passed" not in check_lines([record])[-1]
    assert fails(run_against(BROWNIAN, "x", 10_000, reference=Value(3, 0.5, "PDE")))
    sharp = run_against(BROWNIAN, "x", 10_000, reference=Value(0, 1e-3, "PDE"))
    assert check_lines([sharp]) == ["All 2 checks passed."] and not sharp["warnings"]


@pytest.mark.parametrize("sigma", [0, 1e-30, 1e-12])
def test_paths_with_hardly_any_noise_are_held_to_rounding(sigma):
    model, forward = gbm(sigma=sigma), 100 * math.exp(0.05)

    def record(payoff, reference):
        return run_against(model, {"value": payoff, "reference": reference}, 1000)

    for right in (record("x", forward), record("x", 105.1271), record(f"x - {forward * (1 + 4e-16)!r}", 0)):
        assert not fails(right) and not right["warnings"] and not right["estimates"]["it"]["check_note"]
    assert fails(record("x", 105.1272)) and fails(record("x", 105))


def test_a_record_without_p_values_is_judged_by_z():
    record = {"name": "old", "ks": None, "estimates": {"it": {"reference": 1.0, "z": 4.0}}}
    assert p_values(record) == {"estimate 'it'": pytest.approx(2 * stats.norm.sf(4))} and fails(record)
