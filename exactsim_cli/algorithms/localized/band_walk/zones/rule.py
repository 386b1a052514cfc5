"""Drawing one piece in a zone: a run of moves, and the acceptance rule.

Against the proposal, the likelihood of a piece is exp(R - integral of psi - integral of the push in local time),
each less the proposal's own. Poisson points in time test psi, and Poisson points in local time test the push.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import MOVES, GeneralInputs, Zones
from exactsim_cli.algorithms.localized.band_walk.zones.moves import (
    bessel_moves,
    bessel_span,
    reflected_moves,
    spread_per_space,
)
from exactsim_cli.algorithms.localized.piece import BREACH, EXITED, JUMPED, REJECTED, TIME_UP
from exactsim_cli.algorithms.paths.buffers import ACCEPTANCE_COUNT, PROPOSAL_COUNT, PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import check_progress
from exactsim_cli.algorithms.paths.integrals import add_point, restart_stretch
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.algorithms.paths.varying_bessel import step_over_pieces
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.curve_kernels import polynomial
from exactsim_cli.lamperti.zones.fit import POTENTIAL, PSI
from exactsim_cli.lamperti.zones.table import (
    REGULAR,
    Site,
    Spot,
    ZonePlan,
    share_of_slab,
    state_at_gap,
    value_at_gap,
)

# A path enters a zone within this share of its width, and leaves beyond the second.
ENTRY, _EXIT = 0.25, 0.5
UNFINISHED, AT_EDGE = -1, -2
# If its extremes are wanted a move lasts about this share of the horizon, or of the square of the farthest gap so
# far. The ends of such moves rule out most of the others.
_SHARE_OF_HORIZON, _SHARE_OF_RECORD = 1 / 64, 1 / 32


class Stay(NamedTuple):
    """What is fixed while a path stays in a zone."""

    width: float
    stops_at_edge: bool
    record: float  # a gap that is within the extremes so far
    intensity: float  # a bound
    point_rate: float  # of the Poisson points that sample integrals


@inlined
def has_left(stay: Stay, gap: float) -> bool:
    return gap > _EXIT * stay.width


@inlined
def draw_piece(
    rng: Rng,
    inputs: GeneralInputs,
    zones: Zones,
    buffers: PathBuffers,
    path: PathState,
    start: Spot,
    start_gap: float,
    step: float,
    stay: Stay,
) -> tuple[int, float, float, int]:
    """Propose pieces until one is accepted. Returns how it ended, its duration, and the gap and the arm then."""
    table, kept = zones.table, inputs.kept[MOVES]
    site, plan = (
        table.sites[np.uint64(start.site)],
        table.plans[np.uint64(start.slab * len(table.sites) + start.site)],
    )
    keeps_moves = site.kind == REGULAR and site.is_static and (buffers.wants_min or buffers.wants_max)
    shortest = _SHARE_OF_HORIZON * buffers.dates[-1] if keeps_moves else math.inf
    share, last_gap = (
        spread_per_space(site, plan.drift, stay.width),
        -1.0 if keeps_moves else _EXIT * stay.width,
    )
    rate = plan.psi_range + stay.intensity + stay.point_rate
    while True:
        buffers.counters[PROPOSAL_COUNT] += 1
        restart_stretch(inputs.integrands)
        inputs.kept[MOVES], ending, left, gap, arm = kept, UNFINISHED, step, start_gap, start.arm
        wait, longest = exponential(rng) / rate, max(shortest, _SHARE_OF_RECORD * stay.record**2)
        while ending == UNFINISHED:
            check_progress(rng, path)
            most, t = min(wait, left, longest), path.t + (step - left)
            if site.kind == REGULAR:
                used, end, least, is_cut = reflected_moves(rng, plan, gap, stay.width, share, last_gap, most)
                end_arm = fresh_arm(rng, site) if least < 0 else arm
                if keeps_moves and _keep(inputs, start, used, (gap, end, least), (arm, end_arm)):
                    ending = EXITED
                gap, arm = end - min(least, 0.0), end_arm
                longest = max(longest, _SHARE_OF_RECORD * gap * gap)
                if is_cut and _push_kills(rng, zones, start, plan, t + used):
                    ending = REJECTED
                    break
            elif math.isnan(site.dimension):
                used = min(most, bessel_span(site, 0.0, gap, stay.width))
                dimension = zones.upper_dimension if start.site else zones.lower_dimension
                gap = math.sqrt(
                    step_over_pieces(rng, dimension, start.slab, start.slab, t + used, used, gap * gap)
                )
            else:
                used, gap, is_cut = bessel_moves(
                    rng, site, plan.pull, gap, stay.width, last_gap, most, stay.stops_at_edge
                )
                if is_cut:
                    left, ending = left - used, AT_EDGE
                    break
            left, wait = left - used, wait - used
            if left <= 0:
                ending = TIME_UP
            elif wait <= 0:
                spot, height = Spot(start.slab, start.site, arm), uniform(rng) * rate
                verdict = _at_poisson_point(inputs, zones, path, spot, t + used, gap, height, stay)
                ending, wait = ending if verdict == UNFINISHED else verdict, exponential(rng) / rate
            if ending == UNFINISHED and has_left(stay, gap):
                ending = EXITED
        if ending == REJECTED:
            continue
        duration = step - left
        potential = value_at_gap(table, Spot(start.slab, start.site, arm), POTENTIAL, path.t + duration, gap)
        excess = potential - gap * (plan.drift - plan.pull * gap / 2) - plan.ceiling
        if excess > 1e-11 * (1 + abs(potential)):
            raise RunError(BREACH)
        if exponential(rng) > plan.psi_low * duration - min(plan.psi_low, 0.0) * step - excess:
            buffers.counters[ACCEPTANCE_COUNT] += 1
            return ending, duration, gap, arm


@inlined
def fresh_arm(rng: Rng, site: Site) -> int:
    """The arm of a new excursion from the site."""
    chance = site.upward_chance
    return int(chance) if chance == 0 or chance == 1 else int(uniform(rng) < chance)


@inlined
def _keep(
    inputs: GeneralInputs,
    spot: Spot,
    duration: float,
    gaps: tuple[float, float, float],
    arms: tuple[int, int],
) -> bool:
    """Keep a move for its extremes. Returns whether that fills the list, so that the piece has to end."""
    move = inputs.moves[inputs.kept[MOVES]]
    move.slab, move.site, move.duration = spot.slab, spot.site, duration
    (move.start, move.end, move.least), (move.arm, move.end_arm) = gaps, arms
    inputs.kept[MOVES] += 1
    return inputs.kept[MOVES] == len(inputs.moves)


@inlined
def _push_kills(rng: Rng, zones: Zones, spot: Spot, plan: ZonePlan, t: float) -> bool:
    push = polynomial(zones.table.pushes[spot.slab, spot.site], share_of_slab(zones.table, spot.slab, t))
    return uniform(rng) * plan.push_range < push - plan.drift


@compiled
def _at_poisson_point(
    inputs: GeneralInputs,
    zones: Zones,
    path: PathState,
    spot: Spot,
    t: float,
    gap: float,
    height: float,
    stay: Stay,
) -> int:
    """By its height, a point is a test of psi, a candidate for a jump, or a sample for the integrals."""
    table = zones.table
    site, plan = table.sites[spot.site], table.plans[spot.slab * len(table.sites) + spot.site]
    if height >= plan.psi_range:
        x = state_at_gap(table, spot, t, gap)
        return jump_or_sample(inputs, path, t, x, height - plan.psi_range, stay)
    psi, own = value_at_gap(table, spot, PSI, t, gap), plan.drift**2 / 2
    if plan.pull:
        own = plan.pull * (plan.pull * gap * gap - site.dimension) / 2
    excess = psi - own - plan.psi_low
    if abs(excess - plan.psi_range / 2) > plan.psi_range / 2 + 1e-11 * (abs(psi) + abs(own) + plan.psi_range):
        raise RunError(BREACH)
    return REJECTED if excess > height else UNFINISHED


@compiled
def jump_or_sample(
    inputs: GeneralInputs, path: PathState, t: float, x: float, height: float, stay: Stay
) -> int:
    """A Poisson point at (t, x) under the intensity's bound may be a jump, and one above it samples the integrals."""
    x = min(max(x, inputs.jumps.interior[0]), inputs.jumps.interior[1])
    if height >= stay.intensity:
        add_point(inputs.integrands, t, x, stay.point_rate)
        return UNFINISHED
    intensity = intensity_at(inputs.jumps.intensity, path, t, x)
    if intensity > stay.intensity * (1 + 1e-11):
        raise RunError(BREACH)
    return JUMPED if intensity > height else UNFINISHED
