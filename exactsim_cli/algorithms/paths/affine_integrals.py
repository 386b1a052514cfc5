"""Integrals of c x + g(t), and their exponentials, from what a kernel records between neighbouring dates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.probes import estimate_of, probed_integrals
from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.chebyshev import integral_of, points_on
from exactsim_cli.expressions.in_time import first_fault, smooth_intervals
from exactsim_cli.expressions.tree import Expr, ExpressionError, evaluate, substitute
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
    """One of `Problem.integrals` in that form, in which v takes the place of x under Heston."""
    state = "v" if problem.model.variance else "x"
    offset, slopes = 0.0, dict.fromkeys(sorted(quantity.args), 0.0)
    for function, date in zip(quantity.functions, quantity.args, strict=True):
        slope = derivative(function, state)
        if not (quantity.is_affine_integral(state) and np.isfinite(slope.value)):
            raise ExpressionError("it gives an integral only of a constant times x plus a function of t")
        offset += _integral_in_time(substitute(function, {state: 0}), date)
        slopes = {end: total + slope.value * (end <= date) for end, total in slopes.items()}
    stops = np.searchsorted(problem.dates, list(slopes), "right").tolist()
    spans = zip([0, *stops], stops, slopes.values(), strict=False)
    return AffineIntegral(quantity.kind == "exp_integral", offset, tuple(span for span in spans if span[2]))


def _integral_in_time(function: Expr, date: float) -> float:
    if function.is_number or not date:
        return function.value * date
    if fault := first_fault(function, date):
        raise ExpressionError(f"an integrand is undefined or not finite at t = {fault[0]:.6g}")
    edges = smooth_intervals([function], date)
    return float(integral_of(evaluate(function, {"t": points_on(edges)}), edges)[1].sum())


def needs_areas(problem: Problem) -> bool:
    """Whether anything is wanted that follows from the model's true integral."""
    is_wanted = "discount" in problem.kinds or len(problem.integrals) > len(probed_integrals(problem))
    return is_wanted and problem.model.true_integrand is not None


class IntegralReader:
    """Gives the integrals and the discounts of a problem, for a sampler that draws the true integral and probes."""

    def __init__(self, problem: Problem, strata: Floats) -> None:
        self.problem, self.strata, self.needs_areas = problem, strata, needs_areas(problem)
        probed = set(probed_integrals(problem))
        self.forms = [None if q in probed else affine_integral(problem, q) for q in problem.integrals]

    def fill(self, buffers: PathBuffers, areas: Floats, probes: Mapping[str, Floats]) -> None:
        """`areas` has the true integral from 0 to each date, and `probes` is as for `estimate_of`."""
        if not (self.forms or self.needs_areas):
            return
        with np.errstate(all="ignore"):
            if len(buffers.discounts):
                np.exp(-areas, out=buffers.discounts)
            for row, quantity, form in zip(
                buffers.integrals, self.problem.integrals, self.forms, strict=True
            ):
                row[:] = form.offset if form else estimate_of(quantity, self.strata, probes)
                for first, stop, slope in form.spans if form else ():
                    row += slope * (areas[stop - 1] - areas[first - 1] if first else areas[stop - 1])
                if quantity.kind == "exp_integral":
                    np.exp(row, out=row)


def integral_obstacle(problem: Problem) -> str | None:
    """Why an `IntegralReader` cannot be made, if it cannot."""
    try:
        IntegralReader(problem, np.zeros(1))
    except ExpressionError as error:
        return str(error)
    return None


def exponent_of_mean(slope: float, areas: Floats, variances: Floats) -> Floats:
    """log E exp(slope A), for normal A of these means and variances."""
    return slope * areas + slope * slope / 2 * variances
