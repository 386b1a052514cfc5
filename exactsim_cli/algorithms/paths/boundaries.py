"""Curves that a Brownian path must not cross unnoticed, and straight lines that stay short of them.

A curve needs no law of its own. A path that has not touched a line between itself and the curve has not touched
the curve. If it does touch the line, a new one is drawn from there. A line that starts on the curve falls behind it
in proportion to the time taken, and a path at the distance d takes a time of about d^2, so the distances left are
d, d^2, d^4, ... at most: a few touches reach rounding error.

Each curve is a chain of polynomials, the leaves of a binary tree whose nodes hold a line for a longer stretch.
Curves are stored as seen from the path, negated if they lie below it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import POINTS, TERMS, as_powers, series_of
from exactsim_cli.expressions.curve_kernels import last_at_or_below, polynomial

MOST_LEAVES = 200_000
# Close to a curve a line lasts for this many squared distances, and at least for this share of its leaf.
_CLOSE_SPAN, _LEAST_SHARE = 100.0, 1e-5
# A node's line, which stays at most SLACK short of the curve.
_START, _END, _VALUE, _SLOPE, _SLACK = range(5)


class Boundaries(NamedTuple):
    """Several curves, one after another in each array."""

    first_leaves: Ints  # [curve], and the total
    first_nodes: (
        Ints  # [curve]: where its tree is. Node n has the children 2 n and 2 n + 1, and the leaves come last
    )
    starts: Floats  # [leaf]
    powers: Floats  # [leaf, power], in a share from -1 to 1
    least_slopes: Floats  # [leaf]
    convexities: Floats  # [leaf]: a bound on the second derivative
    nodes: Floats


class Boundary(NamedTuple):
    """A curve to be fitted. It is smooth between `edges`."""

    position: Callable[[Floats], Floats]
    side: int
    edges: Floats
    reach: tuple[float, float]  # beyond which no path goes, so that the curve need not be exact
    usual: tuple[float, float]  # beyond which its lines need not be tight
    size: float = 0.0  # of any terms that cancel in `position`


def fit_boundaries(curves: Sequence[Boundary]) -> Boundaries:
    """The curves as polynomials, with their trees of lines."""
    fits = [_fitted(curve) for curve in curves]
    trees = [_tree(*fit) for fit in fits]
    edges, powers = ([fit[part] for fit in fits] for part in range(2))
    slopes = [(p[:, 1] - np.abs(p[:, 2:]) @ np.arange(2, TERMS)) * 2 / np.diff(e) for e, p in fits]
    orders = np.arange(3, TERMS) * np.arange(2, TERMS - 1)
    convexities = [(2 * p[:, 2] + np.abs(p[:, 3:]) @ orders).clip(0) * (2 / np.diff(e)) ** 2 for e, p in fits]
    return Boundaries(
        np.cumsum([0, *map(len, powers)]),
        np.cumsum([0, *map(len, trees)]),
        np.concatenate([part[:-1] for part in edges]),
        np.concatenate(powers),
        np.concatenate(slopes),
        np.concatenate(convexities),
        np.concatenate(trees),
    )


def are_level(boundaries: Boundaries) -> bool:
    """Whether every curve is constant."""
    return len(boundaries.powers) == len(boundaries.first_leaves) - 1 and not boundaries.powers[:, 1:].any()


def _fitted(curve: Boundary) -> tuple[Floats, Floats]:
    """Edges and powers of leaves on which the curve is a polynomial, and bends less than the path wanders."""
    left, right, span, sign = curve.edges[:-1], curve.edges[1:], curve.edges[-1], 2 * curve.side - 1
    done: list[tuple[Floats, Floats]] = []
    while len(left):
        lengths = right - left
        values = curve.position(left[:, None] + lengths[:, None] * (POINTS + 1) / 2)
        middles = values.mean(axis=1, keepdims=True)
        series = series_of(values - middles)
        series[:, :1] += middles
        noise = 1e-15 * (
            4 * np.abs(values).max(axis=1) + 4 * curve.size + np.ptp(values, axis=1) * 4 * span / lengths
        )
        harmless, leeway = (
            np.maximum(low - values, values - high).min(axis=1).clip(0)
            for low, high in (curve.reach, curve.usual)
        )
        is_fine = np.abs(series[:, -2:]).max(axis=1) <= 2 * noise + 1e-14 * math.sqrt(span) + 1e-3 * harmless
        series[:, 1:] *= np.abs(series[:, 1:]) > noise[:, None]
        powers = as_powers(sign * series)
        is_fine &= np.abs(powers[:, 2:]).sum(axis=1) <= np.sqrt(lengths + 1e-6 * span) / 8 + leeway / 10
        # What is unresolved in a time that the clock hardly tells from none is a step, taken at its end.
        is_step = lengths <= 256 * np.spacing(span)
        powers[is_step] = np.eye(1, TERMS) * (sign * values[is_step]).max(axis=1, keepdims=True)
        is_fine |= is_step
        done.append((left[is_fine], powers[is_fine]))
        halves = (left + right)[~is_fine] / 2
        left, right = np.append(left[~is_fine], halves), np.append(halves, right[~is_fine])
        if len(left) + sum(len(part) for part, _ in done) > MOST_LEAVES:
            raise InputError(
                f"this run would practically never end: a level or an edge bends so fast against the volatility "
                f"that following it takes over {MOST_LEAVES:,} pieces"
            )
    starts, powers = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(starts)
    edges, powers = np.append(starts[order], span), powers[order]
    if not np.isfinite(powers).all():
        raise InputError("a level or an edge is undefined at some time")
    if np.ptp(powers[:, 0]) <= 4e-15 * (abs(powers[0, 0]) + curve.size) and not powers[:, 1:].any():
        return edges[[0, -1]], powers[:1]
    return edges, powers


def _tree(edges: Floats, powers: Floats) -> Floats:
    """A leaf's line is its linear part less the rest's bound. A parent's is the chord, lowered to its children's."""
    size = 1 << (len(powers) - 1).bit_length()
    leaves = np.minimum(np.arange(size), len(powers) - 1)  # the last is repeated to fill the tree
    rest, slopes = np.abs(powers[:, 2:]).sum(axis=1), 2 * powers[:, 1] / np.diff(edges)
    layer = np.stack([edges[:-1], edges[1:], powers[:, 0] - powers[:, 1] - rest, slopes, 2 * rest], axis=1)[
        leaves
    ]
    layers = [layer]
    while len(layer) > 1:
        pairs = layer.reshape(-1, 2, 5)
        clocks = pairs[:, :, [_START, _END]]
        values = pairs[:, :, [_VALUE]] + pairs[:, :, [_SLOPE]] * (clocks - clocks[:, :, :1])
        start, end = clocks[:, 0, 0], clocks[:, 1, 1]
        slope = (values[:, 1, 1] - values[:, 0, 0]) / (end - start)
        offsets = values - slope[:, None, None] * (clocks - start[:, None, None])
        low, high = offsets.min(axis=(1, 2)), (offsets + pairs[:, :, [_SLACK]]).max(axis=(1, 2))
        layers.append(layer := np.stack([start, end, low, slope, high - low], axis=1))
    return np.concatenate([np.zeros((1, 5)), *reversed(layers)])


@inlined
def line_short_of(boundaries: Boundaries, curve: int, v: float, y: float) -> tuple[float, float, float]:
    """A line from the clock v that stays short of a curve, for a path at y as the curve is stored.

    Returns its distance from the path, its slope, and for how long it holds. A distance of 0 says that the path is
    on the curve, to rounding error, and a negative one that it is beyond.
    """
    first, root = boundaries.first_leaves[curve], boundaries.first_nodes[curve]
    leaf = last_at_or_below(boundaries.starts, first, boundaries.first_leaves[curve + 1] - first, v)
    own = (boundaries.first_nodes[curve + 1] - root) // 2 + leaf - first
    line, powers = boundaries.nodes[np.uint64(root + own)], boundaries.powers[np.uint64(leaf)]
    left, length = line[_END] - v, line[_END] - line[_START]
    gap = line[_VALUE] + line[_SLOPE] * (v - line[_START]) - y
    if own == 1 and not line[_SLACK]:  # the whole curve is this line
        rounding = 2e-15 * (abs(powers[0]) + abs(powers[1]) + abs(line[_SLOPE]) * v)
        return gap if abs(gap) > rounding else 0.0, line[_SLOPE], left
    node, distance, slope, end = own, 0.0, 0.0, 0.0
    while node and _CLOSE_SPAN * gap * gap > left:
        above = boundaries.nodes[np.uint64(root + node)]
        room = above[_VALUE] + above[_SLOPE] * (v - above[_START]) - y
        if room <= 2 * above[_SLACK] + 1e-13 * abs(y) + 2e-15 * abs(above[_SLOPE]) * v:
            break
        node, distance, slope, end = node >> 1, room, above[_SLOPE], above[_END]
    if node != own:
        return distance, slope, end - v
    share, slope = 1 - 2 * left / length, boundaries.least_slopes[np.uint64(leaf)]
    value = polynomial(powers, share)
    rounding = 2e-15 * (abs(powers[0]) + abs(powers[1]) + abs(slope) * v)
    span = max(_CLOSE_SPAN * (value - y) ** 2, _LEAST_SHARE * length)
    if span < left and line[_SLACK]:
        # A curve sags below its chord by at most its convexity times s (span - s) / 2.
        rise = polynomial(powers, share + 2 * span / length) - value - rounding
        slope, left = max(slope, rise / span - boundaries.convexities[np.uint64(leaf)] * span / 2), span
    return value - y if abs(value - y) > rounding else 0.0, slope, left


@inlined
def is_at(v: float, mark: float) -> bool:
    """Whether the clock is at a mark but for rounding. A level that steps there is hit at the mark's own time."""
    return abs(v - mark) <= 1e-15 * mark


class Corridor(NamedTuple):
    """Two lines around a path that hold for `length`, each by its distance from the path and its outward slope."""

    below: float
    below_slope: float
    above: float
    above_slope: float
    length: float


@inlined
def narrowed(corridor: Corridor, side: int, distance: float, slope: float, length: float) -> Corridor:
    """The corridor that also stays short of this line. The lower of two lines lies above its own chord."""
    length = min(length, corridor.length)
    old, old_slope = (
        (corridor.above, corridor.above_slope) if side else (corridor.below, corridor.below_slope)
    )
    if (distance < old) != (distance + slope * length < old + old_slope * length):
        slope = (min(distance + slope * length, old + old_slope * length) - min(distance, old)) / length
    elif old <= distance:
        slope = old_slope
    if side:
        return Corridor(corridor.below, corridor.below_slope, min(distance, old), slope, length)
    return Corridor(min(distance, old), slope, corridor.above, corridor.above_slope, length)


@inlined
def usable(corridor: Corridor, must_be_level: bool) -> Corridor:
    """The corridor, cut short of where its lines would meet; or with level sides, as the laws of extremes need.

    A level side gives up a share sqrt(d |slope|) of its distance d, and so lasts for about d^1.5.
    """
    below, below_slope, above, above_slope, length = corridor
    if not must_be_level:
        closing = -(below_slope + above_slope)
        return (
            Corridor(below, below_slope, above, above_slope, 0.9 * (below + above) / closing)
            if closing * length > 0.9 * (below + above)
            else corridor
        )
    for distance, slope in ((below, below_slope), (above, above_slope)):
        if slope < 0:
            length = min(length, min(0.5, math.sqrt(-slope * distance)) * distance / -slope)
    return Corridor(
        below + min(below_slope, 0.0) * length, 0.0, above + min(above_slope, 0.0) * length, 0.0, length
    )
