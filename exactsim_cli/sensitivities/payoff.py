"""The chain rule, from the tangents of the states and the integrals to that of an estimate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import (
    ZERO,
    Expr,
    X,
    apply,
    evaluate,
    evaluate_together,
    fold,
    rebuild,
    substitute,
    variable,
    variables,
)
from exactsim_cli.expressions.vocabulary import SUMMARIES
from exactsim_cli.models.payoff_bounds import quantity_ranges
from exactsim_cli.models.quantities import MONITORED, Estimand, Quantity
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.sensitivities.nudge import SHIFT, NotCovered, Nudge, rate_of, unshifted
from exactsim_cli.sensitivities.rule import Paths, Read, dated
from exactsim_cli.sensitivities.smoothness import kinking, steep

_OF_STATES = ("average", "bond", *SUMMARIES)


@dataclass(frozen=True)
class _OfStates:
    """A quantity such as mean_over(f): a function in SHIFT at some dates. `states` has each variable's quantities."""

    kind: str
    function: Expr
    dates: tuple[float, ...]
    states: Mapping[str, list[Quantity]]

    @classmethod
    def of(cls, read: Read, problem: AnyProblem) -> "_OfStates":
        quantity, function = read.quantity, read.functions[0] if read.functions else X
        dates = quantity.args[:1] if quantity.kind == "bond" else problem.times
        states = {}
        for name in sorted(variables(function) - {"t", SHIFT.name}):
            factor, _, kind = name.rpartition(".")
            states[name] = [dated(kind, factor or quantity.factor, date, problem.horizon) for date in dates]
        return cls(quantity.kind, function, dates, states)

    def columns(self, names: set[str]) -> set[str]:
        """Those behind some of the function's variables."""
        return {state.column for name in names & self.states.keys() for state in self.states[name]}

    def tangent(self, paths: Paths, tangents: Mapping[str, Floats]) -> Floats:
        def rows(name: str, columns: Mapping[str, Floats]) -> Floats:
            return np.array([columns.get(state.column, zeros) for state in self.states[name]])

        zeros, function = np.zeros(paths.count), unshifted(self.function)
        moved = [name for name in self.states if not self.columns({name}).isdisjoint(tangents)]
        change = sum(
            (derivative(function, name) * variable(f"d {name}") for name in moved), rate_of(self.function)
        )
        picks = {"max_over": np.argmax, "min_over": np.argmin}.get(self.kind)
        if (
            not picks and len(moved) == 1 and change is variable(f"d {moved[0]}")
        ):  # it needs no copy of the rows
            for state in self.states[moved[0]]:
                zeros += tangents.get(state.column, 0.0)
            return zeros if self.kind == "sum_over" else zeros / len(self.dates)
        needed = variables(change) | (variables(function) if picks else set())
        values = {name: rows(name, paths.columns) for name in needed & self.states.keys()}
        values |= {f"d {name}": rows(name, tangents) for name in moved}
        values |= {"t": np.array(self.dates)[:, None], "paths": zeros}
        changes = evaluate(change, values)
        if picks:
            return changes[picks(evaluate(function, values), axis=0), np.arange(paths.count)]
        return changes.sum(axis=0) if self.kind == "sum_over" else changes.mean(axis=0)


class MovingPayoff:
    """An estimate as a key moves.

    `reads` has the states and the other quantities that it comes down to, and `held` those of their columns in
    which it is discontinuous.
    """

    def __init__(self, nudge: Nudge, name: str) -> None:
        self.estimate = nudge.problem.estimates[name]
        nearby: list[Estimand] = nudge.each(lambda problem: problem.estimates[name])
        own = _matched(nudge, self.estimate, nearby)
        self.value = nudge.moving([_renamed(other, self.estimate) for other in nearby])
        self.of_states = {
            read.quantity.column: _OfStates.of(read, nudge.problem)
            for read in own
            if read.quantity.kind in _OF_STATES
        }
        states = [q for each in self.of_states.values() for rows in each.states.values() for q in rows]
        others = [read for read in own if read.quantity.column not in self.of_states]
        self.reads = tuple(dict.fromkeys([*others, *map(Read, states)]))
        self.held = self._held(own, nudge.problem)
        self._rate = _with_zero_absorbing(rate_of(self.value), self.estimate)
        self._slopes: dict[str, Expr] = {}

    def _held(self, own: list[Read], problem: AnyProblem) -> set[str]:
        at_rest = {SHIFT.name: (0.0, 0.0), "t": (0.0, problem.horizon)}
        held = steep(self.value, at_rest | quantity_ranges(problem, self.estimate))
        for read in own:
            column, factor = read.quantity.column, problem.factors.get(read.quantity.factor)
            ranges = at_rest | ({"x": factor.model.interior} if factor else {})
            for function in read.functions or [X]:
                names = variables(function) if column in held else steep(function, ranges)
                if column in self.of_states:
                    held |= self.of_states[column].columns(names) | (names & {SHIFT.name})
                elif SHIFT.name in steep(function, ranges):
                    raise NotCovered
        if SHIFT.name in held:  # the key moves a discontinuity, whose derivative is a density
            raise NotCovered
        return held

    @property
    def moves_itself(self) -> bool:
        """Whether the key changes what a given path pays."""
        return self._rate is not ZERO or self.moves_a_kink_or_a_column

    @property
    def moves_a_kink_or_a_column(self) -> bool:
        """Whether the key does more, on a given path, than change the payoff smoothly."""
        functions = [each.function for each in self.of_states.values()]
        functions += [function for read in self.reads for function in read.functions]
        return SHIFT.name in kinking(self.value).union(*map(variables, functions))

    def tangent(self, paths: Paths, tangents: Mapping[str, Floats]) -> Floats:
        """The change in the payoff along these tangents, and with the key itself."""
        terms = [] if self._rate is ZERO else [evaluate_together([self._rate], paths.columns)[0]]
        for column in (quantity.column for quantity in self.estimate.quantities):
            of_states = self.of_states.get(column)
            if of_states is None and column in tangents:
                terms.append(self._slope(paths, column) * tangents[column])
            elif of_states and (
                SHIFT.name in variables(of_states.function)
                or not of_states.columns(set(of_states.states)).isdisjoint(tangents)
            ):
                terms.append(self._slope(paths, column) * of_states.tangent(paths, tangents))
        return np.broadcast_to(sum(terms[1:], terms[0]) if terms else 0.0, paths.count)

    def _slope(self, paths: Paths, column: str) -> Floats:
        if column not in self._slopes:
            self._slopes[column] = _with_zero_absorbing(
                derivative(self.estimate.value, column), self.estimate
            )
        slope = self._slopes[column]
        return paths.shared(slope, lambda: evaluate_together([slope], paths.columns)[0])


def _matched(nudge: Nudge, estimate: Estimand, nearby: list[Estimand]) -> list[Read]:
    """The quantities of an estimate beside those of the nearby ones. No date or level may move."""

    def outline(of: Estimand) -> list[object]:
        return [(q.kind, q.factor, q.args, len(q.functions)) for q in of.quantities]

    if any(outline(other) != outline(estimate) for other in nearby):
        raise NotCovered
    if len({(problem.horizon, problem.times) for problem in (nudge.problem, *nudge.nearby)}) > 1:
        raise NotCovered
    reads = []
    for quantity, *others in zip(estimate.quantities, *(other.quantities for other in nearby), strict=True):
        functions = tuple(map(nudge.moving, zip(*(other.functions for other in others), strict=True)))
        if quantity.kind in MONITORED and any(SHIFT.name in variables(level) for level in functions):
            raise NotCovered
        reads.append(Read(quantity, functions, tuple(others)))
    return reads


def _renamed(estimate: Estimand, like: Estimand) -> Expr:
    """A column's name holds the numbers in its function, which may have moved."""
    pairs = zip(estimate.quantities, like.quantities, strict=True)
    return substitute(estimate.value, {own.column: variable(other.column) for own, other in pairs})


def _with_zero_absorbing(expression: Expr, estimate: Estimand) -> Expr:
    """A time that never comes is infinite, and the derivative of exp(-r * time) in r is then 0, and not NaN."""
    times = {q.column for q in estimate.quantities if q.kind in ("hit_time", "default_time")}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "mul" and variables(node) & times:
            return apply("where", args[0], apply("where", args[1], args[0] * args[1], 0), 0)
        return rebuild(node, args)

    return fold(expression, visit) if times else expression
