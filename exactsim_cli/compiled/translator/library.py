"""The built-in and mathematical functions that compiled code may call."""

import ast
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from exactsim_cli.compiled import instructions
from exactsim_cli.compiled.translator.arithmetic import cast, choose, combine, compare
from exactsim_cli.compiled.translator.code import Code, Value, literal, whole
from exactsim_cli.compiled.translator.kinds import BOOL, INT, REAL, UINT, Number
from exactsim_cli.compiled.translator.memory import place_of
from exactsim_cli.compiled.translator.tuples import items, tuple_kind, widest

_INTRINSICS = {
    math.sqrt: "sqrt",
    np.sqrt: "sqrt",
    math.exp: "exp",
    np.exp: "exp",
    math.log: "log",
    math.sin: "sin",
    math.cos: "cos",
    math.copysign: "copysign",
    np.floor: "floor",
    np.ceil: "ceil",
    instructions.multiply_add: "fmuladd",
}
_C_LIBRARY = (
    math.expm1,
    math.log1p,
    math.erfc,
    math.lgamma,
    math.tan,
    math.atan,
    math.sinh,
    math.cosh,
    math.tanh,
)


def _on_reals(name: str, code: Code, *arguments: Value) -> Value:
    reals = [cast(code, argument, REAL) for argument in arguments]
    return code.call_external(name, REAL, *reals, attributes="nounwind willreturn memory(none)")


def _convert(kind: Number, code: Code, value: Value) -> Value:
    return cast(code, value, kind)


def _length(code: Code, value: Value) -> Value:
    return whole(len(layout.items)) if (layout := tuple_kind(value)) else place_of(value).lengths[0]


def _absolute(code: Code, value: Value) -> Value:
    if value.kind == REAL:
        return _on_reals("llvm.fabs.f64", code, value)
    return choose(
        code, compare(code, ast.Lt, value, whole(0)), combine(code, ast.Sub, whole(0), value), value
    )


def _extreme(beats: type[ast.cmpop], code: Code, *values: Value) -> Value:
    """As in Python, the first stays unless a later one beats it, which decides what becomes of a NaN."""
    candidates = items(code, values[0]) if len(values) == 1 else values
    kind = widest(candidates)
    return reduce(
        lambda best, other: choose(code, compare(code, beats, other, best), other, best),
        [cast(code, candidate, kind) for candidate in candidates],
    )


def _extreme_ignoring_nan(beats: type[ast.cmpop], code: Code, a: Value, b: Value) -> Value:
    a, b = cast(code, a, REAL), cast(code, b, REAL)
    return choose(code, _is_nan(code, a), b, _extreme(beats, code, a, b))


def _is_nan(code: Code, value: Value) -> Value:
    return compare(code, ast.NotEq, value, value)


def _size_is(test: type[ast.cmpop], code: Code, value: Value) -> Value:
    return compare(code, test, _absolute(code, value), literal(REAL, math.inf))


def _select(code: Code, condition: Value, if_so: Value, if_not: Value) -> Value:
    condition, if_so, if_not = cast(code, condition, BOOL), cast(code, if_so, INT), cast(code, if_not, INT)
    return code.value(INT, f"select i1 {condition}, i64 {if_so}, i64 {if_not}, !unpredictable !{{}}")


LIBRARY: dict[Any, Callable[..., Value]] = {
    **{function: partial(_on_reals, f"llvm.{name}.f64") for function, name in _INTRINSICS.items()},
    **{function: partial(_on_reals, function.__name__) for function in _C_LIBRARY},
    int: partial(_convert, INT),
    np.int64: partial(_convert, INT),
    np.uint64: partial(_convert, UINT),
    float: partial(_convert, REAL),
    round: lambda code, value: cast(code, _on_reals("llvm.rint.f64", code, value), INT),
    len: _length,
    abs: _absolute,
    min: partial(_extreme, ast.Lt),
    max: partial(_extreme, ast.Gt),
    np.fmin: partial(_extreme_ignoring_nan, ast.Lt),
    np.fmax: partial(_extreme_ignoring_nan, ast.Gt),
    math.isnan: _is_nan,
    math.isinf: partial(_size_is, ast.Eq),
    math.isfinite: partial(_size_is, ast.Lt),
    instructions.select: _select,
    instructions.bits_of: lambda code, x: code.value(INT, f"bitcast double {x} to i64"),
    instructions.from_bits: lambda code, bits: code.value(REAL, f"bitcast i64 {bits} to double"),
}
