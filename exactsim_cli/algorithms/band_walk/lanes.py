"""Many proposals side by side, each advanced by one event per sweep, in loops without branches.

A mispredicted branch costs more than an event's arithmetic. So these loops use squeezes to reach the
verdict that rule.py would reach from the same variates, and mark the few other events as DOUBTFUL.
"""

from typing import Any

import numpy as np

from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal, fill_uniform
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.lamperti.chart import Chart, locate

WIDTH = 128
GOES_ON, RESTARTS, ACCEPTED, DOUBTFUL = range(4)
VARIATES_PER_EVENT = 4

# Fixed for a piece. `offset` is G - min(0, k h), and `decay` is k.
_PIECE = (
    "start",
    "step",
    "low",
    "high",
    "tilt",
    "phi_low",
    "phi_range",
    "rate",
    "mean_wait",
    "offset",
    "decay",
)
_RARELY_USED = ("intensity", "discount_rate", "start_state")
_PROGRESS = ("y", "elapsed", "discount", "variates")
_VARIATES = ("wait", "noise", "crossing", "mark")
_EVENT = ("duration", "following", "potential", "bulge", "panel_phi_low", "panel_phi_high")
_WHOLE = ("slot", "points", "arrives", "stays", "panel", "verdict", "doubtful", "accepted")
# One record of arrays, so that the compiler knows that they do not overlap and can vectorise.
LANES = np.dtype(
    [(name, float, WIDTH) for name in (*_PIECE, *_RARELY_USED, *_PROGRESS, *_VARIATES, *_EVENT)]
    + [(name, np.int64, WIDTH) for name in _WHOLE]
)
Lanes = Any  # one element of an array of LANES


@inlined
def _exp_from_below(x: float) -> float:
    """(1 + x / 256)^256, which never exceeds exp(x)."""
    power = max(1 + x * (1 / 256), 0.1)
    for _ in range(8):
        power *= power
    return power * (1 - 1e-13)


@compiled
def propose_events(rng: Rng, lanes: Lanes, active: int) -> None:
    """Step each lane to its next Poisson point or to the end of its step."""
    fill_exponential(rng, lanes.wait, active)
    fill_normal(rng, lanes.noise, active)
    fill_uniform(rng, lanes.crossing, active)
    fill_uniform(rng, lanes.mark, active)
    for i in range(active):
        y, low, high = lanes.y[i], lanes.low[i], lanes.high[i]
        wait, room = lanes.wait[i] * lanes.mean_wait[i], max(lanes.step[i] - lanes.elapsed[i], 0.0)
        duration = min(wait, room)
        following = y + lanes.tilt[i] * duration + np.sqrt(duration) * lanes.noise[i]
        # The chance of leaving the band is at most the sum of the one-sided chances, 1 / below + 1 / above.
        scale = 2 / duration
        below = _exp_from_below(min((y - low) * (following - low) * scale, 60.0))
        above = _exp_from_below(min((high - y) * (high - following) * scale, 60.0))
        lanes.stays[i] = (lanes.crossing[i] * below * above > below + above) & (duration > 0)
        lanes.arrives[i], lanes.duration[i], lanes.following[i] = wait < room, duration, following
        lanes.variates[i] += VARIATES_PER_EVENT


@inlined
def look_up(chart: Chart, lanes: Lanes, active: int) -> None:
    for i in range(active):
        y = lanes.following[i]
        lanes.panel[i] = panel = locate(chart, y)
        here = chart.panels[np.uint64(panel)]
        lanes.potential[i], lanes.bulge[i] = here.potential + here.slope * (y - here.y), here.bulge
        lanes.panel_phi_low[i], lanes.panel_phi_high[i] = here.phi_low, here.phi_high


@compiled
def judge_events(lanes: Lanes, active: int) -> tuple[int, int, int]:
    """Move on or restart the lanes that can be. Returns how many restarted, are doubtful and are accepted."""
    restarted = 0
    for i in range(active):
        mark, following, stays, arrives = (
            lanes.mark[i],
            lanes.following[i],
            lanes.stays[i] != 0,
            lanes.arrives[i] != 0,
        )
        height = mark * lanes.rate[i]
        level, tests_phi = lanes.phi_low[i] + height, stays & arrives & (height < lanes.phi_range[i])
        goes_on, killed = (
            tests_phi & (level >= lanes.panel_phi_high[i]),
            tests_phi & (level < lanes.panel_phi_low[i]),
        )

        log_chance = (
            lanes.potential[i] - lanes.tilt[i] * following - lanes.offset[i] - lanes.decay[i] * lanes.step[i]
        )
        ends = stays & (not arrives)
        accepted = ends & (mark < _exp_from_below(log_chance - lanes.bulge[i])) & (log_chance <= 0)
        rejected = ends & (mark * _exp_from_below(min(-log_chance - lanes.bulge[i], 60.0)) > 1)

        restarts = killed | rejected
        restarted += restarts
        lanes.verdict[i] = DOUBTFUL - 3 * goes_on - 2 * restarts - accepted
        y, elapsed, start = lanes.y[i], lanes.elapsed[i], lanes.start[i]
        lanes.y[i] = start if restarts else following if goes_on else y
        lanes.elapsed[i] = (elapsed + lanes.duration[i] * goes_on) * (not restarts)
        lanes.points[i] = (lanes.points[i] + goes_on) * (not restarts)
        discount = lanes.discount[i]
        lanes.discount[i] = 1.0 if restarts else discount
    doubtful = accepted_count = 0
    for i in range(active):
        lanes.doubtful[np.uint64(doubtful)] = lanes.accepted[np.uint64(accepted_count)] = i
        doubtful += lanes.verdict[i] == DOUBTFUL
        accepted_count += lanes.verdict[i] == ACCEPTED
    return restarted, doubtful, accepted_count
