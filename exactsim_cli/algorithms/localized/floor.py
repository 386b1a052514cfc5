"""What becomes of a path at the floor of a table, by the laws of a Bessel process. See lamperti/floors.py."""

import math

from exactsim_cli.algorithms.paths.buffers import PathState
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.program import Program, is_zero
from exactsim_cli.lamperti.floors import AIM, POWER_LAW_NOISE, Floor

COMES_BACK, JUMPS, IS_ABSORBED = range(3)
UNRESOLVED_JUMPS = (
    "its jumps cannot be resolved in double precision: their intensity is infinite at the edge, and either they "
    "pile up there because their size vanishes too, or the intensity is not a power of the distance. "
    "To run it exactly, bound the intensity, as in min(..., 1e6), or move the edge slightly inward"
)
_UNRESOLVED = f"a path came next to an edge of the domain, where {UNRESOLVED_JUMPS}"


@compiled
def fate_below(rng: Rng, floor: Floor, intensity: Program, path: PathState, gap: float) -> int:
    """Whether a path at this gap from the edge, at or below the floor, COMES_BACK, JUMPS or IS_ABSORBED.

    The chance u(g) of a fate solves u'' / 2 + p u' / g = k u / g^2. For a constant k, that of rising to G is
    (g / G)^b, with b the larger root of b (b - 1) / 2 + p b = k.
    """
    count, order = _jump_count(floor, intensity, path)
    diverges, half = order <= floor.flat_order, 0.5 - floor.bessel_drift
    exponent = half + (math.sqrt(half * half + 2 * count) if diverges else abs(half))
    back = gap / floor.inner_gap if floor.return_chance > 10 * AIM else 0.0
    if back and abs(exponent - 1) > POWER_LAW_NOISE:  # it is 1 at a regular edge
        back **= exponent
    absorbed = 0.0 if diverges else 1 - back
    if not diverges and half > 0 and count > max(AIM, 1e-3 * floor.most_neglected):
        # For k ~ g^order the solutions are Bessel functions of this index, in the argument 2 sqrt(2 k) / order.
        index = 2 * half / order
        here, inner = (
            2 * count / order**2 * (gap / floor.gap) ** order,
            2 * count / order**2 * (floor.inner_gap / floor.gap) ** order,
        )
        back *= math.exp(_log_rising(index, here) - _log_rising(index, inner)) if back else 0.0
        absorbed = _falling(index, here) - (back * _falling(index, inner) if back else 0.0)
    u = uniform(rng) if 0 < back < 1 or 0 < absorbed < 1 else 0.5
    if u < back:
        return COMES_BACK
    if u > back + absorbed:
        return JUMPS
    if not floor.absorbs:
        raise RunError("a path reached an edge that reflects it, which no exact algorithm supports")
    return IS_ABSORBED


@inlined
def stretched(floor: Floor, stretch: float, bessel_drift: float) -> Floor:
    """The floor at another time, when distances in y are `stretch` times as long and p is `bessel_drift`."""
    return Floor(
        floor.depth,
        floor.inner_depth,
        floor.x,
        stretch * floor.gap,
        stretch * floor.inner_gap,
        floor.gap_power,
        bessel_drift if floor.is_attainable else max(bessel_drift, 0.5),
        floor.is_attainable,
        floor.absorbs,
        floor.return_chance,
        floor.delay,
        floor.probe_states,
        (stretch * floor.probe_gaps[0], stretch * floor.probe_gaps[1]),
        floor.flat_order,
        floor.landing_misfit,
        floor.most_neglected,
        floor.jumps_are_unresolved,
    )


@compiled
def _log_rising(index: float, a: float) -> float:
    """log of the sum of a^n / (n! (index + 1) ... (index + n)), which is I(2 sqrt(a)) scaled to be 1 at 0."""
    log_scale, total, term, n = 0.0, 1.0, 1.0, 0.0
    while term > 1e-17 * total:
        n += 1
        term *= a / (n * (index + n))
        total += term
        if total > 1e100:
            log_scale, total, term = log_scale + math.log(total), 1.0, term / total
    return log_scale + math.log(total)


@compiled
def _falling(index: float, a: float) -> float:
    """K(2 sqrt(a)) scaled to be 1 at 0: the chance of absorption without a jump.

    It is the mean of exp(-a / G) for a gamma variate G of shape `index` (Dufresne's identity). The trapezoid rule
    in log G converges geometrically.
    """
    root = math.sqrt(index * index + 4 * a)
    mode, step, total = math.log((index + root) / 2), 0.2 / max(math.sqrt(root), 1.0), 0.0
    for direction in (1, -1):
        s, term = mode + (direction - 1) / 2 * step, 1.0
        while term > 1e-18 * total:
            term = math.exp(index * s - math.exp(s) - a * math.exp(-s) - math.lgamma(index))
            s, total = s + direction * step, total + term
    return total * step


@inlined
def _jump_count(floor: Floor, intensity: Program, path: PathState) -> tuple[float, float]:
    """k at the floor and its order in g, for this path's history. Fails where floors.py would have refused."""
    if is_zero(intensity):
        return 0.0, math.inf
    count = intensity_at(intensity, path, path.t, floor.x) * floor.gap**2
    outer = intensity_at(intensity, path, path.t, floor.probe_states[0]) * floor.probe_gaps[0] ** 2
    inner = intensity_at(intensity, path, path.t, floor.probe_states[1]) * floor.probe_gaps[1] ** 2
    order, misfit = math.inf, 1.0
    if outer > 0 and inner > 0:
        order = math.log(outer / inner) / math.log(floor.probe_gaps[0] / floor.probe_gaps[1])
        misfit = abs(math.log(count / inner) - order * math.log(floor.gap / floor.probe_gaps[1]))
    diverges = order <= floor.flat_order
    if not (misfit < 1 and (floor.is_attainable or abs(order) <= floor.flat_order)):
        misfit = 1.0
    levels_off = floor.gap < floor.probe_gaps[1] and count < inner / 2  # past the probes
    if misfit < POWER_LAW_NOISE or (diverges and floor.is_attainable and not levels_off):
        misfit = 0.0
    if (1.0 if diverges else min(count, 1.0)) * max(misfit, floor.landing_misfit) > floor.most_neglected:
        raise RunError(_UNRESOLVED)
    return count if math.isfinite(order) or diverges else 0.0, order
