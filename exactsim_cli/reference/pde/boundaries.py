"""How the diffusion behaves at an edge of its domain, and the condition at each end of a mesh."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate, variables
from exactsim_cli.models.model import AUTO, REFLECT, RESET, Model
from exactsim_cli.reference.features import switches
from exactsim_cli.reference.marks import mark_law
from exactsim_cli.reference.results import Unresolved

_FLAT = 1e-3  # a local power below this counts as none
_TIMES = np.arange(0.5, 16) / 16  # shares of the horizon at which the jumps are looked at


class EndCondition(Enum):
    """What happens to a path at one end of a mesh. A sliver is the gap between that end and a singular edge."""

    BARRIER = auto()  # paths are killed here
    EDGE = auto()  # a smooth edge of the domain, which absorbs or resets
    WALL = auto()  # a smooth edge that reflects
    ABSORBING_SLIVER = auto()  # just short of a singular edge; see sliver_shapes.py
    REFLECTING_SLIVER = auto()
    ABSORBING_CUT = auto()  # a truncation that paths should not reach
    REFLECTING_CUT = auto()


SLIVERS = (EndCondition.ABSORBING_SLIVER, EndCondition.REFLECTING_SLIVER)
CUTS = (EndCondition.ABSORBING_CUT, EndCondition.REFLECTING_CUT)
SMOOTH_EDGES = (EndCondition.EDGE, EndCondition.WALL)


def may_absorb(model: Model, side: int) -> bool:
    """Whether there is an edge on this side whose rule can end a path."""
    return not math.isinf(model.edges[side].value) and model.edge_rules[side].kind not in (REFLECT, RESET)


def reset_states(model: Model) -> list[float]:
    """Where paths restart. The density has a kink there."""
    return [rule.state for rule in model.edge_rules if rule.kind == RESET]


def drift_and_diffusivity(model: Model, x: Floats, time: float = 0.0) -> tuple[Floats, Floats]:
    """The coefficients at x of the generator, diffusivity u'' + drift u'."""
    at = {"x": x, "t": time}
    return evaluate(model.drift, at), evaluate(model.volatility, at) ** 2 / 2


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
    def is_attainable(self) -> bool:
        """Whether the diffusion gets to the edge in finite time: Feller's test for power laws."""
        if self.diffusivity < 2 - _FLAT:
            return self.push < 1 - 1e-6
        return self.push < 0 and self.drift < 1 - _FLAT


def powers_near(model: Model, edge: float, point: float, time: float = 0.0) -> EdgePowers:
    """The power laws that the coefficients follow at `point`, which is close to `edge`."""
    x = np.array([point, edge + (point - edge) / 2])
    drift, diffusivity = drift_and_diffusivity(model, x, time)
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
    is_close = distances[3:] < 1e-8 * min(1.0, largest)
    rough = is_close & (np.abs(np.diff(np.log(diffusivity[: len(distances)]), 3)) > 1e-5)
    others = [drift[: len(distances)]]
    if model.jumps:
        others.append(evaluate(model.jumps.intensity, _near_edge(model, side, distances, 1.0))[0])
    for values in others:
        # These may have a zero or a step, which is rough too; but only rounding keeps changing its sign.
        bends = np.diff(np.log(np.abs(values)), 3)
        noisy = is_close & (np.abs(bends) > 1e-5)
        if np.count_nonzero(np.diff(np.sign(bends[noisy]))) > 20:
            rough |= noisy
    return distances[: np.argmax(rough)] if rough.any() else distances


def _near_edge(model: Model, side: int, distances: Floats, horizon: float) -> dict[str, Floats | float]:
    """The variables of a jump at these distances from an edge (last axis) and at times across the horizon."""
    x = model.domain[side] + (1 - 2 * side) * distances
    return {"x": x, "t": horizon * _TIMES[:, None], "jumps": 0.0, "jump_total": 0.0}


def has_singular_intensity(model: Model, side: int, horizon: float) -> bool:
    """Whether the jump intensity still grows very close to a finite edge."""
    if model.jumps is None or "x" not in variables(model.jumps.intensity):
        return False
    distances = distances_from(model, side)
    close = np.array([max(1e-5 * min(1.0, distances[0]), 100 * distances[-1]), distances[-1]])
    rates = evaluate(model.jumps.intensity, _near_edge(model, side, close, horizon))
    return bool(np.any(rates[:, 1] > 1.5 * rates[:, 0]))


def _misplaces_jumps(
    model: Model, side: int, distances: Floats, crossing: Floats, horizon: float
) -> np.ndarray:
    """Whether a sliver of each width errs by treating all its jumps as if they started from its outer end."""
    assert model.jumps is not None
    at = _near_edge(model, side, distances, horizon)
    chance = np.minimum(evaluate(model.jumps.intensity, at).max(axis=0) * crossing, 1.0)
    marks, weights = mark_law(model.jumps.mark).rule(2)
    at = {**_near_edge(model, side, distances[-1:], horizon), "z": marks}
    heights = (1 - 2 * side) * (evaluate(model.jumps.landing, at) - model.domain[side])
    # A jump that lands a multiple of its own distance away can help a path to the edge, or keep it off.
    stays_close = ((heights > 0) & (heights < math.sqrt(distances[-1]) * 1e3)).max(axis=0) @ weights
    misplaced = chance * (stays_close + distances * (1.0 if heights.max() > 0 else 1e-2)) > 3e-8
    if stays_close * chance[-1] > 3e-8:
        raise Unresolved("short jumps pile up at an edge of the domain, which the PDE grid cannot follow")
    return np.asarray(misplaced)


def _hides_a_step(model: Model, side: int, distances: Floats) -> np.ndarray:
    """Whether a sliver of each width holds a step of a coefficient, which no power law describes."""
    jumps = (model.jumps.intensity, model.jumps.size) if model.jumps else ()
    x, hides = model.domain[side] + (1 - 2 * side) * distances, np.zeros(len(distances), dtype=bool)
    for function in (model.drift, model.volatility, *jumps):
        for switch in switches(function, steps_only=True):
            if variables(switch) == {"x"}:
                # A tenth, so that the wider sliver of the coarsest solution is clear of the step too.
                above = evaluate(switch, {"x": x}) > 0
                if (above != above[-1]).any():
                    hides |= distances > distances[above != above[-1]][-1] / 10
    return hides


def classify(model: Model, side: int, nearest: float, time: float = 0.0) -> EndCondition:
    """The condition for a mesh that goes all the way to a finite edge, judged at the point `nearest`."""
    edge, rule = model.domain[side], model.edge_rules[side].kind
    powers = powers_near(model, edge, nearest, time)
    if not powers.is_attainable:
        return (
            EndCondition.REFLECTING_SLIVER if powers.diffusivity < 2 - _FLAT else EndCondition.ABSORBING_CUT
        )
    vanishes = powers.diffusivity > _FLAT and powers.drift < _FLAT
    if rule == AUTO and powers.push > 0 and (vanishes or powers.drift < -_FLAT):
        return EndCondition.REFLECTING_SLIVER
    at_edge = drift_and_diffusivity(model, np.array([edge]), time)
    is_smooth = abs(powers.diffusivity) < _FLAT and np.all(np.isfinite(at_edge)) and at_edge[1][0] > 0
    if rule != REFLECT:
        return EndCondition.EDGE if is_smooth else EndCondition.ABSORBING_SLIVER
    if powers.push <= 0 and powers.mass < _FLAT:
        raise Unresolved("an edge that is to reflect is an exit boundary, from which no path comes back")
    return EndCondition.WALL if is_smooth else EndCondition.REFLECTING_SLIVER


def sliver_width(
    model: Model, side: int, kind: EndCondition, distances: Floats, time: float, horizon: float
) -> float:
    """A distance from the edge that paths cross in a negligible part of `time`.

    It is not smaller still because at a reflecting end rounding acts as killing, at a rate that grows
    as the elements shrink.
    """
    edge = model.domain[side]
    drift, diffusivity = drift_and_diffusivity(model, edge + (1 - 2 * side) * distances)
    crossing = distances**2 / (diffusivity + np.abs(drift) * distances)
    if kind is EndCondition.REFLECTING_SLIVER:
        push = (1 - 2 * side) * drift * distances / diffusivity
        too_wide = (crossing > 1e-7 * time) | (distances > 1e-5 * distances[0])
        too_wide |= push < min(push[-1], 0.0) - 1e-3
    else:
        nearest_start = min(abs(start - edge) for start in (model.x0, *reset_states(model)))
        too_wide = (crossing > 1e-7 * time) | (distances > 1e-3 * min(nearest_start, distances[0]))
        if model.edge_rules[side].kind == RESET:  # every cycle skips the time in the sliver
            too_wide |= distances > 1e-4 * nearest_start
    too_wide |= _hides_a_step(model, side, distances)
    if has_singular_intensity(model, side, horizon):
        too_wide |= _misplaces_jumps(model, side, distances, crossing, horizon)
    return float(distances[min(np.flatnonzero(too_wide)[-1] + 1, len(distances) - 1)])
