"""Charts that cover everything a proposal can reach, and what the edges of the domain allow."""

import math
from typing import Any

import numpy as np

from exactsim_cli.compiled.jit import inlined
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.chart import Chart, build_chart
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.survey import SIDES, Survey, survey_of
from exactsim_cli.models.problem import Problem

# Brownian motion passes this many standard deviations with a chance of 1e-32.
DEVIATIONS = 12
# How far the drift of a proposal may take it from that of the diffusion, in the same unit.
_STRAY = 2
_ACTION = DEVIATIONS**2 / 2


def reachable_span(survey: Survey, from_anywhere: bool) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges of x that proposals reach, and that the diffusion itself does."""
    own = [survey.reach(side, _ACTION) for side in SIDES]
    starts = [ladder.distance[rung] * from_anywhere for ladder, rung in zip(survey.ladders, own, strict=True)]
    proposed = [
        survey.rung_at_distance(side, starts[side] + (DEVIATIONS + _STRAY) * math.sqrt(survey.horizon))
        for side in SIDES
    ]
    return survey.span(proposed), survey.span(own)


def longest_step(horizon: float, slope_range: Any) -> Any:
    """A proposal may take any drift in the range, and over a longer step could stray off its chart."""
    return horizon / np.maximum(1, slope_range * math.sqrt(horizon) / _STRAY)


def proposal_chart(survey: Survey, from_anywhere: bool) -> Chart:
    span, tight = reachable_span(survey, from_anywhere)
    return build_chart(survey, *span, tight)


def ends_at_floor(survey: Survey, chart: Chart) -> tuple[bool, bool]:
    """Which ends of the chart are an edge of the domain, past which a proposal has no weight."""
    floors = survey.span([edge.last_rung for edge in survey.edges])
    lower, upper = (survey.edges[side].is_near and chart.panels["x"][-side] == floors[side] for side in SIDES)
    return bool(lower), bool(upper)


def unattainable_edges_obstacle(problem: Problem) -> str | None:
    survey = survey_of(problem.model, problem.horizon)
    for side, edge in enumerate(survey.edges):
        if edge.behaviour is Behaviour.ABSORBING and survey.can_reach(side):
            return f"the path can be absorbed at x = {edge.x:g}"
    return survey.obstacle()


def phi_is_bounded(survey: Survey, side: int, sign: int) -> bool:
    """Whether sign * phi stops growing towards this edge. It only selects: the bounds used are certified."""
    phi = sign * survey.ladders[side].phi[: survey.edges[side].last_rung + 1]
    earlier = phi[: max(len(phi) // 2, 1)]
    return bool(
        phi.max() <= earlier.max() + np.ptp(earlier) + 1e-6 * (np.abs(earlier).max() + 1 / survey.horizon)
    )


@inlined
def is_in_domain(chart: Chart, at_floor: tuple[bool, bool], y: float) -> bool:
    """False past an edge. Past any other end of the chart, which is not expected ever, the run fails."""
    for side in range(2):
        if (y - chart.panels[-side].y) * (2 * side - 1) >= 0:
            if at_floor[side]:
                return False
            raise RunError("a proposal left the range that was tabulated for it; use algorithm: band_walk")
    return True
