"""Localization without meanders: propose Brownian motion with a drift, walking forward inside a band.

A proposal from y that ends after time s at w, at a stopping time no later than the step limit h, has
likelihood ratio exp(A(w) - A(y) - c (w - y) - integral of (phi - c^2 / 2)) for the tilt c. With m <= phi
and G >= A(w) - c w on the band, and k = m - c^2 / 2, it is therefore accepted with probability

    exp(-integral of (phi - m)) * exp(A(w) - c w - G - k s + min(0, k h)).

The first factor is the chance that no point of a Poisson process falls under the graph of phi - m.
The same process, taller, proposes the jumps and samples the discount.
"""

import math

import numpy as np

from exactsim_cli.algorithms.band_plan import PLAN, SHARES, Plan, make_plan
from exactsim_cli.algorithms.base import Algorithm
from exactsim_cli.algorithms.pieces.sampler import PiecewiseSampler, piecewise_obstacle
from exactsim_cli.algorithms.pieces.stage import (
    EXITED,
    JUMPED,
    REJECTED,
    SKELETON_SIZE,
    TIME_UP,
    Piece,
    Stage,
    check_ceiling,
    intensity_bound,
    intensity_exceeds,
    potential_exceeds,
)
from exactsim_cli.algorithms.pieces.walk import make_walk
from exactsim_cli.algorithms.record import ACCEPTED, PROPOSALS, Path, Record, check_progress
from exactsim_cli.brownian.bridge import first_exit, leaves_band
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform
from exactsim_cli.lamperti.chart import Chart, locate, phi_exceeds, state_at


@inlined
def _plan_for(stage: Stage, panel: int, left: float) -> Plan:
    share = min(int(left * (SHARES / stage.longest_gap) * (1 - 1e-9)), SHARES - 1)
    plan = stage.plans[share, panel]
    if plan.step == 0:
        time_left = stage.longest_gap * (share + 1) / SHARES * (1 + 1e-8)
        make_plan(stage.chart.panels, panel, time_left, stage.discount_rate, plan)
    return plan


@inlined
def _propose(
    rng: Rng,
    stage: Stage,
    path: Path,
    plan: Plan,
    y: float,
    x: float,
    band: tuple[float, float],
    step: float,
    intensity: float,
) -> Piece:
    """Walk from one Poisson point to the next until the step is over or something ends it sooner."""
    chart, tilt, phi_low, phi_range = stage.chart, plan.tilt, plan.phi_low, plan.phi_range
    rate = phi_range + intensity + plan.discount_rate
    mean_wait = 1 / rate
    elapsed, points, discount, ending = 0.0, 0, 1.0, TIME_UP
    while True:
        wait = exponential(rng) * mean_wait
        arrives = wait < step - elapsed
        duration = min(wait, step - elapsed)
        following = y + tilt * duration + math.sqrt(duration) * normal(rng)
        if leaves_band(rng, y, following, duration, band[0], band[1]):
            duration, following = first_exit(rng, y, following, duration, band[0], band[1])
            arrives, ending = False, EXITED
        elapsed = elapsed + duration if arrives or ending == EXITED else step
        y, panel = following, locate(chart, following)
        if stage.keeps_skeleton:
            stage.times[points], stage.positions[points] = elapsed, y
        points += 1
        if not arrives:
            break
        height = uniform(rng) * rate
        if height < phi_range:
            if phi_exceeds(chart, panel, y, phi_low + height):
                ending = REJECTED
                break
        elif height < phi_range + intensity:
            if intensity_exceeds(stage, path, path.t + elapsed, panel, y, height - phi_range, intensity):
                ending = JUMPED
                break
        elif plan.discount_rate:
            # Over these points the product has mean exp(-integral of (X - x)), whatever x is.
            discount *= 1 + (x - state_at(chart, panel, y)) / plan.discount_rate
        if points == SKELETON_SIZE:
            break
    return Piece(ending, elapsed, y, panel, band, points, discount)


@inlined
def _draw_piece(
    rng: Rng, stage: Stage, record: Record, path: Path, y: float, panel: int, left: float
) -> Piece:
    plan = _plan_for(stage, panel, left)
    step = left if left <= plan.step else min(plan.step, left / 2)
    band = max(plan.low, stage.level_positions[path.below]), min(plan.high, stage.level_positions[path.above])
    intensity = plan.intensity
    if stage.bounds_intensity_each_step:
        intensity = intensity_bound(stage, path, plan.first, plan.last, step)
    x = state_at(stage.chart, panel, y) if stage.discount_rate else 0.0
    decay = plan.phi_low - plan.tilt * plan.tilt / 2
    while True:
        check_progress(rng, path)
        record.counters[PROPOSALS] += 1
        ending, duration, w, panel, _, points, discount = _propose(
            rng, stage, path, plan, y, x, band, step, intensity
        )
        if ending == REJECTED:
            continue
        ceiling = plan.ceiling + plan.tilt * w
        check_ceiling(stage.chart, panel, w, ceiling)
        if potential_exceeds(
            stage.chart, panel, w, ceiling + decay * duration - min(0.0, decay * step) - exponential(rng)
        ):
            record.counters[ACCEPTED] += 1
            discount *= math.exp(-x * duration) if stage.discount_rate else 1.0
            return Piece(ending, duration, w, panel, band, points, discount)


class BandWalk(PiecewiseSampler):
    walk = make_walk(_draw_piece)

    def new_plans(self, chart: Chart) -> np.ndarray:
        return np.zeros((SHARES, len(chart.panels)), PLAN)


ALGORITHM = Algorithm(
    name="band_walk",
    summary="Forward rejection sampling inside bands; any smooth model, every path quantity",
    exact=True,
    sampler=BandWalk,
    obstacle=piecewise_obstacle,
)
