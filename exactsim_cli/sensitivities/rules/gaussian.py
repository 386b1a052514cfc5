"""Derivatives under ou, hull_white and gbm, correlated or not, from their normal steps.

Let V hold the levels (log x under gbm) and the integrals that an estimate reads. From one of its dates to the next,
V = m + D U, where the mean m is affine in the last V, D is diagonal, and U is normal with the correlation R.
With ' for the rate of change in the key, and K = R' R^-1 / 2 so that K U has the right change in its law,

    pathwise:          V' = m' + D' U + D K U, where m' includes the last V';
    likelihood ratio:  score = (R^-1 U) . (m' + D' U + D K U) / D - trace(D' / D + K), with V' = 0 at each date.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.closed_form.correlated.responses import Responses
from exactsim_cli.algorithms.closed_form.legs import NoClosedForm
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.tree import ExpressionError, X
from exactsim_cli.models.gaussian_flow import Step
from exactsim_cli.models.integrals import integral_quantity
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import ESTIMATED, MONITORED, Estimand, Quantity
from exactsim_cli.models.system import AnyProblem, System, correlation_among
from exactsim_cli.sensitivities.nudge import NotCovered, Nudge
from exactsim_cli.sensitivities.rule import Needs, Paths, Read, Response, Rule, dated
from exactsim_cli.sensitivities.rules.integrals import AffineMotion, affine_motion, dates_of

# A correlation matrix with a smaller eigenvalue has no density to speak of.
_SINGULAR = 1e-10


class _Law(NamedTuple):
    """The steps to each date, by date and row. A row's mean is its `load` times its factor's level, plus `shift`.

    An integral's row also keeps its own last value.
    """

    start: Floats
    load: Floats
    shift: Floats
    spread: Floats
    correlation: Floats


def gaussian_rules(nudge: Nudge, factors: Sequence[str], reads: Sequence[Read]) -> list[Rule]:
    for problem in (nudge.problem, *nudge.nearby):
        for model in (problem.factors[name].model for name in factors):
            if not model.linear or model.linear.power not in (0, 1) or model.jumps or any(model.moving_edges):
                raise NotCovered
    if any(read.quantity.kind in MONITORED for read in reads):
        raise NotCovered
    try:
        steps = _Steps(nudge, factors, reads)
    except (ExpressionError, NoClosedForm):
        raise NotCovered from None
    has_density = (steps.law.spread > 0).all() and (
        np.linalg.eigvalsh(steps.law.correlation) > _SINGULAR
    ).all()
    return [_Pathwise(steps), *[_LikelihoodRatio(steps) for _ in range(bool(has_density))]]


class _Steps:
    """The law of what is read, and its rate of change."""

    def __init__(self, nudge: Nudge, factors: Sequence[str], reads: Sequence[Read]) -> None:
        self.horizon, self.factors = nudge.problem.horizon, list(factors)
        self.dates = dates_of(reads, self.horizon)
        self.integrals = {
            read.quantity: affine_motion(nudge, read) for read in reads if read.quantity.kind in ESTIMATED
        }
        self.with_areas = [name for name in factors if any(q.factor == name for q in self.integrals)]
        models = [nudge.problem.factors[name].model for name in factors]
        self.is_geometric = [not model.is_gaussian for model in models]
        if any(self.is_geometric[self.factors.index(name)] for name in self.with_areas):
            raise NotCovered
        self.owners: Ints = np.array([self.factors.index(name) for name in (*factors, *self.with_areas)])
        self.law, nearby = self._law(nudge.problem), nudge.each(self._law)
        self.rates = _Law(*(nudge.rate(four) for four in zip(*nearby, strict=True)))
        self.inverse = np.linalg.pinv(self.law.correlation, rcond=_SINGULAR, hermitian=True)
        self.mixing = self.rates.correlation @ self.inverse / 2
        change = self.mixing @ self.law.correlation
        if not np.allclose(change + change.transpose(0, 2, 1), self.rates.correlation, 1e-6, 1e-6):
            raise NotCovered
        self.columns = [[quantity.column for quantity in self.rows_at(date)] for date in self.dates]

    def rows_at(self, date: float) -> list[Quantity]:
        areas = [integral_quantity(X, date, self.horizon).of(name) for name in self.with_areas]
        return [*(dated("x", name, date, self.horizon) for name in self.factors), *areas]

    def _law(self, problem: AnyProblem) -> _Law:
        def as_read(name: str) -> Problem:
            own = (integral_quantity(X, self.horizon, self.horizon),) * (name in self.with_areas)
            wanted = {"wanted": Estimand(X, own)}
            return replace(problem.factors[name], times=(), estimates=wanted, shared_dates=self.dates)

        factors = {name: as_read(name) for name in self.factors}
        responses = Responses(System(factors, correlation_among(problem, self.factors), self.horizon, (), {}))
        times = np.array([0.0, *self.dates])
        step = Step(
            *np.array([level.flow.steps(times, level.kicks) for level in responses.levels]).transpose(1, 2, 0)
        )
        starts = [np.log(level.x0) if level.is_geometric else level.x0 for level in responses.levels]
        spreads, correlations = zip(*(responses.noise_law(*pair) for pair in pairwise(times)), strict=True)
        return _Law(
            np.array(starts + [0.0] * len(self.with_areas)),
            np.hstack([step.decay, np.asarray(step.weight)[:, responses.with_areas]]),
            np.hstack([step.shift, np.asarray(step.area)[:, responses.with_areas]]),
            np.array(spreads),
            np.array(correlations),
        )

    def values(self, paths: Paths) -> list[Floats]:
        """V at the start and at each date, by row."""

        def computed() -> list[Floats]:
            values = [self.law.start[:, None]]
            for columns in self.columns:
                values.append(rows := np.empty((len(columns), paths.count)))
                for row, (out, column) in enumerate(zip(rows, columns, strict=True)):
                    is_logged = row < len(self.factors) and self.is_geometric[row]
                    (np.log if is_logged else np.positive)(paths.columns[column], out=out)
            return values

        return paths.shared((self.law.start.tobytes(), *map(tuple, self.columns)), computed)

    def carried(self, load: Floats, rows: Floats) -> Floats:
        """The linear part of a step's mean, applied to these rows."""
        if not self.with_areas:
            return rows if (load == 1).all() else load[:, None] * rows
        result = load[:, None] * rows[self.owners]
        result[len(self.factors) :] += rows[len(self.factors) :]
        return result

    def noise(self, index: int, values: list[Floats]) -> Floats:
        """U of the step to this date."""
        spread = self.law.spread[index]
        noise = values[index + 1] - self.carried(self.law.load[index], values[index])
        noise -= self.law.shift[index, :, None]
        noise /= np.where(spread > 0, spread, np.inf)[:, None]
        return noise

    def change(self, index: int, values: list[Floats], before: Floats, noise: Floats | None = None) -> Floats:
        """m' + D' U + D K U of the step to this date, where the last V' is `before`."""
        rates, mixing = self.rates, self.mixing[index]
        change = self.carried(self.law.load[index], before) + rates.shift[index, :, None]
        if rates.load[index].any():
            change = change + rates.load[index, :, None] * values[index][self.owners]
        if rates.spread[index].any() or mixing.any():
            noise = self.noise(index, values) if noise is None else noise
            change = change + rates.spread[index, :, None] * noise
            if mixing.any():
                change += np.einsum("ij,jp->ip", self.law.spread[index, :, None] * mixing, noise)
        return change


class _GaussianRule(Rule):
    def __init__(self, steps: _Steps, has_tangents: bool) -> None:
        self.steps = steps
        quantities = frozenset(quantity for date in steps.dates for quantity in steps.rows_at(date))
        self.needs = Needs(quantities, frozenset(steps.with_areas))
        self._at_start = {
            dated("x", name, 0.0, steps.horizon).column: rate * (np.exp(start) if is_geometric else 1.0)
            for name, start, rate, is_geometric in zip(
                steps.factors, steps.law.start, steps.rates.start, steps.is_geometric, strict=False
            )
            if rate
        }
        self._integrals = {q: motion for q, motion in steps.integrals.items() if has_tangents or motion.moves}
        self.moved = frozenset(q.column for q in (*self._integrals, *(quantities if has_tangents else ())))
        self.moved |= self._at_start.keys()

    def _tangents(self, paths: Paths, of_rows: dict[str, Floats]) -> dict[str, Floats]:
        """All of them, from those of V."""
        tangents = {column: np.full(paths.count, rate) for column, rate in self._at_start.items()}
        for quantity, motion in self._integrals.items():
            tangents[quantity.column] = self._of_integral(paths, quantity, motion, of_rows)
        return of_rows | tangents

    def _of_integral(
        self, paths: Paths, quantity: Quantity, motion: AffineMotion, of_rows: dict[str, Floats]
    ) -> Floats:
        change = np.full(paths.count, motion.offset_rate)
        for date, slope, slope_rate in motion.terms:
            area = integral_quantity(X, date, self.steps.horizon).of(quantity.factor).column
            change += slope_rate * paths.columns[area] + slope * of_rows.get(area, 0.0)
        return change if quantity.kind == "integral" else change * paths.columns[quantity.column]


class _Pathwise(_GaussianRule):
    def __init__(self, steps: _Steps) -> None:
        super().__init__(steps, has_tangents=True)

    def respond(self, paths: Paths) -> Response:
        steps, values, of_rows = self.steps, self.steps.values(paths), {}
        change = steps.rates.start[:, None]
        for index, columns in enumerate(steps.columns):
            change = steps.change(index, values, change)
            for row, column in enumerate(columns):
                is_logged = row < len(steps.factors) and steps.is_geometric[row]
                tangent = change[row] * paths.columns[column] if is_logged else change[row]
                of_rows[column] = np.broadcast_to(tangent, paths.count)
        return Response(self._tangents(paths, of_rows))


class _LikelihoodRatio(_GaussianRule):
    has_score = True

    def __init__(self, steps: _Steps) -> None:
        super().__init__(steps, has_tangents=False)

    def respond(self, paths: Paths) -> Response:
        steps, values, start = self.steps, self.steps.values(paths), self.steps.rates.start[:, None]
        traces = (steps.rates.spread / steps.law.spread).sum() + np.einsum("dii->", steps.mixing)
        score = np.full(paths.count, -traces)
        for index, spread in enumerate(steps.law.spread):
            noise = steps.noise(index, values)
            change = steps.change(index, values, start * (index == 0), noise)
            weights = np.einsum("ij,jp->ip", steps.inverse[index] / spread[:, None], noise)
            score += (weights * change).sum(axis=0)
        return Response(self._tangents(paths, {}), score)
