"""The transform and the potential on short panels of x, as polynomials good to rounding error."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.intervals import plain_bounds
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.unit_form import UnitForm

TERMS = 10
STATE, POTENTIAL, POSITION = range(3)

_NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_INTEGRATE = chebyshev.chebvander(_NODES, TERMS) @ chebyshev.chebint(_TO_SERIES, lbnd=-1)
_TOLERANCE = 4e-15


@dataclass(frozen=True)
class Fit:
    """The polynomials fitted on some panels, one row per panel.

    All three series are in a variable that runs from -1 to 1 across the panel. STATE is the fraction of the way
    in x, by y. POTENTIAL is the gain in A, by y. POSITION is the fraction of the way in y, by x. `misfit` is at
    most 1 where they have converged.
    """

    x: Floats
    alpha: Floats
    length: Floats
    gain: Floats
    series: Floats
    misfit: Floats


def fit_panels(form: UnitForm, left: Floats, right: Floats) -> Fit:
    """Integrate 1 / sigma and alpha / sigma across each panel, by interpolation at Chebyshev points."""
    width = right - left
    x = np.clip(left[:, None] + width[:, None] * (_NODES + 1) / 2, left[:, None], right[:, None])
    alpha, pace = evaluate(form.alpha, {"x": x}), width[:, None] / 2 / evaluate(form.sigma, {"x": x})
    y, gain = _integral(pace), _integral(alpha * pace)
    share = y / y[:, -1:]
    # A panel on which y is far from linear in x is split, so it needs no inverse.
    invertible = np.abs(2 * share - 1 - _NODES).max(axis=1) < 0.05
    basis = chebyshev.chebvander(np.where(invertible[:, None], 2 * share - 1, _NODES), TERMS - 1)
    by_y = np.linalg.solve(basis, np.stack([np.broadcast_to((_NODES + 1) / 2, x.shape), gain], axis=-1))
    series = np.stack([by_y[..., 0], by_y[..., 1], np.einsum("ij,nj->ni", _TO_SERIES, share)], axis=1)

    # No fit can beat the rounding noise in the coefficients themselves.
    middle, spacing = x[:, TERMS // 2], np.spacing(np.maximum(np.abs(left), np.abs(right)))
    sigma_low, sigma_high = plain_bounds(form.sigma_bounds.function, middle - spacing, middle + spacing)
    alpha_low, alpha_high = plain_bounds(form.alpha_bounds.function, middle - spacing, middle + spacing)
    relative = _TOLERANCE + (sigma_high - sigma_low) / sigma_high
    absolute = _TOLERANCE + y[:, -1] * (alpha_high - alpha_low + relative * np.abs(alpha).max(axis=1))
    tails = np.abs(series[..., -2:]).max(axis=-1) / np.stack([relative, absolute, relative], axis=1)
    misfit = np.where(invertible, tails.max(axis=1), np.inf)
    return Fit(x, alpha, y[:, -1], gain[:, -1], series, np.nan_to_num(misfit, nan=np.inf))


def _integral(values: Floats) -> Floats:
    # einsum, unlike BLAS, sums in the same order whatever the number of threads.
    return np.einsum("ij,nj->ni", _INTEGRATE, values)
