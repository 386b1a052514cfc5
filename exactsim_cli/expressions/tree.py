"""Expression trees. Equal subtrees are one object, so derivatives stay small and compare by identity."""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from exactsim_cli.expressions.curves import Curve

T = TypeVar("T")


class ExpressionError(ValueError):
    """Text that is not a valid expression here."""


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    # An undefined operand must not pass for "false".
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "lt": _indicator(np.less),
    "le": _indicator(np.less_equal),
    "eq": _indicator(np.equal),
    "where": lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)),
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "atan": np.arctan,
    # The derivative of a step at a = 0: zero at every point, unbounded on an interval that holds the step.
    "spike": np.zeros_like,
}


@dataclass(frozen=True, eq=False)
class Expr:
    """A node: a `number`, a `variable`, a `call` of a path quantity, a `curve`, or an operation.

    Build nodes with the functions below or with arithmetic operators, never directly.
    """

    op: str
    args: tuple[Expr, ...] = ()
    value: float = 0.0
    name: str = ""
    curve: Curve | None = None

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_NODES_LOCK = threading.Lock()


def _node(
    op: str,
    args: tuple[Expr, ...] = (),
    value: float = 0.0,
    name: str = "",
    curve: Curve | None = None,
) -> Expr:
    with _NODES_LOCK:
        key = op, args, repr(value), name, curve
        return _NODES.setdefault(key, Expr(op, args, value, name, curve))


def number(value: float) -> Expr:
    return _node("number", value=float(value) + 0.0)


def variable(name: str) -> Expr:
    return _node("variable", name=name)


def call(name: str, *args: Expr) -> Expr:
    """A path quantity with arguments, such as stays_above(80)."""
    return _node("call", args, name=name)


def on_curve(curve: Curve, argument: Expr) -> Expr:
    """A curve's value at an argument."""
    if argument.is_number:
        return number(float(curve(argument.value)))
    is_constant = not (np.ptp(curve.powers[:, 0]) or curve.powers[:, 1:].any() or len(curve.impulses))
    return (
        number(curve.powers[0, 0])
        if is_constant
        else _node("curve", (argument,), name=curve.name, curve=curve)
    )


def operation_of(node: Expr) -> Callable[..., Any]:
    """The NumPy function that gives a node's value from those of its operands."""
    return node.curve or OPERATIONS[node.op]


ZERO, ONE, X, TIME = number(0), number(1), variable("x"), variable("t")


def apply(op: str, *operands: Expr | float) -> Expr:
    """The node for an operation, with constants folded and identities dropped."""
    args = tuple(a if isinstance(a, Expr) else number(a) for a in operands)
    if all(a.is_number for a in args):
        return _folded(op, [a.value for a in args])
    return _simplified(op, args) or _node(op, args)


def _folded(op: str, values: list[float]) -> Expr:
    with np.errstate(all="ignore"):
        result = float(OPERATIONS[op](*values))
    if op == "pow" and math.isinf(result) and values[0] != 0 and all(map(math.isfinite, values)):
        raise ExpressionError(f"the power {values[0]:g}**{values[1]:g} is too large; the limit is 1.8e308")
    return number(result)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    if op in ("add", "sub") and b is ZERO or op in ("mul", "div", "pow") and b is ONE:
        return a
    if op == "add" and a is ZERO or op == "mul" and a is ONE:
        return b
    if op == "sub" and a is ZERO:
        return -b
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "mul" and ZERO in args and not any(math.isinf(c.value) or math.isnan(c.value) for c in args):
        return ZERO
    if op == "mul" and a is b:
        return a**2  # interval arithmetic knows that a square is not negative
    if op == "pow" and b is ZERO:
        return ONE
    if op == "pow" and b.is_number and b.value == 0.5:
        return apply("sqrt", a)
    if op == "where" and a.is_number and not math.isnan(a.value):
        return args[1] if a.value else args[2]
    return None


def walk(*roots: Expr) -> list[Expr]:
    """Every distinct node, operands first. It does not recurse, so a long sum is no problem."""
    done: dict[Expr, None] = {}
    stack = list(reversed(roots))
    while stack:
        pending = [arg for arg in stack[-1].args if arg not in done]
        if pending:
            stack.extend(reversed(pending))
        else:
            done[stack.pop()] = None
    return list(done)


def fold(root: Expr, visit: Callable[[Expr, list[T]], T]) -> T:
    """Compute `visit(node, results for its operands)` from the leaves up, once per distinct node."""
    nodes = walk(root)
    last_user = {arg: node for node in nodes for arg in node.args}
    results: dict[Expr, T] = {}
    for node in nodes:
        results[node] = visit(node, [results[arg] for arg in node.args])
        for arg in node.args:
            if last_user[arg] is node:
                results.pop(arg, None)  # results can be large arrays
    return results[root]


def variables(root: Expr) -> set[str]:
    """The names of the variables in an expression."""
    return {node.name for node in walk(root) if node.op == "variable"}


def rebuild(node: Expr, args: list[Expr]) -> Expr:
    """The same kind of node over new operands."""
    if node.op == "call":
        return call(node.name, *args)
    if node.curve:
        return on_curve(node.curve, args[0])
    return apply(node.op, *args) if args else node


def substitute(root: Expr, values: Mapping[str, Expr | float]) -> Expr:
    """The expression with some variables replaced."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "variable" and node.name in values:
            value = values[node.name]
            return value if isinstance(value, Expr) else number(value)
        return rebuild(node, args)

    return fold(root, visit)


def evaluate(root: Expr, values: Mapping[str, Any]) -> Any:
    """The value under NumPy's rules, broadcast to the shape of `values`. It may be a read-only view."""
    with np.errstate(all="ignore"):
        result = np.asarray(fold(root, partial(_value_of, values)), dtype=np.float64)
    shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
    return result if result.shape == shape else np.broadcast_to(result, shape)


def evaluate_together(roots: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """The values of several expressions, whose common parts are computed once. A constant stays a number."""
    with np.errstate(all="ignore"):
        return fold(
            call("", *roots), lambda node, args: args if node.op == "call" else _value_of(values, node, args)
        )


def _value_of(values: Mapping[str, Any], node: Expr, args: list[Any]) -> Any:
    if node.op == "variable":
        return values[node.name]
    return operation_of(node)(*args) if args else node.value
