"""What the plain kernel is given besides the table: its plans and squeezes, and its working memory."""

from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.lanes import WIDTH, new_lanes
from exactsim_cli.algorithms.localized.band_walk.plain.extremes import Ranges, new_ranges
from exactsim_cli.algorithms.localized.band_walk.plain.lanes import PlainLanes
from exactsim_cli.algorithms.localized.band_walk.plain.plans import Plans
from exactsim_cli.algorithms.localized.band_walk.plain.squeeze import Squeeze
from exactsim_cli.algorithms.localized.piece import WalkInputs
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.brownian.exits import Exits
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.lamperti.states import Spots, StateGrid


class Tables(NamedTuple):
    """What band_walk adds to a Lamperti table."""

    plans: Plans
    squeeze: Squeeze
    states: StateGrid
    run_gap: float  # as from `reach_of_runs`; both are 0 if there are no runs of dates
    run_reach: float
    gathers: bool  # whether a piece can add more to its path than where it ends


BandWalkInputs = WalkInputs[Tables]
# A proposal ends at this point of its skeleton at the latest, which is a stopping time like any other.
SKELETON_SIZE = 64


class Scratch(NamedTuple):
    """Working memory. `columns` is `lanes` again, as a row per field; a lane's `slot` indexes the next two."""

    lanes: Structs[PlainLanes]
    columns: Ints
    paths: Structs[PathState]
    skeletons: Floats
    ranges: Ranges
    exits: Structs[Exits]
    spots: Structs[Spots]


def new_scratch(buffers: PathBuffers) -> Scratch:
    """For one call of the kernel."""
    return Scratch(
        *new_lanes(PlainLanes),
        paths=allocate(PathState, WIDTH, zeroed=False),
        skeletons=np.empty((WIDTH * (buffers.wants_min or buffers.wants_max), SKELETON_SIZE, 2)),
        ranges=new_ranges(buffers),
        exits=allocate(Exits, 1),
        spots=allocate(Spots, 1),
    )
