"""What moves a path between two pieces: a break, a zone, a jump or a floor. Each returns where it goes on from."""

import math

import numpy as np

from exactsim_cli.algorithms.localized.band_walk.general.inputs import (
    GeneralInputs,
)
from exactsim_cli.algorithms.localized.floor import COMES_BACK, IS_ABSORBED, fate_below, stretched
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import is_running, reach_edge
from exactsim_cli.algorithms.paths.integrals import (
    begin_stretch,
)
from exactsim_cli.algorithms.paths.levels import visit
from exactsim_cli.algorithms.paths.watch import jump_within, keep_within
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.program import T_SLOT, value_at
from exactsim_cli.lamperti.floors import MOST_ROUNDING
from exactsim_cli.lamperti.in_time.surface import clock_at, position_of

_VOLATILITY, _ALPHA = range(2)
_SINGULAR_INTEGRAND = (
    "a function in integral(...) is too large next to an edge of the domain; bound it with min(...)"
)


@compiled
def position(inputs: GeneralInputs, leaf: int, v: float, x: float) -> float:
    """y of a state."""
    return position_of(inputs.surface, inputs.bounds.slabs[leaf], v, x)


@compiled
def after_break(
    inputs: GeneralInputs, buffers: PathBuffers, path: PathState, kick: float, leaf: int, v: float
) -> float:
    """The transform, the state or an edge may have stepped."""
    path.x += kick
    if kick or inputs.watch.has_moving_rule:
        keep_within(inputs.watch, buffers, path, kick != 0)
    return position(inputs, leaf, v, path.x)


@compiled
def after_zone(
    inputs: GeneralInputs, buffers: PathBuffers, path: PathState, leaf: int
) -> tuple[int, float, float]:
    """The leaf, v and y of a path that has moved on in t and x. No zone's piece goes past a break."""
    bounds = inputs.bounds
    while leaf < len(bounds.slabs) - 1 and path.t > bounds.times[np.uint64(leaf + 1)]:
        leaf += 1
    if path.t >= bounds.times[leaf + 1]:
        v = bounds.edges[leaf + 1]
    elif is_running(buffers, path) and path.t >= buffers.dates[path.date]:
        v = inputs.date_clocks[path.date]
    else:
        v = min(
            max(clock_at(inputs.surface, bounds.slabs[leaf], path.t), bounds.edges[leaf]),
            bounds.edges[leaf + 1],
        )
    return leaf, v, position(inputs, leaf, v, path.x)


@compiled
def after_jump(
    rng: Rng, inputs: GeneralInputs, buffers: PathBuffers, path: PathState, leaf: int, v: float
) -> float:
    jump_within(rng, inputs.watch, inputs.jumps, buffers, path)
    return position(inputs, leaf, v, path.x)


@inlined
def _coefficient(inputs: GeneralInputs, which: int, t: float, x: float) -> float:
    inputs.coefficients.low[T_SLOT] = t
    value_at(inputs.coefficients, x)
    return inputs.coefficients.low[inputs.coefficient_registers[which]]


@compiled
def below_floor(
    rng: Rng,
    inputs: GeneralInputs,
    buffers: PathBuffers,
    path: PathState,
    side: int,
    leaf: int,
    v: float,
    y: float,
) -> float:
    """The floor's distances from the edge, and its Bessel drift, are first brought to the present time."""
    end, edge = inputs.ends[side], inputs.jumps.domain[side]
    floor = end.floor
    stretch = end.volatility / _coefficient(inputs, _VOLATILITY, path.t, floor.x)
    gap = stretch * floor.gap
    now = stretched(
        floor, stretch, (1 - 2 * side) * inputs.coefficients.low[inputs.coefficient_registers[_ALPHA]] * gap
    )
    if math.isfinite(y):
        path.x = floor.x
    elif math.isfinite(edge):
        gap *= (abs(path.x - edge) / abs(floor.x - edge)) ** floor.gap_power
    begin_stretch(inputs.integrands, path.t, floor.x)
    for size in inputs.integrands.stretch[0]:
        if abs(size) * now.gap**2 > MOST_ROUNDING * (1 + buffers.dates[-1]):
            raise RunError(_SINGULAR_INTEGRAND)
    fate = fate_below(rng, now, inputs.jumps.intensity, path, gap)
    if fate == IS_ABSORBED:
        path.x = edge
        if not end.reflects:
            reach_edge(buffers, path, side, edge)
        return position(inputs, leaf, v, path.x)
    visit(buffers, path, path.x)
    if fate != COMES_BACK:
        return after_jump(rng, inputs, buffers, path, leaf, v)
    path.x = end.inner_state
    return position(inputs, leaf, v, path.x)
