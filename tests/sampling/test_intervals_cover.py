"""Over many seeds, 95% intervals cover the truth 95% of the time."""

import pytest

from exactsim_cli.config.load import read_document
from exactsim_cli.reference.lookup import Missing
from exactsim_cli.report.summary import judged
from exactsim_cli.runner.job import prepare
from tests.support import assert_share, cir, column, custom, ou, simulate, sine

CALL = {
    "model": sine(0.5),
    "horizon": 2,
    "estimates": {"it": "max(x - 0.5, 0) * stays_below(2)"},
    "samples": 4000,
}
SURVIVAL = {
    "model": cir(0.5, 0.06, 0.15, 0.06),
    "horizon": 1,
    "estimates": {"it": "stays_above(0.03)"},
    "samples": 4000,
}
# Multilevel has the mean of its finest scheme, which for OU is known: the variance of 16 Euler steps.
EULER = {"model": ou(), "horizon": 1, "estimates": {"it": "x**2"}, "samples": 4000}


@pytest.mark.parametrize(
    ("config", "algorithm", "truth"),
    [
        (CALL, "band_walk", 0.075905),
        (CALL, {"name": "ea1", "estimator": "rao_blackwell"}, 0.075905),
        (SURVIVAL, "poisson_kernel", 0.648489),
        (SURVIVAL, {"name": "poisson_kernel", "stratify": True}, 0.648489),
        (EULER, {"name": "multilevel", "steps": 16}, sum((15 / 16) ** (2 * k) for k in range(16)) / 16),
    ],
    ids=["plain", "rao_blackwell", "weighted", "stratified", "multilevel"],
)
@pytest.mark.long
def test_coverage_over_1000_seeds(config, algorithm, truth):
    job = prepare(read_document({**config, "algorithm": algorithm, "seed": 1}))
    estimates = [
        judged(job.independent(seed).block(0, False).moments["it"], Missing("")) for seed in range(1000)
    ]
    assert_share([estimate.ci_low <= truth <= estimate.ci_high for estimate in estimates], 0.95)
    # Intervals that are too wide would also pass the test above, nearly.
    assert_share([abs(estimate.value - truth) < estimate.std_error for estimate in estimates], 0.6827)


@pytest.mark.parametrize(
    ("plain", "better"),
    [
        ("ea1", {"name": "ea1", "estimator": "rao_blackwell"}),
        ("poisson_kernel", {"name": "poisson_kernel", "stratify": True}),
    ],
    ids=["rao_blackwell", "stratified"],
)
def test_variance_is_reduced(plain, better):
    errors = [
        simulate(**{**CALL, "samples": 100_000}, algorithm=choice).estimates["it"].std_error
        for choice in (plain, better)
    ]
    assert errors[1] < 0.9 * errors[0]


def test_weighted_samples_carry_their_weights_and_skip_the_ks_test():
    result = simulate(**SURVIVAL, algorithm="poisson_kernel")
    weight = column(result, "weight")
    assert (weight * column(result, "it")).mean() == pytest.approx(result.estimates["it"].value)
    assert result.record["diagnostics"]["effective_sample_size"] == pytest.approx(
        weight.sum() ** 2 / (weight**2).sum()
    )
    assert result.record["ks"] is None and not result.record["warnings"]


def test_degenerate_weights_are_warned_of():
    result = simulate(custom(6, 1, 0), algorithm={"name": "poisson_kernel", "rate": 20}, samples=20_000)
    assert any("weights make the intervals unreliable" in warning for warning in result.record["warnings"])


def test_a_floor_is_labelled_biased():
    record = simulate(**SURVIVAL, algorithm={"name": "poisson_kernel", "floor": 0.05}).record
    assert not record["exact"] and "floor" in record["warnings"][0]
    assert record["estimates"]["it"]["z"] < -10
