"""Running a scheme for one factor on a time grid."""

import copy

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.algorithms.schemes.edges import state_for_coefficients
from exactsim_cli.algorithms.schemes.lanes import LaneProgram, SchemeInputs, SchemeLanes
from exactsim_cli.algorithms.schemes.stepper import simulate
from exactsim_cli.algorithms.schemes.timetable import event_times, plan_grid
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.expressions.lanes import LANES, lane_registers
from exactsim_cli.expressions.program import Program, compile_program
from exactsim_cli.expressions.tree import ZERO, Expr, substitute
from exactsim_cli.models.model import REAL_LINE
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import INTEGRALS, STATES


def time_grid(problem: Problem, steps: int) -> Floats:
    """The ends of the steps: `steps` equal ones, with the problem's dates and the times of its events added."""
    dates = np.union1d(problem.dates, event_times(problem))
    even = problem.horizon * np.arange(1, steps) / steps
    slack = 1e-12 * problem.horizon
    is_new = np.searchsorted(dates, even - slack) == np.searchsorted(dates, even + slack)
    return np.union1d(even[is_new], dates)


class Scheme(RecordingSampler):
    """A time-stepping sampler: x grows by `increment` over each step of `grid`.

    With `bridges` it monitors levels and extremes between grid points too. `SchemeInputs` explains `halves`.
    """

    def __init__(
        self, problem: Problem, increment: Expr, grid: Floats, bridges: bool, halves: int = 1
    ) -> None:
        super().__init__(problem, None)
        self.grid, self.halves, self.jumps = grid, halves, jump_inputs(problem.model)
        model, state = problem.model, {"x": state_for_coefficients(problem, np.diff(grid, prepend=0).max())}
        self.increment, self.volatility, self.intensity = (
            compile_program(substitute(part, state))
            for part in (increment, model.volatility, model.jumps.intensity if model.jumps else ZERO)
        )
        self.absorbing, self.timetable = plan_grid(problem, grid)
        has_edges = self.timetable is not None and self.timetable.has_edges
        may_leap_out = model.jumps is not None or (bool(model.kicks) and model.domain != REAL_LINE)
        self.watches = may_leap_out or has_edges or not problem.kinds <= STATES | INTEGRALS
        self.bridges = bridges and self.watches
        self.traits.details = {"steps": int(np.count_nonzero(grid))}
        self.given_noise = np.empty((0, 0))

    def driven_by(self, noise: Floats) -> "Scheme":
        """The same scheme with these standard normal variates, by step and path, in place of its own."""
        driven = copy.copy(self)
        driven.given_noise = noise
        return driven

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        def for_lanes(program: Program) -> LaneProgram:
            return LaneProgram(program.code, lane_registers(program), program.curves)

        inputs = SchemeInputs(
            grid=self.grid,
            halves=self.halves,
            given_noise=self.given_noise,
            increment=for_lanes(self.increment),
            volatility=for_lanes(self.volatility),
            intensity=for_lanes(self.intensity),
            jumps=self.jumps.private(),
            absorbing=self.absorbing,
            has_jumps=self.problem.model.jumps is not None,
            uses_bridges=self.bridges,
            watches_each_step=self.watches,
        )
        paths, timetable = (
            allocate(PathState, LANES, zeroed=False),
            self.timetable and self.timetable.private(),
        )
        buffers.integrals[:] = 0.0
        simulate(rng, inputs, buffers, paths, allocate(SchemeLanes, 1), timetable)
        for row, quantity in zip(buffers.integrals, self.problem.integrals, strict=True):
            if quantity.kind == "exp_integral":
                with np.errstate(over="ignore"):
                    np.exp(row, out=row)
