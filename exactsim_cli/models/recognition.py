"""Recognising OU, GBM and CIR from a drift and a volatility, however these are written."""

import math
from dataclasses import replace

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.powers import power_terms
from exactsim_cli.expressions.tree import ONE, ZERO, Expr, X, apply, fold, number, substitute, variables
from exactsim_cli.models.model import (
    ABSORB,
    HALF_LINE,
    REAL_LINE,
    REFLECT,
    GeometricLaw,
    Law,
    LinearCoefficients,
    Model,
    OrnsteinUhlenbeckLaw,
    SquareRootLaw,
)

_DOMAINS = {0.0: REAL_LINE, 1.0: HALF_LINE, 0.5: HALF_LINE}


def with_closed_form(model: Model) -> Model:
    """The model with its linear coefficients and its law, if it has these."""
    linear = model.linear or (None if model.variance else linear_coefficients(model))
    is_constant = not model.depends_on_time and model.moving_edges == (None, None)
    return replace(model, linear=linear, law=constant_law(linear) if linear and is_constant else None)


def linear_coefficients(model: Model) -> LinearCoefficients | None:
    """The coefficients, if the drift is affine in x, the volatility a power of x, and the domain that power's own."""
    positive = model.domain[0] >= 0
    drift, volatility = _affine(model.drift, positive), _monomial(model.volatility, positive)
    if drift is None or volatility is None:
        return None
    (inflow, growth), (sigma, power) = drift, volatility
    if _DOMAINS.get(power) != model.domain or (power == 1 and inflow is not ZERO):
        return None
    if model.has_edge_rules and not _are_the_laws_own(model, inflow, power):
        return None
    return LinearCoefficients(inflow, -growth, sigma, power)


def _are_the_laws_own(model: Model, inflow: Expr, power: float) -> bool:
    """Whether the rules at the edges only say what the closed form does anyway."""
    kind = model.edge_rules[0].kind
    if any(model.moving_edges) or (model.jumps and kind != ABSORB):
        return False
    if power == 1:
        return True
    return inflow is ZERO if kind == ABSORB else kind == REFLECT and inflow.is_number and inflow.value > 0


def constant_law(linear: LinearCoefficients) -> Law | None:
    """The closed-form law, if the coefficients are constants that have one."""
    if not all(part.is_number for part in (linear.inflow, linear.kappa, linear.sigma)):
        return None
    inflow, kappa, sigma = linear.inflow.value, linear.kappa.value, linear.sigma.value
    if not (sigma >= 0 and math.isfinite(inflow + kappa + sigma)):
        return None
    if linear.power == 0:
        return (
            OrnsteinUhlenbeckLaw(kappa, inflow / kappa if inflow else 0.0, sigma)
            if kappa or not inflow
            else None
        )
    if linear.power == 1:
        return GeometricLaw(0.0 - kappa, sigma)
    return SquareRootLaw(inflow, kappa, sigma) if inflow >= 0 else None


def _affine(drift: Expr, positive: bool) -> tuple[Expr, Expr] | None:
    """(a, b) if the drift is a + b x."""
    if (terms := power_terms(drift, positive=positive)) is not None:
        return (number(terms.get(0, 0.0)), number(terms.get(1, 0.0))) if terms.keys() <= {0, 1} else None
    return (substitute(drift, {"x": 0}), derivative(drift)) if is_affine_in(drift, ["x"]) else None


def _monomial(volatility: Expr, positive: bool) -> tuple[Expr, float] | None:
    """(s, p) if the volatility is s x^p, with s in t."""
    if (terms := power_terms(volatility, positive=positive)) is not None:
        return next(((number(factor), power) for power, factor in terms.items() if len(terms) == 1), None)

    def visit(node: Expr, operands: list[tuple[Expr, float] | None]) -> tuple[Expr, float] | None:
        if node is X or "x" not in variables(node):
            return (ONE, 1.0) if node is X else (node, 0.0)
        first, last = operands[0], operands[-1]
        if first is None or last is None:
            return None
        if node.op in ("mul", "div"):
            return apply(node.op, first[0], last[0]), first[1] + (last[1] if node.op == "mul" else -last[1])
        if node.op in ("add", "sub") and first[1] == last[1]:
            return apply(node.op, first[0], last[0]), first[1]
        exponent = number(0.5) if node.op == "sqrt" else node.args[-1]
        is_power = node.op in ("sqrt", "pow") and exponent.is_number and positive
        return (first[0] ** exponent, first[1] * exponent.value) if is_power else None

    return fold(volatility, visit)
