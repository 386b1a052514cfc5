"""Compiling without reference counting, and optimising each kernel once, as a whole."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps

from exactsim_cli.compiled.cache import CacheEntry, announce_compiling

# Reference counting is off, since its atomic operations would cost more than the mathematics.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compile_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


def compile_part(function: Callable[..., Any], inline: bool) -> Callable[..., Any]:
    options = {**_OPTIONS, "forceinline": inline, "no_cpython_wrapper": True}
    return numba.njit(pipeline_class=_PartCompiler, **options)(function)


class _KernelCache(NullCache):
    """Gives a dispatcher our cache in place of Numba's."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if payload := self._entry(sig, target_context.codegen()).load():
            with contextlib.suppress(Exception):
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses that are valid in this process alone
            self._entry(sig, cres.codegen).save(dumps(cres._reduce()))

    def _entry(self, sig: Any, codegen: Any) -> CacheEntry:
        return CacheEntry(self.function, codegen.magic_tuple(), str(sig))


class _UnloadedCodegen:
    """Stands in for the code generator of a part that is never loaded, and so has no environment to set."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(JITCodeLibrary):
    """Compiles a part only as far as linking needs.

    Numba optimises every function and turns it into machine code, and does so again in each of its callers.
    Leaving both to the kernel halves the time of a first run and gives the same numbers.
    """

    @property
    def codegen(self) -> Any:
        return _UnloadedCodegen(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()
