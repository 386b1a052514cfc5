"""What a finished run says: estimates beside their references, the KS test, diagnostics and warnings."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from exactsim_cli.models.problem import Problem
from exactsim_cli.reference.lookup import Missing, TerminalLaw, Value, reference_value, terminal_law
from exactsim_cli.report.ks import KsTest, against_law
from exactsim_cli.runner.block import VARIATES, WEIGHT, Tally
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.moments import Moments
from exactsim_cli.version import __version__

FORMAT_VERSION = 1
# The chance that a correct sampler fails a set of checks, however many they are.
FALSE_ALARM = 1e-3
_SWITCHED_OFF = Missing("the config says reference: none")

Record = dict[str, Any]


class Truth:
    """The references of one problem, each computed once, when first asked for."""

    def __init__(self, problem: Problem, wanted: bool = True) -> None:
        self.problem, self.wanted = problem, wanted

    @classmethod
    def of(cls, job: Job) -> "Truth":
        return cls(job.problem, job.config.reference != "none")

    @cached_property
    def values(self) -> dict[str, Value | Missing]:
        return {
            name: reference_value(self.problem, estimate)
            if self.wanted or estimate.given_reference is not None
            else _SWITCHED_OFF
            for name, estimate in self.problem.estimates.items()
        }

    @cached_property
    def law(self) -> TerminalLaw | Missing:
        return terminal_law(self.problem) if self.wanted else _SWITCHED_OFF


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% interval. Without a reference, `reference_note` says why and the rest is None."""

    value: float
    std_error: float
    ci_low: float
    ci_high: float
    reference: float | None = None
    reference_source: str | None = None
    error: float | None = None
    rmse: float | None = None
    reference_error: float | None = None
    z: float | None = None
    reference_note: str | None = None


def two_sided(z: float) -> float:
    return float(2 * ndtr(-abs(z)))


def judged(moments: Moments, truth: Value | Missing) -> Estimate:
    value, std_error = moments.mean, moments.std_error
    margin = float(stdtrit(moments.count - 1, 0.975)) * std_error
    interval = value, std_error, value - margin, value + margin
    if isinstance(truth, Missing):
        return Estimate(*interval, reference_note=truth.reason)
    error, scale = value - truth.value, max(abs(value), abs(truth.value))
    # A sample that never varied, or varied on a path or two, cannot rule out events of a few chances in its size.
    unseen = 2 * ((moments.most - moments.least) or max(scale, 1.0)) / moments.count
    doubt = math.hypot(
        std_error, truth.error, 1e-14 * scale, unseen if moments.largest_share > 0.1 or not std_error else 0
    )
    return Estimate(
        *interval, truth.value, truth.source, error, math.hypot(error, std_error), truth.error, error / doubt
    )


def summarise(job: Job, tally: Tally, truth: Truth, tests_law: bool = True) -> Record:
    """The content of run.json."""
    estimates = {name: judged(tally.moments[name], truth.values[name]) for name in job.problem.estimates}
    test = _ks_test(job, tally, truth) if tests_law else Missing("not asked for")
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
        "ks": asdict(test) if isinstance(test, KsTest) else None,
        "ks_note": test.reason if isinstance(test, Missing) else None,
        "diagnostics": _diagnostics(job, tally),
        "warnings": _warnings(job, tally),
    }


def _ks_test(job: Job, tally: Tally, truth: Truth) -> KsTest | Missing:
    if reason := job.sampler.traits.not_a_sample:
        return Missing(reason)
    if not np.isfinite(tally.states).all():
        return Missing("x is NaN or infinite on some paths")
    return truth.law if isinstance(truth.law, Missing) else against_law(tally.states, truth.law)


def _effective_sample_size(weight: Moments) -> float:
    power = weight.squares + weight.count * weight.mean * weight.mean
    return (weight.count * weight.mean) ** 2 / power if power > 0 else 0.0


def _diagnostics(job: Job, tally: Tally) -> Record:
    proposals = tally.counters["proposals"]
    diagnostics: Record = {
        "proposals": proposals or None,
        "acceptance_rate": tally.counters["accepted"] / proposals if proposals else None,
        "variates_per_path": tally.counters["variates"] / tally.count,
        "block_size": job.block_size,
        **job.sampler.traits.details,
    }
    if WEIGHT in tally.moments and job.choice.algorithm.exact:
        diagnostics["effective_sample_size"] = _effective_sample_size(tally.moments[WEIGHT])
        diagnostics["mean_weight"] = tally.moments[WEIGHT].mean
    if VARIATES in tally.moments:
        diagnostics["most_variates"] = tally.moments[VARIATES].most
        diagnostics["variates_histogram"] = [
            {"from": 2**k // 2, "below": 2**k, "paths": paths}
            for k, paths in enumerate(tally.variate_counts)
            if paths
        ]
    return diagnostics


def _warnings(job: Job, tally: Tally) -> list[str]:
    traits = job.sampler.traits
    warnings = []
    if not job.is_exact:
        warnings.append(
            f"Biased: {traits.bias or 'time is discretised'}. The intervals do not include the bias."
        )
    warnings += traits.warnings
    if WEIGHT in tally.moments and job.choice.algorithm.exact:
        weight = tally.moments[WEIGHT]
        size = _effective_sample_size(weight)
        off_one = traits.weights_are_likelihoods and abs(weight.mean - 1) > 4 * weight.std_error + 1e-9
        if off_one or not size > max(100, 0.02 * weight.count):
            warnings.append(
                f"The weights make the intervals unreliable: effective sample size {size:,.0f}, mean weight "
                f"{weight.mean:.4g}. Raise algorithm.rate, or use band_walk."
            )
    for name, estimate in job.problem.estimates.items():
        moments = tally.moments[name]
        if not math.isfinite(moments.std_error):
            warnings.append(f"The variance of '{name}' overflows, so it has no interval.")
        elif moments.count >= 500 and moments.largest_share > 0.1:
            warnings.append(
                f"The interval of '{name}' is unreliable: one path gives {moments.largest_share:.0%} of its "
                "variance (a rare event or a heavy tail)."
            )
        elif moments.least == moments.most and estimate.quantities:
            warnings.append(
                f"'{name}' was the same on every path; its interval ignores events too rare to be seen."
            )
    return warnings


def p_values(record: Record) -> dict[str, float]:
    """Every statistical check that a run allows, by a description of it."""
    checks = {
        f"estimate '{name}'": two_sided(e["z"])
        for name, e in record["estimates"].items()
        if e["z"] is not None
    }
    return checks | ({"KS test": record["ks"]["p_value"]} if record["ks"] else {})


def failed_checks(records: list[Record]) -> list[str]:
    checks = [(record["name"], *check) for record in records for check in p_values(record).items()]
    return [f"{run}: {what} (p = {p:.1g})" for run, what, p in checks if not p >= FALSE_ALARM / len(checks)]


def report_rows(record: Record) -> list[Record]:
    """A row per estimate."""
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
