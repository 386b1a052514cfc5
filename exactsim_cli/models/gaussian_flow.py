"""The law of dX = (a - k X) dt + s dW and of its integral between two times, for coefficients in t.

Write E(u, v) for exp(-integral of k from u to v), and take any solutions of

    p' = a - k p,    q' = s^2 - 2 k q,    b' = k b - 1,    r' = s^2 b - k r.

Noise at time t moves X(v) by E(t, v), and the integral of X up to v by b(t) - b(v) E(t, v). Ito's isometry then
gives every moment from the values of these solutions at u and v alone (`step_between`).

They are held as polynomials on cells. Where k is small against a cell's width they come from an integrating
factor. Where it is large they are the solutions that have no boundary layer, found by collocation, so a stiff
k needs no more cells than a mild one.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.expressions.chebyshev import (
    MOST_INTERVALS,
    POINTS,
    TERMS,
    integral_of,
    series_of,
)
from exactsim_cli.expressions.in_time import smooth_intervals
from exactsim_cli.expressions.tree import Expr, ExpressionError, evaluate

Values = float | Floats
# A cell is mild up to this |k| times its width, and stiff from that. One between the two is halved.
_MILD, _STIFF = 0.5, 4.0
# Of the last two Chebyshev coefficients. Those left out are some hundred times smaller.
_TOLERANCE = 1e-12
_DIFFERENTIATE = chebyshev.chebvander(POINTS, TERMS - 2) @ chebyshev.chebder(series_of(np.eye(TERMS)).T)


class Solutions(NamedTuple):
    """The solutions at some time in a cell. The integrals run from the cell's start."""

    k_integral: Values
    p: Values
    q: Values
    b: Values
    r: Values
    p_integral: Values
    noise_integral: Values  # of (s b)^2


class Step(NamedTuple):
    """From the state x, the end is normal about decay x + shift, and the integral about weight x + area."""

    decay: Values
    shift: Values
    variance: Values
    weight: Values
    area: Values
    covariance: Values
    area_variance: Values


NO_STEP = Step(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def step_between(start: Solutions, end: Solutions) -> Step:
    """The step between two times in one cell. Kernels compile this too."""
    decay = np.exp(start.k_integral - end.k_integral)
    variance, weight, cross = (
        end.q - decay * decay * start.q,
        start.b - decay * end.b,
        end.r - decay * start.r,
    )
    return Step(
        decay,
        end.p - decay * start.p,
        variance,
        weight,
        end.p_integral - start.p_integral - weight * start.p,
        cross - end.b * variance,
        end.noise_integral - start.noise_integral - end.b * (2 * cross - end.b * variance),
    )


def composed(first: Step, second: Step) -> Step:
    """One step and then another. Kernels compile this too."""
    carried = first.covariance + second.weight * first.variance
    return Step(
        first.decay * second.decay,
        second.decay * first.shift + second.shift,
        second.decay * second.decay * first.variance + second.variance,
        first.weight + second.weight * first.decay,
        first.area + second.weight * first.shift + second.area,
        second.decay * carried + second.covariance,
        first.area_variance + second.weight * (first.covariance + carried) + second.area_variance,
    )


def _composed_by_group(steps: Floats, groups: Ints) -> Floats:
    """One step for each run of equal `groups`. Steps are columns, and neighbours are joined in pairs."""
    while (has_next := np.append(groups[1:] == groups[:-1], False)).any():
        is_first = (np.arange(len(groups)) - np.searchsorted(groups, groups)) % 2 == 0
        pairs = np.flatnonzero(is_first & has_next)
        steps[:, pairs] = composed(Step(*steps[:, pairs]), Step(*steps[:, pairs + 1]))
        steps, groups = steps[:, is_first], groups[is_first]
    return steps


@dataclass(frozen=True, eq=False)
class GaussianFlow:
    """The solutions on the cells between `edges`, as Chebyshev series indexed by solution, cell and term."""

    edges: Floats
    series: Floats
    is_stiff: Bools

    def _solutions(self, cells: Ints, times: Floats) -> Solutions:
        left, right = self.edges[cells], self.edges[cells + 1]
        terms = chebyshev.chebvander(2 * (times - left) / (right - left) - 1, TERMS - 1)
        return Solutions(*np.einsum("sct,ct->sc", self.series[:, cells], terms))

    def steps(self, times: Floats, kicks: tuple[tuple[float, float], ...] = ()) -> Floats:
        """A column for the `Step` from each of these ascending, distinct times to the next."""
        at, sizes = np.reshape(kicks, (-1, 2)).T
        cuts = np.union1d(times, np.append(self.edges, at))
        cuts = cuts[(times[0] <= cuts) & (cuts <= times[-1])]
        cells, is_met = np.searchsorted(self.edges, cuts[1:]) - 1, (times[0] < at) & (at <= times[-1])
        with np.errstate(all="ignore"):
            steps = np.array(
                step_between(self._solutions(cells, cuts[:-1]), self._solutions(cells, cuts[1:]))
            )
            steps[Step._fields.index("shift"), np.searchsorted(cuts, at[is_met]) - 1] += sizes[is_met]
            return _composed_by_group(steps, np.searchsorted(times, cuts[1:]))

    def _in_cell(self, inside: float, times: Floats, which: int | slice = slice(None)) -> Floats:
        """Some of the solutions at these times, all in the cell that holds the time `inside`."""
        cell = min(int(np.searchsorted(self.edges, inside, "right")), len(self.edges) - 1) - 1
        left, right = self.edges[cell : cell + 2]
        return np.asarray(
            chebyshev.chebval(2 * (times - left) / (right - left) - 1, self.series[which, cell].T)
        )

    def steps_in_cell(self, inside: float, starts: Floats, ends: Floats) -> Step:
        """A step from each of `starts` to its end, all in the cell that holds the time `inside`."""
        return step_between(
            Solutions(*self._in_cell(inside, starts)), Solutions(*self._in_cell(inside, ends))
        )

    def transport(self, inside: float, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """The decays and the weights of those steps alone."""
        k_integral, b = (Solutions._fields.index(name) for name in ("k_integral", "b"))
        decay = np.exp(self._in_cell(inside, starts, k_integral) - self._in_cell(inside, ends, k_integral))
        return decay, self._in_cell(inside, starts, b) - decay * self._in_cell(inside, ends, b)

    def fastest_reversion(self, start: float, end: float) -> float:
        """About the largest |k| between two times in one cell, times their distance."""
        k_integral = self._in_cell((start + end) / 2, np.linspace(start, end, 9), 0)
        return 8 * float(np.abs(np.diff(k_integral)).max())

    def step(self, start: float, end: float, kicks: tuple[tuple[float, float], ...] = ()) -> Step:
        """The step from one time to another."""
        return Step(*self.steps(np.array([start, end]), kicks)[:, 0].tolist()) if start < end else NO_STEP


@functools.lru_cache(maxsize=16)
def gaussian_flow(
    inflow: Expr, kappa: Expr, sigma: Expr, end: float, fixed: tuple[float, ...] = ()
) -> GaussianFlow:
    """The flow from 0 to `end`.

    The `fixed` times are among its edges, so a step between them is good to rounding however short it is.
    """
    edges = smooth_intervals([inflow, kappa, sigma], end, fixed)
    left, right, sizes = edges[:-1], edges[1:], None
    done: list[tuple[Floats, Floats, Bools]] = []
    while len(left):
        if len(left) + sum(len(part[0]) for part in done) > 2 * MOST_INTERVALS:
            raise ExpressionError(
                f"the coefficients change so fast that they need over {2 * MOST_INTERVALS:,} intervals"
            )
        width = right - left
        times = left[:, None] + width[:, None] * ((POINTS + 1) / 2)
        values = np.array([evaluate(part, {"t": times}) for part in (inflow, kappa, sigma)])
        if not (is_finite := np.isfinite(values).all(axis=0)).all():
            raise ExpressionError(
                f"a coefficient is undefined or not finite at t = {times[~is_finite].min():.6g}"
            )
        sizes = np.abs(values).max(axis=(1, 2)) if sizes is None else sizes
        least, most = values[1].min(axis=1) * width, values[1].max(axis=1) * width
        is_stiff = (least >= _STIFF) | (most <= -_STIFF)
        is_least = width <= np.maximum(64 * np.spacing(right), 2.0**-56 * end)
        tried = np.flatnonzero(is_stiff | (np.maximum(most, -least) <= _MILD) | is_least)
        with np.errstate(all="ignore"):
            series = _solve(values[:, tried], width[tried], is_stiff[tried])
            scales = _scales(values[:, tried], sizes, width[tried], right[tried])
        is_fine = (
            ~(np.abs(series[1:, :, -2:]).max(axis=2) > _TOLERANCE * scales).any(axis=0) | is_least[tried]
        )
        done.append((left[tried[is_fine]], series[:, is_fine], is_stiff[tried[is_fine]]))
        left, right = np.delete(left, tried[is_fine]), np.delete(right, tried[is_fine])
        left, right = np.append(left, (left + right) / 2), np.append((left + right) / 2, right)
    starts, all_series, stiff = zip(*done, strict=True)
    order = np.argsort(np.concatenate(starts))
    return GaussianFlow(
        np.append(np.concatenate(starts)[order], end),
        np.concatenate(all_series, axis=1)[:, order],
        np.concatenate(stiff)[order],
    )


def _solve(coefficients: Floats, width: Floats, is_stiff: Bools) -> Floats:
    """The series of the `Solutions` on each cell, from the coefficients at its Chebyshev points."""
    (a, k, s), is_mild = coefficients, ~is_stiff

    def integral(values: Floats, widths: Floats = width) -> Floats:
        return integral_of(values[:, None], np.array([0.0, 1.0]))[0][:, 0] * widths[:, None]

    k_integral = integral(k)

    def solution(multiple: int, source: Floats) -> Floats:
        """One of y' = source - multiple k y."""
        y, factor = np.empty_like(k), np.exp(multiple * k_integral[is_mild])
        y[is_mild] = integral(source[is_mild] * factor, width[is_mild]) / factor
        slopes = _DIFFERENTIATE * (2 / width[is_stiff, None, None])
        matrices = slopes + multiple * k[is_stiff, :, None] * np.eye(TERMS)
        y[is_stiff] = np.linalg.solve(matrices, source[is_stiff, :, None])[..., 0]
        return y

    p, b = solution(1, a), solution(-1, -np.ones_like(k))
    solutions = (
        k_integral,
        p,
        solution(2, s * s),
        b,
        solution(1, s * s * b),
        integral(p),
        integral((s * b) ** 2),
    )
    return series_of(np.array(solutions))


def _scales(coefficients: Floats, sizes: Floats, width: Floats, right: Floats) -> Floats:
    """How large each solution after the first may be on each cell. `sizes` are those of the coefficients anywhere."""
    _, k, s = np.abs(coefficients).max(axis=2)
    # The rounding of t itself is noise in a steep coefficient.
    a_noise, k_noise, s_noise = np.ptp(coefficients, axis=2) * (right / width)
    memory = np.minimum(width, 1 / k)
    b = memory * (1 + k_noise * memory)
    p, q = (sizes[0] + a_noise) * b, s * (sizes[2] + s_noise) * b
    return np.array([p, q, b, q * memory, p * width, q * memory * width])
