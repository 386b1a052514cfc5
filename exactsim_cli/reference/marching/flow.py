"""Masses on their way through the slabs, with a record of all that leaves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.reference.marching.density import Densities, Points
from exactsim_cli.reference.marching.slab import Equation, Slab, places_at
from exactsim_cli.reference.marching.system import Crossing, SlabSystem
from exactsim_cli.reference.pde.generator import JUMP_SUMS
from exactsim_cli.reference.pde.stepping import WorkBudget


@dataclass(frozen=True)
class Swept:
    """Paths that are found beyond a level or an edge, because it has stepped or because they were kicked."""

    time: float
    side: int
    is_level: bool
    wall: float
    densities: Densities


@dataclass(frozen=True)
class Events:
    """What happens to every path at certain dates: first a kick, then a factor on its weight."""

    kicks: Mapping[float, float]
    gates: Mapping[float, Expr]
    end: float


@dataclass
class Flow:
    """`living` is None once no path is left."""

    equation: Equation
    events: Events
    resolution: int
    living: Densities | Points | None
    slabs: list[Slab] = field(default_factory=list)
    outflows: list[Floats] = field(default_factory=list)
    swept: list[Swept] = field(default_factory=list)
    jump_sums: Floats = field(default_factory=lambda: np.zeros(len(JUMP_SUMS)))
    has_ties: bool = False  # whether paths were found beyond both levels at once
    at_dates: dict[float, Densities | None] = field(default_factory=dict)
    system: SlabSystem | None = None

    def tried(self, slab: Slab, living: Densities | Points, budget: WorkBudget) -> Crossing:
        """What a slab would do to `living`."""
        if self.system is None or not self.system.serves(slab):
            self.system = SlabSystem(self.equation, slab, self.resolution, budget, self.system)
        return self.system.cross(living.masses_on(self.system.edges[0]))

    def accept(self, slab: Slab, crossing: Crossing) -> None:
        self.slabs.append(slab)
        self.outflows.append(crossing.outflow)
        self.jump_sums = self.jump_sums + crossing.jump_sums
        self.living = crossing.densities

    def arrive(self, time: float) -> None:
        """Let the events of this time happen, and the walls take their new places."""
        if not isinstance(self.living, Densities):
            return
        if time in self.events.kicks:
            self.living = self.living.shifted(self.events.kicks[time])
        if time in self.events.gates:
            self.living = self.living.times(self.events.gates[time])
        walls = self.walls_after(time)
        if walls[0] > walls[1] and (both := self._part(walls[1], walls[0])):
            self.has_ties |= bool(np.abs(both.masses).max() > 1e-12)
        for k, wall in enumerate(walls):
            self._sweep(time, k % 2, k < 2, wall)

    def just_after(self, time: float) -> float:
        """A time at which a function that steps at `time` has done so. Nothing after the end matters."""
        return min(time * (1 + 1e-13), self.events.end)

    def walls_after(self, time: float) -> Floats:
        """The two levels and the two edges."""
        return places_at((*self.equation.levels, *self.equation.edges), np.array([self.just_after(time)]))[0]

    def _part(self, low: float, high: float) -> Densities | None:
        living = self.living
        if not isinstance(living, Densities) or not max(low, living.edges[0]) < min(high, living.edges[-1]):
            return None
        return living.between(low, high)

    def _sweep(self, time: float, side: int, is_level: bool, wall: float) -> None:
        if not isinstance(self.living, Densities):
            return
        edges = self.living.edges
        if (1 - 2 * side) * (wall - edges[-side]) > 1e-9 * np.diff(edges)[-side]:
            parts = self._part(-math.inf, wall), self._part(wall, math.inf)
            if beyond := parts[side]:
                self.swept.append(Swept(time, side, is_level, wall, replace(beyond, node_masses=None)))
            self.living = parts[1 - side]

    def replay(self, slabs: list[Slab], dates: tuple[float, ...], budget: WorkBudget) -> None:
        """Go through slabs that another flow has chosen. Paths count as gone where they end."""
        wanted = set(dates)
        for slab in slabs:
            if self.living is None:
                break
            if slab.mesh.edges.size:
                self.accept(slab, self.tried(slab, self.living, budget))
            self.arrive(slab.end)
            if slab.end in wanted and isinstance(self.living, Densities):
                self.at_dates[slab.end] = self.living
