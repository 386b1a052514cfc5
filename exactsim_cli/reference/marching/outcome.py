"""The laws that a finished flow gives: of the state at a date, and of the time and side of leaving."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.reference.distribution import Atoms, Distribution, Doubts, PanelDensity, sliver_law
from exactsim_cli.reference.marching.absorbed import Absorbed
from exactsim_cli.reference.marching.collocation import radau
from exactsim_cli.reference.marching.density import Densities
from exactsim_cli.reference.marching.flow import Flow
from exactsim_cli.reference.marching.pilot import AFTER_A_STEP
from exactsim_cli.reference.marching.slab import inside
from exactsim_cli.reference.marching.system import STAGES
from exactsim_cli.reference.pde.boundaries import CUTS, EndCondition
from exactsim_cli.reference.pde.generator import JUMP_SUMS
from exactsim_cli.reference.pde.grid import OUTSIDE, Grid
from exactsim_cli.reference.pde.solver import long_jumps
from exactsim_cli.reference.results import Unresolved

_ACCURACY, _NOISE = 1e-9, 50.0  # of the representation; the gain in rounding errors over many slabs


@dataclass(frozen=True)
class Outcome:
    """`grid` is the last one, if there are jumps or it was asked for."""

    flow: Flow
    smooth_times: Floats
    unit: float
    grid: Grid | None = None

    @cached_property
    def absorbed(self) -> list[Absorbed]:
        edges = self.flow.equation.edges
        return [
            Absorbed.of(self.flow, side, self.smooth_times)
            for side in (0, 1)
            if not math.isinf(edges[side].value)
        ]

    @cached_property
    def _time_edges(self) -> Floats:
        return np.array([self.flow.slabs[0].begin, *(slab.end for slab in self.flow.slabs)])

    @cached_property
    def _outside(self) -> Floats:
        """[side, slab, stage, row]: the masses that leave through the ends of the mesh, but not onto an edge."""
        spans = np.array([slab.end - slab.begin for slab in self.flow.slabs])
        weights = spans[:, None] * radau(STAGES[self.flow.resolution]).weights
        return np.stack(self.flow.outflows, axis=1)[list(OUTSIDE)] * weights[..., None]

    def _ends_in(self, side: int, *kinds: EndCondition) -> Floats:
        return np.array([float(slab.mesh.ends[side] in kinds) for slab in self.flow.slabs])

    def law(self, date: float, row: int = -1, absorbed_by: float | None = None) -> Distribution:
        """The weighted law at `date` of the paths that count; or only of those absorbed by an earlier date."""
        living = self.flow.at_dates.get(date) if absorbed_by is None else None
        pieces, doubts = self._living(living, date, row) if living else ([], ())
        atoms: dict[float, float] = {}
        traces = []
        for absorbed in self.absorbed:
            masses = absorbed.by(absorbed_by or date).surviving(date)[:, row]
            traces += [part.density(masses) for part in absorbed.stranded]
            on_edge = masses[: self._outside[0, ..., 0].size].reshape(len(self.flow.slabs), -1).copy()
            for run in self._moving_runs(absorbed):
                traces.append(self._trace(absorbed, masses, run))
                on_edge[run] = 0
            for entry in np.flatnonzero(on_edge):
                place = float(absorbed.places[entry])
                atoms[place] = atoms.get(place, 0.0) + float(masses[entry])
        parts = [piece.coefficients[:, 0] * np.diff(piece.edges) for piece in (*pieces, *traces)]
        points = tuple((pile.place, float(pile.masses[row])) for pile in (living.piles if living else ()))
        size = float(np.abs(np.concatenate([[mass for _, mass in (*atoms.items(), *points)], *parts])).sum())
        gone = float(np.abs(self._outside[..., row]).sum())
        return Distribution(
            tuple(pieces),
            tuple(atoms.items()),
            self._lost(date, row) if living else (),
            _ACCURACY,
            from_pde=True,
            points=points,
            doubts=doubts,
            total=max(size, 1.0) if self.flow.events.gates or self.flow.swept else size + gone,
            traces=tuple(trace for trace in traces if trace.coefficients.any()),
        )

    def _living(self, living: Densities, date: float, row: int) -> tuple[list[PanelDensity], Doubts]:
        ends = next(slab for slab in reversed(self.flow.slabs) if slab.begin < date).mesh.ends
        # A level or an edge that steps in at this very date ends the density short of any cut.
        low, high = (ends[k] in CUTS and living.edges[-k] not in self.flow.walls_after(date) for k in (0, 1))
        pieces = [PanelDensity(living.edges, living.coefficients[..., row], (low, high))]
        doubts: Doubts = ()
        for sliver in living.slivers:
            edge, end = self.flow.equation.model.domain[sliver.side], living.edges[-sliver.side]
            piece, doubt = sliver_law(edge, end, sliver.shape, float(sliver.masses[row]), self.unit)
            pieces.append(piece)
            doubts += doubt
        return pieces, doubts

    def _lost(self, date: float, row: int) -> Atoms:
        lost, is_early = [], self._time_edges[:-1] < date
        for side in (0, 1):
            counts = self._ends_in(side, *CUTS) * is_early
            if counts.any():
                last = self.flow.slabs[np.flatnonzero(counts)[-1]]
                lost.append(
                    (float(last.mesh.edges[-side]), float(counts @ self._outside[side, ..., row].sum(axis=1)))
                )
        jumps, living = self.flow.equation.jumps, self.flow.at_dates.get(date)
        if jumps and living and self.grid:
            occupation = np.append(living.masses_on(self.grid.mesh.edges)[:, row], np.zeros(4)) * date
            lost += long_jumps(self.grid, jumps, occupation, date)
        return tuple(lost)

    def _moving_runs(self, absorbed: Absorbed) -> list[range]:
        """Successive slabs over which the edge moves one way, without a step."""
        if absorbed.edge.is_number:
            return []
        times = np.array([inside(slab.begin, slab.end, np.array([0.0, 1.0])) for slab in self.flow.slabs])
        first, last = evaluate(absorbed.edge, {"t": times}).T
        ways = np.sign(last - first)
        steps = np.abs(first[1:] - last[:-1]) > 1e-6 * np.abs(last - first)[1:] + 1e-13 * np.abs(last[:-1])
        starts = [0, *(1 + np.flatnonzero(steps | (np.diff(ways) != 0))), len(ways)]
        return [range(start, stop) for start, stop in itertools.pairwise(starts) if ways[start]]

    def _in_time(self, masses: Floats) -> Floats:
        """Legendre coefficients on each slab of the density that has these masses at the stages."""
        rule = radau(STAGES[self.flow.resolution])
        by_slab = masses[: len(self.flow.slabs) * len(rule.nodes)].reshape(len(self.flow.slabs), -1)
        return by_slab / rule.weights / np.diff(self._time_edges)[:, None] @ rule.to_legendre.T

    def _trace(self, absorbed: Absorbed, masses: Floats, run: range) -> PanelDensity:
        edges = self._time_edges[run.start : run.stop + 1]
        first, last = inside(edges[0], edges[-1], np.array([0.0, 1.0]))
        return PanelDensity(
            edges,
            self._in_time(masses)[run.start : run.stop],
            state=lambda times: evaluate(absorbed.edge, {"t": np.clip(times, first, last)}),
        )

    def passage(self, side: int) -> Distribution:
        """The law of the time at which a path first reaches a level, where it is the one on this side."""
        if self.flow.has_ties:
            raise Unresolved("the levels step across each other, so paths reach both at once")
        masses = (self._outside[side, ..., 0] * self._ends_in(side, EndCondition.BARRIER)[:, None]).ravel()
        at_once = [
            (part.time, part.densities.masses[0])
            for part in self.flow.swept
            if part.is_level and part.side == side
        ]
        for absorbed in self.absorbed:
            if absorbed.side == side:
                masses = masses + (absorbed.masses[:, 0] * absorbed.is_past_level)[: len(masses)]
            times = absorbed.overtaking_times(side)
            at_once += [(time, absorbed.masses[times == time, 0].sum()) for time in set(times) - {math.inf}]
        return self._time_law(masses, at_once)

    def absorption(self, side: int, with_steps: bool = True) -> Distribution:
        """The law of the time at which a path is absorbed on this side, before it has reached any level."""
        masses = np.zeros(self._outside[side, ..., 0].size)
        for absorbed in (absorbed for absorbed in self.absorbed if absorbed.side == side):
            masses = (absorbed.masses[:, 0] * ~absorbed.is_past_level)[: len(masses)]
        return self._time_law(masses, [(time, law.mass) for time, law in self.stranded(side) if with_steps])

    def stranded(self, side: int) -> list[tuple[float, Distribution]]:
        """Each time at which this edge steps inward, with the law of the paths that it steps over."""
        return [
            (
                part.time,
                Distribution(
                    (), accuracy=_ACCURACY, from_pde=True, traces=(part.density(absorbed.masses[:, 0]),)
                ),
            )
            for absorbed in self.absorbed
            for part in absorbed.stranded
            if absorbed.side == side
        ]

    def _time_law(self, masses: Floats, at_once: list[tuple[float, float]]) -> Distribution:
        lost = sum(abs(mass) for _, mass in self._lost(self.flow.events.end, 0))
        # Just after a step the density has a pole, and only its mass in each slab is known.
        by_slab = zip(self.flow.slabs, masses.reshape(len(self.flow.slabs), -1).sum(axis=1), strict=True)
        doubts = [
            (inside(slab.begin, slab.end, np.array([0.0, 1.0])), float(mass))
            for slab, mass in by_slab
            if slab.end - slab.begin < AFTER_A_STEP * self.flow.events.end / 2
        ]
        return Distribution(
            (PanelDensity(self._time_edges, self._in_time(masses)),),
            doubts=tuple((first, last, mass) for (first, last), mass in doubts),
            accuracy=_ACCURACY + lost,
            from_pde=True,
            points=tuple((float(time), float(mass)) for time, mass in at_once),
            total=_NOISE,
        )

    def jump_sum(self, kind: str) -> float:
        """The mean of one of JUMP_SUMS. A level that steps past a path is overshot too."""
        total = float(self.flow.jump_sums[JUMP_SUMS.index(kind)])
        if kind != "overshoot":
            return total
        if self.flow.events.kicks and self.flow.equation.model.has_edge_rules:
            raise Unresolved("no PDE covers hit_value when a kick may carry a path past a `boundary`")
        for part in (part for part in self.flow.swept if part.is_level):
            edges, coefficients = part.densities.edges, part.densities.coefficients[..., 0]
            distances = (edges[:-1] + edges[1:]) / 2 - part.wall
            total += float(
                np.diff(edges) @ (coefficients[:, 0] * distances + coefficients[:, 1] * np.diff(edges) / 6)
            )
            total += sum(float(masses[0] * (place - part.wall)) for place, masses in part.densities.lumps)
        for absorbed, side in itertools.product(self.absorbed, (0, 1)):
            is_met = np.isfinite(times := absorbed.overtaking_times(side))
            after = np.array([self.flow.just_after(time) for time in times[is_met]])
            gaps = absorbed.places[is_met] - evaluate(self.flow.equation.levels[side], {"t": after})
            total += float(absorbed.masses[is_met, 0] @ gaps)
        return total
