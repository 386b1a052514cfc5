"""Feller's boundary classes, from how the unit-volatility drift behaves at the far end of an outward grid.

An edge at a finite distance g in y, with alpha ~ p / g inward, is a Bessel process's origin: it is
unattainable if p >= 1/2, regular if -1/2 < p < 1/2, and an exit otherwise. An edge at an infinite
distance is attained only if the integral of dy / alpha outward converges.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.approach import Approach
from exactsim_cli.lamperti.outward_grid import OutwardGrid
from exactsim_cli.lamperti.unit_form import UnitForm
from exactsim_cli.models.model import ABSORB, AUTO, REFLECT, RESET

# Rounding must not move a model on the border, such as CIR with 2 kappa theta = sigma^2, across it.
_BORDER = 1e-9


class Behaviour(Enum):
    """What becomes of a path that heads for an edge."""

    UNATTAINABLE = "unattainable"
    ABSORBING = "absorbing"
    REFLECTING = "reflecting"
    RESETTING = "resetting"
    PREEMPTED = "not reached before a jump"
    EXPLOSIVE = "reached in finite time (explosion)"


_ATTAINED = (Behaviour.ABSORBING, Behaviour.REFLECTING, Behaviour.RESETTING)
_BY_RULE = {ABSORB: Behaviour.ABSORBING, REFLECT: Behaviour.REFLECTING, RESET: Behaviour.RESETTING}


@dataclass(frozen=True)
class Edge:
    """An edge of the domain, classified. `without_jumps` is the behaviour of the diffusion alone."""

    x: float
    feller_class: str
    without_jumps: Behaviour
    is_near: bool = False  # at a finite distance in y
    jumps_come_first: bool = False

    @property
    def is_reached(self) -> bool:
        """Whether a path can come to it without a jump."""
        return self.behaviour in _ATTAINED

    @property
    def lets_paths_leave(self) -> bool:
        """Whether a path may start on it."""
        return self.behaviour is Behaviour.REFLECTING or self.feller_class == "entrance"

    @property
    def behaviour(self) -> Behaviour:
        is_attainable = self.without_jumps in _ATTAINED
        return Behaviour.PREEMPTED if is_attainable and self.jumps_come_first else self.without_jumps


def classify(form: UnitForm, grid: OutwardGrid, approach: Approach | None) -> Edge:
    """The edge that a grid leads to, under its rule. `approach` is given if it is at a finite distance in y."""
    edge, kind = _fellers_test(form, grid, approach), form.model.edge_rules[grid.direction > 0].kind
    if kind == AUTO or edge.without_jumps not in _ATTAINED:
        return edge
    if kind == REFLECT and edge.feller_class == "exit":
        raise InputError(
            f"the edge x = {edge.x:.8g} cannot reflect: it is an exit boundary, from which no solution of the "
            "equation comes back. Let it absorb, or move it slightly inward with model.domain"
        )
    return replace(edge, without_jumps=_BY_RULE[kind])


def _fellers_test(form: UnitForm, grid: OutwardGrid, approach: Approach | None) -> Edge:
    attained = Behaviour.ABSORBING if math.isfinite(grid.edge) else Behaviour.EXPLOSIVE
    if approach is None:
        if _outruns_linear_growth(grid, 1):
            return Edge(grid.edge, "exit", attained)
        returns_from_infinity = _outruns_linear_growth(grid, -1)
        return Edge(grid.edge, "entrance" if returns_from_infinity else "natural", Behaviour.UNATTAINABLE)
    p = approach.bessel_drift
    if p >= 0.5 - _BORDER:
        feller_class, behaviour = "entrance", Behaviour.UNATTAINABLE
    elif math.isfinite(grid.edge) and p > -0.5 - _BORDER and _pushes_back(form, grid):
        feller_class, behaviour = "regular", Behaviour.REFLECTING
    else:
        feller_class, behaviour = "regular" if p > _BORDER - 0.5 else "exit", attained
    return Edge(grid.edge, feller_class, behaviour, True, approach.jumps_come_first)


def is_at_finite_distance(grid: OutwardGrid) -> bool:
    """Whether the integral of dx / sigma converges towards the edge."""
    return _dies_away(grid.gaps[len(grid.gaps) // 2 :])


def _dies_away(terms: Floats) -> bool:
    half = len(terms) // 2
    return half > 0 and bool(terms[-half:].sum() < 0.9 * terms[:half].sum())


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
    """Whether the drift is inward and singular, or inward and undiminished where the volatility vanishes."""
    x = grid.x[[len(grid.x) // 2, -1]]
    push, last_push = map(float, -grid.direction * evaluate(form.drift, {"x": x}))
    sigma, last_sigma = map(float, evaluate(form.sigma, {"x": x}))
    singular = last_push / last_sigma * (abs(x[-1] - grid.edge) / last_sigma) > 1e-6
    return singular or (last_sigma < 0.5 * sigma and last_push > 0 and last_push > 0.5 * push)
