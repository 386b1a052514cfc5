"""Taking from a sample the multiples of others, of known mean, that leave it the least variance."""

from collections.abc import Sequence

import numpy as np

from exactsim_cli.arrays import Floats

# Controls whose correlations leave less than this of a combination's variance count as collinear.
_COLLINEAR = 1e-12


def best_multiples(values: Floats, controls: Sequence[Floats]) -> Floats:
    """The coefficients of the least-squares regression of the values on the controls."""
    if not controls:
        return np.empty(0)
    columns = np.array([values, *controls])
    columns -= columns[:, :1].copy()  # so that a constant is exactly 0
    columns -= columns.mean(axis=1, keepdims=True)
    sizes = np.abs(columns).max(axis=1)
    sizes[sizes == 0] = 1.0
    columns /= sizes[:, None]
    products = np.einsum("ip,jp->ij", columns, columns)
    return np.linalg.lstsq(products[1:, 1:], products[1:, 0], _COLLINEAR)[0] * sizes[0] / sizes[1:]


def less_multiples(values: Floats, controls: Sequence[Floats], multiples: Floats) -> Floats:
    """The values, less those multiples of controls whose means are 0."""
    for control, multiple in zip(controls, multiples, strict=True):
        values = values - multiple * control
    return values
