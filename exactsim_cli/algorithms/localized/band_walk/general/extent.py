"""How far the tables of a problem go on one side, judged from its coefficients at a few times."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import HAS_FLOOR, MEETS_EDGE, WAITS, TimedEnd
from exactsim_cli.algorithms.localized.band_walk.zones.sites import edge_site, is_regular
from exactsim_cli.algorithms.localized.limits import LIKELY_ACTION, limit_of, obstacle_in
from exactsim_cli.arrays import Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.analysis import SIDES, frozen_analyses
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.floors import NO_FLOOR
from exactsim_cli.lamperti.in_time.form import ClockedForm
from exactsim_cli.lamperti.zones.table import REGULAR
from exactsim_cli.models.problem import Problem

_CHANGES_CLASS = (
    "the edge x = {:.8g} changes its class with time, between absorbing, reflecting and unattainable, which is not "
    "supported. To run it exactly, move the edge slightly inward, with model.domain"
)


class Extent:
    """Depth n is what the diffusion reaches with a chance of exp(-25 * 4^n), were it frozen at any of those times."""

    def __init__(self, problem: Problem, side: int) -> None:
        self.side, self.outward, self.edge = side, 2 * side - 1, problem.model.domain[side]
        self.analyses, self.site = frozen_analyses(problem.model, problem.horizon), edge_site(problem, side)
        edges = [analysis.edges[side] for analysis in self.analyses]
        self.is_regular = all(is_regular(analysis, side) for analysis in self.analyses)
        self.is_singular = not self.is_regular and any(edge.is_near for edge in edges)
        self.has_zone = self.is_singular and self.site.has_zone and self.site.spec.kind != REGULAR
        limits = [limit_of(problem, analysis, side, self.has_zone) for analysis in self.analyses]
        ends = [float(a.grids[side].x[limit.depth]) for a, limit in zip(self.analyses, limits, strict=True)]
        self.trouble = (
            None if self.is_regular else next(filter(None, (limit.trouble for limit in limits)), None)
        )
        if len({(edge.is_near, edge.behaviour) for edge in edges}) > 1 and not self.has_zone:
            self.trouble = _CHANGES_CLASS.format(self.edge)
        # A floor must be deep enough for every time; any other end must be within what every time allows.
        chosen = int(np.argmax(self.outward * np.array(ends) * (-1 if self.trouble else 1)))
        analysis, floor = self.analyses[chosen], limits[chosen].floor
        self.last = self.edge if self.is_regular else ends[chosen]
        self.end = TimedEnd(MEETS_EDGE if self.is_regular else WAITS, NO_FLOOR, 0.0, 0.0, False)
        if not (self.is_regular or self.trouble):
            if (
                self.has_zone
            ):  # whether the edge can be reached is then left to the Bessel drift of the moment
                is_reached = self.site.least_dimension < 2 - 2e-9
                floor = floor._replace(is_attainable=is_reached, absorbs=is_reached, return_chance=1.0)
            inner, volatility = (
                analysis.grids[side].x[floor.inner_depth],
                evaluate(analysis.form.sigma, {"x": floor.x}),
            )
            self.end = TimedEnd(
                HAS_FLOOR, floor, float(inner), float(volatility), self.has_zone and self.site.spec.reflects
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

    def nears_singular_edge(self, depth: int) -> bool:
        """Whether the table of this depth goes most of the way to such an edge, in y."""
        end, grids = (
            self.outward * self.state_at(depth),
            (analysis.grids[self.side] for analysis in self.analyses),
        )
        return self.is_singular and any(
            grid.distance[self.outward * grid.x <= end].max(initial=0) > 0.9 * grid.distance[-1]
            for grid in grids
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


def general_obstacle(problem: Problem) -> str | None:
    """Why this package cannot take a problem, if it cannot."""
    extents = [Extent(problem, side) for side in SIDES]
    if trouble := next(filter(None, (extent.site.trouble for extent in extents)), None):
        return trouble
    for analysis in frozen_analyses(problem.model, problem.horizon):
        if reason := obstacle_in(
            problem, analysis, [extent.has_zone or extent.is_regular for extent in extents]
        ):
            return reason
        if not problem.model.jumps and analysis.with_digits_to_spare is not analysis:
            return (
                "the path comes closer to an edge other than 0 than x resolves, which is not supported together with "
                "time, integrals, walls, resets or thresholds. To run it exactly, write the model in the distance "
                "from that edge"
            )
    for extent in extents:
        is_met = any(a.edges[extent.side].is_near and a.can_reach(extent.side) for a in extent.analyses)
        if extent.trouble and math.isfinite(extent.edge) and is_met:
            return extent.trouble
    return None
