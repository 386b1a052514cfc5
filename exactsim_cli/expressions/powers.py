"""Collecting sums of powers of x, so that mu*x / (sigma*x) becomes a constant.

Interval bounds are tight when x occurs once, and a quotient that has been cancelled cannot overflow.
Products of two sums are left alone: expanding (x - 100)**2 would trade accuracy for nothing.
"""

import functools
from collections import Counter

from exactsim_cli.expressions.tree import ONE, ZERO, Expr, X, fold, rebuild

Terms = dict[float, float]  # exponent -> coefficient
_SAFE_COEFFICIENTS = (1e-100, 1e100)


def collect_powers(root: Expr, *, positive: bool) -> Expr:
    """An equal expression. `positive` says that x > 0, which lets (x**p)**q become x**(p*q)."""
    return _collected(root, positive)[0]


def power_terms(root: Expr, *, positive: bool) -> Terms | None:
    """The coefficient of each power of x, if the whole expression is a sum of such powers."""
    terms = _collected(root, positive)[1]
    return None if terms is None else {power: factor for power, factor in terms.items() if factor}


def _collected(root: Expr, positive: bool) -> tuple[Expr, Terms | None]:
    def visit(node: Expr, operands: list[tuple[Expr, Terms | None]]) -> tuple[Expr, Terms | None]:
        known = [terms for _, terms in operands if terms is not None]
        terms = _combine(node, known, positive) if len(known) == len(operands) else None
        low, high = _SAFE_COEFFICIENTS
        if terms is None or not all(c == 0 or low < abs(c) < high for c in terms.values()):
            return rebuild(node, [expr for expr, _ in operands]), None
        return sum((c * X**p for p, c in sorted(terms.items())), ZERO), terms

    return fold(root, visit)


def _combine(node: Expr, operands: list[Terms], positive: bool) -> Terms | None:
    if not operands:
        return {0.0: node.value} if node.is_number else {1.0: 1.0} if node is X else None
    a, b = operands[0], operands[-1]
    match node.op:
        case "neg":
            return _scaled(a, {0.0: -1.0})
        case "add" | "sub":
            sign = 1 if node.op == "add" else -1
            return {p: a.get(p, 0) + sign * b.get(p, 0) for p in a.keys() | b.keys()}
        case "mul":
            return _scaled(a, b) if len(b) == 1 else _scaled(b, a) if len(a) == 1 else None
        case "div" if inverse := _raised(b, -1, positive):
            return _scaled(a, inverse)
        case "sqrt":
            return _raised(a, 0.5, positive)
        case "pow" if b.keys() == {0.0}:
            return _raised(a, b[0.0], positive)
    return None


def _scaled(terms: Terms, monomial: Terms) -> Terms:
    ((shift, factor),) = monomial.items()
    # Rounding lets exponents such as 1.48 - 1 and 0.48 meet.
    return {round(p + shift, 15): c * factor for p, c in terms.items()}


def _raised(terms: Terms, exponent: float, positive: bool) -> Terms | None:
    if len(terms) != 1:
        return None
    ((p, c),) = terms.items()
    if c == 0 or not (float(exponent).is_integer() or (positive and c > 0)):
        return None
    try:
        return {p * exponent + 0.0: c**exponent} if c**exponent else None
    except OverflowError:
        return None


def quotient(top: Expr, bottom: Expr) -> Expr:
    """top / bottom without the factors that they share, if one of those is more than a power of x."""
    above, below = _factors(top), _factors(bottom)
    shared = above & below
    if all(len(power_terms(factor, positive=True) or (0, 0)) < 2 for factor in shared):
        return top / bottom
    rest = (functools.reduce(Expr.__mul__, (part - shared).elements(), ONE) for part in (above, below))
    return next(rest) / next(rest)


def _factors(product: Expr) -> Counter[Expr]:
    factors, pending = Counter[Expr](), [product]
    while pending:
        node = pending.pop()
        if node.op == "mul":
            pending += node.args
        elif node.op == "neg":
            pending += [-ONE, node.args[0]]
        else:
            factors[node] += 1
    return factors
