"""Bounds over a band, and the choice of its half-width (the "optimal levels" of Giesecke and Smelov, section 5.4)."""

import math
from typing import NamedTuple

from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.lamperti.table import Panel


class Bounds(NamedTuple):
    """What holds over a band that lies within panels `first` to `last`. `ceiling` bounds A."""

    first: int
    last: int
    phi_low: float
    phi_high: float
    x_low: float
    x_high: float
    ceiling: float
    intensity: float


@compiled
def bounds_within(panels: Structs[Panel], panel: int, low: float, high: float) -> Bounds:
    """The bounds over the band [low, high], of which `panel` must hold a point."""
    first = last = panel
    while first > 0 and panels[first].y >= low:
        first -= 1
    while last < len(panels) - 2 and panels[last + 1].y <= high:
        last += 1
    phi_low, phi_high, ceiling, intensity = math.inf, -math.inf, -math.inf, 0.0
    for index in range(first, last + 1):
        here = panels[index]
        phi_low, phi_high = min(phi_low, here.phi_low), max(phi_high, here.phi_high)
        intensity = max(intensity, here.intensity_high)
        uphill = min(high, panels[index + 1].y) if here.slope > 0 else max(low, here.y)
        ceiling = max(ceiling, here.potential + here.slope * (uphill - here.y) + here.chord_error)
    return Bounds(first, last, phi_low, phi_high, panels[first].x, panels[last + 1].x, ceiling, intensity)


@compiled
def best_half_width(panels: Structs[Panel], panel: int, time_left: float) -> float:
    """The half-width, from a geometric grid, that maximises a lower bound on the time gained per proposal."""
    y = (panels[panel].y + panels[panel + 1].y) / 2
    widest = min(4 * math.sqrt(time_left), panels[-1].y - panels[0].y)
    half_width = min((panels[panel + 1].y - y) / 2, 0.1 / abs(panels[panel].slope), widest / 2)
    best, best_gain = half_width, 0.0
    while half_width < widest:
        gain = _gain(panels, panel, y, half_width, time_left)
        if gain > best_gain:
            best, best_gain = half_width, gain
        elif not gain > best_gain / 2:
            break
        half_width *= 1.25
    return best


@inlined
def _gain(panels: Structs[Panel], panel: int, y: float, half_width: float, time_left: float) -> float:
    """Their estimate of (30): E[duration * exp(A(end) - M * duration)] / (K * S).

    Jumps are taken to come at the bounding rate, and a piece that does not exit to end where it began.
    """
    bounds = bounds_within(panels, panel, y - half_width, y + half_width)
    first, last, here = panels[bounds.first], panels[bounds.last], panels[panel]
    at_start = math.exp(here.potential + here.slope * (y - here.y) - bounds.ceiling)
    at_exit = (
        math.exp(first.potential + first.slope * (max(y - half_width, first.y) - first.y) - bounds.ceiling)
        / 2
    )
    top = min(y + half_width, panels[bounds.last + 1].y)
    at_exit += math.exp(last.potential + last.slope * (top - last.y) - bounds.ceiling) / 2
    step = min(time_left, 1 / -bounds.phi_low if bounds.phi_low < 0 else math.inf)
    decay, span, slices = bounds.phi_high + bounds.intensity, min(step, 8 * half_width * half_width), 16
    gain, inside = 0.0, 1.0
    for index in range(slices):
        time, later = (
            span * (index + 0.5) / slices,
            _still_inside(span * (index + 1) / slices / half_width**2),
        )
        endings = (
            at_exit * (inside - later) + at_start * bounds.intensity * (inside + later) / 2 * span / slices
        )
        gain, inside = gain + time * math.exp(-decay * time) * endings, later
    return (gain + span * math.exp(-decay * span) * at_start * inside) * math.exp(
        min(0.0, bounds.phi_low * step)
    )


@inlined
def _still_inside(time: float) -> float:
    """To three digits, the chance that Brownian motion has not left (-1, 1) by this time."""
    if time < 0.7:
        return 1 - 2 * math.erfc(1 / math.sqrt(2 * time))
    return 4 / math.pi * math.exp(-(math.pi**2) * time / 8)
