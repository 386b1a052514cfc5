"""The coordinate u in which tables hold the state.

Usually u is x. But near an edge other than 0, x runs out of digits while the diffusion may go on approaching
for ever, as logistic growth approaches its capacity. Then u is the signed distance from that edge, or between
two finite edges the odds (x - low) / (high - x), which keeps the digits of both distances. The Lamperti
transform, alpha and phi do not depend on this choice.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.expressions.cancellation import DISTANCE, replaced, vanishing_parts
from exactsim_cli.expressions.tree import Expr, X, apply, evaluate, variables, walk
from exactsim_cli.models.model import Model

PLAIN, FROM_LOWER, FROM_UPPER, ODDS = range(4)


class Coordinate(NamedTuple):
    """A kind of coordinate on one domain."""

    kind: int
    domain: tuple[float, float]
    interior: tuple[float, float]  # to which a state is rounded


def coordinate_for(model: Model, from_edges: bool) -> Coordinate:
    """x itself, or the coordinate that is measured from the model's finite edges."""
    low, high = model.domain
    kind = FROM_UPPER if math.isinf(low) else FROM_LOWER if math.isinf(high) else ODDS
    return Coordinate(kind if from_edges else PLAIN, model.domain, model.interior)


@inlined
def distances_at(coordinate: Coordinate, u: float) -> tuple[float, float]:
    """The distances in x from the lower and the upper edge."""
    low, high = coordinate.domain
    if coordinate.kind == PLAIN:
        return u - low, high - u
    if coordinate.kind == ODDS:
        above = (high - low) / (1 + u)
        return u * above, above
    return (u, math.inf) if coordinate.kind == FROM_LOWER else (math.inf, -u)


@inlined
def state_of(coordinate: Coordinate, u: float) -> float:
    """x at u, for any kind but PLAIN."""
    below, above = distances_at(coordinate, u)
    return coordinate.domain[0] + below if below < above else coordinate.domain[1] - above


@inlined
def coordinate_of(coordinate: Coordinate, x: float, distances: tuple[float, float]) -> float:
    """u of the state x, which lies at these distances from the edges. It is infinite on or past an edge."""
    below, above = distances
    if coordinate.kind == PLAIN or math.isinf(x):
        return x
    if below <= 0 or above <= 0:
        return -math.inf if below <= 0 else math.inf
    return below / above if coordinate.kind == ODDS else below if coordinate.kind == FROM_LOWER else -above


class ChangeOfVariable:
    """The same coordinate for Python: it carries expressions and points from x to u, which is then called x."""

    def __init__(self, model: Model, from_edges: bool) -> None:
        self.coordinate = coordinate_for(model, from_edges)
        (low, high), kind = model.domain, self.coordinate.kind
        # `pace` is du / dx, as two factors so that sigma can take one before the product overflows.
        self._pace: tuple[Expr | float, Expr | float] = 1.0, 1.0
        if kind == PLAIN:
            self.domain, self.start = model.domain, model.x0
            self._state, self._distances = X, (X - low, high - X)
        elif kind == ODDS:
            self.domain, self.start = (0.0, math.inf), (model.x0 - low) / (high - model.x0)
            above = (high - low) / (1 + X)
            self._state, self._distances = _by_half(low + X * above, high - above), (X * above, above)
            self._pace = 1 / above, 1 + X
        else:
            edge = model.domain[kind == FROM_UPPER]
            self.domain, self.start = (low - edge, high - edge), model.x0 - edge
            self._state, self._distances = edge + X, (X, -X)

    def function(self, of_x: Expr) -> Expr:
        """A function of x as a function of u, whose parts that vanish at an edge keep their digits there."""
        if self.coordinate.kind == PLAIN:
            return of_x
        sides = []
        for edge, inward, distance in zip(self.coordinate.domain, (1, -1), self._distances, strict=True):
            if math.isfinite(edge):
                near = replaced(of_x, vanishing_parts(of_x, edge, inward))
                sides.append(replaced(near, {X: edge + inward * distance, DISTANCE: distance}))
        return _by_half(*sides) if len(sides) == 2 else sides[0]

    def volatility(self, of_x: Expr) -> Expr:
        """The volatility of u, from that of x."""
        return self.function(of_x) * self._pace[0] * self._pace[1]

    def states(self, u: Floats) -> Floats:
        """x at each u."""
        return np.clip(evaluate(self._state, {"x": u}), *self.coordinate.interior)

    def distances(self, u: Floats, side: int) -> Floats:
        """The distance in x of each u from a finite edge."""
        return evaluate(self._distances[side], {"x": u})


def _by_half(lower: Expr, upper: Expr) -> Expr:
    return apply("where", apply("lt", X, 1), lower, upper)


def keeps_its_digits(function: Expr, edge: float, inward: int, step: float) -> bool:
    """Whether `ChangeOfVariable` can rewrite every part that cancels at this edge: 1 - x, but not log(x).

    `step` is a distance from the edge that is small against the domain.
    """
    rewritten = replaced(function, vanishing_parts(function, edge, inward))
    points = {"x": np.array([edge, edge + inward * step]), "distance": np.array([0.0, step])}

    def vanishes(node: Expr) -> bool:
        at_edge, nearby = np.abs(evaluate(node, points))
        return bool(at_edge < 1e-9 * nearby)

    parts = (node for node in walk(rewritten) if node.args and variables(node))
    return not any(vanishes(node) and not any(map(vanishes, node.args)) for node in parts)
