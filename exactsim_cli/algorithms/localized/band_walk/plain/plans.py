"""The plans of the plain kernel, each made on first use. Nothing here bears on exactness.

A full search is made for one panel in each block, and the others start from its result. So a plan does not depend on
which others were made before it, and a seed gives the same paths on any number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan
from exactsim_cli.algorithms.localized.band_walk.tuning import (
    FULL,
    NO_SEARCH,
    TOLL_NEAR_SIDES,
    Choice,
    Costs,
    Task,
    first_choice,
    search,
)
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.lamperti.table import Panel

# A panel has a plan for each of this many equal shares of the horizon.
_SHARES = 8
_BLOCK = 8
_FROM_NEARBY, _FROM_LEADER = (0.5, 0.125, 20), (0.25, 0.25, 2)
# A plan that costs this many times as much as its leader's gets a full search after all.
_MOST_EXCESS = 1.5
# Of a date in a run of dates, in events.
_DATE_COST = 0.8


class Plans(NamedTuple):
    """Row share * len(panels) + panel of each array is for the pieces from that panel, with that much time left."""

    rows: Structs[Plan]
    leaders: Floats  # the cost and the `Choice` of one that has had a full search, and else 0
    start_panel: int  # which leads its block, since most pieces start there
    whole: Task


def new_plans(
    panels: int, start_panel: int, dates: tuple[float, ...], least_discount_rate: float, reach: float
) -> Plans:
    """For pieces that pass these dates on their way. `reach` is 0 if there are no runs of them."""
    toll = _DATE_COST * (1 if reach else TOLL_NEAR_SIDES) * (len(dates) - 1) / dates[-1]
    costs = Costs(
        piece=4.0, second_piece=14.0, exit=5.5, rejected_exit=0.3, other_point=4.0, toll=toll, reach=reach
    )
    rows = _SHARES * panels
    return Plans(
        allocate(Plan, rows), np.zeros((rows, 6)), start_panel, Task(dates[-1], least_discount_rate, costs)
    )


@inlined
def plan_for(plans: Plans, panels: Structs[Panel], panel: int, left: float) -> int:
    """The row of the plan for a piece from this panel.

    `left`, the time until the horizon, matters only if it is about a step or less.
    """
    row = _plan_for_share(plans, panels, panel, _SHARES - 1)
    if left > 3 * plans.rows[np.uint64(row)].step:
        return row
    share = min(int(left * (_SHARES * (1 - 1e-9) / plans.whole.time_left)), _SHARES - 1)
    return _plan_for_share(plans, panels, panel, share)


@inlined
def _plan_for_share(plans: Plans, panels: Structs[Panel], panel: int, share: int) -> int:
    row = share * len(panels) + panel
    if not plans.rows[np.uint64(row)].step > 0:
        _make_plan(plans, panels, panel, share)
    return row


@compiled
def _make_plan(plans: Plans, panels: Structs[Panel], panel: int, share: int) -> None:
    whole, plan = plans.whole, plans.rows[share * len(panels) + panel]
    task = Task(whole.time_left * (share + 1 + 1e-7) / _SHARES, whole.least_discount_rate, whole.costs)
    leader = plans.start_panel + (panel - plans.start_panel + _BLOCK // 2) // _BLOCK * _BLOCK
    leader = min(max(leader, 0), len(panels) - 2)
    known = plans.leaders[share * len(panels) + leader]
    if not known[0]:
        choice, known[0] = _search_fully(panels, leader, task, plan)
        known[1], known[2], known[3], known[4], known[5] = choice
    choice, effort = (
        (known[1], known[2], known[3], known[4], known[5]),
        NO_SEARCH if panel == leader else _FROM_LEADER,
    )
    if not search(panels, panel, task, choice, effort, plan)[1] <= _MOST_EXCESS * known[0]:
        _search_fully(panels, panel, task, plan)


@compiled
def _search_fully(panels: Structs[Panel], panel: int, task: Task, plan: Plan) -> tuple[Choice, float]:
    """From a step about as long as a path stays in the panel."""
    best, cost = search(panels, panel, task, first_choice(panels, panel, task.time_left), FULL, plan)
    if not task.time_left / 5 < plan.step < task.time_left:
        return best, cost
    # One piece saves so much over two that it is a minimum of its own.
    whole_step = math.log(task.time_left), best[1] - 0.3, best[2] - 0.3, best[3], best[4]
    other, other_cost = search(panels, panel, task, whole_step, _FROM_NEARBY, plan)
    return (other, other_cost) if other_cost < cost else search(panels, panel, task, best, NO_SEARCH, plan)
