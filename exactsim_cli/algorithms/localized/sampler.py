"""Supplying Lamperti tables to the samplers that join pieces of a time-homogeneous diffusion."""

import math
import threading
from abc import abstractmethod
from typing import Any

import numpy as np

from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.localized.limits import (
    LIKELY_ACTION,
    early_absorption_warning,
    limit_of,
    walk_analysis,
)
from exactsim_cli.algorithms.localized.piece import Own, TableEnd, WalkInputs
from exactsim_cli.algorithms.localized.widening import Depths, WideningSampler
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.lamperti.analysis import LOWER, SIDES, UPPER
from exactsim_cli.lamperti.floors import NO_FLOOR
from exactsim_cli.lamperti.subdivision import intensity_is_tabulated
from exactsim_cli.lamperti.table import LampertiTable, build_table, positions_of
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, DEFAULTS, EXTREMES, HITS, JUMP_SUMS, STATES

PIECEWISE_QUANTITIES = {*STATES, *EXTREMES, *BARRIERS, *HITS, *DEFAULTS, *JUMP_SUMS, "discount"}
PIECEWISE_FEATURES = {Feature.OTHER_FACTORS, Feature.JUMPS, Feature.VARYING_INTENSITY, Feature.ABSORBING_EDGE}

# The first table covers what the diffusion reaches with a chance above exp(-FIRST_ACTION).
FIRST_ACTION = LIKELY_ACTION
# Beyond this, rounding in A would move an acceptance probability by more than a millionth.
LARGEST_POTENTIAL = 1e9
NEARLY_DETERMINISTIC = (
    "the drift is so large against the volatility that rejection sampling would lose its "
    "accuracy in double precision. To run it exactly, shorten the horizon or raise the "
    "volatility; for a path this close to deterministic, algorithm: euler has little bias"
)


class PiecewiseSampler(WideningSampler[WalkInputs[Own]]):
    """The base of band_walk and localization. A depth is an index into an outward grid."""

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        self.analysis = walk_analysis(problem)
        self.limits = [limit_of(problem, self.analysis, side) for side in SIDES]
        self.first_depths = tuple(
            min(self.analysis.reach(side, FIRST_ACTION), self.limits[side].depth) for side in SIDES
        )
        self.least_discount_rate = 4 / problem.horizon if "discount" in problem.kinds else 0.0
        self._tables: dict[Depths, LampertiTable] = {}
        self._lock = threading.Lock()
        self.traits.details["panels"] = len(self._table(self.first_depths).panels) - 1
        for side, limit in enumerate(self.limits):
            if limit.floor is not NO_FLOOR:
                self.resolution[side] = limit.floor.x
            if warning := early_absorption_warning(self.analysis, side, limit.floor):
                self.traits.warnings.append(warning)

    @abstractmethod
    def own_tables(self, table: LampertiTable, start_panel: int) -> Own:
        """What the algorithm adds to a table. Each thread has its own, which its kernel may fill as it goes."""

    def widened(self, side: int, depth: int, u: float) -> int:
        """The first of a fixed sequence of depths beyond u, so that blocks share their tables."""
        grid, limit, action = self.analysis.grids[side], self.limits[side], FIRST_ACTION
        while grid.direction * (u - grid.x[depth]) >= 0:
            if depth == limit.depth:
                if limit.trouble:
                    raise RunError(
                        f"a path came to {self.analysis.form.place(u)} and cannot be followed: {limit.trouble}"
                    )
                break
            action *= 4
            depth = min(max(depth, self.analysis.reach(side, action)), limit.depth)
        return depth

    def _table(self, depths: Depths) -> LampertiTable:
        with self._lock:
            if depths not in self._tables:
                table = build_table(self.analysis, *self.analysis.span(depths))
                if np.abs(table.panels["potential"]).max() > LARGEST_POTENTIAL:
                    raise InputError(NEARLY_DETERMINISTIC)
                self._tables[depths] = table
            return self._tables[depths]

    def new_inputs(self, depths: Depths, buffers: PathBuffers) -> WalkInputs[Own]:
        table, problem = self._table(depths).private(), self.problem
        start = float(positions_of(table, np.array([buffers.x0]))[0])
        start_panel = int(np.searchsorted(table.panels["y"][:-1], start, "right")) - 1
        return WalkInputs(
            table=table,
            jumps=jump_inputs(problem.model),
            own=self.own_tables(table, start_panel),
            level_positions=positions_of(table, buffers.levels),
            ends=(self._end(table, LOWER, depths[LOWER]), self._end(table, UPPER, depths[UPPER])),
            start=start,
            start_panel=start_panel,
            longest_gap=float(np.diff(buffers.dates, prepend=0.0).max()),
            wants_discount="discount" in problem.kinds,
            least_discount_rate=self.least_discount_rate,
            bounds_intensity_each_step=not intensity_is_tabulated(self.analysis),
            keeps_skeleton=buffers.wants_min or buffers.wants_max,
        )

    def _end(self, table: LampertiTable, side: int, depth: int) -> TableEnd:
        grid, approach, limit = self.analysis.grids[side], self.analysis.approaches[side], self.limits[side]
        gap = approach.gaps[depth] if approach else math.inf
        inner = float(
            positions_of(table, self.analysis.form.change.states(grid.x[[limit.floor.inner_depth]]))[0]
        )
        edge = float(table.panels["y"][-side] + grid.direction * gap)
        return TableEnd(depth == limit.depth and not limit.trouble, limit.floor, inner, edge)
