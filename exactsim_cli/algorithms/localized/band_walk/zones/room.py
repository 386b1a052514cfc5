"""How far from a site, and for how long, a path may move without meeting anything that is watched."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import reach_edge
from exactsim_cli.algorithms.paths.levels import has_hit_moving, hit_moving, visit
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.lamperti.zones.table import REGULAR, ZoneTable, curve_at, place_at

# Whether a path may go on in the zone, has to go on in bands, or has met something and must be looked at again.
CLEAR, BLOCKED, MET = range(3)
_FIRST_LEVEL = 2


class Room(NamedTuple):
    """The distances that are free on each arm until a time, and whether coming to the site has to be noticed."""

    verdict: int
    distances: tuple[float, float]
    until: float
    watches_site: bool


@compiled
def room_around(
    table: ZoneTable,
    buffers: PathBuffers,
    path: PathState,
    slab: int,
    index: int,
    is_on_it: bool,
) -> Room:
    """The room around a site, among the moving levels, the constant ones, the edges and the extremes so far.

    A path on the site hits whatever is within rounding of it, so that it can always go on.
    """
    site, speeds = table.sites[np.uint64(index)], table.curve_speeds[np.uint64(slab)]
    place, own_speed = place_at(table, slab, site, path.t), speeds[site.curve] if site.curve >= 0 else 0.0
    below, above, until, watches = math.inf, math.inf, table.times[slab + 1], not site.reflects
    moving, rounding = (
        len(buffers.moving.sides),
        2e-14 * abs(place) * (site.kind == REGULAR) + 1e-14 * own_speed * until,
    )
    for mark in range(moving + 4):
        side, curve = mark - moving & 1, -1
        if mark < moving:
            side, curve = buffers.moving.sides[mark], _FIRST_LEVEL + mark
            if has_hit_moving(buffers, path, mark):
                continue
        elif mark >= moving + 2:
            curve = side
            if index == side * (len(table.sites) - 1):
                continue
        state = (
            curve_at(table, slab, curve, path.t)
            if curve >= 0
            else buffers.levels[path.above if side else path.below]
        )
        offset, speed = (2 * side - 1) * (state - place), own_speed + (speeds[curve] if curve >= 0 else 0.0)
        is_along_an_arm = site.upward_chance != 1 - side
        if offset > rounding + 1e-14 * speed * until:
            if curve >= 0 and site.curve >= 0:
                speed = table.closing_speeds[slab, site.curve, curve]
            if speed:
                until = min(until, path.t + offset / speed * (0.25 if is_along_an_arm else 1.0))
            offset -= speed * (until - path.t)
            below, above = (below, min(above, offset)) if side else (min(below, offset), above)
        elif not is_on_it:
            if offset or speed or site.kind == REGULAR or is_along_an_arm:
                return Room(BLOCKED, (0.0, 0.0), until, False)
            watches = True
        else:
            if mark < moving:
                hit_moving(buffers, path, mark, path.x)
            elif curve < 0:
                visit(buffers, path, state)
            else:
                reach_edge(buffers, path, side, state)
            return Room(MET, (0.0, 0.0), until, False)
    if site.kind == REGULAR and site.is_static:
        return Room(CLEAR, (below, above), until, watches)

    # Any other zone has no law of extremes, so the extremes so far are as levels.
    for side in range(2):
        if buffers.wants_max if side else buffers.wants_min:
            offset = path.x_max - place if side else place - path.x_min
            if offset < -rounding and not is_on_it:
                return Room(BLOCKED, (0.0, 0.0), until, False)
            if site.upward_chance != 1 - side:
                offset = max(offset, site.sure_distance, 4 * rounding)
                if own_speed:
                    until = min(until, path.t + 0.25 * offset / own_speed)
                offset -= own_speed * (until - path.t)
                below, above = (below, min(above, offset)) if side else (min(below, offset), above)
    return Room(CLEAR, (below, above), max(until, path.t * (1 + 3e-16)), watches)
