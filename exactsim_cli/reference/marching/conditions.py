"""Which paths count toward a law, and with what weight."""

import math
from dataclasses import dataclass, replace

from exactsim_cli.expressions.tree import ZERO, Expr, apply, number
from exactsim_cli.reference.pde.mesh import Corridor

NO_LEVELS = (number(-math.inf), number(math.inf))


@dataclass(frozen=True)
class Conditions:
    """A path counts until it reaches one of the `levels`, with the product of the other fields as its weight."""

    levels: tuple[Expr, Expr] = NO_LEVELS  # in t
    discount_date: float | None = None
    exponent: Expr = ZERO  # in t and x; the factor is exp of its integral
    integrand: Expr | None = None  # in t and x; the factor is its integral
    gates: tuple[tuple[float, Expr], ...] = ()  # a date, and a factor in the state at that date
    last_date: float = 0.0  # of the two integrals

    @property
    def corridor(self) -> Corridor:
        """The levels that do not move."""
        low, high = (
            level.value if level.is_number else none.value
            for level, none in zip(self.levels, NO_LEVELS, strict=True)
        )
        return low, high

    @property
    def is_steady(self) -> bool:
        """Whether there is no more to them than constant levels and a discount."""
        is_plain = self.exponent is ZERO and self.integrand is None and not self.gates
        return is_plain and all(level.is_number for level in self.levels)

    @property
    def dates(self) -> set[float]:
        """The dates up to which the weight looks at the path."""
        return {self.discount_date or 0.0, self.last_date, *(date for date, _ in self.gates)} - {0.0}

    def within(self, side: int, level: Expr) -> "Conditions":
        """With one more level, below (side 0) or above."""
        levels = list(self.levels)
        if level is not NO_LEVELS[side]:
            is_first = levels[side] is NO_LEVELS[side]
            levels[side] = level if is_first else apply(("max", "min")[side], levels[side], level)
        return replace(self, levels=(levels[0], levels[1]))

    def inside(self, corridor: Corridor) -> "Conditions":
        """With two more constant levels."""
        return self.within(0, number(corridor[0])).within(1, number(corridor[1]))


FREE = Conditions()
