"""The first exits of many bridges from their bands.

bridge.py is the definition. Here a loop without branches makes the first attempt of its rejection sampler, and
settles by squeezes what it can. The rest is finished by bridge.py, from the same variates.
"""

import math
from typing import Annotated

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import first_exit, leaves_band, passage_time_from
from exactsim_cli.brownian.series import stays_below, surely_stays_below
from exactsim_cli.brownian.wedge import STAYS
from exactsim_cli.compiled.batches import BATCH, Reals, Wholes
from exactsim_cli.compiled.bulk_random import fill_normal, fill_uniform
from exactsim_cli.compiled.elementary import exp, log_from_below
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.compiled.structs import Struct

# How far the vector loop has come with a bridge.
UNKNOWN, HAS_CANDIDATE, SETTLED = range(3)
# So many share a vector register, and fewer are quicker one by one.
_VECTOR = 4
_VARIATES_PER_ATTEMPT = 4


class Exits(Struct):
    """A batch of bridges. Each leaves its band if its uniform `crossing` is below the chance of that."""

    start: Reals
    end: Reals
    duration: Reals
    low: Reals
    high: Reals
    crossing: Reals
    owner: Wholes  # for the caller
    # The results.
    side: Wholes  # 0, 1 or STAYS
    time: Reals  # of the exit, or else the duration
    variates: Wholes  # drawn for it
    # Scratch.
    progress: Wholes
    noise: Reals
    uniforms: Annotated[Floats, 3 * BATCH]


@inlined
def clearance(below: float, above: float, duration: float, crossing: float) -> float:
    """Positive only if a bridge misses two lines, given the product of its ends' distances from each, and its uniform.

    The chance of touching either is at most the sum of the one-sided chances, exp(-2 * product / duration). That is
    below the uniform if they are below its shares exp(-0.04) and exp(-3.3), or both below the share exp(-0.7).
    """
    near, far = min(below, above), max(below, above)
    shares = max(multiply_add(-1.65, duration, far), multiply_add(-0.35, duration, near))
    least = min(multiply_add(-0.02, duration, near), shares)
    return multiply_add(log_from_below(crossing), duration / 2, least)


@inlined
def surely_leaves(product: float, duration: float, crossing: float) -> bool:
    """Whether the uniform is surely below the chance of touching one line, given as for `clearance`."""
    return 2 * product < -(log_from_below(crossing) + 0.06) * duration


@inlined
def put_bridge(
    exits: Exits,
    place: int,
    owner: int,
    ends: tuple[float, float],
    duration: float,
    band: tuple[float, float],
    crossing: float,
) -> None:
    j = np.uint64(place)
    (exits.start[j], exits.end[j]), (exits.low[j], exits.high[j]) = ends, band
    exits.owner[j], exits.duration[j], exits.crossing[j] = owner, duration, crossing


@compiled
def find_exits(rng: Rng, exits: Exits, count: int) -> None:
    """Fill in each bridge's `side` and `time`."""
    attempted = count - count % _VECTOR
    if attempted:
        attempt_exits(rng, exits, attempted)
    for j in range(count):
        progress, exits.variates[j] = (
            (exits.progress[j], _VARIATES_PER_ATTEMPT) if j < attempted else (UNKNOWN, 0)
        )
        if progress != SETTLED:
            before = variates_drawn(rng)
            _finish(
                rng, exits, j, exits.uniforms[2 * attempted + j] if progress == HAS_CANDIDATE else math.nan
            )
            exits.variates[j] += variates_drawn(rng) - before


@inlined
def _finish(rng: Rng, exits: Exits, j: int, for_test: float) -> None:
    """`for_test` is the uniform for the bridge's candidate, or NaN if it is not even known to leave."""
    start, end, duration, low, high = (
        exits.start[j],
        exits.end[j],
        exits.duration[j],
        exits.low[j],
        exits.high[j],
    )
    if not math.isnan(for_test):
        if stays_below(
            0.0, high - start if exits.side[j] else start - low, exits.time[j], high - low, for_test
        ):
            return
    elif not leaves_band(start, end, duration, low, high, exits.crossing[j]):
        exits.side[j], exits.time[j] = STAYS, duration
        return
    exits.time[j], position = first_exit(rng, start, end, duration, low, high)
    exits.side[j] = position == high


@compiled
def attempt_exits(rng: Rng, exits: Exits, count: int) -> None:
    """A side in proportion to its one-sided chance, the time of meeting it, and whether the other came earlier."""
    fill_normal(rng, exits.noise, count)
    fill_uniform(rng, exits.uniforms, 3 * count)
    for_side, for_time, for_test = exits.uniforms, exits.uniforms[count:], exits.uniforms[2 * count :]
    for j in range(count):
        start, end, duration, low, high = (
            exits.start[j],
            exits.end[j],
            exits.duration[j],
            exits.low[j],
            exits.high[j],
        )
        pace, crossing = -2 / duration, exits.crossing[j]
        at_low, at_high = (
            exp(pace * max((start - low) * (end - low), 0.0)),
            exp(pace * max((high - start) * (high - end), 0.0)),
        )
        is_inside, either = (low < start) & (start < high), at_low + at_high
        stays, leaves = is_inside & (crossing > either), is_inside & (crossing < max(at_low, at_high))
        is_high = for_side[j] * either < at_high
        side = high if is_high else low
        distance = abs(side - start)
        time = passage_time_from(distance, abs(side - end), duration, exits.noise[j], for_time[j])
        is_first = math.isinf(high - low) | surely_stays_below(0.0, distance, time, high - low, for_test[j])
        exits.side[j], exits.time[j] = STAYS if stays else is_high, duration if stays else time
        exits.progress[j] = SETTLED if stays | (leaves & is_first) else HAS_CANDIDATE if leaves else UNKNOWN
