"""What every unbiased way of taking a derivative provides.

Let a key move by e. A rule writes the new paths as the old ones moved by e times a *tangent*, under a law whose
density has changed by e times a *score*. Then the derivative of the mean of f is the mean of

    (the change in f along the tangent and with the key)  +  f * score.

With no score this is the pathwise method, and with no tangent the likelihood ratio.
A quantity in which f is discontinuous must have no tangent.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.models.quantities import Quantity

T = TypeVar("T")


@dataclass(frozen=True)
class Read:
    """A quantity that an estimate reads, with its functions in SHIFT, and itself in each of the nearby problems."""

    quantity: Quantity
    functions: tuple[Expr, ...] = ()
    nearby: tuple[Quantity, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Needs:
    """What the paths must give besides the quantities of the estimates."""

    quantities: frozenset[Quantity] = frozenset()
    true_integrals: frozenset[str] = frozenset()  # by factor
    # The factors whose jumps are to be listed with their marks, and the rate of the probes among those.
    listed: frozenset[tuple[str, float]] = frozenset()

    def __or__(self, other: "Needs") -> "Needs":
        return Needs(
            self.quantities | other.quantities,
            self.true_integrals | other.true_integrals,
            self.listed | other.listed,
        )


@dataclass
class Paths:
    """One draw. `jumps` has the jump table of each listed factor, and `rng` is for the rules' own variates."""

    count: int
    columns: Mapping[str, Floats]
    jumps: Mapping[str, Mapping[str, np.ndarray]]
    rng: np.random.Generator
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Something that several figures need, computed once."""
        if key not in self._shared:
            self._shared[key] = compute()
        result: T = self._shared[key]
        return result

    def moved(self, tangents: Mapping[str, Floats], step: float) -> "Paths":
        """The same paths, with their columns a step along these tangents."""
        changed = {
            name: self.columns[name] + step * tangents[name] for name in tangents if name in self.columns
        }
        return Paths(self.count, {**self.columns, **changed}, self.jumps, self.rng) if changed else self


class Response(NamedTuple):
    """The tangents, by column, and the score. What is missing is 0."""

    tangents: Mapping[str, Floats]
    score: Floats | None = None


class Rule(ABC):
    """A way to differentiate what an estimate reads of one group of factors, in one key."""

    needs = Needs()
    moved: frozenset[str] = frozenset()  # the columns that have a tangent
    has_score = False
    # Whether the response is a smooth function of the columns alone, so that it can be differentiated again.
    is_closed_form = True
    # Why the variance may be infinite, if it may.
    doubt: str | None = None
    # Where the score rests on rare jumps: the number of paths to each of them.
    rarity = 0.0

    @abstractmethod
    def respond(self, paths: Paths) -> Response:
        """The tangents and the score on each path."""


def dated(kind: str, factor: str, date: float, horizon: float) -> Quantity:
    """A state at a date."""
    return Quantity(kind, (date,) * (date != horizon), factor=factor)
