"""Where a table stops short of an edge at a finite distance in y, and what is neglected by stopping there.

phi is unbounded at such an edge, so bands cannot reach it. Below the floor a path is taken to be the Bessel
process of approach.py, whose outcomes have known chances: it comes back, jumps, or is absorbed. What is
neglected is the time that this takes, any departure from the power laws, and where exactly a jump starts.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.lamperti.approach import Approach
from exactsim_cli.lamperti.edges import Behaviour, Edge
from exactsim_cli.lamperti.outward_grid import POINTS_PER_OCTAVE

# The floor is placed where all that is neglected has at most this chance, which a uniform variate cannot resolve.
AIM = 1e-17
# If double precision ends before that, this much is allowed.
_MOST_NEGLECTED = 1e-15
# At an edge other than 0 the floor is 256 units in the last place from it, and x or y can come no nearer.
# What is neglected is then the rounding of the state: typically 1e-13, and refused above this.
MOST_ROUNDING = 1e-9
# A power law is measured no better than this, so a smaller misfit is rounding.
POWER_LAW_NOISE = 1e-12


class Floor(NamedTuple):
    """The end of a table at a near edge, with the local laws that hold below it. g and k are as in approach.py."""

    depth: int
    inner_depth: int  # to which a path comes back
    x: float
    gap: float  # g at the floor
    inner_gap: float
    gap_power: float  # g is this power of the distance in x
    bessel_drift: float  # p
    is_attainable: bool  # by the diffusion alone
    absorbs: bool
    return_chance: float  # of coming back to the scale of sqrt(T)
    delay: float  # the time spent below the floor, over the horizon
    probe_states: tuple[float, float]  # at which a kernel measures the order of k
    probe_gaps: tuple[float, float]
    flat_order: float
    landing_misfit: float
    most_neglected: float
    jumps_are_unresolved: bool  # on paths that come here often enough to be met


NO_FLOOR = Floor(
    0, 0, 0.0, math.inf, 0.0, 0.0, 0.0, False, False, 0.0, 0.0, (0.0, 0.0), (0.0, 0.0), 0.0, 0.0, 0.0, False
)


def place_floor(approach: Approach, edge: Edge, follows_deep: bool, may_return: bool = False) -> Floor:
    """The shallowest floor that neglects nothing.

    `follows_deep` says that how near a path comes is itself wanted, and `may_return` that the chance of coming back
    from the floor need not be small, as it is known exactly or makes no difference.
    """
    is_attainable = edge.without_jumps is not Behaviour.UNATTAINABLE
    gaps, half = approach.gaps, 0.5 - approach.bessel_drift
    killing = approach.jump_counts.min(axis=0) if approach.jumps_come_first else np.zeros(len(gaps))
    # From g a path comes back to L, without a jump, with the chance (g / L) ** exponent.
    exponents = half + np.hypot(half, np.sqrt(2 * killing))
    with np.errstate(all="ignore"):
        # With an exponent of 2, this is the share of the horizon that is spent below g.
        power = np.minimum(exponents, 2) if is_attainable and not may_return else 2
        if follows_deep and may_return:  # deep enough that x there is the edge to rounding error
            power, follows_deep = min(1 / approach.gap_power, 2), False
        is_too_shallow = (gaps / approach.scale) ** power > AIM
    jump_errors, landing_misfits = _jump_errors(approach, is_attainable), approach.landing_misfits()
    shallowest = (
        np.flatnonzero((is_too_shallow | (jump_errors > AIM))[: approach.deepest + 1]).max(initial=0) + 1
    )
    depth = min(max(int(shallowest), _beyond_the_start_of_jumps(approach)), approach.deepest)
    has_jumps = approach.jump_counts[:, depth].max() > AIM
    if follows_deep and (has_jumps or not is_attainable):
        depth = approach.deepest
    # A longer way back makes fewer paths take it. Where all do, one octave keeps the time neglected least.
    inner = max(depth - (4 if is_attainable else 1) * POINTS_PER_OCTAVE, 0)
    farther = max(depth - 12 * POINTS_PER_OCTAVE, 0)
    if is_attainable and not approach.jump_counts.any() and (gaps[farther] / approach.scale) ** 2 <= AIM:
        inner = farther

    share, exponent = min(gaps[depth] / math.sqrt(approach.horizon), 1), float(exponents[depth])
    is_unresolved = (
        jump_errors[depth] > most_neglected(approach) and _chance_of_arriving(approach, depth) > 1e-9
    )
    outer_probe, inner_probe = approach.probes
    return Floor(
        depth=depth,
        inner_depth=inner,
        x=float(approach.states[depth]),
        gap=float(approach.power_law_gaps[depth]),
        inner_gap=float(approach.power_law_gaps[inner]),
        gap_power=approach.gap_power,
        bessel_drift=approach.bessel_drift if is_attainable else max(approach.bessel_drift, 0.5),
        is_attainable=is_attainable,
        absorbs=edge.without_jumps in (Behaviour.ABSORBING, Behaviour.RESETTING),
        return_chance=float(share**exponent) if is_attainable else 1.0,
        delay=float(share**2 / max(exponent, 1)),
        probe_states=(float(approach.states[outer_probe]), float(approach.states[inner_probe])),
        probe_gaps=(float(approach.power_law_gaps[outer_probe]), float(approach.power_law_gaps[inner_probe])),
        flat_order=approach.flat_order,
        landing_misfit=float(landing_misfits[depth]),
        most_neglected=most_neglected(approach),
        jumps_are_unresolved=bool(is_unresolved),
    )


def most_neglected(approach: Approach) -> float:
    """The largest chance that a floor at this edge may neglect."""
    return MOST_ROUNDING if approach.lacks_digits else _MOST_NEGLECTED


def _jump_errors(approach: Approach, is_attainable: bool) -> Floats:
    """For a floor at each depth, the chance of a jump below it, times the relative error in describing that jump."""
    diverges = (approach.orders <= approach.flat_order)[:, None]
    chances = np.where(diverges, 1.0, approach.jump_counts.clip(0, 1))
    misfits = approach.power_law_misfits()
    if is_attainable:  # a jump that is certain needs no power law
        misfits = np.where(diverges | (misfits < POWER_LAW_NOISE), 0.0, misfits)
    else:  # only a constant k has a law here
        is_flat = (np.abs(approach.orders) <= approach.flat_order)[:, None]
        misfits = np.where(is_flat, misfits * (misfits > POWER_LAW_NOISE), 1.0)
    return (chances * np.maximum(misfits, approach.landing_misfits())).max(axis=0)


def _beyond_the_start_of_jumps(approach: Approach) -> int:
    """The depth from which the state before a jump, which is recorded as the floor's, is the edge to rounding."""
    if math.isinf(approach.edge):
        return 0
    distances = np.abs(approach.states - approach.edge)
    chances = np.where(approach.jumps_come_first, 1.0, approach.jump_counts.max(axis=0).clip(0, 1))
    return int(np.flatnonzero(chances * distances > 10 * AIM * distances[0]).max(initial=0))


def _chance_of_arriving(approach: Approach, depth: int) -> float:
    """About the chance of coming down to this depth from the scale of sqrt(T) without a jump."""
    half, start = 0.5 - approach.bessel_drift, approach.first_within(approach.scale)
    exponents = np.hypot(half, np.sqrt(2 * approach.jump_counts[0, start:depth])) - half
    return math.exp(-np.sum(exponents * -np.diff(np.log(approach.gaps[start : depth + 1]))))
