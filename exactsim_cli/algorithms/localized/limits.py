"""How far the tables of a problem may go towards each edge, and why a problem cannot be walked at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactsim_cli.algorithms.localized.floor import UNRESOLVED_JUMPS
from exactsim_cli.expressions.chebyshev import points_on
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis, analysis_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.floors import AIM, MOST_ROUNDING, NO_FLOOR, Floor, place_floor
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import DEFAULTS
from exactsim_cli.wording import number_text

# A run meets what the diffusion reaches with a chance above exp(-25), and is sure to meet it at exp(-2).
LIKELY_ACTION, _SURE_ACTION = 25.0, 2.0
_BEYOND_DOUBLES = (
    "the state leaves the range of double precision; shorten the horizon, or simulate its logarithm"
)


@dataclass(frozen=True)
class Limit:
    """The deepest end of any table on one side. `trouble` says why a path cannot go on from there, if it cannot."""

    depth: int
    floor: Floor
    trouble: str | None


def walk_analysis(problem: Problem) -> ModelAnalysis:
    """The analysis on which the problem's tables are built."""
    return analysis_of(problem.model, problem.horizon).with_digits_to_spare


def limit_of(problem: Problem, analysis: ModelAnalysis, side: int, has_zone: bool = False) -> Limit:
    """The limit on one side, which goes deeper if the problem asks how near to the edge a path comes.

    Where the edge `has_zone`, the law of a path next to it is known exactly, so nothing there is any trouble.
    """
    edge, approach = analysis.edges[side], analysis.approaches[side]
    if approach is None:
        return Limit(analysis.deepest(side), NO_FLOOR, _trouble_far_away(analysis, side))
    floor = place_floor(approach, edge, ("x_min", "x_max")[side] in problem.kinds, has_zone)
    if _has_level_between(problem, floor.x, edge.x):
        floor = place_floor(approach, edge, True)
    if has_zone:
        return Limit(floor.depth, floor, None)
    sees_absorption = bool(problem.kinds & DEFAULTS) or any(
        (level - edge.x) * (2 * side - 1) >= 0 for level in _places_of_levels(problem)
    )
    trouble = None
    if edge.behaviour is Behaviour.REFLECTING:
        trouble = f"the path reaches the edge x = {edge.x:.8g} and is reflected there"
    elif floor.is_attainable and max(floor.return_chance, floor.delay * sees_absorption) > MOST_ROUNDING:
        trouble = (
            f"absorption at x = {edge.x:.8g} cannot be resolved in double precision. To run it exactly, move "
            "the edge slightly inward, with model.domain"
        )
    return Limit(floor.depth, floor, trouble)


def piecewise_obstacle(problem: Problem, options: object) -> str | None:
    """Why band_walk's plain kernel, and localization, do not apply, if they do not."""
    analysis = walk_analysis(problem)
    return obstacle_in(problem, analysis) or analysis.roughness.threshold


def obstacle_in(
    problem: Problem, analysis: ModelAnalysis, has_zone: Sequence[bool] = (False, False)
) -> str | None:
    """Why the diffusion of this analysis cannot be walked, thresholds aside, if it cannot."""
    for side in SIDES:
        limit, edge = limit_of(problem, analysis, side, has_zone[side]), analysis.edges[side]
        if not edge.is_near and edge.behaviour is Behaviour.UNATTAINABLE:
            if not problem.model.jumps and analysis.reach(side, _SURE_ACTION) == limit.depth:
                return analysis.roughness.other or limit.trouble
        elif limit.trouble and analysis.can_reach(side):
            return limit.trouble
        elif edge.is_near and (reason := _below_the_floor(problem, analysis, side, limit.floor)):
            return reason
    return analysis.roughness.other


def _below_the_floor(problem: Problem, analysis: ModelAnalysis, side: int, floor: Floor) -> str | None:
    edge = analysis.edges[side]
    # A path that comes below such a floor is all but sure to go on to the edge, and so to pass any level there.
    ends_on_edge = edge.behaviour is Behaviour.ABSORBING or (
        edge.behaviour is not Behaviour.PREEMPTED and floor.return_chance <= 10 * AIM
    )
    if not ends_on_edge and _has_level_between(problem, floor.x, edge.x):
        return f"a level is closer to the edge x = {edge.x:g} than double precision resolves"
    if not analysis.can_reach(side, LIKELY_ACTION):
        return None
    if floor.jumps_are_unresolved:
        return f"the path comes next to the edge x = {edge.x:.8g}, where {UNRESOLVED_JUMPS}"
    is_blurred = abs(floor.x - edge.x) > MOST_ROUNDING * abs(problem.model.x0 - edge.x)
    if edge.behaviour is Behaviour.PREEMPTED and is_blurred and "jump_total" in problem.kinds:
        return f"jumps start closer to the edge x = {edge.x:g} than can be resolved, so jump_total is not available"
    return None


def early_absorption_warning(analysis: ModelAnalysis, side: int, floor: Floor) -> str | None:
    """Where x underflows long before the edge, the path is absorbed early, which only x > 0 and the like can see."""
    if floor.absorbs and floor.delay > MOST_ROUNDING and analysis.can_reach(side, LIKELY_ACTION):
        edge = analysis.edges[side].x
        return (
            f"A path within {abs(floor.x - edge):.0e} of the edge x = {edge:g} is recorded as being on it, though it "
            "may live on for some time. Estimates that tell such states from the edge are biased."
        )
    return None


def _has_level_between(problem: Problem, a: float, b: float) -> bool:
    return any(min(a, b) < level < max(a, b) for level in _places_of_levels(problem))


def _places_of_levels(problem: Problem) -> list[float]:
    """The constant levels, and where the moving ones are at times that are no round shares of the horizon."""
    times = points_on(np.linspace(0, problem.horizon, 9)).ravel()
    moving = (evaluate(level, {"t": times}).tolist() for level in problem.moving_levels)
    return [*problem.levels, *(place for places in moving for place in places)]


def _trouble_far_away(analysis: ModelAnalysis, side: int) -> str:
    """Why the grid ends where it does, short of an edge that is infinitely far away in y."""
    edge, grid = analysis.edges[side], analysis.grids[side]
    if edge.behaviour is Behaviour.UNATTAINABLE:
        if edge.x == 0 or math.isinf(edge.x):
            return _BEYOND_DOUBLES
        return (
            f"the path comes closer to the edge x = {edge.x:.8g} than double precision resolves. To run it "
            "exactly, write the model in the distance from that edge, or shorten the horizon"
        )
    # The suggested edge is a millionth of the way, unless A would then be too large for a quick run.
    distances = analysis.form.change.distances(grid.x, side)
    is_quick = (np.cumsum(np.abs(grid.outward_drift[1:]) * grid.gaps) < 2e6) & (
        distances[1:] > 1e-6 * distances[0]
    )
    inset = min(10.0 ** math.ceil(math.log10(distances[is_quick.sum()])), distances[0] / 2)
    domain = [
        f"{x + (1 - 2 * side) * inset:.12g}" if x == edge.x else number_text(x) for x in analysis.model.domain
    ]
    return (
        f"the drift carries the path into the edge x = {edge.x:.8g}, where the volatility vanishes too fast. "
        f"To run it exactly, move the edge slightly inward, as in domain: [{', '.join(domain)}]"
    )
