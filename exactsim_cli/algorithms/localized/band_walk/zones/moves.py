"""The moves of the proposal in a zone, and the step from an edge that needs no proposal."""

import math

import numpy as np

from exactsim_cli.algorithms.closed_form.laws import cir_step, decayed_time
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import passage_time
from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform
from exactsim_cli.expressions.chebyshev import TERMS
from exactsim_cli.expressions.curve_kernels import polynomial
from exactsim_cli.lamperti.zones.departure import NODES, DepartureLaw
from exactsim_cli.lamperti.zones.table import Site, ZonePlan

SCRATCH_SIZE = 2 * NODES + TERMS
# Bessel moves go back to their caller this often, which notices a path that has stalled.
_MOST_MOVES = 64


@inlined
def spread_per_space(site: Site, drift: float, width: float) -> float:
    """k such that a move with the standard deviation k s stays within s, for any space s up to the width.

    It solves z k + c k^2 width = 1, with z^2 the site's reach and c the outward drift.
    """
    return 2 / (math.sqrt(site.reach) + math.sqrt(site.reach + 4 * max(drift, 0.0) * width))


@inlined
def reflected_moves(
    rng: Rng, plan: ZonePlan, gap: float, width: float, share: float, last_gap: float, longest: float
) -> tuple[float, float, float, bool]:
    """Moves of reflected Brownian motion with the plan's drift, until one ends beyond `last_gap`.

    Returns their duration, and the end and the minimum of the free motion. By Skorokhod's lemma the gap is the end
    less any part of the minimum below 0, which is the local time. They are cut short at a Poisson point in local
    time, whose rate is the range of the push.
    """
    point = -exponential(rng) / plan.push_range if plan.push_range else -math.inf
    left, end, least = longest, gap, gap
    while True:
        spread = share * (width - gap)
        is_last = spread * spread >= left
        if is_last:
            spread = math.sqrt(left)
        rise, duration, start = normal(rng) + plan.drift * spread, left if is_last else spread * spread, end
        end += spread * rise
        least = min(least, start + spread / 2 * (rise - math.sqrt(rise * rise + 2 * exponential(rng))))
        if least < point:
            return (
                longest - left + passage_time(rng, start - point, abs(end - point), duration),
                point,
                point,
                True,
            )
        left, gap = left - duration, max(end - min(least, 0.0), 0.0)
        if is_last or gap > last_gap:
            return longest - left, end, min(least, end), False


@inlined
def bessel_span(site: Site, pull: float, gap: float, width: float) -> float:
    """The longest move on the Bessel clock.

    With the pull k, the gap after the time s is exp(-k s) times a Bessel process after (exp(2 k s) - 1) / 2 k.
    """
    span = (width - gap) ** 2 / site.reach
    if pull < 0:
        span = min(span, -0.05 / pull)
        return min(span, (width * (1 + 1.03 * pull * span) - gap) ** 2 / site.reach)
    return span


@compiled
def bessel_moves(
    rng: Rng,
    site: Site,
    pull: float,
    gap: float,
    width: float,
    last_gap: float,
    longest: float,
    stops_at_edge: bool,
) -> tuple[float, float, bool]:
    """Moves of the Bessel process of constant dimension, until one ends beyond `last_gap`.

    Returns their duration, their end, and whether that is the edge, which is noticed only if it `stops_at_edge`.
    It gets there after gap^2 / 2 G, with G a gamma variate of shape 1 - dimension / 2, and until then it is a
    Bessel bridge of 4 less the dimension (Pitman and Yor, 1981).
    """
    # They share one Bessel clock, whose pace is exp(2 k s) after the time s.
    half, last_clock, clock, pace = site.dimension / 2, decayed_time(-2 * pull, longest), 0.0, 1.0
    for _ in range(_MOST_MOVES):
        span, left = bessel_span(site, pull, gap, width), (last_clock - clock) / pace
        span = min(span, left)
        if stops_at_edge:
            arrival = gap * gap / (2 * gamma(rng, 1 - half))
            if not arrival > span:
                return min(_time_on(clock + pace * arrival if gap else clock, pull), longest), 0.0, True
            rest = 1 - span / arrival
            square = cir_step(rng, 2 - half, span * rest, (gap * rest) ** 2)
        else:
            square = cir_step(rng, half, span, gap * gap)
        growth = 1 + 2 * pull * span
        gap, clock, pace = math.sqrt(square / growth), clock + pace * span, pace * growth
        if span == left:
            return longest, gap, False
        if gap > last_gap or clock >= last_clock or not 0.5 < pace < 1e3:
            break
    return min(_time_on(clock, pull), longest), gap, False


@inlined
def _time_on(clock: float, pull: float) -> float:
    """The time that has passed when the Bessel clock shows this."""
    return math.log1p(2 * pull * clock) / (2 * pull) if pull else clock


@inlined
def longest_departure(law: DepartureLaw, distance: float) -> int:
    """The first band of durations in which a path from the edge cannot cover this distance, or else the last."""
    band = 0
    while band < len(law.durations) - 1 and law.safe_distances[band] > distance:
        band += 1
    return band


@compiled
def departure(rng: Rng, law: DepartureLaw, scratch: Floats, duration: float) -> float:
    """The distance from the edge, this long after a path was on it. By inverting its law."""
    band = 0
    while band < len(law.durations) - 1 and law.durations[band + 1] >= duration:
        band += 1
    share, weights, powers = (
        max(duration / law.durations[band], 0.25),
        scratch[: 2 * NODES],
        scratch[2 * NODES :],
    )
    for j in range(NODES):
        size, angle = math.exp(law.rates[0, j] * share), law.rates[1, j] * share
        weights[j], weights[NODES + j] = size * math.cos(angle), size * math.sin(angle)
    chance, panel, count = uniform(rng), 0, law.panel_counts[band]
    nearer = 1 - _dot(weights, law.first_chances[band, 0])
    if 1 - chance < nearer:
        return math.exp(law.log_distances[0] + math.log((1 - chance) / nearer) / law.exponent)
    while count > 1:
        half = count >> 1
        panel += half * (_dot(weights, law.first_chances[band, panel + half]) >= chance)
        count -= half
    for power in range(TERMS):
        powers[power] = 0.0
    for j in range(2 * NODES):
        for power in range(TERMS):
            powers[power] += weights[j] * law.chances[np.uint64(band), np.uint64(panel), j, power]
    at, stride = 0.0, 0.5
    while stride > 1e-15:
        at, stride = at + (stride if polynomial(powers, at) >= chance else -stride), stride / 2
    inner, outer = law.log_distances[panel], law.log_distances[panel + 1]
    return math.exp(inner + (outer - inner) * (at + 1) / 2)


@inlined
def _dot(weights: Floats, values: Floats) -> float:
    total = 0.0
    for j in range(2 * NODES):
        total += weights[j] * values[j]
    return total
