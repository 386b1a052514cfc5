"""The Exact Algorithm for phi bounded below, and bounded above on one side (Casella and Roberts, 4.2).

A proposal first reveals its extreme on the other side. That bounds phi along it, and the rest of the path
is two Bessel bridges. Thinning starts at the extreme, where phi is largest, so a hopeless proposal dies early.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.base import Algorithm, NoOptions
from exactsim_cli.algorithms.paths.buffers import (
    ACCEPTANCE_COUNT,
    PROPOSAL_COUNT,
    PathBuffers,
    PathState,
)
from exactsim_cli.algorithms.paths.events import begin, check_progress, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.algorithms.retrospective.end_point import accepts_move, propose_move
from exactsim_cli.algorithms.retrospective.reach import (
    dropped_at_floor,
    ends_at_floor,
    is_in_domain,
    longest_step,
    phi_is_bounded,
    proposal_table,
)
from exactsim_cli.algorithms.retrospective.williams import FromExtreme, visit_extreme, visit_far_side
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import bessel_between
from exactsim_cli.brownian.extremes import maximum_below, time_of_maximum
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.analysis import LOWER, SIDES, UPPER, ModelAnalysis, analysis_of
from exactsim_cli.lamperti.table import (
    LampertiTable,
    locate,
    phi_exceeds,
    positions_of,
    potential_at,
    state_at,
)
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, DEFAULTS, EXTREMES, JUMP_SUMS, STATES

_SKELETON_SIZE = 2**18
_STEP, _RATE, _SLOPE_BELOW, _SLOPE_ABOVE = range(4)


class Ea2Inputs(NamedTuple):
    """Everything that ea2's kernel needs.

    `by_panel` has, for each panel, the step from it, the thinning rate for an extreme in it, and A's slopes.
    """

    table: LampertiTable
    start: float
    inward: float
    phi_low: float
    at_floor: tuple[bool, bool]
    by_panel: Floats
    levels: Floats


@inlined
def _thin(
    rng: Rng,
    inputs: Ea2Inputs,
    view: FromExtreme,
    rate: float,
    final: float,
    duration: float,
    bridges: Floats,
    count: int,
) -> int:
    """Add one side's bridges, as rows (distance, distance, duration). Returns their total, or 0 to reject."""
    distance = 0.0
    while count < len(bridges):
        wait = exponential(rng) / rate
        is_last = not wait < duration
        following = final if is_last else bessel_between(rng, distance, final, wait, duration - wait)
        bridges[count, 0], bridges[count, 1], bridges[count, 2] = distance, following, min(wait, duration)
        if is_last:
            return count + 1
        y = view.extreme + view.inward * following
        is_in_domain(inputs.table, (False, False), y)
        if phi_exceeds(inputs.table, locate(inputs.table, y), y, inputs.phi_low + uniform(rng) * rate):
            return 0
        count, distance, duration = count + 1, following, duration - wait
    raise RunError("phi is so large near a path's extreme that ea2 cannot thin it; use algorithm: band_walk")


@inlined
def _draw_piece(
    rng: Rng, inputs: Ea2Inputs, buffers: PathBuffers, path: PathState, bridges: Floats, y: float, step: float
) -> tuple[float, FromExtreme, int]:
    table, inward, panel = inputs.table, inputs.inward, locate(inputs.table, y)
    slopes = inputs.by_panel[panel, _SLOPE_BELOW], inputs.by_panel[panel, _SLOPE_ABOVE]
    potential = potential_at(table, panel, y)
    while True:
        check_progress(rng, path)
        end = y + propose_move(rng, slopes, step)
        if not is_in_domain(table, inputs.at_floor, end):
            continue
        if not accepts_move(rng, slopes, end - y, potential_at(table, locate(table, end), end) - potential):
            continue
        buffers.counters[PROPOSAL_COUNT] += 1
        view = FromExtreme(-inward * maximum_below(rng, -inward * y, -inward * end, step, math.inf), inward)
        if not is_in_domain(table, inputs.at_floor, view.extreme):
            continue
        to_start, to_end = abs(y - view.extreme), abs(end - view.extreme)
        before = time_of_maximum(rng, to_start, to_end, step)
        rate = inputs.by_panel[locate(table, view.extreme), _RATE]
        count = _thin(rng, inputs, view, rate, to_start, before, bridges, 0)
        count = _thin(rng, inputs, view, rate, to_end, step - before, bridges, count) if count else 0
        if count:
            buffers.counters[ACCEPTANCE_COUNT] += 1
            return end, view, count


@kernel
def _simulate(
    rng: Rng, inputs: Ea2Inputs, buffers: PathBuffers, paths: Structs[PathState], bridges: Floats
) -> None:
    table, path = inputs.table, paths[0]
    for row in range(buffers.states.shape[1]):
        begin(rng, buffers, path, row)
        y, x = inputs.start, buffers.x0
        while is_running(buffers, path):
            left = buffers.dates[path.date] - path.t
            step = min(left, inputs.by_panel[locate(table, y), _STEP])
            if step > 0:
                y, view, count = _draw_piece(rng, inputs, buffers, path, bridges, y, step)
                path.t, x = path.t + step, state_at(table, locate(table, y), y)
                visit_extreme(table, buffers, path, view)
                for i in range(count):
                    visit_far_side(
                        rng,
                        table,
                        inputs.levels,
                        buffers,
                        path,
                        view,
                        bridges[i, 0],
                        bridges[i, 1],
                        bridges[i, 2],
                    )
            if step >= left:
                reach_date(buffers, path, x)
        finish(rng, buffers, path)


def _tame_sides(analysis: ModelAnalysis) -> list[int]:
    return [side for side in SIDES if not analysis.edges[side].is_near and phi_is_bounded(analysis, side, 1)]


def _obstacle(problem: Problem, options: NoOptions) -> str | None:
    if obstacle := analysis_of(problem.model, problem.horizon).roughness.reason:
        return obstacle
    analysis = analysis_of(problem.model, problem.horizon)
    if not all(phi_is_bounded(analysis, side, -1) for side in SIDES):
        return "phi is not bounded below"
    return None if _tame_sides(analysis) else "phi is not bounded above on either side"


class OneSidedExactAlgorithm(RecordingSampler):
    """Rejection sampling of whole Brownian paths, with phi bounded through each proposal's extreme."""

    def __init__(self, problem: Problem, options: NoOptions) -> None:
        super().__init__(problem, options)
        analysis = analysis_of(problem.model, problem.horizon)
        self.table = table = proposal_table(analysis, from_anywhere=True)
        self.from_minimum = UPPER in _tame_sides(analysis)
        self.at_floor = ends_at_floor(analysis, table)
        panels = table.panels[:-1]
        self.phi_low = float(panels["phi_low"].min())

        def worst_towards(values: Floats, side: int) -> Floats:
            order = slice(None, None, 1 if side == LOWER else -1)
            return np.maximum.accumulate(values[order])[order]

        rate = worst_towards(panels["phi_high"], UPPER if self.from_minimum else LOWER) - self.phi_low
        below, above = -worst_towards(-panels["alpha_low"], LOWER), worst_towards(panels["alpha_high"], UPPER)
        # Short enough for both the thinning and the end point to accept a fair share.
        pace = np.maximum(rate, np.maximum(below**2, above**2) / 2 - self.phi_low)
        self.by_panel = np.stack(
            [1 / np.maximum(pace, 1 / longest_step(problem.horizon, above - below)), rate, below, above],
            axis=1,
        )
        self.traits.bias = dropped_at_floor(analysis)
        self.traits.details = {
            "extreme": "minimum" if self.from_minimum else "maximum",
            "phi_low": self.phi_low,
        }

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        start, levels = (
            positions_of(self.table, np.array([buffers.x0]))[0],
            positions_of(self.table, buffers.levels),
        )
        inward = 1.0 if self.from_minimum else -1.0
        inputs = Ea2Inputs(
            self.table.private(), float(start), inward, self.phi_low, self.at_floor, self.by_panel, levels
        )
        _simulate(rng, inputs, buffers, allocate(PathState, 1), np.empty((_SKELETON_SIZE, 3)))


ALGORITHM = Algorithm(
    name="ea2",
    summary="The minimum or maximum, then Bessel bridges: phi bounded on one side",
    exact=True,
    sampler=OneSidedExactAlgorithm,
    obstacle=_obstacle,
    quantities={*STATES, *EXTREMES, *BARRIERS, *DEFAULTS, *JUMP_SUMS},
    features=set(),
)
