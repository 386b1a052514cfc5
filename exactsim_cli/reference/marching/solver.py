"""Solutions for one model under any conditions, at several resolutions, each computed once."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import ONE, TIME, ZERO, Expr, X, apply
from exactsim_cli.reference.marching.conditions import FREE, Conditions
from exactsim_cli.reference.marching.density import Points
from exactsim_cli.reference.marching.flow import Events, Flow
from exactsim_cli.reference.marching.layout import Layout
from exactsim_cli.reference.marching.outcome import Outcome
from exactsim_cli.reference.marching.pilot import Pilot
from exactsim_cli.reference.marching.slab import Equation, Slab
from exactsim_cli.reference.marching.terrain import Terrain
from exactsim_cli.reference.pde.boundaries import may_absorb
from exactsim_cli.reference.pde.grid import ABSORBED
from exactsim_cli.reference.pde.solver import DEGREES, ForwardProblem, Solution, Solver
from exactsim_cli.reference.pde.stepping import Evolution, remembered
from exactsim_cli.reference.results import Unresolved

_FEW_DATES = 16  # more would slow a solve that is wanted only at the horizon
_PIECES_OF_A_FIRST_SLAB = 4  # so that point masses are smooth after it


@dataclass(frozen=True)
class Course:
    """What to solve for: the laws at `dates` under the conditions, and the times of leaving if `is_timed`."""

    conditions: Conditions
    dates: tuple[float, ...]
    is_timed: bool = False
    wants_grid: bool = False


@dataclass(frozen=True)
class _Plan:
    slabs: list[Slab]
    coarsest: Outcome


class MarchingSolver:
    """Takes the model, the dates and the budget from the solver for constant coefficients."""

    def __init__(self, steady: Solver) -> None:
        self.steady, self.model = steady, steady.model
        self._plans: dict[Course, _Plan | Unresolved] = {}
        self._outcomes: dict[tuple[Course, int], Outcome] = {}

    @cached_property
    def terrain(self) -> Terrain:
        return Terrain(self.model, self.steady.dates)

    def course(self, conditions: Conditions, *dates: float, is_timed: bool = False) -> Course:
        """Without conditions, one solve serves all the problem's dates. A timed one serves for the law too."""
        is_shared = conditions == FREE and len(dates) == 1 and dates[0] in self.steady.dates
        is_shared &= dates[0] < self.steady.horizon or len(self.steady.dates) <= _FEW_DATES
        timed = Course(conditions, self.steady.dates if is_shared else dates, is_timed=True)
        # On a moving edge, the time of absorption is the state.
        is_timed |= any(self.model.moving_edges[side] and may_absorb(self.model, side) for side in (0, 1))
        is_timed |= isinstance(self._plans.get(timed), _Plan)
        return replace(timed, is_timed=is_timed)

    def solve(self, course: Course, resolution: int) -> Outcome:
        """The outcome at one resolution, on the slabs that the coarsest has chosen."""
        plan = self._plan(course)
        if resolution == 0:
            return plan.coarsest
        if (course, resolution) not in self._outcomes:
            flow = self._flow(course, plan.coarsest.flow.equation, resolution)
            flow.replay(plan.slabs, course.dates, self.steady.budget)
            self._outcomes[course, resolution] = self._finished(flow, course, plan.coarsest.smooth_times)
        return self._outcomes[course, resolution]

    def restarted(self, course: Course, date: float, places: Floats, resolution: int) -> Outcome | None:
        """A row for a path that is at each of the places at `date`; None if the solve has ended by then."""
        plan = self._plan(course)
        slabs = [slab for slab in plan.slabs if slab.begin >= date and slab.mesh.edges.size]
        if not slabs:
            return None
        flow = self._flow(course, plan.coarsest.flow.equation, resolution, places)
        flow.replay(
            [*slabs[0].divided(_PIECES_OF_A_FIRST_SLAB), *slabs[1:]], course.dates[-1:], self.steady.budget
        )
        return self._finished(flow, course, plan.coarsest.smooth_times)

    def on_a_grid(self, conditions: Conditions, resolution: int) -> Solution:
        """The law at the horizon, in the form that the solver for constant coefficients gives."""
        horizon = self.steady.horizon
        outcome = self.solve(Course(conditions, (horizon,), wants_grid=True), resolution)
        grid, living = outcome.grid, outcome.flow.at_dates.get(horizon)
        assert grid is not None
        masses = np.zeros(grid.size)
        if living:
            masses[:-4] = living.masses_on(grid.mesh.edges)[:, 0]
        for absorbed in outcome.absorbed:
            masses[ABSORBED[absorbed.side]] = absorbed.surviving(horizon).sum()
        return Solution(ForwardProblem((horizon,)), grid, Evolution(masses[None], masses, np.zeros(3)), None)

    def _plan(self, course: Course) -> _Plan:
        return remembered(self._plans, course, self.steady.budget, lambda: self._piloted(course))

    def _piloted(self, course: Course) -> _Plan:
        conditions, terrain = course.conditions, self.terrain
        exponent = conditions.exponent
        if date := conditions.discount_date:
            rate = self.steady.unit * X
            exponent -= rate if date == course.dates[-1] else apply("where", apply("lt", TIME, date), rate, 0)
        equation = Equation(
            self.model, terrain.jumps, conditions.levels, exponent, conditions.integrand, terrain.busy_sides
        )
        flow = self._flow(course, equation, 0)
        dates = np.unique([*course.dates, *flow.events.kicks, *flow.events.gates])
        layout = Layout(terrain, equation, dates, list(dict.fromkeys(flow.events.gates.values())))
        first_range = list(layout.outermost)
        pilot = Pilot(flow, layout, self.steady.budget, course.is_timed)
        pilot.march(course.dates)
        if exponent is not ZERO and layout.outermost != first_range:
            # Paths that were lost early, when they weighed little, may have come to weigh much.
            flow = self._flow(course, equation, 0)
            pilot = Pilot(flow, layout, self.steady.budget, course.is_timed)
            pilot.march(course.dates)
        return _Plan(pilot.slabs, self._finished(flow, course, layout.times))

    def _flow(
        self, course: Course, equation: Equation, resolution: int, places: Floats | None = None
    ) -> Flow:
        end = course.dates[-1]
        gates: dict[float, Expr] = defaultdict(lambda: ONE)
        for date, gate in course.conditions.gates:
            gates[date] *= gate
        kicks = {time: size for time, size in self.model.kicks if time <= end}
        events = Events(kicks, dict(gates), end, self.steady.horizon)
        places = np.array([self.model.x0]) if places is None else places
        rows = np.eye(len(places), len(places) * (1 if equation.integrand is None else 2))
        return Flow(equation, events, resolution, Points(places, rows, DEGREES[resolution]))

    def _finished(self, flow: Flow, course: Course, smooth_times: Floats) -> Outcome:
        grid = flow.system.grid(-1) if flow.system and (flow.equation.jumps or course.wants_grid) else None
        return Outcome(replace(flow, system=None), smooth_times, self.steady.unit, grid)
