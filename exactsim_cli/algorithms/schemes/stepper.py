"""The compiled loop that every scheme shares. It advances LANES paths side by side."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.jumps import NEGATIVE_INTENSITY, JumpKit, jump
from exactsim_cli.algorithms.record import (
    Path,
    Record,
    absorb,
    begin,
    check_progress,
    finish,
    is_running,
    reach_date,
    visit,
)
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.brownian.extremes import maximum_from_surprise
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, variates_drawn
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.lanes import LANES, run_lanes
from exactsim_cli.expressions.program import JUMP_TOTAL_SLOT, JUMPS_SLOT, T_SLOT, X_SLOT, Z_SLOT

# Rows of the scratch array. The noise and the two surprises have a row for each half of a step.
STATE, CLOCK, NOISE, RISE, FALL, SCRATCH_ROWS = 0, 1, 2, 4, 6, 8


class LaneProgram(NamedTuple):
    code: Ints
    registers: Floats


class Setting(NamedTuple):
    """`halves` is 2 when each step takes its noise as two half steps would, to be coupled with a finer run."""

    grid: Floats
    halves: int
    increment: LaneProgram
    volatility: LaneProgram
    intensity: LaneProgram
    kit: JumpKit
    absorbs: tuple[bool, bool]
    has_jumps: bool
    uses_bridges: bool
    watches_each_step: bool


@inlined
def _draw_noise(rng: Rng, setting: Setting, scratch: Floats, lanes: int, step: float) -> None:
    spread = math.sqrt(step / setting.halves)
    for half in range(setting.halves):
        noise = scratch[NOISE + half]
        fill_normal(rng, noise, lanes)
        for lane in range(lanes):
            noise[lane] *= spread
        if setting.uses_bridges:
            fill_exponential(rng, scratch[RISE + half], lanes)
            fill_exponential(rng, scratch[FALL + half], lanes)


@inlined
def _advance(setting: Setting, scratch: Floats, lanes: int, step: float) -> None:
    """Full truncation: coefficients see the state cut back to the domain, but the state itself may stray."""
    registers, (low, high) = setting.increment.registers, setting.kit.domain
    state, x, length, noise = scratch[STATE], registers[X_SLOT], registers[T_SLOT], registers[Z_SLOT]
    for lane in range(lanes):
        x[lane], length[lane], noise[lane] = _cut(state[lane], low, high), step, scratch[NOISE, lane]
    if setting.halves == 2:
        for lane in range(lanes):
            noise[lane] += scratch[NOISE + 1, lane]
    run_lanes(setting.increment.code, registers, lanes)
    lowest, highest = low if setting.absorbs[0] else -math.inf, high if setting.absorbs[1] else math.inf
    increment = registers[-1]
    for lane in range(lanes):
        state[lane] += increment[lane] if (state[lane] > lowest) & (state[lane] < highest) else 0.0


@inlined
def _cut(x: float, low: float, high: float) -> float:
    """Unlike min and max, this keeps a NaN."""
    return low if x < low else high if x > high else x


@inlined
def _evaluate(program: LaneProgram, x: Floats, paths: np.ndarray, lanes: int) -> None:
    for lane in range(lanes):
        path, registers = paths[lane], program.registers
        registers[X_SLOT, lane], registers[T_SLOT, lane] = x[lane], path.t
        registers[JUMPS_SLOT, lane], registers[JUMP_TOTAL_SLOT, lane] = path.jumps, path.jump_total
    run_lanes(program.code, program.registers, lanes)


@inlined
def _visit_bridges(
    setting: Setting, record: Record, path: Path, scratch: Floats, lane: int, end: float, step: float
) -> None:
    """Interpolate with the volatility frozen. The maximum and minimum are drawn as if independent."""
    sigma, start, (low, high) = setting.volatility.registers[-1, lane], path.x, setting.kit.domain
    middle = (start + end + sigma * (scratch[NOISE, lane] - scratch[NOISE + 1, lane])) / 2
    variance = sigma * sigma * step / setting.halves
    for half in range(setting.halves):
        stop = end if half == setting.halves - 1 else middle
        visit(
            record, path, min(maximum_from_surprise(start, stop, variance, scratch[RISE + half, lane]), high)
        )
        visit(
            record,
            path,
            max(-maximum_from_surprise(-start, -stop, variance, scratch[FALL + half, lane]), low),
        )
        start = stop


@inlined
def _watch(
    rng: Rng, setting: Setting, record: Record, path: Path, scratch: Floats, lane: int, t: float
) -> None:
    """Monitor one path at the end of a step: discount by the trapezoid rule, levels, edges, then jumps."""
    step, path.t, (low, high) = t - path.t, t, setting.kit.domain
    x = _cut(scratch[STATE, lane], low, high)
    if len(record.discounts):
        path.discount *= math.exp(-(path.x + x) / 2 * step)
    if setting.uses_bridges:
        _visit_bridges(setting, record, path, scratch, lane, x, step)
    path.x = x
    visit(record, path, x)
    for side in range(2):
        if setting.absorbs[side] and (path.x_min, path.x_max)[side] == setting.kit.domain[side]:
            absorb(record, path, setting.kit.domain[side])
    if setting.has_jumps and is_running(record, path):
        rate = setting.intensity.registers[-1, lane]
        if rate < 0:
            raise RunError(NEGATIVE_INTENSITY)
        # Time scaling: a jump comes each time the compensator passes another standard exponential.
        scratch[CLOCK, lane] -= rate * step
        while scratch[CLOCK, lane] <= 0 and is_running(record, path):
            check_progress(rng, path)
            jump(rng, record, setting.kit, path)
            scratch[STATE, lane] = path.x
            scratch[CLOCK, lane] += exponential(rng)


@kernel
def simulate(rng: Rng, setting: Setting, record: Record, paths: np.ndarray, scratch: Floats) -> None:
    count, (low, high) = record.states.shape[1], setting.kit.domain
    for first in range(0, count, LANES):
        lanes, date, t = min(LANES, count - first), 0, 0.0
        for lane in range(lanes):
            begin(rng, record, paths[lane], first + lane)
        before = variates_drawn(rng)
        for lane in range(lanes):
            scratch[STATE, lane], scratch[CLOCK, lane] = (
                record.x0,
                exponential(rng) if setting.has_jumps else 0.0,
            )
        for following in setting.grid:
            if following > t:
                _draw_noise(rng, setting, scratch, lanes, following - t)
                _advance(setting, scratch, lanes, following - t)
            if following > t and setting.watches_each_step:
                if setting.uses_bridges:
                    _evaluate(setting.volatility, setting.increment.registers[X_SLOT], paths, lanes)
                if setting.has_jumps:
                    _evaluate(setting.intensity, setting.increment.registers[X_SLOT], paths, lanes)
                for lane in range(lanes):
                    paths[lane].variates = -variates_drawn(rng)
                    if is_running(record, paths[lane]):
                        _watch(rng, setting, record, paths[lane], scratch, lane, following)
            t = following
            if t == record.dates[date]:
                date += 1
                for lane in range(lanes):
                    if is_running(record, paths[lane]):
                        reach_date(record, paths[lane], _cut(scratch[STATE, lane], low, high))
        for lane in range(lanes):
            paths[lane].variates = (variates_drawn(rng) - before) / lanes - variates_drawn(rng)
            finish(rng, record, paths[lane])
