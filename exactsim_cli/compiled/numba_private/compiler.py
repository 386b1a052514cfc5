"""Compiling without reference counting, and optimising each kernel once, as a whole."""

import contextlib
import gc
import pickle
from collections.abc import Callable, Iterator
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
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    dispatcher.compile = _without_collections()(dispatcher.compile)
    return dispatcher


def compile_part(function: Callable[..., Any], inline: bool) -> Callable[..., Any]:
    options = {**_OPTIONS, "forceinline": inline, "no_cpython_wrapper": True}
    dispatcher = numba.njit(pipeline_class=_PartCompiler, **options)(function)
    # Numba would compile it again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(list(map(numba.types.unliteral, args)), kws)
    return dispatcher


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """The garbage collector would search the compiler's growing graphs again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would also build a pipeline for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _PartLibrary(_Library):
    """Holds a part's own code, for a kernel to link.

    Numba links, optimises and turns into machine code every function, and does so again in each of its callers.
    Leaving all that to the kernel halves the time of a first run and gives the same numbers.
    """

    @property
    def codegen(self) -> Any:
        return _UnloadedCodegen(self._codegen)

    def finalize(self) -> None:
        self._finalized = True


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        """Callers are linked before what they call, since the linker drops a function that is not yet wanted."""
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in library._linking_libraries if isinstance(library, _PartLibrary) else ():
                    visit(callee)
                callees_first[library] = None

        linked: list[Any] = self._linking_libraries
        for library in linked:
            visit(library)
        linked[:] = reversed(callees_first)
        super().finalize()


class _PartCompiler(Compiler):
    library: type[_Library] = _PartLibrary

    def define_pipelines(self) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _KernelCompiler(_PartCompiler):
    library = _KernelLibrary
