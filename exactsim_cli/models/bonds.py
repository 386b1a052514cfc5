"""The price of a bond on a path, under the affine short-rate models. It is exp(A - B x) in the state x."""

import functools
import math

import numpy as np

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.chebyshev import integral_of, is_resolved, points_on, refined
from exactsim_cli.expressions.in_time import first_fault, smooth_intervals
from exactsim_cli.expressions.switches import BESIDE
from exactsim_cli.expressions.tree import ZERO, Expr, ExpressionError, X, apply, evaluate
from exactsim_cli.models.gaussian_flow import gaussian_flow
from exactsim_cli.models.hull_white import forward_steps
from exactsim_cli.models.model import CurveFit, LinearCoefficients, Model

_REMEDY = "today's price is the mean of discount(maturity), with a horizon that reaches it"
_PICARD_ITERATIONS = 16  # each gains a factor of (1/2) / n on a cell


def bond_price(model: Model, date: float, maturity: float) -> Expr:
    """The price at `date` of a unit paid at `maturity`, as an expression in the state x at that date."""
    linear = model.linear
    if model.jumps or any(model.moving_edges):
        cause = "jumps" if model.jumps else "moving edges"
        raise ExpressionError(f"bond(date, maturity) has no formula for a model with {cause}; {_REMEDY}")
    if linear is None or linear.power == 1:
        raise ExpressionError(
            "bond(date, maturity) is for ou, cir and hull_white, and for models with their equation and their "
            f"domain, so with no absorbing edge, wall or reset of their own; {_REMEDY}"
        )
    if date == maturity:
        return apply("exp", ZERO)
    # Bonds of nearby maturities share their tables, unless a coefficient fails between.
    end = 2.0 ** min(math.ceil(math.log2(maturity)), 1023)
    if end < maturity or _fault(model, end):
        end = maturity
    if fault := _fault(model, end):
        raise ExpressionError(
            f"bond(date, maturity) needs the model up to the maturity {maturity:g}, but {fault}"
        )
    if model.fit:
        constant, weight = _fitted(model, model.fit, linear.kappa, date, maturity, end)
    elif linear.power == 0:
        step = gaussian_flow(linear.inflow, linear.kappa, linear.sigma, end).step(date, maturity, model.kicks)
        constant, weight = float(step.area_variance / 2 - step.area), float(step.weight)
    else:
        constant, weight = _square_root(linear, date, maturity, end)
    if not math.isfinite(constant + weight):
        raise ExpressionError(f"the price bond({date:g}, {maturity:g}) overflows")
    return apply("exp", constant - weight * X)


@functools.lru_cache(maxsize=64)
def _fault(model: Model, end: float) -> str | None:
    """What keeps the formula from holding up to this time."""
    linear = model.linear
    assert linear is not None
    parts = {"kappa": linear.kappa, "sigma": linear.sigma} | (
        {} if model.fit else {"the drift": linear.inflow}
    )
    for name, part in parts.items():
        least = 0.0 if name == "sigma" and model.family != "custom" else -math.inf
        if not part.is_number and (fault := first_fault(part, end, least)):
            return f"{name} is {fault[1]:.3g} at t = {fault[0]:.6g}"
    if model.fit:
        try:
            forward_steps(model.fit.log_growth, end)
        except ExpressionError as error:
            return f"zero_rate fails: {error}"
    if linear.power == 0.5 and linear.inflow is not ZERO:
        times = points_on(smooth_intervals([linear.inflow], end))
        inflows = evaluate(linear.inflow, {"t": times})
        if (absorbs := (inflows < 0).any(axis=1) | ~inflows.any(axis=1)).any():
            return f"near t = {times[absorbs][0].mean():.6g} the drift at 0 is not positive, so a path can be absorbed"
    return None


def _fitted(
    model: Model, fit: CurveFit, kappa: Expr, date: float, maturity: float, end: float
) -> tuple[float, float]:
    """(A, B) from today's curve: the price is its forward price times exp(B (f - x) - B^2 V / 2)."""
    weight = float(gaussian_flow(ZERO, kappa, ZERO, end).step(date, maturity).weight)
    # The forward rate is the one after the kicks that the state has had.
    after = math.nextafter(date * (1 + BESIDE), math.inf)
    forward = evaluate(fit.forward, {"t": after}) - sum(
        size for time, size in model.kicks if date < time <= after
    )
    early, late = evaluate(fit.log_growth, {"t": np.array([date, maturity])})
    return float(early - late + weight * (forward - weight * evaluate(fit.variance, {"t": date}) / 2)), weight


def _square_root(linear: LinearCoefficients, date: float, maturity: float, end: float) -> tuple[float, float]:
    """(A, B), where B' = kappa B + sigma^2 B^2 / 2 - 1 and A' = inflow B, both 0 at the maturity."""
    parts = [linear.inflow, linear.kappa, linear.sigma]
    if all(part.is_number for part in parts):
        (inflow, kappa, sigma), term = (part.value for part in parts), maturity - date
        gamma = math.hypot(kappa, math.sqrt(2) * sigma)
        if kappa >= 0 and gamma * term > 0.1:
            # Cox, Ingersoll and Ross's formula, arranged not to cancel as sigma goes to 0.
            span = -math.expm1(-gamma * term) / gamma
            share = sigma * sigma / (gamma + kappa) * span
            stretch = -math.log1p(-share) / share if share else 1.0
            return -2 * inflow / (gamma + kappa) * (term - span * stretch), span / (1 - share)

    def coefficients(edges: Floats) -> list[Floats]:
        return [evaluate(part, {"t": maturity - points_on(edges)}) for part in parts]

    def is_short(edges: Floats) -> Bools:
        _, kappa, sigma = coefficients(edges)
        return np.hypot(kappa, math.sqrt(2) * sigma).max(axis=1) * np.diff(edges) <= 0.5

    @functools.lru_cache(maxsize=1)
    def solved(packed_edges: bytes) -> tuple[Floats, float]:
        edges = np.frombuffer(packed_edges)
        inflow, kappa, sigma = coefficients(edges)
        weights, last = _riccati(kappa, sigma, edges)
        return np.array([weights, inflow * weights]), last

    def is_fine(edges: Floats) -> Bools:
        values = solved(edges.tobytes())[0]
        return is_resolved(values, np.abs(values).max(axis=(1, 2))[:, None], 1e-12)

    inner = _smooth_intervals(linear, end)
    edges = np.union1d([0.0, maturity - date], maturity - inner[(date < inner) & (inner < maturity)])
    try:
        edges = refined(refined(edges, is_short), is_fine)
    except ExpressionError:
        raise ExpressionError(
            "bond(date, maturity) for a square-root model with coefficients in t needs kappa and sigma, times the "
            f"bond's term, to stay below about 50,000; {_REMEDY}"
        ) from None
    values, weight = solved(edges.tobytes())
    return -float(integral_of(values[1], edges)[1].sum()), weight


@functools.lru_cache(maxsize=16)
def _smooth_intervals(linear: LinearCoefficients, end: float) -> Floats:
    return smooth_intervals([linear.inflow, linear.kappa, linear.sigma], end)


def _riccati(kappa: Floats, sigma: Floats, edges: Floats) -> tuple[Floats, float]:
    """B at the points of each cell and at the last edge, with time counted back from the maturity.

    B is u / w for the linear system u' = w - kappa u, w' = sigma^2 u / 2. Picard's iteration solves that on all
    cells at once, from the starts (1, 0) and (0, 1).
    """
    start = np.eye(2)[:, :, None]
    u, w = start[..., None] + np.zeros_like(kappa)
    for _ in range(_PICARD_ITERATIONS):
        inside, whole = integral_of(np.array([w - kappa * u, sigma * sigma / 2 * u]), edges)
        u, w = start[..., None] + inside
    weights = [0.0]
    for u_from_u, u_from_w, w_from_u, w_from_w in (start + whole).reshape(4, -1).T.tolist():
        weights.append((u_from_u * weights[-1] + u_from_w) / (w_from_u * weights[-1] + w_from_w))
    first = np.array(weights[:-1])[:, None]
    return (u[0] * first + u[1]) / (w[0] * first + w[1]), weights[-1]
