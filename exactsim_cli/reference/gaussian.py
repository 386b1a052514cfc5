"""The joint normal law of states and integrals when dY = (inflow - kappa Y) dt + sigma dW, with coefficients in t.

Y is the state of a Gaussian model, or the logarithm of a geometric one. A linear functional of the path,
L = sum of a_k Y(t_k) + integral of c(s) Y(s), responds to a shock at time s by B(s), where B' = kappa B - c, B is 0
after the last date, and B gains a_k on the way back through t_k. So the mean of L is B(0) Y(0) plus the
integral of B against the inflow and the kicks, and the covariance of two is the integral of sigma^2 B_1 B_2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import TIME, ZERO, Expr, apply, evaluate
from exactsim_cli.models.model import Model
from exactsim_cli.reference.closed_forms import NO_NOISE, at_points, lognormal, normal
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.frame import Frame
from exactsim_cli.reference.mean_path import OUT_OF_REACH
from exactsim_cli.reference.polynomials import gauss, gauss_on, integration_matrix
from exactsim_cli.reference.results import Unresolved
from exactsim_cli.reference.times import smooth_times

_POINTS, _MAX_CELLS = 16, 100_000
_DECAY_PER_CELL = 1.5


@dataclass(frozen=True)
class Functional:
    """The sum of weight * Y(date) over `states` + the integral of slope * Y + offset up to `end`."""

    states: tuple[tuple[float, float], ...] = ()  # (date, weight)
    slope: Expr = ZERO  # in t
    offset: Expr = ZERO
    end: float = 0.0

    @classmethod
    def combining(cls, parts: Sequence[tuple[float, "Functional"]]) -> "Functional":
        """The sum of these multiples."""
        slope = offset = ZERO
        for factor, part in (term for term in parts if term[1].end):
            is_running = factor * apply("lt", TIME, part.end)
            slope, offset = slope + is_running * part.slope, offset + is_running * part.offset
        states = tuple((date, factor * weight) for factor, part in parts for date, weight in part.states)
        return cls(states, slope, offset, max((part.end for _, part in parts), default=0.0))


@dataclass(frozen=True)
class JointLaw:
    """The means of some functionals, and their loadings on independent standard normal variables."""

    means: Floats
    loadings: Floats  # [functional, variable]
    sizes: Floats  # of the terms that make up each mean, to which its rounding error is proportional


@dataclass(frozen=True)
class GaussianProcess:
    """Y less its `origin`, which is that of the frame, or log(x0) for a geometric model."""

    start: float
    inflow: Expr
    kappa: Expr
    sigma: Expr
    kicks: tuple[tuple[float, float], ...]
    geometric_start: float | None = None  # x0, if the state is x0 exp(Y)

    @classmethod
    def of(cls, model: Model, frame: Frame) -> "GaussianProcess | None":
        """The process behind a model, if its state or the state's logarithm is Gaussian."""
        linear = model.linear
        if linear is None or model.jumps or any(model.moving_edges):
            return None
        if linear.power == 0:
            inflow = linear.inflow - linear.kappa * frame.origin
            return cls(model.x0 - frame.origin, inflow, linear.kappa, linear.sigma, model.kicks)
        if linear.power == 1 and not model.kicks:
            return cls(0.0, -linear.kappa - linear.sigma**2 / 2, ZERO, linear.sigma, (), model.x0)
        return None

    def state_law(self, date: float, frame: Frame) -> Distribution:
        """The law at `date` of the state's coordinate in `frame`."""
        law = self.joint_law([Functional(states=((date, 1.0),))])
        mean, deviation, size = float(law.means[0]), float(np.linalg.norm(law.loadings)), float(law.sizes[0])
        x0 = self.geometric_start
        state = frame.origin + mean if x0 is None else x0 * math.exp(mean)
        if deviation <= NO_NOISE * (abs(state) if x0 is None else 1.0):
            margin = (OUT_OF_REACH * deviation + 1e-13 * size) * (1.0 if x0 is None else state)
            return at_points(np.array([state]), np.ones(1), np.array([margin + 1e-15 * abs(state)]), frame)
        if x0 is None:
            return normal(mean / frame.unit, deviation / frame.unit, 30 * size / frame.unit)
        return lognormal(x0, mean, deviation, frame, 30 * size)

    def joint_law(self, functionals: Sequence[Functional]) -> JointLaw:
        """The normal law of some functionals, from each one's response to a shock."""
        edges = self._cells(functionals)
        times, weights = gauss_on(edges[:-1], edges[1:], _POINTS)
        inflow, kappa, sigma = (
            evaluate(part, {"t": times}) for part in (self.inflow, self.kappa, self.sigma)
        )
        widths = np.diff(edges)[:, None] / 2
        to_end = (gauss(_POINTS)[1] - integration_matrix(_POINTS)).T
        decay, whole_decay = kappa @ to_end * widths, (kappa * weights).sum(axis=1)
        means, sizes, loadings = [], [], []
        for functional in functionals:
            slope, offset = (
                np.where(times < functional.end, evaluate(part, {"t": times}), 0.0)
                for part in (functional.slope, functional.offset)
            )
            gains = np.zeros(len(edges))
            for date, weight in functional.states:
                gains[np.searchsorted(edges, date)] += weight
            # Within a cell, B(s) = exp(-decay(s)) (B(end) + the integral from s to the end of c exp(decay)).
            sources = slope * np.exp(decay)
            at_edges = gains.tolist()
            added, kept = (sources * weights).sum(axis=1).tolist(), np.exp(-whole_decay).tolist()
            for cell in reversed(range(len(kept))):
                at_edges[cell] += kept[cell] * (at_edges[cell + 1] + added[cell])
            response = np.exp(-decay) * (np.array(at_edges[1:])[:, None] + sources @ to_end * widths)
            kicked = [
                size * at_edges[np.searchsorted(edges, time)]
                for time, size in self.kicks
                if time <= edges[-1]
            ]
            terms = np.append(
                (response * inflow + offset) * weights,
                [self.start * at_edges[0], *kicked],
            )
            means.append(math.fsum(terms))
            sizes.append(np.abs(terms).sum())
            loadings.append((response * sigma * np.sqrt(weights)).ravel())
        if not np.isfinite(sum(sizes) + np.sum(loadings)):
            raise Unresolved("a coefficient of the model is undefined, or the law overflows")
        return JointLaw(np.array(means), np.array(loadings), np.array(sizes))

    def _cells(self, functionals: Sequence[Functional]) -> Floats:
        """Times between which every function is smooth and the decay is mild."""
        dates = [date for part in functionals for date in (part.end, *dict(part.states))]
        dates += [time for time, _ in self.kicks if time < max(dates)]
        functions = [function for part in functionals for function in (part.slope, part.offset)]
        edges = smooth_times([self.inflow, self.kappa, self.sigma, *functions], np.unique([0.0, *dates]))
        times, weights = gauss_on(edges[:-1], edges[1:], _POINTS)
        decays = np.abs(evaluate(self.kappa, {"t": times})).max(axis=1) * weights.sum(axis=1)
        if not decays.sum() < _MAX_CELLS * _DECAY_PER_CELL:
            raise Unresolved("the mean reversion is too fast to integrate")
        counts = np.append(0, np.cumsum(1 + decays // _DECAY_PER_CELL))
        return np.interp(np.arange(counts[-1] + 1), counts, edges)
