"""Solutions for one model at several resolutions, on meshes adapted to them, each computed once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import Model
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.pde.boundaries import CUTS
from exactsim_cli.reference.pde.generator import Generator
from exactsim_cli.reference.pde.grid import OUTSIDE, Grid
from exactsim_cli.reference.pde.jumps import JumpLaw
from exactsim_cli.reference.pde.ladder import Ladder, build_ladders
from exactsim_cli.reference.pde.mesh import EVERYWHERE, MAX_ELEMENTS, TOO_FINE, Corridor, Mesh, Mesher
from exactsim_cli.reference.pde.stepping import Budget, History, Stepper
from exactsim_cli.reference.polynomials import bisected
from exactsim_cli.reference.results import Unresolved

# Per resolution, coarsest first. The difference between neighbours is the error estimate.
DEGREES = (8, 11, 14)
STEP_FACTORS = (1.0, 1.6, 3.0)
_ROUGH_MASS, _ESCAPED_MASS, _MAX_ROUNDS = 1e-5, 1e-10, 30
_ESCAPES = "paths spread beyond any range that the PDE grid can cover"


@dataclass(frozen=True)
class Setting:
    """The process killed on leaving `corridor`, perhaps discounted at the rate X, seen at `dates`."""

    dates: tuple[float, ...]
    corridor: Corridor = EVERYWHERE
    discounted: bool = False


@dataclass(frozen=True)
class Solution:
    setting: Setting
    grid: Grid
    history: History

    def masses(self, date: float) -> Floats:
        return self.history.masses[self.setting.dates.index(date)]

    def distribution(self, date: float) -> Distribution:
        return self.grid.distribution(self.masses(date))


class Solver:
    def __init__(self, model: Model, dates: tuple[float, ...]) -> None:
        self.model, self.dates, self.horizon = model, dates, dates[-1]
        self.budget = Budget()
        self._solutions: dict[tuple[Setting, int], Solution] = {}
        self._meshes: dict[Setting, Mesh | Unresolved] = {}

    @cached_property
    def jumps(self) -> JumpLaw | None:
        return JumpLaw(self.model.jumps) if self.model.jumps else None

    @cached_property
    def ladders(self) -> tuple[Ladder, Ladder]:
        return build_ladders(self.model, self.dates[0], self.horizon)

    @cached_property
    def mesher(self) -> Mesher:
        states = np.concatenate(
            [ladder.rungs[[0, ladder.reached // 2, ladder.reached]] for ladder in self.ladders]
        )
        return Mesher(self.model, self.jumps, self.horizon, np.unique(states))

    def setting(self, date: float, corridor: Corridor = EVERYWHERE, discounted: bool = False) -> Setting:
        """Without barriers, one solve serves all the problem's dates."""
        shared = corridor == EVERYWHERE and date in self.dates
        return Setting(self.dates if shared else (date,), corridor, discounted)

    def solve(self, setting: Setting, resolution: int) -> Solution:
        mesh = self.mesh(setting)
        if (setting, resolution) not in self._solutions:
            self._solutions[setting, resolution] = self._solve_on(mesh, setting, resolution)
        return self._solutions[setting, resolution]

    def mesh(self, setting: Setting) -> Mesh:
        if setting not in self._meshes:
            had_a_fair_chance = self.budget.spent < Budget.LIMIT / 2
            try:
                self._meshes[setting] = self._adapt(setting)
            except Unresolved as failure:
                if not had_a_fair_chance:
                    raise
                self._meshes[setting] = Unresolved(*failure.args)
        found = self._meshes[setting]
        if isinstance(found, Unresolved):
            raise Unresolved(*found.args)
        return found

    def steps(self, resolution: int) -> int:
        """Transport, by drift or by many jumps, needs more steps than spreading does."""
        travel = max(ladder.travel for ladder in self.ladders)
        if self.jumps:
            start = self.ladders[0].rungs[:1]
            travel += math.sqrt(min(self.jumps.rates(start, self.horizon / 2)[0] * self.horizon, 1e3)) / 2
        return math.ceil(min(24 + 7 * travel, 400) * STEP_FACTORS[resolution])

    def stepper(self, grid: Grid, discounted: bool, resolution: int) -> Stepper:
        generator = Generator(grid, self.jumps, discounted)
        growth = max(0.0, -grid.mesh.edges[0]) * self.horizon if discounted else 0.0  # at negative rates
        steps = self.steps(resolution) + math.ceil(min(growth, 500) * STEP_FACTORS[resolution])
        return Stepper(generator, self.mesher.time_edges, steps, self.budget)

    def _solve_on(self, mesh: Mesh, setting: Setting, resolution: int) -> Solution:
        mesh = mesh.with_slivers(self.model, resolution - 1)
        grid = Grid(self.model, mesh, setting.corridor, DEGREES[resolution])
        start = grid.point_masses(np.array([self.model.x0]))[0]
        history = self.stepper(grid, setting.discounted, resolution).history(start, setting.dates)
        return Solution(setting, grid, history)

    def _mesh_to(self, rungs: tuple[int, int], corridor: Corridor, known: Floats | None = None) -> Mesh:
        """A fitted mesh out to these rungs, which keeps the `known` edges where it has them."""
        lower, upper = self.ladders
        edges = np.union1d(lower.rungs[: rungs[0] + 1], upper.rungs[: rungs[1] + 1])
        mesh = self.mesher.confine(Mesh(edges, (lower.kind_at(rungs[0]), upper.kind_at(rungs[1]))), corridor)
        if known is not None:
            added = mesh.edges[(mesh.edges < known[0]) | (mesh.edges > known[-1])]
            mesh = replace(mesh, edges=np.union1d(known, added))
        return self.mesher.fit(mesh)

    def _adapt(self, setting: Setting) -> Mesh:
        """Widen the mesh while mass reaches a truncation, and halve elements where the density is rough."""
        rungs = (self.ladders[0].reached, self.ladders[1].reached)
        mesh = self._mesh_to(rungs, setting.corridor)
        for _ in range(_MAX_ROUNDS):
            if len(mesh.edges) > MAX_ELEMENTS:
                break
            solution = self._solve_on(mesh, setting, 0)
            roughness, escaped = _diagnose(solution)
            worst = float(roughness.max())
            # A rough density sheds ripples that reach the ends; they are no reason to widen.
            widen = [mass > max(_ESCAPED_MASS, worst if worst > _ROUGH_MASS else 0) for mass in escaped]
            if worst <= _ROUGH_MASS and not any(widen):
                self._solutions[setting, 0] = solution
                return mesh
            rough = roughness > max(_ROUGH_MASS, 0.01 * worst)
            mesh = replace(mesh, edges=np.union1d(mesh.edges, bisected(solution.grid.mesh.edges, rough)))
            if any(widen):
                rungs = self._wider(rungs, widen)
                mesh = self._mesh_to(rungs, setting.corridor, mesh.edges)
        raise Unresolved(TOO_FINE)

    def _wider(self, rungs: tuple[int, int], widen: list[bool]) -> tuple[int, int]:
        wider = list(rungs)
        for side, ladder in enumerate(self.ladders):
            if widen[side]:
                if rungs[side] == len(ladder.rungs) - 1:
                    raise Unresolved(_ESCAPES)
                more = max(2, (rungs[side] - ladder.reached) // 2)
                wider[side] = min(rungs[side] + more, len(ladder.rungs) - 1)
        return wider[0], wider[1]


def _diagnose(solution: Solution) -> tuple[Floats, list[float]]:
    """The mass in each element's highest modes, and the mass at or past each truncated end."""
    grid, history = solution.grid, solution.history
    masses = np.vstack([history.masses, history.occupation / solution.setting.dates[-1]])
    if not np.all(np.isfinite(masses)):
        raise Unresolved("the PDE solution overflows")
    masses = masses / np.maximum(np.abs(masses).sum(axis=1, keepdims=True), 1e-300)
    modes = np.abs(grid.density(masses)) * grid.widths[:, None]
    roughness = modes[:, :, -1] + modes[:, :, -2] / 4
    roughness[-1] /= (
        10  # only the density's average over time; it reveals layers that mass has passed through
    )
    escaped = [
        float(np.max(np.abs(masses[:, OUTSIDE[side]]) + modes[:, -side, 0] / 30)) if kind in CUTS else 0.0
        for side, kind in enumerate(grid.mesh.ends)
    ]
    return roughness.max(axis=0), escaped
