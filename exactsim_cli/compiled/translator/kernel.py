"""Calling a kernel from Python: its arguments are laid out as words, and its machine code is found or made."""

import ctypes
import functools
import struct
import threading
from collections.abc import Callable
from types import FunctionType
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


def compile_part(function: Any, inline: bool) -> Callable[..., Any]:
    """Nothing is done until a kernel calls it."""
    PARTS[function] = inline
    return function


def compile_kernel(function: Any) -> Callable[..., Any]:
    by_kinds: dict[Kind, tuple[Any, str]] = {}

    @functools.wraps(compile_part(function, inline=True))
    def call(*arguments: Any) -> Any:
        words: list[bytes] = []
        kinds = _lay_out(arguments, words)
        if (known := by_kinds.get(kinds)) is None:
            with _COMPILING:
                known = by_kinds[kinds] = by_kinds.get(kinds) or _loaded_or_compiled(function, kinds)
        entry, result_format = known
        results = ctypes.create_string_buffer(struct.calcsize(result_format))
        if failure := entry(b"".join(words), results):  # ctypes releases the interpreter lock
            raise RunError(failure.decode())
        values = struct.unpack(result_format, results)
        return values if len(values) > 1 else values[0] if values else None

    return call


def _lay_out(thing: Any, words: list[bytes]) -> Any:
    """Append an argument's parts to the words, and return its kind."""
    if isinstance(thing, np.ndarray):
        is_packed = thing.strides[-1] == thing.itemsize or thing.flags.c_contiguous
        parts = (*thing.shape, *thing.strides[: thing.ndim - is_packed])
        words.append(struct.pack(f"=Q{len(parts)}q", thing.ctypes.data, *parts))
        return Array(thing.dtype, thing.ndim, is_packed)
    if isinstance(thing, tuple):
        return Tuple(tuple([_lay_out(item, words) for item in thing]), getattr(thing, "_fields", ()))
    if kind := number_kind(thing):
        words.append(struct.pack("=" + _FORMATS[kind], thing))
        return kind
    if thing is not None:
        raise TranslationError(f"a kernel cannot be given a {type(thing).__name__}")
    return NONE.kind


def _loaded_or_compiled(function: FunctionType, kinds: Tuple) -> tuple[Any, str]:
    stored = CacheEntry(function, machine.target(), kinds)
    if not (payload := stored.load()):
        announce_compiling()
        assembly, result_format = translate(function, kinds)
        stored.save(payload := result_format.encode() + b"\n" + machine.object_code(assembly))
    head, _, code = payload.partition(b"\n")
    return _Entry(machine.load(code, "entry")), head.decode()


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
    return str(code.module), "=" + "".join(_FORMATS[number.kind] for number in numbers)
