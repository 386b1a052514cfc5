"""Taking a batch of paths from event to event, when a square-root variance V and its integral are part of them.

This serves Heston's model, where V drives the state x, and CIR, where V is the state. It knows of dates, jumps at
a constant rate and probes. How a step is drawn is left to a function, so exact steps and schemes share the rest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import absorb, begin, finish, is_running, reach_date
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump
from exactsim_cli.algorithms.paths.probes import probe_time
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.batches import BATCH, Reals, Wholes
from exactsim_cli.compiled.elementary import exp
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, variates_drawn
from exactsim_cli.compiled.structs import Struct, Structs
from exactsim_cli.expressions.program import T_SLOT, Program, value_at

Method = TypeVar("Method")
# kappa theta, kappa, sigma and rho
Coefficients = tuple[float, float, float, float]


class Steps(Struct):
    """A step for each of a batch of paths. The first two fields are given, and the others are drawn."""

    start: Reals  # V, which a scheme may take below 0
    duration: Reals
    end: Reals
    area: Reals  # the integral of V
    log_return: Reals  # the change in log x, without that due to mu


class VarianceLanes(Struct):
    """A batch of paths in progress. Under Heston x is `base` exp(`exponent` + the integral of mu from 0)."""

    t: Reals
    v: Reals
    area: Reals
    base: Reals
    exponent: Reals
    x: Reals  # at a date
    jump_at: Reals
    probe_at: Reals
    probe: Wholes  # the index of the next one
    stepping: Wholes  # the lanes that are short of the leg's end


class Course(NamedTuple):
    """What all paths share. The coefficients are constant on each leg, and every date is the end of one."""

    ends: Floats
    coefficients: Floats  # a row per leg
    v0: float
    is_heston: bool
    least: float  # a living state that underflows is rounded up to this
    absorbs: bool  # CIR, at 0
    growth: Program  # the integral of mu, in t
    intensity: float
    jumps: JumpInputs
    strata: Floats  # of probes.py


class Records(NamedTuple):
    """What is kept besides the PathBuffers, and working memory."""

    areas: Floats  # from 0 to each date; no rows if no integral is wanted
    probes: Floats  # t, x and v, by stratum and path
    paths: Structs[PathState]
    lanes: Structs[VarianceLanes]
    steps: Structs[Steps]


@inlined
def walk(
    rng: Rng,
    step: Callable[[Rng, Method, Coefficients, Steps, int], None],
    method: Method,
    course: Course,
    buffers: PathBuffers,
    records: Records,
) -> None:
    """Fill the buffers and the records. `step` is given `method`, and fills the first so many of the steps."""
    lanes, steps, total = records.lanes[0], records.steps[0], buffers.states.shape[1]
    for first in range(0, total, BATCH):
        count, date, before = min(BATCH, total - first), 0, variates_drawn(rng)
        _begin(rng, course, buffers, records, first, count)
        for leg in range(len(course.ends)):
            end, (inflow, kappa, sigma, rho) = course.ends[leg], course.coefficients[leg]
            active = count if end else 0
            for j in range(active):
                lanes.stepping[j] = j
            while active:
                for j in range(active):
                    i = np.uint64(lanes.stepping[j])
                    until = min(lanes.jump_at[i], lanes.probe_at[i], end)
                    steps.start[j], steps.duration[j], lanes.t[i] = lanes.v[i], until - lanes.t[i], until
                step(rng, method, (inflow, kappa, sigma, rho), steps, active)
                active = _take_steps(rng, course, buffers, records, active, end)
            if end == buffers.dates[date]:
                _record_date(course, buffers, records, first, count, date)
                date += 1
        for j in range(count):
            records.paths[j].variates = (variates_drawn(rng) - before) / count - variates_drawn(rng)
            finish(rng, buffers, records.paths[j])


@compiled
def _begin(rng: Rng, course: Course, buffers: PathBuffers, records: Records, first: int, count: int) -> None:
    lanes = records.lanes[0]
    for i in range(count):
        begin(rng, buffers, records.paths[i], first + i)
        lanes.t[i], lanes.v[i], lanes.area[i] = 0.0, course.v0, 0.0
        lanes.base[i], lanes.exponent[i], lanes.probe[i] = buffers.x0, 0.0, 0
        lanes.jump_at[i] = exponential(rng) / course.intensity if course.intensity else math.inf
        lanes.probe_at[i] = probe_time(rng, course.strata, 0)


@inlined
def _growth(course: Course, t: float) -> float:
    course.growth.low[T_SLOT] = t
    return value_at(course.growth, 0.0)


@inlined
def _state(course: Course, lanes: VarianceLanes, i: int | np.uint64, growth: float) -> float:
    x = lanes.base[i] * exp(lanes.exponent[i] + growth) if course.is_heston else lanes.v[i]
    has_ended = (lanes.base[i] == 0) if course.is_heston else course.absorbs & (x == 0)
    return 0.0 if has_ended else course.least if x < course.least else x


@compiled
def _take_steps(
    rng: Rng, course: Course, buffers: PathBuffers, records: Records, active: int, end: float
) -> int:
    """Add the steps to their paths, and see to the events that ended them. Returns how many lanes had one."""
    lanes, steps, waiting = records.lanes[0], records.steps[0], 0
    for j in range(active):
        i = np.uint64(lanes.stepping[j])
        lanes.v[i], lanes.exponent[i] = steps.end[j], lanes.exponent[i] + steps.log_return[j]
        lanes.area[i] += steps.area[j] if course.is_heston or is_running(buffers, records.paths[i]) else 0.0
        lanes.stepping[np.uint64(waiting)] = i
        waiting += min(lanes.jump_at[i], lanes.probe_at[i]) <= end
    for j in range(waiting):
        i = np.uint64(lanes.stepping[j])
        path, growth = records.paths[i], _growth(course, lanes.t[i])
        path.t = lanes.t[i]
        path.x = _state(course, lanes, i, growth) if is_running(buffers, path) else 0.0
        if lanes.probe_at[i] == path.t:
            for column, value in enumerate((path.t, path.x, max(lanes.v[i], 0.0))):
                records.probes[column, lanes.probe[i], path.row] = value
            lanes.probe[i] += 1
            lanes.probe_at[i] = probe_time(rng, course.strata, lanes.probe[i])
        elif path.x == 0:
            lanes.jump_at[i] = math.inf
        else:
            jump(rng, buffers, course.jumps, path)
            lanes.jump_at[i] += exponential(rng) / course.intensity
            lanes.base[i], lanes.exponent[i] = path.x, -growth
            lanes.v[i] = lanes.v[i] if course.is_heston else path.x
    return waiting


@compiled
def _record_date(
    course: Course, buffers: PathBuffers, records: Records, first: int, count: int, date: int
) -> None:
    lanes, growth = records.lanes[0], _growth(course, buffers.dates[date])
    for i in range(count):
        lanes.x[i] = _state(course, lanes, i, growth)
    for i in range(count):
        path = records.paths[i]
        if is_running(buffers, path):
            if lanes.x[i] == 0:
                absorb(buffers, path, 0.0)
            else:
                reach_date(buffers, path, lanes.x[i] if buffers.dates[date] else buffers.x0)
    for i in range(count if course.is_heston else 0):
        buffers.variances[date, first + i] = max(lanes.v[i], 0.0)
    for i in range(count if len(records.areas) else 0):
        records.areas[date, first + i] = lanes.area[i]
