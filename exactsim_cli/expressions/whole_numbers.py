"""Constant expressions in exact integers, for a seed with more digits than a float holds."""

import operator
import re
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import Expr, ExpressionError, fold, operation_of

_LITERAL = re.compile(r"(?<![\w.])(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?")
_EXACT: dict[str, Callable[..., int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
}
_MOST_BITS = 1023


def exact_value(text: str, params: Params) -> int | float:
    """The value of a valid constant expression: an int where integers suffice, else a float that has lost no units."""
    literals: dict[str, int | float] = {}

    def named(literal: re.Match[str]) -> str:
        """The parser would fold numbers into floats, so it is given variables."""
        name, value = f"_n{len(literals)}_", float(literal[0])
        exact = Decimal(literal[0]) if abs(value) >= 2**53 else value
        literals[name] = int(exact) if exact == int(exact) else value
        return f" {name} "

    def visit(node: Expr, args: list[int | float]) -> int | float:
        value = _applied(node, args) if args else literals[node.name] if node.op == "variable" else node.value
        if isinstance(value, int) and value.bit_length() <= _MOST_BITS:
            return value
        if not abs(value) < 2**53:
            raise ExpressionError("this is too large to be computed exactly; write out its digits")
        return int(value) if value == int(value) else value

    return fold(parse(_LITERAL.sub(named, text), params, literals), visit)


def _applied(node: Expr, args: list[int | float]) -> int | float:
    a, b = args[0], args[-1]
    if isinstance(a, int) and isinstance(b, int):
        if node.op in _EXACT:
            return _EXACT[node.op](*args)
        if node.op == "div" and b and a % b == 0:
            return a // b
        if node.op == "pow" and 0 <= b <= _MOST_BITS:
            return a**b
    with np.errstate(all="ignore"):
        return float(operation_of(node)(*map(float, args)))
