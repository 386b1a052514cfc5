"""The pictures and the page of `run --plot` and `compare --plot`."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.config.load import overridden
from exactsim_cli.errors import ExactsimError
from exactsim_cli.expressions.in_time import FAR
from exactsim_cli.expressions.tree import Expr, evaluate, number
from exactsim_cli.models.model import REFLECT, RESET
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.lookup import Missing, first_passage_laws
from exactsim_cli.report import layout, plots
from exactsim_cli.report.folder import Folder
from exactsim_cli.report.page import Page
from exactsim_cli.report.summary import Record, Truth
from exactsim_cli.runner.block import Tally
from exactsim_cli.runner.job import Job, prepare
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.passages import Corridor, Pair, first_passages
from exactsim_cli.studies.variants import PATHS_ALONE, factor_alone, with_algorithm

_PATHS_SHOWN, _PATHS_DRAWN, _DATES = 6, 200, 400
_EULER_STEPS = 16
_MOST_ESTIMATES, _MOST_METHODS, _MOST_FACTORS = 4, 6, 6
States = Mapping[str, Mapping[str, Floats]]  # at the horizon, by column and by method


def add_distribution(
    page: Page,
    prefix: str,
    title: str,
    what: str,
    samples: Mapping[str, Floats],
    truth: Truth | None,
    column: str = "x",
) -> None:
    """Add the densities of some samples, and their quantiles against the true law or each other."""
    law = truth.laws[column] if truth else None
    law = None if isinstance(law, Missing) else law
    samples = {
        label: sample for label, sample in list(samples.items())[:_MOST_METHODS] if np.isfinite(sample).any()
    }
    if samples:
        page.picture(f"{prefix}density", plots.density(title, what, samples, law))
    if len(samples) + bool(law) > 1:
        page.picture(f"{prefix}qq", plots.quantiles(title, what, samples, law))


def _add_hitting_times(
    page: Page, prefix: str, engine: Engine, jobs: Mapping[str, Job], truth: Truth | None
) -> None:
    """The first job's hitting times, with those of the other jobs that can give any."""
    (first, job), *others = list(jobs.items())[:_MOST_METHODS]
    corridor = Corridor.of(problem := job.problem.factors[""])
    if not any(corridor.names):
        return
    try:
        samples = {first: first_passages(engine, job, corridor)}
    except ExactsimError as error:
        page.text(f"No hitting times: {error}")
        return
    if not any(map(len, samples[first].times)):
        page.text(f"No hitting times: none of {samples[first].count:,} paths met a level or an edge.")
        return
    for label, other in others:
        with contextlib.suppress(ExactsimError):
            samples[label] = first_passages(engine, other, corridor)
    title = f"{job.config.name}: the first hitting time, on {samples[first].count:,} fresh paths"
    laws = first_passage_laws(problem, *corridor.levels) if truth and truth.wanted else None
    if isinstance(laws, Missing):
        page.text(f"Reference for the hitting times: none, as {laws.reason}.")
        laws = None
    page.picture(
        f"{prefix}hitting_time",
        plots.hitting_times(title, corridor.names, samples, laws, job.problem.horizon),
    )


def _levels_and_edges(problem: Problem, edges: Pair) -> dict[str, list[tuple[Floats, Floats]]]:
    """The lines to draw among the paths. Two edges end where they meet."""
    times = np.linspace(0, problem.horizon, 5 * _DATES + 1)
    model = problem.model

    def heights(line: Expr) -> Floats:
        values = evaluate(line, {"t": times})
        return np.where(np.abs(values) < FAR, values, np.nan)

    kinds = {REFLECT: "wall", RESET: "edge that resets"}
    lines = {
        "level": [(times, heights(level)) for level in [*map(number, problem.levels), *problem.moving_levels]]
    }
    is_open = ~np.logical_or.accumulate(heights(model.edges[0]) > heights(model.edges[1]))
    for edge, absorbing, rule in zip(model.edges, edges, model.edge_rules, strict=True):
        if kind := "edge" if absorbing else kinds.get(rule.kind):
            lines.setdefault(kind, []).append((times[is_open], heights(edge)[is_open]))
    return lines


def _add_paths(page: Page, prefix: str, job: Job) -> None:
    """Fresh paths on a fine grid of dates. If jumps are rare, one path that has some is among those shown."""
    edges = Corridor.of(problem := job.problem.factors[""]).edges
    changes = {
        "times": {"count": _DATES},
        "estimates": {"end": "min(default_time, T)"} if any(edges) else None,
        "output": {"jumps": True},
        "samples": _PATHS_DRAWN,
        **PATHS_ALONE,
    }
    algorithm = {"algorithm": "auto"} if job.is_exact else {"algorithm": {"name": "euler", "steps": _DATES}}
    try:
        fine = replace(
            prepare(overridden(job.document, changes | algorithm, "--plot")), seed=job.seed
        ).independent(5)
        block = replace(fine, block_size=_PATHS_DRAWN).block(0, keeps_samples=True)
    except ExactsimError as error:
        page.text(f"No sample paths: {error}")
        return
    columns = [quantity.column for quantity in fine.problem.quantities if quantity.kind == "x"]
    states = np.array(
        [np.full(block.count, problem.model.x0), *(block.samples[c] for c in [*columns[1:], "x"])]
    ).T
    first = max(min(block.jumps["path"], default=0) - _PATHS_SHOWN + 1, 0)
    shown = block.jumps["path"] < first + _PATHS_SHOWN
    jumps = {
        **{name: column[shown] for name, column in block.jumps.items()},
        "path": block.jumps["path"][shown] - first,
    }
    times, title = np.array([0.0, *fine.problem.times]), f"{job.config.name}: sample paths"
    rows, absorbed = (
        slice(first, first + _PATHS_SHOWN),
        block.samples.get("default_time", np.full(block.count, np.inf)),
    )
    lines = _levels_and_edges(problem, edges)
    page.picture(f"{prefix}paths", plots.paths(title, times, states[rows], jumps, absorbed[rows], lines))


def _add_factors(
    page: Page, prefix: str, engine: Engine, jobs: Mapping[str, Job], truth: Truth | None, states: States
) -> None:
    """For each of the first few factors: its state at the horizon, its hitting times, and some paths."""
    job = next(iter(jobs.values()))
    for name in list(job.problem.factors)[:_MOST_FACTORS]:
        own, column = prefix + f"{name}-" * bool(name), Quantity("x", factor=name).column
        alone = {label: factor_alone(each, name) for label, each in jobs.items()}
        first = next(iter(alone.values()))
        add_distribution(
            page, own, f"{first.config.name}: the state at T", column, states.get(column, {}), truth, column
        )
        _add_hitting_times(page, own, engine, alone, truth)
        _add_paths(page, own, first)
    if len(job.problem.factors) > _MOST_FACTORS:
        page.text(f"Only the first {_MOST_FACTORS} of {len(job.problem.factors):,} factors are drawn.")


def draft_run_pictures(
    folder: Folder, engine: Engine, job: Job, tally: Tally, truth: Truth, record: Record
) -> None:
    """Draft the pictures and the page of one run."""
    page = Page(folder, f"exactsim run: {job.config.name}")
    page.text(layout.run_headline(record))
    page.table(layout.estimates_sheet(record))
    page.text(*layout.evidence_lines(record), *record["warnings"], *layout.hint_lines(record))
    tallies = {}
    if reason := job.sampler.traits.not_a_sample:
        page.text(f"No density: {reason}.")
    else:
        tallies[record["algorithm"]] = tally
        if job.is_exact:
            with contextlib.suppress(ExactsimError):  # Euler may diverge, which spoils only its own curve
                euler = with_algorithm(
                    job, {"name": "euler", "steps": _EULER_STEPS}, "--plot", len(tally.states)
                )
                label = f"euler with {euler.sampler.traits.details['steps']} steps"
                tallies[label] = engine.simulate(euler.independent(4))
    states = {
        column: {label: each.states_of(column) for label, each in tallies.items()} for column in tally.columns
    }
    _add_factors(page, "", engine, {record["algorithm"]: job}, truth, states)
    page.draft()


def _curves(rows: list[Record], x: str, y: str) -> dict[str, tuple[list[float], list[float]]]:
    groups = layout.grouped([row for row in rows if row[x] is not None and row[y] is not None], "algorithm")
    return {name: ([row[x] for row in group], [row[y] for row in group]) for name, group in groups.items()}


def _add_errors(page: Page, prefix: str, title: str, rows: list[Record], convergence: list[Record]) -> None:
    exact, *schemes = rows
    if not schemes or not all(math.isfinite(row["std_error"]) for row in rows):
        return
    margins = {
        name: [1.96 * error for error in errors]
        for name, (_, errors) in _curves(schemes, "steps", "std_error").items()
    }
    band = exact["bias"] or 0.0, 1.96 * exact["std_error"]
    page.picture(
        f"{prefix}bias", plots.bias_by_steps(title, _curves(schemes, "steps", "bias"), margins, band)
    )
    if curves := _curves([row for row in convergence or rows if row["rmse"]], "seconds", "rmse"):
        page.picture(f"{prefix}rmse", plots.log_log(title, "seconds", "RMSE", curves))


def draft_comparison_pictures(
    folder: Folder,
    engine: Engine,
    comparisons: Sequence[tuple[Mapping[str, Job], Record, Truth | None, States]],
) -> None:
    """Draft the pictures and the page of `compare`. The first of each comparison's jobs is the exact one."""
    page = Page(folder, "exactsim compare")
    for jobs, record, truth, states in comparisons:
        job = next(iter(jobs.values()))
        name = job.config.name
        prefix = f"{name}-" if len(comparisons) > 1 else ""
        page.heading(layout.run_headline(record))
        for sheet in layout.comparison_sheets(record):
            page.table(sheet)
        page.text(layout.COMPARISON_KEY, *record["verdicts"])
        for estimate, rows in list(layout.grouped(record["comparison"], "estimate").items())[
            :_MOST_ESTIMATES
        ]:
            convergence = [row for row in record.get("convergence", []) if row["estimate"] == estimate]
            _add_errors(page, prefix, f"{name}: {estimate}", rows, convergence)
        _add_factors(page, prefix, engine, jobs, truth, states)
    page.draft()
