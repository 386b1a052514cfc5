"""Where a jump lands when it starts or ends next to an edge, where x + size has no digits left."""

import math
from typing import NamedTuple

from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.cancellation import TINY
from exactsim_cli.expressions.intervals import bounds_on
from exactsim_cli.expressions.program import T_SLOT, Z_SLOT, Program, compile_program, private_copy
from exactsim_cli.expressions.tree import ZERO, number
from exactsim_cli.models.model import Model

_UNDECIDED = (
    "a jump landed within rounding error of an edge of the domain, so it cannot be told whether it defaulted. "
    "Write model.jumps.size as -x for a default, or as LANDING - x, with a LANDING that does not cancel"
)


class Clearance(NamedTuple):
    """`Jumps.clearance` for one pair of sides, and its slope in the distance of the start."""

    value: Program
    slope: Program

    def private(self) -> "Clearance":
        """A copy that one thread may use."""
        return Clearance(private_copy(self.value), private_copy(self.slope))


def compile_clearance(model: Model, start_side: int, side: int) -> Clearance:
    """The clearance of one edge from the start's distance to one; a placeholder if there is no such pair."""
    exists = math.isfinite(model.domain[start_side]) and math.isfinite(model.domain[side])
    value = model.jumps.clearance(model.domain, start_side, side) if model.jumps and exists else ZERO
    if model.moving_edges[start_side] or model.moving_edges[side]:
        value = number(math.nan)  # none is known, so the rounded landing serves
    return Clearance(compile_program(value), compile_program(derivative(value, spikes=True)))


@inlined
def _bounds(program: Program, known: Program, near: float, far: float) -> tuple[float, float]:
    for slot in range(T_SLOT, Z_SLOT + 1):
        program.low[slot] = program.high[slot] = known.low[slot]
    return bounds_on(program, near, far)


@compiled
def clearance_from(clearance: Clearance, size: Program, distance: float, rounded: float) -> float:
    """How far inside the edge the jump whose time, history and mark are in `size` lands; 0 or less if absorbed.

    Interval arithmetic shows what cancellation is left. If the clearance vanishes with the distance, as log(1 + x)
    does, the mean value theorem gives it without any. The `rounded` value serves where both overflow.
    """
    low, high = _bounds(clearance.value, size, distance, distance)
    if not math.isfinite(low + high):
        return rounded
    if high - low > 1e-13 * abs(high):
        least, most = _bounds(clearance.value, size, 0.0, 0.0)
        if least <= 0 <= most:
            least, most = _bounds(clearance.slope, size, 0.0, distance)
            if (most - least) * distance < high - low and least * most > 0:
                return math.copysign(max(abs(least + most) / 2 * distance, TINY), least)
    if low <= 0 < high:
        raise RunError(_UNDECIDED)
    return (low + high) / 2
