"""Telling from the model whether poisson_kernel's weights are heavy-tailed.

The sample cannot tell: a run that has not met the rare, huge weights looks precise and misses their share.
"""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from exactsim_cli.arrays import Bools
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis
from exactsim_cli.lamperti.outward_grid import OutwardGrid

# Events rarer than 1e-9 are in no run. They carry little of the mean either, unless the edge is their cause.
_LEAST_LOG_CHANCE = math.log(1e-9)
# The plain sampler's second moment is 1, and one rare event should not add ten times that.
_MOST_LOG_MOMENT = math.log(10)
_LARGEST_FACTOR = 30
_POINT_COUNTS = np.arange(17.0)[:, None]


def heavy_tail_warning(analysis: ModelAnalysis, rate: float, corridor: tuple[float, float]) -> str | None:
    """The warning, if paths that stay inside the corridor can carry very large weights."""
    for side in SIDES:
        grid, approach = analysis.grids[side], analysis.approaches[side]
        inside = (grid.direction * (grid.x - corridor[side]) < 0) & (
            grid.distance < math.sqrt(-2 * _LEAST_LOG_CHANCE * analysis.horizon)
        )
        if approach is None:
            if (x := _heavy_place(grid, inside, rate, analysis.horizon)) is not None:
                return _warning(f"rare paths near x = {x:.3g} carry most of their variance")
        elif np.abs(grid.phi[inside]).max() > _LARGEST_FACTOR * rate:
            # A Poisson point falls within g of the edge with a chance of order g^3, and its factor is of order
            # 1 / g^2. So the weights have a tail of index 3/2 at best.
            return _warning(
                f"phi is unbounded towards the edge x = {approach.edge:g}, so their variance can be infinite"
            )
    return None


def _warning(cause: str) -> str:
    return (
        f"The weights are heavy-tailed: {cause}. The intervals are unreliable and may miss the true value, "
        "however precise they look. Use band_walk."
    )


def _heavy_place(grid: OutwardGrid, inside: Bools, rate: float, horizon: float) -> float | None:
    """Where a stay with n Poisson points, each a factor 1 - phi / rate, adds most to the second moment, if much."""
    distance, phi, stay = grid.distance[inside], grid.phi[inside], horizon / 4
    potential = np.append(0.0, np.cumsum(grid.outward_drift[1:] * grid.gaps))[inside]
    log_chance = _POINT_COUNTS * math.log(rate * stay) - rate * stay - gammaln(_POINT_COUNTS + 1)
    log_chance = log_chance - distance**2 / (2 * horizon)
    # The path ends there, with the weight exp(A), or pays for the way back. On the way it meets factors too.
    ending = np.maximum(2 * potential, -1.5 * distance**2 / horizon) - 2 * max(phi[0], 0.0) * (horizon - stay)
    log_moment = log_chance + xlogy(2 * _POINT_COUNTS, np.abs(1 - phi / rate)) + ending
    worst = np.where(log_chance > _LEAST_LOG_CHANCE, log_moment, -np.inf).max(axis=0)
    return float(grid.x[inside][np.argmax(worst)]) if worst.max() > _MOST_LOG_MOMENT else None
