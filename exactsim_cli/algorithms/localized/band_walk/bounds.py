"""The bounds on which band_walk's exactness rests. They hold for any band, step, tilt and bend.

docs/band-walk.md derives them; tuning.py chooses what to bound.
"""

import math

import numpy as np

from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Struct, Structs
from exactsim_cli.lamperti.table import Panel


class Plan(Struct):
    """How to propose a piece that starts in one panel, and the bounds that go with that."""

    step: float  # h; 0 marks a plan that has not been made yet
    low: float  # the sides of the band
    high: float
    centre: float  # from which the distance d is measured
    tilt: float  # c
    bend: float  # k, with 1 + k h > 0
    ceiling: float  # G
    short_ceiling: float  # G for a step of at most h / 2
    phi_low: float  # m
    phi_range: float  # on the band, m <= phi <= m + phi_range
    intensity: float  # a bound on the jump intensity there
    discount_rate: float  # of the Poisson points that sample the discount
    low_odds: float  # an exit at that side is accepted with at most this chance
    high_odds: float
    first: int  # the band is panels `first` to `last`
    last: int


@inlined
def log_mean_weight(tilt: float, bend: float, to_go: float, distance: float) -> float:
    """log g(r, d): the mean of exp(c D - k D^2 / 2), where D is d plus Brownian motion over the time r to go.

    Completing the square gives (c d - k d^2 / 2 + c^2 r / 2) / (1 + k r) - log(1 + k r) / 2.
    """
    exponent, damping = distance * (tilt - bend * distance / 2) + tilt * tilt * to_go / 2, bend * to_go
    return exponent / (1 + damping) - math.log1p(damping) / 2 if damping else exponent


@inlined
def bound_plan(
    panels: Structs[Panel], panel: int, low: float, high: float, least_discount_rate: float, plan: Plan
) -> None:
    """Complete a plan whose step, centre, tilt and bend are set.

    The band becomes whole panels that cover (low, high) and both neighbours of `panel`.
    """
    first, last = max(panel - 1, 0), min(panel + 1, len(panels) - 2)
    while first > 0 and panels[first].y > low:
        first -= 1
    while last < len(panels) - 2 and panels[last + 1].y < high:
        last += 1
    phi_low, phi_high, intensity = math.inf, -math.inf, 0.0
    for index in range(np.uint64(first), np.uint64(last + 1)):
        here = panels[index]
        phi_low, phi_high = min(phi_low, here.phi_low), max(phi_high, here.phi_high)
        intensity = max(intensity, here.intensity_high)
    plan.first, plan.last, plan.low, plan.high = first, last, panels[first].y, panels[last + 1].y
    plan.phi_low, plan.phi_range, plan.intensity = phi_low, phi_high - phi_low, intensity
    # At this rate no factor of the discount is negative.
    plan.discount_rate = (
        max(least_discount_rate, panels[last + 1].x - panels[first].x) if least_discount_rate else 0.0
    )

    # Between two times a function exceeds its values there by at most its concavity times an eighth of the
    # squared gap. The second derivative of -log g in r is k (c - k d)^2 / v^3 - k^2 / 2 v^2, with v = 1 + k r.
    tilt, bend, least = plan.tilt, plan.bend, min(1 + plan.bend * plan.step, 1.0)
    steepest = max(abs(tilt - bend * (plan.low - plan.centre)), abs(tilt - bend * (plan.high - plan.centre)))
    sag = (max(-bend, 0.0) * steepest**2 / least + bend * bend / 2) * (plan.step / least) ** 2 / 32
    now, midway = _ceilings_at(panels, plan, 0.0), _ceilings_at(panels, plan, plan.step / 2)
    outset = _ceilings_at(panels, plan, plan.step)
    plan.short_ceiling = max(now[0], midway[0]) + sag
    plan.ceiling = max(plan.short_ceiling, outset[0] + sag)
    plan.low_odds = math.exp(max(now[1], midway[1], outset[1]) + sag - plan.short_ceiling)
    plan.high_odds = math.exp(max(now[2], midway[2], outset[2]) + sag - plan.short_ceiling)


@compiled
def _ceilings_at(panels: Structs[Panel], plan: Plan, to_go: float) -> tuple[float, float, float]:
    """Bounds on A + m r - log g at r = to_go: over the band, at its lower side and at its upper side.

    On a panel, A is within `chord_error` of its chord, and -log g is a parabola in y.
    """
    tilt, bend = plan.tilt / (1 + plan.bend * to_go), plan.bend / (1 + plan.bend * to_go)
    centre, concavity = plan.centre, max(-bend, 0.0) / 8
    here = panels[plan.first]
    left = here.potential - (here.y - centre) * (tilt - bend / 2 * (here.y - centre))
    ceiling, at_low = -math.inf, left + here.chord_error
    for index in range(np.uint64(plan.first), np.uint64(plan.last + 1)):
        here, there = panels[index], panels[index + np.uint64(1)]
        right = there.potential - (there.y - centre) * (tilt - bend / 2 * (there.y - centre))
        ceiling, left = (
            max(ceiling, max(left, right) + here.chord_error + concavity * (there.y - here.y) ** 2),
            right,
        )
    gain, loss = plan.phi_low * to_go, log_mean_weight(plan.tilt, plan.bend, to_go, 0.0)
    shift = gain - loss + 1e-14 * (1 + abs(gain) + abs(loss) + abs(tilt) * (plan.high - plan.low))
    return ceiling + shift, at_low + shift, left + panels[plan.last].chord_error + shift
