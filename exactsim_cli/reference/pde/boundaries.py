"""How the diffusion behaves at an edge of its domain, and the condition at each end of a mesh."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.model import Model
from exactsim_cli.reference.results import Unresolved

_FLAT = 1e-3  # a local power below this counts as none


class EndCondition(Enum):
    """What happens to a path at one end of a mesh. A sliver is the gap between that end and a singular edge."""

    BARRIER = auto()  # paths are killed here
    EDGE = auto()  # a smooth edge of the domain, which absorbs
    ABSORBING_SLIVER = auto()  # just short of a singular edge; the rest is a power law
    REFLECTING_SLIVER = auto()
    ABSORBING_CUT = auto()  # a truncation that paths should not reach
    REFLECTING_CUT = auto()


SLIVERS = (EndCondition.ABSORBING_SLIVER, EndCondition.REFLECTING_SLIVER)
CUTS = (EndCondition.ABSORBING_CUT, EndCondition.REFLECTING_CUT)


def drift_and_diffusivity(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """The coefficients at x of the generator, diffusivity u'' + drift u'."""
    return evaluate(model.drift, {"x": x}), evaluate(model.volatility, {"x": x}) ** 2 / 2


@dataclass(frozen=True)
class EdgePowers:
    """How the coefficients behave near an edge, as local power laws in the distance d from it."""

    push: float  # d * inward drift / diffusivity; the scale density is d**-push
    diffusivity: float
    drift: float

    @property
    def mass(self) -> float:
        """With reflection, the mass within d of the edge."""
        return self.push - self.diffusivity + 1

    @property
    def is_sticky(self) -> bool:
        """Whether the volatility vanishes so slowly that paths would linger on the edge."""
        return self.diffusivity < 1 - _FLAT and self.drift > -_FLAT

    @property
    def is_attainable(self) -> bool:
        if self.diffusivity < 2 - _FLAT:
            return self.push < 1 - 1e-6
        return self.push < 0 and self.drift < 1 - _FLAT


def powers_near(model: Model, edge: float, point: float) -> EdgePowers:
    """The power laws that the coefficients follow at `point`, which is close to `edge`."""
    x = np.array([point, edge + (point - edge) / 2])
    drift, diffusivity = drift_and_diffusivity(model, x)
    stretch = np.log((x[0] - edge) / (x[1] - edge))
    return EdgePowers(
        float((point - edge) * drift[0] / diffusivity[0]),
        float(np.log(diffusivity[0] / diffusivity[1]) / stretch),
        float(np.log(drift[0] / drift[1]) / stretch) if drift[1] else math.inf,
    )


def distances_from(model: Model, side: int) -> Floats:
    """Descending distances from a finite edge, as far as the coefficients keep their digits."""
    edge, width = model.domain[side], model.domain[1] - model.domain[0]
    largest = min(width / 2, 1e6 * max(1.0, abs(model.x0 - edge)))
    least = max(1e-10 * abs(edge), 1e-70 * largest)
    distances = largest * np.exp(-np.arange(0, math.log(largest / least), 0.05))
    drift, diffusivity = drift_and_diffusivity(model, edge + (1 - 2 * side) * distances)
    usable = np.flatnonzero(np.isfinite(drift / diffusivity) & (diffusivity > 1e-200) & (diffusivity < 1e200))
    if not len(usable):
        raise Unresolved("the volatility vanishes or a coefficient is undefined near an edge of the domain")
    distances = distances[: usable[-1] + 1]
    # In 1 - exp(-x), cancellation sets in long before underflow, and shows as roughness.
    rough = np.abs(np.diff(np.log(diffusivity[: len(distances)]), 3)) > 1e-5
    rough &= distances[3:] < 1e-8 * min(1.0, largest)
    return distances[: np.argmax(rough)] if rough.any() else distances


def classify(model: Model, side: int, nearest: float) -> EndCondition:
    """The condition for a mesh that goes all the way to a finite edge, judged at the point `nearest`."""
    edge = model.domain[side]
    powers = powers_near(model, edge, nearest)
    if not powers.is_attainable:
        return (
            EndCondition.REFLECTING_SLIVER if powers.diffusivity < 2 - _FLAT else EndCondition.ABSORBING_CUT
        )
    vanishes = powers.diffusivity > _FLAT and powers.drift < _FLAT
    if powers.push > 0 and (vanishes or powers.drift < -_FLAT):
        return EndCondition.REFLECTING_SLIVER
    at_edge = drift_and_diffusivity(model, np.array([edge]))
    is_smooth = abs(powers.diffusivity) < _FLAT and np.all(np.isfinite(at_edge)) and at_edge[1][0] > 0
    return EndCondition.EDGE if is_smooth else EndCondition.ABSORBING_SLIVER


def sliver_width(model: Model, side: int, kind: EndCondition, distances: Floats, time: float) -> float:
    """A distance from the edge that paths cross in a negligible part of `time`.

    It is not smaller still because at a reflecting end rounding acts as killing, at a rate that grows
    as the elements shrink.
    """
    edge = model.domain[side]
    drift, diffusivity = drift_and_diffusivity(model, edge + (1 - 2 * side) * distances)
    crossing = distances**2 / (diffusivity + np.abs(drift) * distances)
    if kind is EndCondition.REFLECTING_SLIVER:
        push = (1 - 2 * side) * drift * distances / diffusivity
        # A jump rate that keeps pace with the crossings, as JDCEV's does, bends the power law.
        at_start = {"x": edge + (1 - 2 * side) * distances, "t": 0.0}
        is_busy = evaluate(model.jumps.intensity, at_start) * crossing > 1e-4 if model.jumps else False
        too_wide = (
            (crossing > np.where(is_busy, 1e-14, 1e-7) * time)
            | (distances > 1e-5 * distances[0])
            | (push < -1e-3)
        )
    else:
        too_wide = (crossing > 1e-7 * time) | (distances > 1e-3 * min(abs(model.x0 - edge), distances[0]))
    return float(distances[min(np.flatnonzero(too_wide)[-1] + 1, len(distances) - 1)])
