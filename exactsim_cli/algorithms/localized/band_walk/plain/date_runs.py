"""Taking one proposal through many close dates at once, while nothing else can happen to it.

The next Poisson point is known to be later, and the run stops at the first date on which a side of the band is
within reach. That is a stopping time, so the positions that were drawn beyond it are dropped without bias.
"""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.lanes import PASSES_DATE, Lane, increment
from exactsim_cli.algorithms.localized.band_walk.plain.inputs import BandWalkInputs
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import PlainLanes
from exactsim_cli.algorithms.localized.band_walk.plain.passing import next_stop
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.compiled.bulk_random import fill_normal
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.lamperti.states import Spots, find_states

# Within a time s Brownian motion gets this many times sqrt(s) from its start with a chance of 4e-21.
_OUT_OF_REACH = 9.5
# A shorter run is not worth its set-up, and more of a longer one would be dropped.
_FEWEST_DATES, _MOST_DATES = 8, 64


def reach_of_runs(dates: tuple[float, ...]) -> tuple[float, float]:
    """The longest gap between two dates, and how far noise can take a proposal in it. 0 if dates are too few."""
    gap = float(np.diff(dates).max()) if len(dates) > 2 * _FEWEST_DATES else 0.0
    return gap, _OUT_OF_REACH * math.sqrt(gap)


@inlined
def keep_waits(lanes: PlainLanes, active: int) -> None:
    """A run has looked at the wait for the next point, so a lane that has just passed a date goes on with that."""
    for i in range(active):
        lanes.wait[i] = lanes.surplus[i] if lanes.verdict[i] == PASSES_DATE else lanes.wait[i]


@inlined
def run_through_dates(
    rng: Rng,
    inputs: BandWalkInputs,
    buffers: PathBuffers,
    lanes: PlainLanes,
    i: Lane,
    path: PathState,
    spots: Spots,
) -> None:
    """Go on from the date that lane i has just passed, if that is worth it."""
    dates, y, reach = buffers.dates[lanes.date[i] :], lanes.y[i], inputs.own.run_reach
    if len(dates) <= _FEWEST_DATES or not lanes.low[i] + 1.3 * reach < y < lanes.high[i] - 1.3 * reach:
        return
    until = min(lanes.step[i], lanes.elapsed[i] + lanes.surplus[i] * lanes.mean_wait[i])
    if dates[_FEWEST_DATES] - path.t < until:
        count = _FEWEST_DATES
        while count < _MOST_DATES and dates[count] - path.t < until:  # which the horizon never is
            count += 1
        _run(rng, inputs, buffers, lanes, i, path, spots, count)


@compiled
def _run(
    rng: Rng,
    inputs: BandWalkInputs,
    buffers: PathBuffers,
    lanes: PlainLanes,
    i: Lane,
    path: PathState,
    spots: Spots,
    count: int,
) -> None:
    tilt, bend, centre = lanes.tilt[i], lanes.bend[i], lanes.centre[i]
    step, first = lanes.step[i], lanes.date[i]
    low, high, distance = lanes.low[i] - centre, lanes.high[i] - centre, lanes.y[i] - centre
    # The proposal's drift is (c - k d) / (1 + k r).
    speed = max(abs(tilt - bend * low), abs(tilt - bend * high)) / min(1 + bend * step, 1.0)
    reach = inputs.own.run_reach + speed * inputs.own.run_gap
    low, high = low + reach, high - reach
    if not low < distance < high:
        return
    dates, start, moves, pulls = buffers.dates[first - 1 :], path.t, spots.y, spots.x
    fill_normal(rng, moves, count)
    for k in range(count):
        room, gap = step - (dates[k] - start), dates[k + 1] - dates[k]
        moves[k] = increment(tilt, bend, 0.0, room, gap, moves[k])
        pulls[k] = 1 - bend * (gap / multiply_add(bend, room, 1.0))
    passed = 0
    while passed < count and low < distance < high:
        distance = multiply_add(pulls[passed], distance, moves[passed])
        spots.y[passed], passed = centre + distance, passed + 1
    find_states(inputs.table, inputs.own.states, spots, passed)
    states = buffers.states[first:, np.uint64(path.row)]
    for k in range(passed):
        states[k] = spots.x[k]
    elapsed = dates[passed] - start
    lanes.surplus[i] = max(lanes.surplus[i] - lanes.rate[i] * (elapsed - lanes.elapsed[i]), 1e-300)
    lanes.y[i], lanes.elapsed[i], lanes.variates[i] = centre + distance, elapsed, lanes.variates[i] + count
    lanes.date[i], lanes.stop[i] = first + passed, next_stop(buffers, path, first + passed, step)
