"""Rewriting an expression about an origin, so that large constants cancel before anything is rounded.

With x = 1e8 + y, `x_max - x` becomes `y_max - y`; with x = 4 + y, `1 - x/4` becomes `-y/4`. Each node is
held as an exact rational constant plus a change, and the constants are combined as rationals.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactsim_cli.expressions.tree import ZERO, Expr, apply, evaluate, fold, number, rebuild, variables

_COMPARISONS = ("lt", "le", "eq")
_DOMINANCE = 16  # a constant this many times its change is carried through nonlinear operations too
_PROBES = np.array([-1.0, 0.37, 1.0])
_LARGEST, _MAX_BITS = Fraction(1e308), 5000


@dataclass(frozen=True)
class _Split:
    """A node as constant + change. `whole` is the same value in the form that loses the fewest digits."""

    constant: Fraction
    change: Expr
    whole: Expr


def centred(root: Expr, origins: Mapping[str, float], unit: float, at_a_zero: bool = False) -> Expr:
    """`root` with each variable v in `origins` replaced by origins[v] + unit * v.

    `at_a_zero` says that the origin is an edge or a pole. Constants that cancel there but for rounding, as
    those of 1 - 0.1 * x do at 10, then cancel exactly.
    """

    def visit(node: Expr, args: list[_Split]) -> _Split:
        if node.op == "variable" and node.name in origins:
            return _joined(Fraction(origins[node.name]), unit * node)
        whole = rebuild(node, [arg.whole for arg in args])
        if whole.is_number and math.isfinite(whole.value):
            return _Split(Fraction(whole.value), ZERO, whole)
        if node.op in _COMPARISONS:
            return _unsplit(_compared(node.op, args[0], args[1], unit) or whole)
        split = _linear(node.op, args, whole, at_a_zero) if args else None
        if split is None and any(_is_dominated(arg, origins) for arg in args):
            args = [
                arg if _is_dominated(arg, origins) or arg.change is ZERO else _unsplit(arg.whole)
                for arg in args
            ]
            split = _nonlinear(node.op, args, whole)
        return split or _unsplit(whole)

    if not any(origins.values()):
        return _scaled(root, origins, unit)
    result = fold(root, visit)
    return float(result.constant) + result.change if _is_dominated(result, origins) else result.whole


def _scaled(root: Expr, names: Collection[str], unit: float) -> Expr:
    """The quick way when the origin is 0 and nothing can cancel."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in _COMPARISONS and all(arg.is_number or arg.name in names for arg in node.args):
            return rebuild(node, [arg / unit if arg.is_number else arg for arg in node.args])
        return unit * node if node.name in names else rebuild(node, args)

    return root if unit == 1 else fold(root, visit)


def _unsplit(whole: Expr) -> _Split:
    return _Split(Fraction(0), whole, whole)


def _joined(constant: Fraction, change: Expr) -> _Split:
    return _Split(constant, change, float(constant) + change)


def _checked(constant: Fraction, change: Expr, whole: Expr | None = None) -> _Split | None:
    if abs(constant) > _LARGEST:
        return None
    if constant.denominator.bit_length() > _MAX_BITS:
        constant = Fraction(float(constant))
    return _joined(constant, change) if whole is None else _Split(constant, change, whole)


def _is_dominated(split: _Split, names: Collection[str]) -> bool:
    """Whether the node varies, but by far less than its constant."""
    used = variables(split.change) if split.constant else set()
    if not used or not used <= set(names):
        return False
    changes = evaluate(split.change, dict.fromkeys(used, _PROBES))
    return bool(_DOMINANCE * np.abs(changes).max() < abs(float(split.constant)))


def _cancels(a: Fraction, b: Fraction) -> bool:
    return 2 * abs(a - b) < abs(a)


def _linear(op: str, args: list[_Split], whole: Expr, at_a_zero: bool) -> _Split | None:
    a, b = args[0], args[-1]
    if op == "neg":
        return _Split(-a.constant, -a.change, whole)
    if op in ("add", "sub"):
        taken = b.constant if op == "sub" else -b.constant
        if at_a_zero and abs(a.constant - taken) * 2**50 < abs(taken):
            taken = a.constant
        change = apply(op, a.change, b.change)
        return _checked(a.constant - taken, change, None if _cancels(a.constant, taken) else whole)
    if op == "mul" and a.change is ZERO:
        a, b = b, a
    if op in ("mul", "div") and b.change is ZERO and b.constant:
        constant = a.constant * b.constant if op == "mul" else a.constant / b.constant
        return _checked(constant, apply(op, a.change, float(b.constant)), whole)
    return None


def _compared(op: str, a: _Split, b: _Split, unit: float) -> Expr | None:
    """The changes against the constants. A lone variable is compared in its own units, which cannot underflow."""
    gap = b.constant - a.constant
    if abs(gap) > _LARGEST:
        return None
    for side, (moving, fixed) in enumerate([(a, b), (b, a)]):
        factor, named = moving.change.args if moving.change.op == "mul" else (ZERO, ZERO)
        if fixed.change is ZERO and factor is number(unit) and named.op == "variable":
            return apply(op, -float(gap) / unit, named) if side else apply(op, named, float(gap) / unit)
    return apply(op, a.change, float(gap) + b.change) if _cancels(a.constant, b.constant) else None


def _nonlinear(op: str, args: list[_Split], whole: Expr) -> _Split | None:
    """The operands are numbers, dominated by their constants, or without one."""
    a, b = args[0], args[-1]
    if op == "mul":
        return _checked(a.constant * b.constant, float(a.constant) * b.change + a.change * b.whole)
    if op == "div" and a.constant and b.constant and abs(ratio := a.constant / b.constant) < _LARGEST:
        return _checked(ratio, (a.change - float(ratio) * b.change) / b.whole)
    if op in ("min", "max", "where"):
        *condition, a, b = args
        if _cancels(a.constant, b.constant):
            other = float(b.constant - a.constant) + b.change
            return _checked(a.constant, apply(op, *(part.whole for part in condition), a.change, other))
    if op in ("exp", "log", "sqrt") or (op == "pow" and b.change is ZERO):
        return _elementary(op, a, float(b.constant) if op == "pow" else 0.5, whole)
    return None


def _elementary(op: str, operand: _Split, power: float, whole: Expr) -> _Split | None:
    """f(c + d) - f(c) through expm1 and log1p while d is small; farther out nothing cancels."""
    at = float(operand.constant)
    with np.errstate(all="ignore"):
        value = float(np.exp(at) if op == "exp" else np.log(at) if op == "log" else np.power(at, power))
    if not math.isfinite(value):
        return None
    small = operand.change if op == "exp" else operand.change / at
    exponent = small if op == "exp" else power * _log1p(small)
    near = _log1p(small) if op == "log" else value * _expm1(exponent)
    is_exact = op == "pow" and power.is_integer() and abs(power) <= 8
    change = apply("where", apply("lt", apply("abs", small), 0.5), near, whole - value)
    return _checked(operand.constant ** int(power) if is_exact else Fraction(value), change, whole)


def _expm1(u: Expr) -> Expr:
    return 2 * apply("sinh", u / 2) * apply("exp", u / 2)


def _log1p(u: Expr) -> Expr:
    """One step of Newton's method restores the digits that 1 + u loses."""
    rough = apply("log", 1 + u)
    return rough + (u - _expm1(rough)) / (1 + u)
