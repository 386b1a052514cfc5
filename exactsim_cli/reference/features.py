"""Where an expression breaks or may hide a narrow peak. Sampling alone would miss both."""

from collections.abc import Callable, Iterator

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import Expr, apply, evaluate, variables, walk
from exactsim_cli.reference.polynomials import spread_over
from exactsim_cli.reference.results import Unresolved

MAX_ROOTS = 2000
_COMPARISONS = ("lt", "le", "eq")
_SECTIONS = np.linspace(-1, 1, 129)
_SAMPLES = np.linspace(-1, 1, 17)[:-1]


def unchanged(points: Floats) -> Floats:
    return points


def switches(root: Expr, *, steps_only: bool = False, with_knots: bool = True) -> list[Expr]:
    """Expressions whose zeros are the steps, kinks and poles of `root`, innermost first."""
    nodes = [node for node in walk(root) if not steps_only or node.op in _COMPARISONS or node.curve]
    found: list[Expr] = []
    for node in nodes:
        found += _switches(node)
        if node.curve and with_knots:
            knots = node.curve.knots[node.curve.steps != 0] if steps_only else node.curve.knots
            found += [node.args[0] - knot for knot in knots.tolist()]
    return [switch for switch in dict.fromkeys(found) if not switch.is_number]


def _switches(node: Expr) -> Iterator[Expr]:
    if node.op in (*_COMPARISONS, "min", "max"):
        yield node.args[0] - node.args[1]
    elif node.op in ("abs", "sqrt", "log") or (node.op == "pow" and not _is_plain_power(node)):
        yield node.args[0]
    elif node.op == "div":
        yield node.args[1]
    elif node.op == "tan":
        yield apply("cos", node.args[0])


def _is_plain_power(node: Expr) -> bool:
    exponent = node.args[1]
    return exponent.is_number and exponent.value >= 0 and exponent.value.is_integer()


def _peak_locators(root: Expr, name: str) -> list[Expr]:
    """A narrow peak or ramp sits where the operand of a steep function vanishes or turns."""
    operands: list[Expr] = []
    for node in walk(root):
        if node.op in ("exp", "tanh", "atan", "cosh") or (node.op == "pow" and not _is_plain_power(node)):
            operands += node.args
        elif node.op == "div":
            operands.append(node.args[1])
    locators = [switch for operand in operands for switch in (operand, derivative(operand, name))]
    return [switch for switch in dict.fromkeys(locators) if variables(switch) == {name}]


def find_features(
    root: Expr,
    name: str,
    edges: Floats,
    state: Callable[[Floats], Floats] = unchanged,
    with_peaks: bool = True,
) -> tuple[Floats, Floats]:
    """The breaks of `root` in the variable `name` = state(u), and points that crowd round its peaks, in u."""
    samples = np.append(spread_over(edges[:-1], edges[1:], _SAMPLES), edges[-1])

    def zeros(locators: list[Expr]) -> Floats:
        nonlocal samples
        found = np.empty(0)
        for switch in locators:
            found = np.union1d(found, _sign_changes(switch, name, samples, state))
            samples = np.union1d(samples, found)  # abs(x - 1) < 1e-9 shows only at the inner zero
        return found[(found > edges[0]) & (found < edges[-1])]

    knots = np.empty(0)
    for node in walk(root):
        if node.curve and variables(node) == {name}:
            knots = np.union1d(knots, _crossings(node.args[0], node.curve.knots, name, samples, state))
    samples = np.union1d(samples, knots)
    peaks = zeros(_peak_locators(root, name) if with_peaks else [])
    own = [switch for switch in switches(root, with_knots=False) if variables(switch) == {name}]
    turns = [derivative(switch, name) for switch in own]
    zeros([turn for turn in turns if not turn.is_number])  # and so does (x - 1)**2 < 1e-9
    widths = np.diff(edges)[np.searchsorted(edges, peaks) - 1]
    offsets = 4.0 ** -np.arange(1, 13)
    crowd = (peaks[:, None] + widths[:, None] * np.concatenate([-offsets, [0], offsets])).ravel()
    breaks = np.union1d(zeros(own), knots[(knots > edges[0]) & (knots < edges[-1])])
    return breaks, crowd[(crowd > edges[0]) & (crowd < edges[-1])]


def _crossings(
    function: Expr, levels: Floats, name: str, samples: Floats, state: Callable[[Floats], Floats]
) -> Floats:
    """Where a function passes any of the ascending levels, however many lie between two samples."""
    passed = np.searchsorted(levels, evaluate(function, {name: state(samples)}), "right")
    counts = np.abs(np.diff(passed))
    cell = np.repeat(np.arange(len(counts)), counts)
    level = levels[
        np.minimum(passed[:-1], passed[1:])[cell] + np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    ]
    low, high, rises = samples[cell], samples[cell + 1], passed[cell + 1] > passed[cell]
    for _ in range(60 if len(cell) else 0):
        middle = (low + high) / 2
        is_past = (evaluate(function, {name: state(middle)}) >= level) == rises
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high


def _sign_changes(switch: Expr, name: str, samples: Floats, state: Callable[[Floats], Floats]) -> Floats:
    def signs(points: Floats) -> Floats:
        values = evaluate(switch, {name: state(points)})
        return np.where(np.isnan(values), 2.0, np.sign(values))

    changes = np.flatnonzero(np.diff(signs(samples)))
    if len(changes) > MAX_ROOTS:
        raise Unresolved("an expression switches or oscillates too often to be resolved")
    low, high, rows = samples[changes], samples[changes + 1], np.arange(len(changes))
    for _ in range(8 if len(changes) else 0):
        points = spread_over(low, high, _SECTIONS)
        points[:, -1] = high
        found = signs(points)
        first = np.argmax(found != found[:, :1], axis=1)
        low, high = points[rows, np.maximum(first - 1, 0)], points[rows, first]
    return high
