"""Finding the poles of a payoff that no smooth density can make integrable, however far away they are."""

import math
from collections.abc import Callable

import numpy as np

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import ZERO, Expr, apply, evaluate, substitute, variable, variables, walk
from exactsim_cli.reference.centring import centred
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.growth import Growth, growth_of
from exactsim_cli.reference.results import Unresolved
from exactsim_cli.reference.tails import diverges

MOVING = variable("moving")  # stands for the state or the extreme that goes far
_SEARCHED, _MAX_POLES = 8.0 ** np.arange(-20, 21), 6  # distances at which to look


def has_pole(payoff_at: Callable[[float], Expr], start: float, edge: float) -> bool:
    """Whether there is one from `start` up to `edge`. `payoff_at` gives the payoff, in MOVING, near a place."""
    far_lines, far_curves = _parts_of_denominators(payoff_at(edge))
    lines, curves = _parts_of_denominators(payoff_at(start))
    candidates = [(zero, _has_exact_pole) for zero in _zeros_of_lines(lines + far_lines)]
    candidates += [(zero, _has_steep_pole) for zero in _zeros_of_curves(curves + far_curves, start, edge)]
    return any(
        min(start, edge) <= zero <= max(start, edge) and zero != edge and test(payoff_at(zero), zero)
        for zero, test in candidates
    )


def _parts_of_denominators(function: Expr) -> tuple[list[Expr], list[Expr]]:
    """Their subexpressions in MOVING: the linear ones, and the others."""
    bases = []
    for node in walk(function):
        if node.op == "div" or (node.op == "pow" and node.args[1].value < 0):
            bases.append(node.args[node.op == "div"])
        elif node.op == "tan":
            bases.append(apply("cos", node.args[0]))
    parts = [node for node in walk(*bases) if variables(node) == {MOVING.name}]
    lines = [part for part in parts if is_affine_in(part, [MOVING.name])]
    return lines, [part for part in parts if part not in lines]


def _zeros_of_lines(lines: list[Expr]) -> list[float]:
    zeros = [-substitute(line, {MOVING.name: 0}) / derivative(line, MOVING.name) for line in lines]
    return sorted({zero.value for zero in zeros if zero.is_number and math.isfinite(zero.value)})


def _zeros_of_curves(curves: list[Expr], start: float, edge: float) -> list[float]:
    """The first few between the start and the edge, by search on a geometric grid."""
    if not curves or start == edge:
        return []
    places = np.concatenate([centre + side * _SEARCHED for centre in {start, 0.0} for side in (-1, 1)])
    places = np.unique(np.clip(places, min(start, edge), max(start, edge)))
    try:
        zeros = find_features(sum((apply("abs", curve) for curve in curves), ZERO), MOVING.name, places)[0]
    except Unresolved:  # too many to list; the grid will judge
        return []
    return sorted(zeros.tolist(), key=lambda zero: abs(zero - start))[:_MAX_POLES]


def _has_exact_pole(function: Expr, place: float) -> bool:
    near = centred(function, {MOVING.name: place}, 1.0, at_a_zero=True)
    others = dict.fromkeys(variables(near), Growth(1.0))
    growths = (growth_of(near, {**others, MOVING.name: Growth(side, power=-1)}) for side in (-1.0, 1.0))
    return any(diverges(growth, Growth(1.0, power=-1)) for growth in growths)


def _has_steep_pole(function: Expr, place: float) -> bool:
    """At a place known only up to rounding: whether distance times value holds up over six decades."""
    if not 1e-100 < abs(place) < 1e100:
        return False
    distances = abs(place) * np.array([[1e-6, 1e-9, 1e-12], [-1e-6, -1e-9, -1e-12]])
    at = {**dict.fromkeys(variables(function), 1.0), MOVING.name: place + distances}
    masses = np.abs(evaluate(function, at) * distances)
    return bool(np.any(np.all((masses[:, 1:] > 0.99 * masses[:, :-1]) & np.isfinite(masses[:, 1:]), axis=1)))
