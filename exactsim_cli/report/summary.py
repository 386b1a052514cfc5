"""The record of a finished run: estimates beside their references, the KS test, diagnostics and warnings."""

import math
from dataclasses import asdict, replace

import numpy as np

from exactsim_cli.reference.lookup import Missing, Value
from exactsim_cli.report.checks import FALSE_ALARM, Record, failed_checks, p_values
from exactsim_cli.report.estimate import Estimate, judged
from exactsim_cli.report.ks import against_law, weakness
from exactsim_cli.report.run_warnings import (
    estimate_warnings,
    figure_warnings,
    rare_score_warnings,
    sampler_warnings,
)
from exactsim_cli.report.second_look import SecondLook
from exactsim_cli.report.significance import two_sided
from exactsim_cli.report.truth import Truth
from exactsim_cli.runner.block import VARIATES, WEIGHT, Tally
from exactsim_cli.runner.confidence import PayoffSample
from exactsim_cli.runner.figures import payoff_samples
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.rows import Row
from exactsim_cli.runner.tolerance import is_met
from exactsim_cli.sensitivities.references import true_difference
from exactsim_cli.version import __version__

# The rest of the report package is reached through here.
__all__ = ["FALSE_ALARM", "Estimate", "Record", "Truth", "failed_checks", "judged", "p_values", "two_sided"]

FORMAT_VERSION = 1


def summarise(
    job: Job, tally: Tally, truth: Truth, tests_law: bool = True, level: float = FALSE_ALARM
) -> Record:
    """The content of run.json. Its p-values can be trusted for verdicts at this overall `level`, or a stricter one."""
    samples, look = payoff_samples(job, tally), SecondLook(job, tally, truth)
    share = level / max(sum(not isinstance(value, Missing) for value in truth.values.values()), 1)
    estimates, warnings = {}, []
    for name, row in job.rows.items():
        estimates[name], bias = _judged_row(row, samples[name], truth.values[name], look, name, share)
        warnings += rare_score_warnings(name, row, samples[name]) or estimate_warnings(
            name, samples[name], estimates[name]
        )
        warnings += figure_warnings(name, row, estimates[name], bias)
    tests = {column: _ks_fields(job, tally, truth, column, tests_law) for column in tally.columns}
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "name": job.config.name,
        "config": job.resolved_config(),
        "algorithm": job.choice.algorithm.name,
        "exact": job.is_exact,
        "seed": job.seed,
        "samples": tally.count,
        "seconds": tally.seconds,
        "estimates": {name: asdict(estimate) for name, estimate in estimates.items()},
        **(tests.get("x") or _over_factors(tests)),
        "diagnostics": _diagnostics(job, tally),
        "warnings": sampler_warnings(job, tally) + warnings,
        "tolerance_met": is_met(job, tally),
    }


def _judged_row(
    row: Row, sample: PayoffSample, truth: Value | Missing, look: SecondLook, name: str, level: float
) -> tuple[Estimate, float]:
    """A figure, and the bias of its bump where that is known.

    Differences are tested against the same differences of the references. Their error is from the true derivative.
    """
    stencil, expected = row.derivative and row.derivative.stencil, truth
    if row.derivative and stencil and isinstance(truth, Value):
        expected = true_difference(row.derivative, stencil)
    estimate = judged(sample, expected, look, name, level)
    estimate = replace(estimate, method=row.method, bump=stencil.axes[0].bump if stencil else None)
    if (
        row.derivative and sample.is_constant
    ):  # it has no size of its own to hold the reference's error against
        estimate = replace(estimate, check_note=None)
    if expected is truth or isinstance(truth, Missing) or estimate.reference is None:
        return estimate, 0.0
    error = estimate.value - truth.value
    rmse, bias = math.hypot(error, estimate.std_error), estimate.reference - truth.value
    estimate = replace(estimate, reference=truth.value, reference_error=truth.error, error=error, rmse=rmse)
    return estimate, bias if abs(bias) > 2 * truth.error else 0.0


def _ks_fields(job: Job, tally: Tally, truth: Truth, column: str, is_wanted: bool) -> Record:
    """The KS test of one factor's state, or why there is none."""
    note = job.sampler.traits.not_a_sample if is_wanted else "not asked for"
    if not note and not np.isfinite(tally.states_of(column)).all():
        note = f"{column} is NaN or infinite on some paths"
    law = Missing(note) if note else truth.laws[column]
    if isinstance(law, Missing):
        return {"ks": None, "ks_note": law.reason, "ks_check_note": None}
    test = against_law(tally.states_of(column), law)
    return {"ks": asdict(test), "ks_note": None, "ks_check_note": weakness(test, law)}


def _over_factors(tests: dict[str, Record]) -> Record:
    """Each factor's test, and the least p-value among them, times their number (Bonferroni), as the run's."""
    made = [fields for fields in tests.values() if fields["ks"]]
    if not made:
        return {**next(iter(tests.values())), "ks_by_factor": tests}
    worst = min(made, key=lambda fields: fields["ks"]["p_value"])
    overall = {**worst["ks"], "p_value": min(len(made) * worst["ks"]["p_value"], 1.0)}
    return {**worst, "ks": overall, "ks_by_factor": tests}


def _diagnostics(job: Job, tally: Tally) -> Record:
    proposals = tally.counters["proposals"]
    diagnostics: Record = {
        "proposals": proposals or None,
        "acceptance_rate": tally.counters["accepted"] / proposals if proposals else None,
        "variates_per_path": tally.counters["variates"] / tally.count,
        "block_size": job.block_size,
        **job.sampler.traits.details,
    }
    if job.sampler.traits.is_scrambled:
        diagnostics["scramblings"] = job.block_count
    if WEIGHT in tally.moments and job.choice.algorithm.exact:
        diagnostics["effective_sample_size"] = tally.moments[WEIGHT].effective_count()
        diagnostics["mean_weight"] = tally.moments[WEIGHT].mean
    if VARIATES in tally.moments:
        diagnostics["most_variates"] = tally.moments[VARIATES].most
        diagnostics["variates_histogram"] = [
            {"from": 2**k // 2, "below": 2**k, "paths": paths}
            for k, paths in enumerate(tally.variate_counts)
            if paths
        ]
    return diagnostics


def report_rows(record: Record) -> list[Record]:
    """The rows of the report table, one per estimate."""
    ks = record["ks"] or {}
    run = {key: record[key] for key in ("algorithm", "exact", "samples", "seconds")}
    tests = {"ks_statistic": ks.get("statistic"), "ks_p_value": ks.get("p_value")}
    return [
        {
            "name": record["name"],
            "estimate": name,
            **run,
            "steps": record["diagnostics"].get("steps"),
            **estimate,
            **tests,
        }
        for name, estimate in record["estimates"].items()
    ]


def collection(name: str, runs: list[Record]) -> Record:
    """The run.json of a folder that holds several runs."""
    return {"format_version": FORMAT_VERSION, "version": __version__, "name": name, "runs": runs}
