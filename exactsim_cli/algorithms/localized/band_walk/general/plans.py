"""Choosing the window of time over which a plan's bounds hold. Nothing here bears on exactness.

A full search is made once for each block of leaves and strips, and each plan starts from its block's result. So a
plan does not depend on which others were made before it, and a seed gives the same paths on any number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.envelope import (
    envelope,
    gauge_through,
    states_within,
    trend_of_least_phi,
)
from exactsim_cli.algorithms.localized.band_walk.general.inputs import GeneralInputs, TimedPlan
from exactsim_cli.algorithms.localized.band_walk.tuning import (
    BRIEF,
    FULL,
    NO_SEARCH,
    Choice,
    Costs,
    Task,
    first_choice,
    search,
)
from exactsim_cli.algorithms.paths.integrals import range_of_exponents
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.in_time.bounds import SurfaceBounds
from exactsim_cli.lamperti.in_time.squeeze import strip_near

# The leaves and strips of a block, and the places in a row of `GeneralInputs.blocks`; its `Choice` comes last.
BLOCK, _LENGTH, _COST = 6, 0, 1
# A table with fewer plans than this searches fully for each, and one with ten times as many only where it must.
_FEW_PLANS = 3000
# A band may reach this many standard deviations of the window, besides the drift.
_REACH = 5.0
# Extremes are cheaper far from a band's sides, which is worth this factor in the cost of a piece.
_FOR_EXTREMES = 1.3
# A gauge is not made to lean for less than this, times the window squared.
_LEAST_LEAN = 0.1
# A plan that costs this many times as much as its block's looks for a window of its own.
_MOST_EXCESS = 10.0
_UNKNOWN: Choice = (math.nan, 0.0, 0.0, 0.0, 0.0)


class _Candidate(NamedTuple):
    """What a plan is made from, and its cost per unit of time."""

    last_leaf: int
    choice: Choice
    lean: float
    cost: float


@inlined
def plan_at(inputs: GeneralInputs, leaf: int, y: float) -> int:
    """The index of the plan for a piece that starts at y within this leaf, made on first use."""
    strips = len(inputs.bounds.x_low)
    strip = strip_near(inputs.squeeze, inputs.bounds, leaf, y)
    index = np.uint64(leaf * strips + strip)
    if inputs.plans[index].step == 0:
        _make_plan(inputs, leaf, strip, inputs.plans[index])
    return leaf * strips + strip


@compiled
def _make_plan(inputs: GeneralInputs, leaf: int, strip: int, plan: TimedPlan) -> None:
    bounds, block, count = inputs.bounds, inputs.blocks[leaf // BLOCK, strip // BLOCK], len(inputs.plans)
    if not block[_LENGTH]:
        _search_block(inputs, leaf - leaf % BLOCK, strip - strip % BLOCK, plan)
    # Equal pieces up to the next stop leave no short remainder.
    left = bounds.edges[bounds.last_leaves[leaf] + 1] - bounds.edges[leaf]
    last_leaf = _last_leaf_after(bounds, leaf, left / max(round(left / block[_LENGTH]), 1))
    choice = block[2], block[3], block[4], block[5], block[6]
    effort = FULL if count < _FEW_PLANS else BRIEF if count < 10 * _FEW_PLANS else NO_SEARCH
    choice, cost = _plan_window(inputs, leaf, last_leaf, strip, choice, 0.0, effort, plan)
    best = _Candidate(last_leaf, choice, 0.0, cost)
    if best.cost > 2 * block[_COST]:
        # Next to an edge the block's band may take in a pole of phi, and no small change gets it out.
        best = _better(inputs, leaf, strip, best, _UNKNOWN, 0.0, FULL, 1.0, plan)
    if best.cost > _MOST_EXCESS * block[_COST] and last_leaf > leaf:
        # Where the clock slows down, a window as long as the block's may take in far more of time.
        own = _search_windows(inputs, leaf, strip, plan)
        best = own if own.cost < best.cost else best
        _plan_window(inputs, leaf, best.last_leaf, strip, best.choice, 0.0, NO_SEARCH, plan)
    last_leaf, lean = best.last_leaf, trend_of_least_phi(bounds, leaf, plan)
    length = bounds.edges[last_leaf + 1] - bounds.edges[leaf]
    if count < _FEW_PLANS and plan.step >= length and abs(lean) * length**2 > _LEAST_LEAN:
        best = _better(inputs, leaf, strip, best, best.choice, lean, BRIEF, 1.0, plan)
    if inputs.wants_extremes:
        wide = best.choice[0], math.log(_REACH), math.log(_REACH), best.choice[3], best.choice[4]
        _better(inputs, leaf, strip, best, wide, best.lean, NO_SEARCH, _FOR_EXTREMES, plan)
    _bound_states(inputs, leaf, plan)


@compiled
def _better(
    inputs: GeneralInputs,
    leaf: int,
    strip: int,
    best: _Candidate,
    choice: Choice,
    lean: float,
    effort: tuple[float, float, int],
    allowance: float,
    plan: TimedPlan,
) -> _Candidate:
    """Search the same window from another choice, and keep that if it costs at most `allowance` times as much."""
    choice, cost = _plan_window(inputs, leaf, best.last_leaf, strip, choice, lean, effort, plan)
    if cost <= allowance * best.cost:
        return _Candidate(best.last_leaf, choice, lean, cost)
    _plan_window(inputs, leaf, best.last_leaf, strip, best.choice, best.lean, NO_SEARCH, plan)
    return best


@inlined
def _bound_states(inputs: GeneralInputs, leaf: int, plan: TimedPlan) -> None:
    """Complete a plan with what depends on the range of x in its band."""
    bounds, last_leaf = inputs.bounds, plan.last_leaf
    plan.x_low, plan.x_high = states_within(bounds, leaf, last_leaf, plan.low, plan.high)
    for other in range(leaf, last_leaf + 1):
        plan.slowness = max(plan.slowness, bounds.slowness[other])
    nodes = inputs.surface.x_nodes
    for slab in range(bounds.slabs[leaf], bounds.slabs[last_leaf] + 1):
        for panel in range(last_at_or_below(nodes, 0, len(nodes) - 1, plan.x_low), len(nodes) - 1):
            if nodes[panel] >= plan.x_high:
                break
            plan.level_speed = max(plan.level_speed, bounds.level_speeds[slab, panel])
    if inputs.least_point_rate:
        times = bounds.times[leaf], bounds.times[last_leaf + 1]
        widest = range_of_exponents(inputs.integrands, (plan.x_low, plan.x_high), times)
        plan.discount_rate = max(inputs.least_point_rate, widest) * plan.slowness


@inlined
def _last_leaf_after(bounds: SurfaceBounds, leaf: int, length: float) -> int:
    """The last leaf of the window whose length is nearest to this one."""
    end = bounds.edges[leaf] + length
    last = last_at_or_below(bounds.edges, leaf, bounds.last_leaves[leaf] - leaf + 1, end)
    return last - int(last > leaf and end - bounds.edges[last] < bounds.edges[last + 1] - end)


@inlined
def _search_block(inputs: GeneralInputs, leaf: int, strip: int, trial: TimedPlan) -> None:
    """Fill in the block that starts at this leaf and strip."""
    bounds, block = inputs.bounds, inputs.blocks[leaf // BLOCK, strip // BLOCK]
    span = bounds.edges[min(leaf + BLOCK, len(bounds.slabs))] - bounds.edges[leaf]
    while bounds.edges[leaf + 1] - bounds.edges[leaf] < 1e-3 * span:  # as between two dates that nearly agree
        leaf += 1
    best = _search_windows(inputs, leaf, min(strip + BLOCK // 2, len(bounds.x_low) - 1), trial)
    block[_COST], block[_LENGTH] = best.cost, bounds.edges[best.last_leaf + 1] - bounds.edges[leaf]
    for index in range(len(best.choice)):
        block[_COST + 1 + index] = best.choice[index]


@compiled
def _search_windows(inputs: GeneralInputs, leaf: int, strip: int, trial: TimedPlan) -> _Candidate:
    """Windows grow from one leaf until the cost per unit of time is well past its least.

    The other way round fails: where coefficients oscillate, all long windows are equally bad.
    """
    bounds, last_leaf, choice = inputs.bounds, leaf, _UNKNOWN
    best = _Candidate(leaf, choice, 0.0, math.inf)
    while True:
        choice, cost = _plan_window(inputs, leaf, last_leaf, strip, choice, 0.0, FULL, trial)
        length = bounds.edges[last_leaf + 1] - bounds.edges[leaf]
        fills_window = choice[0] >= math.log(min(length, inputs.longest_gap)) - 0.1
        if fills_window:
            choice = (math.inf, choice[1], choice[2], choice[3], choice[4])
        if cost <= best.cost:
            best = _Candidate(last_leaf, choice, 0.0, cost)
        if last_leaf == bounds.last_leaves[leaf] or cost > (1.3 if fills_window else 1) * best.cost:
            return best
        growth = 3 if cost == best.cost and trial.phi_range * length < 0.1 else 1.5
        last_leaf = max(_last_leaf_after(bounds, leaf, growth * length), last_leaf + 1)


@compiled
def _plan_window(
    inputs: GeneralInputs,
    leaf: int,
    last_leaf: int,
    strip: int,
    choice: Choice,
    lean: float,
    effort: tuple[float, float, int],
    plan: TimedPlan,
) -> tuple[Choice, float]:
    """Make the plan for these leaves, by a search from `choice`. Returns the best, and its cost per unit of time.

    `lean` is added to the gauge's second derivative, so that a constant lower bound fits phi better.
    """
    bounds, nodes = inputs.bounds, inputs.bounds.y[leaf, 0]
    length, y = bounds.edges[last_leaf + 1] - bounds.edges[leaf], (nodes[strip] + nodes[strip + 1]) / 2
    plan.last_leaf = last_leaf
    rate, change = gauge_through(inputs.surface, bounds, leaf, last_leaf, y)
    plan.gauge_rate, plan.gauge_change = rate - lean * length / 2, change + lean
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
    envelope(bounds, leaf, plan, first, panels)
    least_rate = inputs.least_point_rate * bounds.slowness[leaf]
    if math.isnan(choice[0]):
        choice = first_choice(panels, strip - first, time_left)
    choice = (min(choice[0], math.log(time_left)), choice[1], choice[2], choice[3], choice[4])
    choice, cost = search(
        panels,
        strip - first,
        Task(time_left, least_rate, Costs(inputs.overhead, 0.0, inputs.overhead, 0.3, 1.0, inputs.toll, 0.0)),
        choice,
        effort,
        plan,
    )
    # The search took A from the middle of the window, where the lean has moved it from where pieces end.
    return choice, cost / time_left * math.exp(lean * length**2 / 8)
