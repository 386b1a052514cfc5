"""Where the slabs' meshes end and what they follow, and the times at which that changes."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.in_time import extent
from exactsim_cli.expressions.switches import distinct, switch_points
from exactsim_cli.expressions.tree import Expr, apply, evaluate, number, substitute
from exactsim_cli.models.model import ABSORB, AUTO, REFLECT, RESET
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.marching.fronts import fronts
from exactsim_cli.reference.marching.slab import Equation, Slab, inside, places_at
from exactsim_cli.reference.marching.terrain import Terrain
from exactsim_cli.reference.pde.boundaries import CUTS, SLIVERS, SMOOTH_EDGES, EndCondition, powers_near
from exactsim_cli.reference.pde.mesh import MAX_ELEMENTS, TOO_FINE, Mesh, fitted_to, off_breaks, with_breaks
from exactsim_cli.reference.polynomials import panel_of
from exactsim_cli.reference.results import Unresolved
from exactsim_cli.reference.times import smooth_times, turning_times

_SHARES = np.array([0.5, 0, 0.25, 0.75, 1])
_WIDEST = 1.6  # an element, in elements of the terrain
# A span without a switch, as a share of the whole. A front that starts like sqrt(t) errs by that much.
_SHORTEST, _SHORTEST_WITH_FRONTS = 1e-7, 1e-10
_STEEPEST = 3.0  # the change in the log of a growing weight across an element


@dataclass(frozen=True)
class _Survey:
    """The terrain's mesh over the range in use, fitted to the weights too, and the breaks on it."""

    edges: Floats
    breaks: Floats
    times: Floats


class Layout:
    """Makes the slabs for one equation up to the last of `dates`."""

    def __init__(self, terrain: Terrain, equation: Equation, dates: Floats, gates: list[Expr]) -> None:
        self.terrain, self.equation, self.end = terrain, equation, float(dates[-1])
        self.outermost = [self._first_range(side) for side in (0, 1)]
        self._walls = [wall for wall in (*equation.levels, *equation.edges) if not math.isinf(wall.value)]
        self._fronts = fronts(equation.functions)
        on_edges = [substitute(gate, {"x": edge}) for gate in gates for edge in equation.edges if edge.args]
        self._times = self._own_times(np.append(0.0, dates), on_edges + self._feller_tests())
        self._survey = self._surveyed()

    def next_time(self, time: float) -> float:
        """The end of the span over which everything is smooth, and keeps its order."""
        return float(self._survey.times[np.searchsorted(self._survey.times, time, "right")])

    @property
    def times(self) -> Floats:
        """The times at which a slab must end."""
        return self._survey.times

    @property
    def first_edges(self) -> Floats:
        return self._survey.edges

    def widen(self, side: int) -> None:
        """Extend the range of all later slabs on one side."""
        self.outermost[side] = self.terrain.wider(side, self.outermost[side])
        self._survey = self._surveyed()

    def _first_range(self, side: int) -> int:
        """As far as the diffusion goes, and beyond where a wall on the other side will push it."""
        reach, wall = self.terrain.reaches[side], self.equation.edges[1 - side]
        if wall.is_number or self.equation.model.edge_rules[1 - side].kind != REFLECT:
            return reach.reached
        passed = int(np.sum((2 * side - 1) * (reach.edges - extent(wall, self.end)[side]) <= 0))
        return min(max(reach.reached, passed + 1), len(reach.edges) - 1)

    def _feller_tests(self) -> list[Expr]:
        """Conditions in t that hold while paths can get to a singular edge at which they would stop."""
        model, tests = self.equation.model, []
        for side, nearest in self.terrain.nearest.items():
            stops = (
                model.edge_rules[side].kind in (ABSORB, RESET) or self.equation.levels[side] in self._walls
            )
            if stops and self.terrain.reaches[side].last in SLIVERS:
                push = 2 * (nearest - model.domain[side]) * model.drift / model.volatility**2
                tests.append(apply("lt", substitute(push, {"x": nearest}), 1 - 1e-6))
        return tests

    def _own_times(self, dates: Floats, others: list[Expr]) -> Floats:
        equation, jumps = self.equation, self.equation.jumps
        paths = [*self._walls, *self._fronts]
        functions = [*equation.functions, *paths, *([jumps.intensity, jumps.size] if jumps else [])]
        meetings = [apply("lt", a, b) for a, b in itertools.combinations(paths, 2)]
        turns = [turning_times(edge, self.end) for edge in equation.edges if edge.args]
        moving_edges = [edge for edge in equation.edges if edge.args]
        for level in (level for level in equation.levels if level.args and moving_edges):
            # Whether the level ever comes to an absorbed path depends on how far it goes.
            turns.append(
                np.append(turning_times(level, self.end), switch_points([level], "t", 0.0, self.end))
            )
            peaks = evaluate(level, {"t": np.minimum(np.outer(turns[-1], [1 - 1e-13, 1 + 1e-13]), self.end)})
            meetings += [apply("lt", edge, peak) for edge in moving_edges for peak in np.unique(peaks)]
        breaks = switch_points([*functions, *meetings, *others], "t", 0.0, self.end)
        times = distinct(np.concatenate([breaks, *turns]), dates)
        # These intervals hold each function to rounding error. Steps four times as long still miss nothing.
        smooth = smooth_times(functions, times)
        place = np.searchsorted(times, smooth, "right") - 1
        is_fourth = (np.arange(len(smooth)) - np.searchsorted(smooth, times)[place]) % 4 == 0
        room = np.minimum(smooth - times[place], np.append(times, np.inf)[place + 1] - smooth)
        shortest = self.end * (_SHORTEST_WITH_FRONTS if self._fronts else _SHORTEST)
        return np.union1d(times, smooth[is_fourth & (room > shortest)])

    def _surveyed(self) -> _Survey:
        edges, breaks = self.terrain.mesh((self.outermost[0], self.outermost[1]))
        for weight in self.equation.functions[2:]:
            own = find_features(weight, "x", edges, with_peaks=False)[0]
            edges, breaks = with_breaks(edges, np.union1d(breaks, own)), np.union1d(breaks, own)
            for section in self.terrain.sections(weight, self.end):
                found, peaks = find_features(section, "x", edges)
                floor = 1e-3 * float(np.median(np.abs(evaluate(section, {"x": edges})))) + 1e-9
                edges = fitted_to(
                    with_breaks(edges, found),
                    section,
                    "x",
                    lambda _, floor=floor: np.full(1, floor),  # type: ignore[misc]
                    off_breaks(peaks, found),
                )
        edges = self._fine_enough_for_growth(edges)
        moving = [path for path in (*self._walls, *self._fronts) if path.args]
        meetings = [apply("lt", path, place) for path in moving for place in breaks]
        return _Survey(edges, breaks, distinct(switch_points(meetings, "t", 0.0, self.end), self._times))

    def _fine_enough_for_growth(self, edges: Floats) -> Floats:
        """Ripples die down from one element to the next. They must do so faster than the weight grows."""
        low, high = (
            level.value if level.is_number else end
            for level, end in zip(self.equation.levels, edges[[0, -1]], strict=True)
        )
        at = {"x": np.clip(edges, low, high), "t": self.end * np.arange(0.5, 16)[:, None] / 16}
        growth = np.fmax(evaluate(self.equation.exponent, at), 0.0).mean(axis=0) * self.end
        counts = np.append(0, np.cumsum(1 + np.abs(np.diff(growth)) // _STEEPEST))
        if not counts[-1] <= max(MAX_ELEMENTS, len(edges)):
            raise Unresolved(
                "the weight grows so fast in a tail that the mean is infinite or beyond the PDE grid"
            )
        return np.interp(np.arange(counts[-1] + 1), counts, edges)

    def slab(self, begin: float, end: float, edges: Floats) -> Slab | None:
        """The slab whose mesh at `begin` is closest to `edges`; None if the walls leave no room."""
        times = inside(begin, end, _SHARES)
        (low, low_kind), (high, high_kind) = (self._end(side, times) for side in (0, 1))
        rooms = places_at((low, high), times)
        room, widths = rooms[0], np.diff(rooms)
        if not widths.min() > -1e-6 * widths[0] or widths[0] <= 0:
            return None
        guides = (*map(number, self._survey.breaks), *self._fronts)
        (middles,) = places_at(guides, times[:1])
        known = self._survey.edges
        slack = 1e-13 * np.abs(middles) + 1e-9 * np.diff(known)[panel_of(known, middles)]
        chosen = [k for k in np.argsort(middles) if room[0] + slack[k] < middles[k] < room[1] - slack[k]]
        is_apart = np.diff(middles[chosen], prepend=-np.inf) > slack[chosen]
        anchors = (low, *(guides[k] for k in itertools.compress(chosen, is_apart)), high)
        places = places_at(anchors, times)
        anchors = tuple(
            anchor if np.ptp(column) else number(column[0])
            for anchor, column in zip(anchors, places.T, strict=True)
        )
        edges = edges[(edges > places[1, 0]) & (edges < places[1, -1])]
        edges = _through(places[0], edges + np.interp(edges, places[1], places[0] - places[1]))
        edges = self._not_too_wide(edges)
        if len(edges) > MAX_ELEMENTS:
            raise Unresolved(TOO_FINE)
        return Slab(begin, end, Mesh(edges, (low_kind, high_kind)), anchors)

    def _end(self, side: int, times: Floats) -> tuple[Expr, EndCondition]:
        """The innermost of the level, a moving edge and the end of the range."""
        inward, model = 1 - 2 * side, self.equation.model
        level, edge = self.equation.levels[side], self.equation.edges[side]
        depths = inward * places_at((level, edge), times)
        is_level = depths[0, 0] >= depths[0, 1]
        wall, depth = (level, depths[:, 0]) if is_level else (edge, depths[:, 1])
        last, kind = self._survey.edges[-side], self.terrain.condition(side, self.outermost[side])
        is_within = depth[0] > inward * model.domain[side]
        rule = model.edge_rules[side].kind
        if kind in SMOOTH_EDGES or (is_within and (kind not in CUTS or depth.max() > inward * last)):
            on_edge = EndCondition.WALL if rule == REFLECT else EndCondition.EDGE
            return wall, EndCondition.BARRIER if is_level else on_edge
        stops = is_level or rule in (ABSORB, RESET) or (rule == AUTO and not wall.is_number)
        if kind in SLIVERS and stops:
            powers = powers_near(model, model.domain[side], self.terrain.nearest[side], times[0])
            if not powers.is_attainable:
                return number(last), EndCondition.REFLECTING_SLIVER
            if inward * (model.x0 - last) <= 0:
                raise Unresolved("the start is too close to an edge at which paths stop")
            kind = EndCondition.ABSORBING_SLIVER
        return number(last), kind

    def spans(self, edges: Floats) -> Floats:
        """The edges' places, counted in elements of the terrain."""
        known = self.terrain.continued(self._survey.edges)
        return np.interp(edges, known, np.arange(len(known), dtype=float))

    def _not_too_wide(self, edges: Floats) -> Floats:
        known, places = self.terrain.continued(self._survey.edges), self.spans(edges)
        added = [
            np.linspace(places[k], places[k + 1], round(places[k + 1] - places[k]) + 1)[1:-1]
            for k in np.flatnonzero(np.diff(places) > _WIDEST)
        ]
        edges = np.union1d(edges, np.interp(np.concatenate([[], *added]), np.arange(len(known)), known))
        return edges if len(edges) > 2 else np.insert(edges, 1, edges.mean())


def _through(anchors: Floats, edges: Floats) -> Floats:
    """The edges and the anchors, without any edge that would leave a thin element next to an anchor."""
    points = np.union1d(anchors, edges[(edges > anchors[0]) & (edges < anchors[-1])])
    while True:
        is_anchor, gaps = np.isin(points, anchors), np.diff(points)
        is_thin = is_anchor[:-2] & (gaps[:-1] < 0.1 * gaps[1:]) | is_anchor[2:] & (gaps[1:] < 0.1 * gaps[:-1])
        if not (is_thin := is_thin & ~is_anchor[1:-1]).any():
            return points
        points = np.delete(points, 1 + np.flatnonzero(is_thin))
