"""Tuples, and the conversion of any value to a wider kind."""

import ast
import functools
from collections.abc import Sequence

from exactsim_cli.compiled.translator.arithmetic import cast, choose, compare
from exactsim_cli.compiled.translator.code import Code, Value, whole
from exactsim_cli.compiled.translator.kinds import (
    Argument,
    Array,
    Kind,
    TranslationError,
    Tuple,
    common_kind,
)
from exactsim_cli.compiled.translator.memory import from_start


def tuple_kind(value: Value) -> Tuple | None:
    """How the value is laid out, if it is a tuple."""
    kind = value.kind.target if isinstance(value.kind, Argument) else value.kind
    return kind if isinstance(kind, Tuple) else None


def packed(items: Sequence[Value], fields: tuple[str, ...] = ()) -> Value:
    parts = tuple(part for item in items for part in item.parts)
    return Value(Tuple(tuple(item.kind for item in items), fields), parts)


def item(code: Code, value: Value, index: int) -> Value:
    """One item of a tuple."""
    layout = tuple_kind(value)
    if not (layout and -len(layout.items) <= index < len(layout.items)):
        raise TranslationError(f"{value.kind} has no item {index}")
    kind, span = layout.items[index], layout.span(index % len(layout.items))
    if isinstance(value.kind, Tuple):
        return Value(kind, value.parts[span])
    return argument_at(code, code.compute(f"getelementptr inbounds i64, ptr {value}, i64 {span.start}"), kind)


def items(code: Code, value: Value) -> list[Value]:
    if not (layout := tuple_kind(value)):
        raise TranslationError(f"{value.kind} is not a tuple")
    return [item(code, value, index) for index in range(len(layout.items))]


def argument_at(code: Code, address: str, kind: Kind) -> Value:
    """What Python put at this address. It never changes, so the optimiser may load it where it likes."""
    if isinstance(kind, Tuple):
        return Value(Argument(kind), (address,))
    parts = []
    for index, part in enumerate(kind.parts):
        place = code.compute(f"getelementptr inbounds i64, ptr {address}, i64 {index}")
        loaded = code.compute(f"load {'i64' if part == 'i1' else part}, ptr {place}, !invariant.load !{{}}")
        parts.append(code.compute(f"icmp ne i64 {loaded}, 0") if part == "i1" else loaded)
    return Value(kind, tuple(parts))


def item_by(code: Code, value: Value, index: Value) -> Value:
    """The item at an index that may not be known until the kernel runs."""
    if index.known is not None:
        return item(code, value, index.known)
    candidates = items(code, value)
    kind, index = widest(candidates), from_start(code, index, whole(len(candidates)))
    chosen = widened(code, candidates[0], kind)
    for place, candidate in enumerate(candidates[1:], 1):
        chosen = choose(
            code, compare(code, ast.Eq, index, whole(place)), widened(code, candidate, kind), chosen
        )
    return chosen


def widest(values: Sequence[Value]) -> Kind:
    """The kind that holds all these values."""

    def common(a: Kind, b: Kind) -> Kind:
        if (kind := common_kind(a, b)) is None:
            raise TranslationError(f"{a} and {b} have no kind in common")
        return kind

    return functools.reduce(common, (value.kind for value in values))


def widened(code: Code, value: Value, kind: Kind) -> Value:
    """The value as a kind that `common_kind` gave for it."""
    if value.kind == kind:
        return value
    if isinstance(kind, Tuple):
        pairs = zip(items(code, value), kind.items, strict=True)
        return packed([widened(code, each, wider) for each, wider in pairs], kind.fields)
    if isinstance(kind, Array):
        return Value(kind, (*value.parts, str(kind.dtype.itemsize)))
    return cast(code, value, kind)
