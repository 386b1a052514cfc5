"""The step over part of a leg, from or to a jump, put together from the cells of a Gaussian flow."""

from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.closed_form.legs import Legs
from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.expressions.chebyshev import as_powers
from exactsim_cli.models.gaussian_flow import NO_STEP, Solutions, Step, composed, step_between
from exactsim_cli.models.model import Model

_composed, _step_between = inlined(composed), inlined(step_between)
# Undoing a step whose decay is exp(-this) loses under three digits.
_GENTLE = 3.0


class Cells(NamedTuple):
    """A `GaussianFlow` as data for the kernel. Only a model with jumps needs it."""

    edges: Floats
    firsts: Ints  # the first cell of each leg, and then their number
    powers: Floats  # by cell, power and solution, in a variable that runs from -1 to 1
    kicks: Floats  # at the end of each cell
    # Row n is the step over cell n - len(kicks) or, for smaller n, over rows 2n and 2n + 1.
    tree: Floats
    leads: Floats  # the step from the start of each cell's leg to the cell
    is_gentle: Bools  # whether a leg decays so little that a step along it can be undone


def cells_of(model: Model, legs: Legs) -> Cells:
    """The cells of these legs; none if no jump can cut a leg."""
    flow = legs.flow
    if not model.jumps:
        return Cells(
            np.empty(0),
            np.empty(0, np.int64),
            np.empty((0, 0, 0)),
            np.empty(0),
            np.empty((0, 0)),
            np.empty((0, 0)),
            np.empty(0, bool),
        )
    count = len(flow.edges) - 1
    kicks, tree = np.zeros(count), np.zeros((2 * count, len(Step._fields)))
    for time, size in model.kicks:
        kicks[np.searchsorted(flow.edges, time) - 1] += size
    tree[count:], stop = flow.steps(flow.edges, model.kicks).T, count
    while stop > 1:
        start = (stop + 1) // 2
        halves = (Step(*tree[2 * start + half : 2 * stop : 2].T) for half in (0, 1))
        with np.errstate(all="ignore"):
            tree[start:stop], stop = np.array(composed(*halves)).T, start
    sizes = np.abs(flow.series)
    terms = (
        np.flatnonzero((sizes > 1e-15 * sizes.max(axis=2, keepdims=True)).any(axis=(0, 1))).max(initial=0) + 1
    )
    powers = np.ascontiguousarray(as_powers(flow.series[..., :terms]).transpose(1, 2, 0))
    firsts = np.searchsorted(flow.edges, legs.times)
    leads = _leads(tree[count:], firsts)
    with np.errstate(all="ignore"):
        # Up to the start of a cell, and then over it.
        decays = np.abs(np.log(leads[:, 0])) + np.abs(np.log(tree[count:, 0]))
    is_gentle = np.maximum.reduceat(decays, firsts[:-1]) <= _GENTLE
    return Cells(flow.edges, firsts, powers, kicks, tree, leads, is_gentle)


def _leads(steps: Floats, firsts: Ints) -> Floats:
    """For each cell, all the steps before it in its leg as one. Each pass doubles how far back they reach."""
    leads, place = np.roll(steps, 1, axis=0), np.arange(len(steps)) - np.repeat(firsts[:-1], np.diff(firsts))
    leads[firsts[:-1]], reach = NO_STEP, 1
    while len(cells := np.flatnonzero(place >= reach)):
        with np.errstate(all="ignore"):
            leads[cells] = np.array(composed(Step(*leads[cells - reach].T), Step(*leads[cells].T))).T
        reach *= 2
    return leads


@inlined
def step_in_row(steps: Floats, n: int) -> Step:
    return Step(steps[n, 0], steps[n, 1], steps[n, 2], steps[n, 3], steps[n, 4], steps[n, 5], steps[n, 6])


@inlined
def _solutions(cells: Cells, cell: int, t: float) -> Solutions:
    at = 2 * (t - cells.edges[cell]) / (cells.edges[cell + 1] - cells.edges[cell]) - 1
    k = p = q = b = r = p_integral = noise = 0.0
    for power in range(cells.powers.shape[1] - 1, -1, -1):
        row = cells.powers[cell, power]
        k, p, q, b, r = k * at + row[0], p * at + row[1], q * at + row[2], b * at + row[3], r * at + row[4]
        p_integral, noise = p_integral * at + row[5], noise * at + row[6]
    return Solutions(k, p, q, b, r, p_integral, noise)


@inlined
def _cell_at(cells: Cells, low: int, high: int, t: float) -> int:
    """The last cell before `high` that starts by t."""
    count = high - low
    while count > 1:
        half = count >> 1
        low, count = low + half if cells.edges[low + half] <= t else low, count - half
    return low


@compiled
def _from_tree(cells: Cells, leg: int, start: float, end: float) -> Step:
    first = _cell_at(cells, cells.firsts[leg], cells.firsts[leg + 1], start)
    last = _cell_at(cells, first, cells.firsts[leg + 1], end)
    early, late, low, high = NO_STEP, NO_STEP, first, last + 1
    if start > cells.edges[first] or end < cells.edges[first + 1]:
        stop = min(end, cells.edges[first + 1])
        early, low = _step_between(_solutions(cells, first, start), _solutions(cells, first, stop)), first + 1
        if stop == cells.edges[first + 1] and cells.kicks[first]:
            early = _composed(early, Step(1.0, cells.kicks[first], 0.0, 0.0, 0.0, 0.0, 0.0))
    if low <= last and end < cells.edges[last + 1]:
        late, high = (
            _step_between(_solutions(cells, last, cells.edges[last]), _solutions(cells, last, end)),
            last,
        )
    low, high = low + len(cells.kicks), high + len(cells.kicks)
    while low < high:
        if low & 1:
            early = _composed(early, step_in_row(cells.tree, low))
        if high & 1:
            late = _composed(step_in_row(cells.tree, high - 1), late)
        low, high = (low + 1) >> 1, high >> 1
    return _composed(early, late)


@inlined
def _rest(first: Step, both: Step) -> Step:
    """The step that `composed` turns into `both` when it follows `first`."""
    decay, weight = both.decay / first.decay, (both.weight - first.weight) / first.decay
    carried = first.covariance + weight * first.variance
    return Step(
        decay,
        both.shift - decay * first.shift,
        both.variance - decay * decay * first.variance,
        weight,
        both.area - first.area - weight * first.shift,
        both.covariance - decay * carried,
        both.area_variance - first.area_variance - weight * (first.covariance + carried),
    )


@inlined
def part_of_leg(
    cells: Cells, leg: int, whole: Step, so_far: Step, start: float, end: float
) -> tuple[Step, Step]:
    """The step from `start` to `end`, and that from the leg's start to `end`, the `so_far` of the next part.

    `so_far` is NO_STEP for the first part. On a gentle leg a part is the difference of two of those.
    """
    if not cells.is_gentle[leg]:
        part = _from_tree(cells, leg, start, end)
        return part, _composed(so_far, part)
    if end < cells.edges[cells.firsts[leg + 1]]:
        cell = _cell_at(cells, cells.firsts[leg], cells.firsts[leg + 1], end)
        within = _step_between(_solutions(cells, cell, cells.edges[cell]), _solutions(cells, cell, end))
        whole = _composed(step_in_row(cells.leads, cell), within)
    return _rest(so_far, whole), whole
