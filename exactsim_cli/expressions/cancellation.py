"""Doing in algebra the subtractions that floating point would get wrong near an edge of the domain.

x + x*(exp(z) - 1) rounds to 0 for a very negative z, although x*exp(z) does not. Likewise 1 - x/4 has no digits
left as x nears 4, although it is a quarter of the distance to 4. Multiplying out lets such terms cancel exactly.
"""

import functools
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import (
    ONE,
    ZERO,
    Expr,
    X,
    apply,
    evaluate,
    fold,
    rebuild,
    variable,
    variables,
    walk,
)

DISTANCE = variable("distance")
TINY = sys.float_info.min

# A product of powers of atoms, which are the nodes that cannot be multiplied out.
Monomial = frozenset[tuple[Expr, int]]
Polynomial = dict[Monomial, float]
Fraction = tuple[Polynomial, Polynomial]

_CONSTANT: Monomial = frozenset()
_UNIT: Polynomial = {_CONSTANT: 1.0}
_MOST_TERMS, _HIGHEST_POWER, _MOST_SWITCHES = 64, 8, 4
_TAYLOR_TERMS, _TAYLOR_REACHES = 8, (0.02, 0.01, 0.005, 0.0025)
# A coefficient this small against the terms that it came from is their rounding error, as in 1 - 49 * (1/49).
_ROUNDING = 1.5 * sys.float_info.epsilon


def vanishing_parts(root: Expr, edge: float, inward: int) -> dict[Expr, Expr]:
    """The sums within `root` that are rational in x and 0 at the edge, each written in the DISTANCE from it."""
    parts = {}

    def visit(node: Expr, operands: list[Fraction]) -> Fraction:
        fraction = _fraction_of(edge + inward * DISTANCE) if node is X else _combined(node, operands)
        top, bottom = fraction
        is_rational = all(atom is DISTANCE for term in (*top, *bottom) for atom, _ in term)
        if node.op in ("add", "sub") and is_rational and _CONSTANT in bottom and _CONSTANT not in top:
            parts[node] = _as_expression(top, {DISTANCE: 0}) / _as_expression(bottom, {DISTANCE: 0})
        return fraction

    fold(root, visit)
    return parts


def near_edge(root: Expr, edge: float, inward: int, size: float) -> Expr:
    """The expression with each part that cancels at the edge written in the DISTANCE from it.

    A part that is not rational, such as log(x) at 1, becomes its Taylor series within a small share of `size`.
    """
    # The pole of a tangent is then a part that cancels.
    root = fold(
        root, lambda node, args: _sine_over_cosine(*args) if node.op == "tan" else rebuild(node, args)
    )
    parts = vanishing_parts(root, edge, inward)
    points = {"x": np.array([edge, edge + inward * 1e-4 * size])}

    def vanishes(node: Expr) -> bool:
        at_edge, nearby = np.abs(evaluate(node, points)) if variables(node) == {"x"} else (1.0, 0.0)
        return bool(at_edge < 1e-9 * nearby)

    for node in walk(root):
        if node.args and node not in parts and vanishes(node) and not any(map(vanishes, node.args)):
            slope, series = node, ZERO
            for order in range(1, _TAYLOR_TERMS + 1):
                slope = derivative(slope) * inward / order
                series += float(evaluate(slope, {"x": edge})) * DISTANCE**order
            for reach in (share * size for share in _TAYLOR_REACHES):
                ends = {"x": edge + inward * reach, "distance": reach}
                if math.isclose(evaluate(series, ends), evaluate(node, ends), rel_tol=1e-13):
                    parts[node] = apply("where", apply("lt", DISTANCE, reach), series, node)
                    break
    return replaced(root, parts)


def _sine_over_cosine(angle: Expr) -> Expr:
    return apply("sin", angle) / apply("cos", angle)


def replaced(root: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """The expression with whole subtrees replaced, the outermost winning."""
    return fold(root, lambda node, args: replacements.get(node) or rebuild(node, args))


def multiplied_out(root: Expr, positive: Collection[Expr] = (), switches: int = _MOST_SWITCHES) -> Expr:
    """An equal expression in which like terms have cancelled, on each side of each switch.

    Where its form shows it to be positive, given that the `positive` variables are, it cannot underflow to 0.
    """
    top, bottom = _fraction_of(root)
    order = {node: index for index, node in enumerate(walk(root))}
    atoms = sorted(
        {atom for term in (*top, *bottom) for atom, _ in term}, key=lambda atom: _rank(atom, order)
    )
    for atom in atoms if switches else ():
        if cases := _cases(atom):
            condition, *outcomes = cases
            sides = (
                multiplied_out(replaced(root, {atom: outcome}), positive, switches - 1)
                for outcome in outcomes
            )
            return apply("where", condition, *sides)
    ranks = {atom: index for index, atom in enumerate(atoms)}
    result = _as_expression(top, ranks) / _as_expression(bottom, ranks) if top else ZERO
    return apply("max", result, TINY) if _is_positive(result, positive) else result


def _rank(atom: Expr, order: dict[Expr, int]) -> tuple[int, ...]:
    """A place that does not depend on hashes, so that every process multiplies in the same order."""
    return tuple(order.get(node, -1) for node in reversed(walk(atom)))


def _cases(atom: Expr) -> tuple[Expr, Expr, Expr] | None:
    """A switch as its condition, its value if that holds, and its value if not."""
    if atom.op in ("lt", "le", "eq"):
        return atom, ONE, ZERO
    if atom.op in ("min", "max"):
        smaller, larger = atom.args
        condition = apply("lt", ZERO, multiplied_out(larger - smaller, switches=0))
        return (condition, smaller, larger) if atom.op == "min" else (condition, larger, smaller)
    return (atom.args[0], atom.args[1], atom.args[2]) if atom.op == "where" else None


def _is_positive(root: Expr, positive: Collection[Expr]) -> bool:
    def visit(node: Expr, operands: list[bool]) -> bool:
        if node.op in ("add", "mul", "div", "min"):
            return all(operands)
        if node.op in ("pow", "sqrt"):
            return operands[0]
        return node.op in ("exp", "cosh") or node in positive or (node.is_number and node.value > 0)

    return fold(root, visit)


def _fraction_of(root: Expr) -> Fraction:
    return fold(root, _combined)


def _combined(node: Expr, operands: list[Fraction]) -> Fraction:
    """A node as a ratio of polynomials, from the same of its operands."""
    atom = {frozenset({(node, 1)}): 1.0}, _UNIT
    if not operands:
        return (_sum([(_CONSTANT, node.value)]), _UNIT) if node.is_number else atom
    (a, b), (c, d), exponent = operands[0], operands[-1], node.args[-1].value
    match node.op:
        case "neg":
            top, bottom = _scaled(a, -1), b
        case "add" | "sub":
            c = _scaled(c, 1 if node.op == "add" else -1)
            a, c, bottom = (a, c, b) if b == d else (_product(a, d), _product(c, b), _product(b, d))
            top = _sum([*a.items(), *c.items()])
        case "mul":
            top, bottom = _product(a, c), _product(b, d)
        case "div" if c:
            top, bottom = _product(a, d), _product(b, c)
        case "pow" if exponent in range(2, _HIGHEST_POWER + 1) and len(a) + len(b) < 6:
            top, bottom = (functools.reduce(_product, [part] * int(exponent)) for part in (a, b))
        case "tanh":  # 1 - 2 / (1 + exp(2 u))
            growth = frozenset({(apply("exp", 2 * node.args[0]), 1)})
            top, bottom = {growth: 1.0, _CONSTANT: -1.0}, {growth: 1.0, _CONSTANT: 1.0}
        case _:
            return atom
    if bottom.keys() == {_CONSTANT}:
        top, bottom = _scaled(top, 1 / bottom[_CONSTANT]), _UNIT
    return (top, bottom) if bottom and len(top) + len(bottom) <= _MOST_TERMS else atom


def _sum(terms: list[tuple[Monomial, float]]) -> Polynomial:
    alike = defaultdict(list)
    for monomial, coefficient in terms:
        alike[monomial].append(coefficient)
    return {
        monomial: sum(parts)
        for monomial, parts in alike.items()
        if any(parts) and not abs(sum(parts)) < _ROUNDING * sum(map(abs, parts))
    }


def _scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    return {monomial: factor * coefficient for monomial, coefficient in polynomial.items()}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    return _sum(
        [(frozenset((Counter(dict(p)) + Counter(dict(q))).items()), a[p] * b[q]) for p in a for q in b]
    )


def _as_expression(polynomial: Polynomial, ranks: dict[Expr, int]) -> Expr:
    total = ZERO
    for monomial, coefficient in polynomial.items():
        factors = (atom**power for atom, power in sorted(monomial, key=lambda factor: ranks[factor[0]]))
        total += coefficient * functools.reduce(Expr.__mul__, factors, ONE)
    return total
