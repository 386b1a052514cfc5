"""How far the diffusion goes from its start, which gives the range of a mesh and a first guess at it."""

import math
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import Model
from exactsim_cli.reference.pde import boundaries
from exactsim_cli.reference.pde.boundaries import EndCondition
from exactsim_cli.reference.results import Unresolved

GRADING = 3.0  # ratio of neighbouring elements where they shrink toward an edge
_REACHED, _UNREACHABLE = 32.0, 50.0  # minus the log of a hitting probability
TOO_QUIET = "the volatility at the start is too small for a grid to resolve"
_LOG_STEP = 0.04
_DEVIATIONS_PER_ELEMENT, _PECLET_PER_ELEMENT, _MAX_GUESS = 2.0, 14.0, 45


@dataclass(frozen=True)
class Reach:
    """How far paths go on one side of the start, with a first guess at the element edges there."""

    edges: Floats  # from the start outward
    reached: int  # the index of the edge that the diffusion all but never passes
    last: EndCondition  # the condition at the last edge
    pulled_back: np.ndarray  # whether the drift points back to the start, at each edge
    out_of_reach: float  # the diffusion reaches nothing beyond this
    travel: float  # how far the drift carries paths, in standard deviations

    def condition_at(self, index: int) -> EndCondition:
        """The condition for a mesh that ends on the edge of this index."""
        if index == len(self.edges) - 1 and self.last not in boundaries.CUTS:
            return self.last
        return EndCondition.REFLECTING_CUT if self.pulled_back[index] else EndCondition.ABSORBING_CUT


def reach_on_each_side(model: Model, first_date: float, horizon: float) -> tuple[Reach, Reach]:
    """How far the diffusion goes below and above its start, and the element edges on the way."""
    ends = [_last_point(model, side, first_date, horizon) for side in (0, 1)]
    for side, (_, kind) in enumerate(ends):
        if model.x0 == model.domain[side] and kind is EndCondition.ABSORBING_SLIVER:
            raise Unresolved("the start lies on an absorbing edge")
    origin = min(max(model.x0, ends[0][0]), ends[1][0])
    nearest, kind = min(ends, key=lambda end: abs(end[0] - origin))
    if kind is EndCondition.WALL and abs(nearest - origin) < 0.01 * min(
        _deviation(model, origin, horizon), ends[1][0] - ends[0][0]
    ):
        origin = nearest  # so that no thin elements lie between them
    lower, upper = (_reach(model, side, origin, *ends[side], horizon) for side in (0, 1))
    return lower, upper


def _deviation(model: Model, origin: float, horizon: float) -> float:
    return math.sqrt(2 * horizon * boundaries.drift_and_diffusivity(model, np.array([origin]))[1][0])


def _last_point(model: Model, side: int, time: float, horizon: float) -> tuple[float, EndCondition]:
    edge, inward = model.domain[side], 1 - 2 * side
    if math.isinf(edge):
        return -inward * 1e30 * max(1.0, abs(model.x0)), EndCondition.ABSORBING_CUT
    distances = boundaries.distances_from(model, side)
    kind = boundaries.classify(model, side, edge + inward * distances[-1])
    if kind in boundaries.SMOOTH_EDGES:
        if not boundaries.has_singular_intensity(model, side, horizon):
            return edge, kind
        kind = EndCondition.ABSORBING_SLIVER if kind is EndCondition.EDGE else EndCondition.REFLECTING_SLIVER
    if kind in boundaries.SLIVERS:
        return edge + inward * boundaries.sliver_width(model, side, kind, distances, time, horizon), kind
    return edge + inward * distances[-1], kind


def _probe_points(origin: float, end: float, edge: float, first_step: float) -> Floats:
    """Points from origin to end, geometrically dense near the origin and near a finite edge."""
    span, outward = abs(end - origin), math.copysign(1, end - origin)
    offsets = span * np.exp(-np.arange(_LOG_STEP, math.log(span / min(first_step, span / 100)), _LOG_STEP))
    points = [np.array([origin, end]), origin + outward * offsets]
    if math.isfinite(edge) and edge != end:
        ratios = np.arange(0, math.log((origin - edge) / (end - edge)), _LOG_STEP)[1:]
        points.append(edge + (origin - edge) * np.exp(-ratios))
    return np.unique(np.concatenate(points))[:: int(outward)]


def _running_integral(values: Floats, steps: Floats) -> Floats:
    areas = (values[..., 1:] + values[..., :-1]) / 2 * steps
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(areas, axis=-1)], axis=-1)


def _hitting_exponents(outward_drift: Floats, diffusivity: Floats, steps: Floats, horizon: float) -> Floats:
    """Minus the log probability of hitting each point: Chernoff's bound on the WKB Laplace transform."""
    rates = (2.5 ** np.arange(-2, 36) / horizon)[:, None]
    root = np.sqrt(outward_drift**2 + 4 * rates * diffusivity)
    decay = np.where(
        outward_drift > 0, 2 * rates / (root + outward_drift), (root - outward_drift) / (2 * diffusivity)
    )
    # The smaller end of each step, so that coarse probing errs toward a wider range.
    exponents = np.cumsum(np.minimum(decay[:, 1:], decay[:, :-1]) * steps, axis=1) - rates * horizon
    return np.append(0.0, exponents.max(axis=0))


def _reach(model: Model, side: int, origin: float, end: float, last: EndCondition, horizon: float) -> Reach:
    edge, outward = model.domain[side], 2 * side - 1
    if origin == end:
        return Reach(np.array([origin]), 0, last, np.ones(1, dtype=bool), outward * math.inf, 0.0)
    deviation = _deviation(model, origin, horizon)
    if not 1e-11 * abs(origin) < deviation < math.inf:
        raise Unresolved(TOO_QUIET)
    x = _probe_points(origin, end, edge, 1e-4 * min(deviation, abs(origin) or deviation))
    drift, diffusivity = boundaries.drift_and_diffusivity(model, x)
    usable = (np.abs(drift) < 1e140) & (diffusivity > 1e-200) & (diffusivity < 1e200)
    if not usable.all():
        count, last = int(np.argmin(usable)), EndCondition.ABSORBING_CUT
        if count < 2:
            raise Unresolved("the drift or the volatility is undefined next to the start")
        x, drift, diffusivity = x[:count], drift[:count], diffusivity[:count]
    steps, offset = np.abs(np.diff(x)), np.abs(x - origin)

    # In the logarithm of the distance, WKB is exact for power laws; Ito's term for that is added here.
    to_edge = np.maximum(np.abs(x - edge), deviation if last in boundaries.SMOOTH_EDGES else 0.0)
    ito = 1 / to_edge if math.isfinite(edge) else -1 / (offset + abs(origin) + 8 * deviation)
    outward_drift = outward * drift + diffusivity * ito
    # A reset takes paths to its state at no cost.
    restart = max((outward * (state - origin) for state in boundaries.reset_states(model)), default=0.0)
    costly_steps = steps * (offset[:-1] >= restart)
    # Most of the points lie far out of reach, so the nearer ones are tried first.
    for count in (len(x) // 4 + 2, len(x)):
        exponents = _hitting_exponents(
            outward_drift[:count], diffusivity[:count], costly_steps[: count - 1], horizon
        )
        if exponents.max() > _UNREACHABLE:
            exponents = np.pad(exponents, (0, len(x) - len(exponents)), constant_values=np.inf)
            break
    within = np.maximum.accumulate(exponents) < _REACHED
    farthest = min(int(within.sum()), len(x) - 1)
    within[farthest] = True

    deviations = within / np.sqrt(2 * diffusivity * horizon)
    peclet = within * np.abs(drift) / diffusivity
    wanted = np.maximum(deviations / _DEVIATIONS_PER_ELEMENT, peclet / _PECLET_PER_ELEMENT)
    wanted = np.minimum(wanted, 4 * _MAX_GUESS / offset[farthest] + 3 / to_edge)
    wanted *= min(1.0, _MAX_GUESS / _running_integral(wanted, steps)[-1])
    wanted = np.maximum(
        wanted, np.where(within, 3 / offset[farthest], 2 / np.maximum(offset, offset[farthest]))
    )
    wanted = np.maximum(wanted, within / (math.log(GRADING) * (offset + 2 * deviation)))
    for singular in (
        e for e in model.domain if math.isfinite(e) and (e != edge or last not in boundaries.SMOOTH_EDGES)
    ):
        floor = 0.0 if singular == edge or _is_singular(model, singular) else deviation
        wanted = np.maximum(wanted, 1 / (math.log(GRADING) * np.maximum(np.abs(x - singular), floor)))
    elements = _running_integral(wanted, steps)
    marks = np.linspace(0, elements[-1], math.ceil(elements[-1]) + 1)
    unreachable = x[exponents > _UNREACHABLE]
    return Reach(
        edges=np.interp(marks, elements, x),
        reached=min(int(np.searchsorted(marks, elements[farthest])), len(marks) - 1),
        last=last,
        pulled_back=np.interp(marks, elements, outward_drift) < 0,
        out_of_reach=float(unreachable[0]) if len(unreachable) else outward * math.inf,
        travel=max(0.0, float(_running_integral(deviations, steps)[-1]) - math.sqrt(2 * _REACHED)),
    )


def _is_singular(model: Model, edge: float) -> bool:
    drift, diffusivity = boundaries.drift_and_diffusivity(model, np.array([edge]))
    return not (np.isfinite(drift[0]) and 0 < diffusivity[0] < math.inf)
