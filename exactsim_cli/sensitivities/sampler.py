"""A sampler whose draws also have the derivatives, and the wider problem that it simulates for them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from exactsim_cli.algorithms.base import Draw, PathSource, part_of
from exactsim_cli.algorithms.paths.columns import MARK_COLUMNS
from exactsim_cli.algorithms.paths.events import A_PROBE
from exactsim_cli.config.factors import system_of
from exactsim_cli.expressions.tree import ZERO, X
from exactsim_cli.models.marks import NO_MARK
from exactsim_cli.models.model import Jumps
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.sensitivities.differences import Differences
from exactsim_cli.sensitivities.estimators import Centred
from exactsim_cli.sensitivities.rule import Needs, Paths

_OWN_STREAM = 2**19


def widened(problem: AnyProblem, needs: Needs) -> AnyProblem:
    """The problem whose paths have the same law, and also give what is needed."""
    wanted = Estimand(X, tuple(sorted(needs.quantities)), true_integrals=needs.true_integrals)
    estimates = {**problem.estimates, "": wanted}
    factors = {name: _listing(name, factor, needs) for name, factor in problem.factors.items()}
    if isinstance(problem, Problem):
        return replace(factors[""], estimates=estimates)
    alone = {name: replace(factor, shared_dates=()) for name, factor in factors.items()}
    return replace(
        system_of(alone, problem.correlation, estimates), wants_jump_table=problem.wants_jump_table
    )


def _listing(name: str, factor: Problem, needs: Needs) -> Problem:
    rates = [rate for listed, rate in needs.listed if listed == name]
    model, rate = factor.model, max(rates, default=0.0)
    if rate:
        jumps = model.jumps or Jumps(ZERO, ZERO, NO_MARK)
        model = replace(model, jumps=replace(jumps, intensity=jumps.intensity + rate, probe_rate=rate))
    is_listed = factor.wants_jump_table or bool(rates)
    return replace(factor, model=model, wants_jump_table=is_listed, wants_marks=bool(needs.listed))


def paths_of(problem: AnyProblem, draw: Draw, seed: np.random.SeedSequence) -> Paths:
    """A draw of the widened problem, as the rules see it."""
    table, jumps = draw.jump_table, {}
    for place, name in enumerate(problem.factors if table and "kind" in table else ()):
        assert table is not None
        jumps[name] = _rows(table, table["factor"] == place) if "factor" in table else table
    count = len(next(iter(draw.columns.values())))
    return Paths(count, draw.columns, jumps, np.random.Generator(np.random.SFC64(part_of(seed, _OWN_STREAM))))


def _rows(table: Mapping[str, np.ndarray], are_kept: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[are_kept] for name, column in table.items()}


class WithDerivatives(PathSource):
    """`inner` samples the widened problem. Its draws are cut back to the columns and the jumps of `problem`."""

    def __init__(
        self,
        problem: AnyProblem,
        inner: PathSource,
        unbiased: Mapping[str, Centred],
        differences: Differences,
    ) -> None:
        self.problem, self.inner, self.unbiased, self.differences = problem, inner, unbiased, differences
        self.traits = inner.traits
        self.columns = [quantity.column for quantity in problem.quantities] + [
            "variates"
        ] * problem.wants_variates

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        draw = self.inner.draw(seed, count)
        with np.errstate(all="ignore"):
            paths = paths_of(self.problem, draw, seed)
            draw.derivatives = {name: estimator.values(paths) for name, estimator in self.unbiased.items()}
            self.differences.add_to(draw, seed, count)
        draw.columns = {name: draw.columns[name] for name in self.columns}
        table = draw.jump_table if self.problem.wants_jump_table else None
        if table and "kind" in table:
            table = _rows(
                {name: table[name] for name in table if name not in MARK_COLUMNS}, table["kind"] != A_PROBE
            )
        draw.jump_table = table
        return draw
