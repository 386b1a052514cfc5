"""The kernel for barriers and extremes of a `DriftingMotion` whose range tells all that is wanted."""

import math

from exactsim_cli.algorithms.closed_form.drifting import DriftingMotion, moved
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.brownian.ranges import Bridges, widen_ranges
from exactsim_cli.compiled.batches import BATCH
from exactsim_cli.compiled.bulk_random import fill_normal
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import Structs


@kernel
def simulate_ranges(
    rng: Rng, motion: DriftingMotion, buffers: PathBuffers, scratch: Structs[Bridges]
) -> None:
    """Fill the buffers side by side, if there are no jumps or edges and nothing asks when a level was hit."""
    bridges, rows = scratch[0], buffers.states.shape[1]
    least = 0.0 if buffers.wants_min or motion.levels[buffers.first_above - 1] > -math.inf else -math.inf
    most = 0.0 if buffers.wants_max or motion.levels[buffers.first_above] < math.inf else math.inf
    for first in range(0, rows, BATCH):
        count, time = min(BATCH, rows - first), 0.0
        for i in range(count):
            bridges.end[i], bridges.least[i], bridges.most[i] = 0.0, least, most
        for date in range(len(buffers.dates)):
            duration, time = buffers.dates[date] - time, buffers.dates[date]
            shift, spread = motion.drift * duration, motion.sigma * math.sqrt(duration)
            states = buffers.states[date, first : first + count]
            fill_normal(rng, states, count)
            for i in range(count):
                start = bridges.start[i] = bridges.end[i]
                end = bridges.end[i] = start + (shift + spread * states[i])
                bridges.duration[i], states[i] = (
                    motion.variance_rate * duration,
                    moved(motion, buffers.x0, end),
                )
            widen_ranges(rng, bridges, count)
        _record_ranges(motion, buffers, bridges, first, count)


@inlined
def _record_ranges(
    motion: DriftingMotion, buffers: PathBuffers, bridges: Bridges, first: int, count: int
) -> None:
    """A path's range tells which levels it has hit. The horizon stands in for the time of that."""
    for side in range(2):
        extremes, sign = bridges.most if side else bridges.least, 2.0 * side - 1
        is_wanted = buffers.wants_max if side else buffers.wants_min
        states = buffers.totals[side, first : first + count] if is_wanted else bridges.start[:0]
        for i in range(len(states)):
            states[i] = moved(motion, buffers.x0, extremes[i])
        for level in range(
            buffers.first_above if side else 1, len(motion.levels) - 1 if side else buffers.first_above
        ):
            position, state = sign * motion.levels[level], sign * buffers.levels[level]
            times, horizon = buffers.hit_times[level - 1, first : first + count], buffers.dates[-1]
            for i in range(count):
                times[i] = horizon if position <= sign * extremes[i] < math.inf else math.inf
            for i in range(len(states)):  # rounding must not leave an extreme short of a level that was hit
                states[i] = sign * max(sign * states[i], state) if times[i] < math.inf else states[i]
