"""Running an experiment. Each row that can be judged carries the p-values of its checks."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.config.load import read_document, validate
from exactsim_cli.models.system import has_states_alone
from exactsim_cli.reference.lookup import Missing, Value
from exactsim_cli.report.ks import against_law, between_samples
from exactsim_cli.report.summary import FALSE_ALARM, Record, Truth, judged, summarise, two_sided
from exactsim_cli.runner.block import KEPT_STATES, VARIATES, Block, Tally
from exactsim_cli.runner.confidence import PayoffSample
from exactsim_cli.runner.job import Job, derived_seed, prepare
from exactsim_cli.runner.moments import Moments, root_mean_square
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.convergence import fit_slope
from exactsim_cli.studies.reproduce.experiment import Case, Experiment, Series

COLUMNS = (
    *("id", "case", "quantity", "algorithm", "exact", "options", "samples", "trials", "printed", "value"),
    *(
        "std_error",
        "reference",
        "reference_source",
        "z",
        "rmse",
        "ks_statistic",
        "ks_p_value",
        "variates",
        "seconds",
    ),
    *("variance_times_seconds", "verdict", "note"),
)
# The theory gives a slope only in the limit; over a finite range of sizes it may differ by this much.
_SLOPE_ALLOWANCE = 0.03
_SHARE = (0.0, 1.0)


@dataclass
class Row:
    """A line of the report. A `judged` one must pass its checks; the others are baselines, expected to show bias."""

    fields: Record
    p_values: list[float] = field(default_factory=list)
    judged: bool = True
    options: Record = field(default_factory=dict)


@dataclass
class CaseOutcome:
    """The rows of one case of an experiment."""

    case: Case
    truth: Truth
    rows: list[Row] = field(default_factory=list)
    # For pictures: by label, a sample of the column `two_sample`, or else of x.
    samples: dict[str, Floats] = field(default_factory=dict)


@dataclass
class _Run:
    """A row's trials, pooled."""

    job: Job
    tally: Tally
    means: list[float]
    columns: dict[str, Floats]


def measure_experiment(
    experiment: Experiment, engine: Engine, full: bool, seed: int | None
) -> list[CaseOutcome]:
    """Run every case, at the paper's own sizes if `full`."""
    seed = experiment.seed if seed is None else derived_seed(seed, experiment.seed)
    return [
        _measure_case(experiment.name, case, engine, full, derived_seed(seed, i))
        for i, case in enumerate(experiment.cases)
    ]


def _measure_case(name: str, case: Case, engine: Engine, full: bool, seed: int) -> CaseOutcome:
    problem = validate(read_document(case.config)).problem()
    outcome, estimate = CaseOutcome(case, Truth(problem)), next(iter(problem.estimates))
    for index, series in enumerate(s.sized(full) for s in case.series):
        rows = []
        for position, algorithm in enumerate(series.algorithms()):
            config = {
                **case.config,
                "name": name,
                "algorithm": algorithm,
                "seed": derived_seed(seed, index, position),
            }
            config["samples"] = series.samples[position % len(series.samples)]
            run = _run(engine, prepare(read_document(config)), series.trials, case)
            printed = series.printed[position % len(series.printed)] if series.printed else case.printed
            rows.append(_estimate_row(run, outcome, estimate, series, printed))
            outcome.rows += [rows[-1], *_extra_rows(run, outcome, rows[-1])]
        if series.trials > 1 and series.rows > 1:
            outcome.rows += _slope_rows(series, rows)
    for row in outcome.rows:
        row.fields = {**dict.fromkeys(COLUMNS), **row.fields, "id": name, "case": case.label}
    return outcome


def _run(engine: Engine, job: Job, trials: int, case: Case) -> _Run:
    estimate = next(iter(job.problem.estimates))
    wanted = [column for column in (case.two_sample, VARIATES if case.impatience else None) if column]
    pooled, means = Tally(), []
    kept: dict[str, list[Floats]] = {column: [] for column in wanted}

    def take(block: Block) -> None:
        if pooled.count < KEPT_STATES:
            for column, parts in kept.items():
                parts.append(block.samples[column][: KEPT_STATES - pooled.count])
        pooled.add(block)

    for trial in range(trials):
        tally = engine.simulate(job.independent(trial), [take], keeps_samples=bool(wanted))
        means.append(tally.moments[estimate].mean)
        pooled.seconds += tally.seconds
    return _Run(job, pooled, means, {column: np.concatenate(parts) for column, parts in kept.items()})


def _estimate_row(run: _Run, outcome: CaseOutcome, name: str, series: Series, printed: str | None) -> Row:
    job, trials, two_sample = run.job, len(run.means), outcome.case.two_sample
    # A barrier price says nothing about the law of x, so a baseline's KS test of it would only distract.
    record = summarise(job, run.tally, outcome.truth, tests_law=job.is_exact or has_states_alone(job.problem))
    estimate, ks = record["estimates"][name], record["ks"]
    options = {
        key: value
        for key, value in job.choice.options.model_dump().items()
        if key in job.config.algorithm.options and not (series.label and value is True)
    }
    label = ", ".join(
        key if value is True else f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in options.items()
    )
    if two_sample and outcome.samples:
        ks = asdict(between_samples(run.columns[two_sample], next(iter(outcome.samples.values()))))
    if two_sample or not job.sampler.traits.not_a_sample:
        sample = run.columns[two_sample] if two_sample else run.tally.states
        outcome.samples[f"{job.choice.algorithm.name} {label}".strip()] = sample[
            : None if two_sample and not outcome.samples else 200_000
        ].copy()
    reference = estimate["reference"]
    fields = {
        **{key: estimate[key] for key in ("value", "std_error", "reference", "reference_source", "z")},
        "quantity": name,
        "algorithm": series.label or job.choice.algorithm.name,
        "exact": job.is_exact,
        "options": label,
        "samples": job.samples,
        "trials": trials,
        "printed": printed,
        "rmse": estimate["rmse"]
        if trials == 1 or reference is None
        else root_mean_square(np.array(run.means) - reference),
        "ks_statistic": ks and ks["statistic"],
        "ks_p_value": ks and ks["p_value"],
        "variates": run.tally.counters["variates"] / trials,
        "seconds": run.tally.seconds / trials,
        "variance_times_seconds": estimate["std_error"] * estimate["std_error"] * run.tally.seconds,
    }
    tests = [estimate, {**ks, "check_note": record["ks_check_note"]}] if ks else [estimate]
    return _checked_row(fields, tests, job.is_exact, options)


def _checked_row(fields: Record, tests: list[Record], is_judged: bool, options: Record) -> Row:
    """A row with an inconclusive test cannot pass, so it keeps only the p-values that might fail it."""
    p_values = [test["p_value"] for test in tests if test["p_value"] is not None]
    if note := next(filter(None, (test["check_note"] for test in tests)), None):
        p_values = [p_value for p_value in p_values if p_value < FALSE_ALARM]
    return Row({**fields, "note": note}, p_values, is_judged, options)


def _derived_row(
    parent: Row, quantity: str, sample: PayoffSample | Moments, truth: Value | Missing, **more: object
) -> Row:
    estimate = asdict(judged(sample, truth))
    fields = {key: parent.fields[key] for key in ("algorithm", "exact", "options", "samples", "trials")}
    fields |= {key: estimate[key] for key in ("value", "std_error", "reference", "reference_source", "z")}
    return _checked_row(
        {**fields, "quantity": quantity, **more}, [estimate], bool(more.get("exact", True)), {}
    )


def _extra_rows(run: _Run, outcome: CaseOutcome, parent: Row) -> Iterator[Row]:
    case, unknown = outcome.case, Missing("the paper's figure depends on its implementation")
    if case.acceptance:
        proposals, rate = (
            run.tally.counters["proposals"],
            run.tally.counters["accepted"] / run.tally.counters["proposals"],
        )
        (value,) = Truth(validate(read_document(case.acceptance.reciprocal)).problem()).values.values()
        truth = (
            Value(1 / value.value, value.error / value.value**2, value.source)
            if isinstance(value, Value)
            else value
        )
        accepted = PayoffSample(Moments(proposals, rate, proposals * rate * (1 - rate), 0.0, 1.0), _SHARE)
        yield _derived_row(parent, "acceptance rate", accepted, truth, printed=case.acceptance.printed)
    if case.impatience:
        variates = run.columns[VARIATES]
        yield _derived_row(
            parent, "variates per path", Moments.of(variates), unknown, printed=case.printed_variates
        )
        for low, high in ((1000, 2000), (2000, 3000), (3000, 5000), (5000, math.inf)):
            share = PayoffSample(Moments.of(((low <= variates) & (variates < high)).astype(float)), _SHARE)
            yield _derived_row(
                parent,
                f"share with {low} to {high}" if high < math.inf else f"share with {low} or more",
                share,
                unknown,
            )
        patient, law = run.tally.states[variates <= case.impatience], outcome.truth.law
        row = _derived_row(
            parent,
            f"x if at most {case.impatience}",
            Moments.of(patient),
            next(iter(outcome.truth.values.values())),
            exact=False,
        )
        if not isinstance(law, Missing):
            test = against_law(patient, law)
            row.fields |= {"ks_statistic": test.statistic, "ks_p_value": test.p_value}
            row.p_values.append(test.p_value)
        outcome.samples["with impatience"] = patient[:200_000]
        yield row


def _slope_rows(series: Series, rows: list[Row]) -> list[Row]:
    rmses = [row.fields["rmse"] for row in rows]
    slope = (
        None if None in rmses else fit_slope([row.fields["variates"] for row in rows], rmses, series.trials)
    )
    if slope is None:
        return []
    fields = {key: rows[0].fields[key] for key in ("algorithm", "exact", "trials")}
    fields |= {"quantity": "slope of RMSE", "value": slope.value, "std_error": slope.std_error}
    if series.slope is None:
        return [Row(fields)]
    miss = max(abs(slope.value - series.slope) - _SLOPE_ALLOWANCE, 0.0) / slope.std_error
    fields |= {
        "reference": series.slope,
        "reference_source": "theory",
        "z": (slope.value - series.slope) / slope.std_error,
    }
    return [Row(fields, [two_sided(miss)])]
