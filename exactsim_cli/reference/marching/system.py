"""The discrete equations of one slab, and the passage of masses through it.

Seen from a node that moves at the speed v, the drift is lower by v, and nothing else changes. So the rates
between nodes are those of `pde.generator` for that drift, on the mesh as it lies at each stage of the step.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.model import Model
from exactsim_cli.reference.marching.collocation import StageEquations, radau
from exactsim_cli.reference.marching.density import Densities, Sliver
from exactsim_cli.reference.marching.restarts import Restarts, resetting_sides
from exactsim_cli.reference.marching.slab import Equation, Slab, inside, places_at
from exactsim_cli.reference.pde.boundaries import SLIVERS, SMOOTH_EDGES, EndCondition
from exactsim_cli.reference.pde.generator import JUMP_SUMS, JumpGenerator, TransitionRates, element_rates
from exactsim_cli.reference.pde.grid import ABSORBED, SINK_OF_END, UNDEFINED, Grid
from exactsim_cli.reference.pde.mesh import Mesh
from exactsim_cli.reference.pde.sliver_shapes import scale_power, speed_shape
from exactsim_cli.reference.pde.solver import DEGREES
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.polynomials import lobatto
from exactsim_cli.reference.results import Unresolved

STAGES = (4, 5, 7)  # per resolution
_MAX_SWEEPS = 40
_STILL = 1e-40  # stands for the diffusivity while the volatility is 0 everywhere


class TooManyJumps(Unresolved):
    """The slab is too long for the iteration over jumps to converge."""


@dataclass(frozen=True)
class Crossing:
    """What became of the masses in one slab."""

    densities: Densities  # at its end
    outflow: Floats  # [sink, stage, row], per unit of time, with the sinks numbered as in a `Grid`
    jump_sums: Floats  # of the first row
    history: Floats  # [node, time]: the first row's masses at the start and at each stage


class SlabSystem:
    """The discrete equations of a slab at one resolution. The `previous` one lends what has not changed."""

    def __init__(
        self,
        equation: Equation,
        slab: Slab,
        resolution: int,
        budget: WorkBudget,
        previous: "SlabSystem | None",
    ) -> None:
        self.equation, self.slab, self.budget = equation, slab, budget
        self.degree, self.rule = DEGREES[resolution], radau(STAGES[resolution])
        self.span, self.ends = slab.end - slab.begin, slab.mesh.ends
        self.times = inside(slab.begin, slab.end, self.rule.nodes)
        self._slopes = self.rule.slopes / self.span
        for _ in range(resolution if set(self.ends) & set(SLIVERS) else 0):
            slab = replace(slab, mesh=slab.mesh.with_slivers(self._frozen(-1), 1))
        self.edges = slab.edges_at(np.append(0.0, self.rule.nodes))
        self._index = self.degree * np.arange(self.edges.shape[1] - 1)[:, None] + np.arange(self.degree + 1)
        self._sinks = {
            -side: SINK_OF_END[kind][side] for side, kind in enumerate(self.ends) if kind in SINK_OF_END
        }
        self._one_jump: TransitionRates | None = None
        if previous and previous.ends == self.ends and np.array_equal(previous.edges, self.edges):
            self._one_jump = previous._one_jump

        rates = self._diffusion()
        self._add_jumps(rates)
        self._drain = np.abs(self._by_node(np.einsum("senn->sen", rates))[:, -1])
        elements, size = len(self._index), len(self.times) * self.degree
        budget.spend(2e7 + 8 * elements * size**3 + 2 * (elements * len(self.times)) ** 3)
        self._equations = StageEquations(rates, self._slopes)
        self._restarts = None
        if sides := resetting_sides(equation, (slab.begin + slab.end) / 2):
            budget.spend(1e7)
            self._restarts = Restarts(
                equation, sides, self.times, self.edges[1:], self._equations, self._outflow
            )

    def serves(self, slab: Slab) -> bool:
        """Whether another slab has the same equations."""
        return (
            self.equation.is_steady
            and abs(slab.end - slab.begin - self.span) < 1e-12 * self.span
            and slab.mesh.ends == self.ends
            and np.array_equal(slab.mesh.edges, self.slab.mesh.edges)
        )

    def _by_node(self, by_element: Floats) -> Floats:
        """Add [stage, element, node] up into [node, stage]."""
        total = np.zeros((self._index[-1, -1] + 1, len(by_element)))
        total[:-1] = by_element[:, :, :-1].reshape(len(by_element), -1).T
        total[self.degree :: self.degree] += by_element[:, :, -1].T
        return total

    def _by_element(self, by_node: Floats) -> Floats:
        return by_node[self._index].transpose(2, 0, 1)

    def _frozen(self, stage: int) -> Model:
        return self.equation.model.frozen(float(self.times[stage]))

    def _diffusion(self) -> Floats:
        """[stage, element, from, to], with the growth of the weight on the diagonal."""
        equation, basis = self.equation, lobatto(self.degree)
        edges, along = self.edges[1:, :, None], (basis.nodes + 1) / 2
        widths = np.diff(edges, axis=1)
        widths = np.maximum(widths, 1e-13 * widths.max(axis=0))  # two anchors may meet at the end
        x = edges[:, :-1] + widths * along
        nudge = np.minimum(np.maximum(1e-11 * widths, 4 * np.spacing(np.abs(edges[:, 1:]))), 1e-3 * widths)
        x[..., :1] += nudge
        x[..., -1:] -= nudge
        at = {"x": x, "t": self.times[:, None, None]}
        drift, volatility, exponent, integrand = (evaluate(function, at) for function in equation.functions)
        diffusivity = volatility**2 / 2
        diffusivity[diffusivity.max(axis=(1, 2)) < _STILL] = _STILL
        velocity = (self._slopes @ (self.edges[1:] - self.edges[0]))[..., None]
        pull = (drift - velocity[:, :-1] - np.diff(velocity, axis=1) * along) / diffusivity
        if not np.isfinite(pull.sum() + diffusivity.sum()):
            raise Unresolved(UNDEFINED)
        if not np.isfinite(exponent.sum() + integrand.sum()):
            raise Unresolved("the function in an integral is undefined where paths may go")

        speeds = widths * basis.weights / 2 / diffusivity
        speed = self._by_node(speeds)
        shares = speeds / self._by_element(speed)
        times = self.times if equation.model.depends_on_time else self.times[:1]
        self._leaks, self._slivers = np.zeros((2, len(x))), {}
        for side in (side for side in (0, 1) if self.ends[side] in SLIVERS):
            edge, end = equation.model.domain[side], float(self.edges[-1, -side])
            if self.ends[side] is EndCondition.REFLECTING_SLIVER:
                shapes = [speed_shape(equation.model, side, end, time) for time in times]
                power = np.array([shape.power for shape in shapes])
                held = abs(end - edge) / (power * diffusivity[:, -side, -side])
                speed[-side] += held
                self._slivers[side] = held[-1] / speed[-side, -1], shapes[-1]
            elif side not in equation.busy_sides:
                scale_powers = np.array([scale_power(equation.model, side, end, time) for time in times])
                self._leaks[side] = scale_powers / abs(end - edge) / speed[-side]
        self._to_density = 1 / (self._by_element(speed) * diffusivity)

        rates = element_rates(pull, widths[..., 0], self.degree) / self._by_element(speed)[..., None]
        diagonal = np.einsum("senn->sen", rates)
        diagonal += shares * exponent - rates.sum(axis=-1)
        self._growth, self._integrand = self._by_node(shares * exponent), self._by_node(shares * integrand)
        for side in (0, 1):
            diagonal[:, -side, -side] -= self._leaks[side]
        for node in self._sinks:  # the end node collects what passes it
            rates[:, node, node] = self._growth[node] = self._integrand[node] = 0
        return rates

    def grid(self, stage: int) -> Grid:
        """The grid of the time-homogeneous model that this one is at a stage."""
        equation, edges = self.equation, self.edges[1:][stage].copy()
        for k in range(len(edges) - 1):  # two anchors may meet at the end
            edges[k + 1] = max(edges[k + 1], edges[k] + 8 * math.ulp(edges[k]))
        (walls,) = places_at((*equation.edges, *equation.levels), self.times[[stage]])
        for side, kind in enumerate(self.ends):  # so that rounding leaves no gap
            if kind in (*SMOOTH_EDGES, EndCondition.BARRIER):
                walls[side + 2 * (kind is EndCondition.BARRIER)] = edges[-side]
        model = replace(self._frozen(stage), domain=(walls[0], walls[1]))
        return Grid(model, Mesh(edges, self.ends), (walls[2], walls[3]), self.degree, 1.0)

    def _add_jumps(self, rates: Floats) -> None:
        """Leaving a node goes into `rates`, since that may be stiff. Arriving is left to an iteration."""
        jumps, self._arrivals = self.equation.jumps, None
        if jumps is None:
            return
        found: list[TransitionRates] = []
        for stage, time in enumerate(self.times):
            if found and self.equation.is_steady:
                found.append(found[0])
                continue
            generator = JumpGenerator(self.grid(stage), jumps, self.equation.busy_sides, self._one_jump)
            self.budget.spend(generator.cost / 3)
            found.append(generator.at(time))
            self._one_jump = None if self.slab.moves else generator.fixed_jump
        matrices = np.stack([part.matrix[:-4] for part in found])
        self._jump_sums = np.stack([part.jump_sums[:-4] for part in found])
        matrices[:, list(self._sinks)] = self._jump_sums[:, list(self._sinks)] = 0
        leaving = np.einsum("snn->sn", matrices[:, :, :-4])
        diagonal = np.einsum("senn->sen", rates)
        diagonal[:, :, :-1] += leaving[:, :-1].reshape(len(rates), -1, self.degree)
        diagonal[:, -1, -1] += leaving[:, -1]
        leaving[...] = 0
        self._arrivals = matrices.transpose(0, 2, 1)

    def cross(self, masses: Floats) -> Crossing:
        """Carry masses [node, row] through the slab. With an integrand, the later half of the rows holds
        the earlier half's masses times the integral."""
        if self.equation.integrand is None:
            stages, outflow = self._solve(masses, np.zeros(1))
        else:
            plain, weighted = np.split(masses, 2, axis=1)
            stages, outflow = self._solve(plain, np.zeros(1))
            more = self._solve(weighted, self._integrand[..., None] * stages)
            stages, outflow = np.dstack([stages, more[0]]), np.dstack([outflow, more[1]])
        jump_sums = np.zeros(len(JUMP_SUMS))
        if restarts := self._restarts:
            flows = outflow[restarts.sinks, :, 0]
            jump_sums += self.span * np.einsum("s,es,esk->k", self.rule.weights, flows, restarts.sums)
            outflow[restarts.sinks] = 0
        if self._arrivals is not None:
            jump_sums += self.span * np.einsum(
                "s,ns,snk->k", self.rule.weights, stages[..., 0], self._jump_sums
            )
        history, final = np.column_stack([masses[:, 0], stages[..., 0]]), stages[:, -1].copy()
        final[list(self._sinks)] = 0
        values = final[self._index] * self._to_density[-1][..., None]
        slivers = tuple(
            Sliver(side, share * final[-side], shape) for side, (share, shape) in self._slivers.items()
        )
        densities = Densities(self.edges[-1], lobatto(self.degree).to_legendre.T @ values, slivers, final)
        return Crossing(densities, outflow, jump_sums, history)

    def _solve(self, masses: Floats, source: Floats) -> tuple[Floats, Floats]:
        """The masses at the stages, and the outflow, which includes the paths that are reset."""
        right = self._slopes.sum(axis=1)[:, None] * masses[:, None] + source
        self.budget.spend(3e6 + 4 * right.size * self.degree * len(self.times))
        outflow = np.zeros((4, *right.shape[1:]))
        stages = self._stages(right, outflow)
        for sweep in range(0 if self._arrivals is None else _MAX_SWEEPS + 1):
            assert self._arrivals is not None
            if sweep == _MAX_SWEEPS:
                raise TooManyJumps("jumps are too frequent for the PDE to follow")
            self.budget.spend(2e6 + self._arrivals.size * (8 + 2 * masses.shape[1]))
            arrived = (self._arrivals @ stages.transpose(1, 0, 2)).transpose(1, 0, 2)
            before, stages, outflow = stages, self._stages(right + arrived[:-4], arrived[-4:]), arrived[-4:]
            if np.abs(stages - before).sum() <= 1e-12 * np.abs(stages).sum():
                break
        outflow = outflow + self._outflow(stages)
        gains = (self._growth[..., None] * stages + source).sum(axis=0) - outflow.sum(axis=0)
        if self._restarts:
            gains += outflow[self._restarts.sinks].sum(axis=0)
        self._restore_balance(masses, stages, gains)
        return stages, outflow

    def _stages(self, right: Floats, by_jumps: Floats) -> Floats:
        stages = self._equations.solve(right)
        return self._restarts.added_to(stages, by_jumps) if self._restarts else stages

    def _outflow(self, stages: Floats) -> Floats:
        """[sink, stage, row]: what diffuses out through the ends of the mesh."""
        outflow = np.zeros((4, *stages.shape[1:]))
        for node, sink in self._sinks.items():
            outflow[sink] += self._slopes @ stages[node]
        for side in (0, 1):
            outflow[ABSORBED[side]] += self._leaks[side][:, None] * stages[-side]
        return outflow

    def _restore_balance(self, masses: Floats, stages: Floats, gains: Floats) -> None:
        """Rounding in the largest rates acts as killing. What it took is put back where they are."""
        final, living = stages[:, -1], np.full(len(masses), True)
        living[list(self._sinks)] = False
        missing = masses.sum(axis=0) + self.span * self.rule.weights @ gains - final[living].sum(axis=0)
        exposure = np.abs(final) * (self._drain * living)[:, None]
        final += missing * exposure / np.maximum(exposure.sum(axis=0), 1e-300)
