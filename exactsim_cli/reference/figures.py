"""The true values of conditional means, quantiles and tail means, from those of plain means."""

import functools
import math
from collections.abc import Callable

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, apply
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.reference.lookup import Missing, Value, reference_value
from exactsim_cli.reference.results import Unresolved

_MOST_WIDENINGS, _MOST_STEPS = 12, 40
_NOT_FOUND = "the quantile of the reference law could not be pinned down"


def conditional_mean(problem: AnyProblem, estimate: Estimand) -> Value | Missing:
    """The mean of the value where the condition holds, over the chance that it does."""
    assert estimate.condition is not None
    try:
        chance = _mean(problem, estimate, apply("where", estimate.condition, 1, 0))
        if not chance.value > 100 * chance.error:
            return Missing("the condition is too rare for its chance to be computed")
        inverse = Value(1 / chance.value, 1.02 * chance.error / chance.value**2, chance.source)
        return _mean(problem, estimate, estimate.value) * inverse
    except Unresolved as failure:
        return Missing(str(failure))


def quantile_or_tail_mean(problem: AnyProblem, estimate: Estimand, sample: Floats) -> Value | Missing:
    """`sample` has some of the estimate's values. They only say where to start looking."""
    assert estimate.level is not None
    try:
        quantile = _quantile(problem, estimate, estimate.level, np.sort(sample[~np.isnan(sample)]))
        if not estimate.is_tail_mean:
            return quantile
        excess = _mean(problem, estimate, apply("max", estimate.value - quantile.value, 0))
    except Unresolved as failure:
        return Missing(str(failure))
    # An error in the quantile enters only to second order.
    return Value(quantile.value, 0.0, quantile.source) + excess * Value(
        1 / (1 - estimate.level), 0.0, excess.source
    )


def _mean(problem: AnyProblem, estimate: Estimand, value: Expr) -> Value:
    if isinstance(mean := reference_value(problem, estimate.mean_of(value)), Missing):
        raise Unresolved(mean.reason)
    return mean


def _quantile(problem: AnyProblem, estimate: Estimand, level: float, ordered: Floats) -> Value:
    @functools.cache
    def excess(point: float, comparison: str = "le") -> Value:
        """The chance of a value up to this one, less the level. A small chance is computed as such."""
        if level < 0.5:
            chance = _mean(problem, estimate, apply(comparison, estimate.value, point))
            return Value(chance.value - level, chance.error, chance.source)
        chance = _mean(problem, estimate, apply("lt" if comparison == "le" else "le", point, estimate.value))
        return Value(1 - level - chance.value, chance.error, chance.source)

    finite = ordered[np.isfinite(ordered)]
    if not len(finite):
        raise Unresolved(_NOT_FOUND)
    margin = 4 * math.sqrt(len(ordered) * level * (1 - level)) + 2
    near = ordered[max(int(level * len(ordered) - margin), 0) : int(level * len(ordered) + margin) + 1]
    near = near.clip(finite[0], finite[-1])
    values, counts = np.unique(near, return_counts=True)
    for atom in values[counts > 1][np.argsort(-counts[counts > 1])][:8].tolist():
        if excess(atom).value > excess(atom).error and excess(atom, "lt").value < -excess(atom, "lt").error:
            return Value(atom, 0.0, excess(atom).source)
    low, high = float(near[0]), float(near[-1])
    width = high - low or float(np.ptp(finite)) / 100 or 1e-3 * (abs(low) or 1.0)
    for _ in range(_MOST_WIDENINGS):
        if excess(low).value < 0 < excess(high).value:
            return _root(excess, low, high)
        low, high, width = (
            (low - width, low, 2 * width) if excess(low).value >= 0 else (high, high + width, 2 * width)
        )
    raise Unresolved(_NOT_FOUND)


def _root(excess: Callable[[float], Value], low: float, high: float) -> Value:
    """Where the excess passes 0. Its error is over the slope nearby, and is large where the law has a gap."""
    from scipy.optimize import brentq  # slow to import

    slope = (excess(high).value - excess(low).value) / (high - low)
    precision = max(excess(low).error / slope, 1e-9 * (high - low), 4 * math.ulp(max(-low, high)))
    root, outcome = brentq(
        lambda point: excess(point).value,
        low,
        high,
        xtol=precision,
        maxiter=_MOST_STEPS,
        full_output=True,
        disp=False,
    )
    # The answer stands only once the excess is seen to change sign across it.
    for error in precision * 4.0 ** np.arange(1, 8):
        below, above = excess(root - error), excess(root + error)
        if outcome.converged and below.value < -below.error and above.value > above.error:
            return Value(root, float(error), above.source)
    raise Unresolved(_NOT_FOUND)
