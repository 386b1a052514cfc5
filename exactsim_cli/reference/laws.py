"""The laws of one problem's state: in closed form where there is one, else from the PDE."""

import math
from functools import cached_property

from exactsim_cli.models.model import Model
from exactsim_cli.reference.closed_forms import closed_form
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.frame import choose_frame
from exactsim_cli.reference.gaussian import GaussianProcess
from exactsim_cli.reference.marching.conditions import FREE, Conditions
from exactsim_cli.reference.marching.solver import MarchingSolver
from exactsim_cli.reference.marching.terrain import sample_times
from exactsim_cli.reference.mean_path import MeanPath, known_law
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import Solution, Solver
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
        self.model, self.is_steady = model, not (model.depends_on_time or any(model.moving_edges))
        # The model as it is at a few times, the most typical first.
        self.held = [model] if self.is_steady else [model.frozen(t) for t in sample_times(model, dates[-1])]
        self.frame = choose_frame(self.held[0], dates[-1])
        self.solver = Solver(self.frame.model(model), shared, self.frame.unit)
        self.marching = MarchingSolver(self.solver)
        law = known_law(model)
        self.path = MeanPath.of(law, model.x0) if law and model.jumps is None else None
        self.steep_drift = SteepDrift.of(model, dates[-1], self.frame)
        self.ends = [(DomainEnd(held, 0), DomainEnd(held, 1)) for held in self.held]
        self._closed_forms: dict[float, Distribution | None] = {}

    @cached_property
    def gaussian(self) -> GaussianProcess | None:
        return GaussianProcess.of(self.model, self.frame)

    def needs_marching(self, conditions: Conditions) -> bool:
        """Whether the solver for constant coefficients will not do."""
        return not (self.is_steady and conditions.is_steady)

    def at(self, date: float, resolution: int, conditions: Conditions = FREE) -> Distribution:
        """The law at `date` of the paths that meet the conditions, with their weights."""
        self.solver.budget.spend(WorkBudget.LIMIT / (3 * _MAX_DATES))  # for the quadrature that follows
        if conditions == FREE and (known := self._closed_form(date)):
            return known
        if self.needs_marching(conditions):
            return self.marching.solve(self.marching.course(conditions, date), resolution).law(date)
        corridor, discounted = conditions.corridor, conditions.discount_date is not None
        if self.steep_drift and conditions != FREE and not discounted and date == self.solver.horizon:
            return self.steep_drift.surviving(corridor)
        problem = self.solver.forward_problem(date, corridor, discounted)
        return self.solver.solve(problem, resolution).distribution(date)

    def _closed_form(self, date: float) -> Distribution | None:
        if date not in self._closed_forms:
            if self.gaussian and not self.is_steady:
                self._closed_forms[date] = self.gaussian.state_law(date, self.frame)
            else:
                self._closed_forms[date] = closed_form(self.model, date, self.frame)
        return self._closed_forms[date]

    def on_a_grid(self, conditions: Conditions, resolution: int) -> Solution:
        """The solution at the horizon."""
        if self.needs_marching(conditions):
            return self.marching.on_a_grid(conditions, resolution)
        discounted = conditions.discount_date is not None
        problem = self.solver.forward_problem(self.solver.horizon, conditions.corridor, discounted)
        return self.solver.solve(problem, resolution)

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
