"""The mean of an expression under a distribution, by adaptive Gauss quadrature between its breaks."""

import math
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, evaluate, substitute
from exactsim_cli.reference.distribution import Distribution, PanelDensity
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.results import Unresolved

NEGLIGIBLE_MASS = 1e-13
NOT_FINITE = "the estimate is infinite or undefined on some paths"
HEAVY_TAIL = "the mean is infinite or dominated by a tail beyond the computed range"
_POINTS, _MAX_PANELS, _MAX_HALVINGS = 14, 20_000, 60


@dataclass(frozen=True)
class Mean:
    """The mean of a payoff, with what is needed to judge its accuracy.

    `error` leaves out the PDE's discretisation; `spread` is about the payoff's standard deviation.
    """

    value: float
    error: float = 0.0
    spread: float = 0.0
    from_pde: bool = False
    size: float = 0.0  # about the mean of |payoff|, before any cancellation

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(
            self.value + other.value,
            self.error + other.error,
            self.spread + other.spread,
            self.from_pde or other.from_pde,
            self.size + other.size,
        )

    def scaled(self, factor: float) -> "Mean":
        by = abs(factor)
        return Mean(factor * self.value, by * self.error, by * self.spread, self.from_pde, by * self.size)


def summarise(values: Floats, weights: Floats, error: float, from_pde: bool) -> Mean:
    """The mean under a quadrature rule. Paths that the weights leave out pay nothing."""
    if not np.all(np.isfinite(values)):
        raise Unresolved(NOT_FINITE)
    value, sizes = float(values @ weights), np.abs(weights)
    variance = float(np.sum((np.sqrt(sizes) * (values - value)) ** 2))
    variance += max(1 - float(sizes.sum()), 0.0) * value * value
    return Mean(value, error, math.sqrt(variance), from_pde, float(np.abs(values) @ sizes))


def expectation(distribution: Distribution, payoff: Expr, name: str = "x") -> Mean:
    """The mean of `payoff`, an expression in `name` and `alive`, which is 0 on the atoms."""
    living = substitute(payoff, {"alive": 1})
    atoms = np.reshape([atom for atom in distribution.atoms if abs(atom[1]) > NEGLIGIBLE_MASS], (-1, 2))
    values, weights = [evaluate(payoff, {name: atoms[:, 0], "alive": 0.0})], [atoms[:, 1]]
    error = tail = 0.0
    for piece in distribution.pieces:
        points, piece_values, piece_weights, piece_error = _adaptive_rule(piece, living, name)
        outermost = (points < piece.edges[1]) & piece.truncated[0]
        outermost |= (points > piece.edges[-2]) & piece.truncated[1]
        tail += float(np.abs(piece_values * piece_weights)[outermost].sum())
        error += piece_error
        values.append(piece_values)
        weights.append(piece_weights)
    for place, mass in distribution.lost:
        tail += abs(mass * float(evaluate(living, {name: np.float64(place)}))) if mass else 0.0
    mean = summarise(np.concatenate(values), np.concatenate(weights), error, distribution.from_pde)
    if not tail <= 1e-4 * mean.size + 1e-12:
        raise Unresolved(HEAVY_TAIL)
    if error > 1e-4 * mean.size:
        raise Unresolved("the estimate has a singularity, and its mean may be infinite")
    return mean + Mean(0.0, 10 * tail + distribution.accuracy * mean.spread + 1e-14 * mean.size)


def _adaptive_rule(piece: PanelDensity, payoff: Expr, name: str) -> tuple[Floats, Floats, Floats, float]:
    """Points, the payoff there, weights and an error. Panels are halved until halving changes nothing."""

    def rule(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        points, weights = gauss_on(low, high, _POINTS)
        weights = weights * piece.density(points)
        values = evaluate(payoff, {name: piece.state(points)})
        # A closed form reaches far beyond any path, to where a payoff such as log(x) may be undefined.
        unreachable = np.isnan(values) & (np.abs(weights) < 1e-18)
        return points, np.where(unreachable | (weights == 0), 0.0, values), weights

    edges = np.unique(np.concatenate([piece.edges, *find_features(payoff, name, piece.edges, piece.state)]))
    low, high = edges[:-1], edges[1:]
    _, values, weights = rule(low, high)
    whole, tolerance = (values * weights).sum(axis=1), 1e-13 * np.abs(values * weights).sum()
    done, error = [], 0.0
    for halving in range(_MAX_HALVINGS + 1):
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        points, values, weights = rule(low, high)
        halves = (values * weights).sum(axis=1)
        change = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole), 2)
        unsettled = change > tolerance
        exhausted = halving == _MAX_HALVINGS or len(low) > _MAX_PANELS
        again = unsettled & (high - low > 1e3 * np.spacing(np.abs(high))) & (not exhausted)
        # At a singularity many more halvings would each add about as much as the last.
        error += float(np.where(unsettled, 30 * change, change)[~again].sum())
        done.append((points[~again], values[~again], weights[~again]))
        low, high, whole = low[again], high[again], halves[again]
        if not len(low):
            break
    points, values, weights = (np.concatenate(part).ravel() for part in zip(*done, strict=True))
    return points, values, weights, error
