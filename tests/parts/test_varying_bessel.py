"""Steps of a squared Bessel process of varying dimension, against its Laplace transform."""

import numpy as np
import pytest

from exactsim_cli.algorithms.paths.varying_bessel import dimension_at, fit_dimension, squared_bessel_step
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import make_rng
from exactsim_cli.expressions.chebyshev import points_on
from tests.square_root_truth import assert_transform, largest_error, quadrature, transform_of
from tests.support import MOST_STANDARD_ERRORS

EDGES, ULP = np.arange(23) / 8, 2.0**-52
DIMENSIONS = {
    "seasonal": lambda v: 6 + 2 * np.sin(6 * v),
    "touches 0": lambda v: 3 * (v - 1) ** 2,
    "tiny": lambda v: 0.05 + 0.04 * np.cos(5 * v),
    "steep": lambda v: 1 + 40 * v,
    "steps": lambda v: np.where(v <= 1, 0.3, np.where(v <= 1.5, 5.0, 0.0)),
}


@kernel
def _draw(rng, dimension, start, end, square, ends):
    for row in range(len(ends)):
        ends[row] = squared_bessel_step(rng, dimension, start, end, square)
    return dimension_at(dimension, end)


def drawn(delta, start, end, square):
    ends, dimension = np.empty(200_000), fit_dimension(EDGES, delta(points_on(EDGES)))
    last = _draw(make_rng(np.random.SeedSequence(1)), dimension, start, end, square, ends)
    assert last == pytest.approx(delta(end), abs=1e-12)
    return ends


def truth(delta, start, end, square):
    w, weights = quadrature(end - start, end - EDGES)
    return transform_of(square, end - start, w, delta(end - w) * weights)


@pytest.mark.parametrize("name", DIMENSIONS)
@pytest.mark.parametrize(
    "step", [(0.0, 2.1, 0.0), (0.3, 1.0, 0.5), (0.99, 1.02, 0.01), (1.25, 1.2501, 0.0)], ids=str
)
def test_the_law_of_a_step(name, step):
    assert_transform(drawn(DIMENSIONS[name], *step), truth(DIMENSIONS[name], *step))


def test_a_step_of_a_few_ulps_over_a_jump_of_the_dimension():
    w, weights = quadrature(5 * ULP, [2 * ULP])
    transform = transform_of(ULP, 5 * ULP, w, np.where(w < 2 * ULP, 5, 0.3) * weights)
    assert_transform(drawn(DIMENSIONS["steps"], 1 - 3 * ULP, 1 + 2 * ULP, ULP), transform)


def test_a_slightly_wrong_dimension_is_caught():
    delta, step = DIMENSIONS["seasonal"], (0.0, 2.1, 0.0)
    wrong = drawn(lambda v: delta(v) + 0.05 * (2.1 - v), *step)
    assert largest_error(wrong, truth(delta, *step)) > MOST_STANDARD_ERRORS
