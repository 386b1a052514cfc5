"""Correlated normal variates for many paths at once."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstf2

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.bulk_random import fill_normal
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import inlined, kernel, unaliased
from exactsim_cli.compiled.random import Rng

# So many paths' independent variates stay in the first cache.
TILE = 64
# A variance that the others explain but for this share, times their number, has only rounding left.
_ROUNDING = 1e-15


class Root(NamedTuple):
    """A matrix L such that L L' is a given correlation matrix. Row i is 0 after its first `widths[i]` entries."""

    matrix: Floats
    widths: Ints
    rank: int


def root_of(correlation: Floats) -> Root:
    """By Cholesky's method with pivoting, which also takes a singular matrix, as correlations of 1 give."""
    size = len(correlation)
    lower, pivots, rank, _ = dpstf2(correlation, tol=_ROUNDING * size, lower=1)
    matrix = np.zeros((size, size + 3))  # rows are read four entries at a time
    matrix[pivots - 1, :rank] = np.tril(lower)[:, :rank]
    return Root(matrix, ((matrix != 0) * np.arange(1, size + 4)).max(axis=1), int(rank))


def scratch_for(size: int) -> Floats:
    """For `draw_tile`."""
    return np.zeros((size + 3) * TILE)


@inlined
def draw_tile(rng: Rng, root: Root, scratch: Floats, out: Floats, first: int, count: int) -> None:
    """Fill `count` columns of `out`, at most TILE, from `first` on. Its rows have that correlation and variance 1."""
    fill_normal(rng, scratch, root.rank * count)
    correlate_tile(root, scratch, out, first, count)


@unaliased
def correlate_tile(root: Root, scratch: Floats, out: Floats, first: int, count: int) -> None:
    """The same from the independent variates in `scratch`: `count` of them for each unit of the rank."""
    for row in range(len(root.widths)):
        target, loadings = out[row, first : first + count], root.matrix[row]
        for i in range(count):
            target[i] = 0.0
        for k in range(0, root.widths[row], 4):
            a, b, c, d = loadings[k], loadings[k + 1], loadings[k + 2], loadings[k + 3]
            p, q = scratch[k * count :], scratch[(k + 1) * count :]
            r, s = scratch[(k + 2) * count :], scratch[(k + 3) * count :]
            for i in range(count):
                early = multiply_add(b, q[i], multiply_add(a, p[i], target[i]))
                target[i] = multiply_add(d, s[i], multiply_add(c, r[i], early))


@kernel
def _fill(rng: Rng, root: Root, scratch: Floats, out: Floats) -> None:
    for first in range(0, out.shape[1], TILE):
        draw_tile(rng, root, scratch, out, first, min(TILE, out.shape[1] - first))


def correlated_normals(rng: Rng, root: Root, *shape: int) -> Floats:
    """An array of this shape for each row of the root."""
    out = np.empty((len(root.widths), *shape))
    _fill(rng, root, scratch_for(len(out)), out.reshape(len(out), -1))
    return out
