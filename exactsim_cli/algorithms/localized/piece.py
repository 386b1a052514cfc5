"""What a piece is drawn from, what it returns, and the tests that every kind of piece makes."""

import math
from typing import Generic, NamedTuple, TypeVar

from exactsim_cli.algorithms.paths.buffers import PathState
from exactsim_cli.algorithms.paths.jumps import JumpInputs, intensity_at, set_history
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.intervals import bounds_on
from exactsim_cli.expressions.program import JUMP_TOTAL_SLOT, JUMPS_SLOT, T_SLOT, Program
from exactsim_cli.lamperti.floors import Floor
from exactsim_cli.lamperti.table import LampertiTable, Panel, potential_at, state_at

# How a proposed piece ended.
TIME_UP, EXITED, JUMPED, REJECTED = range(4)

BREACH = "a value broke its certified bound, so the samples would be biased; please report this config"
UNBOUNDED = "the jump intensity has no finite bound near a path; it must be locally bounded"
_MOST_PARTS = 4096

Own = TypeVar("Own", covariant=True)


class TableEnd(NamedTuple):
    """One end of a table. Unless it is a floor, a path that comes to it waits for a wider table."""

    is_floor: bool
    floor: Floor
    inner_position: float  # to which a path comes back from below the floor
    edge_position: float  # about where in y the edge of the domain is


class WalkInputs(NamedTuple, Generic[Own]):
    """Everything that a kernel needs to build paths from pieces, on one table."""

    table: LampertiTable
    jumps: JumpInputs
    own: Own  # the algorithm's own tables
    level_positions: Floats  # the levels in y
    ends: tuple[TableEnd, TableEnd]
    start: float  # x0 in y
    start_panel: int
    longest_gap: float  # between dates
    wants_discount: bool
    least_discount_rate: float  # of the Poisson points that sample the discount; 0 if none is wanted
    bounds_intensity_each_step: bool  # as it depends on more than x
    keeps_skeleton: bool  # for the extremes


class Piece(NamedTuple):
    """A stretch of a path inside one band, up to an exit, a jump or the end of its step."""

    ending: int
    duration: float
    position: float
    panel: int
    discount: float


@inlined
def intensity_bound(
    inputs: WalkInputs[object], path: PathState, first: int, last: int, duration: float
) -> float:
    """A bound, over panels first to last and the coming duration, on an intensity that depends on history."""
    set_coming_history(inputs.jumps.intensity, path, path.t + duration)
    return _intensity_bound(inputs.jumps.intensity, inputs.table.panels, first, last)


@inlined
def set_coming_history(intensity: Program, path: PathState, until: float) -> None:
    """Prepare a program for bounds over the time from now until then, in which the path does not jump."""
    set_history(intensity, path, path.t)
    intensity.high[T_SLOT] = until
    intensity.high[JUMPS_SLOT], intensity.high[JUMP_TOTAL_SLOT] = path.jumps, path.jump_total


@compiled
def _intensity_bound(intensity: Program, panels: Structs[Panel], first: int, last: int) -> float:
    bound = bounds_on(intensity, panels[first].x, panels[last + 1].x)[1]
    if not bound < math.inf:  # often only the overestimate of a wide interval
        bound = 0.0
        for panel in range(first, last + 1):
            here = bounds_on(intensity, panels[panel].x, panels[panel + 1].x)[1]
            if not here < math.inf:
                raise RunError(UNBOUNDED)
            bound = max(bound, here)
    return max(bound, 0.0)


@compiled
def intensity_bound_between(
    intensity: Program, path: PathState, until: float, states: tuple[float, float]
) -> float:
    """A bound on the intensity over a range of x, from now until then, for this path's jumps so far."""
    intensity_at(intensity, path, path.t, path.x)  # a negative intensity brings no arrivals to reveal it
    set_coming_history(intensity, path, until)
    parts = 1
    while parts <= _MOST_PARTS:  # no bound is often only the overestimate of a wide interval
        bound, width = 0.0, (states[1] - states[0]) / parts
        for part in range(parts):
            right = states[0] + (part + 1) * width if part < parts - 1 else states[1]
            here = bounds_on(intensity, states[0] + part * width, right)[1]
            bound = max(bound, here) if here < math.inf else math.inf
        if bound < math.inf:
            return bound
        parts *= 8
    raise RunError(UNBOUNDED)


@inlined
def intensity_exceeds(
    inputs: WalkInputs[object], path: PathState, t: float, panel: int, y: float, level: float, bound: float
) -> bool:
    """Whether the jump intensity at (t, y) is above `level`. It is checked against `bound` if it has to be computed."""
    here = inputs.table.panels[panel]
    tabulated = not inputs.bounds_intensity_each_step and here.intensity_low >= 0
    if tabulated and not here.intensity_low <= level < here.intensity_high:
        return level < here.intensity_low
    rate = intensity_at(inputs.jumps.intensity, path, t, state_at(inputs.table, panel, y))
    if rate > bound:
        raise RunError(BREACH)
    return rate > level


@inlined
def potential_exceeds(table: LampertiTable, panel: int, y: float, level: float) -> bool:
    """Whether A(y) > level. The panel's chord nearly always decides."""
    here = table.panels[panel]
    margin = here.potential + here.slope * (y - here.y) - level
    if abs(margin) <= here.chord_error:
        return potential_at(table, panel, y) > level
    return margin > 0


@inlined
def check_ceiling(table: LampertiTable, panel: int, y: float, ceiling: float) -> None:
    """Fail the run if A(y) passes the ceiling that the acceptance probability was scaled by."""
    here = table.panels[panel]
    if not here.potential + here.slope * (y - here.y) <= ceiling + 1e-13 * (1 + abs(here.potential)):
        raise RunError(BREACH)
