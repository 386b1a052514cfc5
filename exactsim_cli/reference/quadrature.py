"""The mean of an expression under a distribution, by adaptive Gauss quadrature between its breaks."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, evaluate, substitute, variables
from exactsim_cli.reference.distribution import Distribution, PanelDensity
from exactsim_cli.reference.features import find_features, switches
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.results import Unresolved

NOT_FINITE = "the estimate is infinite or undefined on some paths"
HEAVY_TAIL = "the mean is infinite or dominated by a tail beyond the computed range"
_UNSEEN_MASS = 1e-13  # the PDE cannot tell a smaller chance from none
_WIDTHS_BEYOND = 2.0 ** np.arange(-6, 7)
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
    payout: float = 0.0  # the same over the paths that pay anything; the unit for the error of a rare event

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(
            self.value + other.value,
            self.error + other.error,
            self.spread + other.spread,
            self.from_pde or other.from_pde,
            self.size + other.size,
            self.payout + other.payout,
        )

    def scaled(self, factor: float) -> "Mean":
        by = abs(factor)
        return Mean(
            factor * self.value,
            by * self.error,
            by * self.spread,
            self.from_pde,
            by * self.size,
            by * self.payout,
        )


NOTHING = Mean(0.0)


def summarise(values: Floats, weights: Floats, error: float, from_pde: bool) -> Mean:
    """The mean under a quadrature rule. Paths that the weights leave out pay nothing."""
    if not np.all(np.isfinite(values)):
        raise Unresolved(NOT_FINITE)
    value, sizes = float(values @ weights), np.abs(weights)
    size, paying = float(np.abs(values) @ sizes), float(sizes[values != 0].sum())
    deviations = np.append(np.sqrt(sizes) * (values - value), math.sqrt(max(1 - sizes.sum(), 0.0)) * value)
    largest = float(np.abs(deviations).max()) or 1.0  # squares would over- or underflow
    spread = largest * float(np.linalg.norm(deviations / largest))
    error += 1e-10 * size if from_pde else 0.0  # rounding in the solver
    return Mean(value, error, spread, from_pde, size, size / paying if paying else 0.0)


def expectation(distribution: Distribution, payoff: Expr, name: str = "x") -> Mean:
    """The mean of `payoff`, an expression in `name` and `alive`, which is 0 on the atoms and the traces."""
    living = substitute(payoff, {"alive": 1}) if "alive" in variables(payoff) else payoff
    atoms, points = np.reshape(distribution.atoms, (-1, 2)), np.reshape(distribution.points, (-1, 2))
    on_atoms = _at(payoff, name, atoms)
    # A sink of the PDE holds rounding errors even if no path gets there.
    is_noise = ~np.isfinite(on_atoms) & (np.abs(atoms[:, 1]) <= _UNSEEN_MASS * distribution.total)
    values = [np.where(is_noise, 0.0, on_atoms), _at(living, name, points)]
    weights = [atoms[:, 1], points[:, 1]]
    error = tail = 0.0
    parts = [(piece, living) for piece in distribution.pieces]
    for piece, paid in parts + [(trace, substitute(payoff, {"alive": 0})) for trace in distribution.traces]:
        places, piece_values, piece_weights, piece_error = _adaptive_rule(piece, paid, name)
        outermost = (places < piece.edges[1]) & piece.truncated[0]
        outermost |= (places > piece.edges[-2]) & piece.truncated[1]
        tail += float(np.abs(piece_values * piece_weights)[outermost].sum())
        error += piece_error
        values.append(piece_values)
        weights.append(piece_weights)
    lost = np.reshape([entry for entry in distribution.lost if entry[1]], (-1, 2))
    beyond = _at(living, name, lost)
    tail += float(np.abs(lost[:, 1] * beyond)[~_is_unreachable(beyond, lost[:, 1])].sum())
    mean = summarise(np.concatenate(values), np.concatenate(weights), 0.0, distribution.from_pde)
    missed, payout_beyond = _beyond_the_range(distribution, living, name)
    payout = distribution.total * (mean.payout or payout_beyond)
    if not tail <= 1e-4 * mean.size + 1e-12 * payout:
        raise Unresolved(HEAVY_TAIL)
    if error > 1e-4 * mean.size + 1e-30 * payout:
        raise Unresolved("the estimate has a singularity, and its mean may be infinite")
    # A closed form is accurate in its tails too, where an infinite variance would come from.
    spread = mean.spread if distribution.from_pde else min(mean.spread, 1e4 * mean.size)
    error += mean.error + 10 * tail + missed + distribution.accuracy * spread + 1e-14 * mean.size
    error += _UNSEEN_MASS * payout if distribution.from_pde else 0.0
    error += _doubt(distribution, living, name, mean)
    # A deep discount makes a payment as slight as a rare event does.
    return replace(mean, error=error, payout=payout / min(distribution.total or 1.0, 1.0))


def _at(payoff: Expr, name: str, masses: Floats) -> Floats:
    """The payoff at each (place, mass); where it still asks, the path is absorbed."""
    return evaluate(payoff, {name: masses[:, 0], "alive": 0.0}) if len(masses) else np.empty(0)


def _is_unreachable(values: Floats, weights: Floats) -> np.ndarray:
    """A law's range goes far beyond any path, to where a payoff such as log(x) may be undefined."""
    return np.isnan(values) & (np.abs(weights) < 1e-18)


def _doubt(distribution: Distribution, payoff: Expr, name: str, mean: Mean) -> float:
    """The error from mass that doubles cannot place exactly."""
    doubts = np.reshape([entry for entry in distribution.doubts if entry[2]], (-1, 3))
    if not len(doubts):
        return 0.0
    values = evaluate(payoff, {name: doubts[:, :2]})
    changes = np.abs(values[:, 1] - values[:, 0])
    # Where the payoff overflows, the growth of the tails has already decided whether that matters.
    error = float(np.abs(doubts[:, 2]) @ np.where(np.isfinite(changes), changes, 0.0))
    if error > 1e-4 * (mean.spread + mean.size) > 0:
        raise Unresolved("the estimate depends on differences between states that doubles cannot hold")
    return error


def _beyond_the_range(distribution: Distribution, payoff: Expr, name: str) -> tuple[float, float]:
    """A bound on what is missed if the payoff has a step or a kink past the range, and what it pays there."""
    own = [switch for switch in switches(payoff) if variables(switch) == {name}]
    missed = largest = 0.0
    for piece, side in itertools.product(distribution.pieces if own else (), (0, 1)):
        end, width = piece.edges[-side], piece.edges[-1] - piece.edges[0]
        lost = [abs(mass) for place, mass in distribution.lost if place == end]
        if not (piece.truncated[side] or lost):
            continue
        at = {name: piece.state(end + (2 * side - 1) * width * np.append(0.0, _WIDTHS_BEYOND))}
        signs = np.array([np.sign(evaluate(switch, at)) for switch in own])
        has_switched = (signs != signs[:, :1]).any(axis=0)
        if not has_switched.any():
            continue
        pays = np.abs(evaluate(payoff, at))
        pays = pays[has_switched & np.isfinite(pays) & (pays > 0)]
        if len(pays):
            last_panel = abs(piece.coefficients[-side, 0]) * np.diff(piece.edges)[-side]
            mass = sum(lost) + (_UNSEEN_MASS * distribution.total if distribution.from_pde else last_panel)
            missed, largest = missed + mass * pays[0], max(largest, pays[0])
    return float(missed), float(largest)


def _adaptive_rule(piece: PanelDensity, payoff: Expr, name: str) -> tuple[Floats, Floats, Floats, float]:
    """Points, the payoff there, weights and an error. Panels are halved until halving changes nothing."""

    def rule(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        points, weights = gauss_on(low, high, _POINTS)
        weights = weights * piece.density(points)
        values = evaluate(payoff, {name: piece.state(points)})
        return points, np.where(_is_unreachable(values, weights) | (weights == 0), 0.0, values), weights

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
