"""Where a jump lands when it starts or ends next to an edge, where x + size has no digits left."""

import math
from typing import NamedTuple

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.cancellation import TINY
from exactsim_cli.expressions.intervals import bounds_on
from exactsim_cli.expressions.program import (
    T_SLOT,
    Z_SLOT,
    Program,
    compile_together,
)
from exactsim_cli.expressions.tree import number
from exactsim_cli.models.model import Model

_UNDECIDED = (
    "a jump landed within rounding error of an edge of the domain, so it cannot be told whether it defaulted. "
    "Write model.jumps.size as -x for a default, or as LANDING - x, with a LANDING that does not cancel"
)


class Clearances(NamedTuple):
    """`Jumps.clearance` for each pair of sides, and its slope in the distance of the start, in one program."""

    program: Program
    registers: Ints  # [side nearest to the start, side of the landing, value | slope]


def compile_clearances(model: Model) -> Clearances:
    """A clearance that involves an edge that is infinite or moves is NaN."""
    is_fixed = [
        math.isfinite(edge) and not moving
        for edge, moving in zip(model.domain, model.moving_edges, strict=True)
    ]
    values = [
        model.jumps.clearance(model.domain, start, side)
        if model.jumps and is_fixed[start] and is_fixed[side]
        else number(math.nan)
        for start in (0, 1)
        for side in (0, 1)
    ]
    program, registers = compile_together(
        [part for value in values for part in (value, derivative(value, spikes=True))]
    )
    return Clearances(program, registers.reshape(2, 2, 2))


@inlined
def _bounds(program: Program, register: int, near: float, far: float) -> tuple[float, float]:
    bounds_on(program, near, far)
    return program.low[register], program.high[register]


@compiled
def clearance_from(
    clearances: Clearances, known: Floats, sides: tuple[int, int], distance: float, rounded: float
) -> float:
    """How far inside an edge a jump lands; 0 or less if it is absorbed. Its time, history and mark are in `known`.

    Interval arithmetic shows what cancellation is left. If the clearance vanishes with the distance, as log(1 + x)
    does, the mean value theorem gives it without any. The `rounded` value serves where neither is finite.
    """
    program, (value, slope) = clearances.program, clearances.registers[sides[0], sides[1]]
    for slot in range(T_SLOT, Z_SLOT + 1):
        program.low[slot] = program.high[slot] = known[slot]
    low, high = _bounds(program, value, distance, distance)
    if not math.isfinite(low + high):
        return rounded
    if high - low > 1e-13 * abs(high):
        least, most = _bounds(program, value, 0.0, 0.0)
        if least <= 0 <= most:
            least, most = _bounds(program, slope, 0.0, distance)
            if (most - least) * distance < high - low and least * most > 0:
                return math.copysign(max(abs(least + most) / 2 * distance, TINY), least)
    if low <= 0 < high:
        raise RunError(_UNDECIDED)
    return (low + high) / 2
