"""Compiling kernels through Numba's public interface alone: slower, but the same numbers on any version."""

import functools
import pickle
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from exactsim_cli.compiled.cache import CacheEntry, announce_compiling

Fields = TypeVar("Fields")
_COMPILING = threading.Lock()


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


def compile_part(function: Callable[..., Any], inline: bool) -> Callable[..., Any]:
    """Whether to inline is left to the optimiser."""
    return numba.njit(error_model="numpy")(function)


def by_reference(fields: Fields) -> Fields:
    """Here a named tuple is passed as it is."""
    return fields


numba.extending.register_jitable(by_reference)


def _loaded_or_compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Numba caches into a scratch folder, whose files are kept as one entry of our own, safer cache."""
    entry = CacheEntry(function, "public", str(signature))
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
