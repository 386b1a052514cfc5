"""Unbiased estimates of integrals along a path, from its states at a few random times.

The time up to the last integral's date is cut into strata, and a path is probed at a uniform time in each. Then
the sum of width times f(time, state) over the strata before a date has the integral of f as its mean.
"""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Quantity

_STRATA = 4


def probed_integrals(problem: Problem) -> list[Quantity]:
    """Those that do not follow from the model's true integral."""
    return [q for q in problem.integrals if not q.is_true_integral(problem.model)]


def probing_obstacle(problem: Problem, where: str) -> str | None:
    """An exponential has an unbiased estimate too, but without a bound on f its variance may be infinite."""
    state = problem.model.true_integrand
    exponentials = [q.column for q in probed_integrals(problem) if q.kind == "exp_integral"]
    if "discount" in problem.kinds and (state is None or state.name != "x"):
        exponentials.append("discount")
    if not exponentials:
        return None
    known = f"only of a constant times {state.name} plus a function of t" if state else "of no function of x"
    return (
        f"it does not give {exponentials[0]}: {where} it gives the exponential of an integral {known}. "
        "Use exp(c*T*mean_over(f)), with the mean over `times`"
    )


def strata_for(integrals: Iterable[Quantity]) -> Floats:
    """The edges of the strata, from 0, with the date of each integral among them."""
    dates = sorted({0.0, *(date for integral in integrals for date in integral.args)})
    parts = [np.linspace(a, b, math.ceil(_STRATA * (b - a) / dates[-1]) + 1)[1:] for a, b in pairwise(dates)]
    return np.concatenate([[0.0], *parts])


@inlined
def probe_time(rng: Rng, strata: Floats, index: int) -> float:
    """The time of a probe in this stratum; infinite after the last."""
    if index + 1 == len(strata):
        return math.inf
    return min(strata[index] + uniform(rng) * (strata[index + 1] - strata[index]), strata[index + 1])


def estimate_of(integral: Quantity, strata: Floats, probes: Mapping[str, Floats]) -> Floats:
    """`probes` has t and the states, each with a row per stratum and a column per path."""
    count = int(np.searchsorted(strata, integral.args[0]))
    values = evaluate(integral.functions[0], {name: rows[:count] for name, rows in probes.items()})
    return np.einsum("s,sp->p", np.diff(strata)[:count], values)
