"""Bounds on a surface, on a grid that is fine enough for tight bands.

Each slab is cut into leaves, and each panel into strips of equal share. On a leaf and a strip, y and A are within a
known error of the bilinear function through the four corners, because a polynomial departs from its chord by at
most an eighth of its largest second derivative times the squared length. The same bounds phi.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.compiled.jit import inlined
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.curve_kernels import last_at_or_below
from exactsim_cli.expressions.intervals import box_bounds
from exactsim_cli.expressions.tree import Expr, substitute, variables
from exactsim_cli.lamperti.approach import typical_histories
from exactsim_cli.lamperti.in_time.fit import PHI, POSITION, POTENTIAL, STATE
from exactsim_cli.lamperti.in_time.refinement import Cells
from exactsim_cli.lamperti.in_time.surface import SLOWNESS, Surface

# Of leaves times strips. Beyond this, the grid is left coarser, which only makes the walk slower.
_MOST_BOXES, _MOST_STRIPS = 1_500_000, 4000
_LEAVES_PER_HORIZON, _MOST_DATES = 16, 32


class SurfaceBounds(NamedTuple):
    """Arrays over [leaf, its start | its end, vertex or strip], or over [leaf, strip]."""

    edges: Floats  # v at the ends of the leaves
    times: Floats  # t there
    slabs: Ints  # of each leaf
    breaks: Bools  # whether y, A or the state steps at the end of the leaf, so that no piece goes past it
    last_leaves: Ints  # the last leaf that a piece from each may reach
    y: Floats
    potential: Floats
    phi: Floats  # [leaf, its start | its end, strip, its lower | its upper side], as it may step between strips
    y_error: Floats
    swept: Floats  # [leaf, lowest | highest, strip]: its range of y during the leaf, widened to be ascending
    potential_error: Floats
    phi_error: Floats
    x_low: Floats  # [strip]: its range of x at any time
    x_high: Floats
    slowness: Floats  # [leaf]: a bound on dt/dv
    intensity: Floats  # a bound per unit of v; for one that depends on earlier jumps, only its typical size
    variation: Floats  # [vertex]: the exponents' change from the first vertex, per unit of v
    y_range: tuple[float, float]  # of the table at any time
    level_speeds: Floats  # [slab, panel]: a bound on |dy/dv| at a fixed x


def bound_surface(
    surface: Surface,
    cells: Cells,
    likely: tuple[float, float],
    kick_times: Floats,
    dates: Floats,
    intensity: Expr,
    exponents: Sequence[Expr],
) -> SurfaceBounds:
    """The bounds, tightest where x is in the range `likely`. A few dates become ends of leaves, to suit the plans."""
    counts = _strip_counts(cells, surface.edges[-1])
    panel = np.repeat(np.arange(len(counts)), counts)
    first = 2 * (np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]) / counts[panel] - 1
    across = np.stack([first, np.minimum(first + 2 / counts[panel], 1.0)])
    edges, times = _leaves(
        surface, cells, likely, len(panel), dates if len(dates) <= _MOST_DATES else dates[-1:]
    )
    slab = np.searchsorted(surface.edges, edges[:-1], "right") - 1
    along = (
        2
        * (np.stack([edges[:-1], edges[1:]], axis=1) - surface.edges[slab, None])
        / np.diff(surface.edges)[slab, None]
        - 1
    ).clip(-1, 1)
    gaps = np.ptp(along, axis=1)[:, None] ** 2 / 8, (2 / counts[panel]) ** 2 / 8

    def at_corners(which: int) -> tuple[Floats, Floats]:
        """[lower | upper side, leaf, end, strip], and the error of interpolating between them."""
        powers = surface.powers[:, :, which]
        by_time = np.einsum("lpij,lei->lepj", powers[slab], _powers_of(along, powers.shape[-2]))
        values = np.einsum("lecj,scj->slec", by_time[:, :, panel], _powers_of(across, powers.shape[-1]))
        sizes = np.abs(powers)
        bends = (
            np.einsum("kpij,i->kp", sizes, _bends(sizes.shape[-2])),
            np.einsum("kpij,j->kp", sizes, _bends(sizes.shape[-1])),
        )
        rounding = 1e-14 * sizes.sum(axis=(-1, -2))
        errors = bends[0][slab][:, panel] * gaps[0] + bends[1][slab][:, panel] * gaps[1]
        return values, errors + rounding[slab][:, panel]

    def at_vertices(sides: Floats) -> Floats:
        return np.concatenate([sides[0], sides[1][..., -1:]], axis=-1)

    nodes = np.einsum(
        "lni,lei->len", surface.node_powers[slab], _powers_of(along, surface.node_powers.shape[-1])
    )
    y = at_vertices(
        nodes[..., panel] * (1 - across[:, None, None]) / 2
        + nodes[..., panel + 1] * (1 + across[:, None, None]) / 2
    )
    node_error = (
        np.einsum("kni,i->kn", np.abs(surface.node_powers), _bends(surface.node_powers.shape[-1]))[slab]
        * gaps[0]
    )
    y_error = np.maximum(node_error[:, panel], node_error[:, panel + 1])
    sides, potential_error = at_corners(POTENTIAL)
    potential = at_vertices(sides)
    # Neighbouring panels agree at their node only to rounding.
    potential_error = potential_error + np.abs(sides[1] - potential[..., 1:]).max(axis=1)
    phi, phi_error = at_corners(PHI)

    x_low, x_high = _state_ranges(surface, panel, across)
    slowness = np.abs(surface.clock_powers[:, SLOWNESS]).sum(axis=1)[slab] * (1 + 1e-12)
    breaks = _breaks(y, potential) | np.isin(times[1:], kick_times)
    stops = np.flatnonzero(breaks | np.isin(times[1:], dates if len(dates) <= _MOST_DATES else dates[-1:]))
    return SurfaceBounds(
        edges=edges,
        times=times,
        slabs=slab,
        breaks=breaks,
        last_leaves=stops[np.searchsorted(stops, np.arange(len(slab)))],
        y=np.ascontiguousarray(y),
        potential=np.ascontiguousarray(potential),
        phi=np.ascontiguousarray(np.moveaxis(phi, 0, -1)),
        y_error=np.ascontiguousarray(y_error),
        swept=np.stack(
            [
                np.minimum.accumulate((y[..., :-1].min(axis=1) - y_error)[:, ::-1], axis=1)[:, ::-1],
                np.maximum.accumulate(y[..., 1:].max(axis=1) + y_error, axis=1),
            ],
            axis=1,
        ).copy(),
        potential_error=np.ascontiguousarray(potential_error),
        phi_error=np.ascontiguousarray(phi_error),
        x_low=x_low,
        x_high=x_high,
        slowness=slowness,
        intensity=np.ascontiguousarray(
            _intensity_bounds(intensity, (x_low, x_high), times) * slowness[:, None]
        ),
        variation=_variation(exponents, (x_low, x_high), times[-1]) * slowness.max(),
        y_range=(float((y[..., 0] - y_error[:, :1]).min()), float((y[..., -1] + y_error[:, -1:]).max())),
        level_speeds=_level_speeds(surface),
    )


@inlined
def strips_within(bounds: SurfaceBounds, leaf: int, low: float, high: float) -> tuple[int, int]:
    """The first and the last strip that come into a band during a leaf, or the nearest."""
    bottoms, tops, strips = bounds.swept[leaf, 0], bounds.swept[leaf, 1], len(bounds.x_low)
    first = last_at_or_below(tops, 0, strips, low)
    return first + int(tops[first] < low and first < strips - 1), last_at_or_below(bottoms, 0, strips, high)


def _powers_of(shares: Floats, terms: int) -> Floats:
    return shares[..., None] ** np.arange(terms)


def _bends(terms: int) -> Floats:
    """The largest second derivative of each power on [-1, 1]."""
    return np.arange(terms) * np.arange(-1.0, terms - 1)


def _strip_counts(cells: Cells, span: float) -> Ints:
    """Enough that alpha and phi change little in the time that a path spends in a strip."""
    fit = cells.fit
    lengths, speed = np.diff(fit.nodes), np.abs(fit.alpha).min(axis=-1)
    rate = np.maximum(np.maximum(lengths**-2, speed / lengths), np.abs(fit.alpha_slope).mean(axis=-1))
    # Where a coefficient is as steep as sqrt(t), phi is huge in slabs that are too short to matter.
    stay = np.minimum(1 / np.maximum(rate, 1 / span), 20 * np.diff(cells.clock.edges)[:, None, None])
    for_alpha = np.sqrt(16 * np.ptp(fit.alpha, axis=-1) * lengths)
    for_phi = np.sqrt(16 * np.abs(fit.series[..., PHI, 1:]).sum(axis=-1) * stay)
    # A plan serves a whole strip, so that of a likely one should be short against the horizon too.
    counts = np.maximum(np.maximum(for_alpha, for_phi), np.minimum(4 * lengths / math.sqrt(span), 16)).max(
        axis=(0, 1)
    )
    most = max(min(_MOST_STRIPS, _MOST_BOXES // len(lengths)) - len(counts), 1)
    return np.ceil(counts * min(1.0, most / counts.sum())).clip(1).astype(np.int64)


def _leaves(
    surface: Surface, cells: Cells, likely: tuple[float, float], strips: int, dates: Floats
) -> tuple[Floats, Floats]:
    """v and t at the ends of leaves within which a constant tilt and a constant bound on phi lose little."""
    fit, lengths, span = cells.fit, np.diff(surface.edges), surface.edges[-1]
    needed = np.ones(len(lengths))
    if surface.powers.shape[-2] > 1 or not surface.is_flat:
        whole, swing, speed = (
            lengths[:, None],
            np.ptp(fit.alpha, axis=1).max(axis=-1),
            np.abs(fit.alpha).max(axis=(1, 3)),
        )
        step = 1 / (1 / span + np.abs(fit.alpha_slope).max(axis=(1, 3)))
        for_tilt = np.minimum(4 * swing * np.sqrt(step), np.cbrt(16 * swing**2 * whole))
        for_phi = np.minimum(2 * speed * swing * step, np.sqrt(2 * speed * swing * whole))
        for_gauge = np.sqrt(
            6
            * np.einsum(
                "kpij,i->kp", np.abs(surface.powers[:, :, POTENTIAL]), _bends(surface.powers.shape[-2])
            )
            * 4
        )
        is_likely = (cells.x_nodes[1:] > likely[0]) & (cells.x_nodes[:-1] < likely[1])
        wanted = (np.maximum(np.maximum(for_tilt, for_phi), for_gauge) * np.where(is_likely, 1.0, 0.25)).max(
            axis=1
        )
        needed = np.maximum(wanted, _LEAVES_PER_HORIZON * lengths / span)
    counts = np.ceil(needed * min(1.0, _MOST_BOXES / strips / needed.sum()) - 1e-9).clip(1).astype(np.int64)
    slab = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(slab)) - (np.cumsum(counts) - counts)[slab]) / counts[slab]
    inner = cells.clock.times_in(slab, 2 * shares - 1)[shares > 0]
    fixed = np.union1d(surface.times, dates)
    after = np.searchsorted(fixed, inner).clip(1, len(fixed) - 1)
    is_apart = (
        np.minimum(inner - fixed[after - 1], fixed[after] - inner)
        > 0.2 * (np.diff(surface.times) / counts)[slab[shares > 0]]
    )
    times = np.union1d(fixed, inner[is_apart])
    return cells.clock.at(times), times


def _breaks(y: Floats, potential: Floats) -> Bools:
    """Whether y or A steps from each leaf to the next. The last leaf ends in a break."""

    def steps(values: Floats, scale: Floats | float) -> Bools:
        before, after = values[:-1, 1], values[1:, 0]
        return np.any(np.abs(after - before) > 1e-12 * (np.abs(before) + scale), axis=1)

    return np.append(steps(y, np.gradient(y[:-1, 1], axis=1)) | steps(potential, 1.0), True)


def _state_ranges(surface: Surface, panel: Ints, across: Floats) -> tuple[Floats, Floats]:
    powers = np.einsum(
        "kcij,scj->skci", surface.powers[:, :, STATE][:, panel], _powers_of(across, surface.powers.shape[-1])
    )
    swing = np.abs(powers[..., 1:]).sum(axis=-1) + 1e-12
    shares = (powers[0, ..., 0] - swing[0]).min(axis=0), (powers[1, ..., 0] + swing[1]).max(axis=0)
    left, right = surface.x_nodes[panel], surface.x_nodes[panel + 1]
    low, high = (left + (right - left) * (share + 1) / 2 for share in shares)
    return np.maximum(np.nextafter(low, -np.inf), left), np.minimum(np.nextafter(high, np.inf), right)


def _intensity_bounds(intensity: Expr, x: tuple[Floats, Floats], times: Floats) -> Floats:
    counts = typical_histories(times[-1])["jumps"][:3, 0]
    typical = dict.fromkeys(substitute(intensity, {"jumps": count, "jump_total": 0.0}) for count in counts)
    t = (times[:-1, None], times[1:, None]) if "t" in variables(intensity) else (0.0, 0.0)
    bounds = np.max([box_bounds(rate, x, t)[1] for rate in typical], axis=0)
    if not np.isfinite(bounds).all():
        where = np.broadcast_to(x[0], bounds.shape)[~np.isfinite(bounds)][0]
        raise InputError(f"the jump intensity is undefined or has no finite bound near x = {where:.8g}")
    return bounds.clip(0)


def _variation(exponents: Sequence[Expr], x: tuple[Floats, Floats], horizon: float) -> Floats:
    """It only guides the choice of bands."""
    ranges = [np.ptp(box_bounds(exponent, x, (horizon / 2, horizon / 2)), axis=0) for exponent in exponents]
    return np.append(
        0.0, np.cumsum(np.nan_to_num(np.max([0 * x[0], *ranges], axis=0), posinf=0.0).clip(0, 1e12))
    )


def _level_speeds(surface: Surface) -> Floats:
    node_speeds = np.einsum(
        "kni,i->kn", np.abs(surface.node_powers), np.arange(surface.node_powers.shape[-1])
    )
    share_speeds = np.einsum(
        "kpij,i->kp", np.abs(surface.powers[:, :, POSITION]), np.arange(surface.powers.shape[-2])
    )
    lengths = np.abs(np.diff(surface.node_powers, axis=1)).sum(axis=-1)
    speeds = np.maximum(node_speeds[:, :-1], node_speeds[:, 1:]) + lengths * share_speeds / 2
    return np.ascontiguousarray(speeds * 2 / np.diff(surface.edges)[:, None])
