"""Advice for a run whose estimates are all settled long before the horizon: the `domain` that would stop its paths."""

import math
from dataclasses import replace

import numpy as np

from exactsim_cli.algorithms.building import build_sampler
from exactsim_cli.algorithms.choice import choose
from exactsim_cli.arrays import Floats
from exactsim_cli.config.load import overridden, validate
from exactsim_cli.errors import ExactsimError
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import Expr, ExpressionError, X, evaluate
from exactsim_cli.lamperti.analysis import SIDES, edges_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.models.domain import may_absorb, written_rule
from exactsim_cli.models.model import ABSORB, AUTO, EdgeRule, Model
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, HITS, Estimand, Quantity
from exactsim_cli.models.settling import is_settled_at, lies_within
from exactsim_cli.report.layout import figure
from exactsim_cli.report.summary import Record
from exactsim_cli.runner.job import Job

_LEAST_SPEEDUP = 2.0
_LEAST_VARIATES = 20  # per path. Cheaper paths have nothing to save
_TIMED_VARIATES, _FEWEST_TIMED, _MOST_TIMED = 2e6, 16, 512
_MOST_CANDIDATES = 8


def domain_hint(job: Job) -> Record | None:
    """The field `hint` of run.json. A scheme gets none, as its absorbed paths cost as much as the others."""
    problem = job.problem
    if not (job.is_exact and job.variates_per_path >= _LEAST_VARIATES and isinstance(problem, Problem)):
        return None
    if job.config.sensitivities:  # an edge changes which of them are unbiased
        return None
    try:
        levels = {side: level for side in SIDES if (level := _settling_level(problem, side))}
        if not levels or not (times := _mean_lifetimes(job, problem, list(levels.values()))):
            return None
        settled, lived = times
        if lived < _LEAST_SPEEDUP * settled:
            return None
        keys = _model_keys(problem.model, levels)
        if (speedup := _speedup(job, keys)) < _LEAST_SPEEDUP:
            return None
    except (ExactsimError, ExpressionError):  # advice must not fail a finished run
        return None
    written = " and ".join(f"{key}: {_as_yaml(value)}" for key, value in keys.items())
    text = (
        f"every estimate is settled once a path reaches {' or '.join(map(as_text, levels.values()))}, which "
        f"leaves about {1 - settled / lived:.0%} of the simulated time unused. With {written} in the model, "
        f"paths stop there: the estimates keep their meaning, and sampling is about {figure(speedup)} times as fast"
    )
    return {"model": keys, "settled_at": settled, "speedup": speedup, "text": text}


def _settling_level(problem: Problem, side: int) -> Expr | None:
    """The nearest level on this side after which no estimate changes, unless paths already end there."""
    model, edge = problem.model, problem.model.edges[side]
    starts = {
        level: abs(start - model.x0)
        for quantity in problem.quantities
        if quantity.kind in BARRIERS | HITS
        for level, start in zip(quantity.levels, quantity.args, strict=True)
        if 0 < (2 * side - 1) * (start - model.x0) < math.inf
    }
    for level in sorted(starts, key=starts.__getitem__)[-_MOST_CANDIDATES:]:
        if all(is_settled_at(problem, estimate, level) for estimate in problem.estimates.values()):
            is_new = _returns_paths(problem, side) if level is edge else True
            return level if is_new and lies_within(level, edge, side, problem.horizon) else None
    return None


def _returns_paths(problem: Problem, side: int) -> bool:
    model, kind = problem.model, problem.model.edge_rules[side].kind
    if kind != AUTO or model.moving_edges[side]:
        return kind not in (AUTO, ABSORB)
    edges = edges_of(model, problem.horizon)
    return bool(edges and edges[side].behaviour is Behaviour.REFLECTING)


def _mean_lifetimes(job: Job, problem: Problem, levels: list[Expr]) -> tuple[float, float] | None:
    """How long paths take to reach one of these levels, and how long they live. None if too few reach any.

    A few hundred paths of the run's own sampler tell. If it records no times, a twin that does is built.
    """
    seed = _first_stream(job)
    count = _paths_to_time(job)
    columns = job.sampler.draw(seed, count).columns
    has_met_none = [
        np.isinf(columns[q.column]) if q.kind == "hit_time" else columns[q.column] == 1
        for q in problem.quantities
        if q.kind == "hit_time" or (q.kind in BARRIERS and problem.starts_inside(q))
    ]
    if has_met_none and np.all(has_met_none, axis=0).mean() > 1 / _LEAST_SPEEDUP:
        return None
    hits = [_hit_time(level) for level in levels]
    ends = [Quantity("default_time")] * any(may_absorb(problem.model, side) for side in SIDES)
    if any(quantity.column not in columns for quantity in hits + ends):
        timed = replace(problem, estimates={"times": Estimand(X, (*hits, *ends))})
        if job.choice.algorithm.why_not(timed, job.choice.options):
            return None
        columns = job.choice.algorithm.sampler(timed, job.choice.options).draw(seed, count).columns

    def first_of(quantities: list[Quantity]) -> Floats:
        return np.min([np.full(count, problem.horizon), *(columns[q.column] for q in quantities)], axis=0)

    lived = float(first_of(ends).mean())
    return (float(first_of(hits + ends).mean()), lived) if lived else None


def _hit_time(level: Expr) -> Quantity:
    start = (float(evaluate(level, {"t": 0.0})),)
    if level.is_number:
        return Quantity("hit_time", start)
    return Quantity("hit_time", start, f"hit_time({as_text(level)})", (level,))


def _model_keys(model: Model, levels: dict[int, Expr]) -> Record:
    """The `domain` that ends at these levels, and the `boundary` if it takes one to make them absorb."""
    edges = [levels.get(side, edge) for side, edge in enumerate(model.edges)]
    keys: Record = {"domain": list(map(as_text, edges))}
    if any(model.edge_rules[side].kind != AUTO or levels[side] is model.edges[side] for side in levels):
        rules = [EdgeRule(ABSORB) if side in levels else rule for side, rule in enumerate(model.edge_rules)]
        keys["boundary"] = list(map(written_rule, rules))
    return keys


def _speedup(job: Job, keys: Record) -> float:
    """The ratio of random variates without and with these keys. It raises if the config is then refused.

    It is measured, since the approach to a level costs more than its share of the time.
    """
    document = overridden(job.document, {f"model.{key}": value for key, value in keys.items()}, "hint")
    config = validate(document)
    choice = choose(config, problem := config.problem(), document)
    draw = build_sampler(problem, choice, document).draw(_first_stream(job), count := _paths_to_time(job))
    return job.variates_per_path / max(draw.variates / count, 1)


def _paths_to_time(job: Job) -> int:
    count = np.clip(_TIMED_VARIATES / job.variates_per_path, _FEWEST_TIMED, _MOST_TIMED)
    return min(int(count), job.samples)


def _first_stream(job: Job) -> np.random.SeedSequence:
    return np.random.SeedSequence(job.seed, spawn_key=(0,))


def _as_yaml(entries: list[str | dict[str, float]]) -> str:
    """A pair as it is typed in a config, where an expression with a comma needs quotes."""
    typed = (f'"{entry}"' if "," in str(entry) else str(entry).replace("'", "") for entry in entries)
    return f"[{', '.join(typed)}]"
