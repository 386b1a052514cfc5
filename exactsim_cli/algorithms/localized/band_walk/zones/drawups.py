"""The extremes of x along the moves that a path made at a wall or a threshold.

A move is a free bridge, whose minimum is known. On each side of the minimum it is a Bessel bridge (Williams). The part
after it is one excursion from the site. If the minimum is below 0, the part before holds many, and is halved until
none that is left can matter.
"""

import math

from exactsim_cli.algorithms.localized.band_walk.general.extremes import push, row_at
from exactsim_cli.algorithms.localized.band_walk.general.inputs import MOVES, GeneralInputs, KeptMove, Zones
from exactsim_cli.algorithms.localized.band_walk.zones.rule import fresh_arm
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.brownian.bridge import bessel_between
from exactsim_cli.brownian.extremes import bessel_height, maximum_below, time_of_maximum
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.lamperti.zones.table import DOWN, UP, Spot, ZoneTable, least_gap, state_at_gap

# By reflection, a bridge from a to b rises by r from some low with a chance of at most about 4 z exp(-z), where
# z = 2 r (r + a - b) / duration. At this z, that is 4e-20.
_OUT_OF_REACH = 50.0
# For each arm, a gap that the path is known to have reached; infinite if it is of no interest.
Records = tuple[float, float]


@compiled
def settle_moves(
    rng: Rng, inputs: GeneralInputs, zones: Zones, buffers: PathBuffers, path: PathState
) -> None:
    """Widen the path's extremes by the moves that were kept for it. Their ends go first, and rule out most."""
    table, site, records, nearest = zones.table, -1, (0.0, 0.0), (0.0, 0.0)
    for index in range(inputs.kept[MOVES]):
        move = inputs.moves[index]
        if move.site != site:
            site, records, nearest = (
                move.site,
                records_at(table, buffers, path, move.slab, move.site),
                (math.inf, math.inf),
            )
        records = _noted(table, path, move, records, move.end_arm, move.end - min(move.least, 0.0))
        gap = max(move.least, 0.0)
        if gap < nearest[move.arm]:
            _note(table, path, move, move.arm, gap)
            nearest = (nearest[DOWN], gap) if move.arm else (gap, nearest[UP])
    site = -1
    for index in range(inputs.kept[MOVES]):
        move = inputs.moves[index]
        if move.site != site:
            site, records = move.site, records_at(table, buffers, path, move.slab, move.site)
        records = _settle(rng, inputs, table, path, move, records)
    inputs.kept[MOVES] = 0


@compiled
def records_at(table: ZoneTable, buffers: PathBuffers, path: PathState, slab: int, index: int) -> Records:
    """The extremes so far, as seen from a site."""
    site, down, up = table.sites[index], math.inf, math.inf
    if buffers.wants_min and site.cell_counts[DOWN]:
        down = least_gap(table, Spot(slab, index, DOWN), site.state - path.x_min)
    if buffers.wants_max and site.cell_counts[UP]:
        up = least_gap(table, Spot(slab, index, UP), path.x_max - site.state)
    return down, up


@compiled
def _note(table: ZoneTable, path: PathState, move: KeptMove, arm: int, gap: float) -> None:
    x = state_at_gap(table, Spot(move.slab, move.site, arm), table.times[move.slab], gap)
    path.x_min, path.x_max = min(path.x_min, x), max(path.x_max, x)


@inlined
def _noted(
    table: ZoneTable, path: PathState, move: KeptMove, records: Records, arm: int, gap: float
) -> Records:
    if gap <= records[arm]:
        return records
    _note(table, path, move, arm, gap)
    return (records[DOWN], gap) if arm else (gap, records[UP])


@inlined
def _may_reach(gap: float, start: float, end: float, duration: float, is_reflected: bool) -> bool:
    """Whether a bridge may come to this gap, before it is reflected or after."""
    clearance = max(gap - start, 0.0) * (gap - end)
    if is_reflected:
        clearance = min(clearance, gap * (gap + start - end))
    return 2 * clearance < _OUT_OF_REACH * duration


@inlined
def _settle(
    rng: Rng, inputs: GeneralInputs, table: ZoneTable, path: PathState, move: KeptMove, records: Records
) -> Records:
    """The stack holds the parts that end at their minimum: the duration, the start, the minimum and the arm."""
    duration, start, end, least, arm, end_arm = (
        move.duration,
        move.start,
        move.end,
        move.least,
        move.arm,
        move.end_arm,
    )
    size, rounding = 0, 1e-32 * duration
    while True:
        record = min(records[DOWN], records[UP]) if least < 0 else records[arm]
        if _may_reach(record, start, end, duration, least < 0):
            before, base = time_of_maximum(rng, start - least, end - least, duration), max(least, 0.0)
            for span, rise, own in (
                (duration - before, end - least, end_arm),
                (before * (least >= 0), start - least, arm),
            ):
                if span > 0 and records[own] < math.inf:
                    height = bessel_height(0.0, rise, span, uniform(rng), records[own] - base)
                    records = _noted(table, path, move, records, own, base + height)
            if least < 0:
                size = push(inputs.stack, 0, size, (before, start, least, float(arm), 0.0, 0.0))
        while True:
            if not size:
                return records
            size -= 1
            duration, start, last, own_arm, _, _ = row_at(inputs.stack, size)
            if duration > rounding and _may_reach(
                min(records[DOWN], records[UP]), start, last, duration, True
            ):
                break
        duration, arm = duration / 2, int(own_arm)
        end = last + bessel_between(rng, start - last, 0.0, duration, duration)
        least = -maximum_below(rng, -start, -end, duration, -last)
        end_arm, shift = fresh_arm(rng, table.sites[move.site]) if least < 0 else arm, min(least, 0.0)
        size = push(inputs.stack, 0, size, (duration, end - shift, last - shift, float(end_arm), 0.0, 0.0))
