"""The compiled loop that every scheme shares. It advances LANES paths side by side."""

import math
from typing import Any, NamedTuple

import numpy as np

from exactsim_cli.algorithms.jumps import NEGATIVE_INTENSITY, JumpKit, jump
from exactsim_cli.algorithms.record import (
    Path,
    Record,
    absorb,
    begin,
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

# `state` may stray outside the domain; `x` is cut back to it. A path needs attention once its `least` or `most`
# reaches `floor` or `ceiling`, or its `clock` runs out. `integral` is that of x since it last had attention.
# The noise and the surprises of a bridge's rise and fall have a row for each half of a step.
PATH_LANES = np.dtype(
    [
        (name, float, LANES)
        for name in ("state", "x", "least", "most", "floor", "ceiling", "clock", "integral")
    ]
    + [(name, float, (2, LANES)) for name in ("noise", "rise", "fall")]
)
Lanes = Any  # one element of an array of PATH_LANES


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
    # The edges that absorb; NaN for one that does not.
    absorbing: tuple[float, float]
    has_jumps: bool
    uses_bridges: bool
    watches_each_step: bool


@inlined
def _cut(x: float, low: float, high: float) -> float:
    """Unlike min and max, this keeps a NaN."""
    return low if x < low else high if x > high else x


@inlined
def _evaluate(program: LaneProgram, lanes: Lanes, count: int, t: float) -> None:
    x, time = program.registers[X_SLOT], program.registers[T_SLOT]
    for i in range(count):
        x[i], time[i] = lanes.x[i], t
    run_lanes(program.code, program.registers, count)


@inlined
def _advance(rng: Rng, setting: Setting, lanes: Lanes, count: int, step: float) -> None:
    """Full truncation: the coefficients see x, and the increment goes to the state."""
    noise, spread = setting.increment.registers[Z_SLOT], math.sqrt(step / setting.halves)
    for half in range(setting.halves):
        fill_normal(rng, lanes.noise[half], count)
        if setting.uses_bridges:
            fill_exponential(rng, lanes.rise[half], count)
            fill_exponential(rng, lanes.fall[half], count)
    for i in range(count):
        noise[i] = spread * (lanes.noise[0, i] + lanes.noise[1, i])
    _evaluate(setting.increment, lanes, count, step)
    increment, (lowest, highest) = setting.increment.registers[-1], setting.absorbing
    for i in range(count):
        state, change = lanes.state[i], increment[i]
        lanes.state[i] = state if (state <= lowest) | (state >= highest) else state + change


@inlined
def _follow_bridges(setting: Setting, lanes: Lanes, count: int, step: float) -> None:
    """Interpolate with the volatility frozen. The maximum and minimum are drawn as if independent."""
    _evaluate(setting.volatility, lanes, count, 0.0)
    sigmas, (low, high) = setting.volatility.registers[-1], setting.kit.domain
    share = step / setting.halves
    for half in range(setting.halves):
        for i in range(count):
            start, end, spread = lanes.x[i], _cut(lanes.state[i], low, high), sigmas[i] * math.sqrt(share)
            if setting.halves == 2:
                middle = (start + end + spread * (lanes.noise[0, i] - lanes.noise[1, i])) / 2
                start, end = (middle, end) if half else (start, middle)
            peak = maximum_from_surprise(start, end, spread * spread, lanes.rise[half, i])
            trough = -maximum_from_surprise(-start, -end, spread * spread, lanes.fall[half, i])
            lanes.least[i], lanes.most[i] = (
                max(min(lanes.least[i], trough), low),
                min(max(lanes.most[i], peak), high),
            )


@inlined
def _monitor(setting: Setting, lanes: Lanes, count: int, t: float, step: float) -> None:
    if setting.uses_bridges:
        _follow_bridges(setting, lanes, count, step)
    if setting.has_jumps:
        # Time scaling: a jump comes each time the compensator passes another standard exponential.
        _evaluate(setting.intensity, lanes, count, t)
        rates, negatives = setting.intensity.registers[-1], 0
        for i in range(count):
            rate, clock = rates[i], lanes.clock[i]
            lanes.clock[i] = clock - rate * step if clock < math.inf else clock
            negatives += (rate < 0) & (clock < math.inf)
        if negatives:
            raise RunError(NEGATIVE_INTENSITY)
    low, high = setting.kit.domain
    for i in range(count):
        x = _cut(lanes.state[i], low, high)
        lanes.integral[i] += (lanes.x[i] + x) * (step / 2)
        lanes.least[i], lanes.most[i] = min(lanes.least[i], x), max(lanes.most[i], x)


@inlined
def _attend(rng: Rng, setting: Setting, record: Record, path: Path, lanes: Lanes, i: int, t: float) -> None:
    """Bring one path's record up to date: its discount, levels and edges, then its jumps."""
    path.t, path.x, path.x_min, path.x_max = t, lanes.x[i], lanes.least[i], lanes.most[i]
    if len(record.discounts):
        path.discount, lanes.integral[i] = path.discount * math.exp(-lanes.integral[i]), 0.0
    while setting.uses_bridges and path.below > 0 and path.x_min <= record.levels[path.below]:
        visit(record, path, record.levels[path.below])
    while (
        setting.uses_bridges
        and path.above < len(record.levels) - 1
        and path.x_max >= record.levels[path.above]
    ):
        visit(record, path, record.levels[path.above])
    visit(record, path, path.x)
    for side in range(2):
        if (path.x_min, path.x_max)[side] == setting.absorbing[side] and is_running(record, path):
            absorb(record, path, setting.absorbing[side])
    while lanes.clock[i] <= 0 and is_running(record, path):
        jump(rng, record, setting.kit, path)
        lanes.state[i] = path.x
        lanes.clock[i] += exponential(rng)
    _load(setting, record, path, lanes, i)


@inlined
def _load(setting: Setting, record: Record, path: Path, lanes: Lanes, i: int) -> None:
    lanes.x[i], lanes.least[i], lanes.most[i] = path.x, path.x_min, path.x_max
    lanes.floor[i] = np.fmax(record.levels[path.below], setting.absorbing[0])
    lanes.ceiling[i] = np.fmin(record.levels[path.above], setting.absorbing[1])
    history = setting.intensity.registers
    history[JUMPS_SLOT, i], history[JUMP_TOTAL_SLOT, i] = path.jumps, path.jump_total
    if not is_running(record, path):
        lanes.floor[i], lanes.ceiling[i], lanes.clock[i] = math.nan, math.nan, math.inf


@kernel
def simulate(rng: Rng, setting: Setting, record: Record, paths: np.ndarray, scratch: np.ndarray) -> None:
    lanes, total, (low, high) = scratch[0], record.states.shape[1], setting.kit.domain
    for first in range(0, total, LANES):
        count, date, t, before = min(LANES, total - first), 0, 0.0, variates_drawn(rng)
        for i in range(count):
            begin(rng, record, paths[i], first + i)
            lanes.state[i], lanes.integral[i] = record.x0, 0.0
            lanes.clock[i] = exponential(rng) if setting.has_jumps else math.inf
            _load(setting, record, paths[i], lanes, i)
        for following in setting.grid:
            if following > t:
                _advance(rng, setting, lanes, count, following - t)
                if setting.watches_each_step:
                    _monitor(setting, lanes, count, t, following - t)
            t, is_date = following, following == record.dates[date]
            for i in range(count):
                lanes.x[i] = _cut(lanes.state[i], low, high)
            for i in range(count if setting.watches_each_step else 0):
                due = (
                    (lanes.least[i] <= lanes.floor[i])
                    | (lanes.most[i] >= lanes.ceiling[i])
                    | (lanes.clock[i] <= 0)
                )
                if (due | is_date) and is_running(record, paths[i]):
                    _attend(rng, setting, record, paths[i], lanes, i, t)
            date += is_date
            for i in range(count if is_date else 0):
                if is_running(record, paths[i]):
                    reach_date(record, paths[i], lanes.x[i])
        for i in range(count):
            paths[i].variates = (variates_drawn(rng) - before) / count - variates_drawn(rng)
            finish(rng, record, paths[i])
