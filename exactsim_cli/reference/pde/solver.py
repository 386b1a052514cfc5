"""Solutions for one model at several resolutions, on meshes adapted to them, each computed once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import ZERO, evaluate
from exactsim_cli.models.model import Model
from exactsim_cli.reference.distribution import Atoms, Distribution
from exactsim_cli.reference.pde.boundaries import CUTS
from exactsim_cli.reference.pde.generator import GridGenerator
from exactsim_cli.reference.pde.grid import OUTSIDE, Grid
from exactsim_cli.reference.pde.jumps import JumpLaw
from exactsim_cli.reference.pde.mesh import EVERYWHERE, MAX_ELEMENTS, TOO_FINE, Corridor, Mesh, Mesher
from exactsim_cli.reference.pde.reach import TOO_QUIET, Reach, reach_on_each_side
from exactsim_cli.reference.pde.resets import travel_in_cycles
from exactsim_cli.reference.pde.stepping import Evolution, Stepper, WorkBudget, remembered
from exactsim_cli.reference.polynomials import bisected
from exactsim_cli.reference.results import Unresolved

# Per resolution, coarsest first. The difference between neighbours is the error estimate.
DEGREES = (8, 11, 14)
STEP_FACTORS = (1.0, 1.6, 3.0)
_ROUGH_MASS, _ESCAPED_MASS, _MAX_ROUNDS = 1e-5, 1e-10, 30
ESCAPES = "paths spread beyond any range that the PDE grid can cover"


@dataclass(frozen=True)
class ForwardProblem:
    """What to solve for: the law at `dates` of the paths that stay in `corridor`, perhaps discounted."""

    dates: tuple[float, ...]
    corridor: Corridor = EVERYWHERE
    discounted: bool = False


@dataclass(frozen=True)
class Solution:
    """A forward problem solved on one grid."""

    problem: ForwardProblem
    grid: Grid
    evolution: Evolution
    jumps: JumpLaw | None

    def masses(self, date: float) -> Floats:
        return self.evolution.masses[self.problem.dates.index(date)]

    def distribution(self, date: float) -> Distribution:
        law = self.grid.distribution(self.masses(date))
        return replace(law, lost=law.lost + self.long_jumps, total=self._total(date))

    def _total(self, date: float) -> float:
        """A killed path stops discounting, so its mass is no measure of what it would have weighed."""
        if not self.problem.discounted:
            return 1.0
        masses, grid = self.masses(date), self.grid
        at_start = float(np.exp(-grid.model.x0 * grid.unit * date))
        return min(float(np.abs(masses).sum()), max(abs(float(grid.surviving(masses))), at_start))

    @cached_property
    def long_jumps(self) -> Atoms:
        occupation, horizon = self.evolution.occupation, self.problem.dates[-1]
        return long_jumps(self.grid, self.jumps, occupation, horizon) if self.jumps else ()


def long_jumps(grid: Grid, jumps: JumpLaw, occupation: Floats, horizon: float) -> Atoms:
    """Where jumps land past a truncation, and how many: however few, they may be long enough to matter."""
    starts = grid.x[:, grid.degree // 2, None]
    visits = np.abs((occupation[grid.index] * grid.shares).sum(axis=1))
    marks, chances = jumps.mark.rule(2)
    times = horizon * (np.arange(0.5, 8) / 8 if jumps.depends_on_time else np.array([0.5]))
    at = {"x": starts, "z": marks, "t": times[:, None, None]}
    places = np.clip(evaluate(jumps.landing, at), *grid.corridor)
    counts = evaluate(jumps.intensity, at) * visits[:, None] * chances / len(times)
    is_past = np.zeros(places.shape, dtype=bool)
    for side in (side for side in (0, 1) if grid.mesh.ends[side] in CUTS):
        outward, wall = 2 * side - 1, (max, min)[side](grid.model.domain[side], grid.corridor[side])
        is_past |= (outward * places > outward * grid.mesh.edges[-side]) & (outward * places < outward * wall)
    return tuple(zip(places[is_past].tolist(), counts[is_past].tolist(), strict=True))


class Solver:
    """Solves forward problems for one model, and keeps the meshes and the solutions.

    The short rate is `unit` times the state.
    """

    def __init__(self, model: Model, dates: tuple[float, ...], unit: float) -> None:
        self.model, self.dates, self.horizon, self.unit = model, dates, dates[-1], unit
        self.budget = WorkBudget()
        self._solutions: dict[tuple[ForwardProblem, int], Solution] = {}
        self._meshes: dict[ForwardProblem, Mesh | Unresolved] = {}

    @cached_property
    def jumps(self) -> JumpLaw | None:
        return JumpLaw(self.model.jumps, self.model.x0) if self.model.jumps else None

    @cached_property
    def reaches(self) -> tuple[Reach, Reach]:
        """How far paths go below and above the start."""
        if self.model.volatility is ZERO:
            raise Unresolved("no closed form covers this, and the PDE needs a volatility above 0")
        if (
            0
            < abs(float(evaluate(self.model.volatility, {"x": self.model.x0}))) * math.sqrt(self.horizon)
            < 1e-60
        ):
            raise Unresolved(TOO_QUIET)
        return reach_on_each_side(self.model, self.dates[0], self.horizon)

    @cached_property
    def mesher(self) -> Mesher:
        states = np.concatenate(
            [reach.edges[[0, reach.reached // 2, reach.reached]] for reach in self.reaches]
        )
        return Mesher(self.model, self.jumps, self.horizon, np.unique(states))

    def forward_problem(
        self, date: float, corridor: Corridor = EVERYWHERE, discounted: bool = False
    ) -> ForwardProblem:
        """Without barriers, one solve serves all the problem's dates."""
        shared = corridor == EVERYWHERE and date in self.dates
        return ForwardProblem(self.dates if shared else (date,), corridor, discounted)

    def solve(self, problem: ForwardProblem, resolution: int) -> Solution:
        mesh = self.mesh(problem)
        if (problem, resolution) not in self._solutions:
            self._solutions[problem, resolution] = self._solve_on(mesh, problem, resolution)
        return self._solutions[problem, resolution]

    def mesh(self, problem: ForwardProblem) -> Mesh:
        """The mesh adapted to a problem."""
        return remembered(self._meshes, problem, self.budget, lambda: self._adapt(problem))

    def steps(self, resolution: int) -> int:
        """Transport, by drift or by many jumps, needs more steps than spreading does."""
        travel = max(reach.travel for reach in self.reaches)
        if self.jumps:
            start = self.reaches[0].edges[:1]
            travel += math.sqrt(min(self.jumps.rates(start, self.horizon / 2)[0] * self.horizon, 1e3)) / 2
        cycling = travel_in_cycles(self.model, self.horizon)
        return math.ceil((min(24 + 7 * travel, 400) + 7 * cycling) * STEP_FACTORS[resolution])

    def stepper(self, grid: Grid, discounted: bool, resolution: int) -> Stepper:
        """What carries masses on a grid forward, with enough steps for this resolution."""
        generator = GridGenerator(grid, self.jumps, discounted, self.horizon)
        # The steps must follow the discount's growth at negative rates, and its decay at high ones.
        decay = min(4 * self.model.x0 * self.unit * self.horizon, 100)
        growth = max(0.0, -grid.mesh.edges[0] * self.unit * self.horizon, decay) if discounted else 0.0
        steps = self.steps(resolution) + math.ceil(min(growth, 500) * STEP_FACTORS[resolution])
        return Stepper(generator, self.mesher.time_edges, steps, self.budget)

    def _solve_on(self, mesh: Mesh, problem: ForwardProblem, resolution: int) -> Solution:
        mesh = mesh.with_slivers(self.model, resolution - 1)
        grid = Grid(self.model, mesh, problem.corridor, DEGREES[resolution], self.unit)
        start = grid.point_masses(np.array([self.model.x0]))[0]
        evolution = self.stepper(grid, problem.discounted, resolution).evolve(start, problem.dates)
        return Solution(problem, grid, evolution, self.jumps)

    def _mesh_to(self, outermost: tuple[int, int], corridor: Corridor, known: Floats | None = None) -> Mesh:
        """A fitted mesh out to the edge of this index in each reach. It keeps the `known` edges."""
        lower, upper = self.reaches
        edges = np.union1d(lower.edges[: outermost[0] + 1], upper.edges[: outermost[1] + 1])
        mesh = self.mesher.confine(
            Mesh(edges, (lower.condition_at(outermost[0]), upper.condition_at(outermost[1]))), corridor
        )
        if known is not None:
            added = mesh.edges[(mesh.edges < known[0]) | (mesh.edges > known[-1])]
            mesh = replace(mesh, edges=np.union1d(known, added))
        return self.mesher.fit(mesh)

    def _adapt(self, problem: ForwardProblem) -> Mesh:
        """Widen the mesh while mass reaches a truncation, and halve elements where the density is rough."""
        outermost = (self.reaches[0].reached, self.reaches[1].reached)
        mesh = self._mesh_to(outermost, problem.corridor)
        for _ in range(_MAX_ROUNDS):
            if len(mesh.edges) > MAX_ELEMENTS:
                break
            solution = self._solve_on(mesh, problem, 0)
            roughness, escaped = _diagnose(solution)
            worst = float(roughness.max())
            # A rough density sheds ripples that reach the ends; they are no reason to widen.
            widen = [mass > max(_ESCAPED_MASS, worst if worst > _ROUGH_MASS else 0) for mass in escaped]
            if worst <= _ROUGH_MASS and not any(widen):
                self._solutions[problem, 0] = solution
                return mesh
            rough = roughness > max(_ROUGH_MASS, 0.01 * worst)
            mesh = replace(mesh, edges=np.union1d(mesh.edges, bisected(solution.grid.mesh.edges, rough)))
            if any(widen):
                outermost = self._wider(outermost, widen)
                mesh = self._mesh_to(outermost, problem.corridor, mesh.edges)
        raise Unresolved(TOO_FINE)

    def _wider(self, outermost: tuple[int, int], widen: list[bool]) -> tuple[int, int]:
        wider = list(outermost)
        for side, reach in enumerate(self.reaches):
            if widen[side]:
                if outermost[side] == len(reach.edges) - 1:
                    raise Unresolved(ESCAPES)
                more = max(2, (outermost[side] - reach.reached) // 2)
                wider[side] = min(outermost[side] + more, len(reach.edges) - 1)
        return wider[0], wider[1]


def _diagnose(solution: Solution) -> tuple[Floats, list[float]]:
    """The mass in each element's highest modes, and the mass at or past each truncated end."""
    grid, evolution = solution.grid, solution.evolution
    masses = np.vstack([evolution.masses, evolution.occupation / solution.problem.dates[-1]])
    if not np.all(np.isfinite(masses)):
        raise Unresolved("the PDE solution overflows")
    masses = masses / np.maximum(np.abs(masses).sum(axis=1, keepdims=True), 1e-300)
    modes = np.abs(grid.density(masses)) * grid.widths[:, None]
    roughness = modes[:, :, -1] + modes[:, :, -2] / 4
    # The last row is only the density's average over time; it reveals layers that mass has passed through.
    roughness[-1] /= 10
    escaped = [
        float(np.max(np.abs(masses[:, OUTSIDE[side]]) + modes[:, -side, 0] / 30)) if kind in CUTS else 0.0
        for side, kind in enumerate(grid.mesh.ends)
    ]
    return roughness.max(axis=0), escaped
