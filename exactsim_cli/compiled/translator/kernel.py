"""Calling a kernel from Python: its arguments are laid out as words, and its machine code is found or made."""

import ctypes
import functools
import struct
import threading
from collections.abc import Callable
from types import FunctionType, NoneType
from typing import Any

import numpy as np

from exactsim_cli.compiled.cache import CacheEntry, announce_compiling
from exactsim_cli.compiled.translator import machine, tuples
from exactsim_cli.compiled.translator.arithmetic import cast
from exactsim_cli.compiled.translator.code import NONE, Code, Module, Value
from exactsim_cli.compiled.translator.functions import PARTS, FunctionTranslator
from exactsim_cli.compiled.translator.kinds import (
    BOOL,
    INT,
    REAL,
    UINT,
    Argument,
    Array,
    Kind,
    TranslationError,
    Tuple,
    number_kind,
)
from exactsim_cli.errors import RunError

# It takes the addresses of the arguments and of the results, and returns a failure's message or null.
_Entry = ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_char_p, ctypes.c_char_p)
_FORMATS: dict[Kind, str] = {REAL: "d", INT: "q", UINT: "Q", BOOL: "?7x"}
_COMPILING = threading.Lock()


def compile_part(function: Any, manner: str) -> Callable[..., Any]:
    """Nothing is done until a kernel calls it."""
    PARTS[function] = manner
    return function


def compile_kernel(function: Any) -> Callable[..., Any]:
    by_outline: dict[tuple[Any, ...], tuple[Any, str, str]] = {}

    @functools.wraps(compile_part(function, "inlined"))
    def call(*arguments: Any) -> Any:
        words: list[Any] = []
        outline = _lay_out(arguments, words)
        if (known := by_outline.get(outline)) is None:
            with _COMPILING:
                known = by_outline[outline] = by_outline.get(outline) or _loaded_or_compiled(
                    function, _kind(outline)
                )
        entry, argument_format, result_format = known
        results = ctypes.create_string_buffer(struct.calcsize(result_format))
        if failure := entry(
            struct.pack(argument_format, *words), results
        ):  # this releases the interpreter lock
            raise RunError(failure.decode())
        values = struct.unpack(result_format, results)
        return values if len(values) > 1 else values[0] if values else None

    return call


class _LaidOut:
    words: list[Any]
    outline: tuple[Any, ...]


def prepare_argument(fields: Any) -> Any:
    """The same named tuple, which remembers how it is laid out."""
    named_tuple: Any = type(fields)
    prepared = _remembering(named_tuple)(*fields)
    prepared.words = []
    prepared.outline = _lay_out(fields, prepared.words)
    return prepared


@functools.cache
def _remembering(named_tuple: type) -> type:
    return type(named_tuple.__name__, (named_tuple, _LaidOut), {})


def _lay_out(things: tuple[Any, ...], words: list[Any]) -> tuple[Any, ...]:
    """Append the parts of a tuple to the words. Returns an outline of its kind, which is far quicker to make."""
    outline: list[Any] = [type(things)]
    for thing in things:
        if isinstance(thing, np.ndarray):
            shape, strides = thing.shape, thing.strides
            is_packed = strides[-1] == thing.itemsize or thing.flags.c_contiguous
            words += (thing.ctypes.data, *shape, *(strides[:-1] if is_packed else strides))
            outline.append((np.ndarray, thing.dtype, len(shape), is_packed))
        elif isinstance(thing, _LaidOut):
            words += thing.words
            outline.append(thing.outline)
        elif isinstance(thing, tuple):
            outline.append(_lay_out(thing, words))
        else:
            words += () if thing is None else (thing,)
            outline.append(type(thing))
    return tuple(outline)


def _kind(outline: Any) -> Any:
    if isinstance(outline, tuple):
        own_type, *rest = outline
        return (
            Array(*rest)
            if own_type is np.ndarray
            else Tuple(tuple(map(_kind, rest)), getattr(own_type, "_fields", ()))
        )
    if not (kind := NONE.kind if outline is NoneType else number_kind(outline)):
        raise TranslationError(f"a kernel cannot be given a {outline.__name__}")
    return kind


def _format(kind: Kind) -> str:
    """How `struct` packs the parts of this kind."""
    if isinstance(kind, Tuple):
        return "".join(map(_format, kind.items))
    return _FORMATS.get(kind) or "".join("Q" if part == "ptr" else "q" for part in kind.parts)


def _loaded_or_compiled(function: FunctionType, kinds: Tuple) -> tuple[Any, str, str]:
    """The kernel, and the formats of its arguments and of its results."""
    stored = CacheEntry(function, machine.target(), kinds)
    if not (payload := stored.load()):
        announce_compiling()
        assembly, result_format = translate(function, kinds)
        stored.save(payload := result_format.encode() + b"\n" + machine.object_code(assembly))
    head, _, code = payload.partition(b"\n")
    return _Entry(machine.load(code, "entry")), "=" + _format(kinds), head.decode()


def translate(function: FunctionType, kinds: Tuple) -> tuple[str, str]:
    """The assembly for a kernel with such arguments, and the `struct` format of the numbers that it returns."""
    code = Code(Module())
    caller = FunctionTranslator(code, function, {}, {})
    result = caller.call(function, tuples.items(code, Value(Argument(kinds), ("%arguments",))))
    numbers = [] if result == NONE else tuples.items(code, result) if tuples.tuple_kind(result) else [result]
    for index, number in enumerate(numbers):
        place = code.compute(f"getelementptr i64, ptr %results, i64 {index}")
        code.write(
            f"store {(cast(code, number, INT) if number.kind == BOOL else number).typed[0]}, ptr {place}"
        )
    code.write("ret ptr null")
    for code.block, message in caller.failures:
        code.write(f"ret ptr {message}")
    arguments = f"ptr noalias readonly align 8 dereferenceable({8 * max(len(kinds.parts), 1)}) %arguments"
    code.module.definitions.append(f"define ptr @entry({arguments}, ptr %results) nounwind {{\n{code}\n}}")
    return str(code.module), "=" + "".join(_format(number.kind) for number in numbers)
