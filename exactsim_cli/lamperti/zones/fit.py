"""R, psi and the lever along an arm, as polynomials on slabs of time and cells of the gap.

phi less its pole would be all rounding error next to a singular edge. So r alone is fitted, as a continuous chain of
polynomials, and R and psi are computed from the fit. They then belong exactly to one diffusion, whose scale function
and speed measure are the model's to rounding error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.chebyshev import POINTS, TERMS, integral_of, points_and_transform, points_on
from exactsim_cli.lamperti.zones.arm import Arm, Gaps, NoZone

POTENTIAL, PSI, LEVER = range(3)
_TOLERANCE = 5e-14
_MOST_CELLS = 300
# r is interpolated at points that include both ends of a cell, with one term fewer than R has.
_KNOTS = -np.cos(np.pi * np.arange(TERMS - 1) / (TERMS - 2))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_KNOTS, TERMS - 2))
_TO_VALUES = chebyshev.chebvander(POINTS, TERMS - 2) @ _TO_SERIES
_TO_SLOPES = chebyshev.chebvander(POINTS, TERMS - 3) @ chebyshev.chebder(_TO_SERIES)
_TO_RATES = chebyshev.chebvander(POINTS, TERMS - 2) @ chebyshev.chebder(points_and_transform(TERMS)[1])


@dataclass(frozen=True)
class ArmFit:
    """The polynomials of an arm. LEVER is m / g."""

    arm: Arm
    ends: Floats  # of the cells
    series: Floats  # [slab, cell, POTENTIAL | PSI | LEVER, term in t, term in g]
    pushes: Floats  # [slab, time point]: r at the site
    is_long: Bools  # for each slab, whether it has to be halved


def fit_arm(arm: Arm, slab_ends: Floats, times: Floats) -> ArmFit:
    """The fit from values at `times`, an array [slab, time point], on cells that are halved until it converges."""
    gaps = Gaps(arm, times.reshape(-1, 1))
    if arm.is_singular:
        probes = min(gaps.longest, np.sqrt(slab_ends[-1])) * np.array([1e-7, 1e-2, 1.0])
        deep, near, _ = np.abs(gaps.at(probes)[1] / probes).max(axis=0)
        if not deep < 100 * (near + 1 / probes[-1] ** 2):
            raise NoZone("the drift there, less that of a Bessel process, is too steep")
    ends = np.array([0.0, gaps.longest])
    while True:
        values, pushes, allowances = _values(gaps, slab_ends, times, ends)
        in_gap = np.einsum("ij,...j->...i", points_and_transform(TERMS)[1], values)
        is_coarse = ~(np.abs(in_gap[..., -2:]).max(axis=-1) <= allowances).all(axis=(0, 1, 3))
        if not is_coarse.any():
            break
        if len(ends) > _MOST_CELLS or ends[1] < 1e-15 * ends[-1]:
            raise NoZone("the coefficients there are too rough, or are lost in rounding")
        ends = np.union1d(ends, (ends[:-1] + ends[1:])[is_coarse] / 2)
    series = np.einsum("ij,kjcfg->kcfig", points_and_transform(times.shape[1])[1], in_gap)
    noise = (16 * np.spacing(slab_ends[1:]) / np.diff(slab_ends))[:, None, None]
    allowed = 2 * allowances.max(axis=1) + noise * np.ptp(values, axis=1).max(axis=-1)
    is_long = (np.abs(series[..., TERMS - 2 :, :]).max(axis=(-1, -2), initial=0.0) > allowed).any(axis=(1, 2))
    return ArmFit(arm, ends, series, pushes, is_long)


def _values(gaps: Gaps, slab_ends: Floats, times: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """[slab, time point, cell, function, point]; r at the site; and the error that each function is allowed."""
    arm, widths, inner = gaps.arm, np.diff(ends), points_on(ends)
    knots = ends[:-1, None] + widths[:, None] * (_KNOTS + 1) / 2
    knots[:, -1] = ends[1:]
    levers, drifts = (
        part.reshape(*times.shape, len(widths), -1) for part in gaps.at(np.hstack([inner, knots]).ravel())
    )
    levers, known = levers[..., :TERMS], drifts[..., TERMS:]
    r = np.einsum("ij,...j->...i", _TO_VALUES, known)
    slope = np.einsum("ij,...j->...i", _TO_SLOPES, known) * (2 / widths[:, None])
    within, whole = integral_of(r, ends)
    potential = (np.cumsum(whole, axis=-1) - whole)[..., None] + within
    bessel_drifts, lengths = arm.bessel_drifts(times)[..., None], np.diff(slab_ends)[:, None, None]
    psi = (r * r + slope) / 2 + bessel_drifts[..., None] * r / inner
    if times.shape[1] > 1:
        psi += np.einsum("ij,kjcg->kicg", _TO_RATES, potential) * (2 / lengths[..., None])

    noise = _TOLERANCE + 16 * arm.rounding / np.ptp(levers, axis=-1)
    size = 1 + np.abs(bessel_drifts) + np.abs(potential).max(axis=-1)
    allowances = np.stack(
        [
            _TOLERANCE * size + noise * np.ptp(r, axis=-1) * widths,
            # An error in psi counts for as long as a path stays in the cell.
            10 * noise * (np.abs(psi).max(axis=-1) + size * (1 / widths**2 + 1 / lengths)),
            # In the first cell this is the rounding of the whole arm, as a fractional power has no better fit.
            noise * (levers / inner).max(axis=-1) * np.maximum(1e-3 * ends[-1] / ends[1:], 1),
        ],
        axis=-1,
    )
    # r is known at the inner points too, which tests the fit where it did not look.
    is_off = np.abs(r - drifts[..., :TERMS]).max(axis=-1) * widths > 30 * allowances[..., POTENTIAL]
    allowances[is_off] = -1.0
    return np.stack([potential, psi, levers / inner], axis=-2), known[:, :, 0, 0], allowances
