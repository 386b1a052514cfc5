"""Standard output and error that never stop a command.

A reader that leaves early, as `head` does, must change neither the files that are written nor the exit status.
"""

import errno
import io
import os
import sys
from typing import Any, BinaryIO

# How a write says that nobody is reading: a closed pipe or socket, Windows's word for those, a terminal that hung up.
_NO_READER = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL, errno.EIO, errno.EBADF)


class Outlet(io.RawIOBase):
    """Passes bytes on until that fails, and drops them from then on. `failure` is any cause but a reader's leaving."""

    def __init__(self, target: BinaryIO) -> None:
        self._target = target
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            self._target.write(data)
            self._target.flush()
        except OSError as error:
            if error.errno not in _NO_READER:
                self.failure = error
            _lead_nowhere(self.fileno())
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._target.fileno()

    def isatty(self) -> bool:
        return self._target.isatty()


def _lead_nowhere(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)


def _guard(name: str, descriptor: int) -> Outlet:
    stream = getattr(sys, name)
    if stream is None:  # closed by the caller, so the next file to be opened would receive the output
        _lead_nowhere(descriptor)
        outlet, encoding = Outlet(io.FileIO(descriptor, "w", closefd=False)), "utf-8"
    elif hasattr(stream, "buffer"):
        outlet, encoding = Outlet(stream.buffer), stream.encoding
    else:  # replaced by a program that embeds us, and left as it is
        return Outlet(io.BytesIO())
    setattr(sys, name, io.TextIOWrapper(outlet, encoding, errors="replace", write_through=True))
    return outlet


def guard_streams() -> Outlet:
    """Put an Outlet under sys.stdout and sys.stderr. Returns that of standard output."""
    output = _guard("stdout", 1)
    _guard("stderr", 2)
    return output
