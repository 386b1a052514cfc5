"""poisson_kernel warns from the model, whatever the sample happens to show."""

import pytest

from tests.support import HALF_LINE, cir, custom, gbm, ou, simulate, sine

NEAR_ZERO = cir(1, 0.04, 0.25, 0.04)


def record(model, estimate, horizon=1):
    return simulate(model, horizon, [estimate], 1000, algorithm="poisson_kernel", reference="none").record


def is_warned(*arguments):
    return any("heavy-tailed" in warning for warning in record(*arguments)["warnings"])


@pytest.mark.parametrize(
    ("model", "estimate"),
    [
        (NEAR_ZERO, "x < 0.005"),
        (NEAR_ZERO, "x * stays_above(1e-7)"),
        (custom("2 / x", 1, -1, ("-inf", 0)), "x"),
        (custom(4, 1, 0), "x"),
    ],
    ids=str,
)
def test_heavy_weights_are_warned_of(model, estimate):
    assert is_warned(model, estimate)


@pytest.mark.parametrize(
    ("model", "estimate"),
    [
        (ou(), "x"),
        (sine(), "x_max"),
        (gbm(), "x"),
        (NEAR_ZERO, "stays_above(0.02)"),
        (custom("1 / x", 1, 1, HALF_LINE), "x"),
    ],
    ids=str,
)
def test_light_weights_are_not(model, estimate):
    assert not is_warned(model, estimate)


def test_dropping_the_paths_below_the_deepest_floor_is_labelled_biased():
    on_the_feller_border = record(cir(0.5, 0.25, 0.5, 0.1), "x")
    assert not on_the_feller_border["exact"] and "dropped" in on_the_feller_border["warnings"][0]
    assert record(NEAR_ZERO, "x")["exact"]
