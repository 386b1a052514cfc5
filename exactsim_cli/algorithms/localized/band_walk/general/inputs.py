"""What the kernel is given."""

from typing import NamedTuple

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan
from exactsim_cli.algorithms.paths.integrals import Integrands
from exactsim_cli.algorithms.paths.jumps import JumpInputs
from exactsim_cli.algorithms.paths.varying_bessel import Dimension
from exactsim_cli.algorithms.paths.watch import Watch
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.structs import Struct, Structs
from exactsim_cli.expressions.program import Program
from exactsim_cli.lamperti.floors import Floor
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds
from exactsim_cli.lamperti.in_time.squeeze import Squeeze
from exactsim_cli.lamperti.in_time.surface import Surface
from exactsim_cli.lamperti.table import Panel
from exactsim_cli.lamperti.zones.departure import DepartureLaw
from exactsim_cli.lamperti.zones.table import ZoneTable

# What becomes of a path at an end of the table.
WAITS, MEETS_EDGE, HAS_FLOOR = range(3)
# The places in `GeneralInputs.kept`, the most that is kept of each, and the rows of `GeneralInputs.stack`.
BRIDGES, MOVES = range(2)
MOST_KEPT, STACK_SIZE = 512, 512


class TimedPlan(Plan):
    """A plan whose bounds hold from the start of one leaf to the end of `last_leaf`, with a gauge taken from A."""

    last_leaf: int
    # The gauge is rate * s + change * s^2 / 2, where s is the clock since the first leaf began.
    gauge_rate: float
    gauge_change: float
    x_low: float  # the band lies within this range of x
    x_high: float
    slowness: float  # a bound on dt/dv
    level_speed: float  # a bound on |dy/dv| at any fixed x in that range


class KeptBridge(Struct):
    """A confined bridge of an accepted piece, whose extremes are yet to be drawn. The rest is from its plan."""

    clock: float
    duration: float
    start: float
    end: float
    low: float
    high: float
    first_slab: int
    last_slab: int
    x_low: float
    x_high: float
    speed: float


class KeptMove(Struct):
    """The same for a move in a zone, in gaps before the reflection."""

    slab: int
    site: int
    duration: float
    start: float
    end: float
    least: float
    arm: int
    end_arm: int


class Zones(NamedTuple):
    """The zones of a problem, with what only the two ends may need."""

    table: ZoneTable
    lower_dimension: Dimension
    upper_dimension: Dimension
    lower_departure: DepartureLaw
    upper_departure: DepartureLaw


class TimedEnd(NamedTuple):
    """One end of a table. A floor is as found at one time, when the volatility there was `volatility`."""

    kind: int
    floor: Floor
    inner_state: float  # to which a path comes back
    volatility: float
    reflects: bool


class GeneralInputs(NamedTuple):
    """Everything that the kernel needs, on one table."""

    surface: Surface
    bounds: SurfaceBounds
    watch: Watch
    # The table's ends and the thresholds are gates, which cut it into regions. A region's two are boundaries too.
    gates: Floats
    first_gate: int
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
    overhead: float  # as in `Task`
    toll: float
    boundaries_are_level: bool
    has_jumps: bool
    wants_extremes: bool
    needs_each_state: bool  # or else x only on dates, at breaks and for jumps
    zones: Zones | None  # None compiles a kernel without them
    # Each thread has its own of the rest.
    squeeze: Squeeze
    plans: Structs[TimedPlan]  # [leaf * strips + strip], made on first use
    blocks: Floats  # [block of leaves, block of strips]: the best window
    panels: Structs[Panel]
    bridges: Structs[KeptBridge]
    moves: Structs[KeptMove]
    kept: Ints
    stack: Floats
    scratch: Floats
