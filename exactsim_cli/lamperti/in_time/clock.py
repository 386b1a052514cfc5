"""A change of time."""

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import POINTS, integral_of, is_resolved, points_on, series_of


class Clock:
    """v(t) as a polynomial on each slab between the `times`, from dv/dt at the slab's Chebyshev points."""

    def __init__(self, times: Floats, paces: Floats) -> None:
        self.times, self.is_steady = times, not np.ptp(paces)
        if not ((paces > 0) & (paces < np.inf)).all():
            time = points_on(times)[~((paces > 0) & (paces < np.inf))][0]
            raise InputError(f"the volatility is not positive and finite at t = {time:.6g}")
        within, lengths = integral_of(paces, times)
        self.edges = times * paces[0, 0] if self.is_steady else np.append(0.0, np.cumsum(lengths))
        # The share of a slab's length in v, from -1 to 1, by its share in t.
        self.series = series_of(2 * within / lengths[:, None] - 1)

    def at(self, times: Floats) -> Floats:
        """v at each time, exactly the edge of a slab where the time is one."""
        slab = (np.searchsorted(self.times, times, "right") - 1).clip(0, len(self.series) - 1)
        share = chebyshev.chebval(_share(self.times, slab, times), self.series[slab].T, tensor=False)
        inside = (self.edges[slab] + np.diff(self.edges)[slab] * (share + 1) / 2).clip(
            self.edges[slab], self.edges[slab + 1]
        )
        return np.where(
            times == self.times[slab],
            self.edges[slab],
            np.where(times == self.times[-1], self.edges[-1], inside),
        )

    def times_in(self, slab: Ints, shares: Floats) -> Floats:
        """t at these shares, from -1 to 1, of these slabs' lengths in v. By Newton's method."""
        slab, shares = np.broadcast_arrays(slab, shares)
        series, found = np.moveaxis(self.series[slab], -1, 0), shares
        slopes = chebyshev.chebder(series)
        for _ in range(0 if self.is_steady else 30):
            step = (chebyshev.chebval(found, series, False) - shares) / chebyshev.chebval(
                found, slopes, False
            )
            found = (found - step).clip(-1, 1)
            if not np.abs(step).max() > 1e-15:
                break
        return self.times[slab] + np.diff(self.times)[slab] * (found + 1) / 2

    def has_smooth_inverse(self) -> Bools:
        """For each slab, whether t is a polynomial in v to rounding error."""
        elapsed = self.times_in(np.arange(len(self.series))[:, None], POINTS) - self.times[:-1, None]
        return is_resolved(elapsed, np.diff(self.times) + 0.1 * self.times[1:])

    def times_at(self, clocks: Floats) -> Floats:
        """The inverse of `at`."""
        slab = (np.searchsorted(self.edges, clocks, "right") - 1).clip(0, len(self.series) - 1)
        return self.times_in(slab, _share(self.edges, slab, clocks))


def _share(edges: Floats, slab: Ints, points: Floats) -> Floats:
    return (2 * (points - edges[slab]) / np.diff(edges)[slab] - 1).clip(-1, 1)
