"""Smooth functions of one variable as polynomials on intervals, good to rounding error.

A function is held by its values at TERMS Chebyshev points of each interval, in an array whose last two axes
are the interval and the point. No point lies on the end of an interval, where the function may step.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.tree import ExpressionError

TERMS = 12
POINTS = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
MOST_INTERVALS = 200_000

_TO_SERIES = np.linalg.inv(chebyshev.chebvander(POINTS, TERMS - 1))
_INTEGRATE = chebyshev.chebvander(np.append(POINTS, 1.0), TERMS) @ chebyshev.chebint(_TO_SERIES, lbnd=-1)
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, TERMS - 1 - k)) for k in range(TERMS)])


@functools.cache
def points_and_transform(terms: int) -> tuple[Floats, Floats]:
    """Any number of Chebyshev points, and the matrix that takes values at them to coefficients."""
    points = -np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    return points, np.linalg.inv(chebyshev.chebvander(points, terms - 1)).astype(float)


def points_on(edges: Floats) -> Floats:
    """The Chebyshev points of each interval between neighbouring edges."""
    return edges[:-1, None] + np.diff(edges)[:, None] * ((POINTS + 1) / 2)


def series_of(values: Floats) -> Floats:
    """Chebyshev coefficients, in a variable that runs from -1 to 1 across each interval."""
    # einsum, unlike BLAS, sums in the same order whatever the number of threads.
    return np.einsum("ij,...j->...i", _TO_SERIES, values)


def as_powers(series: Floats) -> Floats:
    """Chebyshev series of up to TERMS terms as coefficients of powers, which kernels evaluate faster."""
    terms = series.shape[-1]
    return np.einsum("...j,jk->...k", series, _TO_POWERS[:terms, :terms])


def integral_of(values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The integral from the start of each interval: to each of its points, and to its end."""
    integrals = np.einsum("ij,...j->...i", _INTEGRATE, values) * (np.diff(edges)[:, None] / 2)
    return integrals[..., :-1], integrals[..., -1]


def is_resolved(values: Floats, scale: Floats | float, tolerance: float = 1e-14) -> Bools:
    """Whether each interval's last coefficients are below `tolerance` times the scale, for all leading axes."""
    tails = np.abs(series_of(values)[..., -2:]).max(axis=-1)
    return (tails <= tolerance * scale).reshape(-1, values.shape[-2]).all(axis=0)


def refined(edges: Floats, is_fine: Callable[[Floats], Bools]) -> Floats:
    """The edges, with intervals halved until `is_fine(edges)` holds for each.

    An interval that is within rounding of nothing is left as it is, which ends the halving at a singular point.
    """
    shortest = 2.0**-56 * (edges[-1] - edges[0])
    while True:
        with np.errstate(all="ignore"):
            splits = ~is_fine(edges) & (
                np.diff(edges) > np.maximum(64 * np.spacing(np.abs(edges[1:])), shortest)
            )
        if not splits.any():
            return edges
        if len(edges) + splits.sum() > MOST_INTERVALS:
            raise ExpressionError(
                f"a function of t changes so fast that it needs over {MOST_INTERVALS:,} intervals"
            )
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[splits] / 2)
