"""Panels that bound the surface at all times in a window.

The likelihood is unchanged if a gauge a(v) is taken from A and its derivative from phi. With a(v) close to A at
the start of the piece, what is left of A and phi hardly moves within the band. The envelope of that over the window
is a row of ordinary panels, to which the parent package's bounds and tuning apply as they are.
"""

import math

from exactsim_cli.algorithms.localized.band_walk.general.inputs import TimedPlan
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds, strips_within
from exactsim_cli.lamperti.in_time.fit import POTENTIAL
from exactsim_cli.lamperti.in_time.surface import Surface, place_of, value_at
from exactsim_cli.lamperti.table import Panel


@inlined
def gauge_at(plan: TimedPlan, since: float) -> tuple[float, float]:
    """The gauge and its derivative, this long after the start of the plan's first leaf."""
    return since * (
        plan.gauge_rate + plan.gauge_change * since / 2
    ), plan.gauge_rate + plan.gauge_change * since


@inlined
def gauge_through(
    surface: Surface, bounds: SurfaceBounds, leaf: int, last_leaf: int, y: float
) -> tuple[float, float]:
    """The rate and change of the parabola through A at y at the window's start, middle and end."""
    start, end = bounds.edges[leaf], bounds.edges[last_leaf + 1]
    middle = (start + end) / 2
    at_start = value_at(surface, place_of(surface, bounds.slabs[leaf], start, y), POTENTIAL)
    slab = bounds.slabs[last_at_or_below(bounds.edges, leaf, last_leaf - leaf + 1, middle)]
    half = value_at(surface, place_of(surface, slab, middle, y), POTENTIAL) - at_start
    whole = value_at(surface, place_of(surface, bounds.slabs[last_leaf], end, y), POTENTIAL) - at_start
    if abs(half) + abs(whole) < 1e-9:  # rounding error, which a short window would magnify
        return 0.0, 0.0
    return (4 * half - whole) / (end - start), 4 * (whole - 2 * half) / (end - start) ** 2


@inlined
def trend_of_least_phi(bounds: SurfaceBounds, leaf: int, plan: TimedPlan) -> float:
    """How fast the least of phi on a plan's band, less the gauge's derivative, rises over its window."""
    length, rise = bounds.edges[plan.last_leaf + 1] - bounds.edges[leaf], 0.0
    for end, own in enumerate((leaf, plan.last_leaf)):
        (first, last), least = strips_within(bounds, own, plan.low, plan.high), math.inf
        for strip in range(first, last + 1):
            least = min(least, bounds.phi[own, end, strip, 0], bounds.phi[own, end, strip, 1])
        rise += (2 * end - 1) * least
    return rise / length - plan.gauge_change


@compiled
def envelope(bounds: SurfaceBounds, leaf: int, plan: TimedPlan, first: int, panels: Structs[Panel]) -> None:
    """Fill panels, from the strip `first` on, with bounds on A and phi less the gauge over the plan's window.

    A panel is its strip as it lies at the start. Each strip that ever overlaps it is bounded at its corners, since
    A less the gauge and the panel's chord is bilinear there, to within the known errors.
    """
    count, strips = len(panels) - 1, len(bounds.x_low)
    for index in range(count + 1):
        panel = panels[index]
        panel.y, panel.potential = bounds.y[leaf, 0, first + index], bounds.potential[leaf, 0, first + index]
        panel.x, panel.chord_error, panel.intensity_high = bounds.variation[first + index], 0.0, 0.0
        panel.phi_low, panel.phi_high = math.inf, -math.inf
    # The chords are those of the middle of the window, where they lie among the others.
    middle = (leaf + plan.last_leaf + 1) // 2
    shift = gauge_at(plan, bounds.edges[middle] - bounds.edges[leaf])[0]
    row, values = bounds.y[middle, 0], bounds.potential[middle, 0]
    for index in range(count + 1):
        panel = panels[index]
        # The table's ends may move, and a band may pass them, since the path is stopped there.
        if first + index in (0, strips):
            panel.y = bounds.y_range[int(first + index > 0)]
        strip = last_at_or_below(row, 0, strips, panel.y)
        slope = (values[strip + 1] - values[strip]) / (row[strip + 1] - row[strip])
        panel.potential = values[strip] + slope * (panel.y - row[strip]) - shift
    for index in range(count):
        here, there = panels[index], panels[index + 1]
        here.slope = (there.potential - here.potential) / (there.y - here.y)
    for other in range(leaf, plan.last_leaf + 1):
        _take_in_leaf(bounds, other, plan, bounds.edges[leaf], panels)
    for index in range(count):
        if panels[index].phi_low > panels[index].phi_high:  # the table never comes here, and so no path does
            panels[index].phi_low = panels[index].phi_high = 0.0


@inlined
def _take_in_leaf(
    bounds: SurfaceBounds, leaf: int, plan: TimedPlan, origin: float, panels: Structs[Panel]
) -> None:
    y, count = bounds.y[leaf], len(panels) - 1
    gauges = gauge_at(plan, bounds.edges[leaf] - origin), gauge_at(plan, bounds.edges[leaf + 1] - origin)
    sag = abs(plan.gauge_change) * (bounds.edges[leaf + 1] - bounds.edges[leaf]) ** 2 / 8
    sag += 1e-14 * (abs(gauges[0][0]) + abs(gauges[1][0]))
    first, (lowest, highest) = 0, strips_within(bounds, leaf, panels[0].y, panels[count].y)
    for strip in range(lowest, highest + 1):
        low, high = bounds.swept[leaf, 0, strip], bounds.swept[leaf, 1, strip]
        if high <= panels[0].y or low >= panels[count].y:
            continue
        while panels[first + 1].y <= low:
            first += 1
        for index in range(first, count):
            panel = panels[index]
            if panel.y >= high:
                break
            errors = (
                bounds.potential_error[leaf, strip] + abs(panel.slope) * bounds.y_error[leaf, strip] + sag
            )
            for end in range(2):
                gauge, rate = gauges[end]
                for vertex in range(strip, strip + 2):
                    phi = bounds.phi[leaf, end, strip, vertex - strip] - rate
                    panel.phi_low = min(panel.phi_low, phi - bounds.phi_error[leaf, strip])
                    panel.phi_high = max(panel.phi_high, phi + bounds.phi_error[leaf, strip])
                    chord = panel.potential + panel.slope * (y[end, vertex] - panel.y)
                    excess = bounds.potential[leaf, end, vertex] - gauge - chord
                    panel.chord_error = max(panel.chord_error, excess + errors)
            panel.intensity_high = max(panel.intensity_high, bounds.intensity[leaf, strip])


@compiled
def states_within(
    bounds: SurfaceBounds, leaf: int, last_leaf: int, low: float, high: float
) -> tuple[float, float]:
    """The range of x in a band during these leaves."""
    least, most = math.inf, -math.inf
    for other in range(leaf, last_leaf + 1):
        first, last = strips_within(bounds, other, low, high)
        least, most = min(least, bounds.x_low[first]), max(most, bounds.x_high[last])
    return least, most
