"""x at many positions at once, from short polynomials on an even grid of y, where a lookup needs no search."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.batches import Reals, Wholes
from exactsim_cli.compiled.elementary import nearest_whole
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import unaliased
from exactsim_cli.compiled.structs import Struct, Structs, allocate
from exactsim_cli.lamperti.table import LampertiTable, locate, state_at, states_of

_TERMS, _CELLS = 6, 1024
# A cell is used only if it gives the table's own states to within this share of x or of y, which is their rounding.
_TOLERANCE = 4e-15


class Cell(Struct):
    """x as a polynomial in the share of the cell, highest power first. NaN where that would not be good enough."""

    powers: Annotated[Floats, _TERMS]


class StateGrid(NamedTuple):
    """y lies in the cell floor(y * scale) - first. The scale is a power of two, so that no digit of y is lost."""

    cells: Structs[Cell]
    scale: float
    first: float


class Spots(Struct):
    """A batch of positions and their states."""

    y: Reals
    x: Reals
    cell: Wholes


def build_state_grid(table: LampertiTable) -> StateGrid:
    """Interpolate the table at Chebyshev points in each cell, and check that at the points between them."""
    nodes = table.panels["y"]
    scale = 2.0 ** math.ceil(math.log2(_CELLS / (nodes[-1] - nodes[0])))
    starts = np.arange(math.floor(nodes[0] * scale), math.floor(nodes[-1] * scale) + 1.0)
    # With so few digits, the shares add to the starts exactly.
    shares = np.round(2**12 * (1 - np.cos(np.linspace(0, np.pi, 4 * _TERMS - 3)))) / 2**13
    x = states_of(table, (starts[:, None] + shares) / scale)
    with np.errstate(all="ignore"):
        powers = np.einsum("ij,nj->ni", np.linalg.inv(np.vander(shares[::4])), x[:, ::4] - x[:, :1])
        powers[:, -1] = x[:, 0]
        miss = np.abs(np.einsum("ij,nj->ni", np.vander(shares, _TERMS), powers) - x).max(axis=1)
        rise, size = np.ptp(x, axis=1), np.abs(x).max(axis=1)
        is_good = miss <= _TOLERANCE * (size + rise * np.abs(starts))
        # Next to an edge it is the distance from it that has to keep its digits.
        low, high = table.coordinate.domain
        is_good &= np.minimum(x[:, 0] - low, high - x[:, -1]) > np.maximum(rise, 1e-6 * size)
    # A feature that lies between the points has panels of its own, and the outer cells reach past the table.
    is_good &= np.diff(np.searchsorted(nodes * scale, np.append(starts, starts[-1] + 1))) <= _TERMS
    is_good[[0, -1]] = False
    cells = allocate(Cell, len(starts))
    cells["powers"] = np.where(is_good[:, None], powers, np.nan)
    return StateGrid(cells, scale, float(starts[0]))


@unaliased
def find_states(table: LampertiTable, grid: StateGrid, spots: Spots, count: int) -> None:
    """`state_at` for each position, which must lie within the table."""
    for j in range(count):
        place = spots.y[j] * grid.scale
        spots.cell[j], spots.x[j] = nearest_whole(np.floor(place) - grid.first), place - np.floor(place)
    unknown = 0
    for j in range(count):
        powers, share = grid.cells[np.uint64(spots.cell[j])].powers, spots.x[j]
        x = powers[0]
        for k in range(1, _TERMS):
            x = multiply_add(x, share, powers[k])
        spots.x[j] = x
        unknown += math.isnan(x)
    for j in range(count if unknown else 0):
        if math.isnan(spots.x[j]):
            spots.x[j] = state_at(table, locate(table, spots.y[j]), spots.y[j])
