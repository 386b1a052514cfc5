"""Feller's boundary classes, from how the unit-volatility drift behaves at the far end of an outward grid.

An edge at a finite distance d in y, with alpha ~ p / d inward, is a Bessel process's origin: it is
unattainable if p >= 1/2, regular if -1/2 < p < 1/2, and an exit otherwise. An edge at an infinite
distance is attained only if the integral of dy / alpha outward converges.
"""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, evaluate, variables
from exactsim_cli.lamperti.outward_grid import OutwardGrid
from exactsim_cli.lamperti.unit_form import UnitForm

# Rounding must not move a model on the border, such as CIR with 2 kappa theta = sigma^2, across it.
_BORDER = 1e-9
# Distances from an edge, relative to sqrt(horizon), whose squares and cubes are still safe to compute.
_DEEPEST = 1e-60
_NEGLIGIBLE = 1e-9


class Behaviour(Enum):
    UNATTAINABLE = "unattainable"
    ABSORBING = "absorbing"
    REFLECTING = "reflecting"
    EXPLOSIVE = "reached in finite time (explosion)"


@dataclass(frozen=True)
class Edge:
    """`floor_index` is as far as tables go. If the edge is at a finite distance in y, that point is its floor.

    `gap` is the distance in y beyond the floor. For a path counted as absorbed there, `return_chance` is the
    probability that it would have come back, and `delay` the time that it still had, over the horizon.
    Beyond `shallow_floor_index` a path spends too little time for t to register.
    """

    x: float
    behaviour: Behaviour
    feller_class: str
    floor_index: int
    gap: float = math.inf
    shallow_floor_index: int | None = None
    return_chance: float = 0.0
    delay: float = 0.0

    @property
    def is_near(self) -> bool:
        return math.isfinite(self.gap)

    def trouble(self, times_absorption: bool) -> str | None:
        """Why a path that comes to this edge cannot be followed exactly."""
        if self.behaviour is Behaviour.REFLECTING:
            return f"the path reaches the edge x = {self.x:.8g} and is reflected there"
        if self.behaviour is Behaviour.ABSORBING and not self.is_near:
            return f"the drift carries the path into the edge x = {self.x:.8g}, where the volatility vanishes too fast"
        if self.return_chance > _NEGLIGIBLE or (times_absorption and self.delay > _NEGLIGIBLE):
            return f"absorption at x = {self.x:.8g} cannot be resolved in double precision"
        return None


def is_at_finite_distance(grid: OutwardGrid) -> bool:
    return _dies_away(grid.gaps[len(grid.gaps) // 2 :])


def classify(form: UnitForm, grid: OutwardGrid, horizon: float, resolution: float) -> Edge:
    """`resolution` is the least distance from this edge that y can represent."""
    attained = Behaviour.ABSORBING if math.isfinite(grid.edge) else Behaviour.EXPLOSIVE
    last = len(grid.gaps)
    if not is_at_finite_distance(grid):
        if _outruns_linear_growth(grid, 1):
            return Edge(grid.edge, attained, "exit", last)
        returns_from_infinity = _outruns_linear_growth(grid, -1)
        return Edge(
            grid.edge, Behaviour.UNATTAINABLE, "entrance" if returns_from_infinity else "natural", last
        )

    gaps = _gaps_to_edge(form, grid)
    scale = min(gaps[0], math.sqrt(horizon))
    last = _first_below(gaps, max(_DEEPEST * scale, resolution))
    index = float(-grid.outward_drift[-1] * gaps[-1])
    if index >= 0.5 - _BORDER:
        return Edge(
            grid.edge,
            Behaviour.UNATTAINABLE,
            "entrance",
            last,
            gaps[last],
            min(last, _first_below(gaps, 1e-9 * scale)),
        )
    feller_class = "regular" if index > _BORDER - 0.5 else "exit"
    killing = _default_rate(form, grid) * gaps[-1] * gaps[-1]
    if math.isfinite(grid.edge) and index > -0.5 - _BORDER and killing < _BORDER and _pushes_back(form, grid):
        return Edge(grid.edge, Behaviour.REFLECTING, "regular", last, gaps[last])
    # From distance d a path returns to distance L with probability (d / L) ** exponent.
    exponent = 0.5 - index + math.hypot(0.5 - index, math.sqrt(2 * killing))
    last = min(last, _first_below(gaps, scale * 1e-17 ** (1 / min(exponent, 2))))
    depth = min(gaps[last] / math.sqrt(horizon), 1)
    return Edge(
        grid.edge,
        attained,
        feller_class,
        last,
        gaps[last],
        None,
        depth**exponent,
        depth**2 / max(exponent, 1),
    )


def _at(function: Expr, x: float) -> float:
    return float(evaluate(function, {"x": x, "t": 0.0, "jumps": 0.0, "jump_total": 0.0}))


def _first_below(gaps: Floats, limit: float) -> int:
    return min(int(np.count_nonzero(gaps > limit)), len(gaps) - 1)


def _dies_away(terms: Floats) -> bool:
    half = len(terms) // 2
    return half > 0 and bool(terms[-half:].sum() < 0.9 * terms[:half].sum())


def _gaps_to_edge(form: UnitForm, grid: OutwardGrid) -> Floats:
    """The distance in y from each point to the edge, taking sigma to be a power law beyond the last."""
    x = grid.x[-1]
    lever = x - grid.edge if math.isfinite(grid.edge) else x
    sigma = _at(form.sigma, x)
    exponent = lever / sigma * _at(form.sigma_slope, x)
    beyond = abs(lever / sigma) / max(abs(1 - exponent), _BORDER)
    return beyond + np.append(np.cumsum(grid.gaps[::-1])[::-1], 0.0)


def _outruns_linear_growth(grid: OutwardGrid, sign: int) -> bool:
    """Whether the outward (sign 1) or inward (-1) drift grows fast enough to cover infinity in finite time."""
    y, drift = grid.distance, sign * grid.outward_drift
    start = math.sqrt(y[1]) * math.sqrt(y[-1])
    if not (drift[y >= start] > 0).all():
        return False
    spaced = np.geomspace(start, y[-1], 4096)
    with np.errstate(all="ignore"):
        converges = _dies_away(spaced / np.interp(spaced, y, drift))
    # The integral alone is fooled by a large offset, and the differences alone by oscillation.
    quarter, half, whole = np.interp([y[-1] / 4, y[-1] / 2, y[-1]], y, drift)
    return converges and whole - half > 2.01 * (half - quarter) > 0


def _pushes_back(form: UnitForm, grid: OutwardGrid) -> bool:
    near, nearer = grid.x[len(grid.x) // 2], grid.x[-1]
    push, last_push = (-grid.direction * _at(form.model.drift, x) for x in (near, nearer))
    sigma = _at(form.sigma, nearer)
    vanishes = sigma < 0.5 * _at(form.sigma, near)
    singular = last_push / sigma * (abs(nearer - grid.edge) / sigma) > 1e-6
    return singular or (vanishes and last_push > 0 and last_push > 0.5 * push)


def _default_rate(form: UnitForm, grid: OutwardGrid) -> float:
    """The rate, at the last point, of jumps that are certain to land on the edge."""
    jumps, x = form.model.jumps, grid.x[-1]
    if jumps is None or not variables(jumps.size) | variables(jumps.intensity) <= {"x"}:
        return 0.0
    lands_on_edge = grid.direction * (x + _at(jumps.size, x) - grid.edge) >= 0
    return max(_at(jumps.intensity, x), 0.0) if lands_on_edge else 0.0
