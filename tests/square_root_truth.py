"""Checks of a sample against the Laplace transform of a square-root process, which share no code with the samplers."""

import numpy as np
from scipy import special

from tests.support import MOST_STANDARD_ERRORS

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def quadrature(length, breaks=()):
    """Points and weights from 0 to `length`, on panels that shrink geometrically towards 0."""
    cuts = length * np.union1d(2.0 ** -np.arange(200), np.linspace(0, 1, 65))
    cuts = np.union1d(cuts, [each for each in breaks if 0 < each < length])
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()


def transform_of(start, length, clocks, inflows):
    """u -> E exp(-u x), for the `inflows` that arrive with these `clocks` left to run."""

    def transform(u):
        u = np.asarray(u)
        inflow = (inflows / (1 + 2 * u[..., None] * clocks)).sum(axis=-1)
        return np.exp(-u * (start / (1 + 2 * u * length) + inflow))

    return transform


def cdf_by_inversion(transform, x):
    """Abate and Whitt's Euler summation of the Bromwich integral, good to about 1e-8."""
    k = np.arange(76)
    u = (9.2 + 1j * np.pi * k) / x
    terms = (-1.0) ** k * (transform(u) / u).real * np.where(k, 1, 0.5)
    return np.exp(9.2) / x * np.cumsum(terms)[60:] @ special.binom(15, k[:16]) / 2**15


def largest_error(sample, transform):
    """In standard errors, over the CDF at several quantiles and the transform at their reciprocals."""
    errors = []
    for x in np.quantile(sample[:5000], [0.005, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]):
        if x > 1e-40 * sample.mean():
            chance, mean = cdf_by_inversion(transform, x), transform(1 / x)
            errors.append((np.mean(sample <= x) - chance) / np.sqrt(chance * (1 - chance)))
            errors.append((np.exp(-sample / x).mean() - mean) / np.sqrt(transform(2 / x) - mean**2))
    return np.abs(errors).max() * np.sqrt(len(sample))


def assert_transform(sample, transform):
    assert largest_error(sample, transform) < MOST_STANDARD_ERRORS
