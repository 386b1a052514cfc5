"""Keeping two runs out of one folder, where they would mix their files."""

import contextlib
import io
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from exactsim_cli.errors import InputError

_PAUSE_SECONDS, _PAUSES_FOR_REMOVAL = 0.02, 50


def _is_taken_by_another(file: io.FileIO) -> bool:
    """Takes the lock if it is free. It lasts until the file is closed or the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return True
    except (OSError, ImportError):
        pass  # some network file systems have no locks
    return False


def _acquired(path: Path) -> io.FileIO:
    pauses = 0
    while True:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(path.open("a+b", buffering=0))
            if _is_taken_by_another(file):
                raise InputError(
                    f"{path.parent}: another run is writing to this folder; wait, or choose another --out"
                )
            status = os.fstat(file.fileno())
            # A marked file that stays was left by a run that was killed just before removing it.
            is_leaving = status.st_size and pauses < _PAUSES_FOR_REMOVAL
            with contextlib.suppress(FileNotFoundError):
                if not is_leaving and os.path.samestat(status, path.stat()):
                    file.truncate(0)
                    stack.pop_all()
                    return file
        pauses += 1
        time.sleep(_PAUSE_SECONDS)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, and remove it afterwards.

    Windows cannot remove an open file, so the lock is given up first. A run that took it in between would hold a
    file that is about to vanish, and keep nobody out. So the file is marked as leaving, and such a run waits.
    """
    file = _acquired(path)
    try:
        yield
    finally:
        with contextlib.suppress(OSError), file:
            file.write(b"leaving")
        with contextlib.suppress(OSError):
            path.unlink()
