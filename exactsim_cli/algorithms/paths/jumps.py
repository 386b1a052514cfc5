"""Jumps inside kernels: the intensity, the mark, and the landing."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import A_JUMP, A_PROBE, list_jump, note_jump, reach_edge
from exactsim_cli.algorithms.paths.landing import Clearances, clearance_from, compile_clearances
from exactsim_cli.algorithms.paths.levels import visit
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential, normal, uniform
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.program import (
    JUMP_TOTAL_SLOT,
    JUMPS_SLOT,
    T_SLOT,
    Z_SLOT,
    Program,
    compile_program,
    private_copy,
    value_at,
)
from exactsim_cli.expressions.tree import ZERO
from exactsim_cli.models.marks import NO_MARK
from exactsim_cli.models.model import Jumps, Model

_MARK_TYPES = ("constant", "uniform", "normal", "lognormal", "exponential", "double_exponential")
_CONSTANT, _UNIFORM, _NORMAL, _LOGNORMAL, _EXPONENTIAL, _DOUBLE_EXPONENTIAL = range(len(_MARK_TYPES))
NEGATIVE_INTENSITY = (
    "the jump intensity became negative or undefined on a path; write max(..., 0) if you mean no jumps there"
)
# x + size has lost ten bits of its distance from an edge once that is this share of the numbers involved.
_CANCELLED = 2.0**-10
_BAD_SIZE = "a jump's size was undefined or infinite on a path; check model.jumps.size over the whole domain"


class JumpInputs(NamedTuple):
    """A model's jumps as data for a kernel. `mark` holds the mark's parameters in the order of its config section."""

    intensity: Program
    size: Program
    mark_type: int
    mark: tuple[float, float, float]
    domain: tuple[float, float]
    interior: tuple[float, float]
    clearances: Clearances
    probe_rate: float

    def private(self) -> "JumpInputs":
        """A copy that one thread may use."""
        clearances = self.clearances._replace(program=private_copy(self.clearances.program))
        return self._replace(
            intensity=private_copy(self.intensity), size=private_copy(self.size), clearances=clearances
        )


def jump_inputs(model: Model) -> JumpInputs:
    """The jumps of a model; an intensity of 0 if it has none."""
    jumps = model.jumps or Jumps(ZERO, ZERO, NO_MARK)
    a, b, c, *_ = *(float(value) for name, value in jumps.mark if name != "type"), 0.0, 0.0
    programs = compile_program(jumps.intensity), compile_program(jumps.size)
    mark_type = _MARK_TYPES.index(jumps.mark.type)
    return JumpInputs(
        *programs,
        mark_type,
        (a, b, c),
        model.domain,
        model.interior,
        compile_clearances(model),
        jumps.probe_rate,
    )


@inlined
def within_edges(inputs: JumpInputs, low: float, high: float) -> JumpInputs:
    """The same jumps at a time when the edges that move are here. NaN stands for one that does not."""
    domain = np.fmax(low, inputs.domain[0]), np.fmin(high, inputs.domain[1])
    interior = np.fmax(low, inputs.interior[0]), np.fmin(high, inputs.interior[1])
    return JumpInputs(
        inputs.intensity,
        inputs.size,
        inputs.mark_type,
        inputs.mark,
        domain,
        interior,
        inputs.clearances,
        inputs.probe_rate,
    )


@inlined
def _draw_mark(rng: Rng, inputs: JumpInputs) -> float:
    a, b, c = inputs.mark
    if inputs.mark_type == _CONSTANT:
        return a
    if inputs.mark_type == _UNIFORM:
        return a + (b - a) * uniform(rng)
    if inputs.mark_type in (_NORMAL, _LOGNORMAL):
        gaussian = a + b * normal(rng)
        return gaussian if inputs.mark_type == _NORMAL else math.exp(gaussian)
    return exponential(rng) / (a if inputs.mark_type == _EXPONENTIAL else b if uniform(rng) < a else -c)


@inlined
def set_history(program: Program, path: PathState, t: float) -> None:
    """Give a program the time and the path's jumps so far."""
    program.low[T_SLOT], program.low[JUMPS_SLOT], program.low[JUMP_TOTAL_SLOT] = (
        t,
        path.jumps,
        path.jump_total,
    )


@inlined
def intensity_at(intensity: Program, path: PathState, t: float, x: float) -> float:
    """The jump intensity at (t, x). The run fails if it is negative or undefined."""
    set_history(intensity, path, t)
    rate = value_at(intensity, x)
    if not rate >= 0:
        raise RunError(NEGATIVE_INTENSITY)
    return rate


@compiled
def _is_a_probe(rng: Rng, inputs: JumpInputs, path: PathState) -> bool:
    rate = intensity_at(inputs.intensity, path, path.t, path.x)
    if rate < inputs.probe_rate:
        raise RunError(NEGATIVE_INTENSITY)
    return uniform(rng) * rate < inputs.probe_rate


@inlined
def jump(rng: Rng, buffers: PathBuffers, inputs: JumpInputs, path: PathState) -> None:
    """Move the path from path.x by one jump at time path.t."""
    path.x = min(max(path.x, inputs.interior[0]), inputs.interior[1])  # a scheme may live on an edge
    jump_between_edges(rng, buffers, inputs, path, (path.x - inputs.domain[0], inputs.domain[1] - path.x))


@inlined
def jump_between_edges(
    rng: Rng, buffers: PathBuffers, inputs: JumpInputs, path: PathState, distances: tuple[float, float]
) -> tuple[float, float]:
    """`jump`, for a path whose distances from the two edges are known better than path.x tells.

    Returns the distances after the jump.
    """
    if inputs.probe_rate and _is_a_probe(rng, inputs, path):
        list_jump(buffers, path, path.x, 0.0, A_PROBE)
        return distances
    (low, high), before, mark = inputs.domain, path.x, _draw_mark(rng, inputs)
    set_history(inputs.size, path, path.t)
    inputs.size.low[Z_SLOT] = mark
    size = value_at(inputs.size, before)
    after = before + size
    below, above = after - low, high - after
    start_side = int(distances[1] < distances[0])
    if distances[start_side] < _CANCELLED * abs(inputs.domain[start_side]) < math.inf:
        # The size has seen a rounded x.
        inward, edge = 1 - 2 * start_side, inputs.domain[start_side]
        rounded = inward * (after - edge)
        after = edge + inward * clearance_from(
            inputs.clearances, inputs.size.low, (start_side, start_side), distances[start_side], rounded
        )
        size, below, above = size if after == before + size else after - before, after - low, high - after
    side = int(not below < above)
    edge, rounded = inputs.domain[side], above if side else below
    if rounded < _CANCELLED * max(abs(before), abs(edge)):
        clearance = clearance_from(
            inputs.clearances, inputs.size.low, (start_side, side), distances[start_side], rounded
        )
        after, below, above = (
            (edge - clearance, below, clearance) if side else (edge + clearance, clearance, above)
        )
    bounds = inputs.interior
    after = min(max(after, bounds[0]), bounds[1])
    stops = below <= 0 or above <= 0
    if stops:
        after = low if after == bounds[0] else high
    if math.isnan(size) or math.isinf(after):
        raise RunError(_BAD_SIZE)
    note_jump(path, after, after - before if stops else size)
    list_jump(buffers, path, before, mark, A_JUMP)
    if not stops:
        visit(buffers, path, after)
        return below, above
    reach_edge(buffers, path, int(after == high), after)
    return path.x - low, high - path.x
