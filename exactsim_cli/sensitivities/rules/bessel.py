"""The derivatives of L(n, w) = log of the sum of w^j / (j! Gamma(n + 1 + j)), in log w and in n.

SciPy's Bessel functions would cost ten times as much as a path, so they are tabulated once for each order.
"""

import functools
import math

import numpy as np
from scipy.special import gammaln, ive

from exactsim_cli.arrays import Floats

# Of I_n(z), with z = 2 sqrt(w). Beyond these SciPy's function underflows, or gives up.
HIGHEST_ORDER, LARGEST_ARGUMENT = 250, 1e9
# Below the first w both derivatives are constant to 1e-16. A cubic on cells of this width in log w is good to 1e-10.
_LEAST_LOG, _WIDTH = math.log(1e-18), 1 / 64
_CELLS = int((2 * math.log(LARGEST_ARGUMENT / 2) - _LEAST_LOG) / _WIDTH) - 2
# The cubic through values at -1, 0, 1 and 2, from its highest power.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))


def bessel_slopes(order: float, w: Floats, wants_order: bool) -> tuple[Floats, Floats | None]:
    """dL / d log w and, if wanted, dL / dn."""
    with np.errstate(divide="ignore"):
        place = np.maximum((np.log(w) - _LEAST_LOG) / _WIDTH, 0.0)
    cell = place.astype(np.intp)
    place -= cell

    def looked_up(table: Floats) -> Floats:
        value = table[0].take(cell, mode="clip")
        for coefficients in table[1:]:
            value *= place
            value += coefficients.take(cell, mode="clip")
        return value

    in_log_w, in_order = _tables(order)
    return looked_up(in_log_w) + np.sqrt(w), looked_up(in_order) if wants_order else None


@functools.lru_cache(maxsize=32)
def _tables(order: float) -> tuple[Floats, Floats]:
    """The cubics of dL / d log w - sqrt(w), and of dL / dn. One more cell of NaN stands for all that lies beyond."""
    w, step = np.exp(_LEAST_LOG + _WIDTH * np.arange(-1, _CELLS + 2)), 2e-3 * min(order + 1, 1)
    near, far = (_log_scaled(order + n * step, w) - _log_scaled(order - n * step, w) for n in (1, 2))
    ratio = np.exp(_log_scaled(order + 1, w) - _log_scaled(order, w))
    in_log_w, in_order = (
        np.append(
            _CUBIC @ np.lib.stride_tricks.sliding_window_view(values, 4).T, np.full((4, 1), np.nan), axis=1
        )
        for values in (w * ratio - np.sqrt(w), (8 * near - far) / (12 * step))
    )
    return in_log_w, in_order


def _log_scaled(order: float, w: Floats) -> Floats:
    """L - 2 sqrt(w): by its series where the j-th term is below 1 / j!, and else by the Bessel function."""
    small, total = np.minimum(w, order + 1), np.ones_like(w)
    for j in range(20, 0, -1):
        total = 1 + total * small / (j * (order + j))
    with np.errstate(all="ignore"):
        by_bessel = np.log(ive(order, 2 * np.sqrt(w))) - order / 2 * np.log(w)
    return np.where(w <= order + 1, np.log(total) - gammaln(order + 1) - 2 * np.sqrt(w), by_bessel)
