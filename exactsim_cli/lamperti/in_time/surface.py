"""The table through which kernels see a diffusion that depends on time: x, A and phi by clock v and position y."""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import POINTS, TERMS, as_powers, points_and_transform, series_of
from exactsim_cli.expressions.curve_kernels import last_at_or_below, polynomial, polynomial_in_two
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.in_time.fit import POSITION, STATE
from exactsim_cli.lamperti.in_time.refinement import Cells

# The polynomials of a slab: t's share by v's, dt/dv by v's share, and v's share by t's.
TIME, SLOWNESS, CLOCK = range(3)


class Surface(NamedTuple):
    """Polynomials in the shares, from -1 to 1, of a slab's length in v and of a panel's length in y."""

    edges: Floats  # v at the ends of the slabs
    times: Floats  # t there
    clock_powers: Floats  # [slab, TIME | SLOWNESS | CLOCK, power]
    x_nodes: Floats  # the ends of the panels
    node_powers: Floats  # [slab, node, power]: their y
    middles: Floats  # [slab, node]: their y in the middle of the slab
    powers: Floats  # [slab, panel, STATE | POTENTIAL | PHI | POSITION, power in v, power in y]
    degrees: Ints  # [slab, panel, function]: in v
    is_flat: bool


class Place(NamedTuple):
    """A point (v, y) as a cell and the two shares in it."""

    slab: int
    panel: int
    along: float
    across: float


def build_surface(cells: Cells) -> Surface:
    """The fit as coefficients of powers, without the terms in v that are rounding error."""
    fit, clock = cells.fit, cells.clock
    transform = points_and_transform(fit.nodes.shape[1])[1]
    nodes = np.einsum("ij,kjn->kni", transform, fit.nodes)[..., : 1 if fit.is_flat else None]
    series = np.einsum("ij,kjpfs->kpfsi", transform, fit.series)
    sizes = np.abs(series).max(axis=(3, 4), keepdims=True)
    counts = 1 + ((np.abs(series) > 4e-15 * sizes).any(axis=3) * np.arange(series.shape[-1])).max(axis=-1)
    series, terms = series * (np.arange(series.shape[-1]) < counts[..., None, None]), counts.max()
    powers = np.ascontiguousarray(as_powers(as_powers(series[..., :terms]).swapaxes(-1, -2)))
    if not (np.diff(nodes[..., 0]) > 0).all():
        raise InputError("the model changes too fast somewhere to be resolved in double precision")

    times = clock.times_in(np.arange(len(nodes))[:, None], POINTS)
    shares = 2 * (times - clock.times[:-1, None]) / np.diff(clock.times)[:, None] - 1
    slowness = 1 / evaluate(cells.form.pace, {"t": times})
    clock_powers = as_powers(np.stack([series_of(shares), series_of(slowness), clock.series], axis=1))
    padding = 0 if fit.is_flat else TERMS - nodes.shape[-1]
    node_powers = np.ascontiguousarray(np.pad(as_powers(nodes), ((0, 0), (0, 0), (0, padding))))
    return Surface(
        clock.edges,
        clock.times,
        clock_powers,
        cells.x_nodes,
        node_powers,
        node_powers[..., 0].copy(),
        powers,
        np.ascontiguousarray(counts - 1),
        fit.is_flat,
    )


@inlined
def _share(edges: Floats, index: int, value: float) -> float:
    low = edges[np.uint64(index)]
    return min(max(2 * (value - low) / (edges[np.uint64(index + 1)] - low) - 1, -1.0), 1.0)


@inlined
def _on_slab(surface: Surface, slab: int, which: int, share: float) -> float:
    return polynomial(surface.clock_powers[np.uint64(slab), which], share)


@inlined
def time_at(surface: Surface, slab: int, v: float) -> float:
    """t at the clock v, which lies in this slab."""
    start, end = surface.times[slab], surface.times[slab + 1]
    share = _on_slab(surface, slab, TIME, _share(surface.edges, slab, v))
    return min(max(start + (end - start) * (share + 1) / 2, start), end)


@inlined
def slowness_at(surface: Surface, slab: int, v: float) -> float:
    """dt/dv, which turns a rate in t into one in v."""
    return _on_slab(surface, slab, SLOWNESS, _share(surface.edges, slab, v))


@inlined
def clock_at(surface: Surface, slab: int, t: float) -> float:
    """The inverse of `time_at`."""
    start, end = surface.edges[slab], surface.edges[slab + 1]
    share = _on_slab(surface, slab, CLOCK, _share(surface.times, slab, t))
    return min(max(start + (end - start) * (share + 1) / 2, start), end)


@inlined
def node_position(surface: Surface, slab: int, node: int, along: float) -> float:
    """y of the end of a panel."""
    powers = surface.node_powers[np.uint64(slab), np.uint64(node)]
    return powers[0] if surface.is_flat else polynomial(powers, along)


@compiled
def place_of(surface: Surface, slab: int, v: float, y: float) -> Place:
    """The cell of this slab that holds (v, y), or the nearest point of the table."""
    along, panels = _share(surface.edges, slab, v), len(surface.x_nodes) - 1
    panel = last_at_or_below(surface.middles[np.uint64(slab)], 0, panels, y)
    low, high = node_position(surface, slab, panel, along), node_position(surface, slab, panel + 1, along)
    while y < low and panel > 0:
        panel, low, high = panel - 1, node_position(surface, slab, panel - 1, along), low
    while y > high and panel < panels - 1:
        panel, low, high = panel + 1, high, node_position(surface, slab, panel + 2, along)
    return Place(slab, panel, along, min(max(2 * (y - low) / (high - low) - 1, -1.0), 1.0))


@inlined
def value_at(surface: Surface, place: Place, which: int) -> float:
    """One of the cell's polynomials. A is 0 at x0."""
    index = np.uint64(place.slab), np.uint64(place.panel), np.uint64(which)
    return polynomial_in_two(surface.powers[index], surface.degrees[index], place.along, place.across)


@inlined
def state_at(surface: Surface, place: Place) -> float:
    """x at a place."""
    left, right = surface.x_nodes[np.uint64(place.panel)], surface.x_nodes[np.uint64(place.panel + 1)]
    return min(max(left + (right - left) * (value_at(surface, place, STATE) + 1) / 2, left), right)


@inlined
def position_of(surface: Surface, slab: int, v: float, x: float) -> float:
    """y of the state x: minus or plus infinity beyond the table."""
    nodes, along = surface.x_nodes, _share(surface.edges, slab, v)
    if not nodes[0] <= x <= nodes[-1]:
        return -math.inf if x < nodes[0] else math.inf
    panel = last_at_or_below(nodes, 0, len(nodes) - 1, x)
    low, high = node_position(surface, slab, panel, along), node_position(surface, slab, panel + 1, along)
    if x == nodes[panel] or x == nodes[-1]:
        return low if x == nodes[panel] else high
    share = value_at(surface, Place(slab, panel, along, _share(nodes, panel, x)), POSITION)
    return min(max(low + (high - low) * (share + 1) / 2, low), high)


@kernel
def _fill_positions(surface: Surface, clocks: Floats, values: Floats) -> None:
    for i in range(len(values)):
        slab = last_at_or_below(surface.edges, 0, len(surface.edges) - 1, clocks[i])
        values[i] = position_of(surface, slab, clocks[i], values[i])


def positions_of(surface: Surface, clocks: Floats, states: Floats) -> Floats:
    """`position_of` each state at its clock, continued smoothly beyond the table, by at most its width."""
    clocks, states = (np.array(part, float) for part in np.broadcast_arrays(clocks, states))
    nodes, inside = surface.x_nodes, states.clip(surface.x_nodes[0], surface.x_nodes[-1])
    slopes = (np.diff(surface.middles[0]) / np.diff(nodes))[np.where(states < inside, 0, -1)]
    with np.errstate(over="ignore"):
        beyond = ((states - inside) * slopes).clip(-1e100, 1e100)
    _fill_positions(surface, clocks.ravel(), inside.reshape(-1))
    return inside + beyond / (1 + np.abs(beyond) / np.ptp(surface.middles[0]))
