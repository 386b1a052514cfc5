"""Choosing how much of a zone to use, and bounding the likelihood there. Only the bounds bear on exactness.

The proposal adds a drift c - k g to the Bessel process. Its own potential c g - k g^2 / 2 is then taken from R, and
c^2 / 2 + k^2 g^2 / 2 - k (2 p + 1) / 2 from psi. At a regular site k is 0, and c the least push of the slab, the push
being the mean of r over the arms. At a singular edge c is 0, and k keeps what is left of R from rising.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.chebyshev import TERMS, points_on, series_of
from exactsim_cli.lamperti.zones.fit import POTENTIAL, PSI, ArmFit
from exactsim_cli.lamperti.zones.table import Site

# The widths that are tried, as shares of the shortest arm.
_SHARES = 2.0 ** (np.arange(-48, 1) / 3)
# In nanoseconds: a move at a regular site and at a singular edge, a Poisson point, and a piece.
_MOVE_COSTS, _POINT_COST, _PIECE_COST = (12.0, 45.0), 50.0, 60.0


def spread(series: Floats) -> tuple[Floats, Floats]:
    """Bounds on polynomials from their Chebyshev series."""
    rest = np.abs(series[..., 1:]).sum(axis=-1)
    return series[..., 0] - rest, series[..., 0] + rest


def best_plans(
    site: Site, fits: Sequence[ArmFit], least_pushes: Floats, lengths: Floats, intensity: Floats
) -> dict[str, Floats]:
    """For each slab, the fields of the cheapest `ZonePlan`, and its cost per unit of time.

    `intensity` is a typical jump intensity at each of `widths_to_try`.
    """
    widths, is_singular = widths_to_try(fits), fits[0].arm.is_singular
    shape = (len(lengths), len(widths))
    drifts, pulls = np.broadcast_to(least_pushes[:, None], shape), np.zeros(shape)
    dimension = site.dimension if is_singular and np.isfinite(site.dimension) else None
    ceiling, low, high, at_entry = (
        np.zeros(shape),
        np.full(shape, np.inf),
        np.full(shape, -np.inf),
        np.zeros(shape),
    )
    for fit in fits:
        ends, series = _on_strips(fit, widths)
        lasts = np.searchsorted(ends, widths) - 1
        at_ends = series[:, lasts, POTENTIAL, 0].sum(axis=-1)
        if dimension is not None:
            pulls = -np.maximum.accumulate(2 * at_ends / widths**2, axis=1)
        # [slab, width, strip, the first three terms in g]
        c, k, gaps = drifts[..., None, None], pulls[..., None, None], points_on(ends)
        ones, linear, square = (series_of(part)[:, :3] for part in (0 * gaps + 1, gaps, gaps * gaps))
        own_potential = c * linear - k * square / 2
        own_psi = (c * c - k * (dimension or 0.0)) / 2 * ones + k * k * square / 2
        is_within = np.arange(len(ends) - 1) <= lasts[:, None]
        ceiling = np.maximum(ceiling, _range(series[:, :, POTENTIAL], own_potential, is_within)[1])
        least, most = _range(series[:, :, PSI], own_psi, is_within)
        low, high = np.minimum(low, least), np.maximum(high, most)
        entries = (np.arange(len(widths)) - (5 if is_singular else 7)).clip(0)
        gap = widths[entries]
        at_entry = np.minimum(at_entry, at_ends[:, entries] - drifts * gap + pulls * gap**2 / 2)

    steps = 1 / np.maximum(1 / lengths[:, None], -low / 0.4)
    moves = np.maximum(site.reach / (0.75 * widths) ** 2, -20 * pulls) + 2 * drifts.clip(0) / widths
    pieces = 1 / steps + 5 / widths**2
    with np.errstate(over="ignore"):
        tries = np.exp(ceiling - at_entry - low.clip(None, 0) * steps)
        work = (
            _MOVE_COSTS[is_singular] * moves + _POINT_COST * (high - low + intensity) + _PIECE_COST * pieces
        )
        costs = np.nan_to_num(tries * work, nan=np.inf, posinf=np.inf)
    best = np.arange(len(lengths)), np.argmin(costs, axis=1)
    return {
        "width": widths[best[1]],
        "step": steps[best],
        "drift": drifts[best],
        "pull": pulls[best],
        "ceiling": ceiling[best],
        "psi_low": low[best],
        "psi_range": (high - low)[best],
        "cost": costs[best],
    }


def widths_to_try(fits: Sequence[ArmFit]) -> Floats:
    return min(fit.ends[-1] for fit in fits) * _SHARES


def _on_strips(fit: ArmFit, widths: Floats) -> tuple[Floats, Floats]:
    """The ends of strips that are cut at these widths, and the same polynomials as series on each."""
    ends = np.union1d(widths, fit.ends[fit.ends < widths[-1]])
    cell = np.searchsorted(fit.ends, ends[:-1], "right") - 1
    shares = 2 * (points_on(ends) - fit.ends[cell, None]) / np.diff(fit.ends)[cell, None] - 1
    change = series_of(chebyshev.chebvander(shares, TERMS - 1).astype(float).swapaxes(1, 2))
    return ends, np.einsum("ksfij,sjn->ksfin", fit.series[:, cell, : PSI + 1], change)


def _range(series: Floats, own: Floats, is_within: np.ndarray) -> tuple[Floats, Floats]:
    """[slab, width]: bounds on a function less the proposal's own, over the strips within each width."""
    head, sizes = series[:, None, :, 0, :3], np.abs(series).sum(axis=(-1, -2))[:, None]
    rest = sizes - np.abs(head).sum(axis=-1) + 1e-12 * (sizes + np.abs(own).sum(axis=-1))
    low, high = spread(head - own)
    return np.where(is_within, low - rest, np.inf).min(axis=-1), np.where(
        is_within, high + rest, -np.inf
    ).max(axis=-1)
