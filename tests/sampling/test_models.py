"""Every model against its reference, in mean and in law, with enough paths to reject a coarse scheme."""

import pytest

from exactsim_cli.config.bundled import bundled
from exactsim_cli.config.load import read_document
from exactsim_cli.models.registry import FAMILIES
from tests.support import HALF_LINE, JDCEV, assert_agrees, custom, ou, simulate

BUNDLED = {family: read_document(bundled(family)).data for family in FAMILIES}
NARROW_BUMP = "-x + where(abs(x - 0.3) < 0.01, 5 * (1 + cos(pi * (x - 0.3) / 0.01)), 0)"
CASES = {
    **{
        name: {key: data[key] for key in ("model", "horizon", "params", "curves", "estimates") if key in data}
        for name, data in BUNDLED.items()
    },
    "jdcev from 25": {"model": {**JDCEV, "x0": 25}, "estimates": ["max(5 - x, 0)"]},
    "bounded domain": {"model": custom("1 - 3*x", "sqrt(x*(1 - x))", 0.6, (0, 1))},
    "volatility x^1.5": {"model": custom("1 - x", "x**1.5", 1, HALF_LINE), "estimates": ["min(x, 3)"]},
    "narrow bump": {"model": custom(NARROW_BUMP, 1, 0), "horizon": 0.25},
    "sine volatility": {"model": custom("-x", "1 + 0.5*sin(x)")},
    "rational volatility": {"model": custom("-x", "0.2 + 0.1/(1 + x**2)")},
}


@pytest.mark.parametrize("case", CASES)
def test_exact_paths_agree_and_four_euler_steps_do_not(case):
    assert_agrees(simulate(**CASES[case], samples=2_000_000, keep_samples=False))
    # From 50, JDCEV is so nearly Brownian motion that four steps are off by only 1.3 standard errors.
    steps = 1 if case == "jdcev" else 4
    euler = simulate(
        **CASES[case], samples=2_000_000, keep_samples=False, algorithm={"name": "euler", "steps": steps}
    )
    with pytest.raises(AssertionError):
        assert_agrees(euler)
    assert euler.record["ks"]["p_value"] < 1e-5


@pytest.mark.parametrize("case", ["ou", "gbm", "cir"])
def test_closed_form_models_also_take_the_general_road(case):
    assert simulate(**CASES[case], samples=2).record["algorithm"] == "transition"
    assert_agrees(simulate(**CASES[case], samples=2_000_000, keep_samples=False, algorithm="band_walk"))


def test_missing_the_narrow_bump_would_be_noticed():
    truth = simulate(**CASES["narrow bump"], samples=2).estimates["x"].reference
    without = simulate(ou(), 0.25, samples=2_000_000, keep_samples=False).estimates["x"]
    assert abs(without.value - truth) > 20 * without.std_error
