"""Writing files so that they survive a kill or a power cut."""

import contextlib
import errno
import os
import sys
from pathlib import Path

# How a file system says that it cannot flush this kind of file.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)


def _flush(path: Path, access: int) -> None:
    descriptor = os.open(path, access)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def flush_names(folder: Path) -> None:
    """Put on disk which files the folder has. Windows cannot open a folder, nor can anyone who may not list it."""
    if sys.platform != "win32":
        with contextlib.suppress(PermissionError):
            _flush(folder, os.O_RDONLY)


def flush_content(path: Path) -> None:
    """Put on disk a closed file, or a folder with all its files."""
    if path.is_dir():
        for part in path.iterdir():
            flush_content(part)
        flush_names(path)
    else:
        _flush(path, os.O_RDWR)  # Windows flushes only what is open for writing


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file so that, whenever this is cut short, it has all of the old content or all of the new."""
    temporary = path.with_name(f"next-{path.name}")
    temporary.write_bytes(content)
    flush_content(temporary)
    temporary.replace(path)
    flush_names(path.parent)
