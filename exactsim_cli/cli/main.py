"""The entry point: interrupts, errors and exit statuses."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading

from exactsim_cli.cli.streams import guard_streams
from exactsim_cli.errors import ExactsimError

INTERRUPTED = 130


def _exit_at_once_on_interrupt() -> None:
    """KeyboardInterrupt would wait for a kernel or the compiler to return, so a thread watches instead.

    Nothing needs tidying: result folders are written so as to survive being killed at any moment.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.signal(signal.SIGINT, lambda number, frame: None)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while signal.SIGINT not in reader.recv(16):
            pass
        show_cursor = "\x1b[?25h\n" if os.isatty(2) else ""
        hint = " Add --resume to the same command to go on." if sys.argv[1:2] == ["run"] else ""
        with contextlib.suppress(OSError):
            os.write(2, f"{show_cursor}Interrupted.{hint}\n".encode())
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def main() -> None:
    """Run the command line, and exit with the status that the manual promises."""
    output = guard_streams()
    _exit_at_once_on_interrupt()
    # Our own threads use the cores, and starting BLAS's takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from exactsim_cli.cli.commands import app

    try:
        app(prog_name="exactsim")
    except SystemExit as ending:
        if output.failure and not ending.code:
            _fail(f"cannot write to standard output: {output.failure.strerror}", ExactsimError.exit_status)
        raise
    except ExactsimError as error:
        _fail(str(error), error.exit_status)
    except MemoryError:
        _fail("out of memory; use fewer --workers", ExactsimError.exit_status)
    except Exception as error:
        if os.environ.get("EXACTSIM_DEBUG"):
            raise
        hint = "" if isinstance(error, OSError) else "; this is a bug, and EXACTSIM_DEBUG=1 shows where"
        _fail(f"{type(error).__name__}: {error}{hint}", ExactsimError.exit_status)
    finally:
        gc.freeze()  # spares a last collection over the libraries' many objects


def _fail(message: str, status: int) -> None:
    print(
        "error:",
        "".join(char if char.isprintable() or char == "\n" else "?" for char in message),
        file=sys.stderr,
    )
    sys.exit(status)
