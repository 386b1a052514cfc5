"""What is to be simulated: a model, a horizon, and the quantities wanted of each path."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from exactsim_cli.models.model import Model
from exactsim_cli.models.quantities import DATED, Estimand, Quantity


@dataclass(frozen=True, eq=False)
class Problem:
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

    def date_of(self, quantity: Quantity) -> float:
        return quantity.args[0] if quantity.args else self.horizon
