"""Shorthands for the tests of result folders."""

import contextlib
import itertools

import pytest


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextlib.contextmanager
def interrupt_after(owner, method, calls):
    """The body is stopped as by Ctrl-C, once the method has been called this often."""
    original, count = getattr(owner, method), itertools.count(1)

    def counted(*arguments):
        original(*arguments)
        if next(count) == calls:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, method, counted)
        yield
