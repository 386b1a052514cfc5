"""Exact steps of a squared Bessel process whose dimension varies: dZ = delta(v) dv + 2 sqrt(Z) dW.

Write w for the clock left until the end of a step of length W, and s(w) for delta / 2 there. The Riccati equation
of this affine process gives, from the start z,

    -log E exp(-u Z) = u z / (1 + 2 u W) + integral from 0 to W of s(w) 2 u / (1 + 2 u w) dw.

The integral is linear in s, so parts of s add independent terms to Z, and two kinds of part can be drawn:

- A rung, a constant c on w < b, adds 2 b Gamma(c). The rung with b = W and the start make a noncentral chi-square.
- Any r(w) >= 0 adds 2 w times a unit exponential for each point of a Poisson process of intensity r(w) / w.

A step walks w down to 0. It thins for what s has above the rungs so far, the `floor`, and adds a rung whenever the
bounds on the rest of s allow a worthwhile one. The bounds close as w falls, so the walk ends with nothing cut off,
after about as many candidates as s swings.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.algorithms.closed_form.laws import cir_step
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.expressions.chebyshev import TERMS, as_powers, series_of

_PROBES = np.linspace(-1, 1, 33)
# A fall of w by exp(-this) nearly always leaves nothing that could move the sum.
_DEEP = 56.0
_DEEP_FALL = math.exp(-_DEEP)
# New bounds are worth their cost once w has fallen to this share.
_REFRESH = 0.7
# Below this w has too few digits to keep falling, and what is left underflows.
_LEAST_NORMAL = 2.0**-1022


class Dimension(NamedTuple):
    """delta as a polynomial on each piece between `edges`, with bounds."""

    edges: Floats
    powers: Floats  # by piece and power, in a variable that runs from -1 to 1
    sags: Floats  # delta strays from a chord of length h in that variable by at most this times h^2
    # Row n has the least and the most of piece n - len(sags) or, for smaller n, of rows 2n and 2n + 1.
    ranges: Floats


def fit_dimension(edges: Floats, values: Floats) -> Dimension:
    """The `Dimension` that has these values, none negative, at `points_on(edges)`."""
    series, count = series_of(values), len(values)
    is_constant = np.ptp(values, axis=1) == 0
    series[is_constant] = values[is_constant, :1] * np.eye(TERMS)[0]
    sags = np.abs(chebyshev.chebder(series, 2, axis=1)).sum(axis=1) / 8
    seen, slack = chebyshev.chebval(_PROBES, series.T), sags * (_PROBES[1] - _PROBES[0]) ** 2
    ranges, stop = np.zeros((2 * count, 2)), count
    ranges[count:] = np.column_stack([seen.min(axis=1) - slack, seen.max(axis=1) + slack]).clip(0)
    while stop > 1:
        start = (stop + 1) // 2
        pairs = ranges[2 * start : 2 * stop].reshape(-1, 2, 2)
        ranges[start:stop, 0], ranges[start:stop, 1] = pairs[..., 0].min(axis=1), pairs[..., 1].max(axis=1)
        stop = start
    return Dimension(np.array(edges, float), np.ascontiguousarray(as_powers(series)), sags, ranges)


@inlined
def piece_before(dimension: Dimension, first: int, last: int, end: float, w: float) -> int:
    """The last piece from `first` to `last` that starts more than w before `end`, or else the first."""
    count = last + 1 - first
    while count > 1:
        half = count >> 1
        first, count = first + half if end - dimension.edges[first + half] > w else first, count - half
    return first


@inlined
def _place(dimension: Dimension, piece: int, end: float, w: float) -> float:
    left = dimension.edges[piece]
    return min(max(2 * (end - left - w) / (dimension.edges[piece + 1] - left) - 1, -1.0), 1.0)


@inlined
def _polynomial(dimension: Dimension, piece: int, at: float) -> float:
    square, even, odd = at * at, 0.0, 0.0
    for power in range(TERMS - 2, -1, -2):
        even = even * square + dimension.powers[piece, power]
        odd = odd * square + dimension.powers[piece, power + 1]
    return max(even + at * odd, 0.0)


@inlined
def shape_at(dimension: Dimension, piece: int, end: float, w: float) -> float:
    """s(w), which lies in this piece."""
    return _polynomial(dimension, piece, _place(dimension, piece, end, w)) / 2


@compiled
def dimension_at(dimension: Dimension, v: float) -> float:
    """delta at the clock v; at a step, its value just before."""
    return 2 * shape_at(dimension, piece_before(dimension, 0, len(dimension.sags) - 1, v, 0.0), v, 0.0)


@inlined
def _range_in_piece(
    dimension: Dimension, piece: int, end: float, far: float, near: float
) -> tuple[float, float]:
    left, right = _place(dimension, piece, end, far), _place(dimension, piece, end, near)
    early, late = _polynomial(dimension, piece, left), _polynomial(dimension, piece, right)
    slack, row = dimension.sags[piece] * (right - left) ** 2, len(dimension.sags) + piece
    low = max(min(early, late) - slack, dimension.ranges[row, 0])
    return low, max(min(max(early, late) + slack, dimension.ranges[row, 1]), low)


@compiled
def shape_range(
    dimension: Dimension, first: int, last: int, end: float, far: float, near: float
) -> tuple[float, float]:
    """Bounds on s from w = `far`, in the piece `first`, to w = `near`, in the piece `last`."""
    low, high = _range_in_piece(dimension, last, end, far, near)
    if first < last:
        least, most = _range_in_piece(dimension, first, end, far, near)
        low, high = min(low, least), max(high, most)
        row, stop = len(dimension.sags) + first + 1, len(dimension.sags) + last
        while row < stop:
            for each in (row, stop - 1):
                low, high = min(low, dimension.ranges[each, 0]), max(high, dimension.ranges[each, 1])
            row, stop = (row + 1) >> 1, stop >> 1
    return low / 2, high / 2


@inlined
def is_settled(total: float, w: float, high: float) -> bool:
    """Whether what is left below w cannot move the sum.

    It is at most 2 w Gamma(high), and by Chernoff's bound that gamma passes 2 high + 1500 with a chance below
    exp(-750), which is less than any double.
    """
    return 2 * w * (2 * high + 1500) <= 2.0**-54 * total


@compiled
def add_inflow(
    rng: Rng,
    dimension: Dimension,
    first: int,
    last: int,
    end: float,
    w: float,
    floor: float,
    high: float,
    total: float,
) -> float:
    """`total` plus what s adds above `floor` from w down to 0, where it is at most `high`, over these pieces."""
    low, bounded_at = floor, w
    while high > floor:
        rate, wait = high - floor, exponential(rng)
        if wait > _DEEP * rate and is_settled(total, w * _DEEP_FALL, high):
            break
        w *= math.exp(-wait / rate)
        if w < _LEAST_NORMAL or is_settled(total, w, high):
            break
        first, level = piece_before(dimension, first, last, end, w), floor + rate * uniform(rng)
        if level < low or level < shape_at(dimension, first, end, w):
            total += 2 * w * exponential(rng)
        if w <= _REFRESH * bounded_at:
            # The Poisson process has no memory, so the rest may be split afresh.
            (low, high), bounded_at = shape_range(dimension, first, last, end, w, 0.0), w
            if low - floor >= high - low:
                total, floor = total + 2 * w * gamma(rng, low - floor), low
    return total


@compiled
def step_over_pieces(
    rng: Rng, dimension: Dimension, first: int, last: int, end: float, length: float, square: float
) -> float:
    """`squared_bessel_step` over the `length` before `end`, which lies within the pieces `first` to `last`."""
    if not length > 0:
        return square
    last = piece_before(dimension, first, last, end, 0.0)
    if end - dimension.edges[last] >= length:
        first = last
    else:
        first = piece_before(dimension, first, last, end, length)
        first += end - dimension.edges[first + 1] == length
    low, high = shape_range(dimension, first, last, end, length, 0.0)
    return add_inflow(rng, dimension, first, last, end, length, low, high, cir_step(rng, low, length, square))


@compiled
def squared_bessel_step(rng: Rng, dimension: Dimension, start: float, end: float, square: float) -> float:
    """Z at the clock `end`, from `square` at `start`, reflected at 0."""
    return step_over_pieces(rng, dimension, 0, len(dimension.sags) - 1, end, end - start, square)
