"""The first exit of a Brownian bridge from between two straight lines, which need not be parallel."""

import math

from exactsim_cli.brownian.bridge import first_exit, leaves_band, passage_time
from exactsim_cli.brownian.confined import OUT_OF_REACH
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng

STAYS = -1


@inlined
def exit_between_lines(
    rng: Rng, below: tuple[float, float], above: tuple[float, float], duration: float, surprise: float
) -> tuple[int, float]:
    """The side (0 or 1) and the time of the exit, or STAYS and the duration.

    The bridge is given by its heights over the lower line and its depths under the upper one, at its start and end.
    It exits if the uniform exp(-surprise) is below the chance of that.
    """
    low_clearance, high_clearance = below[0] * below[1], above[0] * above[1]
    # The chance of an exit lies between that of touching the nearer line and twice that.
    least = min(low_clearance, high_clearance)
    if 2 * least > (surprise + math.log(2)) * duration:
        return STAYS, duration
    if max(low_clearance, high_clearance) < OUT_OF_REACH * duration:
        return _exit_near_both(rng, below, above, duration, math.exp(-surprise))
    if 2 * least > surprise * duration:
        return STAYS, duration
    side, (start, end) = (0, below) if low_clearance < high_clearance else (1, above)
    return side, passage_time(rng, start, abs(end), duration)


@compiled
def _exit_near_both(
    rng: Rng, below: tuple[float, float], above: tuple[float, float], duration: float, u: float
) -> tuple[int, float]:
    """The height over a line, divided by the width w(s), is a bridge in a band on the clock s / (w(0) w(s)).

    That is Appell's transformation. The lines must not meet within the duration.
    """
    flips = above[0] < below[0]  # distances from the nearer side keep more digits
    start, end = above if flips else below
    first_width, last_width = below[0] + above[0], below[1] + above[1]
    start, end, span = start / first_width, end / last_width, duration / first_width / last_width
    if not leaves_band(start, end, span, 0.0, 1.0, u):
        return STAYS, duration
    clock, side = first_exit(rng, start, end, span, 0.0, 1.0)
    share = clock / span
    return int((side == 1) != flips), duration * share * first_width / (
        share * first_width + (1 - share) * last_width
    )
