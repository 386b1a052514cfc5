"""Plans over a window of time, by way of panels that bound the surface at all times in the window.

The likelihood is unchanged if a gauge a(v) is taken from A and its derivative from phi. With a(v) close to A at
the start of the piece, what is left of A and phi hardly moves within the band. The envelope of that over the window
is a row of ordinary panels, to which the parent package's bounds and tuning apply as they are.
"""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.in_time.inputs import TimedInputs, TimedPlan
from exactsim_cli.algorithms.localized.band_walk.tuning import make_plan
from exactsim_cli.algorithms.paths.integrals import range_of_exponents
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds
from exactsim_cli.lamperti.in_time.surface import Surface, place_of, potential_at
from exactsim_cli.lamperti.table import Panel

# A band may reach this many standard deviations of the window, besides the drift.
_REACH = 5.0


@inlined
def plan_at(inputs: TimedInputs, leaf: int, y: float) -> TimedPlan:
    """The plan for a piece that starts at y within this leaf, made on first use."""
    strips = len(inputs.bounds.x_low)
    strip = last_at_or_below(inputs.bounds.y[np.uint64(leaf), 0], 0, strips, y)
    index = np.uint64(leaf * strips + strip)
    if inputs.plans[index].step == 0:
        _choose_window(inputs, leaf, strip)
    return inputs.plans[index]


@inlined
def gauge_at(plan: TimedPlan, since: float) -> tuple[float, float]:
    """The gauge and its derivative, this long after the start of the plan's first leaf."""
    return since * (
        plan.gauge_rate + plan.gauge_change * since / 2
    ), plan.gauge_rate + plan.gauge_change * since


@compiled
def _choose_window(inputs: TimedInputs, leaf: int, strip: int) -> None:
    """Windows are halved, from about that of the neighbouring plans, while the cost per unit of time falls."""
    bounds, strips = inputs.bounds, len(inputs.bounds.x_low)
    most, index = bounds.last_leaves[leaf] - leaf + 1, leaf * strips + strip
    leaves = most
    for other in (index - strips, index + strips, index - 1, index + 1):
        if 0 <= other < len(inputs.plans) and inputs.plans[other].step:
            leaves = min(max(inputs.plans[other].last_leaf - other // strips + 1, 1), most)
    best, factor, first = math.inf, 2.0, leaves
    while True:
        cost = _plan_window(inputs, leaf, leaf + leaves - 1, strip)
        is_better = cost < best
        if is_better:
            best = cost
            _copy(inputs.trial[0], inputs.plans[index])
        if factor > 1 and (not is_better or leaves == most):
            if inputs.plans[index].last_leaf != leaf + first - 1:
                break
            factor, leaves, is_better = 0.5, first, True
        if not is_better or (factor < 1 and leaves == 1):
            break
        leaves = min(math.ceil(leaves * factor), most)
    plan = inputs.plans[index]
    plan.x_low, plan.x_high = _states_within(bounds, leaf, plan.last_leaf, plan.low, plan.high)
    for other in range(leaf, plan.last_leaf + 1):
        plan.slowness = max(plan.slowness, bounds.slowness[other])
    if inputs.least_point_rate:
        times = bounds.times[leaf], bounds.times[plan.last_leaf + 1]
        widest = range_of_exponents(inputs.integrands, (plan.x_low, plan.x_high), times)
        plan.discount_rate = max(inputs.least_point_rate, widest) * plan.slowness


@inlined
def _copy(source: TimedPlan, target: TimedPlan) -> None:
    target.low, target.high, target.centre, target.tilt = source.low, source.high, source.centre, source.tilt
    target.bend, target.ceiling, target.short_ceiling = source.bend, source.ceiling, source.short_ceiling
    target.phi_low, target.phi_range, target.intensity = source.phi_low, source.phi_range, source.intensity
    target.discount_rate, target.last_leaf = source.discount_rate, source.last_leaf
    target.gauge_rate, target.gauge_change, target.step = source.gauge_rate, source.gauge_change, source.step


@compiled
def _plan_window(inputs: TimedInputs, leaf: int, last_leaf: int, strip: int) -> float:
    """Make the trial plan for these leaves, and return its cost per unit of time."""
    bounds, plan, nodes = inputs.bounds, inputs.trial[0], inputs.bounds.y[leaf, 0]
    length, y = bounds.edges[last_leaf + 1] - bounds.edges[leaf], (nodes[strip] + nodes[strip + 1]) / 2
    plan.last_leaf = last_leaf
    plan.gauge_rate, plan.gauge_change = _gauge_through(inputs.surface, bounds, leaf, last_leaf, y)
    time_left = min(length, inputs.longest_gap) * (1 + 1e-9)
    drift = (bounds.potential[leaf, 0, strip + 1] - bounds.potential[leaf, 0, strip]) / (
        nodes[strip + 1] - nodes[strip]
    )
    reach, strips = _REACH * math.sqrt(time_left), len(nodes) - 1
    first = min(
        last_at_or_below(nodes, 0, strips, y - reach + min(drift * time_left, 0.0)), max(strip - 1, 0)
    )
    last = max(
        last_at_or_below(nodes, 0, strips, y + reach + max(drift * time_left, 0.0)),
        min(strip + 1, strips - 1),
    )
    panels = inputs.panels[: last - first + 2]
    _envelope(bounds, leaf, plan, first, panels)
    least_rate = inputs.least_point_rate * bounds.slowness[leaf]
    cost = make_plan(panels, strip - first, time_left, least_rate, plan)
    # A piece starts anywhere in the first leaf, and so covers less than the window.
    return cost / min(
        time_left, length - (bounds.edges[leaf + 1] - bounds.edges[leaf]) * (0.3 if leaf else 0.0)
    )


@inlined
def _gauge_through(
    surface: Surface, bounds: SurfaceBounds, leaf: int, last_leaf: int, y: float
) -> tuple[float, float]:
    """The rate and change of the parabola through A at y at the window's start, middle and end."""
    start, end = bounds.edges[leaf], bounds.edges[last_leaf + 1]
    middle = (start + end) / 2
    at_start = potential_at(surface, place_of(surface, bounds.slabs[leaf], start, y))
    slab = bounds.slabs[last_at_or_below(bounds.edges, leaf, last_leaf - leaf + 1, middle)]
    half = potential_at(surface, place_of(surface, slab, middle, y)) - at_start
    whole = potential_at(surface, place_of(surface, bounds.slabs[last_leaf], end, y)) - at_start
    if abs(half) + abs(whole) < 1e-9:  # rounding error, which a short window would magnify
        return 0.0, 0.0
    return (4 * half - whole) / (end - start), 4 * (whole - 2 * half) / (end - start) ** 2


@compiled
def _envelope(bounds: SurfaceBounds, leaf: int, plan: TimedPlan, first: int, panels: Structs[Panel]) -> None:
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
    y, count, strips = bounds.y[leaf], len(panels) - 1, len(bounds.x_low)
    gauges = gauge_at(plan, bounds.edges[leaf] - origin), gauge_at(plan, bounds.edges[leaf + 1] - origin)
    sag = abs(plan.gauge_change) * (bounds.edges[leaf + 1] - bounds.edges[leaf]) ** 2 / 8
    sag += 1e-14 * (abs(gauges[0][0]) + abs(gauges[1][0]))
    first = 0
    for strip in range(strips):
        low, high = _extent(bounds, leaf, strip)
        if high <= panels[0].y or low >= panels[count].y:
            continue
        while first > 0 and panels[first].y > low:
            first -= 1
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
                panel.phi_low = min(panel.phi_low, bounds.phi_low[leaf, end, strip] - rate)
                panel.phi_high = max(panel.phi_high, bounds.phi_high[leaf, end, strip] - rate)
                for vertex in range(strip, strip + 2):
                    chord = panel.potential + panel.slope * (y[end, vertex] - panel.y)
                    excess = bounds.potential[leaf, end, vertex] - gauge - chord
                    panel.chord_error = max(panel.chord_error, excess + errors)
            panel.intensity_high = max(panel.intensity_high, bounds.intensity[leaf, strip])


@inlined
def _extent(bounds: SurfaceBounds, leaf: int, strip: int) -> tuple[float, float]:
    """The range of y that a strip sweeps during a leaf."""
    y, error = bounds.y[leaf], bounds.y_error[leaf, strip]
    return min(y[0, strip], y[1, strip]) - error, max(y[0, strip + 1], y[1, strip + 1]) + error


@compiled
def _states_within(
    bounds: SurfaceBounds, leaf: int, last_leaf: int, low: float, high: float
) -> tuple[float, float]:
    """The range of x in a band during these leaves."""
    least, most = math.inf, -math.inf
    for other in range(leaf, last_leaf + 1):
        for strip in range(len(bounds.x_low)):
            bottom, top = _extent(bounds, other, strip)
            if top >= low and bottom <= high:
                least, most = min(least, bounds.x_low[strip]), max(most, bounds.x_high[strip])
    return least, most
