"""A short span of time with its own mesh, whose edges move with the levels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate, variables
from exactsim_cli.models.model import Model
from exactsim_cli.reference.pde.jumps import JumpLaw
from exactsim_cli.reference.pde.mesh import Mesh

_LEAST_GAP = 1e-6  # between two anchors, as a share of that in the middle of the slab


@dataclass(frozen=True)
class Equation:
    """Everything that sets the rates, in the coordinate of the frame."""

    model: Model
    jumps: JumpLaw | None
    levels: tuple[Expr, Expr]
    exponent: Expr
    integrand: Expr | None
    busy_sides: tuple[int, ...]  # where the jump intensity blows up at the edge

    @cached_property
    def edges(self) -> tuple[Expr, Expr]:
        return self.model.edges

    @cached_property
    def functions(self) -> list[Expr]:
        """The coefficients and the weights, in t and x."""
        return [self.model.drift, self.model.volatility, self.exponent, self.integrand or ZERO]

    @cached_property
    def is_steady(self) -> bool:
        in_time = any("t" in variables(part) for part in (*self.functions, *self.levels, *self.edges))
        return not (in_time or (self.jumps and self.jumps.depends_on_time))


def inside(begin: float, end: float, shares: Floats) -> Floats:
    """Times at these shares of a span, kept off its ends, where a function of t may step."""
    margin = min(1e-13 * end + 1e-12 * (end - begin), (end - begin) / 100)
    return np.clip(begin + (end - begin) * shares, begin + margin, end - margin)


def places_at(paths: tuple[Expr, ...], times: Floats) -> Floats:
    """[time, path] for functions of t."""
    places = np.empty((len(times), len(paths)))
    for column, path in zip(places.T, paths, strict=True):
        column[:] = path.value if path.is_number else evaluate(path, {"t": times})
    return places


@dataclass(frozen=True)
class Slab:
    """The mesh is given at the middle of the span. Its edges keep their proportions between the `anchors`."""

    begin: float
    end: float
    mesh: Mesh
    anchors: tuple[Expr, ...]  # ascending functions of t

    @property
    def moves(self) -> bool:
        return not all(anchor.is_number for anchor in self.anchors)

    def edges_at(self, shares: Floats) -> Floats:
        """[time, edge]: the mesh at these shares of the span."""
        edges = self.mesh.edges
        if not self.moves:
            return np.tile(edges, (len(shares), 1))
        places = places_at(self.anchors, inside(self.begin, self.end, np.append(0.5, shares)))
        middle = places[0]
        # Inner anchors that meet are kept a little apart, since rounding in a thin element acts as killing.
        lacking = np.maximum(_LEAST_GAP * np.diff(middle) - np.diff(places), 0.0)[:, 1:-1] / 2
        places[:, 1:-2] -= lacking
        places[:, 2:-1] += lacking
        moved = [edges + np.interp(edges, middle, now - middle) for now in places[1:]]
        return np.maximum.accumulate(moved, axis=1)

    def divided(self, count: int) -> list["Slab"]:
        """The same span and motion as several equal slabs."""
        times, middles = (
            np.linspace(self.begin, self.end, count + 1),
            self.edges_at(np.arange(0.5, count) / count),
        )
        return [
            Slab(times[k], times[k + 1], replace(self.mesh, edges=middles[k]), self.anchors)
            for k in range(count)
        ]
