from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from exactsim_cli.report.ks import against_law, between_samples
from exactsim_cli.runner.moments import Moments
from exactsim_cli.studies.convergence import fit_slope


@given(st.lists(st.lists(st.integers(-1000, 1000), min_size=1, max_size=20), min_size=2, max_size=8))
def test_moments_merge_stably_far_from_zero(blocks):
    merged = sum((Moments.of(1e9 + np.array(block)) for block in blocks), Moments())
    values = [value for block in blocks for value in block]
    mean = Fraction(sum(values), len(values))
    assert merged.mean == pytest.approx(1e9 + mean, rel=1e-15)
    assert merged.squares == pytest.approx(
        float(sum((value - mean) ** 2 for value in values)), rel=1e-6, abs=1e-6
    )


def test_a_stratified_error_leaves_out_the_variance_between_strata():
    moments = Moments.of(np.array([0.0, 2, 100, 104]), np.array([0, 0, 1, 1]))
    assert moments.std_error == pytest.approx(np.sqrt(2 * 2 + 2 * 8) / 4)


@pytest.mark.parametrize(("size", "shift"), [(7, 0), (1000, 0), (50_000, 0), (50_000, 0.03)])
def test_ks_agrees_with_scipy(size, shift):
    sample, other = np.random.default_rng(1).normal([[shift], [0]], size=(2, size))
    ours = against_law(
        sample, SimpleNamespace(cdf=stats.norm.cdf, cdf_left=stats.norm.cdf, error=0, source="")
    )
    theirs = stats.kstest(sample, stats.norm.cdf)
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-10)
    assert ours.p_value == pytest.approx(theirs.pvalue, rel=0.05)
    assert between_samples(sample, other).statistic == pytest.approx(stats.ks_2samp(sample, other).statistic)


@pytest.mark.parametrize(("atom", "agrees"), [(0.3, True), (0.31, False)])
def test_ks_allows_for_an_atom_and_sees_its_mass(atom, agrees):
    law = SimpleNamespace(
        cdf=lambda x: np.where(x >= 0, 0.3 + 0.7 * x, 0),
        cdf_left=lambda x: np.where(x > 0, 0.3 + 0.7 * x, 0),
        error=0,
        source="",
    )
    uniforms = np.random.default_rng(1).random((2, 200_000))
    p_value = against_law(uniforms[0] * (uniforms[1] > atom), law).p_value
    assert p_value > 0.01 if agrees else p_value < 1e-9


def test_slope():
    assert fit_slope([1, 8, 64], [1, 0.5, 0.25], 100).value == pytest.approx(-1 / 3)
