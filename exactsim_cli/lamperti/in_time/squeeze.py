"""Planes that enclose A and phi on each leaf and each cell of an even grid of y, where a lookup needs no search.

They settle most comparisons without the polynomials (Marsaglia's squeeze). Each is made on first use.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Struct, Structs, allocate
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds, strips_within
from exactsim_cli.lamperti.in_time.fit import POTENTIAL
from exactsim_cli.lamperti.in_time.surface import Surface, place_of, value_at

_FEWEST_CELLS, _MOST_CELLS, _MOST_BOXES = 32, 256, 200_000


class Plane(Struct):
    """On its box, a function is within `width` of intercept + slope * y + rate * (the clock since the leaf began)."""

    intercept: float
    slope: float
    rate: float
    width: float  # 0 marks a plane that has not been made yet


class Squeeze(NamedTuple):
    """y lies in the cell int((y - origin) * scale), and a box is a cell during a leaf. For one thread."""

    planes: Structs[Plane]  # [2 * box + (POTENTIAL - 1 | PHI - 1)]
    strips: Ints  # [box]: 1 more than `strip_near`; 0 until that is known, and -1 if it needs a search
    cells: int
    origin: float
    scale: float
    leaves: Ints  # [int(v * pace)]: the last leaf that begins before every such clock
    pace: float


def new_squeeze(bounds: SurfaceBounds) -> Squeeze:
    count, (low, high) = len(bounds.slabs), bounds.y_range
    cells, pace = min(max(_MOST_BOXES // count, _FEWEST_CELLS), _MOST_CELLS), 32 * count / bounds.edges[-1]
    leaves = np.searchsorted((bounds.edges[1:-1] * pace).astype(np.int64), np.arange(32 * count + 3))
    planes, strips = allocate(Plane, 2 * count * cells), np.zeros(count * cells, np.int64)
    return Squeeze(planes, strips, cells, low, cells / (high - low), leaves, float(pace))


@inlined
def leaf_at(squeeze: Squeeze, bounds: SurfaceBounds, v: float, last_leaf: int) -> int:
    """The last leaf that begins at or before the clock v, up to `last_leaf`."""
    tick = int(v * squeeze.pace)
    first = squeeze.leaves[np.uint64(tick)]
    return min(
        last_at_or_below(bounds.edges, first, squeeze.leaves[np.uint64(tick + 1)] - first + 1, v), last_leaf
    )


@inlined
def _cell_of(squeeze: Squeeze, y: float) -> int:
    return int(min(max((y - squeeze.origin) * squeeze.scale, 0.0), squeeze.cells - 0.5))


@inlined
def strip_near(squeeze: Squeeze, bounds: SurfaceBounds, leaf: int, y: float) -> int:
    """The strip that holds y at the start of a leaf, or a neighbour if y is in the nearer half of its own."""
    cell, count = _cell_of(squeeze, y), len(bounds.x_low)
    box, vertices = np.uint64(leaf * squeeze.cells + cell), bounds.y[np.uint64(leaf), 0]
    if not squeeze.strips[box]:
        low, high = squeeze.origin + cell / squeeze.scale, squeeze.origin + (cell + 1) / squeeze.scale
        strip = last_at_or_below(vertices, 0, count, (low + high) / 2)
        serves_cell = (
            0 < strip < count - 1
            and vertices[strip - 1] + vertices[strip] < 2 * low
            and 2 * high < vertices[strip + 1] + vertices[strip + 2]
        )
        squeeze.strips[box] = strip + 1 if serves_cell else -1
    if squeeze.strips[box] > 0 and math.isfinite(y):
        return int(squeeze.strips[box]) - 1
    return last_at_or_below(vertices, 0, count, y)


@inlined
def plane_at(squeeze: Squeeze, bounds: SurfaceBounds, which: int, leaf: int, y: float) -> Plane:
    """The plane for A or phi that holds at y during this leaf."""
    cell = _cell_of(squeeze, y)
    plane = squeeze.planes[np.uint64(2 * (leaf * squeeze.cells + cell) + which - POTENTIAL)]
    if plane.width == 0:
        _enclose(squeeze, bounds, which, leaf, cell, plane)
    return plane


@inlined
def value_against(
    squeeze: Squeeze,
    surface: Surface,
    bounds: SurfaceBounds,
    which: int,
    leaf: int,
    v: float,
    y: float,
    level: float,
) -> tuple[float, float]:
    """A or phi and a bound on its error, which is small enough to tell on which side of the level it lies."""
    plane = plane_at(squeeze, bounds, which, leaf, y)
    value = plane.intercept + plane.rate * (v - bounds.edges[np.uint64(leaf)]) + plane.slope * y
    if abs(value - level) > plane.width:
        return value, plane.width
    return value_at(surface, place_of(surface, bounds.slabs[np.uint64(leaf)], v, y), which), 0.0


@compiled
def _enclose(squeeze: Squeeze, bounds: SurfaceBounds, which: int, leaf: int, cell: int, plane: Plane) -> None:
    """On a strip, the function less any plane is bilinear but for the known errors, so its corners bound it."""
    # Rounding may put a point in the cell next to its own, or just outside the table.
    margin = 1e-14 * max(-bounds.y_range[0], bounds.y_range[1])
    low, high = (
        squeeze.origin + cell / squeeze.scale - margin,
        squeeze.origin + (cell + 1) / squeeze.scale + margin,
    )
    first, last = strips_within(bounds, leaf, low, high)
    (y00, f00), (y10, f10) = _side(bounds, which, leaf, first, low, 0)
    (y01, f01), (y11, f11) = _side(bounds, which, leaf, last, high, 1)
    slope = (f01 - f00 + f11 - f10) / (y01 - y00 + y11 - y10)
    gain = (f10 - f00 + f11 - f01 - slope * (y10 - y00 + y11 - y01)) / 2
    least, most, errors = (
        math.inf,
        -math.inf,
        bounds.potential_error if which == POTENTIAL else bounds.phi_error,
    )
    for strip in range(first, last + 1):
        error = errors[leaf, strip] + abs(slope) * (bounds.y_error[leaf, strip] + 2 * margin)
        for side in range(2):
            corners = _side(bounds, which, leaf, strip, high if side else low, side)
            for end in range(2):
                rest = corners[end][1] - slope * corners[end][0] - gain * end
                allowance = error + 1e-14 * (abs(rest) + abs(gain))
                least, most = min(least, rest - allowance), max(most, rest + allowance)
    plane.intercept, plane.slope = (least + most) / 2, slope
    plane.rate = gain / (bounds.edges[leaf + 1] - bounds.edges[leaf])
    plane.width = (most - least) / 2 + 1e-300 if least <= most else math.inf


@compiled
def _side(
    bounds: SurfaceBounds, which: int, leaf: int, strip: int, limit: float, side: int
) -> tuple[tuple[float, float], tuple[float, float]]:
    """(y, the function) at the leaf's start and end, along one side of the part of a strip that meets a cell.

    `limit` is that side of the cell. Its share of the strip moves monotonically, so the leaf's two ends bound that.
    """
    y, limit = bounds.y[leaf, :, strip : strip + 2], limit + (2 * side - 1) * bounds.y_error[leaf, strip]
    values = (
        bounds.potential[leaf, :, strip : strip + 2] if which == POTENTIAL else bounds.phi[leaf, :, strip, :]
    )
    early, late = (limit - y[0, 0]) / (y[0, 1] - y[0, 0]), (limit - y[1, 0]) / (y[1, 1] - y[1, 0])
    share = (
        min(max(max(early, late) if side else min(early, late), 0.0), 1.0)
        if math.isfinite(early + late)
        else side
    )
    return (
        (y[0, 0] + share * (y[0, 1] - y[0, 0]), values[0, 0] + share * (values[0, 1] - values[0, 0])),
        (y[1, 0] + share * (y[1, 1] - y[1, 0]), values[1, 0] + share * (values[1, 1] - values[1, 0])),
    )
