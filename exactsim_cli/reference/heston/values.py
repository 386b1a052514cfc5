"""Means and laws under Heston's model: of x at one date by inversion, and of the variance as the CIR model it is."""

import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import ZERO, Expr, X, substitute, variable, variables
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand, Quantity
from exactsim_cli.reference.cdf import CDF_LIMIT, TOO_CONCENTRATED
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.heston.inversion import distribution_at
from exactsim_cli.reference.payoffs.rewriting import grouped, summands
from exactsim_cli.reference.quadrature import expectation
from exactsim_cli.reference.results import CLOSED_FORM, FOURIER, TerminalLaw, Unresolved, Unsupported, Value
from exactsim_cli.wording import shortened

_MOST_DATES = 60
_LAWS: weakref.WeakKeyDictionary[Problem, dict[float, Distribution]] = weakref.WeakKeyDictionary()


def heston_law(problem: Problem) -> TerminalLaw:
    """The law of x at the horizon."""
    distribution = _distribution(problem, problem.horizon)
    (piece,) = distribution.pieces
    points, masses = piece.cdf_table()

    def continuous_cdf(x: Floats) -> Floats:
        return np.interp(piece.coordinate(x), points, masses)

    error = distribution.accuracy + abs(distribution.mass - 1)
    # Of the table's interpolation, and of the rounding of x.
    error += float(np.max(np.abs((masses[:-2:2] + masses[2::2]) / 2 - masses[1::2]))) / 2
    error += 1e-15 * float(np.max(np.diff(masses) / np.diff(points)))
    if not error <= CDF_LIMIT:
        raise Unresolved(TOO_CONCENTRATED)
    return TerminalLaw(FOURIER, error, continuous_cdf, distribution.atoms)


def heston_value(
    problem: Problem, estimate: Estimand, value_of: Callable[[Problem, Estimand], Value]
) -> Value:
    """Term by term. `value_of` gives the mean of an estimate under a one-dimensional model."""
    quantities = {quantity.column: quantity for quantity in estimate.quantities}

    def state(time: float) -> Expr:
        quantity = Quantity("x", (time,) * (time != problem.horizon))
        quantities[quantity.column] = quantity
        return variable(quantity.column)

    def over_times(summary: Quantity) -> Expr:
        function = summary.functions[0] if summary.functions else X
        total = sum((substitute(function, {"t": t, "x": state(t)}) for t in problem.times), ZERO)
        return total / (1 if summary.kind == "sum_over" else len(problem.times))

    sums = [
        q
        for q in estimate.quantities
        if q.kind in ("average", "mean_over", "sum_over") and "v" not in _states(q)
    ]
    payoff = substitute(estimate.value, {summary.column: over_times(summary) for summary in sums})
    payoff = substitute(payoff, {state(0.0).name: problem.model.x0})
    terms = [
        (term, [quantities[name] for name in sorted(variables(term))]) for term in grouped(summands(payoff))
    ]
    if len(terms) > _MOST_DATES:
        raise Unsupported(f"the characteristic function is inverted at no more than {_MOST_DATES} dates")
    for _, used in terms:
        if not (all(_states(q) == {"v"} for q in used) or [q.kind for q in used] == ["x"]):
            names = shortened(", ".join(quantity.column for quantity in used))
            raise Unsupported(f"no closed form or characteristic function covers this function of {names}")
    total = Value(0.0, 0.0, CLOSED_FORM)
    for term, used in terms:
        if not used:
            total += Value(term.value, 0.0, CLOSED_FORM)
        elif used[0].kind == "x":
            mean = expectation(
                _distribution(problem, problem.date_of(used[0])), substitute(term, {used[0].column: X})
            )
            total += Value(mean.value, mean.error, FOURIER)
        else:
            total += value_of(*_of_variance(problem, term, used))
    return total


def _states(quantity: Quantity) -> set[str]:
    """What it is a function of: x, v, both, or something else."""
    if not quantity.functions:
        return {quantity.kind}
    return {name for function in quantity.functions for name in variables(function)} - {"t"} or {"v"}


def _of_variance(problem: Problem, term: Expr, used: list[Quantity]) -> tuple[Problem, Estimand]:
    """A term in v as one in the state x of the variance's own model."""
    assert problem.model.variance is not None
    renamed = {}
    for quantity in used:
        functions = tuple(substitute(function, {"v": X}) for function in quantity.functions)
        renamed[quantity.column] = replace(
            quantity, kind="x" if quantity.kind == "v" else quantity.kind, functions=functions
        )
    value = substitute(term, {name: variable(quantity.column) for name, quantity in renamed.items()})
    estimate = Estimand(value, tuple(renamed.values()))
    return replace(problem, model=problem.model.variance.process, estimates={"term": estimate}), estimate


def _distribution(problem: Problem, date: float) -> Distribution:
    known = _LAWS.setdefault(problem, {})
    if date not in known:
        known[date] = distribution_at(problem.model, date)
    return known[date]
