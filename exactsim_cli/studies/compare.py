"""An exact run beside biased schemes at several step counts."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from exactsim_cli.algorithms.choice import obstacle
from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.arrays import Floats
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint
from exactsim_cli.errors import InputError, ResumableError, RunError
from exactsim_cli.reference.lookup import Missing, Value
from exactsim_cli.report.estimate import EXACT_RUN, judged
from exactsim_cli.report.folder import Folder
from exactsim_cli.report.ks import between_samples
from exactsim_cli.report.summary import Record, Truth, collection, report_rows, summarise
from exactsim_cli.runner.block import Tally
from exactsim_cli.runner.confidence import PayoffSample
from exactsim_cli.runner.figures import payoff_samples
from exactsim_cli.runner.job import Job, prepare
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.runner.tolerance import until_tolerance
from exactsim_cli.studies.convergence import convergence_rows
from exactsim_cli.studies.variants import with_algorithm
from exactsim_cli.wording import shortened, suggestion

# The chance of calling an unbiased scheme biased, over all estimates and the KS test together.
_FALSE_DETECTION = 0.01

log = logging.getLogger(__name__)


@dataclass
class Comparison:
    """One config's exact job and the schemes to set beside it."""

    exact: Job
    schemes: list[Job]
    # Filled by `measure`.
    record: Record = field(default_factory=dict)
    truth: Truth | None = None
    states: dict[str, dict[str, Floats]] = field(default_factory=dict)  # by column and label
    # The jobs as they were run, by label, if their paths are a plain sample. The exact one is always first.
    jobs: dict[str, Job] = field(default_factory=dict)


def plan_comparisons(documents: Sequence[Document], schemes: list[str], steps: list[int]) -> list[Comparison]:
    """Prepare every job before any runs. With several configs, a scheme is left out where it does not apply.

    Without `schemes` they are Euler's, and QE where that applies.
    """
    biased = [name for name, algorithm in ALGORITHMS.items() if not algorithm.exact]
    for name in schemes:
        if name not in biased:
            raise InputError(f"--scheme {name}: not a biased scheme; {suggestion(name, biased)}")
    comparisons = []
    for document in documents:
        if document.data.get("sweep"):
            raise InputError(
                complaint(document, ("sweep",), "compare takes one model; drop it with --set sweep=null")
            )
        exact = prepare(document)
        if not exact.is_exact:
            remedy = "compare needs an exact algorithm here; choose the biased ones with --scheme"
            raise InputError(complaint(document, ("algorithm",), remedy))
        jobs = []
        for name in schemes or ["euler", *["qe"] * (not obstacle(ALGORITHMS["qe"], exact.problem))]:
            if len(documents) > 1 and (reason := obstacle(ALGORITHMS[name], exact.problem)):
                log.info("%s: skipping %s, as %s.", exact.config.name, name, reason)
                continue
            jobs += [with_algorithm(exact, {"name": name, "steps": count}, "--scheme") for count in steps]
        comparisons.append(Comparison(exact, jobs))
    return comparisons


def measure(comparison: Comparison, engine: Engine, convergence: bool) -> None:
    """Run the exact method, and each scheme with as many paths, and fill in the comparison's record."""
    exact, tally, warnings = until_tolerance(engine.sized_to_tolerance(comparison.exact), engine.simulate)
    truth = Truth.of(exact)
    comparison.exact, comparison.truth, comparison.jobs = exact, truth, {_label(exact): exact}
    record = summarise(exact, tally, truth)
    record |= {"warnings": record["warnings"] + warnings, "tolerance": exact.config.tolerance}
    rows = [
        {**row, "bias": row["error"], "seconds_to_equal_rmse": row["seconds"]} for row in report_rows(record)
    ]
    if not exact.sampler.traits.not_a_sample:
        _keep_states(comparison, exact, tally)
    verdicts = []
    for index, job in enumerate(comparison.schemes):
        job = job.independent(1, index).resized(exact.samples)
        try:
            scheme_tally = engine.simulate(job)
        except ResumableError:
            raise
        except RunError as error:
            verdicts.append(f"{_label(job)} gives no answer: {error}")
            continue
        scheme_rows = list(_scheme_rows(job, scheme_tally, exact, tally, truth))
        rows += scheme_rows
        verdicts.append(_verdict(job, scheme_rows))
        if not job.sampler.traits.not_a_sample:
            _keep_states(comparison, job, scheme_tally)
            comparison.jobs[_label(job)] = job
    comparison.record = {**record, "comparison": rows, "verdicts": verdicts}
    if convergence:
        schemes = list(dict.fromkeys(job.choice.algorithm.name for job in comparison.schemes))
        comparison.record["convergence"] = convergence_rows(
            engine, exact, schemes, _sharp_truths(engine, exact, truth)
        )


def _keep_states(comparison: Comparison, job: Job, tally: Tally) -> None:
    for column in tally.columns:
        comparison.states.setdefault(column, {})[_label(job)] = tally.states_of(column)[:200_000].copy()


def _label(job: Job) -> str:
    steps = job.sampler.traits.details.get("steps")
    return job.choice.algorithm.name + (f" with {steps} step{'s' * (steps > 1)}" if steps else "")


def _or_exact_run(value: Value | Missing, sample: PayoffSample) -> Value:
    return (
        Value(sample.moments.mean, min(sample.noise, sample.std_error), EXACT_RUN)
        if isinstance(value, Missing)
        else value
    )


def _sharp_truths(engine: Engine, exact: Job, truth: Truth) -> dict[str, Value]:
    """Where no reference exists, a run long enough for its own error not to bend the slopes stands in."""
    known = {name: value for name, value in truth.values.items() if isinstance(value, Value)}
    if len(known) == len(truth.values):
        return known
    samples = payoff_samples(exact, engine.simulate(exact.independent(3).resized(4_000_000)))
    return {name: _or_exact_run(value, samples[name]) for name, value in truth.values.items()}


def _scheme_rows(job: Job, tally: Tally, exact: Job, exact_tally: Tally, truth: Truth) -> Iterator[Record]:
    record = summarise(job, tally, truth, level=_FALSE_DETECTION)
    exact_samples = payoff_samples(exact, exact_tally)
    for name, sample in payoff_samples(job, tally).items():
        if isinstance(value := truth.values[name], Missing):
            estimate = judged(sample, _or_exact_run(value, exact_samples[name]))
            record["estimates"][name] |= {
                key: v for key, v in asdict(estimate).items() if key not in ("method", "bump")
            }
    plain = not (job.sampler.traits.not_a_sample or exact.sampler.traits.not_a_sample)
    if record["ks"] is None and plain and np.isfinite(tally.states).all():
        record["ks"] = asdict(between_samples(tally.states, exact_tally.states))
    for row in report_rows(record):
        # An exact method's error falls as the square root of its time.
        exact_error = exact_samples[row["estimate"]].std_error
        rmse = row["rmse"] or math.inf
        ratio = exact_error / rmse if max(rmse, exact_error) < math.inf else math.nan
        yield {**row, "bias": row["error"], "seconds_to_equal_rmse": exact_tally.seconds * ratio * ratio}


def _verdict(job: Job, rows: list[Record]) -> str:
    if not (rows := [row for row in rows if row["p_value"] is not None]):
        return f"{_label(job)} gives no figure that can be compared."
    worst, ks = min(rows, key=lambda row: (row["p_value"], -abs(row["z"]))), rows[0]["ks_p_value"]
    threshold = _FALSE_DETECTION / (len(rows) + (ks is not None))
    signs = []
    if worst["p_value"] < threshold:
        size = f"{abs(worst['z']):.1f} standard errors" if abs(worst["z"]) < 1e6 else f"{worst['bias']:.2g}"
        signs.append(f"'{worst['estimate']}' is off by {size}")
    if ks is not None and ks < threshold:
        signs.append(f"KS p = {ks:.1g}" if ks > 1e-15 else "KS p < 1e-15")
    finding = (
        f"detectable at {job.samples:,} paths ({'; '.join(signs)})"
        if signs
        else f"not detectable at {job.samples:,} paths"
    )
    if not signs and (weak := [row for row in rows if row["check_note"]]):
        names = shortened(", ".join(f"'{row['estimate']}'" for row in weak))
        finding += f"; that is inconclusive for {names}, as {weak[0]['check_note']}"
    return f"The bias of {_label(job)} is {finding}."


def write_comparisons(folder: Folder, comparisons: list[Comparison], plot: bool, engine: Engine) -> Record:
    """Write the result folder. run.json is one config's record, or lists several under `runs`."""
    records = [comparison.record for comparison in comparisons]
    folder.draft_rows("report", [row for record in records for row in record["comparison"]])
    if convergence := [row for record in records for row in record.get("convergence", [])]:
        folder.draft_rows("convergence", convergence)
    if plot:
        from exactsim_cli.studies.pictures import draft_comparison_pictures

        draft_comparison_pictures(
            folder, engine, [(c.jobs, c.record, c.truth, c.states) for c in comparisons]
        )
    return folder.commit(records[0] if len(records) == 1 else collection("compare", records))
