"""What becomes of a path at the floor of a table, by the laws of a Bessel process. See lamperti/floors.py."""

import math

from exactsim_cli.algorithms.paths.buffers import PathState
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.program import Program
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

    With the drift p / g and jumps at the rate k / g^2, the chance of rising from g to G without a jump or
    absorption is (g / G)^b, where b (b - 1) / 2 + p b = k.
    """
    count, order = _jump_count(floor, intensity, path)
    diverges, half = order <= floor.flat_order, 0.5 - floor.bessel_drift
    exponent = half + math.hypot(half, math.sqrt(2 * count) if diverges else 0.0)
    if floor.return_chance > 10 * AIM and (
        exponent == 0 or uniform(rng) < (gap / floor.inner_gap) ** exponent
    ):
        return COMES_BACK
    if diverges:
        return JUMPS
    if count > AIM:
        # Until absorption the integral of (k / g^2) (Y / g)^(order - 2) is 2 k / (order^2 Gamma(2 half / order)),
        # as in Dufresne's identity: on that clock a power of Y is again a Bessel process.
        count *= (gap / floor.gap) ** order
        if exponential(rng) * order * order * gamma(rng, 2 * half / order) < 2 * count:
            return JUMPS
    if not floor.absorbs:
        raise RunError("a path reached an edge that reflects it, which no exact algorithm supports")
    return IS_ABSORBED


@inlined
def _jump_count(floor: Floor, intensity: Program, path: PathState) -> tuple[float, float]:
    """k at the floor and its order in g, for this path's history. Fails where floors.py would have refused."""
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
