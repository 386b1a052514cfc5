"""Which points of a problem get a zone, and of what kind."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import Zones
from exactsim_cli.algorithms.paths.integrals import functions_to_integrate
from exactsim_cli.algorithms.paths.varying_bessel import fit_dimension
from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import TERMS, points_on
from exactsim_cli.expressions.in_time import FAR, extent, monotone_intervals, parts_in_time, smooth_intervals
from exactsim_cli.expressions.intervals import plain_bounds
from exactsim_cli.expressions.program import JUMP_TOTAL_SLOT, JUMPS_SLOT, T_SLOT, compile_program
from exactsim_cli.expressions.tree import evaluate, number
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis, frozen_analyses, started_inside
from exactsim_cli.lamperti.approach import typical_histories
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.in_time.refinement import Cells, switch_states
from exactsim_cli.lamperti.zones.arm import Arm, NoZone
from exactsim_cli.lamperti.zones.build import FittedZones, SiteSpec
from exactsim_cli.lamperti.zones.departure import NO_DEPARTURE, DepartureLaw, departure_law
from exactsim_cli.lamperti.zones.table import BESSEL, DEPARTURE, NO_ZONE, REGULAR
from exactsim_cli.models.model import AUTO, REFLECT
from exactsim_cli.models.problem import Problem

# An edge that need not have a zone gets one if paths come close to it with a chance above about exp(-4), and linger.
_LIKELY_ACTION, _MOST_BESSEL_DRIFT = 4.0, 1.0
_SHORT_OF = 1 - 1e-9
_MANY_JUMPS = 100.0
_MIXED = "it absorbs at some times and lets paths go at others"


@dataclass(frozen=True)
class EdgeSite:
    """The site at one edge. `trouble` says why it has no zone although it needs one."""

    spec: SiteSpec
    is_needed: bool = False  # and not merely quicker than walking down to a floor
    least_dimension: float = math.nan
    departure: DepartureLaw = NO_DEPARTURE
    trouble: str | None = None

    @property
    def has_zone(self) -> bool:
        return self.spec.kind != NO_ZONE


def is_regular(analysis: ModelAnalysis, side: int) -> bool:
    """Whether paths reach the edge and nothing is singular there, so that a table can end on it."""
    edge, approach, jumps = analysis.edges[side], analysis.approaches[side], analysis.model.jumps
    # Rounding may leave a volatility such as sqrt(sin(pi x)) positive on the edge itself.
    if not (edge.is_reached and approach and abs(approach.gap_power - 1) + abs(approach.bessel_drift) < 1e-3):
        return False
    sigma, alpha, phi = (
        evaluate(part, {"x": edge.x})
        for part in (analysis.form.sigma, analysis.form.alpha, analysis.form.phi)
    )
    rates = evaluate(jumps.intensity, {"x": edge.x, **typical_histories(analysis.horizon)}) if jumps else 0.0
    return bool(sigma > 0 and all(np.isfinite(part).all() for part in (sigma, alpha, phi, rates)))


@functools.lru_cache(maxsize=8)
def edge_site(problem: Problem, side: int) -> EdgeSite:
    """The site at the edge on this side."""
    model, analyses = problem.model, frozen_analyses(problem.model, problem.horizon)
    rule, moves, edge = model.edge_rules[side].kind, model.moving_edges[side] is not None, model.domain[side]
    nothing = SiteSpec(NO_ZONE, number(0.0))
    if moves or all(is_regular(analysis, side) for analysis in analyses):
        if rule != REFLECT:
            return EdgeSite(nothing)
        room, trouble = _room(problem, side), _trouble_with_moving_wall(problem, side) if moves else None
        spec = SiteSpec(
            REGULAR, model.edges[side], (room * side, room * (1 - side)), True, side if moves else -1
        )
        return EdgeSite(nothing, True, trouble=trouble) if trouble else EdgeSite(spec, True)

    behaviours = {analysis.edges[side].behaviour for analysis in analyses}
    approaches = [(analysis, approach) for analysis in analyses if (approach := analysis.approaches[side])]
    is_met = (
        bool(model.jumps) or model.has_edge_rules or any(analysis.can_reach(side) for analysis in analyses)
    )
    is_needed = (
        model.x0 == edge
        or (Behaviour.REFLECTING in behaviours and is_met)
        or (rule == REFLECT and bool(model.jumps))
    )
    lingers = any(
        approach.bessel_drift < _MOST_BESSEL_DRIFT and analysis.can_reach(side, _LIKELY_ACTION)
        for analysis, approach in approaches
    )
    changes = len(behaviours) > 1 and Behaviour.UNATTAINABLE in behaviours
    if (
        math.isinf(edge)
        or len(approaches) < len(analyses)
        or not (is_needed or lingers or (changes and is_met))
    ):
        return EdgeSite(nothing, model.x0 == edge)
    try:
        return _singular_site(problem, side, is_needed, behaviours)
    except NoZone as reason:
        event = "starts on" if model.x0 == edge else "is reflected at"
        trouble = f"the path {event} the edge x = {edge:.8g}, but {reason}"
        remedy = (
            "To run it exactly, move the edge slightly inward with model.domain, and let it reflect there"
        )
        return EdgeSite(nothing, is_needed, trouble=f"{trouble}. {remedy}" if is_needed else None)


def _singular_site(problem: Problem, side: int, is_needed: bool, behaviours: set[Behaviour]) -> EdgeSite:
    model, horizon, room = problem.model, problem.horizon, _room(problem, side)
    edge, rooms, rule = (
        number(model.domain[side]),
        (room * side, room * (1 - side)),
        model.edge_rules[side].kind,
    )
    _check_bounded(problem, side)
    reflects = rule in (AUTO, REFLECT) and behaviours <= {Behaviour.REFLECTING, Behaviour.UNATTAINABLE}
    spec = SiteSpec(BESSEL, edge, rooms, reflects)
    try:
        fitted = FittedZones(model, [spec], model.edges, horizon, np.empty(0))
    except NoZone as reason:
        if not (is_needed and behaviours == {Behaviour.REFLECTING}):
            raise
        if model.depends_on_time:
            raise NoZone(f"{reason}, which is supported only if the model does not depend on t") from None
        law = departure_law(Arm(model, edge, 1 - 2 * side, True, room, np.array([horizon])), horizon)
        return EdgeSite(SiteSpec(DEPARTURE, edge, rooms), True, 0.0, law)
    dimensions = fitted.dimensions(0)
    if np.ptp(dimensions) > 1e-14 * (1 + np.abs(dimensions).max()):
        if dimensions.min() < -1e-14:
            raise NoZone("the drift there changes with t and at times carries paths into it")
        if rule == AUTO:
            pushes = fitted.fits[0][0].arm.pushes_back(points_on(fitted.ends))
            spec = replace(spec, reflects=_always_lets_go(pushes.ravel(), dimensions.ravel()))
    if len(behaviours - {Behaviour.UNATTAINABLE}) > 1 and not (rule == AUTO and spec.reflects):
        raise NoZone(_MIXED)
    return EdgeSite(spec, is_needed, float(dimensions.min()))


def _always_lets_go(pushes: Bools, dimensions: Floats) -> bool:
    """Whether an `auto` edge lets paths go on, from its drift and dimension at times that cover the horizon.

    Frozen coefficients cannot tell: CIR with theta = t absorbs at t = 0, for an instant that does not count. An edge
    absorbs only if no path that has come to it is ever pushed off again.
    """
    may_be_reached = np.logical_or.accumulate(dimensions < 2 - 2e-9)
    if not pushes.all() and (pushes & may_be_reached).any():
        raise NoZone(_MIXED)
    return bool(pushes.all())


def _check_bounded(problem: Problem, side: int) -> None:
    """A zone's Poisson points come at one rate right down to the edge, whatever jumps the path has made."""
    model, edge = problem.model, problem.model.domain[side]
    inward, size = 1 - 2 * side, max(abs(started_inside(model, problem.horizon).x0 - edge), 1e-3 * abs(edge))
    nearest, near = model.interior[side], edge + inward * size * np.array([1e-6, 2e-6])
    left, right = np.sort([[nearest, near[0]], near], axis=1).T
    named = [("the jump intensity", model.jumps.intensity)] if model.jumps else []
    named += [
        ("the function in exp(integral(...))", f)
        for f, is_exponent, _ in functions_to_integrate(problem)
        if is_exponent
    ]
    for name, function in named:
        program = compile_program(function)
        program.high[T_SLOT], program.high[JUMPS_SLOT] = problem.horizon, _MANY_JUMPS
        program.low[JUMP_TOTAL_SLOT], program.high[JUMP_TOTAL_SLOT] = -_MANY_JUMPS * size, _MANY_JUMPS * size
        at_edge, inside = np.abs(plain_bounds(program, left, right)).max(axis=0)
        if not at_edge <= 100 * (inside + 1 / problem.horizon):
            raise NoZone(f"{name} has no bound there")


def _switches(problem: Problem, low: float, high: float) -> Floats:
    model = problem.model
    times = points_on(smooth_intervals(parts_in_time([model.drift, model.volatility]), problem.horizon))[
        :, :1
    ]
    return switch_states(model, times, low, high)[1:-1]


def _room(problem: Problem, side: int) -> float:
    """How far inward from an edge the coefficients are smooth, wherever it is, and paths may go."""
    model, inward, edge = problem.model, 1 - 2 * side, problem.model.edges[side]
    places = (edge.value, edge.value) if edge.is_number else extent(edge, problem.horizon)
    innermost, other = places[1 - side], model.domain[1 - side]
    if math.isfinite(other):
        room = max(0.98 * inward * (other - innermost), 0.05 * abs(other - places[side]))
    else:
        analyses = frozen_analyses(model, problem.horizon)
        ends = [float(each.grids[1 - side].x[each.reach(1 - side, 400)]) for each in analyses]
        room = max(inward * (end - places[side]) for end in ends)
    low, high = sorted([innermost, innermost + inward * min(room, FAR)])
    distances = inward * (_switches(problem, low, high) - innermost)
    return float(
        distances[distances > 1e-13 * max(abs(innermost), 1e-6 * min(room, 1))].min(initial=room) * _SHORT_OF
    )


def _trouble_with_moving_wall(problem: Problem, side: int) -> str | None:
    wall, extreme = problem.model.edges[side], ("x_min", "x_max")[side]
    low, high = extent(wall, problem.horizon)
    if max(-low, high) >= FAR:
        return "a reflecting edge is infinite at some times; put it far away instead"
    if len(crossed := _switches(problem, low, high)):
        return (
            f"a reflecting edge moves across x = {crossed[0]:.8g}, where the drift or the volatility kinks or steps, "
            "which is not supported. To run it exactly, make it smooth there"
        )
    times = monotone_intervals(wall, problem.horizon)
    places = evaluate(wall, {"t": np.sort(np.append(times, times * (1 - 1e-13)))})
    if extreme in problem.kinds and ((2 * side - 1) * np.diff(places) > 1e-12 * (high - low)).any():
        return (
            f"{extreme} is not available behind a reflecting edge that moves outward; "
            f"{extreme[2:]}_over(x) gives it on dates, and a barrier gives its law"
        )
    return None


def build_zones(problem: Problem, cells: Cells, breaks: Floats) -> Zones | None:
    """The zones at the edges and at a table's thresholds, if there are any. No piece passes one of the `breaks`."""
    edges = [edge_site(problem, side) for side in SIDES]
    if not (len(cells.thresholds) or any(edge.has_zone for edge in edges)):
        return None
    marks = np.concatenate([cells.x_nodes[:1], cells.switches, cells.x_nodes[-1:]])
    rooms = np.diff(marks) * np.where(
        np.isin(marks[:-1], problem.model.domain) | np.isin(marks[1:], problem.model.domain), 0.98, _SHORT_OF
    )
    thresholds = [
        SiteSpec(REGULAR, number(marks[index]), (rooms[index - 1], rooms[index]))
        for index in np.searchsorted(marks, cells.thresholds)
    ]
    specs, curves = (
        [edges[0].spec, *thresholds, edges[1].spec],
        [*problem.model.edges, *problem.moving_levels],
    )
    try:
        fitted = FittedZones(problem.model, specs, curves, problem.horizon, breaks)
    except NoZone as reason:
        raise InputError(
            f"a wall or a threshold cannot be simulated exactly: {reason}. To run it exactly, smooth the "
            "coefficients there, or take t out of them"
        ) from None
    lower, upper = (
        fit_dimension(fitted.ends, fitted.dimensions(index))
        if math.isnan(fitted.table.sites["dimension"][index])
        else fit_dimension(np.array([0.0, 1.0]), np.ones((1, TERMS)))
        for index in (0, -1)
    )
    return Zones(fitted.table, lower, upper, edges[0].departure, edges[1].departure)
