"""Questions about an expression in t alone, over a span of time."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.cancellation import replaced
from exactsim_cli.expressions.chebyshev import is_resolved, points_on, refined, series_of
from exactsim_cli.expressions.intervals import box_bounds
from exactsim_cli.expressions.switches import BESIDE, distinct, switch_points
from exactsim_cli.expressions.tree import ONE, Expr, ExpressionError, evaluate, number, variables, walk

_NOWHERE = np.zeros(1)
_STEEP = ("exp", "tanh", "atan", "cosh", "div", "pow")


# No path gets this far, and arithmetic on it does not overflow.
FAR = 1e150


def parts_in_time(expressions: Sequence[Expr]) -> list[Expr]:
    """The largest parts of these expressions that depend on t and on nothing else."""
    nodes = walk(*expressions)
    names: dict[Expr, frozenset[str]] = {}
    for node in nodes:
        own = [node.name] if node.op == "variable" else []
        names[node] = frozenset(own).union(*(names[arg] for arg in node.args))
    mixed = [arg for node in nodes if names[node] != {"t"} for arg in node.args]
    return [node for node in dict.fromkeys([*expressions, *mixed]) if names[node] == {"t"}]


def smooth_intervals(functions: Sequence[Expr], end: float, fixed: Sequence[float] = ()) -> Floats:
    """Edges from 0 to `end`, with the `fixed` times among them, between which each function of t is a polynomial.

    Interval bounds show a pulse that falls between the points of an interval, which is then split too.
    """
    functions = [function for function in functions if variables(function)]
    edges = distinct(switch_points(functions, "t", 0.0, end), np.union1d([0.0, end], fixed))

    def is_fine(edges: Floats) -> Bools:
        fine, times = np.full(len(edges) - 1, True), points_on(edges)
        for function in functions:
            values = evaluate(function, {"t": times})
            # The rounding of t itself is noise in a steep function.
            noise = 8 * np.ptp(values, axis=1) * edges[1:] / np.diff(edges)
            fine &= is_resolved(values, np.abs(values).max() + noise) & ~hides_a_pulse(function, "t", edges)
        return fine | ~np.isfinite([evaluate(f, {"t": times}).sum(axis=1) for f in functions]).all(axis=0)

    return refined(edges, is_fine) if functions else edges


def step_times(functions: Sequence[Expr], end: float) -> Floats:
    """The times between 0 and `end` at which one of these functions of t is discontinuous."""
    found = [np.empty(0)]
    for function in functions:
        times = switch_points([function], "t", 0.0, end)
        sides = evaluate(function, {"t": times[:, None] * [1 - BESIDE, 1 + BESIDE]})
        sizes = np.abs(sides).max(axis=1) + np.abs(sides[0, 0]).clip(0, 1)
        found.append(times[1:-1][(np.ptp(sides, axis=1) > 1e-9 * sizes)[1:-1]])
    return np.unique(np.concatenate(found))


def hides_a_pulse(function: Expr, name: str, edges: Floats, others: Floats = _NOWHERE) -> Bools:
    """For each interval in x or t, whether a steep part of the function may range far beyond what its points show.

    The other of the two variables is held at each of `others` in turn.
    """
    hides, other, held = np.full(len(edges) - 1, False), "x" if name == "t" else "t", others[:, None]
    inset = 4 * np.spacing(np.abs(edges[1:])) + 1e-9 * np.diff(edges)
    for node in walk(function):
        if node.op in _STEEP and name in (names := variables(node)):
            at = held if other in names else held[:1]
            seen = evaluate(node, {name: points_on(edges), other: at[..., None]})
            low, high = box_bounds(node, **{name: (edges[:-1] + inset, edges[1:] - inset), other: (at, at)})
            sizes = np.abs(seen).max(axis=-1)
            slight = 0.01 * sizes + 1e-12 * sizes.max() + 1e-200
            hides |= (high - low - 8 * np.ptp(seen, axis=-1) > slight).any(axis=0)
    return hides


def first_fault(function: Expr, end: float, least: float = -np.inf) -> tuple[float, float] | None:
    """The first time up to `end` at which a function of t is not finite or is below `least`, with its value there."""
    edges = smooth_intervals([function], end)
    times = np.sort(np.append(points_on(edges), edges))
    values = evaluate(function, {"t": times})
    # A pole shows as intervals that were halved down to rounding, around values far above the rest.
    typical = np.abs(evaluate(function, {"t": np.linspace(0, end, 98)[1:-1]}))
    is_faulty = ~(np.abs(values) / 1e9 <= typical[np.isfinite(typical)].max(initial=1.0)) | (values < least)
    return (float(times[is_faulty][0]), float(values[is_faulty][0])) if is_faulty.any() else None


def as_boundary(function: Expr, end: float) -> Expr:
    """A level or an edge in t, with an `inf` in it made finite. The error says why it cannot be watched."""
    infinities = [node for node in walk(function) if node.is_number and np.isinf(node.value)]
    if fault := first_fault(replaced(function, dict.fromkeys(infinities, ONE)), end):
        raise ExpressionError(f"is undefined or not finite at t = {fault[0]:.6g}")
    function = replaced(function, {node: number(np.sign(node.value) * FAR) for node in infinities})
    times = switch_points([function], "t", 0.0, end)[1:-1]
    before, now, after = evaluate(function, {"t": times * np.array([[1 - BESIDE], [1], [1 + BESIDE]])})
    slack = 1e-9 * (np.abs(now) + np.minimum(np.abs(before), np.abs(after))) + 1e-12
    if (
        is_lone := (now < np.minimum(before, after) - slack) | (now > np.maximum(before, after) + slack)
    ).any():
        raise ExpressionError(
            f"takes a value at the single instant t = {times[is_lone][0]:.6g}, which continuous watching does not "
            "see; for a barrier on dates use x(date), max_over or min_over"
        )
    return function


def monotone_intervals(function: Expr, end: float) -> Floats:
    """Edges from 0 to `end` between which a function of t is continuous and monotone."""
    edges = smooth_intervals([function], end)
    slopes = chebyshev.chebder(series_of(evaluate(function, {"t": points_on(edges)})), axis=1)
    turns = [np.empty(0)]
    for index in np.flatnonzero(np.abs(slopes[:, 0]) < np.abs(slopes[:, 1:]).sum(axis=1)):
        roots = chebyshev.chebroots(chebyshev.chebtrim(slopes[index], 1e-13 * np.abs(slopes[index]).max()))
        real = roots.real[(np.abs(roots.imag) < 1e-6) & (np.abs(roots.real) < 1)]
        turns.append(edges[index] + (edges[index + 1] - edges[index]) * (real + 1) / 2)
    return distinct(np.concatenate(turns), edges)


def extent(function: Expr, end: float) -> tuple[float, float]:
    """The least and the greatest value of a function of t up to `end`."""
    edges = monotone_intervals(function, end)
    inset = BESIDE * edges
    values = evaluate(function, {"t": np.concatenate([edges, (edges - inset)[1:], (edges + inset)[:-1]])})
    return float(values.min()), float(values.max())
