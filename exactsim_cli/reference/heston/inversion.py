"""The density of Y = log(x / x0) from its transform, by the fast Fourier transform.

An inverse transform has an even error of about 1e-16, which a payoff that grows like x would multiply by exp(y). So
the upper half of the density comes from the law tilted by exp(y), the share measure, whose transform is the same
function at 1 + iu.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import Model
from exactsim_cli.reference.distribution import Distribution, PanelDensity, fitted
from exactsim_cli.reference.heston.transform import Diffusion, LogJumps
from exactsim_cli.reference.results import Unresolved

# The range leaves out a chance of exp(-this) on each side, and the transform is cut where it is that small.
_FAR = 34.0
_OVERSAMPLING, _MOST_POINTS, _MOST_PANELS, _MOST_HALVINGS = 4, 2**21, 4000, 60
# Where the transform falls too slowly, as it can for rho = 1 or -1, it is cut sooner; at the least at this size.
_COARSEST = 1e-3
_POWERS = 2.0 ** np.arange(-20, 60, 0.25)


@dataclass(frozen=True)
class _Tilted:
    """A density between `low` and `high`, with a bound on the error of its distribution function."""

    density: Callable[[Floats], Floats]
    low: float
    high: float
    peak: float
    error: float


def distribution_at(model: Model, date: float) -> Distribution:
    """The law of x at a date after 0."""
    diffusion, jumps = Diffusion.of(model, date), LogJumps.of(model, date)
    origin, deadly = model.x0 * math.exp(diffusion.growth), jumps.deadly if jumps else 0.0
    jumps = None if deadly else jumps
    plain = _inverted(diffusion, jumps, 0.0)
    try:
        share: _Tilted | None = _inverted(diffusion, jumps, 1.0) if plain.high > 1 else None
    except Unresolved:
        share = None  # the upper tail is so heavy that a mean like that of x will be refused
    log_mean = float(_cumulant(diffusion, jumps, np.ones(1))[0]) if share else math.inf

    def density(y: Floats) -> Floats:
        upper = share.density(y) * np.exp(log_mean - y) if share else 0.0
        return np.where(y > log_mean, upper, plain.density(y))

    error = max(plain.error, share.error if share else 0.0)
    if share:  # the two halves meet with a step as large as their errors, which no panel could resolve
        seam = np.array([log_mean])
        error = max(error, 2 * float(abs(plain.density(seam) - share.density(seam))[0]) / plain.peak)
    ends = [
        plain.low,
        *([log_mean, share.high] if share and plain.low < log_mean < share.high else [plain.high]),
    ]
    edges = np.unique(np.concatenate([np.linspace(a, b, 17) for a, b in zip(ends, ends[1:], strict=False)]))
    for halvings in itertools.count():
        coefficients = fitted(density, edges)
        noise = max(1e-12, error) * plain.peak * np.exp(np.minimum(log_mean - edges[:-1], 0.0))
        is_coarse = (np.abs(coefficients[:, -2:]).max(axis=1) > noise) | (np.diff(edges) > 4)
        if not is_coarse.any():
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[is_coarse] / 2)
        if len(edges) > _MOST_PANELS or halvings > _MOST_HALVINGS:
            raise Unresolved("the density has too fine a structure for the characteristic function")
    piece = PanelDensity(
        edges,
        coefficients * math.exp(-deadly),
        (True, True),
        state=lambda y: origin * np.exp(y),
        coordinate=lambda x: np.log(np.maximum(x, 0.0) / origin),
    )
    return Distribution((piece,), ((0.0, -math.expm1(-deadly)),) * bool(deadly), accuracy=1e-11 + error)


def _cumulant(diffusion: Diffusion, jumps: LogJumps | None, z: Floats) -> Floats:
    return diffusion.cumulant(z.astype(complex)).real + (jumps.cumulant(z) if jumps else 0.0)


def _inverted(diffusion: Diffusion, jumps: LogJumps | None, tilt: float) -> _Tilted:
    """The law of Y tilted by exp(tilt Y). Its range is from Chernoff's bound, P(Y > y) <= exp(K(p) - p y)."""
    from scipy.fft import irfft, next_fast_len  # slow to import
    from scipy.ndimage import map_coordinates, spline_filter1d

    at_tilt = _cumulant(diffusion, jumps, np.array([tilt]))[0]
    low, high = (
        sign * np.fmin.reduce((_cumulant(diffusion, jumps, tilt + sign * _POWERS) - at_tilt + _FAR) / _POWERS)
        for sign in (-1, 1)
    )
    if not 0 < high - low < math.inf:
        raise Unresolved("the tails are too heavy for the characteristic function")
    step, count = 2 * math.pi / (high - low), 64
    while True:
        cumulants = diffusion.cumulant(tilt + 1j * step * np.arange(count))
        last = math.exp(cumulants.real[-count // 8 :].max())
        if last < math.exp(-_FAR) or 4 * count * _OVERSAMPLING > _MOST_POINTS:
            break
        count *= 2
    if not last <= _COARSEST:
        raise Unresolved(
            "the characteristic function falls too slowly, as the law is nearly concentrated at a point"
        )
    size = next_fast_len(2 * count * _OVERSAMPLING)
    spacing = (high - low) / size
    if jumps:
        cumulants += jumps.cumulant_on_line(tilt, spacing, size)[:count]
    values = irfft(np.exp(cumulants - at_tilt - 1j * step * np.arange(count) * low).conj(), size) / spacing
    spline = spline_filter1d(values, 5, mode="grid-wrap")

    def density(y: Floats) -> Floats:
        inside = map_coordinates(spline, [(y - low) / spacing], order=5, mode="grid-wrap", prefilter=False)
        return np.where((low <= y) & (y <= high), inside, 0.0)

    return _Tilted(density, float(low), float(high), float(values.max()), last)
