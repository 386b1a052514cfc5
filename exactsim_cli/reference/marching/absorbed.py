"""Absorbed paths. They lie still, but their weight goes on growing, and a moving level may yet come to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate
from exactsim_cli.reference.distribution import PanelDensity
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.marching.collocation import radau
from exactsim_cli.reference.marching.flow import Flow, Swept
from exactsim_cli.reference.marching.slab import inside, places_at
from exactsim_cli.reference.marching.system import STAGES
from exactsim_cli.reference.pde.grid import ABSORBED
from exactsim_cli.reference.polynomials import gauss, gauss_on
from exactsim_cli.reference.results import Unresolved


@dataclass(frozen=True)
class Stranded:
    """Paths that an edge has stepped over. They stay where they were, and are held by a Gauss rule on `edges`."""

    time: float
    edges: Floats
    entries: slice

    def density(self, masses: Floats) -> PanelDensity:
        """Their law, from the masses of all entries."""
        by_panel = masses[self.entries].reshape(len(self.edges) - 1, -1)
        count = by_panel.shape[1]
        moments = by_panel @ legendre.legvander(gauss(count)[0], count - 1)
        return PanelDensity(self.edges, moments * (2 * np.arange(count) + 1) / np.diff(self.edges)[:, None])


@dataclass(frozen=True)
class Absorbed:
    """The paths that a flow has lost to one edge, as a quadrature rule over the time and the place of that.

    The rule's entries are the stages of each slab, and then the points of each of `stranded`.
    """

    flow: Flow
    side: int
    times: Floats
    places: Floats
    masses: Floats  # [entry, row]
    stranded: tuple[Stranded, ...]
    cells: Floats  # times between which all functions of t are smooth

    @classmethod
    def of(cls, flow: Flow, side: int, smooth_times: Floats) -> "Absorbed":
        """Collect what a finished flow has lost to the edge on one side."""
        rule, cells = (
            radau(STAGES[flow.resolution]),
            np.union1d(smooth_times, [slab.end for slab in flow.slabs]),
        )
        times = [np.concatenate([inside(slab.begin, slab.end, rule.nodes) for slab in flow.slabs])]
        places = [places_at((flow.equation.edges[side],), times[0])[:, 0]]
        masses = [
            outflow[ABSORBED[side]] * (slab.end - slab.begin) * rule.weights[:, None]
            for slab, outflow in zip(flow.slabs, flow.outflows, strict=True)
        ]
        stranded = []
        for part in (part for part in flow.swept if part.side == side and not part.is_level):
            if any(np.abs(sliver.masses).max() > 1e-12 for sliver in part.densities.slivers):
                raise Unresolved("an edge steps over paths that crowd at the other edge")
            edges, first = _cut_by_fate(flow, part, cells), sum(map(len, times))
            points, weights = gauss_on(edges[:-1], edges[1:], part.densities.degree + 1)
            stranded.append(Stranded(part.time, edges, slice(first, first + points.size)))
            times.append(np.full(points.size, flow.just_after(part.time)))
            places.append(points.ravel())
            masses += list(part.densities.at(points) * weights[..., None])
        return cls(
            flow,
            side,
            np.concatenate(times),
            np.concatenate(places),
            np.concatenate(masses),
            tuple(stranded),
            cells,
        )

    @property
    def edge(self) -> Expr:
        return self.flow.equation.edges[self.side]

    @cached_property
    def is_past_level(self) -> Bools:
        """Whether the path has passed the level on its way to the edge."""
        level = places_at(self.flow.equation.levels, self.times)[:, self.side]
        return (1 - 2 * self.side) * self.places <= (1 - 2 * self.side) * level

    @cached_property
    def overtaken(self) -> Floats:
        """[side, entry]: the start of the cell in which that side's level comes to the path, if it ever does."""
        found, end = np.full((2, len(self.times)), np.inf), self.flow.events.end
        starts, ends = np.append(self.cells[:-1], end), np.append(self.cells[1:], end)
        # A level crosses a fixed edge only between cells. By a moving edge, it is monotone within them.
        margins = (ends - starts) * (1e-9 if self.edge.args else 0.5)
        for side, level in enumerate(self.flow.equation.levels):
            if level.args:
                inward, times = 1 - 2 * side, self.times[:, None]
                first, last = inward * evaluate(level, {"t": np.array([starts + margins, ends - margins])})
                places = inward * self.places[:, None]
                comes = (first >= places) & (starts >= times) | (last >= places) & (ends >= times)
                comes[self.is_past_level] = False
                found[side] = np.where(comes.any(axis=1), starts[comes.argmax(axis=1)], np.inf)
        return found

    def overtaking_times(self, side: int) -> Floats:
        """When the level on this side comes to each path, if it does so before the other."""
        times = np.where(self.overtaken[side] <= self.overtaken[1 - side], self.overtaken[side], np.inf)
        if self.edge.args and np.abs(self.masses[np.isfinite(times)]).sum() > 1e-12:
            raise Unresolved(
                "no PDE covers the time at which a level comes to paths that a moving edge has absorbed"
            )
        return times

    def by(self, date: float) -> "Absorbed":
        """Without those that are absorbed later."""
        is_early = self.times <= self.flow.just_after(date)
        return replace(self, masses=self.masses * is_early[:, None])

    def surviving(self, date: float) -> Floats:
        """[entry, row]: the weighted masses at `date` of those that no level has reached."""
        equation, masses = self.flow.equation, self.by(date).masses
        factors = (~self.is_past_level & (self.overtaken.min(axis=0) > date)) * 1.0
        if not masses.any():
            return masses
        for time, gate in self.flow.events.gates.items():
            is_met = (self.times < time) & (time <= date)
            factors *= np.where(is_met, evaluate(gate, {"x": self.places}), 1.0)
        if equation.exponent is not ZERO:
            factors *= np.exp(self._integral(equation.exponent, date))
        if equation.integrand is not None:
            plain, weighted = np.split(masses, 2, axis=1)
            masses = np.hstack([plain, weighted + plain * self._integral(equation.integrand, date)[:, None]])
        result = np.where(masses == 0, 0.0, masses * factors[:, None])
        # A sink holds rounding errors even if no path gets there.
        is_undefined = ~np.isfinite(result.sum(axis=1))
        if np.abs(self.masses[is_undefined]).sum() > 1e-13:
            raise Unresolved("the function in an integral is infinite or undefined on an edge that absorbs")
        return np.where(is_undefined[:, None], 0.0, result)

    def _integral(self, function: Expr, date: float) -> Floats:
        """From each entry's time up to `date`, at its place."""
        cells, count = self.cells[self.cells <= date], 8 + 3 * self.flow.resolution
        places, which = np.unique(self.places, return_inverse=True)
        later = np.zeros((len(places), len(cells)))
        for node, weight in zip(*gauss(count), strict=True):
            at = {"x": places[:, None], "t": cells[:-1] + np.diff(cells) * (node + 1) / 2}
            later[:, :-1] += evaluate(function, at) * np.diff(cells) * weight / 2
        later = np.cumsum(later[:, ::-1], axis=1)[:, ::-1]
        times = np.minimum(self.times, date)
        following = np.searchsorted(cells, times)
        points, weights = gauss_on(times, cells[following], count)
        first = (evaluate(function, {"x": self.places[:, None], "t": points}) * weights).sum(axis=1)
        return np.asarray(first + later[which, following])


def _cut_by_fate(flow: Flow, part: Swept, cells: Floats) -> Floats:
    """The part's edges, and the places that decide whether a level or a gate will come to a path there."""
    edges, later = part.densities.edges, cells[cells >= part.time]
    times = np.clip(np.outer(later, [1 - 1e-13, 1, 1 + 1e-13]), flow.just_after(part.time), flow.events.end)
    lower, upper = places_at(flow.equation.levels, times.ravel()).T
    gates = {gate for time, gate in flow.events.gates.items() if time > part.time}
    cuts = [np.array([lower.max(), upper.min()]), *(find_features(gate, "x", edges)[0] for gate in gates)]
    return np.union1d(edges, np.clip(np.concatenate(cuts), edges[0], edges[-1]))
