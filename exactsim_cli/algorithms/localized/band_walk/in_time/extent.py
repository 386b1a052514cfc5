"""How far the tables of a time-dependent problem go on one side, judged from its coefficients at a few times."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.in_time.inputs import ABSORBS, HAS_FLOOR, WAITS, TimedEnd
from exactsim_cli.algorithms.localized.limits import LIKELY_ACTION, limit_of, obstacle_in
from exactsim_cli.arrays import Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis, frozen_analyses
from exactsim_cli.lamperti.approach import typical_histories
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.floors import NO_FLOOR
from exactsim_cli.lamperti.in_time.form import ClockedForm
from exactsim_cli.models.problem import Problem

_CHANGES_CLASS = (
    "the edge x = {:.8g} changes its class with time, between absorbing, reflecting and unattainable, which is not "
    "supported. To run it exactly, move the edge slightly inward, with type: custom and a domain"
)


class Extent:
    """Depth n is what the diffusion reaches with a chance of exp(-25 * 4^n), were it frozen at any of those times."""

    def __init__(self, problem: Problem, side: int) -> None:
        self.side, self.outward, self.edge = side, 2 * side - 1, problem.model.domain[side]
        self.analyses = frozen_analyses(problem.model, problem.horizon)
        self.is_regular = all(_is_regular(analysis, side) for analysis in self.analyses)
        self.is_singular = not self.is_regular and any(
            analysis.edges[side].is_near for analysis in self.analyses
        )
        limits = [limit_of(problem, analysis, side) for analysis in self.analyses]
        ends = [
            float(analysis.grids[side].x[limit.depth])
            for analysis, limit in zip(self.analyses, limits, strict=True)
        ]
        self.trouble = (
            None if self.is_regular else next(filter(None, (limit.trouble for limit in limits)), None)
        )
        if (
            len(
                {(analysis.edges[side].is_near, analysis.edges[side].behaviour) for analysis in self.analyses}
            )
            > 1
        ):
            self.trouble = _CHANGES_CLASS.format(self.edge)
        # A floor must be deep enough for every time; any other end must be within what every time allows.
        chosen = int(np.argmax(self.outward * np.array(ends) * (-1 if self.trouble else 1)))
        self.last, analysis, floor = (
            self.edge if self.is_regular else ends[chosen],
            self.analyses[chosen],
            limits[chosen].floor,
        )
        self.end = TimedEnd(ABSORBS if self.is_regular else WAITS, NO_FLOOR, 0.0, 0.0)
        if not (self.is_regular or self.trouble):
            volatility = float(evaluate(analysis.form.sigma, {"x": floor.x}))
            self.end = TimedEnd(
                HAS_FLOOR, floor, float(analysis.grids[side].x[floor.inner_depth]), volatility
            )

    def state_at(self, depth: int, action: float = LIKELY_ACTION) -> float:
        """Where the table of this depth ends."""
        reached = [(a.grids[self.side], a.reach(self.side, action * 4.0**depth)) for a in self.analyses]
        # A path that comes most of the way to a regular edge may as well have it in its table.
        if self.is_regular and any(grid.distance[index] > 0.7 * grid.distance[-1] for grid, index in reached):
            return self.last
        return self.outward * min(
            max(self.outward * float(grid.x[index]) for grid, index in reached), self.outward * self.last
        )

    def end_at(self, depth: int) -> TimedEnd:
        return self.end if self.state_at(depth) == self.last else self.end._replace(kind=WAITS)

    def check_floor(self, form: ClockedForm, times: Floats) -> None:
        """Refuse a floor whose edge has, at one of these times, another class than at the few that were analysed."""
        floor, at = self.end.floor, {"t": times, "x": self.end.floor.x}
        drifts = (
            -self.outward
            * evaluate(form.frozen_alpha, at)
            * floor.gap
            * self.end.volatility
            / evaluate(form.model.volatility, at)
        )
        most = max(approach.bessel_drift for a in self.analyses if (approach := a.approaches[self.side]))
        if self.analyses[0].edges[self.side].behaviour is Behaviour.PREEMPTED:
            most = 0.5 - 2e-6
        if not (drifts <= most + 1e-6 if floor.is_attainable else drifts >= 0.5 - 1e-6).all():
            raise InputError(_CHANGES_CLASS.format(self.edge))


def _is_regular(analysis: ModelAnalysis, side: int) -> bool:
    """Whether the edge absorbs and nothing is singular there, so that a table can end on it."""
    edge, jumps = analysis.edges[side], analysis.model.jumps
    if edge.behaviour is not Behaviour.ABSORBING:
        return False
    sigma, alpha, phi = (
        evaluate(part, {"x": edge.x})
        for part in (analysis.form.sigma, analysis.form.alpha, analysis.form.phi)
    )
    rates = evaluate(jumps.intensity, {"x": edge.x, **typical_histories(analysis.horizon)}) if jumps else 0.0
    return bool(sigma > 0 and all(np.isfinite(part).all() for part in (sigma, alpha, phi, rates)))


def timed_obstacle(problem: Problem) -> str | None:
    """Why band_walk does not apply to a problem with time or integrals in it, if it does not."""
    for analysis in frozen_analyses(problem.model, problem.horizon):
        if reason := obstacle_in(problem, analysis):
            return reason
        if not problem.model.jumps and analysis.with_digits_to_spare is not analysis:
            return (
                "the path comes closer to an edge other than 0 than x resolves, which is supported only without "
                "time and integrals. To run it exactly, write the model in the distance from that edge"
            )
    for side in SIDES:
        extent = Extent(problem, side)
        if (
            extent.trouble
            and math.isfinite(extent.edge)
            and any(a.edges[side].is_near and a.can_reach(side) for a in extent.analyses)
        ):
            return extent.trouble
    return None
