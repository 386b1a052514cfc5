"""Finding the points at which an expression steps or kinks, so that it is smooth between them."""

from collections.abc import Iterable

import numpy as np

from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.expressions.intervals import box_bounds
from exactsim_cli.expressions.tree import Expr, ExpressionError, evaluate, variables, walk

MOST_SWITCHES = 50_000
# The limits at a switch are taken this far from it, relative to its place.
BESIDE = 4e-14
_PARTS = np.linspace(0, 1, 17)
_ZERO = np.zeros(1)


def gauges(expressions: Iterable[Expr]) -> list[tuple[Expr, Floats]]:
    """For each switch, an expression and the ascending values of it at which the switch happens."""
    found: dict[tuple[Expr, object], Floats] = {}
    for node in walk(*expressions):
        if node.curve:
            found[node.args[0], node.curve.knots.tobytes()] = node.curve.knots
        elif node.op in ("lt", "le", "eq", "min", "max"):
            found[node.args[0] - node.args[1], None] = _ZERO
        elif node.op == "abs":
            found[node.args[0], None] = _ZERO
    return [(gauge, values) for (gauge, _), values in found.items()]


def switch_points(expressions: Iterable[Expr], name: str, low: float, high: float) -> Floats:
    """low, high, and the points between them at which a switch in this variable alone (x or t) happens."""
    points = [np.array([low, high])]
    for gauge, values in gauges(expressions):
        if variables(gauge) == {name}:
            points.append(values if gauge.op == "variable" else _crossings(gauge, values, name, low, high))
    inside = np.unique(np.concatenate(points))
    return distinct(inside[(low <= inside) & (inside <= high)], np.array([low, high]))


def distinct(points: Floats, fixed: Floats) -> Floats:
    """The ascending union, without the `points` that are within rounding of a `fixed` one or of each other."""
    points = np.unique(points)
    slack = 1e-14 * np.abs(points)
    is_new = np.searchsorted(fixed, points - slack) == np.searchsorted(fixed, points + slack, "right")
    is_new[1:] &= np.diff(points) > slack[1:]
    return np.union1d(points[is_new], fixed)


def _crossings(gauge: Expr, values: Floats, name: str, low: float, high: float) -> Floats:
    """Cells are split while interval arithmetic allows a crossing, so that a short pulse is not missed."""

    def branch(at: Floats) -> Ints:
        return np.searchsorted(values, at, "left") + np.searchsorted(values, at, "right")

    def changes(left: Floats, right: Floats) -> Bools:
        return branch(evaluate(gauge, {name: left})) != branch(evaluate(gauge, {name: right}))

    left, right = np.array([low]), np.array([high])
    for _ in range(17 + int(np.log2(max(high - low, 1.0)) / 4)):
        cuts = left[:, None] + (right - left)[:, None] * _PARTS
        cuts[:, -1] = right
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        least, most = box_bounds(gauge, (left, right), (left, right))
        suspect = ((branch(least) != branch(most)) | np.isnan(least)) & (left < right)
        if (
            suspect.sum() > MOST_SWITCHES // 8
        ):  # the gauge stays within rounding of a value, or the bounds are loose
            suspect &= changes(left, right)
        left, right = left[suspect], right[suspect]
        if len(left) > MOST_SWITCHES:
            raise ExpressionError(f"an expression switches more than {MOST_SWITCHES:,} times")
    # Doubles are so dense at 0 that a switch there is never pinned down.
    return np.where(np.abs(right) <= 2 * (right - left), 0.0, right)[changes(left, right) & (left > low)]
