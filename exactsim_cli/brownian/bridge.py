"""Points of a Brownian bridge, and when and where it first leaves a band."""

import math

from exactsim_cli.brownian.series import avoids_chance, stays_below
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform


@inlined
def bridge_point(rng: Rng, start: float, end: float, elapsed: float, left: float) -> float:
    """The bridge's value `elapsed` after its start and `left` before its end."""
    if left <= 0:
        return end
    share = elapsed / (elapsed + left)
    return start + share * (end - start) + math.sqrt(share * left) * normal(rng)


@inlined
def bessel_between(rng: Rng, distance: float, final: float, elapsed: float, left: float) -> float:
    """A Bessel bridge `elapsed` after it was at `distance` and `left` before it ends at `final`.

    It is the length of a bridge in space. The angle between that bridge's two ends is not known, and has
    the von Mises-Fisher law: its cosine has density proportional to exp(concentration * cosine).
    """
    if left <= 0:
        return final
    duration = elapsed + left
    concentration = distance * final / duration
    fall = 0.0  # one minus the cosine, which does not matter if an end is at the origin
    if concentration > 0:
        fall = -math.log1p(uniform(rng) * math.expm1(-2 * concentration)) / concentration
    share = elapsed / duration
    near, far, spread = (1 - share) * distance, share * final, share * left
    along = math.sqrt(max((near + far) ** 2 - 2 * near * far * fall, 0.0)) + math.sqrt(spread) * normal(rng)
    return math.sqrt(along * along + 2 * spread * exponential(rng))


@compiled
def passage_time(rng: Rng, start: float, end: float, duration: float) -> float:
    """When a bridge first meets a level that it is known to meet, from the distances of its ends to the level.

    The odds t / (duration - t) are inverse Gaussian (Beskos and Roberts, section 6). This is the method of
    Michael, Schucany and Haas with only sums of positive terms; the usual form cancels to zero or below.
    """
    return passage_time_from(start, end, duration, normal(rng), uniform(rng)) if start > 0 else 0.0


@inlined
def passage_time_from(start: float, end: float, duration: float, noise: float, u: float) -> float:
    """`passage_time` from a normal and a uniform variate, for a start that is not on the level."""
    spread = noise**2 * duration / (2 * start)
    root = end + spread + math.sqrt(spread) * math.sqrt(spread + 2 * end)
    other_root = root if u * (root + end) <= root else end * (end / root)
    return duration * (start / (start + other_root))


@compiled
def leaves_band(start: float, end: float, duration: float, low: float, high: float, u: float) -> bool:
    """Whether the bridge touches low or high: whether the uniform u is below the chance of that."""
    below, above = (start - low) * (end - low), (high - start) * (high - end)
    if not (low < start < high and low < end < high):
        return True
    # The chance lies between the larger one-sided chance and the sum of the two.
    nearer = math.exp(-2 * min(below, above) / duration)
    if u < nearer:
        return True
    if u > 2 * nearer or u > nearer + math.exp(-2 * max(below, above) / duration):
        return False
    positive = avoids_chance(start - low, end - low, duration)
    return not stays_below(start - low, end - low, duration, high - low, (1 - u) / positive)


@compiled
def first_exit(
    rng: Rng, start: float, end: float, duration: float, low: float, high: float
) -> tuple[float, float]:
    """The time and the side of the first exit of a bridge that is known to leave the band.

    A side is drawn in proportion to its one-sided chance, then the time of meeting it. The pair is kept
    if the other side was not met earlier, which happens at least half the time.
    """
    if start <= low or start >= high:
        return 0.0, low if start <= low else high
    low_clearance, high_clearance = (
        max((start - low) * (end - low), 0.0),
        max((high - start) * (high - end), 0.0),
    )
    log_odds = 2 * abs(low_clearance - high_clearance) / duration
    likelier, other = (low, high) if low_clearance < high_clearance else (high, low)
    while True:
        u = uniform(rng)
        is_likelier = u < (1 - u) * (1 + log_odds / 4) ** 4 or u < (1 - u) * math.exp(log_odds)
        side = likelier if is_likelier else other
        time = passage_time(rng, abs(side - start), abs(side - end), duration)
        if stays_below(0.0, abs(side - start), time, high - low, uniform(rng)):
            return time, side
