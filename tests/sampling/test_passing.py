"""Dates and levels that band_walk passes within a piece, and the problems that `transition` takes from it."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli import InputError
from tests.support import (
    LEAST_P_VALUE,
    assert_agrees,
    assert_close,
    assert_law,
    assert_share,
    column,
    custom,
    gbm,
    ou,
    simulate,
)


def states_of(result):
    """A row for each date, in order."""
    names = [name for name in result.samples.column_names if name.startswith("x(")]
    return np.array([column(result, name) for name in [*names, "x"]])


@pytest.mark.parametrize(
    ("kappa", "times"),
    [
        (0.4, np.arange(1, 301) / 300),
        (3, np.arange(0, 1001) / 1000),
        (-0.8, np.arange(1, 201) / 200),
        (1, np.append(np.sort(np.random.default_rng(1).uniform(0, 1, 400)), 1)),
        (6, np.arange(1, 13) / 12),
    ],
    ids=["runs", "stiff, from 0", "repelling", "uneven", "one by one"],
)
def test_the_innovations_between_dates_are_white_noise(kappa, times):
    """A state left over from a rejected proposal, or a run that stops by its future, would show in them."""
    paths = 6_000_000 // len(times)
    result = simulate(
        ou(kappa, 0, 1, 0.7), 1, samples=paths, times=times.tolist(), algorithm="band_walk", reference="none"
    )
    x = states_of(result)
    x, gaps = np.vstack([np.full(paths, 0.7), x[times > 0]]), np.diff(times[times > 0], prepend=0)[:, None]
    noise = (x[1:] - x[:-1] * np.exp(-kappa * gaps)) / np.sqrt(-np.expm1(-2 * kappa * gaps) / (2 * kappa))
    assert np.abs(noise).max() < 6.5
    assert_law(noise.ravel()[::3], stats.norm.cdf)
    assert_law(noise.sum(axis=0) / math.sqrt(len(noise)), stats.norm.cdf)
    for weight in (x[:-1], x[:-1] ** 3, np.roll(noise, 1, axis=0)):
        score = (noise[1:] * weight[1:]).sum() / math.sqrt((weight[1:] ** 2).sum())
        assert 2 * stats.norm.sf(abs(score)) > LEAST_P_VALUE


@pytest.mark.parametrize("times", [[1.0], {"count": 200}], ids=["no dates", "runs"])
@pytest.mark.parametrize(("kappa", "algorithm"), [(1.5, "band_walk"), (12, "band_walk"), (12, "transition")])
def test_the_passage_of_ou_to_its_mean_among_other_levels(kappa, algorithm, times):
    """On the clock (exp(2 kappa t) - 1) / 2 kappa it is Brownian motion's. Many proposals hit and are rejected."""
    levels = [0.4, 0.0, -0.2, 0.9]
    estimates = {str(level): f"min(hit_time({level}), 2)" for level in levels}
    paths = 400_000 if times == [1.0] else 50_000
    result = simulate(
        ou(kappa, 0, 1, 0.6), 1, estimates, paths, times=times, algorithm=algorithm, reference="none"
    )
    first, mean, last, _ = hits = [column(result, name) for name in estimates]

    def cdf(t):
        return 2 * stats.norm.sf(0.6 / np.sqrt(np.expm1(2 * kappa * t) / (2 * kappa)))

    assert_share(mean < 2, cdf(1))
    assert_law(mean[mean < 2], lambda t: cdf(t) / cdf(1))
    assert (first <= mean).all() and (mean <= last).all()
    for level, hit in zip(levels, hits, strict=True):
        assert (hit[np.sign(0.6 - level) * (column(result, "x") - level) < 0] < 2).all()
    # From its mean it is as likely to end above as below.
    assert_share(column(result, "x")[mean < 2] > 0, 0.5)


def test_a_discount_at_dates_within_a_piece():
    estimates = ["discount(0.3)", "discount(0.7)", "discount(0.7)*x(0.7)", "discount"]
    assert_agrees(simulate(ou(0.8, 0.5, 0.6, 1), 1, estimates, 10**6, algorithm="band_walk"))


def test_extremes_at_many_dates_hold_their_states():
    model = custom("sin(x)", 1, 0.3)
    result = simulate(model, 1, ["x_max", "x_min", "stays_below(1.5)"], 20_000, times={"count": 150})
    assert_agrees(result)
    x, most, least = states_of(result), column(result, "x_max"), column(result, "x_min")
    assert (least < x.min(axis=0)).all() and (x.max(axis=0) < most).all()
    assert ((most < 1.5) == column(result, "stays_below(1.5)")).all()


def test_a_decision_between_two_bounds():
    """Wald's formulas for the side and the mean time, and the side says nothing of the time from the middle."""
    result = simulate(custom(0.8, 1, 0, (-1, 1)), 40, ["default_time"], 10**6, reference="none")
    assert result.record["algorithm"] == "transition"
    side, time = column(result, "x"), column(result, "default_time")
    assert set(side) == {-1, 1}
    assert_share(side > 0, 1 / (1 + math.exp(-1.6)))
    assert_close(result.estimates["default_time"], math.tanh(0.8) / 0.8)
    assert stats.ks_2samp(time[side > 0], time[side < 0]).pvalue > LEAST_P_VALUE


JUMPS = {"intensity": 2, "size": "z", "mark": {"type": "normal", "mean": -0.1, "std": 0.4}}


@pytest.mark.parametrize(
    ("model", "estimates"),
    [
        (custom(-0.4, 0.7, 1), ["x_max", "x_min", "stays_between(0, 1.5)", "stays_above(0.5)*x"]),
        (custom(-0.4, 0.7, 1), ["min(hit_time(0.5), T)", "min(hit_time(1.4), T)", "x_max"]),
        (
            custom(0.3, 1, 0.2, (-0.5, 1)),
            ["alive", "min(default_time, T)", "stays_above(-0.5)", "x_max", "x(0.4)"],
        ),
        (custom(0.3, 1, 0.2, (-0.5, "inf"), jumps=JUMPS), ["alive", "stays_below(1)", "x"]),
        (custom("0.1*x", "0.3*x", 100, (80, 140)), ["alive", "x_min", "min(hit_time(120), T)"]),
        (gbm(), ["stays_between(85, 120)", "stays_above(-1)", "stays_above(90)*x", "x_max - x_min"]),
    ],
    ids=["ranges", "hits", "edges", "jumps", "geometric edges", "geometric ranges"],
)
def test_a_constant_drift_needs_no_rejection(model, estimates):
    result = simulate(model, 1, estimates, 500_000)
    assert result.record["algorithm"] == "transition"
    assert_agrees(result)


@pytest.mark.parametrize(
    ("model", "estimate", "dates"),
    [
        (custom("sin(x)", 1, jumps={**JUMPS, "size": "30*z"}), "x_max - x_min", 1),
        (custom("sin(x)", 1), "stays_above(0)", 300),
        (custom("sin(x + t)", 1), "x_max", 1),
        (custom(0.3, 1, 0.2, (-0.5, 1), jumps=JUMPS), "x_max", 2),
    ],
    ids=["extremes on wider tables", "runs", "in time", "constant drift"],
)
def test_variates_drawn_in_batches_are_counted_for_their_paths(model, estimate, dates):
    result = simulate(
        model, 1, [estimate], 3001, times={"count": dates}, output={"variates": True}, reference="none"
    )
    total = result.record["diagnostics"]["variates_per_path"]
    assert column(result, "variates").mean() == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_just_beyond_an_absorbing_edge_is_never_hit(sign):
    model = custom(0, 1, sign, sorted((sign * 1e-17, sign * math.inf)))
    result = simulate(model, 1, ["hit_time(0) < 2", "alive", "x_min*x_max"], 20_000, reference="none")
    assert not column(result, "hit_time(0) < 2").any() and (column(result, "x_min*x_max") > 0).all()
    assert_share(column(result, "alive"), 2 * stats.norm.cdf(1) - 1)


@pytest.mark.parametrize(("sigma", "horizon"), [(1e155, 1e-120), (1e-90, 1e20)])
def test_a_maximum_at_extreme_scales(sigma, horizon):
    most = column(simulate(custom(0, sigma, 0), horizon, ["x_max"], 20_000, reference="none"), "x_max")
    assert_law(most / (sigma * math.sqrt(horizon)), stats.halfnorm.cdf)


def test_a_variance_rate_that_underflows_is_not_taken_for_none():
    with pytest.raises(InputError, match="transition does not apply"):
        simulate(custom(0, 1e-170, 0), 1e160, ["x_max"], algorithm="transition")


def test_a_stiff_ou_process_takes_its_time_to_a_level_next_to_its_start():
    result = simulate(ou(20), 1, ["hit_time(1e-12) < 1e-24"], 20_000, reference="none")
    assert_close(result.estimates["hit_time(1e-12) < 1e-24"], 2 * stats.norm.sf(1))


@pytest.mark.parametrize(
    ("model", "horizon", "algorithm"),
    [(ou(20), 1, "transition"), (ou(20), 100, "band_walk"), (ou(50, domain=[-0.3, 0.3]), 1, "band_walk")],
    ids=["stiff", "tables too long", "paths end early"],
)
def test_auto_leaves_a_stiff_ou_process_to_the_quicker_algorithm(model, horizon, algorithm):
    assert (
        simulate(model, horizon, ["stays_below(0.2)"], 10, reference="none").record["algorithm"] == algorithm
    )
