"""Masses on their way through the slabs, with a record of all that leaves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.models.model import REFLECT, RESET
from exactsim_cli.reference.marching.density import Densities, Pile, Points
from exactsim_cli.reference.marching.slab import Equation, Slab, places_at
from exactsim_cli.reference.marching.system import Crossing, SlabSystem
from exactsim_cli.reference.pde.generator import JUMP_SUMS
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.results import Unresolved

_LEFT_OVER = 1e-11
_AT_ONCE = "an edge that reflects or resets steps at the same time as a level or the other edge"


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
    horizon: float  # of the problem, which may go on after this solve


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
        """Move on to the end of a slab that was tried, and record what left."""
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
        walls = self.walls_after(time)
        for side, rule in enumerate(self.equation.model.edge_rules):
            if rule.kind in (REFLECT, RESET) and (1 - 2 * side) * (walls[2 + side] - walls[side]) > 0:
                self._bring_back(time, side, walls)
        if time in self.events.gates and self.living:
            self.living = self.living.times(self.events.gates[time])
        if walls[0] > walls[1] and (both := self._part(walls[1], walls[0])):
            self.has_ties |= bool(np.abs(both.masses).max() > 1e-12)
        for k, wall in enumerate(walls):
            self._sweep(time, k % 2, k < 2, wall)

    def just_after(self, time: float) -> float:
        """A time at which a function that steps at `time` has done so. Nothing after the horizon matters."""
        return min(time * (1 + 1e-13), self.events.horizon)

    def walls_after(self, time: float) -> Floats:
        """The two levels and the two edges."""
        return places_at((*self.equation.levels, *self.equation.edges), np.array([self.just_after(time)]))[0]

    def _part(self, low: float, high: float) -> Densities | None:
        living = self.living
        if not isinstance(living, Densities) or not max(low, living.edges[0]) < min(high, living.edges[-1]):
            return None
        return living.between(low, high)

    def _cut_at(self, side: int, wall: float) -> Densities | None:
        """Take away, and return, the living paths that are beyond a wall."""
        living = self.living
        if not isinstance(living, Densities):
            return None
        if not (1 - 2 * side) * (wall - living.edges[-side]) > 1e-9 * np.diff(living.edges)[-side]:
            return None
        parts = self._part(-math.inf, wall), self._part(wall, math.inf)
        self.living = parts[1 - side]
        if self.living is None and living.piles:
            raise Unresolved(_AT_ONCE)
        return parts[side]

    def _sweep(self, time: float, side: int, is_level: bool, wall: float) -> None:
        if beyond := self._cut_at(side, wall):
            self.swept.append(Swept(time, side, is_level, wall, beyond))

    def _bring_back(self, time: float, side: int, walls: Floats) -> None:
        """Put the paths that are beyond an edge that reflects or resets on it, or at the state of the reset."""
        rule, edge, inward = self.equation.model.edge_rules[side], float(walls[2 + side]), 1 - 2 * side
        beyond = self._cut_at(side, edge)
        if beyond is None:
            return
        pile = Pile(rule.state if rule.kind == RESET else edge, beyond.masses)
        passed_level = time not in self.events.kicks and inward * (walls[side] - beyond.edges[-side]) > 0
        if passed_level or (rule.kind == REFLECT and not walls[2] < walls[3]):
            if np.abs(pile.masses).max() < _LEFT_OVER:  # as when the edges have come together gradually
                return
            raise Unresolved(_AT_ONCE)
        if rule.kind == RESET:
            self.jump_sums = self.jump_sums + pile.masses[0] * np.array([1.0, pile.place - edge, 0.0])
        nothing = beyond.emptied(*sorted([edge, edge + inward * float(np.ptp(beyond.edges))]))
        if inward * (walls[1 - side] - pile.place) > 0:
            self.living = (self.living if isinstance(self.living, Densities) else nothing).with_pile(pile)
        else:
            self.swept.append(Swept(time, 1 - side, True, walls[1 - side], nothing.with_pile(pile)))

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
