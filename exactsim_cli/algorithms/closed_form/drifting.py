"""GBM and Brownian motion with a drift, as data for kernels.

Between dates and jumps, y = log(x / x0) or x - x0 is a Brownian bridge whatever the drift. So nothing is rejected,
and the volatility may be as small as one likes.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.elementary import exp
from exactsim_cli.compiled.jit import inlined


class DriftingMotion(NamedTuple):
    """dY = drift dt + sigma dW, with the levels and the edges in y."""

    is_geometric: bool
    drift: float
    sigma: float
    variance_rate: float  # sigma^2, but never so small that a bridge law would divide by 0
    levels: Floats  # as in `PathBuffers`
    edges: tuple[float, float]  # which absorb; infinite if there is none
    interior: tuple[float, float]  # a living state that rounds to an edge is kept within these


def log_positions(levels: Floats, x0: float) -> Floats:
    """log(level / x0), which keeps its digits for a level close to x0."""
    with np.errstate(all="ignore"):
        far = np.log(levels.clip(0)) - math.log(x0)
        return np.where(np.abs(far) < 0.5, np.log1p((levels - x0) / x0), far)


@inlined
def moved(motion: DriftingMotion, x: float, rise: float) -> float:
    """The state after a rise in y from x. Half of the growth overflows later than the whole."""
    half = exp(rise / 2) if motion.is_geometric else 1.0
    state = x * half * half if motion.is_geometric else x + rise
    return min(max(state, motion.interior[0]), motion.interior[1])
