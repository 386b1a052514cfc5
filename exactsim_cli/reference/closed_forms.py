"""Transition laws in closed form: normal, lognormal, Merton's mixture and the noncentral chi-square."""

import math

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import X, apply, variable
from exactsim_cli.models.marks import Normal
from exactsim_cli.models.model import GeometricLaw, Model, OrnsteinUhlenbeckLaw, SquareRootLaw
from exactsim_cli.reference.distribution import Distribution, PanelDensity, fitted, power_law_density
from exactsim_cli.reference.results import Unresolved

BOTH_ENDS = (True, True)
_DEVIATIONS = np.linspace(-22, 22, 89)
_GROWTH = apply("exp", variable("z"))
_MERTON_SIZES = (X * (_GROWTH - 1), (_GROWTH - 1) * X, X * _GROWTH - X)
_MAX_MERTON_JUMPS = 1e4
_WIDEST_LOGNORMAL = 15  # the mean of x comes from this many deviations out, which _DEVIATIONS must cover
_ROUNDING = 4e-16  # of a state; it matters when a law is narrow against its mean
_SADDLEPOINT_FROM = 1e5  # of degrees of freedom plus noncentrality; the error falls as its power -3/2


def closed_form(model: Model, time: float) -> Distribution | None:
    """The law of the state at `time`, if it is known."""
    law, jumps = model.law, model.jumps
    if jumps is None:
        if isinstance(law, OrnsteinUhlenbeckLaw):
            return _normal(law, model.x0, time)
        if isinstance(law, SquareRootLaw):
            return _noncentral_chi_square(law, model.x0, time)
        return _lognormal(law, model.x0, time, 0.0, Normal(mean=0, std=0)) if law else None
    expected_jumps = jumps.intensity.value * time if jumps.intensity.is_number else math.nan
    is_merton = jumps.size in _MERTON_SIZES and 0 <= expected_jumps <= _MAX_MERTON_JUMPS
    if is_merton and isinstance(law, GeometricLaw) and isinstance(jumps.mark, Normal):
        return _lognormal(law, model.x0, time, expected_jumps, jumps.mark)
    return None


def _decayed_time(rate: float, time: float) -> float:
    """The integral of exp(-rate s) up to `time`."""
    return time if abs(rate * time) < 1e-17 else -math.expm1(-rate * time) / rate


def _bell(u: Floats) -> Floats:
    return np.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def _log_gamma(values: Floats) -> Floats:
    return np.array([math.lgamma(value) for value in values])


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """The counts that matter, and their probabilities."""
    if mean == 0:
        return np.zeros(1), np.ones(1)
    reach = 12 * math.sqrt(mean)
    counts = np.arange(max(0, math.floor(mean - reach)), mean + reach + 30, dtype=np.float64)
    weights = np.exp(counts * math.log(mean) - mean - _log_gamma(counts + 1))
    return counts, weights / weights.sum()


def _normal(law: OrnsteinUhlenbeckLaw, x0: float, time: float) -> Distribution:
    decay = law.kappa * time
    mean = x0 * math.exp(-decay) - law.theta * math.expm1(-decay)
    deviation = law.sigma * math.sqrt(_decayed_time(2 * law.kappa, time))
    piece = PanelDensity(
        _DEVIATIONS,
        fitted(_bell, _DEVIATIONS),
        BOTH_ENDS,
        state=lambda u: mean + deviation * u,
        coordinate=lambda x: (x - mean) / deviation,
    )
    return Distribution((piece,), accuracy=1e-12 + _ROUNDING * abs(mean) / deviation)


def _lognormal(
    law: GeometricLaw, x0: float, time: float, expected_jumps: float, mark: Normal
) -> Distribution:
    """Given the number of jumps, log(X / x0) is normal."""
    counts, weights = _poisson(expected_jumps)
    means = (law.mu - law.sigma**2 / 2) * time + counts * mark.mean
    deviations = np.sqrt(law.sigma**2 * time + counts * mark.std**2)
    if deviations[np.argmax(weights)] > _WIDEST_LOGNORMAL:
        raise Unresolved("the law spans so many orders of magnitude that its mean lies beyond any range")

    def density(u: Floats) -> Floats:
        components = zip(weights, means, deviations, strict=True)
        return sum((w / s * _bell((u - m) / s) for w, m, s in components), np.zeros_like(u))

    # Each component asks for edges on a lattice of its own width; powers of two make them shared.
    spacings = 2.0 ** np.floor(np.log2(deviations))[:, None]
    edges = np.unique(np.round((means[:, None] + deviations[:, None] * _DEVIATIONS) / spacings) * spacings)
    piece = PanelDensity(
        edges,
        fitted(density, edges),
        BOTH_ENDS,
        state=lambda u: x0 * np.exp(u),
        coordinate=lambda x: np.log(np.maximum(x, 0) / x0),
    )
    return Distribution((piece,), accuracy=1e-11 + _ROUNDING * (1 + abs(means[0])) / deviations[0])


def _noncentral_chi_square(law: SquareRootLaw, x0: float, time: float) -> Distribution:
    scale = law.sigma**2 * _decayed_time(law.kappa, time) / 4
    freedom = 4 * law.inflow / law.sigma**2
    noncentrality = x0 * math.exp(-law.kappa * time) / scale
    if freedom + noncentrality > _SADDLEPOINT_FROM:
        return _saddlepoint(scale, freedom, noncentrality)
    return _gamma_mixture(2 * scale, freedom / 2, noncentrality / 2)


def _gamma_mixture(scale: float, shape: float, poisson_mean: float) -> Distribution:
    """X / scale is a gamma variable whose shape is raised by a Poisson count."""
    counts, weights = _poisson(poisson_mean)
    shapes = shape + counts
    atoms = ((0.0, float(weights[0])),) if shapes[0] == 0 else ()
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
    if roots[0] <= 1.2:
        edges = np.concatenate([edges[0] * 2.0 ** np.arange(-46, 0), edges])
        mass = float(np.sum(np.exp(offsets + shapes * math.log(edges[0])) / shapes))
        slivers.append(power_law_density(0.0, scale * edges[0], shapes[0], mass))
    piece = PanelDensity(
        edges, fitted(density, edges, 14), (not slivers, True), lambda u: scale * u, lambda x: x / scale
    )
    if not slivers:  # large shapes cost the logarithms above some digits, mostly in a common factor
        piece = piece.normalised()
    return Distribution((*slivers, piece), atoms, accuracy=1e-11 + 1e-14 * (shape + poisson_mean))


def _saddlepoint(scale: float, freedom: float, noncentrality: float) -> Distribution:
    """Daniels's density, normalised, in u = r - 1, where X / scale = freedom r + noncentrality r^2."""
    mean, slope, curve = scale * (freedom + noncentrality), freedom + 2 * noncentrality, noncentrality

    def density(u: Floats) -> Floats:
        series = u * u * (-1 / 2 + u * (1 / 3 + u * (-1 / 4 + u / 5)))
        log_excess = np.where(np.abs(u) < 1e-3, series, np.log1p(u) - u)
        return np.exp((freedom * log_excess - curve * u * u) / 2) * np.sqrt(slope + 2 * curve * u) / (1 + u)

    def coordinate(x: Floats) -> Floats:
        excess = (np.clip(x, 0, 2 * mean) - mean) / (scale * slope)
        return 2 * excess / (1 + np.sqrt(np.maximum(1 + 4 * curve / slope * excess, 0)))

    edges = _DEVIATIONS * math.sqrt(2 / slope)
    piece = PanelDensity(
        edges, fitted(density, edges), BOTH_ENDS, lambda u: mean + scale * u * (slope + curve * u), coordinate
    )
    return Distribution(
        (piece.normalised(),), accuracy=1e-12 + 12 * slope**-1.5 + _ROUNDING * math.sqrt(slope)
    )
