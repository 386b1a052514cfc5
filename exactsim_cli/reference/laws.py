"""The laws of one problem's state: in closed form where there is one, else from the PDE."""

import math

from exactsim_cli.models.model import Model
from exactsim_cli.reference.closed_forms import closed_form
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.frame import choose_frame
from exactsim_cli.reference.mean_path import MeanPath, known_law
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import Solver
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.results import Unresolved
from exactsim_cli.reference.steep_drift import SteepDrift
from exactsim_cli.reference.tails import DomainEnd

_MAX_DATES = 1200
_SMALL_NOISE = 1e-3  # as a share of the state


class StateLaws:
    """Gives the law of the state at any date, and keeps what it has computed.

    States and corridors are in the coordinate of `frame`, and a discount leaves out the frame's origin.
    """

    def __init__(self, model: Model, dates: tuple[float, ...]) -> None:
        shared = dates[-1:] if len(dates) > _MAX_DATES else tuple(date for date in dates if date > 0)
        self.model, self.frame = model, choose_frame(model, dates[-1])
        self.solver = Solver(self.frame.model(model), shared, self.frame.unit)
        law = known_law(model)
        self.path = MeanPath.of(law, model.x0) if law and model.jumps is None else None
        self.steep_drift = SteepDrift.of(model, dates[-1], self.frame)
        self.ends = DomainEnd(model, 0), DomainEnd(model, 1)
        self._closed_forms: dict[float, Distribution | None] = {}

    def at(
        self, date: float, resolution: int, corridor: Corridor = EVERYWHERE, discounted: bool = False
    ) -> Distribution:
        """The law at `date` of the paths that stay in `corridor`, weighted by the discount if asked."""
        self.solver.budget.spend(WorkBudget.LIMIT / (3 * _MAX_DATES))  # for the quadrature that follows
        if corridor == EVERYWHERE and not discounted:
            if date not in self._closed_forms:
                self._closed_forms[date] = closed_form(self.model, date, self.frame)
            if known := self._closed_forms[date]:
                return known
        elif self.steep_drift and not discounted and date == self.solver.horizon:
            return self.steep_drift.surviving(corridor)
        return self.solver.solve(
            self.solver.forward_problem(date, corridor, discounted), resolution
        ).distribution(date)

    def without_unreachable(self, corridor: Corridor) -> Corridor:
        """Drop the barriers that no path comes near, so that a closed form can serve."""
        if corridor == EVERYWHERE or self.path is None:
            return corridor
        low, high = (
            EVERYWHERE[side] if self._is_out_of_reach(side, level) else level
            for side, level in enumerate(corridor)
        )
        return low, high

    def must_leave(self, corridor: Corridor) -> bool:
        """Whether the drift carries every path out of the corridor."""
        return any(self._reaches(level) for level in corridor)

    def _reaches(self, level: float) -> bool | None:
        """Whether every path gets to `level`, or none does; None unless the noise is small enough to tell."""
        horizon = self.solver.horizon
        if self.path is None or math.isinf(level) or not self.path.has_noise_below(_SMALL_NOISE, horizon):
            return None
        return self.path.reaches(self.frame.state(level), horizon)

    def _is_out_of_reach(self, side: int, level: float) -> bool:
        if math.isinf(level) or self._reaches(level) is False:
            return True
        try:
            return (2 * side - 1) * (level - self.solver.reaches[side].out_of_reach) > 0
        except Unresolved:
            return False
