"""A path seen from its extreme: two Bessel bridges back to back, known at finitely many points."""

from typing import NamedTuple

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.levels import nearest_levels, sweep, visit
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.extremes import bessel_height
from exactsim_cli.brownian.series import stays_below
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, uniform
from exactsim_cli.lamperti.table import LampertiTable, locate, position_of, state_at


class FromExtreme(NamedTuple):
    """The coordinates of Williams's decomposition: the path is at extreme + inward * distance.

    `inward` is 1 from a minimum and -1 from a maximum.
    """

    extreme: float
    inward: float


@inlined
def visit_extreme(table: LampertiTable, buffers: PathBuffers, path: PathState, view: FromExtreme) -> None:
    """Note the extreme, and the levels short of it."""
    visit(buffers, path, state_at(table, locate(table, view.extreme), view.extreme))


@inlined
def visit_far_side(
    rng: Rng,
    table: LampertiTable,
    levels: Floats,
    buffers: PathBuffers,
    path: PathState,
    view: FromExtreme,
    a: float,
    b: float,
    duration: float,
) -> None:
    """Note how far from the extreme one bridge, between distances a and b, takes the path."""
    upward = view.inward > 0
    wants_extreme = buffers.wants_max if upward else buffers.wants_min
    if not wants_extreme and (path.above == len(levels) - 1 if upward else path.below == 0):
        return
    u = uniform(rng)
    while True:
        level = nearest_levels(path, levels)[int(upward)]
        if stays_below(a, b, duration, view.inward * (level - view.extreme), u):
            break
        sweep(buffers, path, levels, level, level)
    if wants_extreme:
        known = view.inward * (position_of(table, path.x_max if upward else path.x_min) - view.extreme)
        height = bessel_height(a, b, duration, u, known)
        if height > known:
            y = view.extreme + view.inward * height
            visit(buffers, path, state_at(table, locate(table, y), y))
