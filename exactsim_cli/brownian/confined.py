"""Points and extremes of a bridge that is known to stay inside a band, one at a time."""

from exactsim_cli.brownian.bridge import bessel_between
from exactsim_cli.brownian.extremes import maximum_below, time_of_maximum
from exactsim_cli.brownian.series import stays_below
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import Rng, uniform


@compiled
def distance_from_side(rng: Rng, final: float, elapsed: float, left: float, width: float) -> float:
    """Where a bridge is, `elapsed` after it touched a side and `left` before it ends at the distance `final`.

    It is a Bessel bridge, kept if it stays short of the other side.
    """
    while True:
        distance = bessel_between(rng, 0.0, final, elapsed, left)
        if stays_below(0.0, distance, elapsed, width, uniform(rng)) and stays_below(
            distance, final, left, width, uniform(rng)
        ):
            return distance


@compiled
def confined_peak(
    rng: Rng, start: float, end: float, duration: float, low: float, high: float
) -> tuple[float, float]:
    """The maximum and its time. On each side of it the bridge is again confined, and touches the upper side."""
    while True:
        peak = maximum_below(rng, start, end, duration, high)
        before = time_of_maximum(rng, peak - start, peak - end, duration)
        if stays_below(0.0, peak - start, before, peak - low, uniform(rng)) and stays_below(
            0.0, peak - end, duration - before, peak - low, uniform(rng)
        ):
            return peak, before
