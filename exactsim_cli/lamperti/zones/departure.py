"""The law of a step from a reflecting edge at which no Bessel process is close enough to serve as a proposal.

Let s be the scale function and m the speed measure. For a rate z, let u fall away from the edge and solve
du/ds = -F, dF/dm = -z u. The resolvent's density from the edge is u / F(0) against m, so the chance of being
beyond the distance d has the Laplace transform F(d) / (z F(0)) in time.

That is inverted along a hyperbola (Weideman and Trefethen, 2007), which serves a band of durations from h / 4 to h.
On a panel u and F are power series in z, whose coefficients are iterated integrals and serve every band.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.chebyshev import (
    TERMS,
    as_powers,
    integral_of,
    is_resolved,
    points_on,
    refined,
    series_of,
)
from exactsim_cli.expressions.tree import X, evaluate
from exactsim_cli.lamperti.zones.arm import Arm, NoZone

NODES = 28
# A distance is reached within h with a chance of at most exp(z h) over the rising solution there. With z h = 45,
# and that solution above exp(87), the chance is 6e-19.
_RATE, _LOG_RISE = 45.0, 87.0
# The shortest band ends at 4^-31 = 2e-19 of the horizon, and the panels at a gap of 1e-11 of its square root.
_BANDS, _LEAST_GAP = 32, 1e-11
_SERIES_TERMS, _PANELS_PER_E_FOLD, _MOST_PANELS = 30, 10, 8000
# Neighbouring bands must agree this well on the duration that they share.
_TOLERANCE = 3e-12


class DepartureLaw(NamedTuple):
    """The chance of lying beyond a distance after the time s h is the sum over j of a weight times `chances[j]`.

    The weights are the real parts of exp(rates * s), then the imaginary parts.
    """

    durations: Floats  # [band]: h, falling
    safe_distances: Floats  # [band]: which no path reaches within h
    panel_counts: Ints  # [band]: up to that distance
    log_distances: Floats  # at the ends of the panels
    rates: Floats  # [real | imaginary, j]
    chances: Floats  # [band, panel, j, power]
    first_chances: Floats  # [band, panel, j]: at the inner end of the panel
    exponent: float  # inside the first panel, the chance of being nearer than d is this power of d


NO_DEPARTURE = DepartureLaw(
    np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0), np.empty((2, 0)), np.empty((0,) * 4),
    np.empty((0,) * 3), 0.0,
)  # fmt: skip


def departure_law(arm: Arm, horizon: float) -> DepartureLaw:
    """The law for an arm whose coefficients do not depend on time."""
    with np.errstate(all="ignore"):
        panels = _Panels(arm, horizon)
        durations = horizon * 4.0 ** -np.arange(_BANDS)
        counts = panels.out_of_reach(durations)
        durations, counts = durations[counts > 0], counts[counts > 0]
        rates, weights = _hyperbola()
        values = panels.transforms(rates / durations[:, None], counts) * (weights / rates)[:, None]
        series = series_of(np.concatenate([values.real, -values.imag], axis=2))
        first_chances = np.einsum("bpjs,s->bpj", series, (-1.0) ** np.arange(TERMS))
        shortest, longest = (
            np.einsum("bpj,j->bp", first_chances, np.append(factors.real, factors.imag))
            for factors in (np.exp(rates / 4), np.exp(rates))
        )
    # A strong drift makes the sum cancel, so long bands may have to go.
    first = (
        np.flatnonzero(~(np.abs(shortest[:-1] - longest[1:]).max(axis=1) <= _TOLERANCE)).max(initial=-1) + 1
    )
    if len(durations) - first < _BANDS // 2:
        raise NoZone("the law of a step from it cannot be computed in double precision")
    return DepartureLaw(
        durations[first:],
        np.exp(panels.ends[counts[first:]]),
        counts[first:],
        panels.ends,
        np.stack([rates.real, rates.imag]),
        np.ascontiguousarray(as_powers(series[first:])),
        np.ascontiguousarray(first_chances[first:]),
        panels.exponent,
    )


def _hyperbola() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the trapezoid rule on the upper half, with the paper's parameters for a ratio of 4."""
    angle = 1.09
    span = math.acosh(
        ((math.pi - 2 * angle) * 4 + 4 * angle - math.pi) / ((4 * angle - math.pi) * math.sin(angle))
    )
    step, size = span / (NODES - 1), (4 * math.pi * angle - math.pi**2) / span * (NODES - 1)
    turn = 1j * step * np.arange(NODES) - angle
    return size * (1 + np.sin(turn)), step * size / math.pi * np.cos(turn) * np.append(
        0.5, np.ones(NODES - 1)
    )


class _Panels:
    """Panels in log d, with the power series that carry u and F from the outer end of each inward."""

    def __init__(self, arm: Arm, horizon: float) -> None:
        top, bottom = math.log(arm.length) / arm.power, math.log(arm.deepest)
        scan = np.linspace(bottom, top, 20_000)
        gaps = np.cumsum(evaluate(X / arm.sigma, {"x": np.exp(scan)})) * (scan[1] - scan[0])
        marks = np.arange(
            math.log(gaps[-1]), math.log(_LEAST_GAP * math.sqrt(horizon)), -1 / _PANELS_PER_E_FOLD
        )
        inner = np.interp(marks[::-1], np.log(gaps), scan)
        if len(inner) < 2 or inner[0] <= bottom:
            raise NoZone("it is approached more closely than double precision resolves")

        def densities(ends: Floats) -> tuple[Floats, Floats]:
            """Of s and m, against log d. s' = exp(-integral of 2 mu / sigma^2) and m' = 2 / (sigma^2 s')."""
            d = np.exp(points_on(ends))
            sigma = evaluate(arm.sigma, {"x": d})
            within, whole = integral_of(2 * evaluate(arm.drift, {"x": d}) / sigma * (d / sigma), ends)
            scale = np.exp(np.cumsum(whole[::-1])[::-1, None] - within + np.log(d) - top)
            return scale, 2 * (d / sigma) ** 2 / scale

        def is_fine(ends: Floats) -> np.ndarray:
            if len(ends) > _MOST_PANELS:
                raise NoZone("the coefficients there are too rough, or are lost in rounding")
            parts = np.array(densities(ends))
            return is_resolved(parts, parts.max(axis=-1), 1e-12) | (ends[1:] <= inner[0])

        # The panels below the first only add up the speed measure there.
        deep = np.arange(inner[0], bottom, -0.25)
        ends = refined(np.union1d(deep, inner), is_fine)
        scale, speed = densities(ends)
        first, speed = int(np.searchsorted(ends, inner[0])), np.nan_to_num(speed, posinf=0.0)
        masses = integral_of(speed, ends)[1]
        self.mass = float(masses[:first].sum() + (masses[0] and masses[0] / (masses[1] / masses[0] - 1)))
        self.ends = ends[first:]
        self.exponent = math.log1p(masses[first] / self.mass) / float(self.ends[1] - self.ends[0])
        self._expand(scale[first:], speed[first:], masses[first:])

    def _expand(self, scale: Floats, speed: Floats, masses: Floats) -> None:
        def inward(values: Floats) -> Floats:
            """The integral from the outer end to each point, and then to the inner end."""
            within, whole = integral_of(values[..., :TERMS], self.ends)
            return np.concatenate([whole[..., None] - within, whole[..., None]], axis=-1)

        self.units = (
            integral_of(scale, self.ends)[1] * masses
        )  # of time, in which each panel's series is taken
        ones = np.ones((len(masses), TERMS + 1))
        # [from u = 1 | from F = 1 at the outer end, panel, point]
        fluxes, solutions = [np.stack([0 * ones, ones])], [np.stack([ones, inward(scale)])]
        for _ in range(_SERIES_TERMS - 1):
            fluxes.append(inward(solutions[-1][..., :TERMS] * speed) / self.units[:, None])
            solutions.append(inward(fluxes[-1][..., :TERMS] * scale))
        self.fluxes, self.solutions = np.array(fluxes), np.array(solutions)[..., -1]

    def _summed(self, panel: int, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u at the inner end and F at each point, for the two starts."""
        powers = np.vander((rates * self.units[panel]).ravel(), _SERIES_TERMS, True).reshape(*rates.shape, -1)
        return (
            np.einsum("...n,ns->s...", powers, self.solutions[:, :, panel]),
            np.einsum("...n,nsi->s...i", powers, self.fluxes[:, :, panel]),
        )

    def out_of_reach(self, durations: Floats) -> Ints:
        """For each duration, the first end of a panel that no path reaches, or 0 if there is none."""
        rates, counts = _RATE / durations, np.zeros(len(durations), np.int64)
        u, flux = np.ones(len(rates)), -rates * self.mass
        for panel in range(len(self.units)):
            (a, b), (c, d) = (part.reshape(2, len(rates), -1)[..., -1] for part in self._summed(panel, rates))
            u, flux = d * u - b * flux, a * flux - c * u  # the inverse of a matrix whose determinant is 1
            counts[(counts == 0) & (u > math.exp(_LOG_RISE))] = panel + 1
        return counts

    def transforms(self, rates: np.ndarray, counts: Ints) -> np.ndarray:
        """[band, panel, rate, point]: F / F(0), for a path that is also reflected where it never comes."""
        values = np.zeros((len(rates), counts.max(initial=0), NODES, TERMS), complex)
        u, flux = np.ones(rates.shape, complex), np.zeros(rates.shape, complex)
        for panel in reversed(range(values.shape[1])):
            bands = counts > panel
            solutions, fluxes = self._summed(panel, rates[bands])
            inside = fluxes[0] * u[bands, :, None] + fluxes[1] * flux[bands, :, None]
            u[bands] = solutions[0] * u[bands] + solutions[1] * flux[bands]
            values[bands, panel], flux[bands] = inside[..., :TERMS], inside[..., TERMS]
        return values / (flux + rates * u * self.mass)[:, None, :, None]
