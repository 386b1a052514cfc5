"""Barriers, extremes and hitting times of a GBM whose drift carries it many standard deviations.

The PDE cannot follow such transport, and the reflection principle gives all three. Distances are measured
along the drift, in log(X / x0) and in units of sigma sqrt(T). The path is then a Brownian motion on [0, 1]
with a drift M of at least 25, and ends at M + w with w standard normal.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import GeometricLaw, Model
from exactsim_cli.reference.closed_forms import BOTH_ENDS, DEVIATIONS, ROUNDING, bell, exponential_maps
from exactsim_cli.reference.distribution import Distribution, Map, PanelDensity, fitted
from exactsim_cli.reference.frame import Frame
from exactsim_cli.reference.mean_path import known_law
from exactsim_cli.reference.pde.mesh import Corridor

_LEAST_DRIFT = 25
_NOWHERE = Distribution(())


@dataclass(frozen=True)
class SteepDrift:
    """Gives the laws at the horizon, in the coordinate of `frame`."""

    x0: float
    horizon: float
    step: float  # the change in log X for a unit distance along the drift
    drift: float
    frame: Frame

    @classmethod
    def of(cls, model: Model, horizon: float, frame: Frame) -> "SteepDrift | None":
        """The laws for a model, if it is a GBM with so steep a drift."""
        law = known_law(model)
        if (
            not isinstance(law, GeometricLaw)
            or model.jumps
            or not 0 < abs(law.sigma) * math.sqrt(horizon) < 1
        ):
            return None
        deviation, travel = abs(law.sigma) * math.sqrt(horizon), (law.mu - law.sigma**2 / 2) * horizon
        if abs(travel) < _LEAST_DRIFT * deviation:
            return None
        return cls(model.x0, horizon, math.copysign(deviation, travel), abs(travel) / deviation, frame)

    def _distance(self, level: float) -> float:
        state = self.frame.state(level)
        if 0.5 < state / self.x0 < 2:  # a close level keeps its digits
            return math.log1p((state - self.x0) / self.x0) / self.step
        return float(np.log(max(state, 0.0) / self.x0)) / self.step

    def _law(self, density: Map, edges: Floats, shift: float, truncated: tuple[bool, bool]) -> Distribution:
        """The law of the state at the distance shift + w, where w has this density."""
        to_state, to_log = exponential_maps(self.x0, self.frame)
        sign, size, centre = math.copysign(1, self.step), abs(self.step), shift * self.step
        edges = np.sort(sign * edges)
        piece = PanelDensity(
            edges,
            fitted(lambda u: density(sign * u), edges),
            truncated if sign > 0 else (truncated[1], truncated[0]),
            lambda u: to_state(centre + size * u),
            lambda y: (to_log(y) - centre) / size,
        )
        return Distribution(
            (piece,), accuracy=1e-11 + ROUNDING * (shift + (self.frame.origin != self.x0) / size)
        )

    def surviving(self, corridor: Corridor) -> Distribution:
        """The final state of the paths that stay inside: the normal density times a bridge's chance to."""
        behind, ahead = sorted(map(self._distance, corridor))
        wall, behind = ahead - self.drift, -behind
        if wall <= DEVIATIONS[0]:
            return _NOWHERE

        def density(w: Floats) -> Floats:
            # The images of the start in each wall, and the first image of an image; the others are out of reach.
            stays = -np.expm1(-2 * ahead * (wall - w)) - np.exp(-2 * behind * (behind + self.drift + w))
            return bell(w) * (stays + np.exp(-2 * (ahead + behind) * (behind + wall - w)))

        layer = wall - 2.0 ** np.arange(-1, math.log2(2 * self.drift)) / (2 * self.drift)
        edges = np.union1d(DEVIATIONS, np.append(layer, wall) if wall < DEVIATIONS[-1] else [])
        edges = edges[(edges >= DEVIATIONS[0]) & (edges <= wall)]
        return self._law(density, edges, self.drift, (True, wall > DEVIATIONS[-1]))

    def extreme(self, side: int) -> Distribution:
        """Against the drift it is exponential. Along it, the density is 2 phi(w) - 2M exp(2Ma) Phi(-a - M)."""
        if bool(side) != (self.step > 0):
            rate = 2 * self.drift
            return self._law(
                lambda w: rate * np.exp(rate * w), -np.arange(0, 240, 3) / rate, 0.0, (True, False)
            )

        def density(w: Floats) -> Floats:
            z = 2 * self.drift + w
            mills = (
                sum(math.prod(range(1, 2 * k, 2)) * (-1 / z / z) ** k for k in range(9)) / z
            )  # Phi(-z) / phi(z)
            return bell(w) * (2 - 2 * self.drift * mills)

        return self._law(density, DEVIATIONS, self.drift, BOTH_ENDS)

    def passage(self, level: float) -> Distribution:
        """The inverse Gaussian time t to a distance a, in w = (Mt - a) / sqrt(t), as far as the horizon.

        Against the drift the law is the same, times the chance exp(-2Ma) of getting there at all.
        """
        signed, drift = self._distance(level), self.drift
        distance, chance = abs(signed), math.exp(2 * drift * min(signed, 0.0))
        last, bend = drift - distance, 2 * math.sqrt(drift * distance)
        if last <= DEVIATIONS[0] or chance == 0:
            return _NOWHERE

        def time(w: Floats) -> Floats:
            larger = np.abs(w) + np.hypot(w, bend)
            return np.where(w > 0, larger / (2 * drift), 2 * distance / larger) ** 2

        near_zero = bend * 2.0 ** np.arange(-1, -math.log2(bend))
        edges = np.unique(np.minimum(np.concatenate([DEVIATIONS, near_zero, -near_zero]), last))
        piece = PanelDensity(
            edges,
            fitted(lambda w: chance * bell(w) * 2 * distance / (distance + drift * time(w)), edges),
            (True, last > DEVIATIONS[-1]),
            lambda w: self.horizon * time(w),
        )
        return Distribution((piece,), accuracy=1e-11 + ROUNDING * distance)
