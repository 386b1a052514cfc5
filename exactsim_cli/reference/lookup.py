"""The entry points: the true value of an estimate, and the true law of the final state."""

import contextlib
import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.reference.cdf import checked_against, tabulate
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.payoffs.rewriting import PayoffRewriter
from exactsim_cli.reference.payoffs.terms import Valuation
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.quadrature import NOT_FINITE, Mean
from exactsim_cli.reference.results import CLOSED_FORM, GIVEN, PDE, Missing, TerminalLaw, Unresolved, Value

__all__ = ["Missing", "TerminalLaw", "Value", "reference_value", "terminal_law"]

T = TypeVar("T")
# Beyond the first of each pair a finer solve is tried; beyond the second there is no reference.
VALUE_AIM, VALUE_LIMIT = 2e-6, 1e-4  # relative to the payoff's spread
CDF_AIM, CDF_LIMIT = 2e-5, 3e-4
_NOT_CONVERGED = "the numerical solution does not converge well enough"
_LAWS: weakref.WeakKeyDictionary[Problem, StateLaws] = weakref.WeakKeyDictionary()


def reference_value(problem: Problem, estimate: Estimand) -> Value | Missing:
    """The true mean of an estimate with its numerical error, or the reason why there is none."""
    if estimate.given_reference is not None:
        return Value(estimate.given_reference, 0.0, GIVEN)
    return _attempt(problem, lambda laws: _value(laws, PayoffRewriter(problem), estimate))


def terminal_law(problem: Problem) -> TerminalLaw | Missing:
    """The true law of the state at the horizon, or the reason why there is none."""
    return _attempt(problem, lambda laws: _law(laws, problem.horizon))


def _attempt(problem: Problem, compute: Callable[[StateLaws], T]) -> T | Missing:
    if problem not in _LAWS:
        _LAWS[problem] = StateLaws(problem.model, problem.dates)
    laws = _LAWS[problem]
    laws.solver.budget = WorkBudget()
    try:
        with np.errstate(all="ignore"):
            return compute(laws)
    except Unresolved as failure:
        return Missing(str(failure))
    except (ArithmeticError, ValueError, IndexError, MemoryError):
        # Overflow, a singular matrix, or a range that rounding has emptied.
        return Missing("the numbers involved are too extreme to compute with")


def _value(laws: StateLaws, rewriter: PayoffRewriter, estimate: Estimand) -> Value:
    payoff = rewriter.rewrite(estimate)

    def at(resolution: int) -> Mean:
        mean = Valuation(laws, rewriter, resolution).mean(payoff)
        if not math.isfinite(mean.value + mean.error):
            raise Unresolved(NOT_FINITE)
        return mean

    def is_within(error: float, share: float) -> bool:
        return error <= share * (mean.spread + 1e-3 * mean.size) + 1e-11

    mean, change = at(1), 0.0
    if mean.from_pde:
        change = abs(mean.value - at(0).value)
        if not is_within(change, VALUE_AIM):
            try:
                finer = at(2)
            except Unresolved:
                change *= 2
            else:
                # Two close results could be luck; slow convergence gains less than this factor.
                mean, change = finer, max(abs(finer.value - mean.value), change / 30)
    error = mean.error + 2 * change + (1e-10 * mean.size if mean.from_pde else 0.0)
    # Under a heavy tail the spread is so large that it would excuse any error.
    if not is_within(error, VALUE_LIMIT) or error > 0.01 * mean.size + 1e-6:
        raise Unresolved(_NOT_CONVERGED)
    return Value(float(mean.value), float(error), PDE if mean.from_pde else CLOSED_FORM)


def _law(laws: StateLaws, horizon: float) -> TerminalLaw:
    distribution = laws.at(horizon, 1)
    if not distribution.from_pde:
        law = tabulate(distribution)[0]
    else:
        law = checked_against(distribution, laws.at(horizon, 0))
        if law.error > CDF_AIM:
            with contextlib.suppress(Unresolved):
                finer = checked_against(laws.at(horizon, 2), distribution)
                law = replace(finer, error=max(2 * finer.error, law.error / 30))
    if not law.error <= CDF_LIMIT:
        reason = (
            _NOT_CONVERGED if distribution.from_pde else "the law is too concentrated for double precision"
        )
        raise Unresolved(reason)
    return law
