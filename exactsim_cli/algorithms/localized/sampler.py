"""Running a walk over tables that widen for the paths that leave them."""

import math
import threading
from abc import abstractmethod
from typing import Any, Generic

import numpy as np

from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.localized.piece import ABSORBS, NEEDS_WIDER_TABLE, SENDS_BACK, Own, WalkInputs
from exactsim_cli.algorithms.localized.walk import WAITING, Queue
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.lamperti.analysis import SIDES, analysis_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.subdivision import intensity_is_tabulated
from exactsim_cli.lamperti.table import LampertiTable, build_table, positions_of
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, DEFAULTS, EXTREMES, HITS, JUMP_SUMS, STATES

Depths = tuple[int, ...]

PIECEWISE_QUANTITIES = {*STATES, *EXTREMES, *BARRIERS, *HITS, *DEFAULTS, *JUMP_SUMS, "discount"}
PIECEWISE_FEATURES = {Feature.JUMPS, Feature.VARYING_INTENSITY, Feature.ABSORBING_EDGE}

# The first table covers what the diffusion reaches with a chance above exp(-25).
FIRST_ACTION = 25.0
# Beyond this, rounding in A would move an acceptance probability by more than a millionth.
_LARGEST_POTENTIAL = 1e9


def piecewise_obstacle(problem: Problem, options: Any) -> str | None:
    analysis = analysis_of(problem.model, problem.horizon)
    for grid, edge in zip(analysis.grids, analysis.edges, strict=True):
        low, high = sorted((edge.x, grid.x[edge.floor_index]))
        sends_back = edge.is_near and edge.behaviour is Behaviour.UNATTAINABLE
        if sends_back and any(low < level < high for level in problem.levels):
            return f"a level is closer to the edge x = {edge.x:g} than double precision resolves"
    return analysis.obstacle(_times_absorption(problem))


def _times_absorption(problem: Problem) -> bool:
    return not problem.kinds.isdisjoint({"alive", "default_time"})


class PiecewiseSampler(RecordingSampler, Generic[Own]):
    """The base of the samplers that join pieces: it supplies their tables and widens them on demand.

    A path that leaves the table waits, and goes on from that very point once the others are done.
    """

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        self.analysis = analysis_of(problem.model, problem.horizon)
        self.floors = [self._floor(side) for side in SIDES]
        self.first_depths = tuple(
            min(self.analysis.reach(side, FIRST_ACTION), self.floors[side]) for side in SIDES
        )
        self._tables: dict[Depths, LampertiTable] = {}
        self._lock, self._per_thread = threading.Lock(), threading.local()
        self.traits.details["panels"] = len(self._table(self.first_depths).panels) - 1

    @abstractmethod
    def own_tables(self, table: LampertiTable) -> Own:
        """What the algorithm adds to a table. Each thread has its own, which its kernel may fill as it goes."""

    @abstractmethod
    def walk(self, rng: Rng, inputs: WalkInputs[Own], buffers: PathBuffers, queue: Queue) -> None:
        """Run the kernel until every path in the queue has ended or left the table."""

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        count, depths = buffers.states.shape[1], self.first_depths
        queue = Queue(count, False, allocate(PathState, count, zeroed=False), np.zeros(2, np.int64))
        self.walk(rng, self._inputs(depths, buffers), buffers, queue)
        while waiting := int(queue.counts[WAITING]):
            states = queue.paths["x"][:waiting]
            depths = tuple(
                self._widened(side, depths[side], (states.min(), states.max())[side]) for side in SIDES
            )
            try:
                inputs = self._inputs(depths, buffers)
            except InputError as error:
                raise RunError(f"a path went where it cannot be followed: {error}") from None
            queue = Queue(waiting, True, queue.paths, np.zeros(2, np.int64))
            self.walk(rng, inputs, buffers, queue)

    def _floor(self, side: int) -> int:
        """How deep a path goes towards an unattainable edge matters only to its extreme, levels and jumps."""
        grid, edge, problem = self.analysis.grids[side], self.analysis.edges[side], self.problem
        if (
            edge.shallow_floor_index is None
            or problem.model.jumps
            or ("x_min", "x_max")[side] in problem.kinds
        ):
            return edge.floor_index
        beyond = (
            grid.direction * (level - grid.x[edge.shallow_floor_index]) >= 0 for level in problem.levels
        )
        return edge.floor_index if any(beyond) else edge.shallow_floor_index

    def _widened(self, side: int, depth: int, x: float) -> int:
        """The first of a fixed sequence of points beyond x, so that blocks share their tables."""
        grid, action = self.analysis.grids[side], FIRST_ACTION
        while grid.direction * (x - grid.x[depth]) >= 0:
            if depth == self.floors[side]:
                if self._ends_at_floor(side):
                    break
                cause = (
                    self.analysis.edges[side].trouble(True)
                    or "the model overflows double precision beyond it"
                )
                raise RunError(f"a path came to x = {x:g} and cannot be followed: {cause}")
            action *= 4
            depth = min(max(depth, self.analysis.reach(side, action)), self.floors[side])
        return depth

    def _ends_at_floor(self, side: int) -> bool:
        edge = self.analysis.edges[side]
        return edge.is_near and not edge.trouble(_times_absorption(self.problem))

    def _table(self, depths: Depths) -> LampertiTable:
        with self._lock:
            if depths not in self._tables:
                table = build_table(self.analysis, *self.analysis.span(depths))
                if np.abs(table.panels["potential"]).max() > _LARGEST_POTENTIAL:
                    raise InputError(
                        "the drift is so large against the volatility that rejection sampling would lose its "
                        "accuracy in double precision; for a path this close to deterministic, use algorithm: euler"
                    )
                self._tables[depths] = table
            return self._tables[depths]

    def _inputs(self, depths: Depths, buffers: PathBuffers) -> WalkInputs[Own]:
        known = vars(self._per_thread).setdefault("inputs", {})
        if depths not in known:
            known[depths] = self._new_inputs(depths, buffers)
        return known[depths]

    def _new_inputs(self, depths: Depths, buffers: PathBuffers) -> WalkInputs[Own]:
        table, problem = self._table(depths).private(), self.problem
        (lower_end, lower_edge), (upper_end, upper_edge) = (
            self._end(table, side, depths[side]) for side in SIDES
        )
        start = float(positions_of(table, np.array([buffers.x0]))[0])
        return WalkInputs(
            table=table,
            jumps=jump_inputs(problem.model),
            own=self.own_tables(table),
            level_positions=positions_of(table, buffers.levels),
            ends=(lower_end, upper_end),
            edge_positions=(lower_edge, upper_edge),
            start=start,
            start_panel=int(np.searchsorted(table.panels["y"][:-1], start, "right")) - 1,
            longest_gap=float(np.diff(buffers.dates, prepend=0.0).max()),
            wants_discount="discount" in problem.kinds,
            least_discount_rate=4 / problem.horizon if "discount" in problem.kinds else 0.0,
            bounds_intensity_each_step=not intensity_is_tabulated(self.analysis),
            keeps_skeleton=buffers.wants_min or buffers.wants_max,
        )

    def _end(self, table: LampertiTable, side: int, depth: int) -> tuple[int, float]:
        """What happens at this end of the table, and about where in y the domain's edge is."""
        grid, edge = self.analysis.grids[side], self.analysis.edges[side]
        gap = edge.gap + grid.gaps[depth : edge.floor_index].sum() if edge.is_near else math.inf
        position = float(table.panels["y"][-side] + grid.direction * gap)
        if depth < self.floors[side] or not self._ends_at_floor(side):
            return NEEDS_WIDER_TABLE, position
        return ABSORBS if edge.behaviour is Behaviour.ABSORBING else SENDS_BACK, position
