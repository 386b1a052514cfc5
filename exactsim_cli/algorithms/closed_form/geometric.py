"""The kernel for barriers and extremes of GBM.

Between dates and jumps, log X is a Brownian bridge whatever the drift. So nothing is rejected, and the
volatility may be as small as one likes.
"""

import math

import numpy as np

from exactsim_cli.algorithms.closed_form.stepping import LinearDiffusion
from exactsim_cli.algorithms.paths.bridges import follow_bridge
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, normal
from exactsim_cli.compiled.structs import Structs

# Bridge laws divide by the variance. One this small over the horizon moves no double.
_LEAST_VARIANCE = 1e-200


def log_positions(levels: Floats, x0: float) -> Floats:
    """log(level / x0), which keeps its digits for a level close to x0."""
    with np.errstate(all="ignore"):
        far = np.log(levels.clip(0)) - math.log(x0)
        return np.where(np.abs(far) < 0.5, np.log1p((levels - x0) / x0), far)


@inlined
def _grown(law: LinearDiffusion, x: float, rise: float) -> float:
    return max(x * math.exp(rise) if abs(rise) < 700 else math.exp(math.log(x) + rise), law.least)


@kernel
def simulate_bridges(
    rng: Rng,
    law: LinearDiffusion,
    intensity: float,
    jumps: JumpInputs,
    positions: Floats,
    buffers: PathBuffers,
    paths: Structs[PathState],
) -> None:
    """Fill the buffers, working in y = log(x / x0). `positions` are the levels in y.

    The discount is a product over Poisson points, as in band_walk. It has a small variance only if the
    volatility is small, since x is not confined to a band here.
    """
    path, x0, horizon, wants_discount = paths[0], buffers.x0, buffers.dates[-1], len(buffers.discounts) > 0
    growth, variance_rate = -law.kappa - law.sigma**2 / 2, max(law.sigma**2, _LEAST_VARIANCE / horizon)
    # Within this time the drift changes x by less than the Poisson rate, so the factors stay positive.
    longest = 0.5 / abs(growth) if wants_discount else math.inf
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        # States are measured from the last jump, so that one that lands on a round number stays on it.
        anchor, anchor_position, rise = x0, 0.0, 0.0
        seen = (0.0 if buffers.wants_min else -math.inf, 0.0 if buffers.wants_max else math.inf)
        while is_running(buffers, path):
            check_progress(rng, path)
            left, start_state = max(buffers.dates[path.date] - path.t, 0.0), path.x
            discounts = wants_discount and path.discount != 0
            discount_rate = max(4 / horizon, start_state)
            jump_at = exponential(rng) / intensity if intensity else math.inf
            point_at = exponential(rng) / discount_rate if discounts else math.inf
            duration = min(left, jump_at, point_at, longest if discounts else math.inf)
            if duration > 0:
                y = anchor_position + rise
                rise += growth * duration + law.sigma * math.sqrt(duration) * normal(rng)
                end, before = anchor_position + rise, (min(seen[0], y), max(seen[1], y))
                seen = follow_bridge(rng, buffers, path, positions, (y, end), duration, variance_rate, before)
                path.x = _grown(law, anchor, rise)
                path.x_min, path.x_max = min(path.x_min, path.x), max(path.x_max, path.x)
                if seen[0] < min(before[0], end):
                    path.x_min = min(path.x_min, _grown(law, anchor, seen[0] - anchor_position))
                if seen[1] > max(before[1], end):
                    path.x_max = max(path.x_max, _grown(law, anchor, seen[1] - anchor_position))
            if discounts:
                factor = 1 + (start_state - path.x) / discount_rate if duration == point_at else 1.0
                path.discount *= factor * math.exp(-start_state * duration)
            if duration == left:
                reach_date(buffers, path, path.x)
            elif duration == jump_at:
                jump(rng, buffers, jumps, path)
                anchor, anchor_position, rise = path.x, math.log(path.x) - math.log(x0), 0.0
        finish(rng, buffers, path)
