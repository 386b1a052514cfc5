"""The coordinate in which references are computed, so that the state's offset and units do not matter."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.models.model import RESET, Model
from exactsim_cli.reference.centring import centred
from exactsim_cli.reference.marks import mark_law
from exactsim_cli.reference.pde.reach import reach_on_each_side
from exactsim_cli.reference.results import Unresolved

Numbers = TypeVar("Numbers", float, Floats)
_DISTANCES = 2.0 ** np.arange(-1000, 1001)
_FAR_FROM_ZERO, _NEAR_AN_EDGE = 30, 100  # in typical moves
_CROWDED = 1e-7  # a distance from an edge, as a share of the domain, at which digits run short


@dataclass(frozen=True)
class Frame:
    """The state is origin + unit * y. The unit is a power of two, so that scaling rounds nothing."""

    origin: float = 0.0
    unit: float = 1.0

    def coordinate(self, state: Numbers) -> Numbers:
        return (state - self.origin) / self.unit

    def state(self, coordinate: Numbers) -> Numbers:
        return self.origin + self.unit * coordinate

    def function(self, function: Expr, model: Model) -> Expr:
        """A function of the state as one of y, which it still calls x."""
        return centred(function, {"x": self.origin}, self.unit, self.origin in model.domain)

    def level(self, level: Expr) -> Expr:
        """The coordinate of a state that may move with t."""
        return (level - self.origin) / self.unit

    def model(self, model: Model) -> Model:
        """The model that y follows."""
        in_y = partial(self.function, model=model)
        jumps = model.jumps and replace(
            model.jumps, intensity=in_y(model.jumps.intensity), size=in_y(model.jumps.size) / self.unit
        )
        lower, upper = (edge and self.level(edge) for edge in model.moving_edges)
        rules = [
            replace(rule, state=self.coordinate(rule.state)) if rule.kind == RESET else rule
            for rule in model.edge_rules
        ]
        return Model(
            model.family,
            self.coordinate(model.x0),
            in_y(model.drift) / self.unit,
            in_y(model.volatility) / self.unit,
            (self.coordinate(model.domain[0]), self.coordinate(model.domain[1])),
            jumps,
            moving_edges=(lower, upper),
            edge_rules=(rules[0], rules[1]),
            kicks=tuple((time, size / self.unit) for time, size in model.kicks),
        )


def choose_frame(model: Model, horizon: float) -> Frame:
    """The unit is a typical move. The origin is where digits are needed most: an edge, the start, or 0."""
    jump_sizes = _jump_sizes(model, horizon)
    move = max(_typical_move(model, horizon), float(np.quantile(jump_sizes, 0.25)))
    unit = 2.0 ** round(math.log2(move))
    edges = [edge for edge in model.domain if math.isfinite(edge)]
    if len(edges) == 2 and (crowded := _crowded_edge(model, horizon, unit)) is not None:
        return Frame(crowded, unit)
    near = [edge for edge in edges if abs(edge - model.x0) < _NEAR_AN_EDGE * move]
    if near:
        straddles_zero = len(near) == 2 and near[0] < 0 < near[1]
        return Frame(0.0 if straddles_zero else min(near, key=abs), unit)
    # Seen from the start, a jump that lands close to an edge would round to one that lands on it.
    if any(jump_sizes.max() > abs(edge - model.x0) / 2 for edge in edges):
        return Frame(min(edges, key=lambda edge: abs(edge - model.x0)), unit)
    return Frame(model.x0 if abs(model.x0) > _FAR_FROM_ZERO * move else 0.0, unit)


def _typical_move(model: Model, horizon: float) -> float:
    """The least distance that takes a good part of the horizon to cross, or of the longest crossing time."""
    below, above = model.x0 - model.domain[0], model.domain[1] - model.x0
    distances = _DISTANCES[max(below, above) / 2 > _DISTANCES]
    at = {"x": model.x0 + (distances if above >= below else -distances)}
    rates = (evaluate(model.volatility, at) / distances) ** 2 / 2 + np.abs(
        evaluate(model.drift, at)
    ) / distances
    rates = np.where(np.isnan(rates), np.inf, rates)
    if rates[0] == 0 or rates.min() == np.inf:  # nothing moves, or nothing is defined
        return max(1e-16 * abs(model.x0), _DISTANCES[0])
    return float(distances[np.argmax(rates <= 4 * max(1 / horizon, rates.min()))])


def _jump_sizes(model: Model, horizon: float) -> Floats:
    """The lengths of jumps from the start, over the range of the mark. One that is absorbed counts as 0."""
    if model.jumps is None:
        return np.zeros(1)
    mark = mark_law(model.jumps.mark)
    at = {"x": model.x0, "t": horizon / 2, "jumps": 0.0, "jump_total": 0.0, "z": mark.value(mark.edges)}
    places = evaluate(model.jumps.landing, at)
    return np.where((places > model.domain[0]) & (places < model.domain[1]), np.abs(places - model.x0), 0.0)


def _crowded_edge(model: Model, horizon: float, unit: float) -> float | None:
    """The one edge, of two finite ones, that paths come very close to."""
    if all(edge == 0 or abs(edge - model.x0) > _NEAR_AN_EDGE**2 * unit for edge in model.domain):
        return None
    scaled = Frame(0.0, unit).model(model)
    try:
        reaches = reach_on_each_side(scaled, horizon, horizon)
    except Unresolved:
        return None
    gaps = [
        abs(reach.edges[reach.reached] - edge) for reach, edge in zip(reaches, scaled.domain, strict=True)
    ]
    # A smooth edge is a node of the mesh, and needs no digits.
    crowded = [side for side in (0, 1) if 0 < gaps[side] < _CROWDED * (scaled.domain[1] - scaled.domain[0])]
    return model.domain[crowded[0]] if len(crowded) == 1 else None
