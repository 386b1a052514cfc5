"""Steps of a square-root model whose degrees of freedom vary, by the method of `paths/varying_bessel.py`.

A whole leg is the same for every path, so its rungs are chosen beforehand, and what s has above them is bounded on
narrow bands of w. Nearly every candidate is then decided by its band's bounds. What lies below the last band, and
any part of a leg, is left to the step that finds its bounds as it goes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsim_cli.algorithms.closed_form.bessel_clock import Clocks
from exactsim_cli.algorithms.closed_form.laws import cir_step
from exactsim_cli.algorithms.paths.varying_bessel import (
    Dimension,
    add_inflow,
    is_settled,
    piece_before,
    shape_at,
    shape_range,
    step_over_pieces,
)
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.distributions import gamma
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.random import Rng, exponential, uniform

# The columns of a band. Its candidates are uniform in w, of intensity HEIGHT, and the bands before it expect
# BEFORE of them. s lies from LEAST to MOST above FLOOR.
_BEFORE, _NEAR, _HEIGHT, _LEAST, _MOST, _FLOOR = range(6)
# The bands reach down to 2^-this of a leg, below which the inflow seldom can move the end.
_OCTAVES = 80
# To keep the tables within some 30 MB, more legs than the first get coarse bands, and more than the second none.
_MOST_FINE_LEGS, _MOST_LEGS = 128, 4096
_CANDIDATES_PER_RUNG = 3.0  # what a rung costs


class Staircases(NamedTuple):
    """The `Clocks` of the legs, and the tables for whole legs unless there are too many."""

    dimension: Dimension
    firsts: Ints
    lasts: Ints
    bands: Floats  # by leg, band and column; the first band reaches w = 0 and the last only marks the end
    guides: NDArray[np.uint16]  # for each leg, the band in which each equal share of its candidates starts
    rungs: Floats  # a row (b, c) for each
    first_rungs: Ints  # of each leg, and then their number


@kernel
def _bound_bands(
    dimension: Dimension, firsts: Ints, lasts: Ints, w: Floats, lows: Floats, highs: Floats
) -> None:
    for leg in range(len(w)):
        end, last = dimension.edges[lasts[leg] + 1], lasts[leg]
        for band in range(lows.shape[1]):
            far, near = w[leg, band + 1], w[leg, band]
            first = piece_before(dimension, firsts[leg], last, end, far)
            lows[leg, band], highs[leg, band] = shape_range(dimension, first, last, end, far, near)
            last = first


def _floors(lows: Floats, depths: Floats) -> Floats:
    """The staircase under these lower bounds on s, by leg and band. `depths` is log w at the top of each band.

    It gains the rung that saves the most candidates for as long as that pays.
    """
    highest = np.minimum.accumulate(lows, axis=1)
    floors, legs = np.repeat(highest[:, -1:], len(depths), axis=1), np.arange(len(lows))
    while len(legs):
        is_top = np.diff(floors[legs], axis=1, prepend=np.inf) < 0
        next_rung = np.maximum.accumulate(
            np.where(is_top, np.append(depths[0], depths[:-1]), -np.inf), axis=1
        )
        savings = (highest[legs] - floors[legs]) * (depths - next_rung)
        pays = savings.max(axis=1) > _CANDIDATES_PER_RUNG
        legs, best = legs[pays], savings.argmax(axis=1)[pays, None]
        raised = np.where(np.arange(len(depths)) <= best, highest[legs[:, None], best], 0.0)
        floors[legs] = np.maximum(floors[legs], raised)
    return floors


def staircases_of(clocks: Clocks) -> Staircases:
    """The tables for these legs."""
    count = len(clocks.firsts) if len(clocks.firsts) <= _MOST_LEGS else 0
    fineness, guide_size = (8, 4096) if count <= _MOST_FINE_LEGS else (1, 256)
    # `fineness` bands an octave, and four times as many in the top ten, where most candidates fall. The top two hold
    # most of the leg's time, and so of the swing of s, and get `fineness` times as many again.
    tiers = (_OCTAVES, fineness), (10, 4 * fineness), (2, 4 * fineness**2)
    octaves = np.unique(np.concatenate([np.arange(depth * parts + 1) / parts for depth, parts in tiers]))
    w = clocks.dimension.edges[clocks.lasts[:count] + 1, None] * np.append(0.0, 2.0 ** -octaves[::-1])
    lows, highs = np.empty((2, count, len(octaves)))
    _bound_bands(clocks.dimension, clocks.firsts, clocks.lasts, w, lows, highs)
    floors = _floors(lows, -np.log(2) * octaves[::-1])
    bands = np.zeros((*w.shape, 6))
    bands[..., _NEAR], bands[:, :-1, _FLOOR] = w, floors
    bands[:, :-1, _LEAST], bands[:, :-1, _MOST] = lows - floors, highs - floors
    # Where w has underflowed there is nothing to add.
    np.divide(bands[..., _MOST], w, out=bands[..., _HEIGHT], where=w > 1e-300)
    bands[:, 1:, _BEFORE] = np.cumsum(bands[:, :-1, _HEIGHT] * np.diff(w), axis=1)
    shares = np.linspace(0, 1, guide_size, endpoint=False)
    guides = np.empty((count, len(shares)), np.uint16)
    for guide, before in zip(guides, bands[..., _BEFORE], strict=True):
        guide[:] = np.searchsorted(before, shares * before[-1], "right") - 1
    legs, tops = np.nonzero(rises := -np.diff(floors, axis=1))
    rungs = np.column_stack([w[legs, tops + 1], rises[legs, tops]])
    return Staircases(*clocks, bands, guides, rungs, np.searchsorted(legs, np.arange(count + 1)))


@compiled
def _shape(dimension: Dimension, first: int, last: int, end: float, w: float) -> float:
    return shape_at(dimension, piece_before(dimension, first, last, end, w), end, w)


@compiled
def _add_candidates(rng: Rng, stairs: Staircases, leg: int, end: float, totals: Floats) -> None:
    """Thin one Poisson process that runs through all the paths, which spares each a loop of unforeseeable length."""
    bands, guide = stairs.bands[leg], stairs.guides[leg]
    expected = bands[len(bands) - 1, _BEFORE]
    if not expected > 1e-300:
        return
    spacing, share, row = 1 / expected, 0.0, 0
    while True:
        share += spacing * exponential(rng)
        if share >= len(totals) - row:
            return
        row, share = row + int(share), share - np.floor(share)
        # Unsigned indices need no test for wrapping around, and the first move needs no branch.
        at, band = share * expected, np.uint64(guide[np.uint64(int(share * len(guide)))])
        band += np.uint64(at >= bands[band + np.uint64(1), _BEFORE])
        while at >= bands[band + np.uint64(1), _BEFORE]:
            band += np.uint64(1)
        height = bands[band, _HEIGHT]
        # The candidate's w, times the height.
        reach = bands[band, _NEAR] * height + (at - bands[band, _BEFORE])
        w, level = reach / height, uniform(rng) * reach
        if level < bands[band, _LEAST] or (
            level < bands[band, _MOST]
            and level + bands[band, _FLOOR]
            < _shape(stairs.dimension, stairs.firsts[leg], stairs.lasts[leg], end, w)
        ):
            totals[np.uint64(row)] += 2 * w * exponential(rng)


@compiled
def over_leg(
    rng: Rng, stairs: Staircases, leg: int, decay: float, scale: float, starts: Floats, ends: Floats
) -> None:
    """Take some paths over a whole leg, of this decay and this scale of the noise. `ends` may be `starts`."""
    bands, first, last = stairs.bands, stairs.firsts[leg], stairs.lasts[leg]
    end = stairs.dimension.edges[last + 1]
    if not (len(bands) and scale > 0):
        for row in range(len(ends)):
            ends[row] = over_part(rng, stairs, leg, end, decay, scale, decay * starts[row])
        return
    # Until the last pass the ends are those of the squared Bessel process.
    floor = bands[leg, bands.shape[1] - 2, _FLOOR]
    for row in range(len(ends)):
        ends[row] = cir_step(rng, floor, end, starts[row])
    for rung in range(stairs.first_rungs[leg], stairs.first_rungs[leg + 1]):
        top, rise = stairs.rungs[rung]
        for row in range(len(ends)):
            ends[row] += 2 * top * gamma(rng, rise)
    _add_candidates(rng, stairs, leg, end, ends)
    w, floor = bands[leg, 1, _NEAR], bands[leg, 0, _FLOOR]
    high = floor + bands[leg, 0, _MOST]
    for row in range(len(ends)):
        if not is_settled(ends[row], w, high):
            ends[row] = add_inflow(rng, stairs.dimension, first, last, end, w, floor, high, ends[row])
        ends[row] *= decay


@inlined
def over_part(
    rng: Rng, stairs: Staircases, leg: int, end: float, decay: float, scale: float, decayed: float
) -> float:
    """The end of a part of a leg, at the clock `end`, by when the leg has decayed by the factor `decay`.

    `scale` and `decayed` are those of the part, as for `cir_step`.
    """
    first, last = stairs.firsts[leg], stairs.lasts[leg]
    return decay * step_over_pieces(rng, stairs.dimension, first, last, end, scale / decay, decayed / decay)
