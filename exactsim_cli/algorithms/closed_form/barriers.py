"""`transition` for the levels and edges of a Gaussian process or of GBM, when they or the coefficients depend on t.

It also takes a stiff OU process with constant ones, for which rejection sampling needs many short pieces.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.crossing import ChangedProcess, simulate_crossings
from exactsim_cli.algorithms.closed_form.drifting import log_positions
from exactsim_cli.algorithms.closed_form.legs import NoClosedForm
from exactsim_cli.algorithms.closed_form.time_change import DRIFT, GROWTH, TimeChange, time_change
from exactsim_cli.algorithms.paths.boundaries import Boundaries, Boundary, fit_boundaries
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.algorithms.paths.watch import curves_to_watch, new_watch
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.in_time import extent, smooth_intervals
from exactsim_cli.expressions.switches import distinct
from exactsim_cli.expressions.tree import ZERO, Expr, ExpressionError, evaluate
from exactsim_cli.models.model import (
    HALF_LINE,
    REAL_LINE,
    RESET,
    EdgeRule,
    LinearCoefficients,
    Model,
    OrnsteinUhlenbeckLaw,
)
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, EXTREMES, HITS
from exactsim_cli.models.recognition import linear_coefficients

_USUAL_DEVIATIONS = 8.0
# Below the first kappa T band_walk is the quicker. Above the second the tables here take over a second to make.
_STIFFNESSES = 10.0, 1000.0
# In standard deviations. A nearer level would be blurred by the tables' rounding, and a farther one slow to fit.
_NEAREST, _FARTHEST = 1e-6, 300.0


def inside_edges(model: Model) -> LinearCoefficients | None:
    """The coefficients, if the model is a Gaussian process or GBM until it is absorbed."""
    for domain in (REAL_LINE, HALF_LINE)[: 1 + (model.domain[0] >= 0)]:
        linear = model.linear or linear_coefficients(
            replace(model, domain=domain, edge_rules=(EdgeRule(), EdgeRule()))
        )
        if linear and linear.power != 0.5:
            return linear
    return None


def _watched_edges(model: Model, linear: LinearCoefficients) -> tuple[bool, bool]:
    low, high = HALF_LINE if linear.power else REAL_LINE
    lower, upper = model.moving_edges
    return lower is not None or model.domain[0] > low, upper is not None or model.domain[1] < high


def _is_stiff_ou(problem: Problem) -> bool:
    """Whether it is better off here although nothing depends on t. With edges, paths end early and it is not."""
    law, x0 = problem.model.law, problem.model.x0
    if not (
        isinstance(law, OrnsteinUhlenbeckLaw)
        and _STIFFNESSES[0] <= law.kappa * problem.horizon <= _STIFFNESSES[1]
    ):
        return False
    deviation = law.sigma / math.sqrt(2 * law.kappa)
    return abs(law.theta - x0) < _FARTHEST * deviation and all(
        _NEAREST * deviation < abs(level - x0) < _FARTHEST * deviation for level in problem.levels
    )


def has_barriers_in_time(problem: Problem) -> bool:
    """Whether the problem is one for this module."""
    model, linear = problem.model, inside_edges(problem.model)
    if linear is None or problem.integrals or problem.kinds & {*EXTREMES, "discount"}:
        return False
    if not (
        _is_stiff_ou(problem)
        or model.depends_on_time
        or problem.moving_levels
        or any(model.moving_edges)
        or model.has_edge_rule(RESET)
    ):
        return False
    return bool(problem.kinds & (BARRIERS | HITS) or any(_watched_edges(model, linear)))


def barrier_obstacle(problem: Problem) -> str | None:
    """Why `BarriersInTime` cannot take such a problem, if it cannot."""
    try:
        _tables(problem)
    except (NoClosedForm, ExpressionError, InputError) as error:
        return str(error)
    return None


@functools.lru_cache(maxsize=2)
def _tables(problem: Problem) -> tuple[ChangedProcess, Boundaries, tuple[bool, bool]]:
    model, horizon, dates = problem.model, problem.horizon, np.array(problem.dates)
    linear = inside_edges(model)
    assert linear is not None
    watches_edge = _watched_edges(model, linear)
    curves, sigma = curves_to_watch(problem, watches_edge), linear.sigma
    if not extent(sigma, horizon)[0] > 0:
        raise NoClosedForm("with levels or edges it needs a volatility that is always positive")
    if linear.power and not all(extent(level, horizon)[0] > 0 for level, _ in curves):
        raise NoClosedForm("for gbm it needs levels and edges that stay above 0")
    parts = (
        (-linear.kappa - sigma**2 / 2, ZERO, sigma)
        if linear.power
        else (linear.inflow - linear.kappa * model.x0, linear.kappa, sigma)
    )
    kicks = np.reshape(model.kicks_until(horizon), (-1, 2))
    smooth = [part for part in (*parts, *(level for level, _ in curves)) if not part.is_number]
    # A level that steps on a date must do so exactly there.
    times = distinct(smooth_intervals(smooth, horizon), np.union1d([0.0, *dates], kicks[:, 0]))
    with np.errstate(all="ignore"):
        change = time_change(parts, times, kicks[:, 0])
    clock = change.clock
    if not 1e-150 < clock.edges[-1] < 1e150:
        raise NoClosedForm("with levels or edges it needs a variance between 1e-150 and 1e150")
    # Where the clock all but stands still, its rounding would blur times.
    if not (np.diff(clock.edges) / clock.edges[-1] >= 1e-6 * np.diff(clock.times) / horizon - 1e-15).all():
        raise NoClosedForm("with levels or edges it needs a volatility that varies less over time")

    def position(level: Expr, clocks: Floats) -> Floats:
        slabs = (np.searchsorted(clock.edges, clocks.mean(axis=1, keepdims=True), "right") - 1).clip(
            0, len(clock.series) - 1
        )
        shares = 2 * (clocks - clock.edges[slabs]) / np.diff(clock.edges)[slabs] - 1
        t = clock.times_in(slabs, shares.clip(-1, 1))
        (growth, drift), states = change.maps(t, slabs), evaluate(level, {"t": t})
        return growth * (log_positions(states, model.x0) if linear.power else states - model.x0) - drift

    stops = _stops(change, dates, kicks)
    usual, largest = _usual_range(stops), np.abs(change.by_clock()).max(axis=(0, 2))
    size = float(largest[DRIFT - 1] + largest[GROWTH - 1] * (1.0 if linear.power else abs(model.x0)))
    boundaries = fit_boundaries(
        [
            Boundary(functools.partial(position, level), side, np.unique(clock.edges), REAL_LINE, usual, size)
            for level, side in curves
        ]
    )
    process = ChangedProcess(
        bool(linear.power),
        model.interior[0],
        clock.times,
        clock.edges,
        np.ascontiguousarray(change.powers()),
        stops,
    )
    return process, boundaries, watches_edge


def _stops(change: TimeChange, dates: Floats, kicks: Floats) -> Floats:
    """The rows of `ChangedProcess.stops`."""
    ends = change.clock.times[change.lasts + 1]
    times = np.union1d(dates, ends)
    growth, drift = change.maps(times, np.searchsorted(change.clock.times, times) - 1)
    is_end, sizes = np.isin(times, ends), np.zeros(len(times))
    growth[is_end], drift[is_end] = change.at_ends
    np.add.at(sizes, np.searchsorted(times, kicks[:, 0]), kicks[:, 1])
    return np.stack([times, change.clock.at(times), growth, drift, is_end, sizes], axis=1)


def _usual_range(stops: Floats) -> tuple[float, float]:
    """Where Y is, but for jumps and rare paths. It bears only on speed."""
    mean = variance = start = low = high = 0.0
    for _, v, growth, drift, _, kick in stops[stops[:, 4] > 0].tolist():
        variance, start = variance + v - start, v
        spread = _USUAL_DEVIATIONS * math.sqrt(variance)
        low, high = min(low, mean - spread), max(high, mean + spread)
        mean, variance = (mean + drift) / growth + kick, variance / growth**2
    return low, high


class BarriersInTime(RecordingSampler):
    """Follows each path as Brownian motion among curves."""

    def __init__(self, problem: Problem, options: NoOptions) -> None:
        super().__init__(problem, options)
        self.process, boundaries, watches_edge = _tables(problem)
        self.watch = new_watch(problem, boundaries, watches_edge)
        self.jumps = jump_inputs(problem.model)
        self.intensity = problem.model.jumps.intensity.value if problem.model.jumps else 0.0

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        watch, paths = self.watch.private(), allocate(PathState, 1)
        simulate_crossings(rng, self.process, watch, self.intensity, self.jumps.private(), buffers, paths)
