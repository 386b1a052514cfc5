"""Finite differences of second order in one key or two: central, or one-sided at the end of a key's range."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from exactsim_cli.sensitivities.variants import Shifts, shifted

# The weight at each multiple of the bump, by the order of the derivative.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}


@dataclass(frozen=True)
class Axis:
    key: str
    order: int
    bump: float
    side: int = 0  # -1 or 1 if it is one-sided

    def terms(self) -> Iterator[tuple[float, float]]:
        """Each shift of the key, with its weight."""
        step = self.bump * (self.side or 1)
        for multiple, weight in (_ONE_SIDED if self.side else _CENTRAL)[self.order].items():
            yield multiple * step, weight / step**self.order


@dataclass(frozen=True)
class Stencil:
    axes: tuple[Axis, ...]

    def weights(self) -> dict[Shifts, float]:
        """The derivative is about the sum of these times the means of the shifted configs."""
        weights = {}
        for terms in itertools.product(*(axis.terms() for axis in self.axes)):
            shifts: Shifts = ()
            for axis, (amount, _) in zip(self.axes, terms, strict=True):
                shifts = shifted(shifts, axis.key, amount)
            weights[shifts] = math.prod(weight for _, weight in terms)
        return weights

    def halved(self) -> "Stencil":
        return Stencil(tuple(replace(axis, bump=axis.bump / 2) for axis in self.axes))

    @property
    def method(self) -> str:
        kind = "one-sided" if any(axis.side for axis in self.axes) else "central"
        return f"{kind} difference, bump {' and '.join(f'{axis.bump:g} in {axis.key}' for axis in self.axes)}"


def stencil_for(
    keys: Sequence[str], bumps: Sequence[float], is_valid: Callable[[Shifts], bool], may_shrink: bool = True
) -> Stencil | None:
    """A central one with these bumps or, if allowed, somewhat smaller ones; else a one-sided one, if any is valid."""

    def choices(key: str, order: int) -> Iterator[Axis]:
        shares = (1, 0.5, 0.25) if may_shrink else (1,)
        sized = (
            [float(f"{bumps[keys.index(key)] * share:.2g}") for share in shares] if may_shrink else [bumps[0]]
        )
        yield from (Axis(key, order, bump) for bump in sized)
        yield from (Axis(key, order, bump, side) for bump in sized for side in (1, -1))

    stencils = map(Stencil, itertools.product(*(choices(*pair) for pair in Counter(keys).items())))
    return next((stencil for stencil in stencils if all(map(is_valid, stencil.weights()))), None)
