"""Choosing band_walk's band, step, tilt and bend for a panel, so as to minimise the expected cost.

Nothing here bears on exactness, since bounds.py bounds whatever is chosen. The cost model is rough, and a poor
choice merely runs slower.
"""

import math
from typing import NamedTuple

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan, bound_plan, log_mean_weight
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.table import Panel

# The logarithms of the step, of the band's two margins and of 1 + bend * step, and the first drift's offset.
Choice = tuple[float, float, float, float, float]

# Bands of thousands of panels are cheap to walk but dear to tune, so the search also has a budget of panels.
_SEARCH_PANELS = 150_000
# The first stride, the last stride and the most rounds of a search.
FULL, BRIEF, NO_SEARCH = (1.0, 0.125, 60), (0.4, 0.4, 1), (0.0, 0.0, 0)
# More idle candidates for a jump than this in one step show a band that reaches towards a pole of the intensity.
_MOST_IDLE_ARRIVALS = 8.0
TOLL_NEAR_SIDES = 3.0
_HOPELESS, _SHORTEST_LOG_STEP = 1e300, -650


class Costs(NamedTuple):
    """What things cost, in events. These and the fractions in `_cost` were tuned by timing a dozen models."""

    piece: float
    second_piece: float  # the further cost of a path that is not one piece
    exit: float
    rejected_exit: float  # the share of that which is spent on an exit that is rejected at once
    other_point: float  # a candidate for a jump, or a point of the discount
    toll: float  # any further cost of a proposal per unit of time
    # Within this distance of a side of the band, the toll is TOLL_NEAR_SIDES times as high.
    reach: float


class Task(NamedTuple):
    """What a plan is tuned for."""

    time_left: float
    least_discount_rate: float
    costs: Costs


@inlined
def is_wasteful(bound: float, intensity: float, step: float) -> bool:
    """Whether a bound on the intensity is so far above its value at the start that the band should be narrower."""
    return (bound - 10 * intensity) * step > _MOST_IDLE_ARRIVALS


@inlined
def first_choice(panels: Structs[Panel], panel: int, time_left: float) -> Choice:
    """Where a search starts if nothing better is known."""
    length = panels[panel + 1].y - panels[panel].y
    stay = min(length * length, length / abs(panels[panel].slope))
    return math.log(min(time_left, max(stay, 1e-200))), 0.7, 0.7, 0.0, 0.0


@compiled
def search(
    panels: Structs[Panel],
    panel: int,
    task: Task,
    best: Choice,
    effort: tuple[float, float, int],
    plan: Plan,
) -> tuple[Choice, float]:
    """Improve a choice by a pattern search and fill in its plan. Returns it, and its cost."""
    best_cost, (stride, last_stride, rounds) = (
        _cost(panels, panel, task, best, plan),
        effort,
    )
    # A search cannot find its way from where acceptance underflows: a step too long, or too short for its bend.
    while not best_cost < _HOPELESS:
        if not best[0] > _SHORTEST_LOG_STEP:
            raise RunError(
                "the drift or the jump intensity is too large somewhere for any step to be accepted"
            )
        best = best[0] - (not (best[3] or best[4])), best[1], best[2], 0.0, 0.0
        best_cost = _cost(panels, panel, task, best, plan)
    scanned = 0
    for _ in range(rounds):
        improved = False
        for move in range(2 * len(best)):
            while move == 0 or scanned < _SEARCH_PANELS:
                trial = _moved(
                    best, move // 2, stride if move % 2 == 0 else -stride, math.log(task.time_left)
                )
                cost = _cost(panels, panel, task, trial, plan)
                scanned += plan.last - plan.first
                if not cost < 0.995 * best_cost:
                    break
                best, best_cost, improved = trial, cost, True
        if scanned > _SEARCH_PANELS:
            break
        if not improved:
            if stride <= last_stride:
                break
            stride /= 2
    return best, _cost(panels, panel, task, best, plan)


@inlined
def _moved(choice: Choice, axis: int, change: float, largest_log_step: float) -> Choice:
    return (
        min(choice[0] + change * (axis == 0), largest_log_step),
        choice[1] + change / 2 * (axis == 1),
        choice[2] + change / 2 * (axis == 2),
        min(max(choice[3] + change / 2 * (axis == 3), -1.5), 2.5),
        choice[4] + change / 2 * (axis == 4),
    )


@inlined
def _exit_chance(distance: float, drift: float, step: float) -> float:
    """The chance that Brownian motion with this drift gains `distance` within the step."""
    scale = math.sqrt(2 * step)
    mirror = (distance + drift * step) / scale
    if mirror > 10:
        return math.erfc((distance - drift * step) / scale) / 2
    return (
        math.erfc((distance - drift * step) / scale) + math.exp(2 * drift * distance) * math.erfc(mirror)
    ) / 2


@compiled
def _cost(
    panels: Structs[Panel],
    panel: int,
    task: Task,
    choice: Choice,
    plan: Plan,
) -> float:
    """Fill the plan from a choice, and estimate the cost of covering `time_left` with pieces like it."""
    here, there, (time_left, least_discount_rate, costs) = panels[panel], panels[panel + 1], task
    step = time_left if choice[0] >= math.log(time_left) else math.exp(choice[0])
    y, potential, spread = (here.y + there.y) / 2, (here.potential + there.potential) / 2, math.sqrt(step)
    drift, narrowing = here.slope + choice[4] / spread, math.exp(choice[3])
    tilt, bend = drift * narrowing, (narrowing - 1) / step
    plan.step, plan.centre, plan.tilt, plan.bend = step, y, tilt, bend
    low = here.y - spread * math.exp(choice[1]) + min(drift * step, 0.0)
    high = there.y + spread * math.exp(choice[2]) + max(drift * step, 0.0)
    bound_plan(panels, panel, low, high, least_discount_rate, plan)
    if is_wasteful(plan.intensity, here.intensity_high, step):
        return _HOPELESS  # the cost per unit of time is flat there, so a search would not leave

    at_start = potential - log_mean_weight(tilt, bend, step, 0.0)
    acceptance = math.exp(at_start + plan.phi_low * step - plan.ceiling)
    proposed_exits = accepted_exits = near_sides = 0.0
    for side, direction in ((panels[plan.first], -1.0), (panels[plan.last + 1], 1.0)):
        # On a changed clock the proposal is Brownian motion with a drift.
        distance = abs(side.y - y)
        chance = _exit_chance(distance, direction * drift - distance * bend / narrowing, step * narrowing)
        if costs.reach:
            near_sides += _exit_chance(max(distance - costs.reach, 0.0), direction * drift, step)
        at_exit = (
            side.potential - log_mean_weight(tilt, bend, 0.4 * step, side.y - y) - here.phi_low * 0.6 * step
        )
        odds = plan.low_odds if direction < 0 else plan.high_odds
        proposed_exits += chance * min(costs.rejected_exit + odds, 1.0)
        accepted_exits += chance * math.exp(min(at_exit - at_start, 5.0))
    accepted_exits = min(accepted_exits, 1.0)
    below, above = y - plan.low, plan.high - y
    exit_time = 1 / (1 / (below * above) + abs(drift) / (above if drift > 0 else below))
    duration = 1 / (1 / min(step * (1 - 0.7 * accepted_exits), exit_time) + here.intensity_high / 2)

    rate = plan.phi_range + costs.other_point * (plan.intensity + plan.discount_rate)
    arrivals = rate * duration * (0.4 + 0.6 * acceptance)
    toll = costs.toll * (1 + (TOLL_NEAR_SIDES - 1) * min(near_sides, 1.0))
    piece_cost = (
        costs.piece + (1 + arrivals + toll * duration + costs.exit * min(proposed_exits, 1.0)) / acceptance
    )
    # A piece that stops short of the end leaves a remainder, which costs half a piece on average.
    remainder, is_split = (0.25 * accepted_exits, accepted_exits) if step >= time_left else (0.4, 1.0)
    return piece_cost * (time_left / duration + remainder) + costs.second_piece * is_split
