"""The extremes of accepted pieces, drawn for many bridges at once.

Between the points of its skeleton an accepted piece is a Brownian bridge that stays inside its band. A free bridge
that happens to stay inside has that law. One that does not is replaced by a draw from the confined law itself.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.walk import WAITING, Queue
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.extremes import widen_range
from exactsim_cli.brownian.ranges import Bridges, widen_ranges
from exactsim_cli.compiled.batches import BATCH, Reals, Wholes
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.lamperti.table import LampertiTable, locate, state_at


class ConfinedBridges(Bridges):
    """The first `count` wait for their extremes, each inside a band and for a row of the sample."""

    low: Reals
    high: Reals
    row: Wholes
    count: int


class Ranges(NamedTuple):
    """For each path, the least and the greatest y so far on this table, and the variates that were drawn for them.

    An extreme that is not wanted is infinite.
    """

    seen: Floats
    waiting: Structs[ConfinedBridges]


def new_ranges(buffers: PathBuffers) -> Ranges:
    """Empty ranges; none at all if no extreme is wanted."""
    seen = np.zeros((buffers.states.shape[1] * (buffers.wants_min or buffers.wants_max), 3))
    seen[:, 0] = math.inf if buffers.wants_min else -math.inf
    seen[:, 1] = -math.inf if buffers.wants_max else math.inf
    return Ranges(seen, allocate(ConfinedBridges, 1))


@inlined
def add_piece(
    rng: Rng, ranges: Ranges, row: int, start: float, band: tuple[float, float], skeleton: Floats
) -> None:
    """Queue the bridges of a piece, whose skeleton has a row (time, position) for each point after its start."""
    bridges, seen, time = ranges.waiting[0], ranges.seen[np.uint64(row)], 0.0
    for point in skeleton:
        i, end = np.uint64(bridges.count), point[1]
        seen[0], seen[1] = min(seen[0], start, end), max(seen[1], start, end)
        bridges.start[i], bridges.end[i], bridges.duration[i] = start, end, point[0] - time
        bridges.low[i], bridges.high[i], bridges.row[i] = band[0], band[1], row
        time, start, bridges.count = point[0], end, bridges.count + 1
        if bridges.count == BATCH:
            _settle_waiting(rng, ranges)


@compiled
def _settle_waiting(rng: Rng, ranges: Ranges) -> None:
    bridges, count = ranges.waiting[0], ranges.waiting[0].count
    for i in range(count):
        seen = ranges.seen[np.uint64(bridges.row[i])]
        bridges.least[i], bridges.most[i] = max(seen[0], bridges.low[i]), min(seen[1], bridges.high[i])
    widen_ranges(rng, bridges, count)
    for i in range(count):
        seen, least, most = ranges.seen[np.uint64(bridges.row[i])], bridges.least[i], bridges.most[i]
        start, end, low, high = bridges.start[i], bridges.end[i], bridges.low[i], bridges.high[i]
        before = variates_drawn(rng)
        if not ((low <= least) & (most <= high) & (low < end) & (end < high)):
            least, most = widen_range(rng, start, end, bridges.duration[i], (low, high), (seen[0], seen[1]))
        seen[0], seen[1] = min(seen[0], least), max(seen[1], most)
        seen[2] += 1 + bridges.needs_second[i] + variates_drawn(rng) - before
    bridges.count = 0


@compiled
def record_ranges(rng: Rng, table: LampertiTable, ranges: Ranges, buffers: PathBuffers, queue: Queue) -> None:
    """Once the lanes are empty, widen each path's extremes in x, whether it has ended or waits for a wider table."""
    _settle_waiting(rng, ranges)
    for row in range(len(ranges.seen)):
        seen = ranges.seen[row]
        for side in range(2):
            y = seen[side]
            seen[side] = state_at(table, locate(table, y), y) if math.isfinite(y) else math.nan
        buffers.totals[0, row] = min(buffers.totals[0, row], seen[0])
        buffers.totals[1, row] = max(buffers.totals[1, row], seen[1])
        buffers.totals[-1, row] += seen[2]
    for index in range(queue.counts[WAITING]):
        path = queue.paths[index]
        path.x_min, path.x_max = (
            min(path.x_min, ranges.seen[path.row, 0]),
            max(path.x_max, ranges.seen[path.row, 1]),
        )
        path.variates += ranges.seen[path.row, 2]
