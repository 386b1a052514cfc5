"""Running a scheme on a time grid."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from exactsim_cli.algorithms.base import Algorithm
from exactsim_cli.algorithms.paths.buffers import PATH_STATE, PathBuffers
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.algorithms.schemes import increments
from exactsim_cli.algorithms.schemes.stepper import PATH_LANES, LaneProgram, SchemeInputs, simulate
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng
from exactsim_cli.expressions.lanes import LANES, lane_registers
from exactsim_cli.expressions.program import Program, compile_program
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.fields import Integer, Section, between
from exactsim_cli.models.model import Model
from exactsim_cli.models.problem import Problem

MAX_STEPS = 1_000_000


class Options(Section):
    steps: Annotated[Integer, between(1, MAX_STEPS)] = Field(
        64, description="Equal steps; dates are added to them."
    )


def time_grid(problem: Problem, steps: int) -> Floats:
    dates = np.array(problem.dates)
    even = problem.horizon * np.arange(1, steps) / steps
    slack = 1e-12 * problem.horizon
    is_new = np.searchsorted(dates, even - slack) == np.searchsorted(dates, even + slack)
    return np.union1d(even[is_new], dates)


def _absorbs(model: Model, side: int) -> bool:
    """An edge is truncated instead if the noise vanishes there, the drift points inward and jumps are finite."""
    edge = {"x": model.domain[side], "t": 0.0, "jumps": 0.0, "jump_total": 0.0}
    push = (1 - 2 * side) * evaluate(model.drift, edge)
    rate = evaluate(model.jumps.intensity, edge) if model.jumps else 0.0
    truncated = evaluate(model.volatility, edge) == 0 and 0 < push < math.inf and math.isfinite(rate)
    return math.isfinite(edge["x"]) and not truncated


class Scheme(RecordingSampler):
    def __init__(
        self, problem: Problem, increment: Expr, grid: Floats, bridges: bool, halves: int = 1
    ) -> None:
        super().__init__(problem, None)
        self.grid, self.halves, self.jumps = grid, halves, jump_inputs(problem.model)
        self.increment, self.volatility = (
            compile_program(increment),
            compile_program(problem.model.volatility),
        )
        low, high = (
            problem.model.domain[side] if _absorbs(problem.model, side) else math.nan for side in (0, 1)
        )
        self.absorbing = low, high
        self.watches = problem.model.jumps is not None or not problem.kinds <= {"x", "average"}
        self.bridges = bridges and self.watches
        self.traits.details = {"steps": int(np.count_nonzero(grid))}

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        def for_lanes(program: Program) -> LaneProgram:
            return LaneProgram(program.code, lane_registers(program))

        inputs = SchemeInputs(
            grid=self.grid,
            halves=self.halves,
            increment=for_lanes(self.increment),
            volatility=for_lanes(self.volatility),
            intensity=for_lanes(self.jumps.intensity),
            jumps=self.jumps.private(),
            absorbing=self.absorbing,
            has_jumps=self.problem.model.jumps is not None,
            uses_bridges=self.bridges,
            watches_each_step=self.watches,
        )
        simulate(rng, inputs, buffers, np.empty(LANES, PATH_STATE), np.zeros(1, PATH_LANES))


def _declare(
    name: str,
    summary: str,
    increment: Callable[[Model], Expr],
    bridges: bool = False,
    obstacle: Callable[[Model], str | None] = lambda model: None,
) -> Algorithm:
    def sampler(problem: Problem, options: Any) -> Scheme:
        return Scheme(problem, increment(problem.model), time_grid(problem, options.steps), bridges)

    return Algorithm(
        name,
        summary,
        False,
        sampler,
        lambda problem, options: obstacle(problem.model),
        Options,
        starts_on_an_edge=True,
    )


ALGORITHMS = (
    _declare("euler", "Euler steps with full truncation, monitored at the grid points", increments.euler),
    _declare(
        "euler_bridge", "Euler steps, monitored through Brownian bridges", increments.euler, bridges=True
    ),
    _declare("milstein", "Milstein steps with full truncation", increments.milstein),
    _declare("implicit_milstein", "Milstein steps, implicit in the drift", increments.implicit_milstein),
    _declare(
        "alfonsi1",
        "Alfonsi's first-order CIR scheme",
        increments.alfonsi1,
        obstacle=increments.alfonsi_obstacle,
    ),
    _declare(
        "alfonsi2",
        "Alfonsi's second-order CIR scheme",
        increments.alfonsi2,
        obstacle=increments.alfonsi_obstacle,
    ),
)
