"""Gaussian transitions on scrambled Sobol points (randomised quasi-Monte Carlo).

Each point is uniform on the unit cube, so each path has the exact law; only their spacing is more even than chance.
The first coordinates are the most even, and a Brownian bridge gives those the coarse shape of the path.
"""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.correlated.at_dates import AtDates
from exactsim_cli.algorithms.closed_form.correlated.sampler import Correlated, correlated_obstacle
from exactsim_cli.algorithms.paths.affine_integrals import needs_areas
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.probes import probed_integrals
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.bulk_random import fill_uniform
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import MONITORED
from exactsim_cli.models.system import AnyProblem, System, correlation_among

MOST_DIMENSIONS = 21_201  # of SciPy's direction numbers
# The highest degree of their polynomials. With fewer bits SciPy leaves direction numbers unset, and raises nothing.
_FEWEST_BITS = 18
# As near to 0 and 1 as any of our uniform variates comes.
_MARGIN = 2.0**-53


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
        self._times = np.array([0.0, *(date for date in self.problems[0].dates if date)])
        self._bridge = _bridge_order(len(self._times) - 1)

    def _advance(self, rng: Rng, states: Floats, areas: Floats, buffers: list[PathBuffers]) -> None:
        assert isinstance(self.method, AtDates)
        (_, dates, count), rows, steps = states.shape, len(self.responses.owners), len(self._bridge)
        normals = self._normals(rng, steps * rows, count).reshape(steps, rows * count)
        increments = np.zeros((dates, rows * count))  # a date at 0 has no step
        _bridged(self._times, self._bridge, normals, increments[dates - steps :])
        self.method.fill(rng, states, areas, buffers, increments.reshape(dates, rows, count))

    def _normals(self, rng: Rng, dimensions: int, count: int) -> Floats:
        """A row per coordinate.

        Among 2^k points only the first k bits of a coordinate carry structure. Those are SciPy's, and the rest are
        drawn afresh for each point, as under Owen's nested scrambling.
        """
        bits = (count - 1).bit_length()
        scrambling = np.random.default_rng(int(_one_uniform(rng) * 2**53))
        sobol = self._engine(dimensions, bits=max(bits, _FEWEST_BITS), rng=scrambling).random_base2(bits)
        _jitter(rng, sobol, 2.0**bits, points := np.empty((dimensions, count)))
        return ndtri(points, out=points)


def _bridge_order(steps: int) -> Ints:
    """Rows of (left, middle, right): indices of times, in the order in which the middle ones are drawn.

    The last time comes first, with no right neighbour.
    """
    order, gaps = [(0, steps, 0)], deque([(0, steps)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            order.append((left, middle := (left + right) // 2, right))
            gaps += [(left, middle), (middle, right)]
    return np.array(order)


@kernel
def _one_uniform(rng: Rng) -> float:
    return uniform(rng)


@kernel
def _jitter(rng: Rng, sobol: Floats, cells: float, points: Floats) -> None:
    for dimension in range(len(points)):
        row = points[dimension]
        fill_uniform(rng, row, len(row))
        for i in range(len(row)):
            row[i] = min(max((np.floor(sobol[i, dimension] * cells) + row[i]) / cells, _MARGIN), 1 - _MARGIN)


@kernel
def _bridged(times: Floats, order: Ints, normals: Floats, out: Floats) -> None:
    """Build a Brownian motion at the times after 0, and leave its standardised increments in `out`.

    The map is orthogonal, so these too are independent and standard normal.
    """
    for rank in range(len(order)):
        left, middle, right = order[rank, 0], order[rank, 1], order[rank, 2]
        since = times[middle] - times[left]
        share = since / (times[right] - times[left]) if right else 0.0
        of_left, spread = (1 - share) * (left > 0), np.sqrt(since * (1 - share))
        before, after, here, noise = (
            out[max(left - 1, 0)],
            out[max(right - 1, 0)],
            out[middle - 1],
            normals[rank],
        )
        for i in range(len(here)):
            here[i] = of_left * before[i] + share * after[i] + spread * noise[i]
    for step in range(len(out) - 1, -1, -1):
        here, before, scale = out[step], out[max(step - 1, 0)], 1 / np.sqrt(times[step + 1] - times[step])
        for i in range(len(here)):
            here[i] = (here[i] - before[i] * (step > 0)) * scale
