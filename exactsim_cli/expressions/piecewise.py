"""Functions of t that were computed as Chebyshev series, as expressions that kernels can evaluate."""

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.chebyshev import TERMS, integral_of, points_on, series_of
from exactsim_cli.expressions.curves import Curve
from exactsim_cli.expressions.in_time import smooth_intervals
from exactsim_cli.expressions.tree import TIME, Expr, evaluate, on_curve

# Row j is the Chebyshev polynomial of degree j on [0, 1], in powers.
_SHIFTED_POWERS = np.array(
    [
        np.pad(
            chebyshev.Chebyshev.basis(j, [0, 1]).convert(kind=np.polynomial.Polynomial).coef,
            (0, TERMS - 1 - j),
        )
        for j in range(TERMS)
    ]
)


def piecewise(name: str, edges: Floats, series: Floats) -> Expr:
    """The function of t that has these Chebyshev series between the edges."""
    series = np.where(np.abs(series) > 4e-16 * np.abs(series).max(axis=1, keepdims=True), series, 0.0)
    terms = np.flatnonzero(series.any(axis=0)).max(initial=0) + 1
    powers = np.einsum("cj,jk->ck", series[:, :terms], _SHIFTED_POWERS[:terms, :terms])
    for power in range(1, terms):
        powers[:, power:] /= np.diff(edges)[:, None]
    powers = np.pad(powers, ((1, 1), (0, 0)))
    powers[[0, -1], 0] = powers[1, 0], series[-1].sum()
    return on_curve(Curve(name, edges, powers), TIME)


def antiderivative(function: Expr, end: float) -> Expr:
    """The integral of a function of t from 0 to t, for t up to `end`."""
    if function.is_number:
        return function * TIME
    edges = smooth_intervals([function], end)
    inside, wholes = integral_of(evaluate(function, {"t": points_on(edges)}), edges)
    return piecewise("integral", edges, series_of(inside + (np.cumsum(wholes) - wholes)[:, None]))
