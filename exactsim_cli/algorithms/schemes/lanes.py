"""The state of LANES paths that a scheme advances side by side, and what every part of its kernel does with it."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import is_running
from exactsim_cli.algorithms.paths.jumps import JumpInputs
from exactsim_cli.algorithms.paths.levels import nearest_levels
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.structs import Struct
from exactsim_cli.expressions.lanes import LANES, run_lanes
from exactsim_cli.expressions.program import JUMP_TOTAL_SLOT, JUMPS_SLOT, T_SLOT, X_SLOT

PerLane = Annotated[Floats, LANES]
PerHalfStep = Annotated[Floats, (2, LANES)]


class SchemeLanes(Struct):
    """LANES paths side by side.

    A path needs attention once its `least` or `most` reaches `floor` or `ceiling`, or its `clock` runs out.
    """

    state: PerLane  # may stray outside the domain
    x: PerLane  # the state, cut back to the domain
    least: PerLane
    most: PerLane
    floor: PerLane
    ceiling: PerLane
    clock: PerLane  # the compensator still to pass before the next jump
    integral: PerLane  # of x, since the path last had attention
    noise: PerHalfStep
    rise: PerHalfStep  # standard exponentials that give a bridge's maximum
    fall: PerHalfStep  # and its minimum


class LaneProgram(NamedTuple):
    """A `Program` with a row of registers per lane."""

    code: Ints
    registers: Floats
    curves: Floats


class SchemeInputs(NamedTuple):
    """Everything that the kernel needs to run a scheme.

    `halves` is 2 when each step takes its noise as two half steps would, to be coupled with a finer run.
    """

    grid: Floats
    halves: int
    given_noise: Floats  # by step and path; with no rows, the kernel draws its own
    increment: LaneProgram
    volatility: LaneProgram
    intensity: LaneProgram
    jumps: JumpInputs
    # The edges that absorb; NaN for one that does not.
    absorbing: tuple[float, float]
    has_jumps: bool
    uses_bridges: bool
    watches_each_step: bool


@inlined
def cut(x: float, low: float, high: float) -> float:
    """Unlike min and max, this keeps a NaN."""
    return low if x < low else high if x > high else x


@inlined
def evaluate_lanes(program: LaneProgram, lanes: SchemeLanes, count: int, t: float) -> None:
    """Run a program at time t on each lane's x. The results are in its last register."""
    x, time = program.registers[X_SLOT], program.registers[T_SLOT]
    for i in range(count):
        x[i], time[i] = lanes.x[i], t
    run_lanes(program.code, program.registers, program.curves, count)


@inlined
def bridge_ends(
    inputs: SchemeInputs, lanes: SchemeLanes, i: int, half: int, spread: float
) -> tuple[float, float]:
    """Where a lane's bridge over this half of the step starts and ends. `spread` is its standard deviation."""
    start, end = lanes.x[i], cut(lanes.state[i], inputs.jumps.domain[0], inputs.jumps.domain[1])
    if inputs.halves == 2:
        middle = (start + end + spread * (lanes.noise[0, i] - lanes.noise[1, i])) / 2
        start, end = (middle, end) if half else (start, middle)
    return start, end


@inlined
def unload_lane(buffers: PathBuffers, path: PathState, lanes: SchemeLanes, i: int, t: float) -> None:
    """Bring a path's state, extremes and discount up to date from its lane."""
    path.t, path.x, path.x_min, path.x_max = t, lanes.x[i], lanes.least[i], lanes.most[i]
    if len(buffers.discounts):
        path.discount, lanes.integral[i] = path.discount * math.exp(-lanes.integral[i]), 0.0


@inlined
def load_lane(
    inputs: SchemeInputs, buffers: PathBuffers, path: PathState, lanes: SchemeLanes, i: int
) -> None:
    """Put a path whose record is up to date into its lane."""
    lanes.x[i], lanes.least[i], lanes.most[i] = path.x, path.x_min, path.x_max
    below, above = nearest_levels(path, buffers.levels)
    lanes.floor[i], lanes.ceiling[i] = (
        np.fmax(below, inputs.absorbing[0]),
        np.fmin(above, inputs.absorbing[1]),
    )
    history = inputs.intensity.registers
    history[JUMPS_SLOT, i], history[JUMP_TOTAL_SLOT, i] = path.jumps, path.jump_total
    if not is_running(buffers, path):
        lanes.floor[i], lanes.ceiling[i], lanes.clock[i] = math.nan, math.nan, math.inf
