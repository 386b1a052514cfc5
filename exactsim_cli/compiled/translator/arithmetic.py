"""Operators on numbers.

Whole numbers have 64 bits; unsigned ones wrap around, and signed ones must not overflow. Division of reals by
zero gives an infinity or NaN.
"""

import ast
import operator

from exactsim_cli.compiled.translator.code import Code, Value, literal, whole
from exactsim_cli.compiled.translator.kinds import BOOL, INT, REAL, UINT, Kind, Number, TranslationError

# LLVM's names for an operator on reals and on whole numbers, and Python's own function.
_SUMS = {
    ast.Add: ("fadd", "add", operator.add),
    ast.Sub: ("fsub", "sub", operator.sub),
    ast.Mult: ("fmul", "mul", operator.mul),
}
_BITWISE = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
# For reals, and for signed and unsigned whole numbers. Only != holds of a NaN.
_COMPARISONS = {
    ast.Lt: ("olt", "slt", "ult"),
    ast.LtE: ("ole", "sle", "ule"),
    ast.Gt: ("ogt", "sgt", "ugt"),
    ast.GtE: ("oge", "sge", "uge"),
    ast.Eq: ("oeq", "eq", "eq"),
    ast.NotEq: ("une", "ne", "ne"),
}


def cast(code: Code, value: Value, kind: Kind) -> Value:
    """One number as another kind of number. A real is truncated, and anything but 0 is true."""
    if not (isinstance(value.kind, Number) and isinstance(kind, Number)):
        raise TranslationError(f"{value.kind} cannot be used as {kind}")
    if value.kind == kind:
        return value
    if value.known is not None:
        return literal(kind, bool(value.known) if kind == BOOL else value.known)
    if kind == BOOL:
        return compare(code, ast.NotEq, value, whole(0))
    if kind == REAL:
        return code.value(REAL, f"{'sitofp' if value.kind == INT else 'uitofp'} {value.typed[0]} to double")
    if value.kind == REAL:
        return code.value(kind, f"{'fptosi' if kind == INT else 'fptoui'} double {value} to i64")
    return code.value(kind, f"zext i1 {value} to i64") if value.kind == BOOL else Value(kind, value.parts)


def promoted(code: Code, a: Value, b: Value) -> tuple[Value, Value]:
    """Two numbers as reals if either is one, as unsigned if both are, and else as signed."""
    kind = REAL if REAL in (a.kind, b.kind) else UINT if a.kind == b.kind == UINT else INT
    return cast(code, a, kind), cast(code, b, kind)


def compare(code: Code, op: type[ast.cmpop], a: Value, b: Value) -> Value:
    a, b = promoted(code, a, b)
    test = _COMPARISONS[op][(REAL, INT, UINT).index(a.kind)]
    return code.value(BOOL, f"{'fcmp' if a.kind == REAL else 'icmp'} {test} {a.typed[0]}, {b}")


def choose(code: Code, condition: Value, if_so: Value, if_not: Value) -> Value:
    """One of two values of the same kind, without a branch."""
    pairs = zip(if_so.typed, if_not.typed, strict=True)
    return Value(if_so.kind, tuple(code.compute(f"select i1 {condition}, {a}, {b}") for a, b in pairs))


def negate(code: Code, value: Value) -> Value:
    if value.kind == REAL:
        return code.value(REAL, f"fneg double {value}")
    return combine(code, ast.Sub, whole(0), value)


def combine(code: Code, op: type[ast.operator], a: Value, b: Value) -> Value:
    """The result of a binary operator."""
    if op is ast.Pow:
        return _power(code, a, b)
    if op is ast.Div:
        return code.value(REAL, f"fdiv double {cast(code, a, REAL)}, {cast(code, b, REAL)}")
    if op in (ast.LShift, ast.RShift) and a.kind in (INT, UINT):
        shift = "shl" if op is ast.LShift else "lshr" if a.kind == UINT else "ashr"
        return code.value(a.kind, f"{shift} i64 {a}, {cast(code, b, a.kind)}")
    if not (op in _BITWISE and a.kind == b.kind == BOOL):
        a, b = promoted(code, a, b)
    if op in _SUMS:
        on_reals, on_wholes, in_python = _SUMS[op]
        if a.kind == INT and a.known is not None and b.known is not None:
            return whole(in_python(a.known, b.known))  # so that it can index a tuple
        name = on_reals if a.kind == REAL else on_wholes if a.kind == UINT else f"{on_wholes} nsw"
        return code.value(a.kind, f"{name} {a.typed[0]}, {b}")
    if a.kind != REAL and op in _BITWISE:
        return code.value(a.kind, f"{_BITWISE[op]} {a.typed[0]}, {b}")
    if a.kind != REAL and op in (ast.FloorDiv, ast.Mod):
        return _divide(code, a, b)[op is ast.Mod]
    raise TranslationError(f"{op.__name__} is not defined on {a.kind}")


def _divide(code: Code, a: Value, b: Value) -> tuple[Value, Value]:
    """Python rounds a quotient down, and the processor towards 0. The divisor must not be 0."""
    if a.kind == UINT:
        return code.value(UINT, f"udiv i64 {a}, {b}"), code.value(UINT, f"urem i64 {a}, {b}")
    quotient, rest = code.value(INT, f"sdiv i64 {a}, {b}"), code.value(INT, f"srem i64 {a}, {b}")
    signs_differ = compare(code, ast.Lt, combine(code, ast.BitXor, rest, b), whole(0))
    was_rounded_up = combine(code, ast.BitAnd, cast(code, rest, BOOL), signs_differ)
    return (
        combine(code, ast.Sub, quotient, was_rounded_up),
        choose(code, was_rounded_up, combine(code, ast.Add, rest, b), rest),
    )


def _power(code: Code, base: Value, exponent: Value) -> Value:
    """A whole exponent must be a constant, and is taken by repeated squaring."""
    if exponent.kind == REAL:
        return code.call_external("llvm.pow.f64", REAL, cast(code, base, REAL), exponent)
    if exponent.known is None or (exponent.known < 0 and base.kind != REAL):
        raise TranslationError("a whole exponent must be a constant, and negative only for a real base")
    result = whole(1)
    for bit in reversed(f"{abs(exponent.known):b}"):
        result = combine(code, ast.Mult, result, base) if bit == "1" else result
        base = combine(code, ast.Mult, base, base)
    return combine(code, ast.Div, whole(1), result) if exponent.known < 0 else result
