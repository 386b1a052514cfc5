"""Giles's multilevel estimator: a coarse scheme, plus corrections from ever finer ones on shared noise.

Its mean is that of its finest scheme. The levels are the strata of a block, so its standard error is valid.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from exactsim_cli.algorithms.base import Algorithm, Draw, Sampler, pilot_seed
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.schemes import increments
from exactsim_cli.algorithms.schemes.edges import is_wall
from exactsim_cli.algorithms.schemes.one_factor import Scheme, time_grid
from exactsim_cli.algorithms.schemes.scheme import (
    FEATURES_WITHOUT_JUMPS,
    MAX_STEPS,
    SCHEME_QUANTITIES,
)
from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.fields import Flag, Integer, Section, between
from exactsim_cli.lamperti.analysis import SIDES
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import EXTREMES

_PILOT_PATHS = 2048
_FEWEST_PER_LEVEL = 8


class Options(Section):
    steps: Annotated[Integer, between(1, MAX_STEPS)] = Field(
        64,
        description="Steps of the finest level. Each coarser level has half, while that is whole and 2 or more.",
    )
    bridge: Flag = Field(False, description="Milstein steps with Brownian bridges, in place of plain Euler.")


def _halved(grid: Floats) -> Floats:
    return np.union1d(grid, (grid + np.append(0.0, grid[:-1])) / 2)


class Multilevel(Sampler):
    """Samples each level of the telescoping sum as a stratum of a block."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        increment = (increments.milstein if options.bridge else increments.euler)(problem.model)
        steps, refinements = options.steps, 0
        while steps % 2 == 0 and steps >= 4:
            steps, refinements = steps // 2, refinements + 1
        grids = [time_grid(problem, steps)]
        for _ in range(refinements):
            grids.append(_halved(grids[-1]))
        self.fine = [Scheme(problem, increment, grid, options.bridge) for grid in grids]
        self.coarse = [Scheme(problem, increment, grid, options.bridge, halves=2) for grid in grids[:-1]]
        self.shares = self._optimal_shares()
        self.traits.fewest_paths = _FEWEST_PER_LEVEL * len(grids)
        self.traits.not_a_sample = "multilevel rows are corrections, not paths of one law"
        self.traits.details = {**self.fine[-1].traits.details, "level_shares": self.shares.tolist()}

    def _pair(self, level: int, seed: np.random.SeedSequence, count: int) -> tuple[Draw, Draw]:
        """The same seed gives both the same noise. Level 0 has no coarser partner and stands in for it."""
        fine = self.fine[level].draw(seed, count)
        return fine, self.coarse[level - 1].draw(seed, count) if level else fine

    def _optimal_shares(self) -> Floats:
        """Paths in proportion to sqrt(variance / cost), with each estimate's variances scaled to sum to 1."""
        estimates = list(self.problem.estimates.values())
        variances = np.zeros((len(self.fine), len(estimates)))
        with np.errstate(all="ignore"):
            for level in range(len(self.fine)):
                pair = self._pair(level, pilot_seed(2 + level), _PILOT_PATHS)
                for index, estimate in enumerate(estimates):
                    fine, coarse = (evaluate(estimate.value, draw.columns) for draw in pair)
                    variances[level, index] = np.var(fine - coarse * bool(level))
            weights = np.nansum(variances / variances.sum(axis=0), axis=1)
        # A level whose corrections the pilot never saw must still be sampled.
        shares = np.sqrt(np.maximum(weights, 1 / _PILOT_PATHS) / [len(scheme.grid) for scheme in self.fine])
        return shares / shares.sum()

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        counts = _FEWEST_PER_LEVEL + (self.shares * (count - self.traits.fewest_paths)).astype(np.int64)
        counts[0] += count - counts.sum()
        pairs = [
            self._pair(
                level, np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, level)), int(n)
            )
            for level, n in enumerate(counts)
        ]
        fine, coarse = (
            {
                name: np.concatenate([pair[side].columns[name] for pair in pairs])
                for name in pairs[0][0].columns
            }
            for side in range(2)
        )
        levels = np.repeat(np.arange(len(counts)), counts)
        return Draw(
            columns=fine,
            variates=sum(pair[0].variates for pair in pairs),
            weight=count / counts[levels],
            strata=levels,
            coarse=coarse,
            has_coarse=levels > 0,
        )


def _obstacle(problem: Problem, options: Options) -> str | None:
    x0, levels = problem.model.x0, problem.levels
    below = "x_min" in problem.kinds or min(levels, default=math.inf) < x0
    above = "x_max" in problem.kinds or max(levels, default=-math.inf) > x0
    if options.bridge and ((below and above) or not problem.kinds.isdisjoint({"hit_time", "hit_value"})):
        return "with bridges its levels telescope only for barriers and extremes on one side"
    if options.bridge and any(is_wall(problem, side) for side in SIDES):
        return "with bridges its levels do not telescope at a reflecting wall"
    watched = len(levels) + len(problem.moving_levels) + len(problem.kinds & EXTREMES)
    if options.bridge and (any(problem.model.moving_edges) or (problem.moving_levels and watched > 1)):
        return "with bridges its levels telescope only if the edges are fixed and a moving level is watched alone"
    return None


ALGORITHM = Algorithm(
    name="multilevel",
    summary="Giles's multilevel estimator, with or without bridge interpolation",
    exact=False,
    sampler=Multilevel,
    obstacle=_obstacle,
    options=Options,
    quantities=SCHEME_QUANTITIES,
    features={*FEATURES_WITHOUT_JUMPS, Feature.WALL},
)
