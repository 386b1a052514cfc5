"""The kernel: keeping the lanes supplied with paths, and attending to those whose proposal needs more than a squeeze.

Extremes are drawn from lists that hold one path's bridges. So if they are wanted there is one lane, and no squeeze.
"""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import GeneralInputs
from exactsim_cli.algorithms.localized.band_walk.general.lanes import TimedLanes, judge_events, propose_events
from exactsim_cli.algorithms.localized.band_walk.general.leaps import after_zone
from exactsim_cli.algorithms.localized.band_walk.general.rule import TimedPiece, finish_proposal
from exactsim_cli.algorithms.localized.band_walk.general.walk import go_to_next_piece, state_in, take_piece
from exactsim_cli.algorithms.localized.band_walk.lanes import (
    ACCEPTED,
    ACCEPTED_AT_DATE,
    DOUBTFUL,
    NO_PATH_YET,
    RESTARTS,
    VARIATES_PER_EVENT,
    WIDTH,
    Lane,
    check_lanes,
    close_up,
    draw_variates,
    lanes_with,
    list_by_verdict,
    listed,
    restart,
)
from exactsim_cli.algorithms.localized.piece import REJECTED, TIME_UP
from exactsim_cli.algorithms.localized.walk import TAKEN, Queue, take_up
from exactsim_cli.algorithms.paths.buffers import ACCEPTANCE_COUNT, PROPOSAL_COUNT, PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import begin
from exactsim_cli.algorithms.paths.integrals import begin_integrals, begin_stretch, restart_stretch
from exactsim_cli.arrays import Ints
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import Rng, count_variates, exponential, normal, variates_drawn, word
from exactsim_cli.compiled.structs import Structs
from exactsim_cli.expressions.curve_kernels import last_at_or_below


@kernel
def walk(
    rng: Rng,
    inputs: GeneralInputs,
    buffers: PathBuffers,
    queue: Queue,
    all_lanes: Structs[TimedLanes],
    columns: Ints,
    paths: Structs[PathState],
) -> None:
    """Take each path of the queue to the horizon, or to an end of the table at which it has to wait."""
    lanes = all_lanes[0]
    active = count = 1 if inputs.wants_extremes else WIDTH
    sweeps = 0
    for i in range(active):
        lanes.slot[i], lanes.lists[ACCEPTED, i], lanes.verdict[i] = i, i, NO_PATH_YET
    while True:
        has_gaps = False
        for index in range(count):
            lane = np.uint64(lanes.lists[ACCEPTED, index])
            path = paths[np.uint64(lanes.slot[lane])]
            if _attend(rng, inputs, buffers, queue, lanes, lane, path):
                lanes.variates[lane] = path.variates + variates_drawn(rng)
            else:
                lanes.slot[lane], has_gaps = -1, True
        active, sweeps = close_up(lanes, columns, active) if has_gaps else active, sweeps + 1
        if not active:
            return
        check_lanes(lanes, active, sweeps)
        if inputs.wants_extremes:
            lanes.wait[0], lanes.noise[0] = exponential(rng), normal(rng)
            lanes.bits[0], lanes.verdict[0] = word(rng), DOUBTFUL
            lanes.variates[0] += VARIATES_PER_EVENT
            count_variates(rng, 1)  # as a word stands for two
        else:
            count = _advance_lanes(rng, inputs, buffers, lanes, active)


@inlined
def _advance_lanes(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, lanes: TimedLanes, active: int
) -> int:
    """One event for each. All that need attention join the list of the accepted, like with like. Returns how many."""
    draw_variates(rng, lanes, active)
    propose_events(inputs, lanes, active)
    judge_events(lanes, active)
    lengths = list_by_verdict(lanes, active)
    buffers.counters[PROPOSAL_COUNT] += listed(lengths, RESTARTS)
    for index in lanes_with(lanes, lengths, ACCEPTED_AT_DATE):
        i = np.uint64(index)
        lanes.state[i] = state_in(inputs, lanes.leaf[i], lanes.clock[i], lanes.following[i])
    count = listed(lengths, ACCEPTED)
    for verdict in (ACCEPTED_AT_DATE, DOUBTFUL):
        for index in lanes_with(lanes, lengths, verdict):
            lanes.lists[ACCEPTED, count], count = index, count + 1
    return count


@inlined
def _attend(
    rng: Rng,
    inputs: GeneralInputs,
    buffers: PathBuffers,
    queue: Queue,
    lanes: TimedLanes,
    i: Lane,
    path: PathState,
) -> bool:
    """Finish lane i's proposal and set up the next, of this path or a new one. False if no path is left for it."""
    leaf, v, y = 0, 0.0, math.nan
    if lanes.verdict[i] != NO_PATH_YET:
        path.variates = lanes.variates[i] - variates_drawn(rng)
        buffers.counters[PROPOSAL_COUNT] += 1
        if inputs.least_point_rate:
            begin_stretch(inputs.integrands, path.t, path.x)
            restart_stretch(inputs.integrands)
        piece, state = TimedPiece(TIME_UP, lanes.clock[i], lanes.following[i], lanes.leaf[i]), lanes.state[i]
        if lanes.verdict[i] == DOUBTFUL:
            piece, state = finish_proposal(rng, inputs, buffers, lanes, i, path), math.nan
            if piece.ending == REJECTED:
                restart(lanes, i)
                return True
        buffers.counters[ACCEPTANCE_COUNT] += 1
        leaf, v, y = piece.leaf, piece.v, take_piece(rng, inputs, buffers, path, piece, state)
    while True:
        is_new = math.isnan(y) and not queue.resumes
        if math.isnan(y):
            if queue.counts[TAKEN] == queue.size:
                return False
            leaf, v, y = _take_from_queue(rng, inputs, buffers, queue, path)
        if is_new and lanes.is_first[i]:
            restart(lanes, i)  # every path's first piece is set up alike
            return True
        if go_to_next_piece(rng, inputs, buffers, queue, lanes, i, path, (leaf, v, y), is_new):
            return True
        y = math.nan


@inlined
def _take_from_queue(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, queue: Queue, path: PathState
) -> tuple[int, float, float]:
    index = queue.counts[TAKEN]
    queue.counts[TAKEN] += 1
    if queue.resumes:
        take_up(rng, queue, index, path)
        first = last_at_or_below(inputs.bounds.times, 0, len(inputs.bounds.slabs), path.t)
        return after_zone(inputs, buffers, path, first)
    begin(rng, buffers, path, index)
    begin_integrals(inputs.integrands, buffers, path)
    return 0, 0.0, inputs.start
