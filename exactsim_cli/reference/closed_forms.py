"""Transition laws in closed form: normal, lognormal, Merton's mixture and the noncentral chi-square."""

import math
from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import ZERO, X, apply, substitute, variable, variables
from exactsim_cli.models.marks import Normal
from exactsim_cli.models.model import GeometricLaw, Jumps, Model, OrnsteinUhlenbeckLaw, SquareRootLaw
from exactsim_cli.reference.distribution import (
    Distribution,
    Doubts,
    Map,
    PanelDensity,
    SliverShape,
    fitted,
    sliver_law,
)
from exactsim_cli.reference.frame import Frame
from exactsim_cli.reference.marks import mark_law
from exactsim_cli.reference.mean_path import OUT_OF_REACH, MeanPath, decayed_time, known_law
from exactsim_cli.reference.results import Unresolved

BOTH_ENDS = (True, True)
DEVIATIONS = np.linspace(-22, 22, 89)
_GROWTH = apply("exp", variable("z"))
_MERTON_LANDINGS = (X * _GROWTH, _GROWTH * X)
_MAX_MERTON_JUMPS = 1e4
_WIDEST_LOGNORMAL = 15  # the mean of x comes from this many deviations out, which DEVIATIONS must cover
ROUNDING = 4e-16  # of a state; it matters when a law is narrow against its mean
NO_NOISE = 1e-14  # a deviation of this share of the state is lost in rounding
_SHARP = 1e-10  # a narrower component of a mixture counts as a point
_TOO_WIDE = "the law spans so many orders of magnitude that its mean lies beyond any range"
_SADDLEPOINT_FROM = 1e5  # of degrees of freedom plus noncentrality; the error falls as its power -3/2


def closed_form(model: Model, time: float, frame: Frame) -> Distribution | None:
    """The law at `time` of the state's coordinate in `frame`, if it is known."""
    law, jumps = known_law(model), model.jumps
    if law is None:
        return None
    path = MeanPath.of(law, model.x0)
    if jumps is None:
        if path.has_noise_below(NO_NOISE, time) and (model.x0 or path.speed or not path.elasticity):
            return at_points(np.array([path.at(time)]), np.ones(1), np.array([path.margin(time)]), frame)
        if isinstance(law, OrnsteinUhlenbeckLaw):
            mean = path.at(time, frame.origin) / frame.unit
            return normal(mean, path.deviation(time) / frame.unit, abs(mean))
        if isinstance(law, SquareRootLaw):
            return _noncentral_chi_square(path, time, frame)
        mean = (law.mu - law.sigma**2 / 2) * time
        return lognormal(model.x0, mean, abs(law.sigma) * math.sqrt(time), frame, abs(mean))
    expected_jumps = jumps.intensity.value * time if jumps.intensity.is_number else math.nan
    if (
        isinstance(law, GeometricLaw)
        and 0 <= expected_jumps <= _MAX_MERTON_JUMPS
        and (step := _log_jump(jumps))
    ):
        return _merton(law, model.x0, time, frame, expected_jumps, step)
    return None


def _log_jump(jumps: Jumps) -> tuple[float, float] | None:
    """The mean and the deviation of the logarithm of the factor that a jump applies, if that is normal."""
    if jumps.landing in _MERTON_LANDINGS and isinstance(jumps.mark, Normal):
        return jumps.mark.mean, jumps.mark.std
    constant = mark_law(jumps.mark).constant
    size = jumps.size if constant is None else substitute(jumps.size, {"z": constant})
    if variables(size) == {"x"} and is_affine_in(size, ["x"]) and substitute(size, {"x": 0}) is ZERO:
        gain = derivative(size).value
        return (math.log1p(gain), 0.0) if gain > -1 else None
    return None


def at_points(states: Floats, masses: Floats, margins: Floats, frame: Frame) -> Distribution:
    """The law of paths that have met no noise: masses at states, each known to within its margin."""
    places, blurs = frame.coordinate(states), margins / frame.unit
    doubts = [zip(places, places + side * blurs, masses, strict=True) for side in (-1, 1)]
    return Distribution(
        (), points=tuple(zip(places.tolist(), masses.tolist(), strict=True)), doubts=(*doubts[0], *doubts[1])
    )


def bell(u: Floats) -> Floats:
    """The standard normal density."""
    return np.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def _log_gamma(values: Floats) -> Floats:
    return np.array([math.lgamma(value) for value in values])


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """The counts that matter, and their probabilities."""
    if mean == 0:
        return np.zeros(1), np.ones(1)
    reach = 14 * math.sqrt(mean)
    counts = np.arange(max(0, math.floor(mean - reach)), mean + reach + 30, dtype=np.float64)
    weights = np.exp(counts * math.log(mean) - mean - _log_gamma(counts + 1))
    return counts, weights / weights.sum()


def normal(mean: float, deviation: float, size: float) -> Distribution:
    """The normal law. The mean is good to ROUNDING times `size`."""
    piece = PanelDensity(
        DEVIATIONS,
        fitted(bell, DEVIATIONS),
        BOTH_ENDS,
        state=lambda u: mean + deviation * u,
        coordinate=lambda x: (x - mean) / deviation,
    )
    return Distribution((piece,), accuracy=1e-12 + ROUNDING * size / deviation)


def lognormal(x0: float, mean: float, deviation: float, frame: Frame, size: float) -> Distribution:
    """The law of x0 exp(N), where N has the law of `normal`, in the coordinate of `frame`."""
    if deviation > _WIDEST_LOGNORMAL:
        raise Unresolved(_TOO_WIDE)
    to_state, to_log = exponential_maps(x0, frame)
    piece = PanelDensity(
        DEVIATIONS,
        fitted(bell, DEVIATIONS),
        BOTH_ENDS,
        state=lambda u: to_state(mean + deviation * u),
        coordinate=lambda y: (to_log(y) - mean) / deviation,
    )
    # Seen from the start, a small change keeps its digits.
    return Distribution((piece,), accuracy=1e-11 + ROUNDING * ((frame.origin != x0) + size) / deviation)


def _merton(
    law: GeometricLaw,
    x0: float,
    time: float,
    frame: Frame,
    expected_jumps: float,
    log_jump: tuple[float, float],
) -> Distribution:
    """Given the number of jumps, log(X / x0) is normal. With next to no noise it is a point."""
    counts, weights = _poisson(expected_jumps)
    means = (law.mu - law.sigma**2 / 2) * time + counts * log_jump[0]
    deviations = np.hypot(law.sigma * math.sqrt(time), np.sqrt(counts) * log_jump[1])
    if deviations[np.argmax(weights)] > _WIDEST_LOGNORMAL:
        raise Unresolved(_TOO_WIDE)
    sharp = deviations <= _SHARP
    states = x0 * np.exp(means[sharp])
    margins = states * (
        OUT_OF_REACH * deviations[sharp] + 1e-13 * (means[sharp] != 0) + 4e-16 * (law.sigma != 0)
    )
    known = at_points(states, weights[sharp], margins, frame)
    if expected_jumps:  # the outermost counts stand for those left out
        outer = [0, -1] if counts[0] else [-1]
        places = frame.coordinate(x0 * np.exp(means[outer, None] + deviations[outer, None] * DEVIATIONS))
        masses = weights[outer, None] * bell(DEVIATIONS) * (DEVIATIONS[1] - DEVIATIONS[0])
        known = replace(known, lost=tuple(zip(places.ravel().tolist(), masses.ravel().tolist(), strict=True)))
    if sharp.all():
        return known
    weights, means, deviations = weights[~sharp], means[~sharp], deviations[~sharp]

    def density(u: Floats) -> Floats:
        components = zip(weights, means, deviations, strict=True)
        return sum((w / s * bell((u - m) / s) for w, m, s in components), np.zeros_like(u))

    # Each component asks for edges on a lattice of its own width; powers of two make them shared.
    spacings = 2.0 ** np.floor(np.log2(deviations))[:, None]
    edges = np.unique(np.round((means[:, None] + deviations[:, None] * DEVIATIONS) / spacings) * spacings)
    piece = PanelDensity(
        edges,
        fitted(density, edges),
        BOTH_ENDS,
        *exponential_maps(x0, frame),
    )
    rounding = ROUNDING * (1 + abs(means[0])) / deviations[0]
    return replace(known, pieces=(piece,), accuracy=1e-11 + rounding)


def exponential_maps(x0: float, frame: Frame) -> tuple[Map, Map]:
    """From u = log(X / x0) to the coordinate in `frame`, and back."""
    start = x0 / frame.unit
    if frame.origin == x0:
        return lambda u: start * np.expm1(u), lambda y: np.log1p(np.maximum(y / start, -1))
    return lambda u: start * np.exp(u), lambda y: np.log(np.maximum(y, 0) / start)


def _noncentral_chi_square(path: MeanPath, time: float, frame: Frame) -> Distribution:
    variance_rate = (path.sigma / math.sqrt(frame.unit)) ** 2
    if path.x0 == 0 and path.inflow == 0:
        return Distribution((), ((0.0, 1.0),))
    scale = variance_rate * decayed_time(path.decay, time) / 4
    freedom = 4 * (path.inflow / frame.unit) / variance_rate
    noncentrality = path.x0 / frame.unit * math.exp(-path.decay * time) / scale
    if freedom + noncentrality > _SADDLEPOINT_FROM:
        return _saddlepoint(scale, freedom, noncentrality, path.at(time, frame.origin) / frame.unit)
    return _gamma_mixture(2 * scale, freedom / 2, noncentrality / 2, frame)


def _gamma_mixture(scale: float, shape: float, poisson_mean: float, frame: Frame) -> Distribution:
    """X / scale is a gamma variable whose shape is raised by a Poisson count."""
    counts, weights = _poisson(poisson_mean)
    shapes, edge = shape + counts, frame.coordinate(0.0)
    atoms = ((edge, float(weights[0])),) if shapes[0] == 0 else ()
    shapes, weights = shapes[shapes > 0], weights[shapes > 0]
    if not len(shapes):
        return Distribution((), atoms)
    offsets = np.log(weights) - _log_gamma(shapes)

    def density(u: Floats) -> Floats:
        return np.array(
            [np.exp(np.log(row) * (shapes - 1) - row + offsets).sum(axis=1) for row in u[..., None]]
        )

    roots = math.sqrt(shape + poisson_mean) + np.arange(-12, 12, 0.4)  # the root is close to normal
    edges, slivers = roots[roots > 1.2] ** 2, []
    doubts: Doubts = ()
    if roots[0] <= 1.2:
        edges = np.concatenate([edges[0] * 2.0 ** np.arange(-46, 0), edges])
        mass = float(np.sum(np.exp(offsets + shapes * math.log(edges[0])) / shapes))
        sliver, doubts = sliver_law(edge, edge + scale * edges[0], SliverShape(shapes[0]), mass, frame.unit)
        slivers.append(sliver)
    piece = PanelDensity(
        edges,
        fitted(density, edges, 14),
        (not slivers, True),
        lambda u: edge + scale * u,
        lambda x: (x - edge) / scale,
    )
    if not slivers:  # large shapes cost the logarithms above some digits, mostly in a common factor
        piece = piece.normalised()
    return Distribution(
        (*slivers, piece), atoms, accuracy=1e-11 + 1e-14 * (shape + poisson_mean), doubts=doubts
    )


def _saddlepoint(scale: float, freedom: float, noncentrality: float, mean: float) -> Distribution:
    """Daniels's density, normalised, in u = r - 1, where X / scale = freedom r + noncentrality r^2."""
    slope, curve, reach = freedom + 2 * noncentrality, noncentrality, scale * (freedom + noncentrality)

    def density(u: Floats) -> Floats:
        series = u * u * (-1 / 2 + u * (1 / 3 + u * (-1 / 4 + u / 5)))
        log_excess = np.where(np.abs(u) < 1e-3, series, np.log1p(u) - u)
        return np.exp((freedom * log_excess - curve * u * u) / 2) * np.sqrt(slope + 2 * curve * u) / (1 + u)

    def coordinate(x: Floats) -> Floats:
        excess = np.clip(x - mean, -reach, reach) / (scale * slope)
        return 2 * excess / (1 + np.sqrt(np.maximum(1 + 4 * curve / slope * excess, 0)))

    edges = DEVIATIONS * math.sqrt(2 / slope)
    piece = PanelDensity(
        edges, fitted(density, edges), BOTH_ENDS, lambda u: mean + scale * u * (slope + curve * u), coordinate
    )
    return Distribution(
        (piece.normalised(),),
        accuracy=1e-12 + 12 * slope**-1.5 + ROUNDING * abs(mean) / (scale * math.sqrt(slope)),
    )
