"""What is to be simulated: a model, a horizon, and the quantities wanted of each path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from exactsim_cli.expressions.tree import Expr
from exactsim_cli.models.model import Model
from exactsim_cli.models.quantities import BARRIERS, DATED, HITS, INTEGRALS, Estimand, Quantity


@dataclass(frozen=True, eq=False)
class Problem:
    """The question that a run answers. Algorithms and references both start from this."""

    model: Model
    horizon: float
    times: tuple[float, ...]
    estimates: Mapping[str, Estimand]
    wants_jump_table: bool = False
    wants_variates: bool = False
    wants_marks: bool = False  # in the jump table, with the kind of each row
    is_factor: bool = False  # of a system
    shared_dates: tuple[float, ...] = ()  # those of the factors that it is correlated with

    @property
    def factors(self) -> Mapping[str, "Problem"]:
        """Seen as a system, it has one factor, with no name."""
        return {"": self}

    @cached_property
    def recorded_states(self) -> tuple[Quantity, ...]:
        """x, and the state at each of `times`."""
        return Quantity("x"), *(Quantity("x", (time,)) for time in self.times if time != self.horizon)

    @property
    def needs_true_integral(self) -> bool:
        return any(estimate.true_integrals for estimate in self.estimates.values())

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """The columns of a sample: the recorded states, and whatever the estimates use."""
        used = [quantity for estimate in self.estimates.values() for quantity in estimate.quantities]
        return tuple(dict.fromkeys([*self.recorded_states, *used]))

    @cached_property
    def kinds(self) -> frozenset[str]:
        return frozenset(quantity.kind for quantity in self.quantities)

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """Every time at which something is recorded, ascending. The last is the horizon."""
        integral_dates = (date for quantity in self.integrals for date in quantity.args)
        own = (self.date_of(quantity) for quantity in self.quantities if quantity.kind in DATED)
        return tuple(sorted({*own, *integral_dates, *self.shared_dates}))

    @cached_property
    def date_rows(self) -> Mapping[float, int]:
        """The place of each date in `dates`."""
        return {date: row for row, date in enumerate(self.dates)}

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """The constant levels whose first passages settle the barriers and hitting quantities, ascending."""
        return tuple(
            sorted(level.value for level in self._watched if level.is_number and math.isfinite(level.value))
        )

    @cached_property
    def moving_levels(self) -> tuple[Expr, ...]:
        """The same for the levels that are functions of t."""
        return tuple(level for level in self._watched if not level.is_number)

    @cached_property
    def _watched(self) -> tuple[Expr, ...]:
        """A level on which the path starts is hit at once, and needs no watching."""
        watching = (
            q for q in self.quantities if q.kind in HITS or (q.kind in BARRIERS and self.starts_inside(q))
        )
        pairs = (pair for quantity in watching for pair in zip(quantity.levels, quantity.args, strict=True))
        return tuple(dict.fromkeys(level for level, start in pairs if start != self.model.x0))

    @cached_property
    def integrals(self) -> tuple[Quantity, ...]:
        """The integrals, and exponentials of integrals, that a sampler has to accumulate besides the discount."""
        return tuple(quantity for quantity in self.quantities if quantity.kind in INTEGRALS)

    def starts_inside(self, barrier: Quantity) -> bool:
        """Whether x0 lies strictly inside the barrier's corridor. If not, no path stays there."""
        low, high = barrier.corridor
        return low < self.model.x0 < high

    def date_of(self, quantity: Quantity) -> float:
        return quantity.args[0] if quantity.args else self.horizon
