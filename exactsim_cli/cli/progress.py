"""Messages and progress on standard error: a bar on a terminal, and a line now and then in a log."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from typing import Any

_BAR_DELAY, _LINE_INTERVAL = 0.3, 10.0


class Reporter(logging.Handler):
    """Shows log messages, and progress when called, so that neither garbles the other."""

    def __init__(self) -> None:
        super().__init__()
        self._is_terminal = sys.stderr.isatty()
        self._bar: Any = None
        self._created, self._last_line = time.monotonic(), 0.0
        self._began, self._last_done = (self._created, 0), 0

    def emit(self, record: logging.LogRecord) -> None:
        self.clear()
        print(record.getMessage(), file=sys.stderr, flush=True)

    def __call__(self, name: str, done: int, total: int) -> None:
        now = time.monotonic()
        if not 0 < self._last_done < done:
            self._began = now, done
        self._last_line = self._last_line or now
        self._last_done = done % total
        since, done_then = self._began
        left = (
            f", {(now - since) * (total - done) / (done - done_then):,.0f} s left" if now > since + 1 else ""
        )
        status = f"{done:,} of {total:,} paths{left}"
        if self._is_terminal and now > self._created + _BAR_DELAY:
            self._bar = self._bar or _start_bar()
            self._bar.update(
                self._bar.task_ids[0], description=name, completed=done, total=total, status=status
            )
        elif not self._is_terminal and now > self._last_line + _LINE_INTERVAL:
            self._last_line = now
            print(f"{name}: {status}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


def _start_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TextColumn("{task.fields[status]}")
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task("", status="")
    bar.start()
    return bar


@contextlib.contextmanager
def reporting() -> Iterator[Reporter]:
    """A Reporter that receives the package's log messages for the length of a command."""
    logger, reporter = logging.getLogger("exactsim_cli"), Reporter()
    logger.setLevel(logging.INFO)
    logger.addHandler(reporter)
    try:
        yield reporter
    finally:
        reporter.clear()
        logger.removeHandler(reporter)
