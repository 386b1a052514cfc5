"""Hull and White's short rate: an Ornstein-Uhlenbeck process that is fitted to today's zero curve.

Let f(t) = d(t z)/dt be the forward rate of the zero rate z, and V(t) the variance of the state. The mean of
exp(-integral of X) is exp(-t z) at every t exactly if the mean of X is f plus its covariance with the integral.
That covariance grows at the rate V - kappa times itself, so X starts at f(0) and has the drift
f' + kappa f + V - kappa X. Where f steps, so does every path.
"""

import functools
from typing import Annotated, Literal

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.chebyshev import POINTS, series_of
from exactsim_cli.expressions.in_time import first_fault
from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.piecewise import piecewise
from exactsim_cli.expressions.switches import BESIDE, switch_points
from exactsim_cli.expressions.tree import (
    TIME,
    ZERO,
    Expr,
    ExpressionError,
    X,
    apply,
    evaluate,
    fold,
    substitute,
    walk,
)
from exactsim_cli.fields import Coefficient, FieldError, NonNegativeCoefficient, formula
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.gaussian_flow import Solutions, Step, gaussian_flow
from exactsim_cli.models.model import CurveFit, LinearCoefficients, Model


class HullWhite(DiffusionFamily):
    equation = "dX = (theta(t) - kappa X) dt + sigma dW, with theta and the start fitted to zero_rate"

    type: Literal["hull_white"]
    kappa: Coefficient
    sigma: NonNegativeCoefficient
    zero_rate: Annotated[str, formula("t")]

    def diffusion(self, params: Params, horizon: float) -> Model:
        kappa, sigma = self.coefficients("kappa", "sigma")
        log_growth = _times_t(parse(self.zero_rate, params, ["t"]))
        forward, variance = derivative(log_growth, "t"), _variance(kappa, sigma, horizon)
        try:
            kicks = forward_steps(log_growth, horizon)
        except ExpressionError as error:
            raise FieldError("zero_rate", str(error)) from None
        inflow = derivative(forward, "t") + kappa * forward + variance
        return Model(
            self.type,
            float(evaluate(forward, {"t": np.nextafter(0.0, 1.0)})),
            inflow - kappa * X,
            sigma,
            linear=LinearCoefficients(inflow, kappa, sigma, 0.0),
            kicks=kicks,
            fit=CurveFit(log_growth, forward, variance),
        )


def _times_t(zero_rate: Expr) -> Expr:
    """t z, with t cancelled where z divides by it, as the curves of Nelson and Siegel do."""

    def at_zero(node: Expr) -> float:
        return float(evaluate(node, {"t": 0.0}))

    def is_regular(node: Expr) -> bool:
        return all(np.isfinite(at_zero(part)) for part in walk(node) if part.op == "div")

    def visit(node: Expr, products: list[Expr]) -> Expr:
        if is_regular(node):
            return TIME * node
        first, last = node.args[0], node.args[-1]
        if node.op in ("add", "sub", "neg"):
            return apply(node.op, *products)
        if node.op == "where":
            return apply("where", first, *products[1:])
        if node.op == "mul":
            return first * products[1] if is_regular(first) else products[0] * last
        if node.op == "div":
            slope = derivative(last, "t")
            is_multiple = slope.is_number and at_zero(last) == 0
            return first / substitute(last, {"t": 1}) if is_multiple else products[0] / last
        return TIME * node

    return TIME * zero_rate if is_regular(zero_rate) else fold(zero_rate, visit)


@functools.lru_cache(maxsize=16)
def forward_steps(log_growth: Expr, end: float) -> tuple[tuple[float, float], ...]:
    """The (time, size) of each step of the forward rate up to `end`, given t z. Refuses a curve that has none."""
    forward = derivative(log_growth, "t")
    slope = derivative(forward, "t")
    for name, function in (
        ("it", log_growth),
        ("its forward rate", forward),
        ("its forward rate's slope", slope),
    ):
        try:
            fault = first_fault(function, end)
        except ExpressionError:
            raise ExpressionError(
                f"{name} changes too fast to follow, or is lost in rounding; "
                "a ratio such as (1 - exp(-t))/t needs no guard at t = 0, so write it without one"
            ) from None
        if fault:
            raise ExpressionError(f"{name} is undefined or not finite at t = {fault[0]:.6g}")
    if abs(evaluate(log_growth, {"t": 0.0})) > 1e-15:
        raise ExpressionError("it is not finite at t = 0")
    times = switch_points([log_growth], "t", 0.0, end)[1:]
    sides = {"t": times * np.array([[1 - BESIDE], [1 + BESIDE]])}

    def steps(function: Expr, its_slope: Expr) -> Floats:
        values, rises = evaluate(function, sides), evaluate(its_slope, sides) * BESIDE * times
        sizes = values[1] - values[0] - rises.sum(axis=0)
        return np.where(
            np.abs(sizes) > 1e-13 * np.nanmax(np.abs(values)) + np.abs(rises).sum(axis=0), sizes, 0.0
        )

    if (breaks := steps(log_growth, forward)).any():
        raise ExpressionError(
            f"the zero rate steps at t = {times[breaks != 0][0]:.6g}, so it has no forward rate there; "
            "give a continuous one, such as a curve with interpolation: linear or spline"
        )
    sizes = steps(forward, slope)
    return tuple(zip(times[sizes != 0].tolist(), sizes[sizes != 0].tolist(), strict=True))


def _variance(kappa: Expr, sigma: Expr, horizon: float) -> Expr:
    """V(t), the solution of V' = sigma^2 - 2 kappa V from 0."""
    if not (kappa.is_number and sigma.is_number):
        return _tabulated_variance(kappa, sigma, horizon)
    if abs(kappa.value * horizon) < 1e-17:
        return sigma**2 * TIME * (1 - kappa * TIME)
    # 1 - exp(-2 kappa t), in a form that does not cancel.
    return sigma**2 / (2 * kappa) * apply("tanh", kappa * TIME) * (1 + apply("exp", -2 * kappa * TIME))


@functools.lru_cache(maxsize=16)
def _tabulated_variance(kappa: Expr, sigma: Expr, horizon: float) -> Expr:
    """On each cell V is q plus a multiple of E^2 (see gaussian_flow.py). Both are polynomials on a mild cell."""
    flow = gaussian_flow(ZERO, kappa, sigma, horizon)
    steps, starts = Step(*flow.steps(flow.edges)), [0.0]
    for decay, variance in np.transpose([steps.decay, steps.variance]).tolist():
        starts.append(decay * decay * starts[-1] + variance)
    if not np.isfinite(starts[-1]):
        raise FieldError("kappa", "is so far below 0 that the variance overflows before the horizon")
    series = Solutions(*flow.series)
    k_integral, q, is_stiff = np.asarray(series.k_integral), np.asarray(series.q), flow.is_stiff[:, None]
    excess = (np.array(starts[:-1]) - chebyshev.chebval(-1.0, q.T))[:, None]
    fading = series_of(np.exp(-2 * chebyshev.chebval(POINTS, (k_integral * ~is_stiff).T)))
    layer = piecewise("layer", flow.edges, excess * is_stiff)
    return piecewise("variance", flow.edges, q + excess * fading * ~is_stiff) + layer * apply(
        "exp", -2 * piecewise("reversion", flow.edges, k_integral * is_stiff)
    )
