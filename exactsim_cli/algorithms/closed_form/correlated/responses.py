"""How each factor's level and its integral respond to noise, and the covariances that follow."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.algorithms.closed_form.legs import legs_of
from exactsim_cli.algorithms.paths.affine_integrals import needs_areas
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.models.gaussian_flow import GaussianFlow, Step
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.system import System

# On a mild cell a response is a polynomial of 12 terms to rounding, so this rule is exact for a product of two.
_NODES, _WEIGHTS = legendre.leggauss(14)


@dataclass(frozen=True)
class Level:
    """One factor as a Gaussian process. GBM's level is log(x / x0)."""

    flow: GaussianFlow
    sigma: Expr
    kicks: tuple[tuple[float, float], ...]
    x0: float
    is_geometric: bool
    has_area: bool  # whether its integral is wanted

    @classmethod
    def of(cls, problem: Problem) -> "Level":
        model, linear = problem.model, problem.model.linear
        assert linear is not None
        flow = legs_of(linear, problem.dates, tuple(time for time, _ in model.kicks), False, False).flow
        return cls(flow, linear.sigma, model.kicks, model.x0, linear.power == 1, needs_areas(problem))


class Responses:
    """Of a group's levels, and then of the integrals that are wanted: the rows of its noise."""

    def __init__(self, group: System) -> None:
        self.levels = [Level.of(problem) for problem in group.factors.values()]
        self.with_areas = [index for index, level in enumerate(self.levels) if level.has_area]
        self.owners: Ints = np.array([*range(len(self.levels)), *self.with_areas])
        self.correlation = group.correlation[np.ix_(self.owners, self.owners)]
        # Each cell between these lies within one cell of every flow, and no date lies inside it.
        self.edges = np.unique(np.concatenate([level.flow.edges for level in self.levels]))
        # By factor, field of `Step` and cell.
        self.steps = np.array([level.flow.steps(self.edges, level.kicks) for level in self.levels])

    def rule(self, cell: int) -> tuple[Floats, Floats]:
        """Nodes and weights on [0, 1], for a step within this cell.

        A stiff factor's response is a layer at one end, so the panels then halve toward both until they resolve it.
        """
        start, end = self.edges[cell : cell + 2]
        stiffness = max(level.flow.fastest_reversion(start, end) for level in self.levels)
        halves = 2.0 ** -np.arange(1, math.ceil(math.log2(stiffness)) + 1) if stiffness > 1 else np.empty(0)
        panels = np.unique(np.concatenate([[0.0, 1.0], halves, 1 - halves]))
        widths = np.diff(panels)[:, None]
        return (panels[:-1, None] + widths * (_NODES + 1) / 2).ravel(), (widths * _WEIGHTS / 2).ravel()

    def at(self, cell: int, times: Floats, ends: Floats) -> Floats:
        """Each row's response at `ends` to noise at `times`, all within this cell."""
        middle, of_levels, of_areas = self.edges[cell : cell + 2].mean(), [], []
        for level in self.levels:
            decay, weight = level.flow.transport(middle, times, ends)
            sigma = evaluate(level.sigma, {"t": times})
            of_levels.append(sigma * decay)
            of_areas += [sigma * weight] * level.has_area
        return np.array([*of_levels, *of_areas])

    def noise_law(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The standard deviations and the correlations of the noise over a step from one edge to another."""
        covariance = self._covariance(start, end)
        spreads = np.sqrt(covariance.diagonal().clip(0))
        scales = np.where(spreads > 0, spreads, np.inf)
        return spreads, covariance / scales[:, None] / scales

    def _covariance(self, start: float, end: float) -> Floats:
        total, areas = np.zeros_like(self.correlation), slice(len(self.levels), None)
        for cell in range(*np.searchsorted(self.edges, [start, end])):
            (nodes, weights), (left, right) = self.rule(cell), self.edges[cell : cell + 2]
            step = Step(*self.steps[:, :, cell].T)
            decay, weight = np.asarray(step.decay)[:, None], np.asarray(step.weight)[self.with_areas, None]
            for _ in range(2):  # what earlier cells gave is carried through this one, on both sides
                total[areas] += weight * total[self.with_areas]
                total[: len(self.levels)] *= decay
                total = total.T
            responses = self.at(cell, left + (right - left) * nodes, np.array(right))
            total += self.correlation * np.einsum(
                "iq,jq->ij", responses * (weights * (right - left)), responses
            )
        return total
