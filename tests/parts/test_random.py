import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli.compiled import bulk_random, random
from exactsim_cli.compiled.distributions import gamma, poisson
from exactsim_cli.compiled.jit import kernel
from tests.support import LEAST_P_VALUE, assert_law, assert_share

KINDS = [
    "uniform",
    "normal",
    "exponential",
    "bulk uniform",
    "bulk normal",
    "bulk exponential",
    "gamma",
    "poisson",
]


@kernel
def _fill(rng, kind, parameter, out):
    for row in out:
        if kind == 3:
            bulk_random.fill_uniform(rng, row, len(row))
        elif kind == 4:
            bulk_random.fill_normal(rng, row, len(row))
        elif kind == 5:
            bulk_random.fill_exponential(rng, row, len(row))
        else:
            for i in range(len(row)):
                if kind < 3:
                    row[i] = (
                        random.uniform(rng)
                        if kind == 0
                        else random.normal(rng)
                        if kind == 1
                        else random.exponential(rng)
                    )
                else:
                    row[i] = gamma(rng, parameter) if kind == 6 else poisson(rng, parameter)


def draw(kind, rows, parameter=0.0):
    rng, out = random.make_rng(np.random.SeedSequence(1)), np.empty((rows, 250))
    _fill(rng, KINDS.index(kind), float(parameter), out)
    return out.ravel(), rng


def test_the_generator_is_numpys_sfc64():
    words = np.random.SFC64(np.random.SeedSequence(1)).random_raw(3 * random.BULK + 250)[-250:]
    assert (draw("uniform", 1)[0] == ((words >> np.uint64(11)) | np.uint64(1)) * 2.0**-53).all()


@pytest.mark.parametrize("kind", KINDS[:6])
def test_basic_laws_in_their_bodies_and_tails(kind):
    law = {"uniform": stats.uniform, "normal": stats.norm, "exponential": stats.expon}[kind.split()[-1]]
    sample, rng = draw(kind, 40_000)
    assert random.total_variates(rng) == len(sample)
    tails = 10.0 ** np.arange(-5.5, -2, 0.5)
    chances = np.concatenate([[0], tails, np.linspace(0.01, 0.99, 500), 1 - tails[::-1], [1]])
    counts = np.histogram(sample, law.ppf(chances))[0]
    assert stats.chisquare(counts, len(sample) * np.diff(chances)).pvalue > LEAST_P_VALUE
    assert_share(sample > law.isf(1e-5), 1e-5)
    for lag in (1, 250):  # the next generator, and the same one's next variate
        assert abs(np.corrcoef(sample[lag:], sample[:-lag])[0, 1]) < 4.5 / math.sqrt(len(sample))


@pytest.mark.parametrize("table", ["NORMAL", "EXPONENTIAL"])
def test_the_top_layer_of_a_ziggurat_has_the_area_of_the_others(table):
    widths, heights = getattr(random, f"{table}_WIDTHS"), getattr(random, f"{table}_HEIGHTS")
    areas = widths[1:-1] * np.diff(heights[1:])
    assert areas == pytest.approx(widths[0] * heights[1], rel=1e-9)


@pytest.mark.parametrize("shape", [0.02, 0.7, 1, 3.3, 1e5])
def test_gamma(shape):
    assert_law(draw("gamma", 2000, shape)[0], stats.gamma(shape).cdf)


@pytest.mark.parametrize("mean", [0.01, 3, 9.99, 10, 47.3, 9e5, 3e7])
def test_poisson(mean):
    sample, law = draw("poisson", 4000, mean)[0], stats.poisson(mean)
    # Spreading each count over its own share of (0, 1) gives a uniform.
    values, index = np.unique(sample, return_inverse=True)
    spread = law.cdf(values)[index] - law.pmf(values)[index] * np.random.default_rng(1).random(len(sample))
    assert_law(spread, stats.uniform.cdf)


@pytest.mark.parametrize("kind", ["gamma", "poisson"])
@pytest.mark.parametrize("size", [1e13, 1e18, 1e22])
def test_huge_parameters_keep_the_right_spread(kind, size):
    assert_law((draw(kind, 2000, size)[0] - size) / math.sqrt(size), stats.norm.cdf)
