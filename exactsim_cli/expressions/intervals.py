"""Interval arithmetic with outward rounding: bounds that hold at every point, however narrow a peak.

A pair of NaNs means that the expression may be undefined somewhere on the interval.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.expressions import program as ops
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.curve_kernels import curve_bounds
from exactsim_cli.expressions.program import Program, compile_program, operate, private_copy
from exactsim_cli.expressions.tree import Expr

Interval = tuple[float, float]

# Eight units in the last place cover the C library's functions and repeated multiplication.
_ROUNDING = 8 * 2.0**-52
_UNDEFINED = (math.nan, math.nan)
_EVERYTHING = (-math.inf, math.inf)


@inlined
def _outward(a: float, b: float) -> Interval:
    """The rounded-out interval between two values. Zero stays zero, so signs survive."""
    if math.isnan(a) or math.isnan(b):
        return _UNDEFINED
    low, high = min(a, b), max(a, b)
    low *= 1 - _ROUNDING if low > 0 else 1 + _ROUNDING
    high *= 1 + _ROUNDING if high > 0 else 1 - _ROUNDING
    return low, high


@compiled
def _corners(op: int, a: float, b: float, c: float, d: float) -> Interval:
    """The range over [a, b] x [c, d] of an operation that is monotone in each operand."""
    low, high = math.inf, -math.inf
    for corner in range(4):
        left, right = a if corner < 2 else b, c if corner % 2 else d
        value = 0.0 if op == ops.MUL and (left == 0 or right == 0) else operate(op, left, right, 0.0)
        if math.isnan(value):
            return _UNDEFINED
        low, high = min(low, value), max(high, value)
    return _outward(low, high)


@inlined
def _holds_phase(a: float, b: float, phase: float, period: float) -> bool:
    """Whether [a, b] may hold phase + k * period."""
    slack = _ROUNDING * (1 + max(abs(a), abs(b)))
    return not np.floor((b + slack - phase) / period) < np.ceil((a - slack - phase) / period)


@inlined
def _power(op: int, a: float, b: float, c: float, d: float) -> Interval:
    whole = c == d and c == np.floor(c)
    if a < 0 and not whole:
        return _UNDEFINED
    low, high = _corners(op, a, b, c, d)
    if whole and a <= 0 <= b:
        if c < 0:
            return (low, math.inf) if np.floor(c / 2) == c / 2 else _EVERYTHING
        return min(low, 0.0), high
    return low, high


@inlined
def _one_operand(op: int, a: float, b: float) -> Interval:
    at_a, at_b = operate(op, a, 0.0, 0.0), operate(op, b, 0.0, 0.0)
    if op in (ops.NEG, ops.COPY):
        return min(at_a, at_b), max(at_a, at_b)
    low, high = _outward(at_a, at_b)
    if op in (ops.SIN, ops.COS):
        crest = math.pi / 2 if op == ops.SIN else 0.0
        low = -1.0 if _holds_phase(a, b, crest + math.pi, 2 * math.pi) else max(low, -1.0)
        high = 1.0 if _holds_phase(a, b, crest, 2 * math.pi) else min(high, 1.0)
    elif op == ops.TANH:
        return max(low, -1.0), min(high, 1.0)
    elif (op == ops.TAN and _holds_phase(a, b, math.pi / 2, math.pi)) or (op == ops.SPIKE and a <= 0 <= b):
        return _EVERYTHING
    elif op in (ops.ABS, ops.COSH) and a < 0 < b:
        return 0.0 if op == ops.ABS else 1.0, high
    return low, high


@inlined
def _two_operands(op: int, a: float, b: float, c: float, d: float) -> Interval:
    if math.isnan(c):
        return _UNDEFINED
    if op == ops.EQ:
        return 1.0 if a == b == c == d else 0.0, 1.0 if a <= d and c <= b else 0.0
    if op in (ops.LT, ops.LE):
        return operate(op, b, c, 0.0), operate(op, a, d, 0.0)
    if op in (ops.MIN, ops.MAX):
        return operate(op, a, c, 0.0), operate(op, b, d, 0.0)
    if op in (ops.POW, ops.WHOLE_POWER):
        return _power(op, a, b, c, d)
    if op == ops.ADD:
        return _outward(a + c, b + d)
    if op == ops.SUB:
        return _outward(a - d, b - c)
    if op == ops.DIV and c <= 0 <= d:
        return _UNDEFINED if a <= 0 <= b else _EVERYTHING
    return _corners(op, a, b, c, d)


@compiled
def bounds_on(program: Program, x_low: float, x_high: float) -> Interval:
    """Bounds for x in [x_low, x_high], with the other variables between `program.low` and `program.high`."""
    code, low, high, curves = program.code, program.low, program.high, program.curves
    low[ops.X_SLOT], high[ops.X_SLOT] = x_low, x_high
    first = len(low) - len(code)
    for i in range(len(code)):
        op, second, third = code[i, 0], code[i, 2], code[i, 3]
        a, b = low[code[i, 1]], high[code[i, 1]]
        if math.isnan(a):
            result = _UNDEFINED
        elif op == ops.CURVE:
            result = curve_bounds(curves, third, a, b)
        elif op == ops.WHERE:
            if a > 0 or b < 0:
                third = second
            elif a == 0 and b == 0:
                second = third
            undefined = math.isnan(low[second]) or math.isnan(low[third])
            result = (
                _UNDEFINED if undefined else (min(low[second], low[third]), max(high[second], high[third]))
            )
        elif op == ops.WHOLE_POWER or (op <= ops.MAX and op != ops.NEG):
            result = _two_operands(op, a, b, low[second], high[second])
        else:
            result = _one_operand(op, a, b)
        low[first + i], high[first + i] = result
    return low[-1], high[-1]


@kernel
def _bounds_on_each(program: Program, left: Floats, right: Floats, low: Floats, high: Floats) -> None:
    for i in range(len(left)):
        low[i], high[i] = bounds_on(program, left[i], right[i])


def plain_bounds(program: Program, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Bounds on each interval [left[i], right[i]] of x."""
    low, high = np.empty(len(left)), np.empty(len(left))
    _bounds_on_each(private_copy(program), np.array(left, float), np.array(right, float), low, high)
    return low, high


@kernel
def _bounds_on_boxes(program: Program, boxes: Floats, low: Floats, high: Floats) -> None:
    for i in range(len(low)):
        program.low[ops.T_SLOT], program.high[ops.T_SLOT] = boxes[2, i], boxes[3, i]
        low[i], high[i] = bounds_on(program, boxes[0, i], boxes[1, i])


def box_bounds(
    function: Expr, x: tuple[ArrayLike, ArrayLike], t: tuple[ArrayLike, ArrayLike]
) -> tuple[Floats, Floats]:
    """Bounds on a function of x and t over boxes, whose sides are given as arrays that broadcast."""
    boxes = np.array(np.broadcast_arrays(*x, *t), float)
    low, high = np.empty((2, boxes[0].size))
    _bounds_on_boxes(compile_program(function), boxes.reshape(4, -1), low, high)
    return low.reshape(boxes.shape[1:]), high.reshape(boxes.shape[1:])


class Enclosure:
    """Tight bounds on a function of x. The mean value theorem makes their excess quadratic in the width."""

    def __init__(self, function: Expr) -> None:
        self.function = compile_program(function)
        self.slope = compile_program(derivative(function, spikes=True))

    def __call__(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        low, high = plain_bounds(self.function, left, right)
        least_slope, most_slope = plain_bounds(self.slope, left, right)
        with np.errstate(all="ignore"):
            middle = left / 2 + right / 2
            middle_low, middle_high = plain_bounds(self.function, middle, middle)
            swing = np.maximum(-least_slope, most_slope) * np.maximum(middle - left, right - middle)
            swing += _ROUNDING * (swing + np.abs(middle_low) + np.abs(middle_high))
            tighter_low, tighter_high = middle_low - swing, middle_high + swing
        return np.where(tighter_low > low, tighter_low, low), np.where(
            tighter_high < high, tighter_high, high
        )
