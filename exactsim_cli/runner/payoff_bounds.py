"""Bounds that an estimate's expression cannot leave on any path, from the ranges of its quantities.

They turn a sample with few hits into an interval, and tell a constant from an event that was not seen.
Unlike the bounds in `expressions`, they take any number of variables, and are not rounded outward, so
that a digital's bounds are exactly its two values.
"""

import math
from itertools import product

import numpy as np

from exactsim_cli.expressions.tree import OPERATIONS, Expr, fold
from exactsim_cli.models.domain import may_absorb
from exactsim_cli.models.model import RESET, GeometricLaw, SquareRootLaw
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, HITS, Estimand, Quantity
from exactsim_cli.models.system import AnyProblem

Bounds = tuple[float, float]
UNBOUNDED: Bounds = (-math.inf, math.inf)
# Monotone in each operand, on either side of zero. Their extremes lie at the operands' ends or at zero.
_MONOTONE = {"add", "sub", "mul", "div", "pow", "neg", "lt", "le", "min", "max", "abs", "exp", "log", "sqrt"}
_MONOTONE |= {"sinh", "cosh", "tanh", "atan"}


def payoff_bounds(problem: AnyProblem, estimate: Estimand) -> Bounds:
    """The least and the most that one path can pay. They hold, but need not be attained."""
    ranges = {
        quantity.column: _quantity_bounds(problem.factors[quantity.factor], quantity)
        for quantity in estimate.quantities
        if quantity.factor in problem.factors
    }

    def visit(node: Expr, operands: list[Bounds]) -> Bounds:
        if not node.args:
            return (node.value, node.value) if node.is_number else ranges.get(node.name, UNBOUNDED)
        if node.op in ("sub", "lt", "le", "eq") and node.args[0] is node.args[1]:
            operands = [(0.0, 0.0), (0.0, 0.0)]
        return UNBOUNDED if node.curve else _operation_bounds(node.op, operands)

    with np.errstate(all="ignore"):
        return fold(estimate.value, visit)


def _operation_bounds(op: str, operands: list[Bounds]) -> Bounds:
    (a, b), (c, d) = operands[0], operands[-1]
    if op == "where":
        taken = operands[2:] if a == b == 0 else operands[1:] if a <= 0 <= b else operands[1:2]
        return min(low for low, _ in taken), max(high for _, high in taken)
    if all(low == high for low, high in operands):
        points = [tuple(low for low, _ in operands)]
    elif op == "eq":
        return 0.0, float(a <= d and c <= b)
    elif op in ("sin", "cos"):
        return -1.0, 1.0
    elif op not in _MONOTONE or (op == "div" and c < 0 <= d) or (op == "pow" and a < 0 and not c == d > 0):
        return UNBOUNDED
    else:
        points = list(product(*({low, high, min(max(0.0, low), high)} for low, high in operands)))
    # An infinite end is a limit that no path attains, so zero times it is zero.
    values = [0.0 if op == "mul" and 0 in point else float(OPERATIONS[op](*point)) for point in points]
    return UNBOUNDED if any(map(math.isnan, values)) else (min(values) + 0.0, max(values) + 0.0)


def _quantity_bounds(problem: Problem, quantity: Quantity) -> Bounds:
    model, kind = problem.model, quantity.kind
    x0, (low, high), law = model.x0, model.domain, None if model.jumps else model.law
    if isinstance(law, GeometricLaw) and x0 > 0:
        low = math.ulp(0.0)
    is_immortal = (
        not (may_absorb(model, 0) or may_absorb(model, 1))
        or (isinstance(law, GeometricLaw) and x0 > 0)
        or (isinstance(law, SquareRootLaw) and law.inflow > 0)
    )
    if quantity.functions and kind in BARRIERS | HITS:  # a level that moves may be met wherever it starts
        is_out = kind in BARRIERS and not problem.starts_inside(quantity)
        return (
            (0.0, float(not is_out))
            if kind in BARRIERS
            else (0.0, math.inf)
            if kind == "hit_time"
            else (low, high)
        )
    if kind in BARRIERS:
        below, above = quantity.corridor
        if not below < x0 < above:
            return 0.0, 0.0
        return float((below < low or below == -math.inf) and (above > high or above == math.inf)), 1.0
    match kind:
        case "x" | "discount" if quantity.args == (0.0,):
            return (x0, x0) if kind == "x" else (1.0, 1.0)
        case "hit_time" | "hit_value" if quantity.args == (x0,):
            return (0.0, 0.0) if kind == "hit_time" else (x0, x0)
        case "x" | "average" | "hit_value":
            return low, high
        case "v":
            return 0.0, math.inf
        case "x_max":
            return x0, high
        case "x_min":
            return low, x0
        case "alive":
            return float(is_immortal), 1.0
        case "default_time":
            return math.inf if is_immortal else 0.0, math.inf
        case "hit_time":
            level = quantity.args[0]
            return 0.0 if low <= level <= high and math.isfinite(level) else math.inf, math.inf
        case "jumps" | "jump_total" if not (model.jumps or model.has_edge_rule(RESET)):
            return 0.0, 0.0
        case "jumps":
            return 0.0, math.inf
    return UNBOUNDED
