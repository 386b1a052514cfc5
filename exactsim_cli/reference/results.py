"""What a reference can be: a number, a law, or the reason why there is none."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from exactsim_cli.arrays import Floats

CLOSED_FORM, FOURIER, PDE, GIVEN = "closed form", "characteristic function", "PDE", "given"


@dataclass(frozen=True)
class Value:
    """A true value, with an estimate of its absolute numerical error."""

    value: float
    error: float
    source: str

    def __add__(self, other: "Value") -> "Value":
        return Value(self.value + other.value, self.error + other.error, self._source_with(other))

    def __mul__(self, other: "Value") -> "Value":
        error = self.error * (abs(other.value) + other.error) + abs(self.value) * other.error
        return Value(self.value * other.value, error, self._source_with(other))

    def _source_with(self, other: "Value") -> str:
        """The less direct of the two."""
        return max(self.source, other.source, key=(CLOSED_FORM, FOURIER, PDE).index)


@dataclass(frozen=True)
class Missing:
    """No trustworthy reference exists; `reason` is one clause that says why."""

    reason: str


@dataclass(frozen=True)
class TerminalLaw:
    """The law of X_T: a continuous part and (place, mass) atoms. `error` bounds the CDF's error.

    An atom whose place is computed has a `blur`. A state within that distance of it counts as on it.
    """

    source: str
    error: float
    continuous_cdf: Callable[[Floats], Floats]
    atoms: tuple[tuple[float, float], ...] = ()
    blurs: tuple[float, ...] = ()  # of the first atoms

    def cdf(self, x: Floats) -> Floats:
        """P(X_T <= x)"""
        return self._with_atoms(x, np.less_equal, -1)

    def cdf_left(self, x: Floats) -> Floats:
        """P(X_T < x)"""
        return self._with_atoms(x, np.less, 1)

    def _with_atoms(self, x: Floats, counts: np.ufunc, direction: int) -> Floats:
        x = np.asarray(x, dtype=np.float64)
        with np.errstate(all="ignore"):
            total = self.continuous_cdf(x)
        for (place, mass), blur in zip(self.atoms, chain(self.blurs, repeat(0.0)), strict=False):
            total = total + mass * counts(place + direction * blur, x)
        return np.clip(total, 0.0, 1.0)


class Unresolved(Exception):
    """Raised inside this package with the reason that `Missing` will carry."""


class Unsupported(Unresolved):
    """The estimate has a form for which there is no method."""
