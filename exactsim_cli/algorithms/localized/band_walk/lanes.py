"""Many proposals side by side, each advanced by one event per sweep, in loops without branches.

A mispredicted branch costs more than an event's arithmetic. So these loops use squeezes to reach the
verdict that rule.py would reach from the same variates, and mark the few other events as DOUBTFUL.
"""

import math
from typing import Annotated, TypeVar

import numpy as np

from exactsim_cli.algorithms.paths.events import check_variates
from exactsim_cli.arrays import Ints
from exactsim_cli.compiled.batches import BATCH, ROW, Reals, Wholes
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal, fill_words
from exactsim_cli.compiled.instructions import bits_of, from_bits, multiply_add, select
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, count_variates, uniform
from exactsim_cli.compiled.structs import Struct, Structs, allocate

WIDTH = BATCH
# The verdicts on an event. One that ends an accepted piece has the lane's `if_accepted`, which is among the last
# three: the state is wanted there, or the piece is moreover a whole path, or neither.
VERDICTS = 7
GOES_ON, RESTARTS, DOUBTFUL, PASSES_DATE, ACCEPTED, ACCEPTED_AT_DATE, ACCEPTED_WHOLE = range(VERDICTS)
NO_PATH_YET = -2
VARIATES_PER_EVENT = 4
ROUGHNESS, _CERTAIN = 2.0**-32, 1e300


class Lanes(Struct):
    """WIDTH proposals side by side. In one record, so that the compiler knows that the arrays do not overlap."""

    lists: Annotated[Ints, (VERDICTS, ROW)]  # of the lanes with each verdict
    slot: Wholes  # the index of the lane's path
    variates: Reals  # that the path has drawn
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
    intensity: Reals
    plan: Wholes  # its index
    if_accepted: Wholes
    # The proposal so far.
    y: Reals
    elapsed: Reals
    stop: Reals  # what `elapsed` is at the next date, or at the end of the step if that comes first
    # The variates of an event: for its time, for its position, and the leading bits of two uniforms.
    wait: Reals
    noise: Reals
    bits: Wholes
    # The event: after `duration` the proposal is at `following`.
    duration: Reals
    following: Reals
    # The part of `wait` that outlasts the stop, which is negative if the event is a Poisson point. Otherwise it is a
    # fresh exponential variate, and serves as minus the logarithm of the uniform for the last test.
    surplus: Reals
    clearance: Reals  # positive only if the bridge to the event surely stays inside the band
    verdict: Wholes


AnyLanes = TypeVar("AnyLanes", bound=Lanes)
Lane = np.uint64  # an index that is known not to be negative needs no test for it


def new_lanes(struct: type[AnyLanes]) -> tuple[Structs[AnyLanes], Ints]:
    """One record of lanes, and the memory of all but its lists as a row per field."""
    lanes = allocate(struct, 1)
    return lanes, np.asarray(lanes).view(np.int64).reshape(-1, ROW)[VERDICTS:]


@inlined
def restart(lanes: Lanes, i: Lane) -> None:
    """Begin a new proposal for lane i's piece."""
    lanes.y[i], lanes.elapsed[i] = lanes.start[i], 0.0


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
    damped = duration / multiply_add(bend, room, 1.0)
    spread = math.sqrt(duration * multiply_add(-bend, damped, 1.0))
    return multiply_add(spread, noise, multiply_add(-bend, distance, tilt) * damped)


@inlined
def draw_variates(rng: Rng, lanes: Lanes, active: int) -> None:
    """The variates of an event for each lane."""
    fill_exponential(rng, lanes.wait, active)
    fill_normal(rng, lanes.noise, active)
    fill_words(rng, lanes.bits, active)
    count_variates(rng, active)  # as a word stands for two


@inlined
def rough_uniforms(bits: int) -> tuple[float, float]:
    """An event's uniforms for its exit from the band and for its test, each rounded down to 32 bits."""
    word, one = np.uint64(bits), bits_of(1.0)
    crossing, mark = word >> np.uint64(32) << np.uint64(20), word << np.uint64(32) >> np.uint64(12)
    return from_bits(int(crossing) | one) - 1, from_bits(int(mark) | one) - 1


@inlined
def refined(rng: Rng, rough: float) -> float:
    """One of those uniforms in full, for the rare close call."""
    return multiply_add(uniform(rng), ROUGHNESS, rough)


@inlined
def step_to_event(lanes: Lanes, i: int) -> tuple[float, float, bool]:
    """Take lane i to its next Poisson point or to its stop. Returns when and where, and whether it is a point."""
    wait, rate, elapsed, y = lanes.wait[i], lanes.rate[i], lanes.elapsed[i], lanes.y[i]
    to_stop = max(lanes.stop[i] - elapsed, 0.0)
    duration, surplus = min(to_stop, wait * lanes.mean_wait[i]), multiply_add(-rate, to_stop, wait)
    room = max(lanes.step[i] - elapsed, 0.0)
    following = y + increment(
        lanes.tilt[i], lanes.bend[i], y - lanes.centre[i], room, duration, lanes.noise[i]
    )
    lanes.duration[i], lanes.following[i], lanes.surplus[i] = duration, following, surplus
    lanes.variates[i] += VARIATES_PER_EVENT
    return duration, following, surplus < 0


@inlined
def judge_event(lanes: Lanes, i: int, estimate: float, width: float) -> None:
    """Give lane i its verdict, and move it on or restart it unless that is in doubt.

    `estimate` is within `width` of phi at a Poisson point, and else of A. Conditions are written as numbers that
    have to be positive, since the compiler makes heavy work of combining truths.
    """
    following, surplus, rate = lanes.following[i], lanes.surplus[i], lanes.rate[i]
    height, distance = rough_uniforms(lanes.bits[i])[1] * rate, following - lanes.centre[i]
    weight_slope = multiply_add(lanes.bend[i] * -0.5, distance, lanes.tilt[i])
    log_chance = multiply_add(-weight_slope, distance, estimate) - lanes.ceiling[i]
    arrives, is_at_date = surplus < 0, lanes.stop[i] < lanes.step[i]
    always = _CERTAIN if is_at_date else 0.0
    # A point is harmless if it lies above phi, and an end is accepted if its uniform lies below its chance.
    margin = lanes.phi_low[i] + height - estimate if arrives else log_chance + surplus + always
    # The rule sees to a point that is no test of phi, and to an end that may be above its ceiling.
    width = multiply_add(rate, ROUGHNESS, width)
    is_plain = (
        lanes.phi_range[i] - multiply_add(rate, ROUGHNESS, height) if arrives else width - log_chance + always
    )
    is_sure, passes = min(abs(margin) - width, is_plain, lanes.clearance[i]) > 0, margin > 0

    if_accepted, y, start, elapsed = lanes.if_accepted[i], lanes.y[i], lanes.start[i], lanes.elapsed[i]
    if_passes = GOES_ON if arrives else PASSES_DATE if is_at_date else if_accepted
    later = elapsed + lanes.duration[i]
    lanes.verdict[i] = select(is_sure, select(passes, if_passes, RESTARTS), DOUBTFUL)
    lanes.y[i] = (following if passes else start) if is_sure else y
    lanes.elapsed[i] = (later if passes else 0.0) if is_sure else elapsed


@compiled
def list_by_verdict(lanes: Lanes, active: int) -> int:
    """Fill the lists. Returns their lengths, for `listed`."""
    lengths = 0  # eight bits for each list, so that all stay in one register
    for i in range(active):
        verdict = np.uint64(lanes.verdict[i])
        lanes.lists[verdict, np.uint64(listed(lengths, int(verdict)))] = i
        lengths += 1 << (8 * int(verdict))
    return lengths


@inlined
def listed(lengths: int, verdict: int) -> int:
    """How many lanes have this verdict."""
    return (lengths >> (8 * verdict)) & 255


@inlined
def lanes_with(lanes: Lanes, lengths: int, verdict: int) -> Ints:
    """The indices of those lanes."""
    return lanes.lists[verdict, : listed(lengths, verdict)]
