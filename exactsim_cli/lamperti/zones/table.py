"""The zones of a model as kernels see them."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Struct, Structs
from exactsim_cli.expressions.curve_kernels import last_at_or_below, polynomial, polynomial_in_two
from exactsim_cli.lamperti.zones.fit import LEVER

# The kinds of site. An end of the table that has no zone is a site of the first kind.
NO_ZONE, REGULAR, BESSEL, DEPARTURE = range(4)
# The arms of a site go down and up from it.
DOWN, UP = range(2)


class Site(Struct):
    """A wall, a threshold or a singular edge."""

    kind: int
    state: float  # x there, unless it moves
    curve: int  # that it follows, or -1
    upward_chance: float  # of an excursion from it
    first_cells: Annotated[Ints, 2]  # of each arm
    cell_counts: Annotated[Ints, 2]  # 0 for an arm that it lacks
    power: float  # of the distance that is the lever
    dimension: float  # 2 p + 1; NaN if it depends on t
    reach: float  # a move that lasts h goes farther than sqrt(reach * h) with a negligible chance
    reflects: int  # whether a path that comes to it goes on from it
    is_static: int  # whether a gap stands for the same x at all times
    sure_distance: float  # that every path comes to within the horizon


class ZonePlan(Struct):
    """The proposal in a zone during one slab, and the bounds that hold for gaps up to `width`. See plans.py."""

    width: float
    step: float
    drift: float  # c
    pull: float  # k
    ceiling: float  # on R less the proposal's potential
    psi_low: float
    psi_range: float
    push_range: float  # the push lies between c and c plus this
    least_dimension: float
    distances: Annotated[Floats, 2]  # that the width may cover along each arm


class ZoneTable(NamedTuple):
    """Polynomials in the shares, from -1 to 1, of a slab and of a cell.

    The sites ascend: the lower end, the thresholds, the upper end. The curves are the two edges, then moving levels.
    """

    times: Floats  # at the ends of the slabs
    sites: Structs[Site]
    plans: Structs[ZonePlan]  # [slab * sites + site]
    cell_starts: Floats
    cell_scales: Floats  # 2 / its width
    powers: Floats  # [slab, cell, POTENTIAL | PSI | LEVER, power in t, power in g]
    degrees: Ints  # [slab, cell, function]: in t
    most_levers: Floats  # [slab, cell]: a bound on m / g up to the end of the cell
    pushes: Floats  # [slab, site, power]
    curves: Floats  # [slab, curve, power]
    curve_speeds: Floats  # [slab, curve]: a bound
    closing_speeds: Floats  # [slab, edge, curve]: the same for the distance between the two


class Spot(NamedTuple):
    """An arm of a site during one slab."""

    slab: int
    site: int
    arm: int


@inlined
def share_of_slab(table: ZoneTable, slab: int, t: float) -> float:
    start = table.times[np.uint64(slab)]
    return 2 * (t - start) / (table.times[np.uint64(slab + 1)] - start) - 1


@inlined
def curve_at(table: ZoneTable, slab: int, curve: int, t: float) -> float:
    """x of an edge or a moving level."""
    return polynomial(table.curves[np.uint64(slab), np.uint64(curve)], share_of_slab(table, slab, t))


@inlined
def place_at(table: ZoneTable, slab: int, site: Site, t: float) -> float:
    """x of a site."""
    return site.state if site.curve < 0 else curve_at(table, slab, site.curve, t)


@compiled
def value_at_gap(table: ZoneTable, spot: Spot, which: int, t: float, gap: float) -> float:
    """R, psi or m / g."""
    site, arm = table.sites[np.uint64(spot.site)], np.uint64(spot.arm)
    cell = np.uint64(last_at_or_below(table.cell_starts, site.first_cells[arm], site.cell_counts[arm], gap))
    index = np.uint64(spot.slab), cell, np.uint64(which)
    degree, across = table.degrees[index], (gap - table.cell_starts[cell]) * table.cell_scales[cell] - 1
    along = share_of_slab(table, spot.slab, t) if degree else 0.0
    return polynomial_in_two(table.powers[index], degree, along, across)


@inlined
def _lever(site: Site, distance: float) -> float:
    return distance if site.power == 1 else math.sqrt(distance) if site.power == 0.5 else distance**site.power


@compiled
def state_at_gap(table: ZoneTable, spot: Spot, t: float, gap: float) -> float:
    """x at a gap."""
    site, lever = table.sites[np.uint64(spot.site)], gap * value_at_gap(table, spot, LEVER, t, gap)
    distance = lever if site.power == 1 else lever * lever if site.power == 0.5 else lever ** (1 / site.power)
    return place_at(table, spot.slab, site, t) + (2 * spot.arm - 1) * distance


@compiled
def least_gap(table: ZoneTable, spot: Spot, distance: float) -> float:
    """A gap that is within this distance throughout the slab, and not much less than the largest such."""
    site, arm = table.sites[np.uint64(spot.site)], np.uint64(spot.arm)
    lever, first, gap = _lever(site, max(distance, 0.0)), site.first_cells[arm], 0.0
    for cell in range(np.uint64(first), np.uint64(first + site.cell_counts[arm])):
        gap = lever / table.most_levers[np.uint64(spot.slab), cell]
        if (gap - table.cell_starts[cell]) * table.cell_scales[cell] <= 2:
            return max(gap, table.cell_starts[cell])
    return gap


@compiled
def gap_at(table: ZoneTable, spot: Spot, t: float, distance: float) -> float:
    """The gap at a distance that lies within the arm. By the secant method."""
    lever, gap = _lever(table.sites[np.uint64(spot.site)], distance), least_gap(table, spot, distance)
    last, last_miss = 0.0, -lever
    for _ in range(50):
        miss = gap * value_at_gap(table, spot, LEVER, t, gap) - lever
        if abs(miss) <= 2e-15 * lever or miss == last_miss:
            break
        step = miss * (gap - last) / (miss - last_miss)
        last, last_miss, gap = gap, miss, gap - step
        if abs(step) <= 1e-11 * gap:  # the next would be below rounding error
            break
    return gap
