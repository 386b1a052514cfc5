"""The three decorators for compiled code, and `by_reference`, which passes a kernel's inputs on cheaply.

Compiled code may not allocate: its caller passes every array, scratch space included. It reports failure by
raising RunError with a constant message.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# The versions on which the test suite has passed with numba_private/.
TESTED_NUMBA_VERSIONS = ("0.68.",)

# A `Struct` may be passed where its base class is wanted. Numba does that correctly, and warns that it is new.
warnings.filterwarnings("ignore", r".*Record\(", numba.NumbaExperimentalFeatureWarning)

if numba.__version__.startswith(TESTED_NUMBA_VERSIONS):
    from exactsim_cli.compiled.numba_private.compiler import compile_kernel, compile_part
    from exactsim_cli.compiled.numba_private.references import by_reference
else:
    from exactsim_cli.compiled.numba_public import by_reference, compile_kernel, compile_part

__all__ = ["by_reference", "compiled", "inlined", "kernel"]


def kernel(function: Function) -> Function:
    """An entry point for Python: cached on disk, and run without the interpreter lock."""
    return cast(Function, compile_kernel(function))


def compiled(function: Function) -> Function:
    """A part of a kernel. Only compiled code may call it."""
    return cast(Function, compile_part(function, inline=False))


def inlined(function: Function) -> Function:
    """A small or hot part of a kernel, copied into its callers. Only compiled code may call it."""
    return cast(Function, compile_part(function, inline=True))
