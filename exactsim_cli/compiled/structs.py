"""Mutable structures for compiled code, declared once for both NumPy and the type checker.

A kernel cannot allocate, so its state lives in NumPy record arrays. A `Struct` subclass lists the fields of
one record, `dtype_of` lays them out, and `Structs[ThatClass]` is the type of an array of them.
"""

import functools
from typing import Annotated, Any, Protocol, TypeVar, cast, get_args, get_origin, get_type_hints, overload

import numpy as np

from exactsim_cli.arrays import Floats

# A vector that straddles two of these, of so many bytes, takes twice as long to load.
_CACHE_LINE = 64


class Struct:
    """Never instantiated. A field is a float, an int, or `Annotated[Floats | Ints, shape]` for an array."""


Element = TypeVar("Element", bound=Struct, covariant=True)


class Structs(Protocol[Element]):
    """A record array. Compiled code indexes it by position, and Python also by the name of a field."""

    @overload
    def __getitem__(self, index: int | np.uint64, /) -> Element: ...

    @overload
    def __getitem__(self, index: slice, /) -> "Structs[Element]": ...

    @overload
    def __getitem__(self, index: str, /) -> Floats: ...

    def __setitem__(self, index: str, values: Floats, /) -> None: ...

    def __len__(self) -> int: ...


@functools.cache
def dtype_of(struct: type[Struct]) -> np.dtype[Any]:
    """The fields in the order of their declaration, eight bytes to a number."""
    fields: list[tuple[Any, ...]] = []
    for name, hint in get_type_hints(struct, include_extras=True).items():
        kind, shape = get_args(hint) if get_origin(hint) is Annotated else (hint, ())
        fields.append((name, np.float64 if kind in (float, Floats) else np.int64, shape))
    return np.dtype(fields)


def allocate(struct: type[Element], count: int, zeroed: bool = True) -> Structs[Element]:
    """An array of `count` records. Leaving it unset spares touching memory that may never be used."""
    dtype = dtype_of(cast(type, struct))
    memory = (np.zeros if zeroed else np.empty)(count * dtype.itemsize + _CACHE_LINE, np.uint8)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE :][: count * dtype.itemsize]
    return cast(Structs[Element], aligned.view(dtype))
