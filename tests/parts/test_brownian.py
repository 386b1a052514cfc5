"""Each building block against its own law. The truths are textbook formulas, summed in high precision."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from exactsim_cli.brownian import bridge, exit_time, extremes, series
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import make_rng, uniform
from tests.support import assert_law, assert_share

BLOCKS = ["passage", "exit", "range", "peak time", "exit time", "meander", "bessel", "height"]


@kernel
def _sample(rng, block, start, end, duration, low, high, out):
    for row in out:
        if block == 0:
            row[0] = bridge.passage_time(rng, start, end, duration)
        elif block == 1:
            row[0], row[1] = math.inf, math.nan
            if bridge.leaves_band(start, end, duration, low, high, uniform(rng)):
                row[0], row[1] = bridge.first_exit(rng, start, end, duration, low, high)
        elif block == 2:
            row[0], row[1] = extremes.widen_range(rng, start, end, duration, (low, high), (start, start))
        elif block == 3:
            peak = extremes.maximum_below(rng, start, end, duration, math.inf)
            row[0] = extremes.time_of_maximum(rng, peak - start, peak - end, duration)
        elif block == 4:
            row[0] = exit_time.exit_time(rng)
        elif block == 5:
            row[2], row[3] = start, end
            exit_time.fill_meander(rng, 1.0, duration, row[2:], row[:2], 2)
        elif block == 6:
            row[0] = bridge.bessel_between(rng, start, end, low, duration - low)
        else:
            row[0] = extremes.bessel_height(start, end, duration, uniform(rng), 0.0)


@kernel
def _series(start, end, duration, ceiling, u):
    chance = series.stays_below_chance(start, end, duration, ceiling)
    return (
        chance,
        series.stays_below(start, end, duration, ceiling, u),
        series.confined_chance(start, end, duration, 0.0, ceiling),
    )


def sample(block, start=0, end=0, duration=1, low=-math.inf, high=math.inf, count=200_000):
    out = np.empty((count, 4))
    _sample(
        make_rng(np.random.SeedSequence(1)),
        BLOCKS.index(block),
        *map(float, (start, end, duration, low, high)),
        out,
    )
    return out[:, 0], out[:, 1]


def killed_density(x, y, t, width, library=np):
    """Of Brownian motion from x to y in time t, killed outside (0, width): the method of images."""
    terms = (
        library.exp(-((y - x + 2 * k * width) ** 2) / (2 * t))
        - library.exp(-((y + x + 2 * k * width) ** 2) / (2 * t))
        for k in range(-40, 41)
    )
    return sum(terms) / library.sqrt(2 * library.pi * t)


def confined(start, end, duration, low, high):
    return killed_density(start - low, end - low, duration, high - low) / stats.norm.pdf(
        end, start, math.sqrt(duration)
    )


def exit_density(distance, t, width):
    """Of leaving (0, width) at time t through the side that is `distance` away."""
    images = distance + 2 * width * np.arange(-40, 41).reshape((-1,) + (1,) * np.ndim(distance * t))
    return (images * np.exp(-(images**2) / (2 * t))).sum(axis=0) / np.sqrt(2 * np.pi * t**3)


def cdf_of(density, grid):
    mass = integrate.cumulative_trapezoid(density(grid), grid, initial=0)
    return lambda x: np.interp(x, grid, mass / mass[-1]), mass[-1]


@pytest.mark.parametrize("duration", [1e-6, 0.02, 0.5, 0.999, 1.001, 4, 20])
@pytest.mark.parametrize("ends", [(0, 0.5), (0, 1e-4), (1e-9, 0.999), (0.3, 0.6), (0.98, 0.999), (0, 0)])
def test_the_series_and_its_comparisons(ends, duration):
    with mpmath.workdps(150):
        x, y, t = (mpmath.mpf(value) for value in (ends[0] or 1e-30, ends[1] or 1e-30, duration))
        inside = killed_density(x, y, t, 1, mpmath) / mpmath.npdf(y, x, mpmath.sqrt(t))
        truth = float(inside / -mpmath.expm1(-2 * x * y / t))
    arguments = tuple(map(float, (*ends, duration, 1)))
    chance, _, stays_inside = _series(*arguments, 0.5)
    assert chance == pytest.approx(truth, rel=1e-9)
    assert stays_inside == pytest.approx(float(inside), rel=1e-9, abs=1e-20)
    for u in (truth * (1 - 1e-8), truth * (1 + 1e-8), truth / 2, (1 + truth) / 2 + 1e-8):
        assert _series(*arguments, u)[1] == (u < truth)


@pytest.mark.parametrize(
    ("start", "end", "duration"),
    [(1, 0.5, 1), (0.1, 1e-7, 1), (1e-9, 1, 1), (30, 40, 1e-4), (1e-40, 2e-40, 1e-80)],
)
def test_passage_time(start, end, duration):
    times = sample("passage", start, end, duration)[0]
    assert ((times > 0) & (times <= duration)).all()
    mean, shape = start / end, start**2 / duration
    assert_law(times / (duration - times), stats.invgauss(mean / shape, scale=shape).cdf)


def test_passage_time_of_a_bridge_that_ends_on_the_level():
    times = sample("passage", 1, 0, 1)[0]
    assert_law(times / (1 - times), stats.levy.cdf)


@pytest.mark.parametrize(
    ("start", "end", "duration"), [(0.3, 0.6, 0.3), (0.5, 1.4, 1), (0.05, -0.1, 2), (0.7, 0.2, 5)]
)
def test_first_exit_has_the_right_chance_side_and_time(start, end, duration):
    times, sides = sample("exit", start, end, duration, 0, 1)
    grid = duration * np.sin(np.linspace(1e-4, np.pi / 2 - 1e-4, 20_001)) ** 2
    for side in (0, 1):
        cdf, chance = cdf_of(
            lambda t, side=side: (
                exit_density(abs(side - start), t, 1) * stats.norm.pdf(end, side, np.sqrt(duration - t))
            ),
            grid,
        )
        assert_share(sides == side, chance / stats.norm.pdf(end, start, math.sqrt(duration)))
        assert_law(times[sides == side], cdf)


@pytest.mark.parametrize("band", [(-50, 50), (-0.4, 0.9), (-1e-4, 1.5), (-1.5, 0.3001)])
def test_the_joint_law_of_the_extremes_inside_a_band(band):
    least, most = sample("range", 0, 0.3, 1, *band)
    assert (band[0] < least).all() and (most < band[1]).all()
    for low in np.quantile(least, [0, 0.2, 0.6]):
        for high in np.quantile(most, [0.4, 0.8, 1]):
            chance = confined(0, 0.3, 1, low, high) / confined(0, 0.3, 1, *band)
            if chance < 0.999:
                assert_share((least > low) & (most < high), chance)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_other_extreme_of_a_bridge_that_ends_on_a_side(sign):
    far = sample("range", 0, 0.6 * sign, 1, *sorted((0.6 * sign, -0.8 * sign)))[sign < 0]
    assert_law(0.6 - sign * far, lambda width: _below(0.6, 1, width) / _below(0.6, 1, 1.4))


def _below(distance, duration, width):
    """The chance that a Bessel bridge from 0 to `distance` stays below `width`."""
    images = distance + 2 * np.multiply.outer(np.arange(-15, 16), width)
    return (images * np.exp((distance**2 - images**2) / (2 * duration))).sum(axis=0) / distance


def test_the_range_of_a_standard_bridge_has_kuipers_law():
    least, most = sample("range")
    k = np.arange(1, 30)[:, None]
    assert_law(most - least, lambda r: 1 - 2 * ((4 * k**2 * r**2 - 1) * np.exp(-2 * k**2 * r**2)).sum(axis=0))


def test_a_standard_bridge_peaks_at_a_uniform_time():
    assert_law(sample("peak time", duration=3)[0], stats.uniform(0, 3).cdf)


@pytest.mark.parametrize(("distance", "duration"), [(0.5, 1), (1e-3, 1), (1e-20, 1e-40), (5, 0.01)])
def test_bessel_height(distance, duration):
    assert_law(sample("height", 0, distance, duration)[0], lambda width: _below(distance, duration, width))


@pytest.mark.parametrize(
    ("start", "end", "time"), [(1, 0.5, 0.3), (0, 2, 0.9), (0.7, 0, 0.5), (30, 31, 0.01)]
)
def test_a_point_of_a_bessel_bridge(start, end, time):
    def kept_positive(x, y, t):
        return np.exp(-((x - y) ** 2) / (2 * t)) * -np.expm1(-2 * max(x, 1e-12) * y / t)

    grid = np.linspace(max(min(start, end) - 6, 0), max(start, end) + 6, 100_001)
    cdf, _ = cdf_of(lambda y: kept_positive(start, y, time) * kept_positive(end, y, 1 - time), grid)
    assert_law(sample("bessel", start, end, 1, time)[0], cdf)


def test_exit_time():
    odd = 2 * np.arange(60)[:, None] + 1
    modes = 4 / np.pi * (-1.0) ** (odd // 2) / odd
    assert_law(
        sample("exit time")[0], lambda t: 1 - (modes * np.exp(-(odd**2) * np.pi**2 * t / 8)).sum(axis=0)
    )


def test_the_gamma_envelope_covers_the_exit_density():
    times = np.append(np.geomspace(0.01, 12, 200_001), 1)
    envelope = exit_time.ENVELOPE_FACTOR * stats.gamma.pdf(
        times, exit_time.ENVELOPE_SHAPE, scale=1 / exit_time.ENVELOPE_RATE
    )
    assert 0.9999 < (2 * exit_density(1.0, times, 2) / envelope).max() <= 1


@pytest.mark.parametrize(("first", "second", "exit_at"), [(0.2, 0.7, 1), (1, 3.9, 4), (0.001, 0.03, 0.05)])
def test_meander_points(first, second, exit_at):
    grid = np.linspace(1e-9, 2 - 1e-9, 20_001)
    for time, distances in zip((first, second), sample("meander", first, second, exit_at), strict=True):
        cdf, _ = cdf_of(
            lambda y, time=time: killed_density(1, y, time, 2) * exit_density(y, exit_at - time, 2), grid
        )
        assert_law(distances, cdf)


def test_a_very_late_exit_needs_no_meander():
    grid = np.linspace(1e-9, 2 - 1e-9, 20_001)
    for time, distances in zip((0.2, 5.9), sample("meander", 0.2, 5.9, 40, count=10_000), strict=True):
        odd = 2 * np.arange(60)[:, None] + 1
        modes = (
            np.sin(odd * np.pi * grid / 2)
            / odd
            * np.exp(-(odd**2) * np.pi**2 * (exit_time.LATE_EXIT - time) / 8)
        )
        cdf, _ = cdf_of(
            lambda y, time=time, modes=modes: killed_density(1, y, time, 2) * modes.sum(axis=0), grid
        )
        assert_law(distances, cdf)
