"""A quantile from windows is that of the whole sample."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exactsim_cli.errors import RunError
from exactsim_cli.expressions.ranges import UNBOUNDED
from exactsim_cli.runner.quantiles import QuantileSample, TailSample
from exactsim_cli.runner.windows import Window


def window_of(blocks, level):
    whole = Window.of(blocks[0], level, True)
    for block in blocks[1:]:
        whole = Window.joined([whole, Window.of(block, level, True)])
    return whole


@given(
    st.integers(0, 2**32),
    st.floats(1e-4, 1 - 1e-4),
    st.sampled_from([0, 2, 15]),
    st.sampled_from([1e-200, 1, 1e200]),
)
def test_any_blocks_give_the_order_statistic_and_the_mean_above_it(seed, level, digits, unit):
    rng = np.random.default_rng(seed)
    blocks = [
        unit * rng.normal(size=size).round(digits) for size in rng.integers(1, 5000, rng.integers(1, 8))
    ]
    ordered = np.sort(np.concatenate(blocks))
    quantile = QuantileSample.of(window_of(blocks, level), UNBOUNDED)
    q = ordered[math.ceil(len(ordered) * level - 1e-9) - 1]
    assert quantile.moments.mean == q and quantile.interval.low <= q <= quantile.interval.high
    terms, tail = q / unit + np.maximum(ordered - q, 0) / unit / (1 - level), TailSample.of(quantile).moments
    assert tail.mean / unit == pytest.approx(terms.mean(), abs=1e-9)
    assert tail.std_error / unit == pytest.approx(terms.std() / math.sqrt(max(len(terms) - 1, 1)), abs=1e-9)


def test_a_window_grows_as_the_root_of_the_paths():
    blocks = np.random.default_rng(1).normal(size=(64, 2**14))
    assert len(window_of(blocks, 0.5).values) < 13 * math.sqrt(blocks.size)


def test_blocks_that_are_not_alike_fail_rather_than_mislead():
    with pytest.raises(RunError, match="outside the values"):
        window_of(np.arange(20_000.0).reshape(2, -1), 0.5)
