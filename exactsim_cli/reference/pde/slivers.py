"""What jumps do in the sliver between the end of a mesh and an edge at which their intensity blows up.

A sliver is crossed in no time, so inside it the backward equation is steady. With d the distance from the
edge, l = log d, n = 1 - push and q = intensity * d**2 / diffusivity, the excess w of the solution over its
value after a jump obeys w'' = n w' + q w in l. At the end of the mesh that gives

    du/dl = s * (u - p * u(edge) - (1 - p) * u(after a jump)),

where s' = q + n s - s**2, and the chance p of getting to the edge before a jump obeys p' = -p q / s. Both
are integrated outward from the smallest distance at which the coefficients keep their digits. If q does
not vanish at the edge, as for an intensity like 1/y**2 in the unit-volatility coordinate, then p is 0.
"""

import math

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.pde.boundaries import (
    SLIVERS,
    EndCondition,
    distances_from,
    drift_and_diffusivity,
    has_singular_intensity,
)
from exactsim_cli.reference.pde.grid import Grid
from exactsim_cli.reference.pde.jumps import JumpLaw

_LOG_STEP = 0.06
_NO_JUMPS = 1e-290  # stands for a q of 0, which would be divided by
_FLAT = 1e-3  # if q falls more slowly than this power of d, it counts as constant


class BusySliver:
    """The sliver on one side of a grid, as a way out of the end node: to the edge, or by a jump."""

    def __init__(self, grid: Grid, jumps: JumpLaw, side: int) -> None:
        model, gap = grid.model, grid.gap(side)
        self.jumps, self.side, self.absorbs = (
            jumps,
            side,
            grid.mesh.ends[side] is EndCondition.ABSORBING_SLIVER,
        )
        depth = max(math.log(gap / distances_from(model, side)[-1]), 4 * _LOG_STEP)
        count = 4 * math.ceil(depth / (2 * _LOG_STEP))
        self._half_step = depth / count
        inward, edge = 1 - 2 * side, model.domain[side]
        self._x = edge + inward * gap * np.exp(np.linspace(-depth, 0, count + 1))
        distances = np.abs(self._x - edge)
        drift, diffusivity = drift_and_diffusivity(model, self._x)
        self._n = 1 - inward * drift * distances / diffusivity
        self._crossing = distances**2 / diffusivity
        self._to_rate = 1 / (gap * grid.speed[grid.end_nodes[side]])

    def rates(self, time: float) -> tuple[float, float]:
        """The rates at which mass on the end node is absorbed, and at which it jumps inside the sliver."""
        q = np.maximum(self.jumps.rates(self._x, time) * self._crossing, _NO_JUMPS)
        fine, coarse = (self._fluxes(q[::k], self._n[::k], k * self._half_step) for k in (1, 2))
        absorbed, jumping = self._to_rate * (fine + (fine - coarse) / 3)  # Richardson's extrapolation
        return float(absorbed), float(jumping)

    def _fluxes(self, q: Floats, n: Floats, half_step: float) -> Floats:
        """s p and s (1 - p). Each step takes q and n at its middle, and is exact if they are constant."""
        slope, log_chance = self._innermost(q, n, half_step)
        middle_q, middle_n = q[1::2], n[1::2]
        root = np.hypot(middle_n, 2 * np.sqrt(middle_q))
        larger = (root + np.abs(middle_n)) / 2
        # The roots of s**2 = n s + q are `up` and -`down`.
        up, down = np.where(middle_n > 0, [larger, middle_q / larger], [middle_q / larger, larger])
        kept, lost = np.exp(-2 * half_step * root), -np.expm1(-2 * half_step * root)
        steps = np.stack([up + down * kept, middle_q * lost, lost, up * kept + down], axis=1)
        slopes = [slope]
        for a, b, c, d in steps.tolist():
            slopes.append((a * slopes[-1] + b) / (c * slopes[-1] + d))
        log_chance -= float(np.trapezoid(q[::2] / slopes, dx=2 * half_step))
        return slopes[-1] * np.array([math.exp(log_chance), -math.expm1(log_chance)])

    def _innermost(self, q: Floats, n: Floats, half_step: float) -> tuple[float, float]:
        """s and log p at the smallest distance, from the Frobenius series for q proportional to d**power."""
        if q[0] == _NO_JUMPS:
            return (max(float(n[0]), _NO_JUMPS), 0.0) if self.absorbs else (_NO_JUMPS, -math.inf)
        span = min(len(q) - 1, round(2 / half_step))
        power, size, order = math.log(q[span] / q[0]) / (span * half_step), float(q[0]), float(n[0])
        if power < _FLAT or size > 100:
            root = math.hypot(order, 2 * math.sqrt(size))
            return (root + order) / 2 if order > 0 else 2 * size / (root - order), -math.inf
        # At a reflecting edge the solution starts flat, unless a path that touches the edge jumps at once.
        lowest = order if self.absorbs or power <= order + _FLAT else 0.0
        powers = lowest + power * np.arange(40 + math.ceil(3 * math.sqrt(size) / power))
        log_terms = np.append(0.0, np.cumsum(np.log(size / (powers[1:] * (powers[1:] - order)))))
        terms = np.exp(log_terms - log_terms.max())
        slope = float(powers @ terms / terms.sum())
        if not self.absorbs:
            return slope, -math.inf
        return slope, min(math.log(order / slope / terms.sum()) - log_terms.max(), 0.0)


def busy_sides(grid: Grid, horizon: float) -> list[int]:
    """The sides on which the grid ends in a sliver where the jump intensity blows up."""
    return [
        side
        for side in (0, 1)
        if grid.mesh.ends[side] in SLIVERS and has_singular_intensity(grid.model, side, horizon)
    ]
