"""Gaussian transitions on scrambled Sobol points (randomised quasi-Monte Carlo).

Each point is uniform on the unit cube, so each path has the exact law; only their spacing is more even than chance.
The first coordinates are the most even, and a Brownian bridge gives those the coarse shape of the path.
"""

from dataclasses import replace

import numpy as np

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.correlated.at_dates import AtDates
from exactsim_cli.algorithms.closed_form.correlated.sampler import Correlated, correlated_obstacle
from exactsim_cli.algorithms.paths.affine_integrals import needs_areas
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.probes import probed_integrals
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.coarse_to_fine import Construction, build, construction_at
from exactsim_cli.compiled.bulk_random import fill_uniform
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.normal_quantile import quantile_table, to_normal_quantiles
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import MONITORED
from exactsim_cli.models.system import AnyProblem, System, correlation_among

MOST_DIMENSIONS = 21_201  # of SciPy's direction numbers
# The highest degree of their polynomials. With fewer bits SciPy leaves direction numbers unset, and raises nothing.
_FEWEST_BITS = 18
_TILE = 128


def as_one_group(problem: AnyProblem) -> System:
    """All factors with the dates of all. Independent ones too must share one set of points."""
    dates = tuple(sorted({date for factor in problem.factors.values() for date in factor.dates}))
    factors = {name: replace(factor, shared_dates=dates) for name, factor in problem.factors.items()}
    correlation = correlation_among(problem, list(factors))
    return System(
        factors,
        correlation,
        problem.horizon,
        problem.times,
        {},
        problem.wants_jump_table,
        problem.wants_variates,
    )


def sobol_obstacle(problem: AnyProblem) -> str | None:
    """Why a path is not a function of a fixed number of normal variates, if it is not."""
    factors = as_one_group(problem).factors
    for name, factor in factors.items():
        if reason := _obstacle_of(factor):
            return reason + f" ({name})" * bool(name)
    dimensions = sum(len(factor.dates) * (1 + needs_areas(factor)) for factor in factors.values())
    if dimensions > MOST_DIMENSIONS:
        return (
            f"a path takes {dimensions:,} normal variates, and Sobol points have at most {MOST_DIMENSIONS:,}"
        )
    return None


def _obstacle_of(factor: Problem) -> str | None:
    model = factor.model
    if model.linear is None or model.linear.power not in (0, 1) or any(model.moving_edges):
        return "it is for the Gaussian transitions of ou, gbm and hull_white, without edges of your own"
    if model.jumps:
        return "jumps take a random number of variates"
    if watched := sorted(factor.kinds & MONITORED):
        return (
            f"{', '.join(watched)} needs the path between dates; min_over and max_over watch only the dates"
        )
    if probed := probed_integrals(factor):
        return f"{probed[0].column} needs the path at random times; mean_over takes only the dates"
    if "discount" in factor.kinds and not model.is_gaussian:
        return "discount under gbm needs the path at random times"
    return correlated_obstacle(factor)


class OnSobolPoints(Correlated):
    """Each draw is one scrambling."""

    def __init__(self, group: System) -> None:
        from scipy.stats.qmc import Sobol  # slow to import

        super().__init__(group, NoOptions())
        self.traits.is_scrambled, self._engine = True, Sobol
        self._construction = construction_at(np.union1d(0.0, self.problems[0].dates))

    def _advance(self, rng: Rng, states: Floats, areas: Floats, buffers: list[PathBuffers]) -> None:
        """Among 2^k points only the first k bits of a coordinate carry structure.

        Those are SciPy's, and the rest are drawn afresh for each point, as under Owen's nested scrambling.
        """
        assert isinstance(self.method, AtDates)
        (_, dates, count), rows = states.shape, len(self.responses.owners)
        steps, bits = len(self._construction.order), (count - 1).bit_length()
        scrambling = np.random.default_rng(int(_one_uniform(rng) * 2**53))
        points = self._engine(steps * rows, bits=max(bits, _FEWEST_BITS), rng=scrambling).random_base2(bits)
        increments = np.empty((dates, rows, count))
        increments[: dates - steps] = 0.0  # a date at 0 has no step
        scratch = np.empty(steps * _TILE), np.zeros((steps, _TILE)), np.zeros((steps + 1, _TILE))
        _fill(
            rng,
            self._construction,
            quantile_table(),
            points,
            2.0**bits,
            *scratch,
            increments[dates - steps :],
        )
        self.method.fill(rng, states, areas, buffers, increments)


@kernel
def _one_uniform(rng: Rng) -> float:
    return uniform(rng)


@kernel
def _fill(
    rng: Rng,
    construction: Construction,
    table: Floats,
    points: Floats,
    cells: float,
    uniforms: Floats,
    normals: Floats,
    path: Floats,
    increments: Floats,
) -> None:
    """The standardised increments of a Brownian motion for each row of noise, a tile of paths at a time."""
    (steps, rows, total), times = increments.shape, construction.times
    for first in range(0, total, _TILE):
        count = min(_TILE, total - first)
        for row in range(rows):
            fill_uniform(rng, uniforms, steps * count)
            for rank in range(steps):
                within, out = uniforms[rank * count :], normals[rank]
                for i in range(count):
                    out[i] = (np.floor(points[first + i, rank * rows + row] * cells) + within[i]) * (
                        1 / cells
                    )
                to_normal_quantiles(table, out, count)
            build(construction, normals, path)
            for step in range(steps):
                out, scale = increments[step, row, first:], 1 / np.sqrt(times[step + 1] - times[step])
                for i in range(count):
                    out[i] = (path[step + 1, i] - path[step, i]) * scale
