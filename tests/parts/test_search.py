"""The search and the polynomials that kernels use, against NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exactsim_cli.compiled.jit import kernel
from exactsim_cli.expressions.curve_kernels import last_at_or_below, polynomial_in_two


@kernel
def _search(ascending, first, count, value):
    return last_at_or_below(ascending, first, count, value)


@kernel
def _evaluate(powers, degree, first, second):
    return polynomial_in_two(powers, degree, first, second)


@given(st.lists(st.integers(-30, 30), min_size=1, max_size=90), st.integers(0, 5))
def test_the_search_keeps_to_its_range(entries, first):
    ascending = np.array([99] * first + sorted(entries) + [-99] * 40, float)
    for value in np.arange(-31, 31.1, 0.5):
        expected = max(np.searchsorted(sorted(entries), value, "right") - 1, 0)
        assert _search(ascending, first, len(entries), value) == first + expected


@pytest.mark.parametrize("degree", [0, 5, 11])
def test_a_polynomial_in_two_variables(degree):
    powers = np.random.default_rng(degree).normal(size=(12, 12))
    expected = np.polynomial.polynomial.polyval2d(-0.7, 0.9, powers[: degree + 1])
    assert _evaluate(powers, degree, -0.7, 0.9) == pytest.approx(expected, abs=1e-14)
