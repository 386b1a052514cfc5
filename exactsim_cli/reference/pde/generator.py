"""The generator of the process on a grid, as a dense matrix of rates from row to column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import variables
from exactsim_cli.models.model import REFLECT
from exactsim_cli.reference.pde.boundaries import SLIVERS, EndCondition, drift_and_diffusivity
from exactsim_cli.reference.pde.grid import ABSORBED, OUTSIDE, Grid
from exactsim_cli.reference.pde.jumps import JumpLaw
from exactsim_cli.reference.pde.resets import Resets
from exactsim_cli.reference.pde.slivers import BusySliver, busy_sides
from exactsim_cli.reference.polynomials import gauss, gauss_on, lobatto

JUMP_SUMS = ("jumps", "jump_total", "overshoot")
_SHARP_OVERSAMPLING = 5


@dataclass(frozen=True)
class TransitionRates:
    """How fast mass moves between the states of a grid at one time."""

    matrix: Floats
    jump_sums: Floats  # [state, k] is the rate at which the mean of JUMP_SUMS[k] grows


class GridGenerator:
    """Gives the transition rates on a grid at any time."""

    def __init__(self, grid: Grid, jumps: JumpLaw | None, discounted: bool, horizon: float) -> None:
        self.grid, self.jumps = grid, jumps
        busy = busy_sides(grid, horizon)
        self.short_rates = _short_rates(grid) if discounted else np.zeros(grid.size)
        self.resets = Resets(grid)
        self._diffusion = TransitionRates(
            *self.resets.applied(_diffusion(grid, busy) - np.diag(self.short_rates))
        )
        self._jumping = JumpGenerator(grid, jumps, busy) if jumps else None

    @property
    def cost(self) -> float:
        """Roughly, the arithmetic in the next call of `at`."""
        return self._jumping.cost if self._jumping else 200.0 * self.grid.x.size * self.grid.size

    def at(self, time: float) -> TransitionRates:
        if self._jumping is None:
            return self._diffusion
        by_jumps = self._jumping.at(time)
        matrix, by_resets = self.resets.applied(by_jumps.matrix)
        return TransitionRates(
            self._diffusion.matrix + matrix, self._diffusion.jump_sums + by_jumps.jump_sums + by_resets
        )


class JumpGenerator:
    """Gives the part of the rates that is due to jumps. `fixed_jump` keeps what one does, if t does not matter."""

    def __init__(
        self, grid: Grid, jumps: JumpLaw, busy: Sequence[int], fixed_jump: TransitionRates | None = None
    ) -> None:
        self.grid, self.jumps, self.fixed_jump = grid, jumps, fixed_jump
        self._slivers = [BusySliver(grid, jumps, side) for side in busy]
        self._sources, self._source_weights = _sources(grid, jumps.is_sharp)

    @property
    def cost(self) -> float:
        by_entry = 200.0 * self._sources.size * self.grid.size
        if self.fixed_jump is not None:
            return by_entry
        return by_entry + 2e4 * self._sources.size * self.grid.degree * (len(self.jumps.mark.edges) - 1)

    def at(self, time: float) -> TransitionRates:
        grid = self.grid
        jump = self.fixed_jump or _one_jump(grid, self.jumps, self._sources.ravel(), time)
        if "t" not in variables(self.jumps.size):
            self.fixed_jump = jump
        weights = self._source_weights * self.jumps.rates(self._sources, time)[:, None, :]
        matrix, jump_sums = (
            grid.assemble((weights @ part.reshape(*self._sources.shape, -1)).transpose(2, 0, 1)).T
            for part in (jump.matrix, jump.jump_sums)
        )
        for sliver in self._slivers:
            node, (absorbed, jumping) = grid.end_nodes[sliver.side], sliver.rates(time)
            from_end = _one_jump(grid, self.jumps, grid.mesh.edges[[-sliver.side]], time)
            # The node stands for the sliver too, whose jumps have just been counted.
            own_share = 1 - grid.sliver_shares.get(sliver.side, 0.0)
            matrix[node] = own_share * matrix[node] + jumping * from_end.matrix[0]
            matrix[node, [ABSORBED[sliver.side], node]] += (absorbed, -absorbed)
            jump_sums[node] = own_share * jump_sums[node] + jumping * from_end.jump_sums[0]
        return TransitionRates(matrix, jump_sums)


def _sources(grid: Grid, is_sharp: bool) -> tuple[Floats, Floats]:
    """Points of each element to jump from, and [element, node, point] their weights in each node's row.

    The nodes serve when the mark smears a jump. Jumps of a sharp size would copy the nodes' pattern to
    where they land, so they start from many more points.
    """
    if not is_sharp:
        return grid.x, grid.shares[:, :, None] * np.eye(grid.degree + 1)
    count, edges = _SHARP_OVERSAMPLING * grid.degree, grid.mesh.edges
    points, lengths = gauss_on(edges[:-1], edges[1:], count)
    speed = lengths / drift_and_diffusivity(grid.model, points)[1]
    to_row = grid.shares * grid.diffusivity / grid.lengths
    return points, to_row[:, :, None] * grid.basis.at(gauss(count)[0]).T * speed[:, None, :]


def element_rates(pull: Floats, widths: Floats, degree: int) -> Floats:
    """[..., element, from, to]: the weak form of u'' + pull u', given the pull at each element's nodes."""
    basis, widths = lobatto(degree), widths[..., None, None]
    stiffness = basis.slopes.T @ (basis.weights[:, None] * basis.slopes)
    blocks = (pull * basis.weights)[..., None] * basis.slopes - 2 / widths * stiffness
    # Where drift dominates an element, damp its highest mode, as upwinding would; it keeps the order.
    peclet = np.abs(pull).max(axis=-1)[..., None, None] * widths
    top = basis.to_legendre[:, -1]
    return blocks - peclet**3 / (peclet**2 + degree**4) / widths * np.outer(top, top)


def _diffusion(grid: Grid, busy: list[int]) -> Floats:
    """The rates without jumps. The way through a busy sliver depends on the jumps, and is left out."""
    blocks = element_rates(grid.drift / grid.diffusivity, grid.widths, grid.degree)
    matrix = np.zeros((grid.size, grid.size))
    np.add.at(matrix, (grid.index[:, :, None], grid.index[:, None, :]), blocks)
    for side, kind in enumerate(grid.mesh.ends):
        if kind is EndCondition.ABSORBING_SLIVER and side not in busy:
            # Across the sliver the solution is linear in the scale function.
            matrix[grid.end_nodes[side], ABSORBED[side]] = grid.scale_power(side) / grid.gap(side)
    matrix[:-4] /= grid.speed[:-4, None]
    matrix -= np.diag(matrix.sum(axis=1))  # no mass is made or lost
    return grid.drained(matrix)


def _short_rates(grid: Grid) -> Floats:
    rates = np.zeros(grid.size)
    rates[grid.index] = grid.x
    for side in grid.surviving_edges():
        rates[ABSORBED[side]] = grid.model.domain[side]
    return grid.unit * rates


def _one_jump(grid: Grid, jumps: JumpLaw, x: Floats, time: float) -> TransitionRates:
    """The effect of a jump at unit rate from each of the states x."""
    edges, domain = grid.mesh.edges, grid.model.domain
    levels = np.union1d(edges, [edge for edge in domain if np.isfinite(edge)])
    landings = jumps.landings(x, time, levels, grid.degree // 2 + 3)
    source, places = landings.source, np.clip(landings.places, *domain)
    middle, chances = places[:, places.shape[1] // 2], landings.probabilities.sum(axis=1)

    sink, overshoot = np.zeros(len(source), dtype=np.int64), np.zeros_like(places)
    for side, kind in enumerate(grid.mesh.ends):
        beyond = (2 * side - 1) * (middle - edges[-side]) > 0
        if kind not in SLIVERS:
            sink[beyond] = OUTSIDE[side]
        if grid.model.edge_rules[side].kind != REFLECT or side not in grid.surviving_edges():
            sink[middle == domain[side]] = ABSORBED[side]
        elif kind is EndCondition.WALL:
            sink[beyond] = 0
        if kind is EndCondition.BARRIER or (np.isfinite(domain[side]) and side not in grid.surviving_edges()):
            past = (2 * side - 1) * (middle - grid.corridor[side]) > 0
            overshoot[past] = places[past] - grid.corridor[side]
    stays = sink == 0
    on_mesh = landings.probabilities.copy()
    sunk = np.zeros((2, len(x)))
    for side in (side for side in (0, 1) if grid.mesh.ends[side] is EndCondition.ABSORBING_SLIVER):
        # Of the paths that land in the sliver, only some get out to the end of the mesh.
        depths = np.minimum(np.abs(places - domain[side]) / grid.gap(side), 1.0)
        falling = on_mesh * (1 - depths ** grid.scale_power(side)) * stays[:, None]
        on_mesh -= falling
        sunk[side] = np.bincount(source, falling.sum(axis=1), len(x))
    matrix = grid.assemble(grid.project(source[stays], places[stays], on_mesh[stays], len(x)))
    matrix[:, ABSORBED] += sunk.T
    np.add.at(matrix, (source[~stays], sink[~stays]), chances[~stays])
    matrix -= grid.point_masses(x)

    amounts = (np.ones_like(places), places - x[source, None], overshoot)
    jump_sums = [
        np.bincount(source, (amount * landings.probabilities).sum(axis=1), len(x)) for amount in amounts
    ]
    return TransitionRates(grid.drained(matrix), np.stack(jump_sums, axis=1))
