"""Keeping compiled kernels on disk between runs.

An entry is one file, named by everything it depends on, written by atomic rename and guarded by a checksum.
Whatever goes wrong, the kernel is simply compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from exactsim_cli.compiled.sources import source_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size

log = logging.getLogger(__name__)


class CacheEntry:
    """The stored form of one kernel. `variant` is all else that it depends on, such as its argument types."""

    def __init__(self, function: Callable[..., object], *variant: object) -> None:
        versions = (sys.version, np.__version__)
        key = repr((versions, function.__qualname__, variant, source_digest(function.__module__)))
        self.name = f"{function.__name__.strip('_')}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def load(self) -> bytes | None:
        """What was saved, or None if it is missing or damaged."""
        with contextlib.suppress(OSError):
            stored = (cache_folder() / self.name).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return payload
        return None

    def save(self, payload: bytes) -> None:
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
            draft = Path(scratch, self.name)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(cache_folder() / self.name)


@functools.cache
def announce_compiling() -> None:
    """Explain the wait, once."""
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
