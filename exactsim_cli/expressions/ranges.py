"""Bounds that an expression cannot leave, from the ranges of its variables.

Unlike those of `intervals.py`, they take any number of variables, and are not rounded outward, so that a digital's
bounds are exactly its two values.
"""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np

from exactsim_cli.expressions.tree import OPERATIONS, Expr, fold

Bounds = tuple[float, float]
UNBOUNDED: Bounds = (-math.inf, math.inf)
# Monotone in each operand, on either side of zero. Their extremes lie at the operands' ends or at zero.
_MONOTONE = {"add", "sub", "mul", "div", "pow", "neg", "lt", "le", "min", "max", "abs", "exp", "log", "sqrt"}
_MONOTONE |= {"sinh", "cosh", "tanh", "atan"}


def range_of(root: Expr, ranges: Mapping[str, Bounds]) -> Bounds:
    """The bounds hold, but need not be attained. A variable that is not listed may be anything."""

    def visit(node: Expr, operands: list[Bounds]) -> Bounds:
        if not node.args:
            return (node.value, node.value) if node.is_number else ranges.get(node.name, UNBOUNDED)
        if node.op in ("sub", "lt", "le", "eq") and node.args[0] is node.args[1]:
            operands = [(0.0, 0.0), (0.0, 0.0)]
        return UNBOUNDED if node.curve else _operation_bounds(node.op, operands)

    with np.errstate(all="ignore"):
        return fold(root, visit)


def _operation_bounds(op: str, operands: list[Bounds]) -> Bounds:
    (a, b), (c, d) = operands[0], operands[-1]
    if op == "where":
        taken = operands[2:] if a == b == 0 else operands[1:] if a <= 0 <= b else operands[1:2]
        return min(low for low, _ in taken), max(high for _, high in taken)
    if all(low == high for low, high in operands):
        points = [tuple(low for low, _ in operands)]
    elif op == "eq":
        return 0.0, float(a <= d and c <= b)
    elif op in ("sin", "cos"):
        return -1.0, 1.0
    elif op not in _MONOTONE or (op == "div" and c < 0 <= d) or (op == "pow" and a < 0 and not c == d > 0):
        return UNBOUNDED
    else:
        points = list(product(*({low, high, min(max(0.0, low), high)} for low, high in operands)))
    # An infinite end is a limit that no path attains, so zero times it is zero.
    values = [0.0 if op == "mul" and 0 in point else float(OPERATIONS[op](*point)) for point in points]
    return UNBOUNDED if any(map(math.isnan, values)) else (min(values) + 0.0, max(values) + 0.0)
