"""Keeping the lanes supplied with paths, and taking each accepted piece."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.bounds import Plan
from exactsim_cli.algorithms.localized.band_walk.lanes import (
    NO_PATH_YET,
    WIDTH,
    Lane,
    Lanes,
    check_lanes,
    close_up,
    judge_events,
    new_lanes,
    propose_events,
    restart,
)
from exactsim_cli.algorithms.localized.band_walk.rule import (
    UNFINISHED,
    BandWalkInputs,
    Tables,
    set_up_piece,
    settle_event,
)
from exactsim_cli.algorithms.localized.band_walk.squeeze import build_squeeze
from exactsim_cli.algorithms.localized.band_walk.tuning import SHARES
from exactsim_cli.algorithms.localized.piece import REJECTED, TIME_UP, Piece
from exactsim_cli.algorithms.localized.sampler import (
    PiecewiseSampler,
)
from exactsim_cli.algorithms.localized.walk import Queue, next_piece_start, take_piece
from exactsim_cli.algorithms.paths.buffers import (
    ACCEPTANCE_COUNT,
    PROPOSAL_COUNT,
    PathBuffers,
    PathState,
)
from exactsim_cli.algorithms.paths.events import reach_date
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.lamperti.table import LampertiTable, locate, state_at

# A proposal ends at this Poisson point at the latest, which is a stopping time like any other.
SKELETON_SIZE = 64


class Scratch(NamedTuple):
    """Working memory. `columns` is `lanes` again, as a row per field; a lane's `slot` indexes the other two."""

    lanes: Structs[Lanes]
    columns: Ints
    paths: Structs[PathState]
    skeletons: Floats


@inlined
def _note_points(lanes: Lanes, skeletons: Floats, active: int) -> None:
    for i in range(active):
        slot, point = lanes.slot[i], lanes.points[i]
        skeletons[slot, 0, point], skeletons[slot, 1, point] = (
            lanes.elapsed[i] + lanes.duration[i],
            lanes.following[i],
        )
        if point == SKELETON_SIZE - 1:
            lanes.stays[i] = False  # leaves the verdict to `settle_event`


@inlined
def _settle_doubtful(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, scratch: Scratch, doubtful: int, accepted: int
) -> int:
    """Returns the new number of accepted lanes."""
    lanes = scratch.lanes[0]
    for index in range(doubtful):
        i, before = np.uint64(lanes.doubtful[index]), variates_drawn(rng)
        slot, point = lanes.slot[i], lanes.points[i]
        is_last_point = inputs.keeps_skeleton and point == SKELETON_SIZE - 1
        ending = settle_event(rng, inputs, lanes, i, scratch.paths[slot], is_last_point)
        lanes.variates[i] += variates_drawn(rng) - before
        if ending == UNFINISHED:
            lanes.points[i] += 1
        elif ending == REJECTED:
            buffers.counters[PROPOSAL_COUNT] += 1
            restart(lanes, i)
        else:
            if inputs.keeps_skeleton:
                scratch.skeletons[slot, 0, point], scratch.skeletons[slot, 1, point] = (
                    lanes.elapsed[i],
                    lanes.y[i],
                )
            lanes.step[i], lanes.accepted[accepted], lanes.ending[i] = lanes.elapsed[i], i, ending
            lanes.is_first[i], accepted = False, accepted + 1
    return accepted


@inlined
def _place_accepted(table: LampertiTable, lanes: Lanes, undated: int, dated: int) -> int:
    """Join the two lists and find where their pieces end. In loops this short the lanes' latencies overlap."""
    for index in range(dated):
        lanes.accepted[undated + index] = lanes.dated[index]
    for index in range(undated + dated):
        i = np.uint64(lanes.accepted[index])
        lanes.panel[i], lanes.state[i] = locate(table, lanes.following[i]), math.nan
    for index in range(dated):
        i = np.uint64(lanes.dated[index])
        lanes.state[i] = state_at(table, lanes.panel[i], lanes.following[i])
    return undated + dated


@inlined
def _move_on(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch, i: Lane
) -> bool:
    """Take lane i's piece and set up the next, of this path or a new one. False if no path is left for it."""
    lanes = scratch.lanes[0]
    slot, ending, duration = lanes.slot[i], lanes.ending[i], lanes.step[i]
    path, y, panel = scratch.paths[np.uint64(slot)], math.nan, 0
    if ending != NO_PATH_YET:
        path.variates = lanes.variates[i] - variates_drawn(rng)
        discount = (
            lanes.discount[i] * math.exp(-lanes.start_state[i] * duration) if inputs.wants_discount else 1.0
        )
        band, points = (lanes.low[i], lanes.high[i]), lanes.points[i] + 1
        piece = Piece(ending, duration, lanes.following[i], lanes.panel[i], band, points, discount)
        y, panel = take_piece(rng, inputs, buffers, path, lanes.start[i], piece, scratch.skeletons[slot])
        if not math.isnan(lanes.state[i]):
            reach_date(buffers, path, lanes.state[i])
    lanes.ending[i] = TIME_UP
    y, panel = next_piece_start(rng, inputs, buffers, queue, path, y, panel)
    if math.isnan(y):
        return False
    lanes.variates[i] = path.variates + variates_drawn(rng)
    is_first = path.t == 0 and y == inputs.start and path.jumps == 0 and path.below + 1 == path.above
    if is_first and lanes.is_first[i]:
        restart(lanes, i)  # every path's first piece is set up alike
    else:
        set_up_piece(inputs, lanes, i, path, y, panel, buffers.dates[path.date] - path.t)
    lanes.is_first[i] = is_first
    return True


@kernel
def _walk(rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch) -> None:
    lanes, active, accepted, sweeps = scratch.lanes[0], WIDTH, WIDTH, 0
    for i in range(WIDTH):
        lanes.slot[i], lanes.accepted[i], lanes.ending[i] = i, i, NO_PATH_YET
    while True:
        has_gaps = False
        for index in range(accepted):
            if not _move_on(rng, inputs, buffers, queue, scratch, np.uint64(lanes.accepted[index])):
                lanes.slot[lanes.accepted[index]], has_gaps = -1, True
        active = close_up(lanes, scratch.columns, active) if has_gaps else active
        if not active:
            return
        sweeps += 1
        check_lanes(lanes, active, sweeps)
        propose_events(rng, inputs.own.squeeze, lanes, active)
        if inputs.keeps_skeleton:
            _note_points(lanes, scratch.skeletons, active)
        restarted, doubtful, undated, dated = judge_events(lanes, active)
        undated = _settle_doubtful(rng, inputs, buffers, scratch, doubtful, undated)
        accepted = _place_accepted(inputs.table, lanes, undated, dated)
        buffers.counters[PROPOSAL_COUNT] += restarted + accepted
        buffers.counters[ACCEPTANCE_COUNT] += accepted


class BandWalk(PiecewiseSampler[Tables]):
    """The default exact sampler; see this package's docstring."""

    def own_tables(self, table: LampertiTable) -> Tables:
        return Tables(allocate(Plan, SHARES * len(table.panels)), build_squeeze(table))

    def walk(self, rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue) -> None:
        paths, skeletons = allocate(PathState, WIDTH, zeroed=False), np.empty((WIDTH, 2, SKELETON_SIZE))
        _walk(rng, inputs, buffers, queue, Scratch(*new_lanes(Lanes), paths, skeletons))
