import math
from dataclasses import asdict
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from exactsim_cli.models.payoff_bounds import payoff_bounds
from exactsim_cli.report.ks import against_law, between_samples
from exactsim_cli.runner.moments import Moments, root_mean_square
from exactsim_cli.studies.convergence import fit_slope
from tests.support import gbm, problem_of


@given(st.lists(st.lists(st.integers(-1000, 1000), min_size=1, max_size=20), min_size=2, max_size=8))
def test_moments_merge_stably_far_from_zero(blocks):
    merged = sum((Moments.of(1e9 + np.array(block)) for block in blocks), Moments())
    values = [value for block in blocks for value in block]
    mean = Fraction(sum(values), len(values))
    assert merged.mean == pytest.approx(1e9 + mean, rel=1e-15)
    assert merged.squares == pytest.approx(
        float(sum((value - mean) ** 2 for value in values)), rel=1e-6, abs=1e-6
    )


@pytest.mark.parametrize("scale", [2.0**-1060, 1e-174, 1e-101, 1e99, 1e200, 2.0**1020])
def test_moments_hold_anywhere_in_double_range(scale):
    blocks = [np.zeros(3), np.array([1.0, 2]), np.array([-15.0, 15, 15, 15]), np.zeros(2)]
    saved = (Moments(**asdict(Moments.of(scale * block))) for block in blocks)
    merged, values = sum(saved, Moments()), np.concatenate(blocks)
    ours = merged.mean / scale, merged.std_error / scale, merged.effective_count()
    theirs = values.mean(), stats.sem(values), values.sum() ** 2 / (values**2).sum()
    assert ours == pytest.approx(theirs, rel=1e-12 if scale > 1e-300 else 1e-3)
    assert root_mean_square(scale * values) / scale == pytest.approx(np.sqrt(np.mean(values**2)), rel=1e-3)


@pytest.mark.parametrize(
    ("payoff", "bounds"),
    [
        ("5 * (x > 1) - 1", (-1, 4)),
        ("max(90 - x, 0) * stays_below(120)", (0, 90)),
        ("max(x - 90, 0) * stays_below(120)", (0, math.inf)),
        ("exp(-hit_time(120))", (0, 1)),
        ("where(x_min < 50, 2, -sin(x))", (-1, 2)),
        ("1 / (1 + (x - 100)**2)", (0, 1)),
        ("1 / (x - 100)", (-math.inf, math.inf)),
        ("(x - 100)**-2", (-math.inf, math.inf)),
        ("discount * stays_above(100)", (0, 0)),
    ],
)
def test_payoff_bounds(payoff, bounds):
    problem = problem_of(gbm(), estimates={"it": payoff})
    assert payoff_bounds(problem, problem.estimates["it"]) == bounds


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
