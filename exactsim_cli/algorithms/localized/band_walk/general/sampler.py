"""Supplying the kernel with its tables."""

import math
import threading
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.extent import Extent
from exactsim_cli.algorithms.localized.band_walk.general.inputs import (
    HAS_FLOOR,
    MOST_KEPT,
    STACK_SIZE,
    GeneralInputs,
    KeptBridge,
    KeptMove,
    TimedPlan,
    Zones,
)
from exactsim_cli.algorithms.localized.band_walk.general.lanes import TimedLanes
from exactsim_cli.algorithms.localized.band_walk.general.plans import BLOCK
from exactsim_cli.algorithms.localized.band_walk.general.sweep import walk
from exactsim_cli.algorithms.localized.band_walk.lanes import WIDTH, new_lanes
from exactsim_cli.algorithms.localized.band_walk.zones.moves import SCRATCH_SIZE
from exactsim_cli.algorithms.localized.band_walk.zones.sites import build_zones
from exactsim_cli.algorithms.localized.limits import early_absorption_warning
from exactsim_cli.algorithms.localized.sampler import LARGEST_POTENTIAL, NEARLY_DETERMINISTIC
from exactsim_cli.algorithms.localized.walk import Queue
from exactsim_cli.algorithms.localized.widening import Depths, WideningSampler
from exactsim_cli.algorithms.paths.boundaries import Boundaries, Boundary, are_level, fit_boundaries
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.integrals import (
    POINTS_FOR_EXPONENTIALS,
    POINTS_FOR_INTEGRALS,
    compile_integrands,
    functions_to_integrate,
)
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.watch import curves_to_watch, new_watch
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.expressions.in_time import smooth_intervals, step_times
from exactsim_cli.expressions.program import compile_together
from exactsim_cli.expressions.switches import distinct
from exactsim_cli.expressions.tree import ZERO, Expr, ExpressionError, evaluate, number, variables
from exactsim_cli.lamperti.analysis import LOWER, SIDES, UPPER, started_inside
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds, bound_surface
from exactsim_cli.lamperti.in_time.clock import Clock
from exactsim_cli.lamperti.in_time.form import ClockedForm
from exactsim_cli.lamperti.in_time.frame import helpful_frame
from exactsim_cli.lamperti.in_time.refinement import clock_for, resolve_cells
from exactsim_cli.lamperti.in_time.squeeze import new_squeeze
from exactsim_cli.lamperti.in_time.surface import Surface, build_surface, positions_of
from exactsim_cli.lamperti.regularity import check_intensity
from exactsim_cli.lamperti.table import Panel
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import EXTREMES

# The bounds are tightest where the diffusion goes with a chance above exp(-6).
_USUAL_ACTION = 6.0
# Of a piece, in events: in the lanes, and with extremes. Tuned by timing.
_OVERHEADS = 4.0, 2.0
# Of the first passages in a horizon's worth of proposals, accepted or not.
_PASSAGE_COST = 6.0
# The change in A within a typical move that is worth a frame: without constant levels, and with.
_FRAME_GAINS = 0.05, 0.2


class Tables(NamedTuple):
    """What threads share of one table."""

    clock: Clock
    surface: Surface
    bounds: SurfaceBounds
    gates: Floats
    boundaries: Boundaries
    zones: Zones | None


class GeneralBandWalk(WideningSampler[GeneralInputs]):
    """band_walk on a surface in time and y."""

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        self.extents = [Extent(problem, side) for side in SIDES]
        self.form = ClockedForm(started_inside(problem.model, problem.horizon))
        # A frame bends a level that would be flat, and a path takes several lines to come to a curve.
        least_gain = _FRAME_GAINS[bool(problem.levels)] if problem.kinds.isdisjoint(EXTREMES) else 0.0
        self.frame = helpful_frame(self.form, problem.horizon, least_gain)
        self.first_depths, self._lock = (0, 0), threading.Lock()
        self._built: dict[Depths, Tables] = {}
        self.edges_move = (
            problem.model.moving_edges[LOWER] is not None,
            problem.model.moving_edges[UPPER] is not None,
        )
        surface = self._tables(self.first_depths).surface
        self.traits.details = {"panels": len(surface.x_nodes) - 1, "slabs": len(surface.edges) - 1}
        for side, extent in enumerate(self.extents):
            if extent.end.kind == HAS_FLOOR and (
                not extent.has_zone or ("x_min", "x_max")[side] in problem.kinds
            ):
                self.resolution[side] = extent.last
            if not extent.has_zone and (
                warning := early_absorption_warning(extent.analyses[0], side, extent.end.floor)
            ):
                self.traits.warnings.append(warning)

    def widened(self, side: int, depth: int, u: float) -> int:
        extent = self.extents[side]
        while extent.outward * (u - extent.state_at(depth)) >= 0:
            if extent.state_at(depth) == extent.last:
                if extent.trouble:
                    raise RunError(f"a path came to x = {u:g} and cannot be followed: {extent.trouble}")
                break
            depth += 1
        return depth

    def _tables(self, depths: Depths) -> Tables:
        with self._lock:
            if depths not in self._built:
                try:
                    self._built[depths] = self._new_tables(depths)
                except ExpressionError as error:
                    raise InputError(str(error)) from None
            return self._built[depths]

    def _new_tables(self, depths: Depths) -> Tables:
        problem, model = self.problem, self.problem.model
        low, high = (extent.state_at(depth) for extent, depth in zip(self.extents, depths, strict=True))
        steps = step_times([*problem.moving_levels, *filter(None, model.moving_edges)], problem.horizon)
        cells = resolve_cells(
            self.form,
            clock_for(self.form, problem.horizon, problem.dates, steps),
            self._first_nodes(low, high),
            # A frame would cost positions near a singular edge their digits.
            None if any(map(Extent.nears_singular_edge, self.extents, depths)) else self.frame,
        )
        for extent, depth in zip(self.extents, depths, strict=True):
            if extent.end_at(depth).kind == HAS_FLOOR and not extent.has_zone:
                extent.check_floor(self.form, cells.times)
        if model.jumps:
            check_intensity(model.jumps.intensity, cells.x_nodes, problem.horizon)
        surface = build_surface(cells)
        bounds = bound_surface(
            surface,
            cells,
            likely=(
                self.extents[LOWER].state_at(0, _USUAL_ACTION),
                self.extents[UPPER].state_at(0, _USUAL_ACTION),
            ),
            kick_times=_nearest_slab_ends(surface, [time for time, _ in model.kicks_until(problem.horizon)]),
            dates=np.array(problem.dates),
            intensity=model.jumps.intensity if model.jumps else ZERO,
            exponents=[
                function for function, is_exponent, _ in functions_to_integrate(problem) if is_exponent
            ],
        )
        if np.abs(bounds.potential).max() > LARGEST_POTENTIAL:
            raise InputError(NEARLY_DETERMINISTIC)
        gates = np.concatenate([[low], cells.thresholds, [high]])
        boundaries = self._boundaries(cells.clock, surface, bounds, gates)
        zones = build_zones(problem, cells, bounds.times[1:][bounds.breaks])
        return Tables(cells.clock, surface, bounds, gates, boundaries, zones)

    def _first_nodes(self, low: float, high: float) -> Floats:
        """Octaves from the start outward, which need not close in on a regular edge."""
        nodes, x0 = self.extents[LOWER].analyses[0].octaves(low, high), self.form.model.x0
        for extent in self.extents:
            if extent.is_regular:
                nodes = nodes[np.abs(nodes - extent.edge) > 0.2 * abs(x0 - extent.edge)]
        return np.union1d(nodes, [low, x0, high])

    def _boundaries(self, clock: Clock, surface: Surface, bounds: SurfaceBounds, gates: Floats) -> Boundaries:
        problem, model = self.problem, self.form.model
        curves = curves_to_watch(problem, self.edges_move) + [
            (number(gates[region + side]), side) for region in range(len(gates) - 1) for side in SIDES
        ]

        size = 4 * abs(model.x0) / float(evaluate(model.volatility, {"t": 0.0, "x": model.x0}))

        def position(level: Expr, clocks: Floats) -> Floats:
            states = (
                evaluate(level, {"t": clock.times_at(clocks)}) if variables(level) else np.array(level.value)
            )
            return positions_of(surface, clocks, states)

        def smooth_between(level: Expr) -> Floats:
            return np.unique(clock.at(distinct(smooth_intervals([level], problem.horizon), surface.times)))

        return fit_boundaries(
            [
                Boundary(
                    partial(position, level),
                    side,
                    smooth_between(level),
                    bounds.y_range,
                    bounds.y_range,
                    size,
                )
                for level, side in curves
            ]
        )

    def new_inputs(self, depths: Depths, buffers: PathBuffers) -> GeneralInputs:
        problem, model = self.problem, self.problem.model
        clock, surface, bounds, gates, boundaries, zones = self._tables(depths)
        kicks, date_clocks = np.zeros(len(bounds.slabs)), clock.at(buffers.dates)
        kick_times = _nearest_slab_ends(surface, [time for time, _ in model.kicks_until(problem.horizon)])
        np.add.at(
            kicks,
            np.searchsorted(bounds.times[1:], kick_times),
            [size for _, size in model.kicks_until(problem.horizon)],
        )
        points = [
            POINTS_FOR_EXPONENTIALS if is_exponent else POINTS_FOR_INTEGRALS
            for _, is_exponent, _ in functions_to_integrate(problem)
        ]
        coefficients, registers = compile_together([model.volatility, self.form.frozen_alpha])
        has_history = bool(model.jumps and variables(model.jumps.intensity) & {"jumps", "jump_total"})
        has_passages = bool(problem.levels or problem.moving_levels or any(self.edges_move))
        return GeneralInputs(
            surface=surface,
            bounds=bounds,
            watch=new_watch(problem, boundaries, self.edges_move),
            gates=gates,
            first_gate=len(boundaries.first_leaves) - 1 - 2 * (len(gates) - 1),
            ends=(self.extents[LOWER].end_at(depths[LOWER]), self.extents[UPPER].end_at(depths[UPPER])),
            date_clocks=date_clocks,
            kicks=kicks,
            longest_gap=float(np.diff(date_clocks, prepend=0.0).max()),
            start=float(positions_of(surface, np.zeros(1), np.array(model.x0))[0])
            if gates[0] <= model.x0 <= gates[-1]
            else math.copysign(math.inf, model.x0 - gates[0]),
            jumps=jump_inputs(model),
            integrands=compile_integrands(problem),
            coefficients=coefficients,
            coefficient_registers=registers,
            least_point_rate=max(points, default=0) / problem.horizon,
            bounds_intensity_each_step=has_history,
            wants_extremes=buffers.wants_min or buffers.wants_max,
            overhead=_OVERHEADS[buffers.wants_min or buffers.wants_max],
            toll=_PASSAGE_COST * has_passages / float(bounds.edges[-1]),
            boundaries_are_level=are_level(boundaries),
            has_jumps=model.jumps is not None,
            needs_each_state=bool(
                has_history or points or zones or problem.moving_levels or any(self.edges_move)
            ),
            zones=zones,
            squeeze=new_squeeze(bounds),
            plans=allocate(TimedPlan, len(bounds.slabs) * len(bounds.x_low)),
            blocks=np.zeros((len(bounds.slabs) // BLOCK + 1, len(bounds.x_low) // BLOCK + 1, 7)),
            panels=allocate(Panel, len(bounds.x_low) + 1),
            bridges=allocate(KeptBridge, MOST_KEPT),
            moves=allocate(KeptMove, MOST_KEPT),
            kept=np.zeros(2, np.int64),
            stack=np.empty((STACK_SIZE, 6)),
            scratch=np.empty(SCRATCH_SIZE),
        )

    def walk(self, rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, queue: Queue) -> None:
        inputs.kept[:] = 0  # a run that failed may have left some
        walk(rng, inputs, buffers, queue, *new_lanes(TimedLanes), allocate(PathState, WIDTH))


def _nearest_slab_ends(surface: Surface, times: list[float]) -> Floats:
    """A slab may end on a date that is within rounding of one of these times, and not on the time itself."""
    return surface.times[np.searchsorted(surface.times, np.array(times) * (1 - 2e-14))]
