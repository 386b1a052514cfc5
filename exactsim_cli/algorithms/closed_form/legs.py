"""Cutting time into legs, over each of which a linear model has a closed-form transition law.

A Gaussian model needs a leg for each date and no more, as does GBM, whose logarithm is Gaussian. A square-root
model is a squared Bessel process on a changed clock. For as long as its degrees of freedom, 4 inflow / sigma^2,
stay the same, it ends from x at `scale` times a noncentral chi-square of noncentrality decay x / scale, where
`scale` is the shift of the Gaussian flow with the inflow sigma^2 / 4. So if they only step it has a leg for each
change of them too. If they vary otherwise, its legs carry them as a function of that clock.
"""

import functools
from dataclasses import dataclass

import numpy as np

from exactsim_cli.algorithms.closed_form.bessel_clock import Clocks, clocks_of
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.chebyshev import points_on
from exactsim_cli.expressions.in_time import extent, smooth_intervals
from exactsim_cli.expressions.tree import ZERO, evaluate
from exactsim_cli.models.gaussian_flow import GaussianFlow, gaussian_flow
from exactsim_cli.models.model import LinearCoefficients

# With more degrees of freedom than this, the noise moves no double.
_NOISELESS = 1e200
_SAME = 1e-13
# A step costs about a candidate for each degree of freedom by which they swing within it. Beyond the first of these
# swings band_walk is the quicker, unless the degrees fall below _CLEAR_OF_ZERO and paths come near the edge.
_MOST_SWING, _MOST_SWING_NEAR_ZERO, _CLEAR_OF_ZERO = 2000.0, 100_000.0, 4.0
# A part of a leg has no tables, so its candidates cost this many times as much.
_COST_OF_PARTS = 10.0
_NO_INFLOW = "for a square-root model it needs a drift at 0 that is always positive, or always 0"


class NoClosedForm(Exception):
    """Its message is the reason, as a refusal of `transition`."""


@dataclass(frozen=True)
class Legs:
    """The legs between `times`, which start at 0."""

    times: Floats
    flow: GaussianFlow
    # Of a square-root model, for each leg. The degrees are infinite where it has no noise.
    degrees: Floats
    coefficients: Floats  # the inflow, kappa and sigma in a row, if the legs were to hold them constant
    absorbs: bool = False
    clocks: Clocks | None = None  # in place of `degrees`, if those vary within a leg


@functools.lru_cache(maxsize=8)
def legs_of(
    linear: LinearCoefficients,
    dates: tuple[float, ...],
    kick_times: tuple[float, ...],
    holds_constant: bool,
    has_jumps: bool,
) -> Legs:
    """The legs up to the last date. `holds_constant` asks that no square-root coefficient changes within one."""
    inflow, kappa, sigma, horizon = linear.inflow, linear.kappa, linear.sigma, dates[-1]
    if linear.power == 0.5:
        return _square_root_legs(linear, dates, holds_constant, has_jumps)
    if linear.power == 1:
        inflow, kappa = -kappa - sigma**2 / 2, ZERO
    flow = gaussian_flow(inflow, kappa, sigma, horizon, dates + kick_times)
    return Legs(np.union1d(0.0, dates), flow, np.empty(0), np.empty((0, 3)))


def _square_root_legs(
    linear: LinearCoefficients, dates: tuple[float, ...], holds_constant: bool, has_jumps: bool
) -> Legs:
    parts = [linear.inflow, linear.kappa, linear.sigma]
    edges = smooth_intervals(parts, dates[-1])
    values = np.array([evaluate(part, {"t": points_on(edges)}) for part in parts])
    inflow, variance = values[0], values[2] ** 2
    has_inflow = inflow.any(axis=1)
    if (inflow < 0).any() or has_inflow.any() != has_inflow.all():
        raise NoClosedForm(_NO_INFLOW)
    with np.errstate(all="ignore"):
        degrees = 4 * inflow.mean(axis=1) / variance.mean(axis=1)
        degrees[~(degrees < _NOISELESS)] = np.inf
        misfit = np.abs(4 * inflow - degrees[:, None] * variance)[np.isfinite(degrees)]
    if holds_constant and (np.ptp(values, axis=2) > _SAME * np.abs(values[..., 0])).any():
        raise NoClosedForm(
            "it gives a square-root model's discount only under piecewise constant coefficients"
        )
    if (misfit.max(axis=1) > _SAME * 4 * inflow[np.isfinite(degrees)].max(axis=1)).any():
        return _varying_legs(linear, edges, np.union1d(0.0, dates), _COST_OF_PARTS if has_jumps else 1.0)
    kept = np.vstack([degrees, values[..., 0]] if holds_constant else [degrees])
    changes = ~np.isclose(kept[:, 1:], kept[:, :-1], rtol=1e-14, atol=0).all(axis=0)
    times = np.union1d(np.append(0.0, dates), edges[1:-1][changes])
    within = np.searchsorted(edges, times[1:]) - 1
    # One flow serves for both parts of the inflow, since on a leg they are in the ratio degrees : 1.
    flow = gaussian_flow(
        linear.inflow + linear.sigma**2 / 4, linear.kappa, ZERO, dates[-1], tuple(times.tolist())
    )
    return Legs(
        times, flow, degrees[within], np.ascontiguousarray(values[:, within, 0].T), not has_inflow.any()
    )


def _varying_legs(linear: LinearCoefficients, edges: Floats, times: Floats, cost: float) -> Legs:
    """The legs of a square-root model whose degrees of freedom vary between `edges`."""
    least, most = extent(linear.inflow, times[-1])
    if least < -_SAME * most:
        raise NoClosedForm(_NO_INFLOW)
    # A first look spares the fit of degrees that have no bound.
    edges = np.union1d(edges, times)
    with np.errstate(all="ignore"):
        degrees = evaluate(4 * linear.inflow / linear.sigma**2, {"t": points_on(edges)})
    _check_swing(degrees.min(axis=1), degrees.max(axis=1), np.searchsorted(edges, times[:-1]), cost)
    times, clocks = clocks_of(linear, edges, times)
    ranges = np.delete(clocks.dimension.ranges[len(clocks.dimension.sags) :], clocks.lasts[:-1] + 1, axis=0)
    _check_swing(ranges[:, 0], ranges[:, 1], clocks.firsts - np.arange(len(clocks.firsts)), cost)
    flow = gaussian_flow(linear.sigma**2 / 4, linear.kappa, ZERO, float(times[-1]), tuple(times.tolist()))
    return Legs(times, flow, np.empty(0), np.empty((0, 3)), clocks=clocks)


def _check_swing(lows: Floats, highs: Floats, firsts: Ints, cost: float) -> None:
    """Refuse degrees of freedom that would make a path slow, given their range on the intervals of each leg."""
    with np.errstate(all="ignore"):
        swings = np.maximum.reduceat(highs, firsts) - np.minimum.reduceat(lows, firsts)
    # band_walk too pays for each date, about as much as for ten candidates.
    most = (_MOST_SWING if lows.min() >= _CLEAR_OF_ZERO else _MOST_SWING_NEAR_ZERO) + 10 * len(firsts)
    if not cost * swings.sum() <= most:
        amount = f"by {swings.sum():.3g}" if np.isfinite(swings).all() else "without bound"
        raise NoClosedForm(
            f"4 kappa theta / sigma^2 swings {amount}, and unless it is piecewise constant in t "
            f"a swing above {most / cost:.0f} is too slow"
        )
