"""The kinds of value that compiled code handles. In LLVM each is a short list of scalars, its parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


class TranslationError(Exception):
    """A kernel uses Python that cannot be compiled. It is a fault in exactsim, never in a config."""


@dataclass(frozen=True)
class Number:
    name: str
    parts: tuple[str]


BOOL, INT, UINT, REAL = (
    Number("bool", ("i1",)),
    Number("int", ("i64",)),
    Number("uint", ("i64",)),
    Number("float", ("double",)),
)


@dataclass(frozen=True)
class Array:
    """An address, a length for each axis, and the strides in bytes. A packed last axis needs no stride."""

    dtype: np.dtype[Any]
    axes: int
    is_packed: bool

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return ("ptr", *["i64"] * (2 * self.axes - self.is_packed))


@dataclass(frozen=True)
class Record:
    """The address of one element of a record array."""

    dtype: np.dtype[Any]
    parts = ("ptr",)


@dataclass(frozen=True)
class Tuple:
    """The parts of all its items in a row. A named tuple has `fields`."""

    items: tuple["Kind", ...]
    fields: tuple[str, ...] = ()

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return tuple(part for item in self.items for part in item.parts)

    def span(self, index: int) -> slice:
        """Where one item's parts lie among all."""
        start = sum(len(item.parts) for item in self.items[:index])
        return slice(start, start + len(self.items[index].parts))


@dataclass(frozen=True)
class Argument:
    """The address of a tuple that Python gave to the kernel, laid out as eight bytes to a part.

    A kernel's inputs have hundreds of parts, which every call would otherwise copy.
    """

    target: Tuple
    parts = ("ptr",)


@dataclass(frozen=True)
class Static:
    """Something that is known while compiling, such as None, a module or a function."""

    thing: Any
    parts = ()


Kind = Number | Array | Record | Tuple | Argument | Static


def number_kind(own_type: type) -> Number | None:
    """The kind for a Python or NumPy type of number; None for any other type."""
    for types, kind in ((float, REAL), (bool | np.bool_, BOOL), (np.uint64, UINT), (int | np.integer, INT)):
        if issubclass(own_type, types):
            return kind
    return None


def common_kind(a: Kind, b: Kind) -> Kind | None:
    """The narrowest kind that holds the values of both, if there is one."""
    if a == b:
        return a
    a, b = (kind.target if isinstance(kind, Argument) else kind for kind in (a, b))
    if isinstance(a, Number) and isinstance(b, Number):
        return REAL if REAL in (a, b) else b if a == BOOL else a if b == BOOL else None
    if isinstance(a, Array) and isinstance(b, Array) and (a.dtype, a.axes) == (b.dtype, b.axes):
        return Array(a.dtype, a.axes, False)
    if isinstance(a, Tuple) and isinstance(b, Tuple) and len(a.items) == len(b.items):
        items = tuple(filter(None, map(common_kind, a.items, b.items)))
        return Tuple(items, a.fields) if len(items) == len(a.items) and a.fields == b.fields else None
    return None
