"""A disk cache for kernels, in place of Numba's own.

Numba's cache ignores changes in the files that a kernel calls into, crashes on a damaged entry, and shares
an index between processes. Here an entry is one file, named by everything it depends on, written by
atomic rename and guarded by a checksum. Whatever goes wrong, the kernel is simply compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (exactsim_cli[\w.]*) import (\w*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

log = logging.getLogger(__name__)


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.module, self.name = function.__module__, function.__name__

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):
            stored = self._entry(sig, target_context.codegen()).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return  # it holds addresses that are valid in this process alone
        payload = dumps(cres._reduce())
        with contextlib.suppress(OSError):
            entry = self._entry(sig, cres.codegen)
            with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
                draft = Path(scratch, entry.name)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(entry)

    def _entry(self, sig: Any, codegen: Any) -> Path:
        versions = (sys.version, numba.__version__, np.__version__, os.environ.get("NUMBA_BOUNDSCHECK"))
        key = repr((versions, codegen.magic_tuple(), str(sig), _source_digest(self.module)))
        return (
            cache_folder() / f"{self.name.strip('_')}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"
        )


@functools.cache
def _announce_compiling() -> None:
    log.info("Compiling kernels; later runs will reuse them.")


@functools.cache
def cache_folder() -> Path:
    """The first candidate that can be used. It is never inside the installation."""
    for folder in _candidate_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            # Entries are machine code, so another user's folder is not trusted.
            ours = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
            if ours and os.access(folder, os.W_OK):
                return folder
    raise OSError("no usable cache folder")


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("EXACTSIM_CACHE_DIR"):
        yield Path(chosen)
    with contextlib.suppress(RuntimeError):  # raised when there is no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "exactsim")
    yield Path(tempfile.gettempdir(), f"exactsim-cache-{os.getuid() if hasattr(os, 'getuid') else 0}")


@functools.cache
def _source_digest(module: str) -> str:
    """A digest of the module's source and of all the package's source that it imports, however indirectly."""
    sources: dict[Path, bytes] = {}
    pending = [Path(sys.modules[module].__file__ or "")]
    while pending:
        path = pending.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for package, name in _IMPORT.findall(sources[path]):
                base = _SOURCE_ROOT.joinpath(*package.decode().split("."))
                pending += [base.with_suffix(".py"), base / f"{name.decode()}.py"]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()
