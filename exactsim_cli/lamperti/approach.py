"""The last stretch before an edge that lies at a finite distance g in y.

There alpha ~ p / g inward, so the diffusion is a Bessel process of dimension 2 p + 1. It stays at the scale g for a
time of about g^2, in which it jumps about k = intensity * g^2 times. If k ~ g^order with order <= 0, the
intensity's integral diverges, and every path jumps before it reaches the edge.
"""

import math

import numpy as np

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.outward_grid import POINTS_PER_OCTAVE, OutwardGrid
from exactsim_cli.lamperti.unit_form import UnitForm

# Distances from an edge, relative to sqrt(horizon), whose squares and cubes are still safe to compute.
_DEEPEST = 1e-60
_HIGHEST_INTENSITY = 1e100


def typical_histories(horizon: float) -> dict[str, Floats]:
    """Columns of t, jumps and jump_total at which to probe jumps. What they miss, the kernels check."""
    shares, counts = np.array([[0.0, 0.5, 1.0, 0.3, 0.8]]).T, np.array([[0.0, 1.0, 2.0, 0.0, 5.0]]).T
    return {"t": shares * horizon, "jumps": counts, "jump_total": np.array([[0.0, 0.0, 0.0, 1.0, -1.0]]).T}


class Approach:
    """How the diffusion and its jumps behave at each point of an outward grid, on the way to such an edge.

    `resolution` is the least distance from this edge that y can represent.
    """

    def __init__(self, form: UnitForm, grid: OutwardGrid, horizon: float, resolution: float) -> None:
        self.form, self.side, self.horizon = form, int(grid.direction > 0), horizon
        self.edge, self.states = form.model.domain[self.side], form.change.states(grid.x)
        # Where sigma is a power of the distance to the edge, the integral of 1 / sigma is this.
        lever = grid.x - grid.edge if math.isfinite(grid.edge) else grid.x
        sigma = evaluate(form.sigma, {"x": grid.x})
        sigma_power = float(lever[-1] / sigma[-1] * evaluate(form.sigma_slope, {"x": grid.x[-1]}))
        self.power_law_gaps = np.abs(lever / sigma) / max(abs(1 - sigma_power), 1e-9)
        self.gap_power = abs(1 - sigma_power)
        self.gaps = self.power_law_gaps[-1] + np.append(np.cumsum(grid.gaps[::-1])[::-1], 0.0)
        self.scale = min(self.gaps[0], math.sqrt(horizon))
        self.bessel_drift = float(-grid.outward_drift[-1] * self.gaps[-1])

        # Near an edge other than 0, x itself has few digits left, and the last of them are noise.
        self.lacks_digits = math.isfinite(self.edge) and self.edge != 0
        offsets = (
            np.abs(self.states - self.edge) / abs(self.edge) if self.lacks_digits else np.ones(len(lever))
        )
        jumps = form.model.jumps
        rates = (
            evaluate(jumps.intensity, {"x": self.states, **typical_histories(horizon)})
            if jumps
            else 0 * lever[None]
        )
        highest = rates.max(axis=0)
        is_resolved = (self.gaps > max(_DEEPEST * self.scale, resolution)) & (offsets > 2.0**-44)
        self.deepest = max(min(_last_of(is_resolved) + 1, len(lever) - 1), 1)
        # No path outlives an intensity that has grown this high. One that leaps there is refused with its table.
        moderate = _last_of(~(highest > _HIGHEST_INTENSITY))
        if highest[moderate] > _HIGHEST_INTENSITY**0.25:
            self.deepest = max(min(self.deepest, moderate), 1)
        with np.errstate(all="ignore"):
            self.jump_counts = np.nan_to_num(rates, posinf=np.inf).clip(0) * self.power_law_gaps**2
        # The order of k is measured between two probes, which stand apart from the deepest floor to test it there.
        deep, apart = _last_of((offsets > 2.0**-30) & ~(highest > 1e280)), 4 * POINTS_PER_OCTAVE
        deep = max(self.deepest - apart if abs(deep - self.deepest) < apart else deep, 1)
        self.probes = max(deep - apart if self.lacks_digits else 3 * deep // 4, 0), deep
        # An order of k this close to 0 is 0 but for rounding.
        self.flat_order = 1e-5 if self.lacks_digits else 1e-9

    @property
    def orders(self) -> Floats:
        """The power of g in k, for each typical history; infinite where there are no jumps."""
        (outer, inner), gaps = self.jump_counts[:, self.probes].T, self.power_law_gaps[list(self.probes)]
        with np.errstate(all="ignore"):
            return np.where(
                (outer > 0) & (inner > 0), np.log(outer / inner) / math.log(gaps[0] / gaps[1]), np.inf
            )

    @property
    def jumps_come_first(self) -> bool:
        """Whether no path reaches the edge without jumping."""
        return bool((self.orders <= self.flat_order).all())

    def first_within(self, gap: float) -> int:
        """The first depth at most this far in y from the edge, or else the deepest."""
        return min(int(np.count_nonzero(self.gaps > gap)), self.deepest)

    def power_law_misfits(self) -> Floats:
        """[history, depth]: the relative error of taking k to be a power of g."""
        deep = self.probes[1]
        with np.errstate(all="ignore"):
            rise = self.orders[:, None] * np.log(self.power_law_gaps / self.power_law_gaps[deep])
            misfit = np.abs(np.log(self.jump_counts / self.jump_counts[:, deep, None]) - rise)
        return np.nan_to_num(misfit, nan=1.0).clip(0, 1)

    def landing_misfits(self) -> Floats:
        """For each depth, the relative change in where a jump lands if it starts far nearer to the edge."""
        jumps = self.form.model.jumps
        if jumps is None:
            return np.zeros(len(self.states))
        if math.isfinite(self.edge):
            landing, starts = (
                jumps.clearance(self.form.model.domain, self.side, self.side),
                np.abs(self.states - self.edge),
            )
            starts = np.stack([starts, 1e-6 * starts])
        else:
            landing, starts = jumps.landing, np.stack([self.states, 1e6 * self.states])
        marks = np.array(jumps.mark.typical())[:, None, None]
        here, nearer = evaluate(
            landing, {"x": starts[:, None, None], "z": marks, **typical_histories(self.horizon)}
        )
        ends_path = (here <= 0) & (nearer <= 0) & math.isfinite(self.edge)
        with np.errstate(all="ignore"):
            change = np.where(ends_path | (here == nearer), 0.0, np.abs(here / nearer - 1))
        return np.nan_to_num(change, nan=1.0).clip(0, 1).max(axis=(0, 1))


def _last_of(holds: Bools) -> int:
    """The last index up to which a condition holds throughout."""
    return int(np.argmin(np.append(holds, False))) - 1
