"""What the kernel is given."""

from typing import NamedTuple

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan
from exactsim_cli.algorithms.paths.integrals import Integrands
from exactsim_cli.algorithms.paths.jumps import JumpInputs
from exactsim_cli.algorithms.paths.watch import Watch
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.expressions.program import Program
from exactsim_cli.lamperti.floors import Floor
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds
from exactsim_cli.lamperti.in_time.surface import Surface
from exactsim_cli.lamperti.table import Panel

# What becomes of a path at an end of the table.
WAITS, ABSORBS, HAS_FLOOR = range(3)


class TimedPlan(Plan):
    """A plan whose bounds hold from the start of one leaf to the end of `last_leaf`, with a gauge taken from A."""

    last_leaf: int
    # The gauge is rate * s + change * s^2 / 2, where s is the clock since the first leaf began.
    gauge_rate: float
    gauge_change: float
    x_low: float  # the band lies within this range of x
    x_high: float
    slowness: float  # a bound on dt/dv


class TimedEnd(NamedTuple):
    """One end of a table. A floor is as found at one time, when the volatility there was `volatility`."""

    kind: int
    floor: Floor
    inner_state: float  # to which a path comes back
    volatility: float


class TimedInputs(NamedTuple):
    """Everything that the kernel needs, on one table."""

    surface: Surface
    bounds: SurfaceBounds
    watch: Watch
    first_end: int  # the table's two ends are the last of the boundaries
    ends: tuple[TimedEnd, TimedEnd]
    date_clocks: Floats
    kicks: Floats  # at the end of each leaf
    longest_gap: float  # between dates, in v
    start: float  # x0 in y
    jumps: JumpInputs
    integrands: Integrands
    # The volatility and alpha in (t, x), for a floor.
    coefficients: Program
    coefficient_registers: Ints
    least_point_rate: float  # of the Poisson points that sample integrals; 0 if there are none
    bounds_intensity_each_step: bool  # as it depends on earlier jumps
    # Each thread has its own of the rest.
    plans: Structs[TimedPlan]  # [leaf * strips + strip], made on first use
    blocks: Floats  # [block of leaves, block of strips]: the best window
    panels: Structs[Panel]
    stack: Floats
