"""Integrals of c x + g(t), and their exponentials, from what a kernel records between neighbouring dates."""

from dataclasses import dataclass

import numpy as np

from exactsim_cli.algorithms.closed_form.legs import NoClosedForm
from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.chebyshev import integral_of, points_on
from exactsim_cli.expressions.in_time import first_fault, smooth_intervals
from exactsim_cli.expressions.tree import Expr, evaluate, substitute
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Quantity


@dataclass(frozen=True)
class AffineIntegral:
    """`offset`, plus a slope times the integral of x over each span of dates; or the exponential of that."""

    is_exponential: bool
    offset: float
    # (first, stop, slope) for the intervals that end at dates[first:stop]. No slope is 0.
    spans: tuple[tuple[int, int, float], ...]


def affine_integral(problem: Problem, quantity: Quantity) -> AffineIntegral:
    """One of `Problem.integrals` in that form."""
    offset, slopes = 0.0, dict.fromkeys(sorted(quantity.args), 0.0)
    for function, date in zip(quantity.functions, quantity.args, strict=True):
        slope = derivative(function)
        if not (is_affine_in(function, ["x"]) and slope.is_number and np.isfinite(slope.value)):
            raise NoClosedForm("it gives an integral only of a constant times x plus a function of t")
        offset += _integral_in_time(substitute(function, {"x": 0}), date)
        slopes = {end: total + slope.value * (end <= date) for end, total in slopes.items()}
    stops = np.searchsorted(problem.dates, list(slopes), "right").tolist()
    spans = zip([0, *stops], stops, slopes.values(), strict=False)
    return AffineIntegral(quantity.kind == "exp_integral", offset, tuple(span for span in spans if span[2]))


def _integral_in_time(function: Expr, date: float) -> float:
    if function.is_number or not date:
        return function.value * date
    if fault := first_fault(function, date):
        raise NoClosedForm(f"an integrand is undefined or not finite at t = {fault[0]:.6g}")
    edges = smooth_intervals([function], date)
    return float(integral_of(evaluate(function, {"t": points_on(edges)}), edges)[1].sum())


def exponent_of_mean(slope: float, areas: Floats, variances: Floats) -> Floats:
    """log E exp(slope A), for normal A of these means and variances."""
    return slope * areas + slope * slope / 2 * variances
