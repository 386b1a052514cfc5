"""The three decorators for compiled code.

Compiled code may not allocate: its caller passes every array, scratch space included. It reports failure by
raising RunError with a constant message. translator/ says what else it may do.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

if os.environ.get("EXACTSIM_COMPILER") == "numba":
    from exactsim_cli.compiled.through_numba import compile_kernel, compile_part
else:
    from exactsim_cli.compiled.translator.kernel import compile_kernel, compile_part


def kernel(function: Function) -> Function:
    """An entry point for Python: cached on disk, and run without the interpreter lock."""
    return cast(Function, compile_kernel(function))


def compiled(function: Function) -> Function:
    """A part of a kernel. Only compiled code may call it."""
    return cast(Function, compile_part(function, inline=False))


def inlined(function: Function) -> Function:
    """A small or hot part of a kernel, copied into its callers. Only compiled code may call it."""
    return cast(Function, compile_part(function, inline=True))
