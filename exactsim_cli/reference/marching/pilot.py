"""The coarsest solve, which chooses the slabs: their lengths, their elements and their range.

A slab is tried, and tried again with finer elements, a wider range or a shorter span until the highest modes in
space and in time are small. Finer resolutions go through the same slabs with polynomials of higher degree.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import ZERO, evaluate
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.marching.collocation import radau
from exactsim_cli.reference.marching.density import Densities
from exactsim_cli.reference.marching.flow import Flow
from exactsim_cli.reference.marching.layout import Layout
from exactsim_cli.reference.marching.slab import Slab, inside
from exactsim_cli.reference.marching.system import STAGES, Crossing, TooManyJumps
from exactsim_cli.reference.pde.boundaries import CUTS, SMOOTH_EDGES, EndCondition
from exactsim_cli.reference.pde.grid import OUTSIDE
from exactsim_cli.reference.pde.mesh import TOO_FINE, Mesh, inner_nodes, with_breaks
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.polynomials import bisected, lobatto, panel_of
from exactsim_cli.reference.results import Unresolved

_ROUGH_MASS, _HASTY_MASS, _ESCAPED_MASS = 1e-5, 5e-5, 3e-11
_NO_MASS, _LEFT_OVER = 1e-15, 1e-11  # where the march ends: at any time, and when the walls meet
_LEAST_SCALE = 1e-3  # errors are relative to the living mass, down to this share of all
_INSTANT, _SHORTEST, AFTER_A_STEP = 1e-11, 1e-10, 1e-6  # as shares of the whole time
_REPLAY_COST = 1.5  # of the next resolution, against this one
_LEAST_COST = 4e7  # of getting from one date to the next, at two resolutions
_MOST_GROWTH = 2.0  # of the log of a weight in one slab, anywhere on the mesh
_SETTLING_SLABS, _MAX_TRIES = 3, 60
_DEVIATIONS = np.append([2.0, 4.0], 6.5 * 2.0 ** np.arange(40))
_WALLS = (EndCondition.BARRIER, *SMOOTH_EDGES)


@dataclass(frozen=True)
class _Shock:
    """The density has a point mass or steps at these places. The first slabs after that only smooth it out,
    and what they look like inside is not judged."""

    places: Floats
    span: float


class Pilot:
    """Marches a flow to the end, and keeps the slabs that it took. `is_timed` asks for the times of exits too."""

    def __init__(self, flow: Flow, layout: Layout, budget: WorkBudget, is_timed: bool) -> None:
        self.flow, self.layout, self.budget, self.is_timed = flow, layout, budget, is_timed
        self.end, self.time, self.span = layout.end, 0.0, layout.end / 8
        self.edges, self.slabs = layout.first_edges, list[Slab]()
        self._gone, self._spent_before = 0.0, budget.spent

    def march(self, dates: tuple[float, ...]) -> None:
        """Go to the end, or until no path is left, and keep the laws at the dates."""
        flow, wanted = self.flow, set(dates)
        self.budget.expect(_LEAST_COST * len(self.layout.times))
        shock: _Shock | None = self._start()
        while self.time < self.end and flow.living is not None:
            if (limit := self.layout.next_time(self.time)) - self.time < _INSTANT * self.end:
                self.slabs.append(Slab(self.time, limit, Mesh(np.empty(0), CUTS), ()))
                self.time = limit
            elif self._advance(shock):
                shock = None
            else:
                return
            self.budget.expect(_REPLAY_COST * (self.budget.spent - self._spent_before))
            before = flow.living
            flow.arrive(self.time)
            if isinstance(flow.living, Densities) and isinstance(before, Densities):
                if self.time in wanted:
                    flow.at_dates[self.time] = flow.living
                if flow.equation.exponent is ZERO and self._is_over(_NO_MASS):  # else it may grow again
                    return
                self.edges = self.edges + flow.events.kicks.get(self.time, 0.0)
                shock = self._shock(before) or shock

    def _is_over(self, share: float) -> bool:
        """Whether all but this share of the mass has left."""
        living = self.flow.living
        if not isinstance(living, Densities):
            return False
        in_lumps = sum(abs(masses[0]) for _, masses in living.lumps)
        return bool(np.abs(living.element_masses[:, 0]).sum() + in_lumps <= share * self._gone)

    def _coefficients(self, places: Floats, span: float) -> tuple[Floats, Floats]:
        """The size of the drift and the variance rate, over the next `span`."""
        model = self.flow.equation.model
        at = {"x": places, "t": inside(self.time, self.time + span, np.array([[0.2], [0.5], [0.8]]))}
        drift, volatility = evaluate(model.drift, at), evaluate(model.volatility, at)
        return np.abs(drift).max(axis=0), (volatility**2).mean(axis=0)

    def _settling(self, places: Floats, longest: float) -> _Shock:
        """Over a span in which the drift does not outrun the spreading."""
        span = min(longest, self.layout.next_time(self.time) - self.time)
        drift, variance = self._coefficients(places, span)
        return _Shock(
            places, max(float(np.fmin.reduce(variance / drift**2, initial=span)), _SHORTEST * self.end)
        )

    def _start(self) -> _Shock:
        # On a singular edge the coefficients say nothing, so they are taken at the end of the mesh.
        start, longest = np.clip([self.flow.equation.model.x0], *self.edges[[0, -1]]), self.end / 8
        variance = self._coefficients(start, min(longest, self.layout.next_time(0.0)))[1][0]
        if variance == 0 and self.layout.next_time(0.0) > AFTER_A_STEP * self.end:
            raise Unresolved("no closed form covers this, and the PDE needs a volatility above 0 at first")
        if self.is_timed:  # no path may leave meanwhile
            distances = np.abs(self.flow.walls_after(0.0) - start)
            longest = min(longest, float(np.min(distances[distances > 0]) ** 2 / (30 * variance)))
        return self._settling(start, longest)

    def _shock(self, before: Densities) -> _Shock | None:
        """That of the events at this time, if any."""
        if self.time == self.end:
            return None
        flow, walls = self.flow, self.flow.walls_after(self.time)
        assert isinstance(flow.living, Densities)
        inner, edges = (max(walls[0], walls[2]), min(walls[1], walls[3])), before.edges
        kick, steps = flow.events.kicks.get(self.time, 0.0), [pile.place for pile in flow.living.piles]
        for side, kind in enumerate(flow.slabs[-1].mesh.ends):
            move = (1 - 2 * side) * (inner[side] - edges[-side] - kick)
            if abs(move) > 1e-6 * np.diff(edges)[-side] and (kind in _WALLS or move > 0):
                steps.append(flow.living.edges[-side])
        if steps:
            return self._settling(np.array(steps), AFTER_A_STEP * self.end if self.is_timed else self.span)
        if self.time in flow.events.gates:
            cuts = find_features(flow.events.gates[self.time], "x", edges + kick)[0]
            return self._settling(cuts, self.end / 8) if len(cuts) else None
        return None

    def _graded(self, shock: _Shock, span: float) -> Floats:
        """The edges, with more around the shock's places where they are too far apart for it."""
        edges = with_breaks(self.edges, shock.places)
        for place, variance in zip(shock.places, self._coefficients(shock.places, span)[1], strict=True):
            offsets = math.sqrt(variance * span) * _DEVIATIONS
            for added in (place - offsets, place + offsets):
                is_needed = np.diff(edges)[panel_of(edges, added)] > 1.6 * np.diff(offsets, prepend=0.0)
                edges = with_breaks(edges, added[np.logical_and.accumulate(is_needed)])
        return edges

    def _advance(self, shock: _Shock | None) -> bool:
        """Take the next slab, or those after a shock. False if the walls have met."""
        span = shock.span if shock else self.span
        edges = (
            self._graded(shock, min(span, self.layout.next_time(self.time) - self.time))
            if shock
            else self.edges
        )
        for _ in range(_MAX_TRIES):
            left = self.layout.next_time(self.time) - self.time
            span = min(span, self._growth_time(left))
            parts = math.ceil(left / span / 1.1)
            end = (
                self.layout.next_time(self.time)
                if parts == 1
                else self.time + (left / parts if parts < 5 else span)
            )
            try:
                tried = self._try(np.linspace(self.time, end, 1 + (_SETTLING_SLABS if shock else 1)), edges)
            except TooManyJumps:
                tried = []
            if not tried and self._is_over(_LEFT_OVER):
                return False
            if not tried:
                span = (end - self.time) / 3
                continue
            slab, crossing = tried[-1]
            living = float(np.abs(crossing.history[1:-1]).sum(axis=0).max())
            if not math.isfinite(living):
                raise Unresolved("the PDE solution overflows")
            scale = max(living, _LEAST_SCALE * self._gone, 1e-300)
            roughness = _roughness(crossing.densities.coefficients[..., 0], crossing.densities.edges) / scale
            haste = 0.0 if shock else _haste(crossing.history) / scale
            wanted = (end - self.time) * min(0.85 * (_HASTY_MASS / (haste + 1e-30)) ** (1 / STAGES[0]), 4.0)
            is_hasty = haste > _HASTY_MASS and end - self.time > _SHORTEST * self.end
            if is_hasty:
                span = max(wanted, (end - self.time) / 8)
            if roughness.max() > _ROUGH_MASS and haste < 30 * _HASTY_MASS + (not is_hasty):
                first = tried[0][0].edges_at(np.zeros(1))[0]
                if len(first) != len(roughness) + 1:
                    first = crossing.densities.edges
                edges = bisected(first, roughness > max(_ROUGH_MASS / 3, 0.003 * roughness.max()))
            elif not is_hasty and not self._widened(slab, crossing, max(scale, self._gone)):
                self._accept(tried, scale)
                self.span = 0.6 * (end - tried[0][0].begin) if shock else max(wanted, span * (parts == 1))
                return True
        raise Unresolved(TOO_FINE)

    def _growth_time(self, span: float) -> float:
        """A longer slab would amplify the rounding errors far out, where the weight grows fastest."""
        at = {
            "x": self.layout.first_edges,
            "t": inside(self.time, self.time + span, np.array([[0.0], [1.0]])),
        }
        at["x"] = np.clip(at["x"], *self.flow.walls_after(self.time)[:2])
        return _MOST_GROWTH / float(
            np.fmax.reduce(evaluate(self.flow.equation.exponent, at).ravel(), initial=1e-300)
        )

    def _try(self, times: Floats, edges: Floats) -> list[tuple[Slab, Crossing]]:
        living, tried = self.flow.living, []
        assert living is not None
        for begin, end in itertools.pairwise(times.tolist()):
            if (slab := self.layout.slab(begin, end, edges)) is None:
                return []
            tried.append((slab, self.flow.tried(slab, living, self.budget)))
            living = tried[-1][1].densities
            edges = living.edges
        return tried

    def _widened(self, slab: Slab, crossing: Crossing, scale: float) -> bool:
        """Widen the range on each side where mass comes to a truncation."""
        lost = (slab.end - slab.begin) * np.abs(
            crossing.outflow[list(OUTSIDE), :, 0] @ radau(STAGES[0]).weights
        )
        escaped = lost + np.abs(crossing.densities.element_masses[[0, -1], 0]) / 30
        sides = [
            side for side in (0, 1) if slab.mesh.ends[side] in CUTS and escaped[side] > _ESCAPED_MASS * scale
        ]
        for side in sides:
            self.layout.widen(side)
        return bool(sides)

    def _accept(self, tried: list[tuple[Slab, Crossing]], scale: float) -> None:
        for slab, crossing in tried:
            self.flow.accept(slab, crossing)
            self.slabs.append(slab)
            gone = crossing.outflow[..., 0].sum(axis=0) @ radau(STAGES[0]).weights
            self._gone += abs(float(gone)) * (slab.end - slab.begin)
        self.time = slab.end
        self.edges = self._coarser(
            replace(crossing.densities, coefficients=crossing.densities.coefficients[..., :1]), scale
        )

    def _coarser(self, densities: Densities, scale: float) -> Floats:
        """The edges, without some that part two elements which one would do for."""
        edges, basis = densities.edges, lobatto(densities.degree)
        places, masses = self.layout.spans(edges), densities.element_masses[:, 0]
        spare = np.flatnonzero(places[2:] - places[:-2] < 1 + 1e-9)
        if not len(spare):
            return edges
        low, high = edges[spare], edges[spare + 2]
        points = low[:, None] + (high - low)[:, None] * inner_nodes(np.array([0.0, 1.0]), basis.nodes)
        modes = (
            densities.at(points.reshape(-1, 1)).reshape(points.shape)
            @ basis.to_legendre
            * (high - low)[:, None]
        )
        misfit = np.abs(modes[:, -2:]).sum(axis=1) + np.abs(modes[:, 0] - masses[spare] - masses[spare + 1])
        dropped: list[int] = []
        for index in spare[misfit < _ROUGH_MASS / 5 * scale] + 1:
            if index - 1 not in dropped[-1:]:
                dropped.append(index)
        return np.delete(edges, dropped)


def _roughness(coefficients: Floats, edges: Floats) -> Floats:
    """The mass in each element's highest modes."""
    return (np.abs(coefficients[:, -1]) + np.abs(coefficients[:, -2]) / 4) * np.diff(edges)


def _haste(history: Floats) -> float:
    """The highest mode in time of the distribution function."""
    return float(np.abs(np.cumsum(history @ radau(STAGES[0]).top_mode)).max())
