"""Arrays and records. Indices count from the end if they are negative, and are not checked."""

import ast
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from exactsim_cli.compiled.translator.arithmetic import cast, choose, combine, compare
from exactsim_cli.compiled.translator.code import Code, Value, whole
from exactsim_cli.compiled.translator.kinds import (
    BOOL,
    INT,
    REAL,
    UINT,
    Array,
    Number,
    Record,
    TranslationError,
)


class Slice(NamedTuple):
    start: Value | None
    stop: Value | None


class Place(NamedTuple):
    """Some memory: one element of this dtype, or an array of them with a length and a stride for each axis."""

    address: str
    dtype: np.dtype[Any]
    lengths: Sequence[Value] = ()
    strides: Sequence[Value] = ()


def place_of(array: Value) -> Place:
    """All of an array."""
    if not isinstance(kind := array.kind, Array):
        raise TranslationError(f"{kind} is not an array")
    numbers = [Value(INT, (part,)) for part in array.parts[1:]] + [
        whole(kind.dtype.itemsize)
    ] * kind.is_packed
    return Place(array.parts[0], kind.dtype, numbers[: kind.axes], numbers[kind.axes :])


def fixed_place(address: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Place:
    """An array in C order whose shape is known while compiling."""
    strides = [whole(dtype.itemsize * int(np.prod(shape[axis + 1 :]))) for axis in range(len(shape))]
    return Place(address, dtype, list(map(whole, shape)), strides)


def field_place(code: Code, record: Value, name: str) -> Place:
    fields = record.kind.dtype.fields if isinstance(record.kind, Record) else None
    if not (fields and name in fields):
        raise TranslationError(f"there is no field {name}")
    dtype, offset = fields[name][:2]
    return fixed_place(
        code.compute(f"getelementptr inbounds i8, ptr {record}, i64 {offset}"), dtype.base, dtype.shape
    )


def indexed(code: Code, place: Place, indices: Sequence[Value | Slice]) -> Place:
    """The element, the row or the slice at these indices."""
    if len(indices) > len(place.lengths):
        raise TranslationError("too many indices")
    address, lengths, strides = place.address, [], []
    for index, length, stride in zip(indices, place.lengths, place.strides, strict=False):
        if isinstance(index, Slice):
            first = _within(code, index.start, whole(0), length) if index.start else whole(0)
            stop = _within(code, index.stop, first, length) if index.stop else length
            lengths.append(combine(code, ast.Sub, stop, first))
            strides.append(stride)
        else:
            first = from_start(code, index, length)
        if stride.known is None:
            offset = code.compute(f"mul nsw i64 {first}, {stride}")
            address = code.compute(f"getelementptr inbounds i8, ptr {address}, i64 {offset}")
        else:
            address = code.compute(f"getelementptr inbounds [{stride} x i8], ptr {address}, i64 {first}")
    used = len(indices)
    return Place(address, place.dtype, [*lengths, *place.lengths[used:]], [*strides, *place.strides[used:]])


def from_start(code: Code, index: Value, length: Value) -> Value:
    """An index that is not negative. One that is unsigned needs no test for that."""
    if index.kind not in (INT, UINT, BOOL):
        raise TranslationError(f"{index.kind} is not an index")
    if index.kind != INT:
        return cast(code, index, INT)
    if index.known is not None:
        return index if index.known >= 0 else combine(code, ast.Add, index, length)
    return choose(code, compare(code, ast.Lt, index, whole(0)), combine(code, ast.Add, index, length), index)


def _within(code: Code, index: Value, least: Value, length: Value) -> Value:
    index = code.call_external("llvm.smin.i64", INT, from_start(code, index, length), length)
    return code.call_external("llvm.smax.i64", INT, index, least)


def _element(dtype: np.dtype[Any]) -> tuple[Number, str]:
    """The kind of an element once it is loaded, and LLVM's type for it in memory."""
    if dtype == np.float64:
        return REAL, "double"
    if dtype.kind not in "biu":
        raise TranslationError(f"arrays of {dtype} are not supported")
    return BOOL if dtype.kind == "b" else UINT if dtype == np.uint64 else INT, f"i{8 * dtype.itemsize}"


def read(code: Code, place: Place) -> Value:
    """A number is loaded. A record or an array is a view."""
    if place.lengths:
        is_packed = place.strides[-1].known == place.dtype.itemsize
        numbers = [*place.lengths, *place.strides[: len(place.strides) - is_packed]]
        return Value(Array(place.dtype, len(place.lengths), is_packed), (place.address, *map(str, numbers)))
    if place.dtype.names:
        return Value(Record(place.dtype), (place.address,))
    kind, stored = _element(place.dtype)
    loaded = code.compute(f"load {stored}, ptr {place.address}")
    if kind == BOOL:
        return code.value(BOOL, f"icmp ne i8 {loaded}, 0")
    if place.dtype.itemsize < 8:
        return code.value(INT, f"{'sext' if place.dtype.kind == 'i' else 'zext'} {stored} {loaded} to i64")
    return Value(kind, (loaded,))


def write(code: Code, place: Place, value: Value) -> None:
    """Store one number."""
    if place.lengths or place.dtype.names:
        raise TranslationError("only one number can be stored at a time; write a loop")
    kind, stored = _element(place.dtype)
    value = cast(code, value, kind)
    if place.dtype.itemsize < 8:
        value = code.value(kind, f"{'zext' if kind == BOOL else 'trunc'} {value.typed[0]} to {stored}")
    code.write(f"store {stored} {value}, ptr {place.address}")
