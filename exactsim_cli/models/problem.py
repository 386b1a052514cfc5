"""What is to be simulated: a model, a horizon, and the quantities wanted of each path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from exactsim_cli.models.model import Model
from exactsim_cli.models.quantities import BARRIERS, DATED, HITS, Estimand, Quantity


@dataclass(frozen=True, eq=False)
class Problem:
    """The question that a run answers. Algorithms and references both start from this."""

    model: Model
    horizon: float
    times: tuple[float, ...]
    estimates: Mapping[str, Estimand]
    wants_jump_table: bool = False
    wants_variates: bool = False

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """The columns of a sample: x, the state at each of `times`, and whatever the estimates use."""
        at_times = [Quantity("x", (time,)) for time in self.times if time != self.horizon]
        used = [quantity for estimate in self.estimates.values() for quantity in estimate.quantities]
        return tuple(dict.fromkeys([Quantity("x"), *at_times, *used]))

    @cached_property
    def kinds(self) -> frozenset[str]:
        return frozenset(quantity.kind for quantity in self.quantities)

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """Every time at which something is recorded, ascending. The last is the horizon."""
        return tuple(sorted({self.date_of(q) for q in self.quantities if q.kind in DATED}))

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """The levels whose first passages settle every barrier and hitting quantity, ascending."""
        levels = set[float]()
        for quantity in self.quantities:
            if quantity.kind in HITS or (quantity.kind in BARRIERS and self.starts_inside(quantity)):
                levels.update(quantity.args)
        return tuple(sorted(level for level in levels if math.isfinite(level) and level != self.model.x0))

    def starts_inside(self, barrier: Quantity) -> bool:
        """Whether x0 lies strictly inside the barrier's corridor. If not, no path stays there."""
        low, high = barrier.corridor
        return low < self.model.x0 < high

    def date_of(self, quantity: Quantity) -> float:
        return quantity.args[0] if quantity.args else self.horizon
