"""The stretches of time on which the coefficients of a square-root variance are constant."""

import functools

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.chebyshev import points_on
from exactsim_cli.expressions.in_time import smooth_intervals
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate
from exactsim_cli.models.model import Model

_SAME = 1e-13


def variance_coefficients(model: Model) -> list[Expr]:
    """kappa theta, kappa, sigma and rho: of Heston's variance, or of a square-root model itself with rho 0."""
    linear = (model.variance.process if model.variance else model).linear
    assert linear is not None
    return [linear.inflow, linear.kappa, linear.sigma, model.variance.rho if model.variance else ZERO]


@functools.lru_cache(maxsize=16)
def constant_pieces(model: Model, horizon: float) -> Floats | None:
    """The times, from 0 to the horizon, between which those coefficients are constant. None if they vary."""
    parts = variance_coefficients(model)
    edges = smooth_intervals(parts, horizon)
    values = np.array([evaluate(part, {"t": points_on(edges)}) for part in parts])
    if (np.ptp(values, axis=2) > _SAME * np.abs(values[..., 0])).any():
        return None
    return edges[np.r_[True, np.diff(values[..., 0]).any(axis=0), True]]


def coefficients_at(model: Model, times: Floats) -> Floats:
    """A row of `variance_coefficients` for each time."""
    return np.stack([evaluate(part, {"t": times}) for part in variance_coefficients(model)], axis=1)
