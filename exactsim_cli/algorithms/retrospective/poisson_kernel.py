"""Chen and Huang's importance sampler for functions of the end point and the extremes.

Paths are plain Brownian motion, drawn from (time of the extreme, extreme, end). Each carries the unbiased
weight exp(A(W_T) - A(W_0)) times the product of 1 - phi / rate over the points of a Poisson process.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from exactsim_cli.algorithms.base import Algorithm, Draw, Sampler, pilot_seed
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState, allocate_buffers
from exactsim_cli.algorithms.paths.columns import read_draw
from exactsim_cli.algorithms.paths.events import begin, check_progress, finish, reach_date
from exactsim_cli.algorithms.retrospective.reach import (
    dropped_at_floor,
    ends_at_floor,
    is_in_domain,
    proposal_table,
)
from exactsim_cli.algorithms.retrospective.truncation import killing_corridor
from exactsim_cli.algorithms.retrospective.weight_tails import heavy_tail_warning
from exactsim_cli.algorithms.retrospective.williams import FromExtreme, visit_extreme, visit_far_side
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.bridge import bessel_between
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, make_rng, uniform
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.fields import Flag, Positive, Real, Section
from exactsim_cli.lamperti.analysis import LOWER, UPPER, analysis_of
from exactsim_cli.lamperti.table import (
    LampertiTable,
    locate,
    phi_at,
    positions_of,
    potential_at,
    state_at,
)
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, EXTREMES

_PILOT_PATHS = 8192
_PILOT_POINTS = 2.0 ** np.arange(-4, 8)


class Options(Section):
    rate: Positive | None = Field(None, description="The Poisson rate. Default: the best in a pilot run.")
    stratify: Flag = Field(False, description="Stratify the three uniforms behind the extreme and the end.")
    floor: Real | None = Field(None, description="Give no weight to paths that go below this. Biased.")


class WeightingInputs(NamedTuple):
    """Everything that the kernel needs.

    A path whose extreme passes `limit` has no weight. `strata` is their number along each axis.
    """

    table: LampertiTable
    start: float
    inward: float
    limit: float
    at_floor: tuple[bool, bool]
    rate: float
    strata: int
    levels: Floats


@inlined
def _weigh_side(
    rng: Rng,
    inputs: WeightingInputs,
    buffers: PathBuffers,
    path: PathState,
    view: FromExtreme,
    final: float,
    duration: float,
) -> float:
    """The Poisson kernel along one Bessel bridge from the extreme."""
    table, weight, distance = inputs.table, 1.0, 0.0
    while True:
        check_progress(rng, path)
        wait = exponential(rng) / inputs.rate
        following = bessel_between(rng, distance, final, wait, duration - wait) if wait < duration else final
        y = view.extreme + view.inward * following
        is_in_domain(table, (False, False), y)
        visit_far_side(
            rng, table, inputs.levels, buffers, path, view, distance, following, min(wait, duration)
        )
        if wait >= duration:
            return weight
        weight *= 1 - phi_at(table, locate(table, y), y) / inputs.rate
        distance, duration = following, duration - wait


@kernel
def _simulate(
    rng: Rng, inputs: WeightingInputs, buffers: PathBuffers, paths: Structs[PathState], weights: Floats
) -> None:
    table, path, horizon, strata = inputs.table, paths[0], buffers.dates[-1], inputs.strata
    start_potential = potential_at(table, locate(table, inputs.start), inputs.start)
    for row in range(len(weights)):
        begin(rng, buffers, path, row)
        angle = math.pi / 2 * (row % strata + uniform(rng)) / strata
        before, after = horizon * math.sin(angle) ** 2, horizon * math.cos(angle) ** 2
        to_start = math.sqrt(-2 * before * math.log((row // strata % strata + uniform(rng)) / strata))
        to_end = math.sqrt(-2 * after * math.log((row // strata**2 % strata + uniform(rng)) / strata))
        view = FromExtreme(inputs.start - inputs.inward * to_start, inputs.inward)
        weights[row], x = 0.0, buffers.x0
        if inputs.inward * (view.extreme - inputs.limit) > 0 and is_in_domain(
            table, inputs.at_floor, view.extreme
        ):
            visit_extreme(table, buffers, path, view)
            weight = _weigh_side(rng, inputs, buffers, path, view, to_start, before)
            weight *= _weigh_side(rng, inputs, buffers, path, view, to_end, after)
            end = view.extreme + view.inward * to_end
            panel = locate(table, end)
            weights[row] = weight * math.exp(potential_at(table, panel, end) - start_potential)
            x = state_at(table, panel, end)
        reach_date(buffers, path, x)
        finish(rng, buffers, path)


def _obstacle(problem: Problem, options: Options) -> str | None:
    if len(problem.dates) > 1:
        return "it does not give the state at dates before the horizon"
    if obstacle := analysis_of(problem.model, problem.horizon).roughness.reason:
        return obstacle
    lower, upper = analysis_of(problem.model, problem.horizon).edges
    if upper.is_near and (lower.is_near or options.floor is not None):
        return "y is bounded on both sides, and it needs a line or a half-line"
    if options.floor is not None and not problem.model.domain[0] < options.floor < problem.model.x0:
        return "its floor must lie inside the domain and below x0"
    return None


class PoissonKernel(Sampler):
    """Importance sampling: Brownian paths, each with an unbiased estimate of its likelihood ratio."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        analysis, x0 = analysis_of(problem.model, problem.horizon), problem.model.x0
        self.table = proposal_table(analysis, from_anywhere=False)
        self.at_floor = ends_at_floor(analysis, self.table)
        # The extreme that is drawn first must be the one that can end the path, and is best the one wanted.
        levels = [level for quantity in problem.quantities for level in quantity.args]
        wants_top = "x_max" in problem.kinds or any(level > x0 for level in levels)
        has_bottom = analysis.edges[LOWER].is_near or options.floor is not None
        self.inward = -1.0 if analysis.edges[UPPER].is_near or (wants_top and not has_bottom) else 1.0
        self.rate = options.rate or min(_PILOT_POINTS / problem.horizon, key=self._inefficiency)
        self.traits.details = {"rate": float(self.rate)}
        self.traits.not_a_sample = "the samples are weighted"
        self.traits.weights_are_likelihoods = options.floor is None
        self.traits.fewest_paths = 2
        if options.floor is not None:
            self.traits.bias = f"paths that go below the floor {options.floor:g} are dropped"
        corridor = killing_corridor(problem)
        corridor = max(corridor[0], -math.inf if options.floor is None else options.floor), corridor[1]
        self.traits.bias = self.traits.bias or dropped_at_floor(analysis, corridor)
        if warning := heavy_tail_warning(analysis, float(self.rate), corridor):
            self.traits.warnings.append(warning)

    def _inefficiency(self, rate: float) -> float:
        """Second moment times work (section 5.1), with work counted in variates so that it is repeatable."""
        draw = self._draw(pilot_seed(1), _PILOT_PATHS, float(rate), 1)
        assert draw.weight is not None
        with np.errstate(all="ignore"):
            # A mean weight far from 1 shows a tail that the pilot has missed.
            spread = np.mean(draw.weight**2) + _PILOT_PATHS * 0.01 * (draw.weight.mean() - 1) ** 2
        return float(np.nan_to_num(spread * draw.variates, nan=math.inf))

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        # At least two paths in every stratum, so that each has a variance.
        strata = max(int((count // 2) ** (1 / 3) + 1e-9), 1) if self.options.stratify else 1
        return self._draw(seed, count, float(self.rate), strata)

    def _draw(self, seed: np.random.SeedSequence, count: int, rate: float, strata: int) -> Draw:
        rng, buffers, weight = make_rng(seed), allocate_buffers(self.problem, count), np.empty(count)
        floor = -self.inward * math.inf if self.options.floor is None else self.options.floor
        start, limit = map(float, positions_of(self.table, np.array([buffers.x0, floor])))
        levels = positions_of(self.table, buffers.levels)
        inputs = WeightingInputs(
            self.table.private(), start, self.inward, limit, self.at_floor, rate, strata, levels
        )
        _simulate(rng, inputs, buffers, allocate(PathState, 1), weight)
        draw = read_draw(self.problem, buffers, rng)
        draw.weight = weight
        if strata > 1:
            draw.strata = np.arange(count) % strata**3
            draw.weight *= count / strata**3 / np.bincount(draw.strata)[draw.strata]
        return draw


ALGORITHM = Algorithm(
    name="poisson_kernel",
    summary="Chen-Huang importance sampling: weighted Brownian paths; the end point and extremes",
    exact=True,
    sampler=PoissonKernel,
    obstacle=_obstacle,
    options=Options,
    quantities={"x", *EXTREMES, *BARRIERS, "alive"},
    features=set(),
)
