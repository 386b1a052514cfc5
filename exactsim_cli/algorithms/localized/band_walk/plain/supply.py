"""Keeping the lanes supplied with pieces and with paths."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.lanes import ACCEPTED_AT_DATE, ACCEPTED_WHOLE, WIDTH, Lane
from exactsim_cli.algorithms.localized.band_walk.plain.extremes import add_piece
from exactsim_cli.algorithms.localized.band_walk.plain.inputs import BandWalkInputs, Scratch
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import PlainLanes, copy_piece
from exactsim_cli.algorithms.localized.band_walk.plain.passing import discount_so_far
from exactsim_cli.algorithms.localized.band_walk.plain.rule import set_up_piece, start_afresh
from exactsim_cli.algorithms.localized.piece import Piece
from exactsim_cli.algorithms.localized.walk import TAKEN, Queue, next_piece_start, take_piece
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import begin, reach_date
from exactsim_cli.algorithms.paths.jumps import intensity_at
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn

# A spare lane, which keeps the set-up that every path's first piece has.
FIRST = WIDTH


@compiled
def set_up_first_piece(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, lanes: PlainLanes, path: PathState
) -> None:
    """Set up the spare lane. Its step stays 0 if paths do not simply begin with that piece."""
    if queue.resumes or not inputs.table.panels[0].y < inputs.start < inputs.table.panels[-1].y:
        return
    _begin(rng, buffers, path, 0)
    if inputs.bounds_intensity_each_step:  # a negative intensity brings no arrivals to reveal it
        intensity_at(inputs.jumps.intensity, path, 0.0, buffers.x0)
    set_up_piece(inputs, buffers, lanes, np.uint64(FIRST), path, inputs.start, inputs.start_panel)
    if needs_only_states(buffers) and not path.date and lanes.if_accepted[FIRST] == ACCEPTED_AT_DATE:
        lanes.if_accepted[FIRST] = ACCEPTED_WHOLE


@inlined
def needs_only_states(buffers: PathBuffers) -> bool:
    """Whether nothing is left to record of a path at the horizon but its state there."""
    return not (len(buffers.totals) or len(buffers.discounts))


@inlined
def _begin(rng: Rng, buffers: PathBuffers, path: PathState, row: int) -> None:
    begin(rng, buffers, path, row)
    if buffers.dates[0] == 0:
        reach_date(buffers, path, buffers.x0)


@inlined
def start_next_path(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch, i: Lane
) -> None:
    """Give lane i the next path of the queue."""
    lanes, row = scratch.lanes[0], queue.counts[TAKEN]
    if row == queue.size or not lanes.step[FIRST] > 0:
        go_on(rng, inputs, buffers, queue, scratch, i, math.nan, 0)
        return
    _begin(rng, buffers, scratch.paths[np.uint64(lanes.slot[i])], row)
    queue.counts[TAKEN], lanes.variates[i] = row + 1, 0.0
    copy_piece(lanes, FIRST, i)
    start_afresh(inputs, lanes, i)


@inlined
def add_to_path(
    rng: Rng,
    inputs: BandWalkInputs,
    buffers: PathBuffers,
    scratch: Scratch,
    i: Lane,
    ending: int,
    duration: float,
    panel: int,
) -> tuple[float, int]:
    """Add lane i's accepted piece to its path. Returns the path's new position and panel."""
    lanes = scratch.lanes[0]
    slot = np.uint64(lanes.slot[i])
    path = scratch.paths[slot]
    if inputs.keeps_skeleton:
        skeleton = scratch.skeletons[slot, : lanes.points[i]]
        add_piece(rng, scratch.ranges, path.row, lanes.start[i], (lanes.low[i], lanes.high[i]), skeleton)
    path.date = lanes.date[i] if inputs.own.gathers else path.date
    path.variates = lanes.variates[i] - variates_drawn(rng)
    discount = discount_so_far(lanes, i, duration) if inputs.wants_discount else 1.0
    return take_piece(
        rng, inputs, buffers, path, Piece(ending, duration, lanes.following[i], panel, discount)
    )


@compiled
def go_on(
    rng: Rng,
    inputs: BandWalkInputs,
    buffers: PathBuffers,
    queue: Queue,
    scratch: Scratch,
    i: Lane,
    y: float,
    panel: int,
) -> None:
    """Set lane i up for the next piece of its path, or of a new one if y is NaN. If none is left, it loses its slot."""
    lanes = scratch.lanes[0]
    path = scratch.paths[np.uint64(lanes.slot[i])]
    y, panel = next_piece_start(rng, inputs, buffers, queue, path, y, panel)
    if math.isnan(y):
        lanes.slot[i] = -1
        return
    lanes.variates[i] = path.variates + variates_drawn(rng)
    set_up_piece(inputs, buffers, lanes, i, path, y, panel)
