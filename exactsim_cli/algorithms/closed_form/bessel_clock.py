"""A square-root model on the clock that makes it a squared Bessel process of varying dimension.

With K the integral of kappa from the start of a leg, Ito's formula shows that exp(K) X is such a process on the
clock v, the integral of exp(K) sigma^2 / 4. Its dimension is delta = 4 inflow / sigma^2.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.algorithms.paths.varying_bessel import Dimension, fit_dimension
from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.expressions.chebyshev import POINTS, TERMS, integral_of, is_resolved, points_on, refined
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.model import LinearCoefficients

# A leg ends where K has risen by this much, lest the clock overflow, or fallen by that, lest it stall in rounding.
_MOST_RISE, _MOST_FALL = 200.0, 3.0
# How far the clock may bend over an interval, from -1 to 1, for interpolation in it to be well conditioned.
_MOST_BEND = 0.05
_AT_POINTS = chebyshev.chebvander(POINTS, TERMS - 1)


class Clocks(NamedTuple):
    """The dimension on each leg's own clock, which starts at 0. A piece between two legs belongs to neither."""

    dimension: Dimension
    firsts: Ints  # the first piece of each leg
    lasts: Ints


class _Intervals(NamedTuple):
    """The model on each of some intervals in t, as if a leg started there."""

    growths: Floats  # of K
    lengths: Floats  # of the clock
    dimensions: Floats  # at the Chebyshev points of the clock
    is_fine: Bools


def _intervals(linear: LinearCoefficients, edges: Floats) -> _Intervals:
    times = points_on(edges)
    inflow, kappa, sigma = (
        evaluate(part, {"t": times}) for part in (linear.inflow, linear.kappa, linear.sigma)
    )
    exponents, growths = integral_of(kappa, edges)
    speeds, dimensions = np.exp(exponents) * sigma**2 / 4, 4 * inflow / sigma**2
    clocks, lengths = integral_of(speeds, edges)
    places = 2 * clocks / lengths[:, None] - 1
    is_straight = np.abs(places - POINTS).max(axis=1) <= _MOST_BEND
    series = np.linalg.solve(
        chebyshev.chebvander(places[is_straight], TERMS - 1), dimensions[is_straight, :, None]
    )
    dimensions[is_straight] = np.einsum("ij,cj->ci", _AT_POINTS, series[..., 0])
    is_fine = is_straight
    for values, size in ((speeds, speeds.max(axis=1)), (dimensions, dimensions.max(axis=1).clip(1))):
        # The rounding of t itself is noise in a steep function.
        is_fine = is_fine & is_resolved(
            values, size + np.ptp(values, axis=1) * edges[1:] / np.diff(edges), 1e-13
        )
    return _Intervals(growths, lengths, dimensions.clip(0), is_fine | (lengths == 0))


def clocks_of(linear: LinearCoefficients, edges: Floats, times: Floats) -> tuple[Floats, Clocks]:
    """The ends of the legs, with `times` among them, and their clocks. The model is smooth between `edges`."""
    edges = refined(np.union1d(edges, times), lambda edges: _intervals(linear, edges).is_fine)
    with np.errstate(all="ignore"):
        growths, lengths, dimensions, _ = _intervals(linear, edges)
    for change in (growths.clip(0) / _MOST_RISE, -growths.clip(None, 0) / _MOST_FALL):
        times = np.union1d(times, edges[1:][np.diff(np.floor(np.cumsum(change)), prepend=0) > 0])
    cuts, clocks, values = np.searchsorted(edges, times), [], []
    for leg in map(slice, cuts[:-1], cuts[1:]):
        ends = np.cumsum(lengths[leg] * np.exp(np.cumsum(growths[leg]) - growths[leg]))
        ends = ends.clip(np.finfo(float).tiny)
        has_length = np.diff(ends, prepend=0) > 0
        clocks.append(np.append(0.0, ends[has_length]))
        values += [dimensions[leg][has_length], np.zeros((1, TERMS))]
    stops = np.cumsum([0, *map(len, clocks)])
    return times, Clocks(
        fit_dimension(np.concatenate(clocks), np.vstack(values[:-1])), stops[:-1], stops[1:] - 2
    )
