"""What follows each verdict.

Each has a short loop of its own, in which the branches are predictable and the lanes' latencies overlap.
"""

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.lanes import RESTARTS, restart
from exactsim_cli.algorithms.localized.band_walk.plain.date_runs import run_through_dates
from exactsim_cli.algorithms.localized.band_walk.plain.inputs import SKELETON_SIZE, BandWalkInputs, Scratch
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import cut_at_exits, forget
from exactsim_cli.algorithms.localized.band_walk.plain.passing import pass_date, take_back_levels
from exactsim_cli.algorithms.localized.band_walk.plain.rule import (
    UNFINISHED,
    is_hopeless_exit,
    set_up_piece,
    settle_event,
    start_afresh,
)
from exactsim_cli.algorithms.localized.band_walk.plain.supply import (
    FIRST,
    add_to_path,
    go_on,
    needs_only_states,
    start_next_path,
)
from exactsim_cli.algorithms.localized.piece import REJECTED, TIME_UP
from exactsim_cli.algorithms.localized.walk import TAKEN, Queue
from exactsim_cli.algorithms.paths.buffers import ACCEPTANCE_COUNT, PROPOSAL_COUNT, PathBuffers
from exactsim_cli.algorithms.paths.events import finish, is_running, reach_date
from exactsim_cli.arrays import Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, variates_drawn
from exactsim_cli.lamperti.states import Spots, find_states
from exactsim_cli.lamperti.table import locate


@inlined
def forget_rejected(inputs: BandWalkInputs, buffers: PathBuffers, scratch: Scratch, which: Ints) -> None:
    """Proposals that have been restarted."""
    lanes = scratch.lanes[0]
    if inputs.own.gathers:
        for index in which:
            forget(lanes, np.uint64(index))
    if len(buffers.hit_times):
        for index in which:
            i = np.uint64(index)
            take_back_levels(inputs, buffers, lanes, i, scratch.paths[np.uint64(lanes.slot[i])])


@inlined
def _states_of(inputs: BandWalkInputs, scratch: Scratch, which: Ints) -> Spots:
    """Where the events of these lanes are."""
    lanes, spots = scratch.lanes[0], scratch.spots[0]
    for j, index in enumerate(which):
        spots.y[j] = lanes.following[np.uint64(index)]
    find_states(inputs.table, inputs.own.states, spots, len(which))
    return spots


@compiled
def pass_dates(rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, scratch: Scratch, which: Ints) -> None:
    """Proposals that have come to a date within their step."""
    lanes, spots = scratch.lanes[0], _states_of(inputs, scratch, which)
    for j, index in enumerate(which):
        i = np.uint64(index)
        pass_date(inputs, buffers, lanes, i, scratch.paths[np.uint64(lanes.slot[i])], spots.x[j])
    for index in which if inputs.own.run_gap else which[:0]:
        i = np.uint64(index)
        run_through_dates(rng, inputs, buffers, lanes, i, scratch.paths[np.uint64(lanes.slot[i])], spots)


@inlined
def _without_hopeless_exits(
    inputs: BandWalkInputs, buffers: PathBuffers, scratch: Scratch, which: Ints
) -> Ints:
    """Restart the lanes whose exit is sure to be rejected, as most are, and return the others."""
    lanes, kept, hopeless = scratch.lanes[0], 0, 0
    rejected = lanes.lists[RESTARTS]
    for index in which:
        which[np.uint64(kept)] = rejected[np.uint64(hopeless)] = index
        is_hopeless = is_hopeless_exit(inputs, lanes, np.uint64(index))
        kept, hopeless = kept + 1 - is_hopeless, hopeless + is_hopeless
    for index in rejected[:hopeless]:
        restart(lanes, np.uint64(index))
    forget_rejected(inputs, buffers, scratch, rejected[:hopeless])
    buffers.counters[PROPOSAL_COUNT] += hopeless
    return which[:kept]


@compiled
def settle_doubtful(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch, which: Ints
) -> None:
    """Events that are left to the rule."""
    lanes = scratch.lanes[0]
    which = _without_hopeless_exits(inputs, buffers, scratch, which)
    cut_at_exits(rng, lanes, scratch.exits[0], which)
    for index in which:
        i, before = np.uint64(index), variates_drawn(rng)
        slot, points = np.uint64(lanes.slot[i]), lanes.points[i]
        ending = settle_event(rng, inputs, buffers, lanes, i, scratch.paths[slot], points == SKELETON_SIZE)
        lanes.variates[i] += variates_drawn(rng) - before
        buffers.counters[PROPOSAL_COUNT] += ending != UNFINISHED
        if ending == REJECTED:
            take_back_levels(inputs, buffers, lanes, i, scratch.paths[slot])
            start_afresh(inputs, lanes, i)
        elif ending != UNFINISHED:
            buffers.counters[ACCEPTANCE_COUNT] += 1
            if inputs.keeps_skeleton:
                last = scratch.skeletons[slot, points - 1]
                last[0], last[1] = lanes.elapsed[i], lanes.following[i]
            panel = locate(inputs.table, lanes.following[i])
            y, panel = add_to_path(rng, inputs, buffers, scratch, i, ending, lanes.elapsed[i], panel)
            go_on(rng, inputs, buffers, queue, scratch, i, y, panel)


@compiled
def take_whole_paths(
    inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch, which: Ints
) -> None:
    """Paths of one piece, of which only states are wanted. Their lanes are already set up for the next paths."""
    lanes, spots = scratch.lanes[0], _states_of(inputs, scratch, which)
    states, taken = buffers.states[-1], queue.counts[TAKEN]
    for j, index in enumerate(which):
        i = np.uint64(index)
        path = scratch.paths[np.uint64(lanes.slot[i])]
        states[np.uint64(path.row)] = spots.x[j]
        path.row, lanes.variates[i] = taken + j, 0.0
        start_afresh(inputs, lanes, i)
        if len(buffers.hit_times):
            path.below, path.above = buffers.first_above - 1, buffers.first_above
            lanes.low[i], lanes.high[i] = lanes.low[FIRST], lanes.high[FIRST]
            lanes.passed_below[i], lanes.passed_above[i] = 0, 0
    for index in which[queue.size - taken :]:
        lanes.slot[index] = -1
    queue.counts[TAKEN] = min(taken + len(which), queue.size)


@compiled
def take_steps(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch, which: Ints
) -> None:
    """Pieces that lasted for their whole step, and end short of the horizon."""
    lanes, panels = scratch.lanes[0], scratch.spots[0].cell
    for j, index in enumerate(which):
        panels[j] = locate(inputs.table, lanes.following[np.uint64(index)])
    for j, index in enumerate(which):
        i = np.uint64(index)
        if inputs.own.gathers or inputs.bounds_intensity_each_step:
            y, panel = add_to_path(rng, inputs, buffers, scratch, i, TIME_UP, lanes.step[i], panels[j])
            go_on(rng, inputs, buffers, queue, scratch, i, y, panel)
        else:
            path = scratch.paths[np.uint64(lanes.slot[i])]
            path.t += lanes.step[i]
            set_up_piece(inputs, buffers, lanes, i, path, lanes.following[i], panels[j])


@compiled
def take_last_steps(
    rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch, which: Ints
) -> None:
    """Pieces that end at the horizon."""
    lanes, spots = scratch.lanes[0], _states_of(inputs, scratch, which)
    for j, index in enumerate(which):
        i = np.uint64(index)
        path = scratch.paths[np.uint64(lanes.slot[i])]
        if needs_only_states(buffers) and not inputs.own.gathers:
            buffers.states[0, np.uint64(path.row)] = spots.x[j]
        else:
            add_to_path(rng, inputs, buffers, scratch, i, TIME_UP, lanes.step[i], 0)
            while is_running(buffers, path):  # a date within rounding of the horizon has not been passed
                reach_date(buffers, path, spots.x[j])
            finish(rng, buffers, path)
        start_next_path(rng, inputs, buffers, queue, scratch, i)
