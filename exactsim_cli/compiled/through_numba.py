"""Compiling kernels with Numba, if EXACTSIM_COMPILER=numba: far slower, but an independent way to the same numbers."""

import functools
import os
import pickle
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from exactsim_cli.compiled import instructions
from exactsim_cli.compiled.cache import CacheEntry, announce_compiling

_COMPILING = threading.Lock()

# A `Struct` may be passed where its base class is wanted. Numba does that correctly, and warns that it is new.
warnings.filterwarnings("ignore", r".*Record\(", numba.NumbaExperimentalFeatureWarning)


def compile_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    by_signature: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        signature = tuple(map(numba.typeof, arguments))
        with _COMPILING:
            if signature not in by_signature:
                by_signature[signature] = _loaded_or_compiled(function, signature)
        return by_signature[signature](*arguments)

    return call


def compile_part(function: Callable[..., Any], manner: str) -> Callable[..., Any]:
    """The manner of calling it is left to the optimiser."""
    return numba.njit(error_model="numpy")(function)


def prepare_argument(fields: Any) -> Any:
    return fields


def _generate_multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = ir.DoubleType()
        function = builder.module.declare_intrinsic("llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3))
        return builder.call(function, arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


_multiply_add: Any = intrinsic(_generate_multiply_add)
numba.extending.register_jitable(instructions.select)
overload(instructions.multiply_add, strict=False)(lambda a, b, c: lambda a, b, c: _multiply_add(a, b, c))
overload(instructions.bits_of, strict=False)(lambda x: lambda x: np.float64(x).view(np.int64))
overload(instructions.from_bits, strict=False)(lambda bits: lambda bits: np.int64(bits).view(np.float64))


def _loaded_or_compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Numba caches into a scratch folder, whose files are kept as one entry of our own, safer cache."""
    entry = CacheEntry(function, numba.__version__, os.environ.get("NUMBA_BOUNDSCHECK"), str(signature))
    stored: dict[str, bytes] = pickle.loads(payload) if (payload := entry.load()) else {}
    if not stored:
        announce_compiling()
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in stored.items():
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, name).write_bytes(content)
        config: Any = numba.config
        usual_folder, config.CACHE_DIR = config.CACHE_DIR, scratch
        try:
            dispatcher = numba.njit([signature], nogil=True, cache=True, error_model="numpy")(function)
        finally:
            config.CACHE_DIR = usual_folder
        paths = (path for path in Path(scratch).rglob("*") if path.is_file())
        files = {str(path.relative_to(scratch)): path.read_bytes() for path in paths}
    if files != stored:
        entry.save(pickle.dumps(files))
    return dispatcher
