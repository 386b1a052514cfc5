"""The baselines are biased, but each must be the scheme that it says it is."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli.algorithms.schemes import increments
from exactsim_cli.expressions.tree import evaluate
from tests.support import (
    BROWNIAN,
    JDCEV,
    assert_agrees,
    assert_close,
    assert_law,
    cir,
    column,
    custom,
    gbm,
    ou,
    problem_of,
    simulate,
)

KAPPA, THETA, SIGMA, X, H, W = 0.8, 0.3, 0.5, 0.2, 0.1, -0.17
EULER = X + KAPPA * (THETA - X) * H + SIGMA * math.sqrt(X) * W
HALF = (KAPPA * THETA - SIGMA**2 / 4) * -math.expm1(-KAPPA * H / 2) / KAPPA
DECAY, DAMPING = math.exp(-KAPPA * H / 2), 1 - KAPPA * H / 2


@pytest.mark.parametrize(
    ("scheme", "following"),
    [
        ("euler", EULER),
        ("milstein", EULER + SIGMA**2 * (W**2 - H) / 4),
        ("implicit_milstein", (EULER + KAPPA * X * H + SIGMA**2 * (W**2 - H) / 4) / (1 + KAPPA * H)),
        (
            "alfonsi1",
            (DAMPING * math.sqrt(X) + SIGMA * W / (2 * DAMPING)) ** 2 + (KAPPA * THETA - SIGMA**2 / 4) * H,
        ),
        ("alfonsi2", DECAY * (math.sqrt(HALF + DECAY * X) + SIGMA * W / 2) ** 2 + HALF),
    ],
)
def test_one_step_and_convergence(scheme, following):
    model = cir(KAPPA, THETA, SIGMA, X)
    increment = getattr(increments, scheme)(problem_of(model).model)
    assert X + evaluate(increment, {"x": X, "dt": H, "dW": W}) == pytest.approx(following, rel=1e-14)
    result = simulate(model, 1, ["x", "discount"], 50_000, algorithm={"name": scheme, "steps": 256})
    assert_agrees(result)
    assert not result.record["exact"] and result.record["warnings"][0].startswith("Biased")


def test_euler_has_exactly_its_own_law():
    x = column(simulate(ou(x0=1), algorithm={"name": "euler", "steps": 4}), "x")
    assert_law(x, stats.norm(0.75**4, math.sqrt(sum(0.75 ** (2 * k) for k in range(4)) / 4)).cdf)


def test_full_truncation_lets_the_hidden_state_stray_below_zero():
    def step(state, noise):
        return state + (0.1 - state.clip(0)) / 2 + np.sqrt(state.clip(0) / 2) * noise

    noise = np.random.default_rng(1).normal(size=(2, 200_000))
    expected = step(step(np.full(200_000, 0.1), noise[0]), noise[1]).clip(0)
    x = column(simulate(cir(1, 0.1, 1, 0.1), algorithm={"name": "euler", "steps": 2}), "x")
    assert (x == 0).any() and stats.ks_2samp(x, expected).pvalue > 1e-5


def test_discrete_monitoring_misses_what_bridges_see():
    # Spitzer's formula gives the mean maximum of a random walk.
    walk = sum(1 / math.sqrt(k) for k in range(1, 9)) / math.sqrt(2 * math.pi * 8)
    assert_close(
        simulate(BROWNIAN, 1, ["x_max"], algorithm={"name": "euler", "steps": 8}).estimates["x_max"], walk
    )
    assert_agrees(
        simulate(BROWNIAN, 1, ["x_max", "stays_above(-1)"], algorithm={"name": "euler_bridge", "steps": 8})
    )


@pytest.mark.parametrize(
    "model", [JDCEV, {**JDCEV, "beta": -0.5, "a": 5}], ids=["finite drift at 0", "infinite rate at 0"]
)
def test_time_scaled_jumps_converge(model):
    result = simulate(model, 1, ["alive", "x"], 50_000, algorithm={"name": "euler", "steps": 400})
    assert all(abs(estimate.z) < 4.5 for estimate in result.estimates.values())


def test_a_scheme_takes_a_discontinuous_drift():
    x = column(
        simulate(
            custom("where(x > 0, -1, 1)", 1, 0), 12, samples=5000, algorithm={"name": "euler", "steps": 2000}
        ),
        "x",
    )
    assert_law(x, stats.laplace(0, 0.5).cdf)


@pytest.mark.parametrize(("bridge", "finest"), [(False, "euler"), (True, None)])
def test_multilevel_has_the_mean_of_its_finest_level(bridge, finest):
    wanted = {"it": "max(x - 100, 0) * stays_above(90)"}
    ours = simulate(
        gbm(), 1, wanted, 1_000_000, algorithm={"name": "multilevel", "steps": 32, "bridge": bridge}
    ).estimates["it"]
    if finest:
        plain = simulate(gbm(), 1, wanted, 1_000_000, algorithm={"name": finest, "steps": 32}).estimates["it"]
        assert (
            abs(ours.value - plain.value)
            < 4.5 * math.hypot(ours.std_error, plain.std_error)
            < abs(ours.error)
        )
    else:
        assert abs(ours.z) < 4.5
