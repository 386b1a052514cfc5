"""Element edges: placed on the coefficients' breaks, fine enough for their shape, and cut at barriers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, apply, evaluate
from exactsim_cli.models.model import Model
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.pde.boundaries import (
    CUTS,
    SLIVERS,
    EndCondition,
    distances_from,
    drift_and_diffusivity,
    powers_near,
    reset_states,
)
from exactsim_cli.reference.pde.jumps import JumpLaw
from exactsim_cli.reference.pde.reach import GRADING
from exactsim_cli.reference.polynomials import bisected, lobatto, local_coordinate, panel_of, spread_over
from exactsim_cli.reference.results import Unresolved

Corridor = tuple[float, float]
EVERYWHERE: Corridor = (-math.inf, math.inf)
MAX_ELEMENTS = 150
TOO_FINE = "the model has finer detail than the PDE grid can resolve"
_FIT_DEGREE, _FIT_TOLERANCE = 8, 1e-4
_THIN = 1e-3  # as a share of an element
_PROBES = np.linspace(-1, 1, 66)[1:-1]


@dataclass(frozen=True)
class Mesh:
    """The element edges, and the condition at the lower and the upper end."""

    edges: Floats
    ends: tuple[EndCondition, EndCondition]

    def with_slivers(self, model: Model, change: int) -> "Mesh":
        """Wider (-1) or narrower (1) slivers, so that comparing two solutions tests the slivers too."""
        edges = self.edges
        for side in (side for side in (0, 1) if change and self.ends[side] in SLIVERS):
            # A sliver errs by about the time it takes to cross; enough elements to change that threefold.
            edge = model.domain[side]
            crossing_power = max(2 - powers_near(model, edge, edges[-side]).diffusivity, 0.2)
            count = max(1, round(1 / crossing_power))
            if change < 0:
                edges = edges[:-count] if side else edges[count:]
            else:
                edges = np.union1d(edges, edge + (edges[-side] - edge) * GRADING ** -np.arange(1, count + 1))
        return replace(self, edges=edges)


def _graded_to(edges: Floats, side: int, edge: float, level: float) -> Floats:
    """More edges, if it takes them to come as close to the domain's edge as `level`."""
    far, near = edges[-side] - edge, level - edge
    count = math.ceil(math.log(far / near, GRADING))
    return np.union1d(edges, edge + far * GRADING ** -np.arange(1, count + 1))


def inner_nodes(edges: Floats, nodes: Floats) -> Floats:
    """Each element's nodes, the outer two just inside, so that a step on an edge is seen from one side."""
    points = spread_over(edges[:-1], edges[1:], nodes)
    widths = np.diff(edges)
    nudge = np.minimum(np.maximum(1e-12 * widths, 4 * np.spacing(np.abs(edges[1:]))), 1e-3 * widths)
    points[:, 0], points[:, -1] = edges[:-1] + nudge, edges[1:] - nudge
    return points


def with_breaks(edges: Floats, breaks: Floats) -> Floats:
    """Edges on all the breaks. An old edge close to one gives way, since a thin element loses digits."""
    breaks = np.unique(breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    widths = np.diff(edges)
    local = widths[panel_of(edges, breaks)]
    apart = np.minimum(np.diff(breaks, prepend=edges[0]), edges[-1] - breaks) > 1e-9 * local
    if not apart.any():
        return edges
    gaps = np.abs(edges[1:-1, None] - breaks[apart]).min(axis=1)
    kept = edges[1:-1][gaps > 0.2 * np.minimum(widths[:-1], widths[1:])]
    return np.unique(np.concatenate([edges[[0, -1]], kept, breaks[apart]]))


def fitted_to(
    edges: Floats, function: Expr, name: str, floor: Callable[[Floats], Floats], peaks: Floats
) -> Floats:
    """Halve the elements on which a polynomial misses `function`, against its size plus floor(edges)."""
    basis = lobatto(_FIT_DEGREE)
    while len(edges) <= MAX_ELEMENTS:
        at_nodes = evaluate(function, {name: inner_nodes(edges, basis.nodes)})
        at_probes = evaluate(function, {name: spread_over(edges[:-1], edges[1:], _PROBES)})
        if not np.all(np.isfinite(at_nodes)):
            raise Unresolved("a coefficient of the model is undefined where paths may go")
        misfit = np.abs(at_nodes @ basis.at(_PROBES).T - at_probes).max(axis=1)
        element = panel_of(edges, peaks)
        fit = np.sum(at_nodes[element] * basis.at(local_coordinate(edges, element, peaks)), axis=1)
        np.fmax.at(misfit, element, np.abs(fit - evaluate(function, {name: peaks})))
        poor = ~(misfit <= _FIT_TOLERANCE * (np.abs(at_nodes).max(axis=1) + floor(edges)))
        if not poor.any():
            return edges
        edges, before = bisected(edges, poor), len(edges)
        if len(edges) == before:
            break
    raise Unresolved(TOO_FINE)


def off_breaks(peaks: Floats, breaks: Floats, scale: float = 1.0) -> Floats:
    """On a step itself the function has either side's value."""
    return peaks[~np.isclose(peaks[:, None], breaks, rtol=1e-13, atol=1e-15 * scale).any(axis=1)]


def _time_edges(functions: list[Expr], horizon: float) -> Floats:
    """Times between which these functions of t are smooth and resolved."""
    edges = np.array([0.0, horizon])
    features = [find_features(function, "t", np.linspace(0, horizon, 65)) for function in functions]
    edges = with_breaks(edges, np.concatenate([edges, *(breaks for breaks, _ in features)]))
    for function, (breaks, peaks) in zip(functions, features, strict=True):
        edges = fitted_to(
            edges, function, "t", lambda at: 1e-2 / np.diff(at), off_breaks(peaks, breaks, horizon)
        )
    return edges


class Mesher:
    """Makes meshes that suit one model's coefficients."""

    def __init__(self, model: Model, jumps: JumpLaw | None, horizon: float, typical_states: Floats) -> None:
        self.model, self.jumps, self.horizon = model, jumps, horizon
        self.time_edges = _time_edges(jumps.sections_in_t(typical_states) if jumps else [], horizon)

    def _diffusivity(self, edges: Floats) -> Floats:
        return drift_and_diffusivity(self.model, (edges[:-1] + edges[1:]) / 2)[1]

    def fit(self, mesh: Mesh) -> Mesh:
        """Put edges on the start, on the states of resets and on every break, and resolve each coefficient."""
        # Each floor is the size below which that coefficient has no effect on an element.
        coefficients: list[tuple[Expr, Callable[[Floats], Floats]]] = [
            (self.model.drift, lambda edges: self._diffusivity(edges) / np.diff(edges)),
            (self.model.volatility, lambda edges: np.zeros(1)),
        ]
        if self.jumps:
            intensities, sizes = self.jumps.sections_in_x(self.time_edges)
            coefficients += [(rate, lambda edges: np.full(1, 1 / self.horizon)) for rate in intensities]
            coefficients += [(size, np.diff) for size in sizes]
        features = [find_features(function, "x", mesh.edges) for function, _ in coefficients]
        breaks = np.concatenate([self._starts_that_land_on_walls(mesh), *(found for found, _ in features)])
        breaks = np.append(
            breaks, [mesh.edges[-side] for side in (0, 1) if mesh.ends[side] is EndCondition.WALL]
        )
        # A start can do without an edge of its own, and a thin element would lose digits.
        for start in (*reset_states(self.model), self.model.x0):
            width = np.diff(mesh.edges)[panel_of(mesh.edges, np.array(start))]
            if not np.any(np.abs(breaks - start) < _THIN * width):
                breaks = np.append(breaks, start)
        edges = with_breaks(mesh.edges, breaks)
        for (function, floor), (own_breaks, peaks) in zip(coefficients, features, strict=True):
            if not function.is_number:
                edges = fitted_to(edges, function, "x", floor, off_breaks(peaks, own_breaks))
        return replace(mesh, edges=edges)

    def _starts_that_land_on_walls(self, mesh: Mesh) -> Floats:
        """States from which a jump of a sharp size lands on a wall; the solution has kinks there."""
        ends = zip(mesh.ends, mesh.edges[[0, -1]], self.model.domain, strict=True)
        walls = [end if kind is EndCondition.BARRIER else edge for kind, end, edge in ends]
        places = self.jumps.sharp_landings() if self.jumps else []
        tests = [apply("lt", place, wall) for place in places for wall in walls if math.isfinite(wall)]
        found = [find_features(test, "x", mesh.edges)[0] for test in tests]
        return np.concatenate([np.empty(0), *(points for points in found if len(points) <= 2)])

    def confine(self, mesh: Mesh, corridor: Corridor) -> Mesh:
        """The mesh of the process killed on leaving the corridor."""
        edges, ends = mesh.edges, list(mesh.ends)
        for side, level in enumerate(corridor):
            edge, inward, end = self.model.domain[side], 1 - 2 * side, edges[-side]
            if level == edge and ends[side] is EndCondition.REFLECTING_SLIVER:
                nearest = edge + inward * distances_from(self.model, side)[-1]
                if powers_near(self.model, edge, nearest).is_attainable:
                    edges = _graded_to(edges, side, edge, edge + 1e-4 * (self.model.x0 - edge))
                    ends[side] = EndCondition.ABSORBING_SLIVER
            elif inward * level > inward * edge and (inward * level > inward * end or ends[side] not in CUTS):
                edges, ends[side] = self._ending_at(edges, side, level), EndCondition.BARRIER
            elif ends[side] is EndCondition.EDGE or (level == edge and ends[side] is EndCondition.WALL):
                edges, ends[side] = self._ending_at(edges, side, edge), EndCondition.EDGE
        while len(edges) < 4:
            edges = bisected(edges, np.full(len(edges) - 1, True))
        return Mesh(edges, (ends[0], ends[1]))

    def _ending_at(self, edges: Floats, side: int, level: float) -> Floats:
        inward = 1 - 2 * side
        if inward * level < inward * edges[-side]:  # the barrier lies in the sliver
            edges = _graded_to(edges, side, self.model.domain[side], level)
        inside = np.union1d([level], edges[inward * edges > inward * level])
        if len(inside) < 2:
            raise Unresolved("a barrier lies too close to an edge of the domain")
        # Shrink toward the wall, down to its boundary layer and to its distance from the start.
        drift, diffusivity = drift_and_diffusivity(self.model, np.array([level]))
        layer = float(8 * diffusivity[0] / abs(drift[0]))
        distances = max(min(layer, 3 * abs(self.model.x0 - level)), 1e-10 * abs(level)) * 4.0 ** np.arange(60)
        graded = level + inward * distances
        return with_breaks(inside, graded[np.diff(inside)[panel_of(inside, graded)] > 1.5 * distances])
