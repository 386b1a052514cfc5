"""Choosing band_walk's band, step, tilt and bend for a panel, so as to minimise the expected cost.

Only `_bound` bears on exactness. The cost model is rough, and a poor choice merely runs slower.
"""

import math
from typing import Any

import numpy as np

from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.errors import RunError

# A panel has a plan for each of this many equal shares of the longest gap between dates.
SHARES = 8
# On the band, which is panels `first` to `last`, phi_low <= phi <= phi_low + phi_range. `ceiling` is G, and
# `short_ceiling` is G for at most half the step. An exit is accepted with at most `low_odds` or `high_odds`.
# A `step` of 0 marks a plan that has not been made yet.
PLAN = np.dtype(
    [(name, float) for name in ("step", "low", "high", "centre", "tilt", "bend", "ceiling", "short_ceiling")]
    + [
        (name, float)
        for name in ("phi_low", "phi_range", "intensity", "discount_rate", "low_odds", "high_odds")
    ]
    + [("first", np.int32), ("last", np.int32)]
)
Plan = Any  # one element of an array of PLAN
# The logarithms of the step, of the band's two margins and of 1 + bend * step, and the first drift's offset.
Choice = tuple[float, float, float, float, float]

# Costs in units of one event. These and the fractions in `_cost` were tuned by timing nine models.
_PIECE_COST, _EXIT_COST = 8.0, 8.0
_SEARCH_ROUNDS = 60
_HOPELESS, _SHORTEST_LOG_STEP = 1e300, -650


@inlined
def log_mean_weight(tilt: float, bend: float, to_go: float, distance: float) -> float:
    """log g: of the mean of exp(tilt d - bend d^2 / 2), where d is `distance` plus Brownian motion."""
    exponent = distance * (tilt - bend * distance / 2) + tilt * tilt * to_go / 2
    return exponent / (1 + bend * to_go) - math.log1p(bend * to_go) / 2


@inlined
def plan_for(
    plans: np.ndarray, panels: np.ndarray, panel: int, left: float, longest_gap: float, discount_rate: float
) -> Plan:
    """Made on first use. `left`, the time until the next date, matters only if it is about a step or less."""
    share = SHARES - 1
    while True:
        plan = plans[np.uint64(share), np.uint64(panel)]
        if plan.step == 0:
            _make_plan(panels, panel, longest_gap * (share + 1 + 1e-7) / SHARES, discount_rate, plan)
        own_share = min(int(left * (SHARES * (1 - 1e-9) / longest_gap)), SHARES - 1)
        if share == own_share or left > 3 * plan.step:
            return plan
        share = own_share


@compiled
def _make_plan(panels: np.ndarray, panel: int, time_left: float, discount_rate: float, plan: Plan) -> None:
    """A pattern search, from a step about as long as a path stays in the panel."""
    here = panels[panel]
    length = panels[panel + 1].y - here.y
    best = (
        math.log(min(time_left, max(min(length * length, length / abs(here.slope)), 1e-200))),
        0.7,
        0.7,
        0.0,
        0.0,
    )
    best_cost, stride = _cost(panels, panel, time_left, discount_rate, best, plan), 1.0
    # A search cannot find its way from a step so long that acceptance underflows.
    while not best_cost < _HOPELESS:
        if not best[0] > _SHORTEST_LOG_STEP:
            raise RunError("the drift changes too fast somewhere for any step to be accepted")
        best = _moved(best, 0, -1.0, math.inf)
        best_cost = _cost(panels, panel, time_left, discount_rate, best, plan)
    for _ in range(_SEARCH_ROUNDS):
        improved = False
        for move in range(2 * len(best)):
            while True:
                trial = _moved(best, move // 2, stride if move % 2 == 0 else -stride, math.log(time_left))
                cost = _cost(panels, panel, time_left, discount_rate, trial, plan)
                if not cost < 0.995 * best_cost:
                    break
                best, best_cost, improved = trial, cost, True
        if not improved:
            if stride < 0.15:
                break
            stride /= 2
    _cost(panels, panel, time_left, discount_rate, best, plan)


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
def _bound(panels: np.ndarray, panel: int, low: float, high: float, discount_rate: float, plan: Plan) -> None:
    """Set the band to whole panels that cover (low, high) and both neighbours, and bound everything on it."""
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
    plan.discount_rate = max(discount_rate, panels[last + 1].x - panels[first].x) if discount_rate else 0.0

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
def _ceilings_at(panels: np.ndarray, plan: Plan, to_go: float) -> tuple[float, float, float]:
    """Bounds on A + m r - log g at r = to_go: over the band, at its lower side and at its upper side."""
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
    panels: np.ndarray, panel: int, time_left: float, discount_rate: float, choice: Choice, plan: Plan
) -> float:
    """Fill the plan from a choice, and estimate the cost of covering `time_left` with pieces like it."""
    here, there = panels[panel], panels[panel + 1]
    step = time_left if choice[0] >= math.log(time_left) else math.exp(choice[0])
    y, potential, spread = (here.y + there.y) / 2, (here.potential + there.potential) / 2, math.sqrt(step)
    drift, narrowing = here.slope + choice[4] / spread, math.exp(choice[3])
    tilt, bend = drift * narrowing, (narrowing - 1) / step
    plan.step, plan.centre, plan.tilt, plan.bend = step, y, tilt, bend
    low = here.y - spread * math.exp(choice[1]) + min(drift * step, 0.0)
    high = there.y + spread * math.exp(choice[2]) + max(drift * step, 0.0)
    _bound(panels, panel, low, high, discount_rate, plan)

    at_start = potential - log_mean_weight(tilt, bend, step, 0.0)
    acceptance = math.exp(at_start + plan.phi_low * step - plan.ceiling)
    proposed_exits = accepted_exits = 0.0
    for side, direction in ((panels[plan.first], -1.0), (panels[plan.last + 1], 1.0)):
        # On a changed clock the proposal is Brownian motion with a drift.
        distance = abs(side.y - y)
        chance = _exit_chance(distance, direction * drift - distance * bend / narrowing, step * narrowing)
        at_exit = (
            side.potential - log_mean_weight(tilt, bend, 0.4 * step, side.y - y) - here.phi_low * 0.6 * step
        )
        proposed_exits += chance * min(0.3 + (plan.low_odds if direction < 0 else plan.high_odds), 1.0)
        accepted_exits += chance * math.exp(min(at_exit - at_start, 5.0))
    accepted_exits = min(accepted_exits, 1.0)
    below, above = y - plan.low, plan.high - y
    exit_time = 1 / (1 / (below * above) + abs(drift) / (above if drift > 0 else below))
    duration = 1 / (1 / min(step * (1 - 0.7 * accepted_exits), exit_time) + here.intensity_high / 2)

    arrivals = (plan.phi_range + plan.intensity + plan.discount_rate) * duration * (0.4 + 0.6 * acceptance)
    piece_cost = _PIECE_COST + (1 + arrivals + _EXIT_COST * min(proposed_exits, 1.0)) / acceptance
    # A piece that stops short of the date leaves a remainder, which costs half a piece on average.
    return piece_cost * (time_left / duration + (0.25 * accepted_exits if step >= time_left else 0.4))
