"""The parts of Sobol sampling, and the tables of Bessel functions behind CIR's score."""

import mpmath
import numpy as np
import pytest
from scipy.special import ndtri

from exactsim_cli.brownian.coarse_to_fine import build, construction_at
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.normal_quantile import LEAST, quantile_table, to_normal_quantiles
from exactsim_cli.sensitivities.rules.bessel import bessel_slopes


@kernel
def quantiles(table, values):
    to_normal_quantiles(table, values, len(values))


@kernel
def built(construction, normals, path):
    build(construction, normals, path)


def test_the_normal_quantile_is_good_to_rounding():
    rng = np.random.default_rng(1)
    small = 2 ** rng.uniform(-53, -1, 50_000)
    u = np.concatenate([rng.random(50_000), small, 1 - small, [0, 0.5, 1]])
    quantiles(quantile_table(), values := u.copy())
    assert np.abs(values - ndtri(u.clip(LEAST, 1 - LEAST))).max() < 2e-14


@pytest.mark.parametrize("steps", [1, 2, 3, 12, 17, 100])
def test_the_construction_is_brownian_and_its_first_variate_gives_the_end(steps):
    times = np.append(0, np.cumsum(np.random.default_rng(steps).exponential(size=steps)))
    built(construction_at(times), np.eye(steps), loadings := np.zeros((steps + 1, steps)))
    assert loadings @ loadings.T == pytest.approx(np.minimum.outer(times, times), abs=1e-12 * times[-1])
    assert not loadings[-1, 1:].any()


@pytest.mark.parametrize("order", [-0.93, 0, 2.5, 240])
def test_the_slopes_of_the_bessel_series(order):
    def log_series(n, log_w):
        return mpmath.log(mpmath.besseli(n, 2 * mpmath.exp(log_w / 2))) - n * log_w / 2

    w = 10 ** np.random.default_rng(1).uniform(-20, 7, 12)
    with mpmath.workdps(40):
        truths = [
            [float(mpmath.diff(log_series, (order, mpmath.log(at)), n)) for at in w] for n in ((0, 1), (1, 0))
        ]
    assert np.array(bessel_slopes(order, w, True)) == pytest.approx(np.array(truths), rel=1e-9, abs=2e-8)
