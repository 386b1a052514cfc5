"""Ranges and exits of many bridges at once, against Kolmogorov's series and the eigenfunctions of a band."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from exactsim_cli.brownian import exits, ranges
from exactsim_cli.compiled.batches import BATCH
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import make_rng, uniform
from exactsim_cli.compiled.structs import allocate
from tests.support import LEAST_P_VALUE

ROUNDS = 4000


def confined(start, end, duration, low, high, lib=np):
    """The chance that a bridge stays in a band."""
    width, rise, head = high - low, end - start, high - start
    return sum(
        lib.exp(-2 * k * width * (k * width - rise) / duration)
        - lib.exp(-2 * (head + k * width) * (head + k * width - rise) / duration)
        for k in range(-30, 31)
    )


def assert_counts(counts, chances):
    is_common = chances * counts.sum() > 10
    rest = [counts[~is_common].sum() + 10], [chances[~is_common].sum() * counts.sum() + 10]
    observed, expected = (
        np.append(counts[is_common], rest[0]),
        np.append(chances[is_common] * counts.sum(), rest[1]),
    )
    assert stats.chisquare(observed, expected).pvalue > LEAST_P_VALUE


@kernel
def _draw_ranges(rng, scratch, bridge, marks, out):
    bridges = scratch[0]
    for batch in out:
        for i in range(BATCH):
            bridges.start[i], bridges.end[i], bridges.duration[i] = bridge
            bridges.least[i], bridges.most[i] = marks
        ranges.widen_ranges(rng, bridges, BATCH)
        for i in range(BATCH):
            batch[i, 0], batch[i, 1] = bridges.least[i], bridges.most[i]


@pytest.mark.parametrize(
    ("bridge", "marks"),
    [
        ((0.0, 0.0, 1.0), (0.0, 0.0)),
        ((2.0, 2.3, 0.25), (2.0, 2.0)),
        ((0.0, -3.0, 1.0), (0.0, 0.0)),
        ((0.0, 0.2, 2.0), (-0.4, 1.1)),
    ],
)
def test_the_joint_law_of_both_extremes(bridge, marks):
    out, (start, end, duration) = np.empty((ROUNDS, BATCH, 2)), bridge
    _draw_ranges(make_rng(np.random.SeedSequence(1)), allocate(ranges.Bridges, 1), bridge, marks, out)
    least, most = out.reshape(-1, 2).T
    steps = math.sqrt(duration) * np.append(np.linspace(0.04, 1.6, 25), 9)
    lows, highs = min(marks[0], start, end) - steps, max(marks[1], start, end) + steps
    inside = np.pad(confined(start, end, duration, lows[:, None], highs), ((1, 0), (1, 0)))
    cells = np.searchsorted(-lows, -least) * len(steps) + np.searchsorted(highs, most)
    assert_counts(np.bincount(cells, minlength=len(steps) ** 2), np.diff(np.diff(inside, axis=0)).ravel())


@kernel
def _depths(scratch, gap, excess, chance, guess):
    bridges = scratch[0]
    bridges.gap[0], bridges.excess[0], bridges.chance[0], bridges.depth[0] = gap, excess, chance, guess
    ranges.find_depths(bridges, 1)
    return bridges.depth[0], ranges.depth_at(gap, excess, chance, guess)


@settings(max_examples=60)
@given(st.floats(0, 6), st.floats(0.02, 3), st.floats(-15, 15), st.floats(0.01, 3))
def test_the_second_extreme_inverts_its_law_to_rounding(gap, excess, log_odds, guess):
    chance = 1 / (1 + math.exp(log_odds))
    for depth in _depths(allocate(ranges.Bridges, 1), gap, excess, chance, guess):
        with mpmath.workdps(60):
            high, low = mpmath.mpf(gap) + excess, -mpmath.mpf(depth)
            joint = mpmath.diff(lambda top, low=low: confined(0, mpmath.mpf(gap), 1, low, top, mpmath), high)
            marginal = mpmath.diff(lambda top: 1 - mpmath.exp(-2 * top * (top - gap)), high)
            assert abs(1 - joint / marginal - chance) < 3e-14


@pytest.mark.parametrize("rise", [1e3, 1e8, 1e10, 1e90])
def test_a_nearly_straight_bridge_overshoots_by_exponential_amounts(rise):
    out = np.empty((100, BATCH, 2))
    _draw_ranges(
        make_rng(np.random.SeedSequence(1)), allocate(ranges.Bridges, 1), (0.0, rise, 1.0), (0.0, 0.0), out
    )
    assert (out[..., 1] >= rise).all() and (out[..., 1] < rise * (1 + 1e-4)).all()
    assert stats.kstest(-2 * rise * out[..., 0].ravel(), "expon").pvalue > LEAST_P_VALUE


@kernel
def _draw_exits(rng, scratch, bridge, band, out):
    batch = scratch[0]
    for rows in out:
        for j in range(len(rows)):
            exits.put_bridge(batch, j, j, (bridge[0], bridge[1]), bridge[2], band, uniform(rng))
        exits.find_exits(rng, batch, len(rows))
        for j in range(len(rows)):
            rows[j, 0], rows[j, 1] = batch.side[j], batch.time[j]


def exit_density(distance, width, t):
    """Of Brownian motion's first exit by the side at this distance, by eigenfunctions."""
    if math.isinf(width):
        return distance * np.exp(-(distance**2) / (2 * t)) / np.sqrt(2 * np.pi * t**3)
    n = np.arange(1, 400)[:, None] * np.pi / width
    return (n * np.sin(n * distance) * np.exp(-n * n * t / 2)).sum(axis=0) / width


@pytest.mark.parametrize(
    ("bridge", "band"),
    [
        ((0.0, 0.2, 1.0), (-0.7, 1.0)),
        ((0.0, 16.0, 20.0), (-1.0, 1.0)),
        ((0.0, -1.5, 0.5), (-0.8, 0.4)),
        ((0.0, 0.5, 1.0), (-0.5, math.inf)),
    ],
)
@pytest.mark.parametrize("count", [BATCH, 7])
def test_the_joint_law_of_the_side_and_the_time_of_an_exit(bridge, band, count):
    out, (start, end, duration) = np.empty((ROUNDS * BATCH // count, count, 2)), bridge
    _draw_exits(make_rng(np.random.SeedSequence(1)), allocate(exits.Exits, 1), bridge, band, out)
    side, time = out.reshape(-1, 2).T
    edges = duration * np.append(0, np.geomspace(0.01, 1, 30))
    nodes, weights = np.polynomial.legendre.leggauss(60)
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    counts, chances = [], []
    for which, level in enumerate(band):
        if math.isfinite(level):
            onward = stats.norm.pdf(end, level, np.sqrt(duration - t)) / stats.norm.pdf(
                end, start, math.sqrt(duration)
            )
            density = (
                np.where(t > 1e-3 * duration, exit_density(abs(level - start), band[1] - band[0], t), 0)
                * onward
            )
            chances += list(density.reshape(-1, len(nodes)) @ weights * np.diff(edges) / 2)
            counts += list(np.histogram(time[side == which], edges)[0])
    assert (time[side == -1] == duration).all()
    assert_counts(np.array([*counts, (side == -1).sum()]), np.array([*chances, 1 - sum(chances)]))


@kernel
def _squeezes(products, crossings, out):
    for i, u in enumerate(crossings):
        out[0, i] = exits.clearance(products[0, i], products[1, i], 0.3, u) > 0
        out[1, i] = exits.surely_leaves(products[0, i], 0.3, u)


def test_the_squeezes_of_an_exit_are_right_and_seldom_silent():
    rng, out = np.random.default_rng(1), np.empty((2, 10**6), bool)
    products, u = rng.exponential([[0.2], [1.0]], out.shape), rng.random(10**6)
    _squeezes(products, u, out)
    chances = np.exp(-2 * products / 0.3)
    assert (u > chances.sum(axis=0))[out[0]].all() and (u < chances[0])[out[1]].all()
    assert (
        out[0].mean() > 0.75 * (u > chances.sum(axis=0)).mean()
        and out[1].mean() > 0.9 * (u < chances[0]).mean()
    )
