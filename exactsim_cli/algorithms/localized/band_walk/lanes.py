"""Many proposals side by side, each advanced by one event per sweep, in loops without branches.

A mispredicted branch costs more than an event's arithmetic. So these loops use squeezes to reach the
verdict that rule.py would reach from the same variates, and mark the few other events as DOUBTFUL.
"""

from typing import Annotated, TypeVar

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.squeeze import Squeeze
from exactsim_cli.algorithms.paths.events import check_variates
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal, fill_uniform
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import Struct, Structs, allocate

WIDTH = 128
# The verdicts on an event. A proposal that is accepted at the end of its step may have reached a date.
GOES_ON, RESTARTS, ACCEPTED, ACCEPTED_AT_DATE, DOUBTFUL = range(5)
NO_PATH_YET = -2
VARIATES_PER_EVENT = 4

Reals = Annotated[Floats, WIDTH]
Wholes = Annotated[Ints, WIDTH]


class Lanes(Struct):
    """WIDTH proposals side by side. In one record, so that the compiler knows that the arrays do not overlap."""

    # Fixed for a piece; `Plan` explains most.
    start: Reals
    step: Reals
    low: Reals
    high: Reals
    centre: Reals
    tilt: Reals
    bend: Reals
    ceiling: Reals
    phi_low: Reals
    phi_range: Reals
    rate: Reals  # of the Poisson process
    mean_wait: Reals  # 1 / rate
    low_odds: Reals
    high_odds: Reals
    intensity: Reals
    discount_rate: Reals
    start_state: Reals  # x at `start`
    # The proposal so far.
    y: Reals
    elapsed: Reals
    discount: Reals
    variates: Reals
    # The variates of an event: for its time, its position, its exit from the band, and its test.
    wait: Reals
    noise: Reals
    crossing: Reals
    mark: Reals
    # The event: after `duration` the proposal is at `following`, where this squeeze holds.
    duration: Reals
    following: Reals
    intercept: Reals
    slope: Reals
    width: Reals
    state: Reals  # x there, if the piece ends on a date; else NaN
    slot: Wholes  # the index of the lane's path and skeleton
    points: Wholes  # Poisson points so far
    arrives: Wholes  # whether the event is a Poisson point, not the end of the step
    stays: Wholes  # whether the bridge to it surely stays inside the band
    line: Wholes  # the row of its squeeze
    verdict: Wholes
    reaches_date: Wholes  # whether the step ends on a date
    is_first: Wholes  # whether the lane is set up for the first piece of a path
    ending: Wholes
    panel: Wholes
    # Lists of lanes, by verdict.
    doubtful: Wholes
    accepted: Wholes
    dated: Wholes


AnyLanes = TypeVar("AnyLanes", bound=Lanes)
Lane = np.uint64  # an index that is known not to be negative needs no test for it


@inlined
def _exp_from_below(x: float) -> float:
    """The 16th power of the cubic Taylor polynomial at x / 16. Like any of odd degree, that never exceeds exp."""
    x *= 1 / 16
    power = max(multiply_add(x * x, multiply_add(x, 1 / 6, 0.5), 1 + x), 0.01)
    for _ in range(4):
        power *= power
    return power * (1 - 1e-13)


def new_lanes(struct: type[AnyLanes]) -> tuple[Structs[AnyLanes], Ints]:
    """One record of lanes, and the same memory as a row per field."""
    lanes = allocate(struct, 1)
    return lanes, np.asarray(lanes).view(np.int64).reshape(-1, WIDTH)


@inlined
def restart(lanes: Lanes, i: Lane) -> None:
    """Begin a new proposal for lane i's piece."""
    lanes.y[i], lanes.elapsed[i], lanes.points[i], lanes.discount[i] = lanes.start[i], 0.0, 0, 1.0


@compiled
def close_up(lanes: Lanes, columns: Ints, active: int) -> int:
    """Move the last lanes into those that have no path. Returns how many are still active."""
    for i in range(active - 1, -1, -1):
        if lanes.slot[i] < 0:
            active -= 1
            for field in range(len(columns)):
                columns[field, i] = columns[field, active]
    return active


@inlined
def check_lanes(lanes: Lanes, active: int, sweeps: int) -> None:
    """Now and then, fail the run if a path has stalled."""
    if sweeps % 1024 == 0:
        for i in range(active):
            check_variates(lanes.variates[i])


@inlined
def increment(tilt: float, bend: float, distance: float, room: float, duration: float, noise: float) -> float:
    """The proposal's move over the duration s, from a standard normal variate.

    With time r left, at distance d from the centre, it is normal with mean (c - k d) s / (1 + k r) and variance
    s (1 - k s / (1 + k r)), where c is the tilt and k the bend.
    """
    damped = duration / (1 + bend * room)
    return (tilt - bend * distance) * damped + np.sqrt(duration * (1 - bend * damped)) * noise


@compiled
def step_to_events(rng: Rng, lanes: Lanes, active: int) -> None:
    """Draw an event's variates for each lane, and fill in its `duration`, `following` and `arrives`."""
    fill_exponential(rng, lanes.wait, active)
    fill_normal(rng, lanes.noise, active)
    fill_uniform(rng, lanes.crossing, active)
    fill_uniform(rng, lanes.mark, active)
    for i in range(active):
        wait, room, y = (
            lanes.wait[i] * lanes.mean_wait[i],
            max(lanes.step[i] - lanes.elapsed[i], 0.0),
            lanes.y[i],
        )
        duration = min(wait, room)
        move = increment(lanes.tilt[i], lanes.bend[i], y - lanes.centre[i], room, duration, lanes.noise[i])
        lanes.arrives[i], lanes.duration[i], lanes.following[i] = wait < room, duration, y + move
        lanes.variates[i] += VARIATES_PER_EVENT


@inlined
def surely_stays(below: float, above: float, duration: float, crossing: float) -> bool:
    """Whether a bridge misses two lines, given the product of its ends' distances from each, and its uniform.

    The chance of touching either is at most the sum of the one-sided chances, exp(-2 * product / duration).
    """
    pace = 2 / duration
    first, second = _exp_from_below(min(below * pace, 60.0)), _exp_from_below(min(above * pace, 60.0))
    return (crossing * first * second > first + second) & (duration > 0)


@compiled
def propose_events(rng: Rng, squeeze: Squeeze, lanes: Lanes, active: int) -> None:
    """Step each lane to its next Poisson point or to the end of its step, and find the squeeze there."""
    step_to_events(rng, lanes, active)
    origin, scale, last_cell = squeeze.origin, squeeze.scale, float(len(squeeze.lines) // 2 - 1)
    for i in range(active):
        y, low, high = lanes.y[i], lanes.low[i], lanes.high[i]
        duration, following, arrives = lanes.duration[i], lanes.following[i], lanes.arrives[i]
        below, above = (y - low) * (following - low), (high - y) * (high - following)
        lanes.stays[i] = surely_stays(below, above, duration, lanes.crossing[i])
        lanes.line[i] = 2 * int(min(max((following - origin) * scale, 0.0), last_cell)) + arrives
    for i in range(active):
        row = np.uint64(lanes.line[i])
        line = squeeze.lines[row]
        lanes.intercept[i], lanes.slope[i], lanes.width[i] = line.intercept, line.slope, line.width


@compiled
def judge_events(lanes: Lanes, active: int) -> tuple[int, int, int, int]:
    """Move on or restart the lanes that can be. Returns how many restarted, and the lengths of the lists.

    Accepted pieces that end on a date are listed apart, so that the branches that follow are predictable.
    """
    restarted = 0
    for i in range(active):
        mark, following, stays, arrives = (
            lanes.mark[i],
            lanes.following[i],
            lanes.stays[i] != 0,
            lanes.arrives[i] != 0,
        )
        height, width = mark * lanes.rate[i], lanes.width[i]
        estimate = lanes.intercept[i] + lanes.slope[i] * following  # of phi at an arrival, else of A
        above_phi = lanes.phi_low[i] + height - estimate
        tests_phi = stays & arrives & (height < lanes.phi_range[i])
        goes_on, killed = tests_phi & (above_phi >= width), tests_phi & (above_phi < -width)

        distance = following - lanes.centre[i]
        log_chance = estimate - distance * (lanes.tilt[i] - lanes.bend[i] * distance / 2) - lanes.ceiling[i]
        ends = stays & (not arrives)
        accepted = ends & (mark < _exp_from_below(log_chance - width)) & (log_chance <= width)
        rejected = ends & (mark * _exp_from_below(min(-log_chance - width, 60.0)) > 1)

        restarts = killed | rejected
        restarted += restarts
        # At most one of the three holds, so arithmetic selects the verdict without a branch.
        if_accepted = ACCEPTED + (ACCEPTED_AT_DATE - ACCEPTED) * lanes.reaches_date[i]
        lanes.verdict[i] = (
            DOUBTFUL
            + (GOES_ON - DOUBTFUL) * goes_on
            + (RESTARTS - DOUBTFUL) * restarts
            + (if_accepted - DOUBTFUL) * accepted
        )
        y, elapsed, start = lanes.y[i], lanes.elapsed[i], lanes.start[i]
        lanes.y[i] = start if restarts else following if goes_on else y
        lanes.elapsed[i] = (elapsed + lanes.duration[i] * goes_on) * (not restarts)
        lanes.points[i] = (lanes.points[i] + goes_on) * (not restarts)
        discount = lanes.discount[i]
        lanes.discount[i] = 1.0 if restarts else discount
    doubtful = undated = dated = 0
    for i in range(active):
        verdict = lanes.verdict[i]
        # Written to every list, but kept only by the one whose length then grows.
        lanes.doubtful[np.uint64(doubtful)] = i
        lanes.accepted[np.uint64(undated)] = i
        lanes.dated[np.uint64(dated)] = i
        doubtful, undated, dated = (
            doubtful + (verdict == DOUBTFUL),
            undated + (verdict == ACCEPTED),
            dated + (verdict == ACCEPTED_AT_DATE),
        )
    return restarted, doubtful, undated, dated
