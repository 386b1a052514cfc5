"""Fitting the zones of a model's sites on common slabs of time, and joining them in one table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.expressions.chebyshev import TERMS, as_powers, points_on, series_of
from exactsim_cli.expressions.in_time import parts_in_time, smooth_intervals
from exactsim_cli.expressions.tree import Expr, evaluate, variables
from exactsim_cli.lamperti.approach import typical_histories
from exactsim_cli.lamperti.zones.arm import Arm, NoZone
from exactsim_cli.lamperti.zones.fit import LEVER, ArmFit, fit_arm
from exactsim_cli.lamperti.zones.plans import best_plans, spread, widths_to_try
from exactsim_cli.lamperti.zones.table import BESSEL, REGULAR, UP, Site, ZonePlan, ZoneTable
from exactsim_cli.models.model import Model

# The chance that a move passes the width of its zone, as for the lines of brownian/wedge.py.
_NEGLIGIBLE = 1e-18
_LEAST_SLABS, _MOST_ROWS = 8, 40_000
# Slabs are halved while r changes by more than this over the square root of their length, up to this many.
_MOST_SWING, _MOST_SLABS_FOR_SPEED = 0.1, 1000


@dataclass(frozen=True)
class SiteSpec:
    """A site to be fitted. `rooms` are how far each arm may go in x, and 0 for an arm that it lacks."""

    kind: int
    place: Expr
    rooms: tuple[float, float] = (0.0, 0.0)
    reflects: bool = True
    curve: int = -1


class FittedZones:
    """The zones of these sites up to the horizon. The `marks` are among the ends of the slabs."""

    def __init__(
        self, model: Model, specs: Sequence[SiteSpec], curves: Sequence[Expr], horizon: float, marks: Floats
    ) -> None:
        self.model, self.specs, self.curves = model, specs, curves
        parts = parts_in_time([model.drift, model.volatility, *(spec.place for spec in specs)])
        self.ends = smooth_intervals([*parts, *curves], horizon, marks.tolist())
        varies = any(np.ptp(evaluate(part, {"t": points_on(self.ends)}), axis=1).any() for part in parts)
        arms = [self._arms(spec) for spec in specs]
        while True:
            self.times = points_on(self.ends) if varies else (self.ends[:-1, None] + self.ends[1:, None]) / 2
            self.fits = [[fit_arm(arm, self.ends, self.times) for arm in own] for own in arms]
            if not (varies and self._halve_slabs()):
                break
        self.costs = np.zeros(
            len(specs)
        )  # of each site, in nanoseconds for a path that never leaves its zone
        self.table = self._table()

    def _arms(self, spec: SiteSpec) -> list[Arm]:
        times = np.append(points_on(self.ends), self.ends[-1] * (1 - 1e-13))
        return [
            Arm(self.model, spec.place, 2 * arm - 1, spec.kind == BESSEL, room, times)
            for arm, room in enumerate(spec.rooms)
            if room and spec.kind in (REGULAR, BESSEL)
        ]

    def _halve_slabs(self) -> bool:
        fits, lengths = [fit for own in self.fits for fit in own], np.diff(self.ends)
        is_long = np.any(
            [lengths > self.ends[-1] / _LEAST_SLABS * 1.01, *(fit.is_long for fit in fits)], axis=0
        )
        for fit in fits:
            dimensions = series_of(fit.arm.bessel_drifts(self.times))
            is_long |= np.abs(dimensions[:, -2:]).max(axis=1) > 1e-14 * (1 + np.abs(dimensions).max()) * (
                1 + 0.01 * self.ends[1:] / lengths
            )
            if len(lengths) < _MOST_SLABS_FOR_SPEED:
                is_long |= np.ptp(fit.pushes, axis=1) * np.sqrt(lengths) > _MOST_SWING
        is_long &= lengths > np.maximum(128 * np.spacing(self.ends[1:]), 2.0**-55 * self.ends[-1])
        if (len(lengths) + is_long.sum()) * sum(len(fit.ends) for fit in fits) > _MOST_ROWS and is_long.any():
            raise NoZone(
                f"the coefficients there change so often that their table needs over {_MOST_ROWS:,} rows"
            )
        self.ends = np.union1d(self.ends, (self.ends[:-1] + self.ends[1:])[is_long] / 2)
        return bool(is_long.any())

    def dimensions(self, index: int) -> Floats:
        """2 p + 1 at a site, at the Chebyshev points of each slab."""
        fits, times = self.fits[index], points_on(self.ends)
        return 2 * fits[0].arm.bessel_drifts(times) + 1 if fits else 1 + 0 * times

    def _table(self) -> ZoneTable:
        slabs, fits = len(self.times), [fit for own in self.fits for fit in own]
        series = np.concatenate(
            [np.empty((slabs, 0, 3, self.times.shape[1], TERMS)), *(fit.series for fit in fits)], axis=1
        )
        sizes = np.abs(series).max(axis=-1)
        is_kept = sizes > 1e-15 * sizes.max(axis=-1, keepdims=True)
        degrees = (is_kept * np.arange(sizes.shape[-1])).max(axis=-1)
        series = (series * (np.arange(sizes.shape[-1]) <= degrees[..., None])[..., None])[
            ..., : degrees.max(initial=0) + 1, :
        ]
        curves = np.array([_series_in_time(curve, self.ends) for curve in self.curves]).swapaxes(0, 1)
        table = ZoneTable(
            times=self.ends,
            sites=allocate(Site, len(self.specs)),
            plans=allocate(ZonePlan, slabs * len(self.specs)),
            cell_starts=np.concatenate([np.empty(0), *(fit.ends[:-1] for fit in fits)]),
            cell_scales=np.concatenate([np.empty(0), *(2 / np.diff(fit.ends) for fit in fits)]),
            powers=np.ascontiguousarray(as_powers(as_powers(series).swapaxes(-1, -2)).swapaxes(-1, -2)),
            degrees=np.ascontiguousarray(degrees),
            most_levers=np.ascontiguousarray(np.hstack([np.empty((slabs, 0)), *map(_most_levers, fits)])),
            pushes=np.zeros((slabs, len(self.specs), TERMS)),
            curves=np.ascontiguousarray(as_powers(curves)),
            curve_speeds=_most_speeds(curves, self.ends),
            closing_speeds=_most_speeds(curves[:, None] - curves[:, :2, None], self.ends),
        )
        first_cell = 0
        for index, spec in enumerate(self.specs):
            site = np.asarray(table.sites).view(np.recarray)[index]
            site.kind, site.state, site.curve, site.reflects = (
                spec.kind,
                spec.place.value,
                spec.curve,
                spec.reflects,
            )
            for fit in self.fits[index]:
                arm = int(fit.arm.inward > 0)
                site.first_cells[arm], site.cell_counts[arm] = first_cell, len(fit.ends) - 1
                first_cell += len(fit.ends) - 1
            site.upward_chance = self._upward_chance(index)
            if self.fits[index]:
                self._plan(index, site, table)
        return table

    def _upward_chance(self, index: int) -> float:
        """Ito's equation is a martingale in x but for its drift, so the chances are inverse to the volatilities."""
        if len(self.fits[index]) < 2:
            return float(self.specs[index].rooms[UP] > 0)
        below, above = (evaluate(fit.arm.sigma, {"t": self.times, "x": 0.0}) for fit in self.fits[index])
        chances = below / (below + above)
        if np.ptp(chances) > 1e-12:
            raise NoZone(
                f"the volatility steps at x = {self.specs[index].place.value:.8g} by a factor that depends on t"
            )
        return float(chances.mean())

    def _plan(self, index: int, site: Site, table: ZoneTable) -> None:
        fits, plans, lengths = self.fits[index], table.plans[index :: len(self.specs)], np.diff(self.ends)
        dimensions = self.dimensions(index)
        is_constant = np.ptp(dimensions) <= 1e-14 * (1 + np.abs(dimensions).max())
        site.dimension = round(float(dimensions.mean()), 15) if is_constant else math.nan
        site.power = fits[0].arm.power
        site.is_static = "t" not in variables(self.model.volatility) | variables(self.specs[index].place)
        # By Levy's inequality, for Brownian motion in a whole number of dimensions, which goes farther.
        site.reach = float(scipy.special.chdtri(math.ceil(max(dimensions.max() - 1e-9, 1)), _NEGLIGIBLE / 2))
        plans["least_dimension"] = spread(series_of(dimensions))[0] + 1e-12

        chances = {-1: 1 - site.upward_chance, 1: site.upward_chance}
        pushes = np.broadcast_to(sum(chances[fit.arm.inward] * fit.pushes for fit in fits), dimensions.shape)
        series = _without_noise(pushes)
        table.pushes[:, index], (least, most) = as_powers(series), spread(series)
        plans["push_range"] = most - least
        chosen = best_plans(site, fits, least, lengths, self._typical_intensity(index))
        self.costs[index] = chosen.pop("cost") @ lengths
        for name, values in chosen.items():
            plans[name] = values
        for fit in fits:
            cell = np.searchsorted(fit.ends[1:-1], chosen["width"])
            levers = chosen["width"] * _most_levers(fit)[np.arange(len(cell)), cell]
            plans["distances"][:, int(fit.arm.inward > 0)] = fit.arm.distances(
                np.minimum(levers, fit.arm.length)
            )
        if len(fits) == 1 and site.reflects and site.curve < 0:
            site.sure_distance = self._sure_distance(fits[0], float(dimensions.min()), chosen["width"])

    def _typical_intensity(self, index: int) -> Floats:
        """At each width that is tried. It only guides the choice."""
        widths, rates = widths_to_try(self.fits[index]), np.zeros(1)
        for fit in self.fits[index] if self.model.jumps else ():
            assert self.model.jumps
            place = float(evaluate(self.specs[index].place, {"t": 0.0}))
            states = place + fit.arm.inward * fit.arm.distances(fit.arm.length * widths / fit.ends[-1])
            typical = evaluate(self.model.jumps.intensity, {"x": states, **typical_histories(self.ends[-1])})
            rates = np.maximum(rates, np.maximum.accumulate(np.nan_to_num(typical).max(axis=0)))
        return rates

    def _sure_distance(self, fit: ArmFit, dimension: float, widths: Floats) -> float:
        """A path stays within the gap e for the time L with a chance of about exp(-min(dimension, 1) L / e^2).

        That is exp(-144) here, for an e within which r hardly matters. A jump could end the path before, with a
        chance of the intensity times e^2, so with jumps e is 1e-9 of that.
        """
        slab = int(np.argmax(np.diff(self.ends)))
        length, push = np.diff(self.ends)[slab], np.abs(fit.pushes[slab]).max()
        gap = min(
            math.sqrt(min(max(dimension, 0), 1) * length) / 12, 0.01 * widths[slab], 0.1 / (push + 1e-300)
        )
        least_lever = float(spread(fit.series[slab, 0, LEVER].reshape(-1))[0])
        lever = max(least_lever, 0.0) * min(gap, float(fit.ends[1])) * (1e-9 if self.model.jumps else 1)
        return float(lever ** (1 / fit.arm.power))


def _most_speeds(series: Floats, ends: Floats) -> Floats:
    """Bounds on the slopes of Chebyshev series on each slab, by Markov's inequality for each term."""
    slopes = np.abs(series[..., 1:]) @ np.arange(1.0, TERMS) ** 2
    return np.ascontiguousarray((slopes.T * 2 / np.diff(ends)).T)


def _most_levers(fit: ArmFit) -> Floats:
    return np.maximum.accumulate(np.abs(fit.series[:, :, LEVER]).sum(axis=(-1, -2)), axis=1)


def _series_in_time(curve: Expr, ends: Floats) -> Floats:
    return _without_noise(evaluate(curve, {"t": points_on(ends)}).clip(-1e150, 1e150))


def _without_noise(values: Floats) -> Floats:
    """Chebyshev series in which a constant is exactly constant."""
    return series_of(values - values[:, :1]) + np.eye(1, TERMS) * values[:, :1]
