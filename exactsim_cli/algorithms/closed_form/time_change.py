"""A Gaussian process dZ = (a - k Z) dt + s dW, with coefficients in t, as Brownian motion on another clock.

With K, M and v the integrals of k, a exp(K) and s^2 exp(2 K), Ito's formula shows that Y = exp(K) Z - M is
Brownian motion in v. A level of Z is then a curve for Y. Since exp(K) would overflow, K and M start again from 0
at each epoch, and Y from Z.
"""

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.expressions.chebyshev import (
    POINTS,
    as_powers,
    integral_of,
    is_resolved,
    points_on,
    refined,
    series_of,
)
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.lamperti.in_time.clock import Clock

# The polynomials of a slab. The first is v by t; the others are t, exp(K) and M by v.
CLOCK, TIME, GROWTH, DRIFT = range(4)
# About how much |k| adds up to within an epoch, and at most within a slab.
_EPOCH, _SLAB = 2.0, 0.25


class TimeChange:
    """K, M and v on the slabs between `times`. The `stops` are among the ends of epochs."""

    def __init__(self, coefficients: tuple[Expr, Expr, Expr], times: Floats, stops: Floats) -> None:
        a, k, s = (evaluate(part, {"t": points_on(times)}) for part in coefficients)
        within, whole = integral_of(k, times)
        passed = np.floor(np.cumsum(np.abs(whole)) / _EPOCH)
        ends = (np.diff(passed, prepend=0.0) > 0) | np.isin(times[1:], [*stops, times[-1]])
        self.lasts = np.flatnonzero(ends)  # the last slab of each epoch
        exponents = self._running(whole)
        growth = np.exp((exponents - whole)[:, None] + within)
        within, whole = integral_of(a * growth, times)
        drifts = self._running(whole)
        self.clock = Clock(times, (s * growth) ** 2)
        self.at_ends = np.exp(exponents[self.lasts]), drifts[self.lasts]
        # Taking the first value out keeps a constant exactly constant.
        self._series = [
            series_of(part - part[:, :1]) + np.eye(1, len(POINTS)) * part[:, :1]
            for part in (growth, (drifts - whole)[:, None] + within)
        ]

    def _running(self, increments: Floats) -> Floats:
        """Sums that start again with each epoch."""
        return np.concatenate([np.cumsum(part) for part in np.split(increments, self.lasts[:-1] + 1)])

    def maps(self, times: Floats, slabs: Ints) -> tuple[Floats, Floats]:
        """exp(K) and M at these times, which lie in these slabs."""
        shares = 2 * (times - self.clock.times[slabs]) / np.diff(self.clock.times)[slabs] - 1
        growth, drift = (
            chebyshev.chebval(shares, np.moveaxis(series[slabs], -1, 0), False) for series in self._series
        )
        return np.asarray(growth, float), np.asarray(drift, float)

    def by_clock(self) -> Floats:
        """[slab, TIME - 1 | GROWTH - 1 | DRIFT - 1, Chebyshev point in v]"""
        slabs = np.arange(len(self.clock.series))[:, None]
        times = self.clock.times_in(slabs, POINTS)
        return np.stack([times, *self.maps(times, slabs)], axis=1)

    def powers(self) -> Floats:
        """[slab, CLOCK | TIME | GROWTH | DRIFT, power], in the share of the slab from -1 to 1."""
        clocks = self.clock.series * np.diff(self.clock.edges)[:, None] / 2
        clocks[:, 0] += (self.clock.edges[:-1] + self.clock.edges[1:]) / 2
        values = self.by_clock()
        series = series_of(values - values[..., :1])
        series[..., 0] += values[..., 0]
        return as_powers(np.concatenate([clocks[:, None], series], axis=1))

    def is_resolved(self) -> Bools:
        """For each slab, whether its polynomials are good to rounding error."""
        _, growth, drift = self.by_clock().swapaxes(0, 1)
        times, spread = self.clock.times, np.sqrt(self.clock.edges[self.lasts[0] + 1])
        noise = 0.1 * times[1:] / np.diff(times)  # from the rounding of t
        is_fine = self.clock.has_smooth_inverse() & (
            np.abs(self.clock.series[:, -2:]).max(axis=1) <= 1e-14 * (1 + noise)
        )
        for values, least in ((growth, 0.0), (drift, spread)):
            is_fine &= is_resolved(
                values, least + np.abs(values).max(axis=1) + noise * np.ptp(values, axis=1)
            )
        return is_fine


def time_change(coefficients: tuple[Expr, Expr, Expr], times: Floats, stops: Floats) -> TimeChange:
    """The change on slabs that refine these."""
    times = refined(
        times,
        lambda times: (
            np.abs(evaluate(coefficients[1], {"t": points_on(times)})).max(axis=1) * np.diff(times) <= _SLAB
        ),
    )
    return TimeChange(
        coefficients,
        refined(times, lambda times: TimeChange(coefficients, times, stops).is_resolved()),
        stops,
    )
