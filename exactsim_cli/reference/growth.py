"""The leading term of an expression as a variable w goes to infinity.

It is found from the expression's form, not from its values, so no scale or constant can hide it: exp(x/1e30)
outgrows every power. Where leading terms cancel or oscillate, the answer says less, or is None.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.expressions.curves import Curve
from exactsim_cli.expressions.tree import OPERATIONS, Expr, fold

Order = tuple[float, float, float, float, float]
_SAME = 1e-12  # coefficients this close, relatively, count as cancelling


@dataclass(frozen=True)
class Growth:
    """factor * w**power * log(w)**log_power * exp(rate * w**rate_power * log(w)**rate_log_power)

    A factor of NaN means "at most of this order". `is_exact` says that there are no smaller terms.
    """

    factor: float
    power: float = 0.0
    log_power: float = 0.0
    rate: float = 0.0
    rate_power: float = 0.0
    rate_log_power: float = 0.0
    is_exact: bool = False

    @property
    def order(self) -> Order:
        """Of two terms, the one with the larger order is larger in the end."""
        if self.factor == 0:
            return (-math.inf,) * 5
        sign = float(np.sign(self.rate))
        exponent = (sign * self.rate_power, sign * self.rate_log_power) if sign else (0.0, 0.0)
        return *exponent, self.rate, round(self.power, 9), round(self.log_power, 9)

    @property
    def is_sure(self) -> bool:
        return not math.isnan(self.factor)

    @property
    def is_bounded(self) -> bool:
        return self.order <= CONSTANT_ORDER

    @property
    def vanishes(self) -> bool:
        return self.order < CONSTANT_ORDER


CONSTANT_ORDER: Order = (0.0, 0.0, 0.0, 0.0, 0.0)
BOUNDED = Growth(math.nan)


def constant(value: float) -> Growth | None:
    return Growth(value, is_exact=True) if math.isfinite(value) else None


def growth_of(root: Expr, values: Mapping[str, Growth | None]) -> Growth | None:
    """The leading term of `root`, given that of each of its variables."""

    def visit(node: Expr, args: list[Growth | None]) -> Growth | None:
        if not args:
            return constant(node.value) if node.is_number else values[node.name]
        known = [arg for arg in args if arg is not None]
        if node.op == "where":
            return args[1 if args[0].factor else 2] if args[0] and args[0].is_sure else None
        if node.curve:
            return _on_curve(node.curve, args[0])
        if len(known) < len(args):
            return BOUNDED if node.op in ("lt", "le", "eq", "sin", "cos", "tanh", "atan") else None
        if all(arg.is_exact for arg in known):
            return constant(float(OPERATIONS[node.op](*(float(arg.factor) for arg in known))))
        return _apply(node.op, known[0], known[-1])

    return fold(root, visit)


def _on_curve(curve: Curve, a: Growth | None) -> Growth | None:
    """A curve is flat beyond its ends."""
    if a is None or not a.is_sure:
        return BOUNDED
    if a.is_exact or not a.is_bounded:
        return constant(float(curve(a.factor if a.is_exact else a.factor * math.inf)))
    limit = 0.0 if a.vanishes else a.factor
    return BOUNDED if limit in curve.knots else Growth(float(curve(limit)) or math.nan)


def _apply(op: str, a: Growth, b: Growth) -> Growth | None:
    match op:
        case "neg":
            return _negated(a)
        case "abs":
            return replace(a, factor=abs(a.factor))
        case "add" | "sub":
            return plus(a, b if op == "add" else _negated(b))
        case "mul":
            return times(a, b)
        case "div":
            return times(a, raised(b, -1))
        case "sqrt":
            return raised(a, 0.5)
        case "pow":
            return raised(a, b.factor) if b.is_exact else exponential(times(b, _logarithm(a)))
        case "exp":
            return exponential(a)
        case "log":
            return _logarithm(a)
        case "lt" | "le" | "eq" | "min" | "max":
            return _ordered(op, a, b)
    return _function(op, a)


def _negated(a: Growth) -> Growth:
    return replace(a, factor=-a.factor)


def _kept_in_range(factor: float) -> float:
    """A product of nonzero factors keeps its sign, whatever over- or underflows."""
    return factor if math.isnan(factor) else math.copysign(min(max(abs(factor), 1e-307), 1e307), factor)


def plus(a: Growth, b: Growth) -> Growth:
    """The leading term of a sum."""
    if a.order != b.order:
        return replace(max(a, b, key=lambda term: term.order), is_exact=False)
    total = a.factor + b.factor
    return replace(a, factor=total if abs(total) > _SAME * abs(a.factor) else math.nan, is_exact=False)


def times(a: Growth | None, b: Growth | None) -> Growth | None:
    """The leading term of a product."""
    if a is None or b is None:
        return None
    if a.factor == 0 or b.factor == 0:
        return constant(0)
    steeper = max(a, b, key=lambda term: (term.rate != 0, term.rate_power, term.rate_log_power))
    if a.rate and b.rate and (a.rate_power, a.rate_log_power) == (b.rate_power, b.rate_log_power):
        if not abs(a.rate + b.rate) > _SAME * min(abs(a.rate), abs(b.rate)) or math.isinf(a.rate_power):
            return None  # the exponents' smaller terms would decide
        steeper = replace(a, rate=a.rate + b.rate)
    factor = _kept_in_range(a.factor * b.factor)
    return replace(
        steeper, factor=factor, power=a.power + b.power, log_power=a.log_power + b.log_power, is_exact=False
    )


def raised(a: Growth, exponent: float) -> Growth | None:
    """The leading term of a power."""
    if a.factor == 0:
        return a if exponent > 0 else None
    if (a.factor < 0 and not float(exponent).is_integer()) or (exponent < 0 and not a.is_sure):
        return None
    factor = _kept_in_range(float(np.float_power(a.factor, exponent)))
    return replace(
        a, factor=factor, power=a.power * exponent, log_power=a.log_power * exponent, rate=a.rate * exponent
    )


def exponential(a: Growth | None) -> Growth | None:
    """The leading term of exp of a function."""
    if a is None or not (a.is_sure or a.is_bounded):
        return None
    if a.is_bounded:
        return Growth(1.0 if a.vanishes else _kept_in_range(float(np.exp(a.factor))))
    if a.rate:
        return Growth(1.0, rate=a.factor, rate_power=math.inf)
    power, log_power = a.order[3:]
    if (power, log_power) == (0, 1):
        return Growth(1.0, power=a.factor)
    if (power, log_power) < (0, 1):
        return None  # between the powers of log(w) and those of w
    return Growth(1.0, rate=a.factor, rate_power=power, rate_log_power=log_power)


def _logarithm(a: Growth) -> Growth | None:
    if not a.factor > 0 or math.isinf(a.rate_power):
        return None
    if a.rate:
        return Growth(a.rate, a.rate_power, a.rate_log_power)
    if a.order[3]:
        return Growth(a.power, log_power=1)
    return None if a.order[4] else Growth(math.log(a.factor) or math.nan)


def _ordered(op: str, a: Growth, b: Growth) -> Growth | None:
    excess = plus(a, _negated(b))
    if op in ("min", "max"):
        if not excess.is_sure:
            return replace(a, is_exact=False) if a.factor == b.factor else excess
        return a if (excess.factor > 0) == (op == "max") else b
    return constant(float(op != "eq" and excess.factor < 0)) if excess.is_sure else BOUNDED


def _function(op: str, a: Growth) -> Growth | None:
    """The trigonometric and hyperbolic functions."""
    if a.vanishes:
        return Growth(1.0) if op in ("cos", "cosh") else a
    if a.is_bounded:
        value = float(OPERATIONS[op](a.factor))
        return None if op == "tan" else Growth(_kept_in_range(value) if abs(value) > _SAME else math.nan)
    if op in ("tanh", "atan"):
        return Growth(float(OPERATIONS[op](a.factor * math.inf)))
    if op in ("sinh", "cosh"):
        half = Growth(math.copysign(0.5, a.factor) if op == "sinh" else 0.5)
        return times(half, exponential(replace(a, factor=abs(a.factor))))
    return None if op == "tan" else BOUNDED
