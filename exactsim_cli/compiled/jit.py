"""The three decorators for compiled code.

All of them switch off Numba's reference counting, whose atomic operations would cost more than the
mathematics. So compiled code cannot allocate: its caller passes every array, scratch space included.
It reports failure by raising RunError with a constant message.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from exactsim_cli.compiled.cache import KernelCache
from exactsim_cli.compiled.linking import PART_COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PART_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": PART_COMPILER}


def kernel(function: Function) -> Function:
    """An entry point for Python: cached on disk, and run without the interpreter lock."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """A part of a kernel. Only compiled code may call it."""
    return cast(Function, numba.njit(**_PART_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A small or hot part of a kernel, copied into its callers. Only compiled code may call it."""
    return cast(Function, numba.njit(forceinline=True, **_PART_OPTIONS)(function))
