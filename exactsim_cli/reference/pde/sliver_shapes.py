"""The speed measure and the scale function across the sliver between a mesh and a singular edge.

A sliver is crossed in no time. So at a reflecting edge its paths are spread as the speed measure, and at an
absorbing one the chance of getting out is the scale function. In l = log d, with d the distance from the edge
and P the integral of the push over l, their densities are exp(l + P) / diffusivity and exp(l - P). Both are
powers of d as a rule. They are not where the push itself is a small power of d, as under `cev` with a > 0 and
gamma just below 1/2, and are then integrated.
"""

import math

import numpy as np

from exactsim_cli.models.model import Model
from exactsim_cli.reference.distribution import SliverShape
from exactsim_cli.reference.pde.boundaries import distances_from, drift_and_diffusivity, powers_near
from exactsim_cli.reference.results import Unresolved

_UNRESOLVED = "the behaviour at an edge of the domain could not be resolved"
_SAME_POWER, _OVERWHELMING_PUSH, _TAIL_ERROR = 1e-5, 50.0, 3e-5
_DEPTHS = np.linspace(1, 0, 6000) ** 2  # as shares of the deepest, in l


def speed_shape(model: Model, side: int, end: float, time: float = 0.0) -> SliverShape:
    """How the paths are spread between a reflecting edge and the `end` of a mesh."""
    shape = _shape(model, side, end, time, of_speed=True)
    if not shape.power > 0:
        raise Unresolved(_UNRESOLVED)
    return shape


def scale_power(model: Model, side: int, end: float, time: float = 0.0) -> float:
    """At `end`, the chance of getting away from an absorbing edge grows as this power of the distance."""
    return max(_shape(model, side, end, time, of_speed=False).power, 0.0)


def _shape(model: Model, side: int, end: float, time: float, of_speed: bool) -> SliverShape:
    edge = model.domain[side]
    outer, inner = (powers_near(model, edge, edge + share * (end - edge), time) for share in (1.0, 0.02))
    power, deeper = (near.mass if of_speed else 1 - near.push for near in (outer, inner))
    doubt = min(1.0, 2 * abs(deeper / power - 1)) if power else 0.0
    if not abs(deeper - power) > _SAME_POWER or min(outer.push, inner.push) > _OVERWHELMING_PUSH:
        return SliverShape(power, doubt)
    depth = math.log(abs(end - edge) / distances_from(model.frozen(time), side)[-1])
    if depth < 2:  # the coefficients have no digits left
        return SliverShape(power, doubt)

    x = edge + (end - edge) * np.exp(-depth * _DEPTHS)
    x = x[np.append(np.diff(x) != 0, True)]
    logs = np.log((x - edge) / (end - edge))
    drift, diffusivity = drift_and_diffusivity(model, x, time)
    push, steps = (x - edge) * drift / diffusivity, np.diff(logs)
    pushed = np.append(-np.cumsum(((push[1:] + push[:-1]) / 2 * steps)[::-1])[::-1], 0.0)
    density = logs + (pushed - np.log(diffusivity / diffusivity[-1]) if of_speed else -pushed)
    # Each step is integrated as an exponential, and so is the tail below the deepest point.
    rises = np.maximum(np.abs(np.diff(density)), 1e-300)
    parts = np.maximum(density[1:], density[:-1]) + np.log(-np.expm1(-rises) / rises * steps)
    deepest, next_deepest = np.diff(np.interp(logs[0] + np.arange(3), logs, density))
    if not deepest > 0:  # the integral diverges
        return SliverShape(0.0)
    totals = np.logaddexp.accumulate(np.append(density[0] - math.log(deepest), parts))
    shares = totals - totals[-1]
    if not math.exp(shares[0]) * abs(next_deepest - deepest) / deepest**2 < _TAIL_ERROR:
        raise Unresolved(_UNRESOLVED)
    table = np.append(logs[0] - 1e3, logs), np.append(shares[0] - 1e3 * deepest, shares)
    return SliverShape(math.exp(-totals[-1]), _TAIL_ERROR, table)
