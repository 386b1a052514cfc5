"""Choosing band_walk's band, step and tilt for a panel, so as to minimise the expected cost.

Only `_bound` bears on exactness. The cost model is rough, and a poor choice merely runs slower.
"""

import math
from typing import Any

import numpy as np

from exactsim_cli.compiled.jit import compiled, inlined

# A panel has a plan for each of this many equal shares of the longest gap between dates.
SHARES = 8
# On the band, which is panels `first` to `last`: phi_low <= phi <= phi_low + phi_range, and
# A(y) - tilt * y <= ceiling. A `step` of 0 marks a plan that has not been made yet.
PLAN = np.dtype(
    [
        (name, float)
        for name in ("step", "low", "high", "tilt", "ceiling", "phi_low", "phi_range", "intensity")
    ]
    + [("discount_rate", float), ("first", np.int32), ("last", np.int32)]
)
Plan = Any  # one element of an array of PLAN

# Costs in units of one event. These and the fractions in `_cost` were tuned by timing nine models.
_PIECE_COST, _EXIT_COST = 5.0, 4.0
_SEARCH_ROUNDS = 60


@compiled
def make_plan(panels: np.ndarray, panel: int, time_left: float, discount_rate: float, plan: Plan) -> None:
    """A pattern search over the step, the two margins of the band, and the tilt."""
    here = panels[panel]
    length = panels[panel + 1].y - here.y
    best = np.log(min(time_left, length * length, length / abs(here.slope))), 0.7, 0.7, 0.0
    best_cost, stride = _cost(panels, panel, time_left, discount_rate, best, plan), 1.0
    for _ in range(_SEARCH_ROUNDS):
        improved = False
        for move in range(8):
            change = stride if move % 2 == 0 else -stride
            while True:
                trial = _moved(best, move // 2, change, math.log(time_left))
                cost = _cost(panels, panel, time_left, discount_rate, trial, plan)
                if not cost < 0.998 * best_cost:
                    break
                best, best_cost, improved = trial, cost, True
        if not improved:
            if stride < 0.3:
                break
            stride /= 2
    _cost(panels, panel, time_left, discount_rate, best, plan)


@inlined
def _moved(
    choice: tuple[float, float, float, float], axis: int, change: float, largest_log_step: float
) -> tuple[float, float, float, float]:
    return (
        min(choice[0] + change * (axis == 0), largest_log_step),
        choice[1] + change / 2 * (axis == 1),
        choice[2] + change / 2 * (axis == 2),
        choice[3] + change / 2 * (axis == 3),
    )


@inlined
def _bound(panels: np.ndarray, panel: int, low: float, high: float, discount_rate: float, plan: Plan) -> None:
    """Set the band to whole panels that cover (low, high) and both neighbours, and bound everything on it."""
    first, last = max(panel - 1, 0), min(panel + 1, len(panels) - 2)
    while first > 0 and panels[first].y > low:
        first -= 1
    while last < len(panels) - 2 and panels[last + 1].y < high:
        last += 1
    phi_low, phi_high, intensity, ceiling = math.inf, -math.inf, 0.0, -math.inf
    for index in range(first, last + 1):
        here, there = panels[index], panels[index + 1]
        phi_low, phi_high = min(phi_low, here.phi_low), max(phi_high, here.phi_high)
        intensity = max(intensity, here.intensity_high)
        ends = max(here.potential - plan.tilt * here.y, there.potential - plan.tilt * there.y)
        ceiling = max(ceiling, ends + here.bulge + 1e-15 * abs(plan.tilt * here.y))
    plan.first, plan.last, plan.low, plan.high = first, last, panels[first].y, panels[last + 1].y
    plan.phi_low, plan.phi_range, plan.intensity, plan.ceiling = (
        phi_low,
        phi_high - phi_low,
        intensity,
        ceiling,
    )
    # At this rate no factor of the discount is negative.
    plan.discount_rate = max(discount_rate, panels[last + 1].x - panels[first].x) if discount_rate else 0.0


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
    panels: np.ndarray,
    panel: int,
    time_left: float,
    discount_rate: float,
    choice: tuple[float, float, float, float],
    plan: Plan,
) -> float:
    """Fill the plan from a choice, and estimate the cost of covering `time_left` with pieces like it."""
    here, there = panels[panel], panels[panel + 1]
    step = time_left if choice[0] >= math.log(time_left) else math.exp(choice[0])
    y, potential, spread = (here.y + there.y) / 2, (here.potential + there.potential) / 2, math.sqrt(step)
    plan.step = step
    plan.tilt = tilt = here.slope + choice[3] / spread
    low = here.y - spread * math.exp(choice[1]) + min(tilt * step, 0.0)
    high = there.y + spread * math.exp(choice[2]) + max(tilt * step, 0.0)
    _bound(panels, panel, low, high, discount_rate, plan)

    acceptance = math.exp(
        potential - tilt * y - plan.ceiling + min(0.0, (plan.phi_low - tilt * tilt / 2) * step)
    )
    proposed_exits = accepted_exits = 0.0
    for side, direction in ((panels[plan.first], -1.0), (panels[plan.last + 1], 1.0)):
        chance = _exit_chance(abs(side.y - y), direction * tilt, step)
        likelihood = (
            side.potential - potential - tilt * (side.y - y) - (here.phi_low - tilt * tilt / 2) * 0.6 * step
        )
        proposed_exits += chance
        accepted_exits += chance * math.exp(min(likelihood, 5.0))
    accepted_exits = min(accepted_exits, 1.0)
    below, above = y - plan.low, plan.high - y
    exit_time = 1 / (1 / (below * above) + abs(tilt) / (above if tilt > 0 else below))
    duration = 1 / (1 / min(step * (1 - 0.7 * accepted_exits), exit_time) + here.intensity_high / 2)

    arrivals = (plan.phi_range + plan.intensity + plan.discount_rate) * duration * (0.4 + 0.6 * acceptance)
    piece_cost = _PIECE_COST + (1 + arrivals + _EXIT_COST * min(proposed_exits, 1.0)) / acceptance
    # A piece that stops short of the date leaves a remainder, which costs half a piece on average.
    return piece_cost * (time_left / duration + (0.5 * accepted_exits if step >= time_left else 0.4))
