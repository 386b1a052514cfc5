"""Taking a path into a zone, and joining its pieces there."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.extremes import settle_bridges
from exactsim_cli.algorithms.localized.band_walk.general.inputs import BRIDGES, MOVES, GeneralInputs, Zones
from exactsim_cli.algorithms.localized.band_walk.zones.drawups import records_at, settle_moves
from exactsim_cli.algorithms.localized.band_walk.zones.moves import departure, longest_departure
from exactsim_cli.algorithms.localized.band_walk.zones.room import BLOCKED, CLEAR, Room, room_around
from exactsim_cli.algorithms.localized.band_walk.zones.rule import (
    AT_EDGE,
    ENTRY,
    Stay,
    draw_piece,
    has_left,
    jump_or_sample,
)
from exactsim_cli.algorithms.localized.piece import JUMPED, TIME_UP, intensity_bound_between
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import check_progress, reach_date, reach_edge
from exactsim_cli.algorithms.paths.integrals import (
    begin_stretch,
    end_stretch,
    range_of_exponents,
    restart_stretch,
)
from exactsim_cli.algorithms.paths.levels import visit
from exactsim_cli.algorithms.paths.watch import jump_within
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, uniform
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.lamperti.zones.table import (
    BESSEL,
    DEPARTURE,
    DOWN,
    NO_ZONE,
    REGULAR,
    UP,
    Spot,
    gap_at,
    least_gap,
    place_at,
    state_at_gap,
)

NO_SITE = -1
# A zone is never cut to less than this share of its width, which is rounding error.
_LEAST_WIDTH = 1e-16


@inlined
def enter_zone(
    rng: Rng, inputs: GeneralInputs, zones: Zones, buffers: PathBuffers, path: PathState, below: int, on: int
) -> bool:
    """Advance a path that is `on` a site, or is close to the site `below` it or the next. False if it is neither."""
    table = zones.table
    slab = last_at_or_below(table.times, 0, len(table.times) - 1, path.t)
    for index in range(below, below + 2):
        site, plan = table.sites[np.uint64(index)], table.plans[np.uint64(slab * len(table.sites) + index)]
        if site.kind == NO_ZONE or (on != NO_SITE and index != on):
            continue
        arm, place = UP if index == below else DOWN, place_at(table, slab, site, path.t)
        distance = 0.0 if index == on else (2 * arm - 1) * (path.x - place)
        if site.curve >= 0 and distance < -1e-6 * plan.distances[arm]:
            continue  # the wall has stepped past the path, which `meet` sees to
        distance = max(distance, 0.0)
        if distance <= plan.distances[arm] / 2:
            if site.kind == REGULAR and not distance:
                path.x = place
            if _stay(rng, inputs, zones, buffers, path, Spot(slab, index, arm), distance):
                return True
    return False


@compiled
def _stay(
    rng: Rng,
    inputs: GeneralInputs,
    zones: Zones,
    buffers: PathBuffers,
    path: PathState,
    spot: Spot,
    distance: float,
) -> bool:
    """Follow the path until it leaves the zone, jumps, or comes to the end of its room. False if it cannot enter."""
    table = zones.table
    site, plan = (
        table.sites[np.uint64(spot.site)],
        table.plans[np.uint64(spot.slab * len(table.sites) + spot.site)],
    )
    if inputs.kept[BRIDGES] and not (site.kind == REGULAR and site.is_static):
        settle_bridges(rng, inputs, buffers, path)
    if not distance:
        visit(buffers, path, path.x)
    room = room_around(table, buffers, path, spot.slab, spot.site, not distance)
    if room.verdict != CLEAR:
        return room.verdict != BLOCKED
    if site.kind == DEPARTURE:
        _depart(rng, inputs, zones, buffers, path, spot, room)
        return True
    stops_at_edge = site.kind == BESSEL and room.watches_site and plan.least_dimension < 2 - 2e-9
    width = plan.width
    for arm in range(2):
        if site.cell_counts[arm] and room.distances[arm] < plan.distances[arm]:
            width = min(
                width,
                max(
                    least_gap(table, Spot(spot.slab, spot.site, arm), room.distances[arm]),
                    _LEAST_WIDTH * plan.width,
                ),
            )
    gap = gap_at(table, spot, path.t, distance) if distance else 0.0
    if gap > ENTRY * width or (stops_at_edge and math.isnan(site.dimension)):
        return False

    reaches = min(plan.distances[DOWN], room.distances[DOWN]), min(plan.distances[UP], room.distances[UP])
    intensity, point_rate = _rates(inputs, zones, path, spot, reaches, room.until)
    wants_extremes = buffers.wants_min or buffers.wants_max
    record = min(records_at(table, buffers, path, spot.slab, spot.site)) if wants_extremes else 0.0
    stay = Stay(width, stops_at_edge, record, intensity, point_rate)
    while True:
        if 2 * inputs.kept[MOVES] > len(inputs.moves):
            settle_moves(rng, inputs, zones, buffers, path)
        date = buffers.dates[np.uint64(path.date)]
        end = min(room.until, date, max(path.t + plan.step, path.t * (1 + 3e-16)))
        if point_rate:
            begin_stretch(inputs.integrands, path.t, path.x)
        ending, duration, gap, arm = draw_piece(
            rng, inputs, zones, buffers, path, spot, gap, end - path.t, stay
        )
        spot, path.t = (
            Spot(spot.slab, spot.site, arm),
            end if ending == TIME_UP else min(path.t + duration, end),
        )
        _arrive(inputs, buffers, path, state_at_gap(table, spot, path.t, gap), duration)
        if ending == JUMPED:
            jump_within(rng, inputs.watch, inputs.jumps, buffers, path)
        elif ending == AT_EDGE:
            path.x = site.state
            if not site.reflects:
                reach_edge(buffers, path, int(spot.site > 0), site.state)
        if ending in (JUMPED, AT_EDGE) or path.t >= room.until or has_left(stay, gap):
            return True
        if path.t == date:
            reach_date(buffers, path, path.x)


@inlined
def _arrive(inputs: GeneralInputs, buffers: PathBuffers, path: PathState, x: float, duration: float) -> None:
    path.x = min(max(x, inputs.jumps.interior[0]), inputs.jumps.interior[1])
    path.x_min, path.x_max = min(path.x_min, path.x), max(path.x_max, path.x)
    end_stretch(inputs.integrands, buffers, path, path.date, duration)


@compiled
def _rates(
    inputs: GeneralInputs,
    zones: Zones,
    path: PathState,
    spot: Spot,
    reaches: tuple[float, float],
    until: float,
) -> tuple[float, float]:
    """A bound on the jump intensity within these distances, and the rate of the points that sample integrals."""
    table, intensity, point_rate = zones.table, 0.0, 0.0
    site = table.sites[np.uint64(spot.site)]
    place = place_at(table, spot.slab, site, path.t)
    sway = table.curve_speeds[spot.slab, site.curve] * (until - path.t) if site.curve >= 0 else 0.0
    sway += 1e-13 * (abs(place) + reaches[DOWN] + reaches[UP])
    states = (
        max(place - reaches[DOWN] - sway, inputs.jumps.interior[0]),
        min(place + reaches[UP] + sway, inputs.jumps.interior[1]),
    )
    if inputs.has_jumps:
        intensity = intensity_bound_between(inputs.jumps.intensity, path, until, states)
    if inputs.least_point_rate:
        point_rate = max(
            inputs.least_point_rate, range_of_exponents(inputs.integrands, states, (path.t, until))
        )
    return intensity, point_rate


@compiled
def _depart(
    rng: Rng,
    inputs: GeneralInputs,
    zones: Zones,
    buffers: PathBuffers,
    path: PathState,
    spot: Spot,
    room: Room,
) -> None:
    """One step from the edge, which ends at the first Poisson point. Its law is exact, so nothing is rejected."""
    law = zones.upper_departure if spot.site else zones.lower_departure
    band = longest_departure(law, room.distances[spot.arm])
    reach, end = law.safe_distances[band], min(room.until, buffers.dates[path.date])
    intensity, point_rate = _rates(inputs, zones, path, spot, (0.0, reach) if spot.arm else (reach, 0.0), end)
    wait = exponential(rng) / (intensity + point_rate)
    duration = min(wait, law.durations[band], end - path.t)
    check_progress(rng, path)
    x = path.x + (2 * spot.arm - 1) * departure(rng, law, inputs.scratch, duration)
    begin_stretch(inputs.integrands, path.t, path.x)
    restart_stretch(inputs.integrands)
    path.t, ending = end if duration == end - path.t else min(path.t + duration, end), TIME_UP
    if duration == wait:
        stay = Stay(0.0, False, 0.0, intensity, point_rate)
        ending = jump_or_sample(inputs, path, path.t, x, uniform(rng) * (intensity + point_rate), stay)
    _arrive(inputs, buffers, path, x, duration)
    if ending == JUMPED:
        jump_within(rng, inputs.watch, inputs.jumps, buffers, path)
