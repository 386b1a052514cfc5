"""The lines that stand in for a curve never pass it."""

import numpy as np
import pytest

from exactsim_cli.algorithms.paths.boundaries import Boundary, fit_boundaries, line_short_of
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.models.model import REAL_LINE


@kernel
def _fill_lines(boundaries, clocks, positions, lines):
    for i in range(len(clocks)):
        lines[i, 0], lines[i, 1], lines[i, 2] = line_short_of(boundaries, 0, clocks[i], positions[i])


@pytest.mark.parametrize("seed", range(10))
def test_lines_stay_short_of_random_curves(seed):
    rng = np.random.default_rng(seed)
    size, speed, root, step = rng.uniform([0.1, 1, -2, -1], [3, 60, 2, 1])

    def curve(v):
        return size * np.sin(speed * v) + root * np.sqrt(v) + step * (v >= 0.4)

    boundaries = fit_boundaries([Boundary(curve, 1, np.array([0, 0.4, 1]), REAL_LINE, REAL_LINE)])
    clocks, gaps, lines = rng.uniform(0, 1, 2000), 10 ** rng.uniform(-9, 1, 2000), np.empty((2000, 3))
    positions = curve(clocks) - gaps
    _fill_lines(boundaries, clocks, positions, lines)
    distances, slopes, lengths = lines.T[:, :, None]
    elapsed = lengths * np.linspace(0, 1 - 1e-9, 200)
    assert (distances > 0).all()
    assert (lengths > 0).all()
    assert (
        positions[:, None] + distances + slopes * elapsed <= curve(clocks[:, None] + elapsed) + 1e-12
    ).all()
