"""The kernel, which sweeps over the lanes until no path is left, and the sampler that calls it."""

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.lanes import (
    ACCEPTED,
    ACCEPTED_AT_DATE,
    ACCEPTED_WHOLE,
    DOUBTFUL,
    PASSES_DATE,
    RESTARTS,
    WIDTH,
    check_lanes,
    close_up,
    draw_variates,
    lanes_with,
    list_by_verdict,
    listed,
)
from exactsim_cli.algorithms.localized.band_walk.plain.date_runs import keep_waits, reach_of_runs
from exactsim_cli.algorithms.localized.band_walk.plain.extremes import record_ranges
from exactsim_cli.algorithms.localized.band_walk.plain.inputs import (
    SKELETON_SIZE,
    BandWalkInputs,
    Scratch,
    Tables,
    new_scratch,
)
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import PlainLanes, judge_events, propose_events
from exactsim_cli.algorithms.localized.band_walk.plain.plans import new_plans
from exactsim_cli.algorithms.localized.band_walk.plain.squeeze import build_squeeze
from exactsim_cli.algorithms.localized.band_walk.plain.supply import set_up_first_piece, start_next_path
from exactsim_cli.algorithms.localized.band_walk.plain.verdicts import (
    forget_rejected,
    pass_dates,
    settle_doubtful,
    take_last_steps,
    take_steps,
    take_whole_paths,
)
from exactsim_cli.algorithms.localized.sampler import PiecewiseSampler
from exactsim_cli.algorithms.localized.walk import TAKEN, Queue
from exactsim_cli.algorithms.paths.buffers import ACCEPTANCE_COUNT, PROPOSAL_COUNT, PathBuffers
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import compiled, kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.lamperti.states import build_state_grid
from exactsim_cli.lamperti.table import LampertiTable
from exactsim_cli.models.quantities import EXTREMES


@kernel
def walk(rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue, scratch: Scratch) -> None:
    """Take each path of the queue to the horizon, or to an end of the table at which it has to wait."""
    lanes, active, sweeps = scratch.lanes[0], WIDTH, 0
    set_up_first_piece(rng, inputs, buffers, queue, lanes, scratch.paths[0])
    for i in range(WIDTH):
        lanes.slot[i] = i
        start_next_path(rng, inputs, buffers, queue, scratch, np.uint64(i))
    while True:
        active = close_up(lanes, scratch.columns, active) if queue.counts[TAKEN] == queue.size else active
        if not active:
            break
        sweeps += 1
        check_lanes(lanes, active, sweeps)
        draw_variates(rng, lanes, active)
        keep_waits(lanes, active if inputs.own.run_gap else 0)
        propose_events(inputs.own.squeeze, lanes, active)
        if inputs.keeps_skeleton:
            _note_points(lanes, scratch.skeletons, active)
        judge_events(inputs.own.squeeze, lanes, active)
        lengths = list_by_verdict(lanes, active)
        forget_rejected(inputs, buffers, scratch, lanes_with(lanes, lengths, RESTARTS))
        pass_dates(rng, inputs, buffers, scratch, lanes_with(lanes, lengths, PASSES_DATE))
        settle_doubtful(rng, inputs, buffers, queue, scratch, lanes_with(lanes, lengths, DOUBTFUL))
        take_whole_paths(inputs, buffers, queue, scratch, lanes_with(lanes, lengths, ACCEPTED_WHOLE))
        take_steps(rng, inputs, buffers, queue, scratch, lanes_with(lanes, lengths, ACCEPTED))
        take_last_steps(rng, inputs, buffers, queue, scratch, lanes_with(lanes, lengths, ACCEPTED_AT_DATE))
        accepted = (
            listed(lengths, ACCEPTED) + listed(lengths, ACCEPTED_AT_DATE) + listed(lengths, ACCEPTED_WHOLE)
        )
        buffers.counters[PROPOSAL_COUNT] += listed(lengths, RESTARTS) + accepted
        buffers.counters[ACCEPTANCE_COUNT] += accepted
    if inputs.keeps_skeleton:
        record_ranges(rng, inputs.table, scratch.ranges, buffers, queue)


@compiled
def _note_points(lanes: PlainLanes, skeletons: Floats, active: int) -> None:
    for i in range(active):
        point = skeletons[np.uint64(lanes.slot[i]), np.uint64(lanes.points[i])]
        point[0], point[1] = lanes.elapsed[i] + lanes.duration[i], lanes.following[i]
        lanes.points[i] += 1
        if lanes.points[i] == SKELETON_SIZE:
            lanes.clearance[i] = 0.0  # leaves the verdict to `settle_event`


class BandWalk(PiecewiseSampler[Tables]):
    """The default exact sampler; see this package's docstring."""

    def own_tables(self, table: LampertiTable, start_panel: int) -> Tables:
        dates, gathers_more = self.problem.dates, bool(self.problem.kinds & {*EXTREMES, "discount"})
        gap, reach = (0.0, 0.0) if gathers_more else reach_of_runs(dates)
        return Tables(
            plans=new_plans(len(table.panels), start_panel, dates, self.least_discount_rate, reach),
            squeeze=build_squeeze(table, self.analysis.form.phi_bounds),
            states=build_state_grid(table),
            run_gap=gap,
            run_reach=reach,
            gathers=len(dates) > 1 or gathers_more,
        )

    def walk(self, rng: Rng, inputs: BandWalkInputs, buffers: PathBuffers, queue: Queue) -> None:
        walk(rng, inputs, buffers, queue, new_scratch(buffers))
