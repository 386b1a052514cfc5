"""The functions that run in vector registers, against arbitrary precision."""

import math

import mpmath
import numpy as np

from exactsim_cli.compiled.elementary import exp, log, log_from_below, nearest_whole
from exactsim_cli.compiled.jit import kernel


@kernel
def _fill(x, out):
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = exp(x[i]), log(x[i]), log_from_below(x[i])
        out[3, i] = nearest_whole(x[i])


def values_at(x):
    out = np.empty((4, len(x)))
    _fill(np.array(x, float), out)
    return out


def units_off(values, function, points):
    with mpmath.workdps(40):
        return max(
            abs(value - function(x)) / math.ulp(value) for value, x in zip(values, points, strict=True)
        )


def test_exp():
    rng = np.random.default_rng(1)
    x = np.concatenate(
        [rng.uniform(-745, 709, 3000), rng.normal(size=3000), 10.0 ** rng.uniform(-20, 0, 500)]
    )
    assert units_off(values_at(x)[0], mpmath.exp, x) <= 2
    extremes = [0, -746, -1e300, -math.inf, 709.8, 1e300, math.inf, math.nan]
    np.testing.assert_equal(values_at(extremes)[0], [1, 0, 0, 0, math.inf, math.inf, math.inf, math.nan])


def test_log():
    rng = np.random.default_rng(1)
    x = np.concatenate(
        [10.0 ** rng.uniform(-307, 308, 3000), rng.uniform(0.5, 2, 3000), 1 + 1e-9 * rng.normal(size=500)]
    )
    assert units_off(values_at(x)[1], mpmath.log, x) <= 2


def test_the_rough_log_is_a_close_lower_bound():
    x = np.append(np.exp(np.random.default_rng(1).uniform(-40, 0, 500_000)), 2.0 ** -np.arange(60))
    shortfall = np.log(x) - values_at(x)[2]
    assert shortfall.min() > 0 and shortfall.max() < 0.06
    assert values_at([0.0])[2] < -700


def test_nearest_whole():
    x = np.append(np.random.default_rng(1).uniform(0, 2**31 - 1, 1000), [0, 0.5, 1.5])
    assert (values_at(x)[3] == np.rint(x)).all()
