"""The entry points: the true value of an estimate, and the true law of the final state."""

import contextlib
import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from exactsim_cli.expressions.tree import Expr, ExpressionError, evaluate
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import INTEGRALS, Estimand
from exactsim_cli.models.system import AnyProblem, System
from exactsim_cli.reference.cdf import CDF_LIMIT, TOO_CONCENTRATED, chance_by, checked_against, tabulate
from exactsim_cli.reference.closed_forms import NO_NOISE
from exactsim_cli.reference.distribution import Map
from exactsim_cli.reference.heston.values import heston_law, heston_value
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import FREE
from exactsim_cli.reference.payoffs.infinite import InfiniteMeans
from exactsim_cli.reference.payoffs.noiseless import value_on_path
from exactsim_cli.reference.payoffs.rewriting import PayoffRewriter
from exactsim_cli.reference.payoffs.terms import Valuation
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.quadrature import NOT_FINITE, Mean
from exactsim_cli.reference.results import CLOSED_FORM, GIVEN, PDE, Missing, TerminalLaw, Unresolved, Value
from exactsim_cli.reference.systems import system_value

__all__ = ["Missing", "TerminalLaw", "Value", "first_passage_laws", "reference_value", "terminal_law"]

T = TypeVar("T")
# Beyond the first of each pair a finer solve is tried; beyond the second there is no reference.
VALUE_AIM, VALUE_LIMIT = 2e-6, 1e-4  # relative to the payoff's spread
CDF_AIM = 2e-5
_SLIGHT_NOISE = 1e-6  # as a share of the state; up to here the path without noise is a last resort
_NOT_CONVERGED = "the numerical solution does not converge well enough"
_LAWS: weakref.WeakKeyDictionary[Problem, StateLaws] = weakref.WeakKeyDictionary()


def reference_value(problem: AnyProblem, estimate: Estimand) -> Value | Missing:
    """The true mean of an estimate with its numerical error, or the reason why there is none."""
    if estimate.given_reference is not None:
        return Value(estimate.given_reference, 0.0, GIVEN)
    return _guarded(lambda: _any_value(problem, estimate))


def terminal_law(problem: Problem) -> TerminalLaw | Missing:
    """The true law of the state at the horizon, or the reason why there is none."""
    if problem.model.variance:
        return _guarded(lambda: heston_law(problem))
    return _guarded(lambda: _law(_laws_of(problem), problem.horizon))


def first_passage_laws(problem: Problem, lower: Expr | None, upper: Expr | None) -> tuple[Map, Map] | Missing:
    """For the lower and the upper side: the chance of having left through it first, by each of some times.

    The levels are expressions in t. None stands for the domain's edge on that side.
    """
    return _guarded(lambda: _passage_laws(_laws_of(problem), (lower, upper)))


def _any_value(problem: AnyProblem, estimate: Estimand) -> Value:
    """A system's estimate and Heston's are taken apart, as far as they can be, into those of one dimension."""
    if isinstance(problem, System):
        return system_value(problem, estimate, _any_value)
    if problem.model.variance:
        return heston_value(problem, estimate, _any_value)
    return _value(problem, _laws_of(problem), estimate)


def _laws_of(problem: Problem) -> StateLaws:
    """With a fresh budget for one more reference."""
    if problem.model.variance:
        raise Unresolved("no closed form or PDE covers this under heston")
    if problem not in _LAWS:
        _LAWS[problem] = StateLaws(problem.model, problem.dates)
    _LAWS[problem].solver.budget = WorkBudget()
    return _LAWS[problem]


def _guarded(compute: Callable[[], T]) -> T | Missing:
    try:
        with np.errstate(all="ignore"):
            return compute()
    except Unresolved as failure:
        return Missing(str(failure))
    except ExpressionError as failure:
        return Missing(f"the formulas are too extreme to compute with: {failure}")
    except (ArithmeticError, ValueError, IndexError, MemoryError):
        # Overflow, a singular matrix, or a range that rounding has emptied.
        return Missing("the numbers involved are too extreme to compute with")


def _value(problem: Problem, laws: StateLaws, estimate: Estimand) -> Value:
    path, horizon = laws.path, problem.horizon
    rewriter = PayoffRewriter(problem)
    payoff = rewriter.rewrite(estimate)
    if path is None or path.sigma > 0:
        _refuse_infinite_mean(laws, rewriter, payoff)
    if any(quantity.functions for quantity in estimate.quantities):
        payoff = rewriter.in_frame(payoff, laws.frame)
        return _refined(partial(Valuation, laws, rewriter, prefers_normal_laws=True), payoff)
    if path and path.has_noise_below(NO_NOISE, horizon):
        return value_on_path(problem, path, estimate)
    try:
        return _refined(partial(Valuation, laws, rewriter), rewriter.in_frame(payoff, laws.frame))
    except Unresolved:
        if path is None or not path.has_noise_below(_SLIGHT_NOISE, horizon):
            raise
    return value_on_path(problem, path, estimate)


def _refuse_infinite_mean(laws: StateLaws, rewriter: PayoffRewriter, payoff: Expr) -> None:
    """The test is for constant coefficients and levels. Where they move, it only raises a doubt."""
    has_moving_barriers = any(q.functions and q.kind not in INTEGRALS for q in rewriter.quantities_in(payoff))
    for ends in laws.ends:
        try:
            InfiniteMeans(rewriter, ends).check(payoff)
        except Unresolved as failure:
            if laws.is_steady and not has_moving_barriers:
                raise
            raise Unresolved(
                f"the mean may not exist; with coefficients and levels held still, {failure}"
            ) from None


def _refined(valuation_at: Callable[[int], Valuation], payoff: Expr) -> Value:
    """The mean at rising resolutions, until two agree."""

    def at(resolution: int) -> Mean:
        mean = valuation_at(resolution).mean(payoff)
        if not math.isfinite(mean.value + mean.error):
            raise Unresolved(NOT_FINITE)
        return mean

    def is_within(error: float, share: float) -> bool:
        return error <= share * (mean.spread + 1e-3 * mean.size) + 1e-11 * mean.payout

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
    error = mean.error + 2 * change
    # Under a heavy tail the spread is so large that it would excuse any error. A closed form's is honest anyway.
    if mean.from_pde and (not is_within(error, VALUE_LIMIT) or error > 0.01 * mean.size + 1e-6 * mean.payout):
        raise Unresolved(_NOT_CONVERGED)
    error += math.ulp(mean.value) if error else 0.0  # the terms were added up
    return Value(float(mean.value), float(error), PDE if mean.from_pde else CLOSED_FORM)


def _passage_laws(laws: StateLaws, levels: tuple[Expr | None, Expr | None]) -> tuple[Map, Map]:
    conditions, horizon = FREE, laws.solver.horizon
    for side, level in enumerate(levels):
        if level is not None:
            if (1 - 2 * side) * (laws.model.x0 - evaluate(level, {"t": 0.0})) <= 0:
                raise Unresolved("the path does not start between the levels")
            conditions = conditions.within(side, laws.frame.level(level))

    def at(resolution: int) -> tuple[Map, Map]:
        outcome = laws.marching.solve(laws.marching.course(conditions, horizon, is_timed=True), resolution)
        lower, upper = (
            chance_by(outcome.passage(side) if levels[side] else outcome.absorption(side)) for side in (0, 1)
        )
        return lower, upper

    times = horizon * np.append(np.linspace(0, 1, 500), np.geomspace(1e-6, 1, 200))
    for resolution in (1, 2):
        fine, coarse = at(resolution), at(resolution - 1)
        if max(np.abs(fine[side](times) - coarse[side](times)).max() for side in (0, 1)) <= CDF_LIMIT:
            return fine
    raise Unresolved(_NOT_CONVERGED)


def _law(laws: StateLaws, horizon: float) -> TerminalLaw:
    distribution = laws.at(horizon, 1)
    if not distribution.from_pde:
        law = tabulate(distribution, laws)[0]
    else:
        law = checked_against(distribution, laws.at(horizon, 0), laws)
        if law.error > CDF_AIM:
            with contextlib.suppress(Unresolved):
                finer = checked_against(laws.at(horizon, 2), distribution, laws)
                law = replace(finer, error=max(2 * finer.error, law.error / 30))
    if not law.error <= CDF_LIMIT:
        raise Unresolved(_NOT_CONVERGED if distribution.from_pde else TOO_CONCENTRATED)
    return law
