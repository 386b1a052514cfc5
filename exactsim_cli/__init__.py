"""Exact simulation of diffusions and jump-diffusions.

Only the names in `__all__` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from exactsim_cli.errors import ExactsimError, InputError, RunError
from exactsim_cli.version import __version__

if TYPE_CHECKING:
    from exactsim_cli.report.summary import Estimate
    from exactsim_cli.studies.api import run
    from exactsim_cli.studies.result import Result

__all__ = ["Estimate", "ExactsimError", "InputError", "Result", "RunError", "__version__", "run"]

# Imported on first use, so that `exactsim --help` does not wait for NumPy and SciPy.
_HOMES = {"run": "studies.api", "Result": "studies.result", "Estimate": "report.summary"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
