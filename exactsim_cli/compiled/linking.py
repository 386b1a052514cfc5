"""Compiling the parts of a kernel only as far as linking needs.

Numba optimises every function and turns it into machine code, and does so again in each of its callers.
Leaving both to the kernel halves the time of a first run and gives the same numbers.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This overrides private methods, so any other version of Numba takes its ordinary, slower route.
_KNOWN_NUMBA_VERSIONS = {(0, 68)}


class _UnloadedCodegen:
    """Stands in for the code generator of a part that is never loaded, and so has no environment to set."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(JITCodeLibrary):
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


PART_COMPILER = _PartCompiler if numba.version_info.short in _KNOWN_NUMBA_VERSIONS else Compiler
