"""The decorators for compiled code.

Compiled code may not allocate: its caller passes every array, scratch space included. It reports failure by
raising RunError with a constant message. translator/ says what else it may do.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Fields = TypeVar("Fields", bound=tuple[Any, ...])

if os.environ.get("EXACTSIM_COMPILER") == "numba":
    from exactsim_cli.compiled.through_numba import compile_kernel, compile_part, prepare_argument
else:
    from exactsim_cli.compiled.translator.kernel import compile_kernel, compile_part, prepare_argument


def kernel(function: Function) -> Function:
    """An entry point for Python: cached on disk, and run without the interpreter lock."""
    return cast(Function, compile_kernel(function))


def compiled(function: Function) -> Function:
    """A part of a kernel. Only compiled code may call it."""
    return cast(Function, compile_part(function, "called"))


def inlined(function: Function) -> Function:
    """A small or hot part of a kernel, copied into its callers. Only compiled code may call it."""
    return cast(Function, compile_part(function, "inlined"))


def unaliased(function: Function) -> Function:
    """A part whose loops look up a table, which they do in vector registers only if they cannot be writing to it.

    No array or record among its arguments may be reachable in any other way.
    """
    return cast(Function, compile_part(function, "unaliased"))


def prepared(fields: Fields) -> Fields:
    """A named tuple that many calls of kernels will be given, made quicker to pass."""
    return cast(Fields, prepare_argument(fields))
