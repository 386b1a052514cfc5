"""Bounds that an estimate's expression cannot leave on any path, from the ranges of its quantities.

They turn a sample with few hits into an interval, and tell a constant from an event that was not seen.
"""

import math

from exactsim_cli.expressions.ranges import UNBOUNDED, Bounds, range_of
from exactsim_cli.models.domain import may_absorb
from exactsim_cli.models.model import RESET, GeometricLaw, SquareRootLaw
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, HITS, Estimand, Quantity
from exactsim_cli.models.system import AnyProblem


def payoff_bounds(problem: AnyProblem, estimate: Estimand) -> Bounds:
    """The least and the most that one path can pay. They hold, but need not be attained."""
    return range_of(estimate.value, quantity_ranges(problem, estimate))


def quantity_ranges(problem: AnyProblem, estimate: Estimand) -> dict[str, Bounds]:
    """The same for each quantity of an estimate, by its column."""
    return {
        quantity.column: _quantity_bounds(problem.factors[quantity.factor], quantity)
        for quantity in estimate.quantities
        if quantity.factor in problem.factors
    }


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
