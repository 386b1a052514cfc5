"""The normal quantile function inside kernels, from a table of SciPy's, which is five times slower.

The bits of p = min(u, 1 - u) name a cell, a 32nd of an octave wide. The singularity at 0 is then 64 half-widths away
or more, so a polynomial of degree 7 is good to rounding.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.instructions import bits_of, from_bits, multiply_add
from exactsim_cli.compiled.jit import unaliased

# As near to 0 and 1 as any of our uniform variates comes.
LEAST = 2.0**-53
_TERMS, _WITHIN_CELL = 8, 52 - 5
_FIRST_CELL, _LAST_CELL = (int(np.float64(p).view(np.int64)) >> _WITHIN_CELL for p in (LEAST, 0.5))


@functools.cache
def quantile_table() -> Floats:
    """A row per cell: the coefficients of the powers of the distance from its start, from the highest."""
    edges = (np.arange(_FIRST_CELL, _LAST_CELL + 2) << _WITHIN_CELL).view(np.float64)
    starts, widths = edges[:-1, None], np.diff(edges)[:, None]
    points = starts + widths * (chebyshev.chebpts2(_TERMS) + 1) / 2
    shares, at_start = (points - starts) / widths, ndtri(starts)
    powers = np.arange(_TERMS - 1, -1, -1)
    table = np.linalg.solve(shares[:, :, None] ** powers, (ndtri(points) - at_start)[:, :, None])[:, :, 0]
    table[:, -1:] += at_start
    return table / widths**powers


@unaliased
def to_normal_quantiles(table: Floats, values: Floats, count: int) -> None:
    """Replace the first `count` values, which lie from 0 to 1."""
    for i in range(count):
        p = max(min(values[i], 1 - values[i]), LEAST)
        cell = bits_of(p) >> _WITHIN_CELL
        row, offset, quantile = np.uint64(cell - _FIRST_CELL), p - from_bits(cell << _WITHIN_CELL), 0.0
        for term in range(_TERMS):
            quantile = multiply_add(quantile, offset, table[row, term])
        values[i] = quantile * (1.0 - 2.0 * (values[i] > 0.5))
