"""The time at which Brownian motion first leaves (-1, 1), and its path until then."""

import math

from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import bessel_between, leaves_band
from exactsim_cli.brownian.series import stays_below
from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import Rng, normal, uniform

# Burq and Jones's envelope: the density is at most FACTOR times a gamma density. Their rate, printed as
# 1.233701, is pi^2 / 8 rounded up, which would let the tail escape the envelope.
ENVELOPE_FACTOR, ENVELOPE_SHAPE, ENVELOPE_RATE = 1.243708, 1.088870, math.pi**2 / 8
_ENVELOPE_HEIGHT = ENVELOPE_FACTOR * ENVELOPE_RATE**ENVELOPE_SHAPE / math.gamma(ENVELOPE_SHAPE)
# In units of the squared half-width. Fewer than one exit in a thousand is later.
LATE_EXIT = 6.0


@compiled
def exit_time(rng: Rng) -> float:
    """Draw the exit time, by rejection from a gamma envelope.

    Its density is twice that of first meeting 1, times the chance of not having met -1 before.
    """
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

    That chance vanishes for a late exit, and one in a billion would never be kept. So of an exit after
    LATE_EXIT only its lateness is used: the path is Brownian motion, kept if it stays inside until then.
    No time may be later than that.
    """
    width, late = 2 * half_width, LATE_EXIT * half_width * half_width
    while count:
        time, distance, kept = 0.0, half_width, 0
        while kept <= count:
            until = times[kept] if kept < count else min(exit_at, late)
            if exit_at > late:
                following = distance + math.sqrt(until - time) * normal(rng)
                stays = not leaves_band(distance, following, until - time, 0.0, width, uniform(rng))
            else:
                following = bessel_between(rng, distance, 0.0, until - time, exit_at - until)
                stays = stays_below(distance, following, until - time, width, uniform(rng))
            if not stays:
                break
            if kept == count:
                return
            time, distance, distances[kept], kept = until, following, following, kept + 1
