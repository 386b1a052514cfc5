"""The time at which Brownian motion first leaves (-1, 1), and its path until then."""

import math

from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import bessel_between
from exactsim_cli.brownian.series import stays_below
from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import Rng, uniform

# Burq and Jones's envelope: the density is at most FACTOR times a gamma density. Their rate, printed as
# 1.233701, is pi^2 / 8 rounded up, which would let the tail escape the envelope.
ENVELOPE_FACTOR, ENVELOPE_SHAPE, ENVELOPE_RATE = 1.243708, 1.088870, math.pi**2 / 8
_ENVELOPE_HEIGHT = ENVELOPE_FACTOR * ENVELOPE_RATE**ENVELOPE_SHAPE / math.gamma(ENVELOPE_SHAPE)


@compiled
def exit_time(rng: Rng) -> float:
    """The density is twice that of first meeting 1, times the chance of not having met -1 before."""
    while True:
        time = gamma(rng, ENVELOPE_SHAPE) / ENVELOPE_RATE
        envelope = _ENVELOPE_HEIGHT * time ** (ENVELOPE_SHAPE - 1) * math.exp(-ENVELOPE_RATE * time)
        one_sided = 2 * math.exp(-0.5 / time) / math.sqrt(2 * math.pi * time**3)
        if stays_below(0.0, 1.0, time, 2.0, uniform(rng) * envelope / one_sided):
            return time


@compiled
def fill_meander(
    rng: Rng, half_width: float, exit_at: float, times: Floats, distances: Floats, count: int
) -> None:
    """The distances from the exit side at the first `count` ascending times, given the exit time.

    Seen from that side the path is a Bessel bridge down to 0 that stays under the band's width. It is
    proposed without that limit and kept with the product of p and q (Chen and Huang, Theorem 4.2).
    """
    width = 2 * half_width
    while count:
        time, distance, kept = 0.0, half_width, 0
        while kept < count:
            elapsed = times[kept] - time
            following = bessel_between(rng, distance, 0.0, elapsed, exit_at - times[kept])
            if not stays_below(distance, following, elapsed, width, uniform(rng)):
                break
            time, distance = times[kept], following
            distances[kept] = distance
            kept += 1
        if kept == count and stays_below(distance, 0.0, exit_at - time, width, uniform(rng)):
            return
