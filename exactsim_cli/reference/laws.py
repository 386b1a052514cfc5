"""The laws of one problem's state: in closed form where there is one, else from the PDE."""

from exactsim_cli.models.model import Model
from exactsim_cli.reference.closed_forms import closed_form
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import Solver
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.results import Unresolved

_MAX_DATES = 1200


class StateLaws:
    """Gives the law of the state at any date, and keeps what it has computed."""

    def __init__(self, model: Model, dates: tuple[float, ...]) -> None:
        shared = dates[-1:] if len(dates) > _MAX_DATES else tuple(date for date in dates if date > 0)
        self.model, self.solver = model, Solver(model, shared)
        self._closed_forms: dict[float, Distribution | None] = {}

    def at(
        self, date: float, resolution: int, corridor: Corridor = EVERYWHERE, discounted: bool = False
    ) -> Distribution:
        """The law at `date` of the paths that stay in `corridor`, weighted by the discount if asked."""
        self.solver.budget.spend(WorkBudget.LIMIT / (3 * _MAX_DATES))  # for the quadrature that follows
        if corridor == EVERYWHERE and not discounted:
            if date not in self._closed_forms:
                self._closed_forms[date] = closed_form(self.model, date)
            if known := self._closed_forms[date]:
                return known
        return self.solver.solve(
            self.solver.forward_problem(date, corridor, discounted), resolution
        ).distribution(date)

    def without_unreachable(self, corridor: Corridor) -> Corridor:
        """Drop the barriers that no path comes near, so that a closed form can serve."""
        if corridor == EVERYWHERE or self.model.jumps or not self.model.law:
            return corridor
        try:
            lower, upper = (reach.out_of_reach for reach in self.solver.reaches)
        except Unresolved:
            return corridor
        return corridor[0] if corridor[0] >= lower else EVERYWHERE[0], corridor[1] if corridor[
            1
        ] <= upper else EVERYWHERE[1]
