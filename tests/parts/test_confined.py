"""Points and extremes of confined bridges, each against the method of images."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from exactsim_cli.brownian.confined import confined_midpoint, last_return, peak_or_trough
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import make_rng
from tests.support import assert_law, assert_share


@kernel
def _sample(rng, block, start, end, duration, band, marks, out):
    for row in out:
        if block == 0:
            row[0] = confined_midpoint(rng, start, end, duration, band[0], band[1])
        elif block == 1:
            row[0], row[1] = peak_or_trough(rng, start, end, duration, band, marks)
        else:
            row[0], row[1] = last_return(rng, end, duration, start)


def sample(block, start, end, duration, band=(0.0, 0.0), marks=(0.0, 0.0)):
    out = np.empty((200_000, 2))
    _sample(make_rng(np.random.SeedSequence(1)), block, start, end, duration, band, marks, out)
    return out.T


def killed_density(start, end, duration, low, high):
    shifts, normal = 2 * (high - low) * np.arange(-6, 7)[:, None], stats.norm(0, math.sqrt(duration))
    return (normal.pdf(end - start + shifts) - normal.pdf(end + start - 2 * low + shifts)).sum(axis=0)


@pytest.mark.parametrize(("start", "end", "duration"), [(0.5, 0.4, 0.1), (0.02, 0.3, 0.4), (0.1, 0.97, 0.6)])
def test_the_middle_of_a_confined_bridge(start, end, duration):
    y = np.linspace(0, 1, 4001)
    density = killed_density(start, y, duration / 2, 0, 1) * killed_density(end, y, duration / 2, 0, 1)
    masses = integrate.cumulative_simpson(density, x=y, initial=0)
    assert_law(
        sample(0, start, end, duration, (0.0, 1.0))[0], lambda at: np.interp(at, y, masses / masses[-1])
    )


def test_one_uniform_decides_between_a_peak_and_a_trough():
    signs, peaks = sample(1, 0.0, 0.0, 0.1, (-1.3, 0.3), (-1.25, 0.2))
    whole = killed_density(0, 0, 0.1, -1.3, 0.3)[0]
    for level in (0.2, 0.25):
        assert_share((signs > 0) & (peaks > level), 1 - killed_density(0, 0, 0.1, -1.3, level)[0] / whole)
    assert (peaks[signs > 0] < 0.3).all()


def test_a_bridge_that_may_pass_both_marks_is_left_undrawn():
    assert np.isnan(sample(1, 0.5, 0.5, 0.1, (0.0, 1.0), (0.3, 0.7))[1]).all()


def test_the_last_return_of_a_bessel_bridge_to_a_line():
    # Beyond the time s it stays above the line with the chance E[(1 - touch) / (1 - touch of 0)], given its place.
    slope, final, s = 0.6, 1.0, 0.2
    times, places = sample(2, slope, final, 1.0)
    r = np.linspace(1e-9, 5, 20_001)
    free = r * stats.norm.pdf(r, s * final, math.sqrt(s * (1 - s)))
    clear = -np.expm1(-2 * (r - slope * s).clip(0) * (final - slope) / (1 - s))
    assert_share(times < s, (free * clear).sum() / (free * -np.expm1(-2 * r * final / (1 - s))).sum())
    np.testing.assert_allclose(places, slope * times)
