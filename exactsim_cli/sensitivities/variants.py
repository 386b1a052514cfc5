"""A config with some of its keys shifted.

Each variant is read afresh, so a key moves wherever it is used: in other parameters, curves, marks and estimates.
"""

import contextlib
import math
from dataclasses import dataclass

from exactsim_cli.config.document import Document
from exactsim_cli.config.load import overridden, read_document, validate
from exactsim_cli.config.schema import Config
from exactsim_cli.config.sensitivities import movable_keys
from exactsim_cli.fields import constant
from exactsim_cli.models.system import AnyProblem

# (key, amount), sorted by key, with no amount of 0.
Shifts = tuple[tuple[str, float], ...]


def shifted(shifts: Shifts, key: str, amount: float) -> Shifts:
    """These shifts and one more."""
    total = {**dict(shifts), key: dict(shifts).get(key, 0.0) + amount}
    return tuple(sorted(pair for pair in total.items() if pair[1]))


@dataclass(frozen=True)
class Variant:
    document: Document
    config: Config
    problem: AnyProblem


class Variants:
    """Those of one config, each made once. They come from its resolved form, which is all that a cluster gets."""

    def __init__(self, config: Config) -> None:
        resolved = config.resolved()
        self._params, self._written = config.params, movable_keys(resolved)
        self._document = read_document({**resolved, "sensitivities": None, "output": None})
        self._made: dict[Shifts, Variant] = {}

    def size(self, key: str) -> float:
        """The absolute value of a key, or 0 if it is a function."""
        with contextlib.suppress(ValueError):
            return size if math.isfinite(size := abs(constant(self._written[key], self._params))) else 0.0
        return 0.0

    def at(self, shifts: Shifts) -> Variant:
        """A function is shifted in parallel. Raises InputError if that leaves a key's range."""
        if shifts not in self._made:
            changes = {
                key: f"({value}) + {amount!r}"
                if isinstance(value := self._written[key], str)
                else value + amount
                for key, amount in shifts
            }
            document = overridden(self._document, changes, "with a key shifted for a sensitivity")
            config = validate(document)
            self._made[shifts] = Variant(document, config, config.problem())
        return self._made[shifts]
