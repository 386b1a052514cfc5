"""Charts that cover everything a proposal can reach, and what the edges of the domain allow."""

import math
from typing import Any

import numpy as np

from exactsim_cli.compiled.jit import inlined
from exactsim_cli.errors import RunError
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis
from exactsim_cli.lamperti.floors import most_neglected
from exactsim_cli.lamperti.table import LampertiTable, build_table
from exactsim_cli.models.model import REAL_LINE

# Brownian motion passes this many standard deviations with a chance of 1e-32.
DEVIATIONS = 12
# How far the drift of a proposal may take it from that of the diffusion, in the same unit.
_STRAY = 2
_ACTION = DEVIATIONS**2 / 2


def reachable_span(
    analysis: ModelAnalysis, from_anywhere: bool
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges of x that proposals reach, and that the diffusion itself does."""
    own = [analysis.reach(side, _ACTION) for side in SIDES]
    starts = [grid.distance[depth] * from_anywhere for grid, depth in zip(analysis.grids, own, strict=True)]
    proposed = [
        analysis.depth_at_distance(side, starts[side] + (DEVIATIONS + _STRAY) * math.sqrt(analysis.horizon))
        for side in SIDES
    ]
    return analysis.span(proposed), analysis.span(own)


def longest_step(horizon: float, slope_range: Any) -> Any:
    """The longest step over which a proposal, whose drift may be any in the range, stays on its table."""
    return horizon / np.maximum(1, slope_range * math.sqrt(horizon) / _STRAY)


def proposal_table(analysis: ModelAnalysis, from_anywhere: bool) -> LampertiTable:
    """The table that covers what proposals reach, from x0 or `from_anywhere` that the diffusion goes."""
    span, tight = reachable_span(analysis, from_anywhere)
    return build_table(analysis, *span, tight)


def ends_at_floor(analysis: ModelAnalysis, table: LampertiTable) -> tuple[bool, bool]:
    """Which ends of the table are an edge of the domain, past which a proposal has no weight."""
    floors = analysis.span([analysis.deepest(side) for side in SIDES])
    lower, upper = (
        analysis.edges[side].is_near and table.panels["x"][-side] == floors[side] for side in SIDES
    )
    return bool(lower), bool(upper)


def dropped_at_floor(analysis: ModelAnalysis, corridor: tuple[float, float] = REAL_LINE) -> str | None:
    """Why it is a bias to drop the proposals that pass the deepest floor, if paths inside the corridor do pass it.

    The diffusion comes from the scale L to the distance g with the chance (g / L)^(2 p - 1) at most.
    """
    for side, approach in enumerate(analysis.approaches):
        if approach and math.isinf(corridor[side]) and analysis.can_reach(side):
            chance = (approach.gaps[approach.deepest] / approach.scale) ** max(
                2 * approach.bessel_drift - 1, 0
            )
            if chance > most_neglected(approach):
                return f"paths that come closer to the edge x = {approach.edge:g} than can be resolved are dropped"
    return None


def phi_is_bounded(analysis: ModelAnalysis, side: int, sign: int) -> bool:
    """Whether sign * phi stops growing towards this edge. It only selects: the bounds used are certified."""
    phi = sign * analysis.grids[side].phi[: analysis.deepest(side) + 1]
    earlier = phi[: max(len(phi) // 2, 1)]
    return bool(
        phi.max() <= earlier.max() + np.ptp(earlier) + 1e-6 * (np.abs(earlier).max() + 1 / analysis.horizon)
    )


@inlined
def is_in_domain(table: LampertiTable, at_floor: tuple[bool, bool], y: float) -> bool:
    """False past an edge. Past any other end of the table, which is not expected ever, the run fails."""
    for side in range(2):
        if (y - table.panels[-side].y) * (2 * side - 1) >= 0:
            if at_floor[side]:
                return False
            raise RunError("a proposal left the range that was tabulated for it; use algorithm: band_walk")
    return True
