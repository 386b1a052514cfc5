"""Straight lines that enclose A and phi on an even grid of y, where a lookup needs no search."""

from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.elementary import nearest_whole
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.structs import Struct, Structs, allocate
from exactsim_cli.expressions.intervals import Enclosure
from exactsim_cli.lamperti.table import LampertiTable, coordinates_of

_FEWEST_CELLS, _CELLS_PER_PANEL = 2048, 4


class Line(Struct):
    """On its cell, a function is within `width` of intercept + slope * y."""

    intercept: float
    slope: float
    width: float


class Squeeze(NamedTuple):
    """Cheap bounds that settle most comparisons with A or phi without evaluating them (Marsaglia's squeeze).

    y lies in cell round((y - origin) * scale). Row 2 * cell of `lines` is for A, and the next is for phi.
    """

    lines: Structs[Line]
    origin: float
    scale: float


def build_squeeze(table: LampertiTable, phi_bounds: Enclosure) -> Squeeze:
    """Enclose A and phi on each cell, from the certified bounds of the panels that it meets and from phi's own."""
    nodes, panels = table.panels["y"], table.panels[:-1]
    cells = max(_FEWEST_CELLS, _CELLS_PER_PANEL * len(panels))
    grid = np.linspace(nodes[0], nodes[-1], cells + 1)
    # Rounding may put a point in the cell next to its own, so each cell takes a margin.
    margin = 1e-14 * max(-nodes[0], nodes[-1])
    left, right = (grid[:-1] - margin).clip(nodes[0]), (grid[1:] + margin).clip(None, nodes[-1])
    first, last = np.searchsorted(nodes[1:-1], left, "left"), np.searchsorted(nodes[1:-1], right, "right")

    def over_cells(reduce: np.ufunc, values: Floats) -> Floats:
        return reduce.reduceat(np.append(values, 0.0), np.stack([first, last + 1], axis=1).ravel())[::2]

    lines = allocate(Line, 2 * cells)
    potential, phi = lines[::2], lines[1::2]
    # A chain of chords with slopes in a range stays within a quarter of range times length of its own chord.
    at_left, at_right = (np.interp(ends, nodes, table.panels["potential"]) for ends in (left, right))
    slope = (at_right - at_left) / (right - left)
    bend = (
        (over_cells(np.maximum, panels["slope"]) - over_cells(np.minimum, panels["slope"]))
        * (right - left)
        / 4
    )
    rounding = 1e-14 * (np.abs(at_left) + np.abs(at_right) + np.abs(slope) * np.maximum(-left, right))
    potential["intercept"], potential["slope"] = at_left - slope * left, slope
    potential["width"] = bend + over_cells(np.maximum, panels["chord_error"]) + rounding
    low, high = over_cells(np.minimum, panels["phi_low"]), over_cells(np.maximum, panels["phi_high"])
    # A cell is often far shorter than a panel. It takes a margin for rounding in the transform.
    u_left, u_right = coordinates_of(table, left), coordinates_of(table, right)
    slack = 1e-3 * (u_right - u_left) + 1e-13 * np.maximum(-u_left, u_right)
    own_low, own_high = phi_bounds(
        (u_left - slack).clip(table.panels["u"][0]), (u_right + slack).clip(None, table.panels["u"][-1])
    )
    low, high = np.fmax(low, own_low), np.fmin(high, own_high)
    phi["intercept"], phi["width"] = (low + high) / 2, (high - low) / 2 + 1e-15 * np.maximum(-low, high)
    return Squeeze(lines, float(grid[0] + grid[1]) / 2, float(cells / (nodes[-1] - nodes[0])))


@inlined
def line_near(squeeze: Squeeze, y: float, is_phi: int) -> int:
    """The row of the squeeze of A or of phi on the cell of y, or on the nearest cell."""
    place = min(max((y - squeeze.origin) * squeeze.scale, 0.0), len(squeeze.lines) // 2 - 1.0)
    return 2 * nearest_whole(place) + is_phi
