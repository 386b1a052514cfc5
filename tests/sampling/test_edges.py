"""What happens next to an edge: jumps below a floor, and digits that run out. Each truth is written out here."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from exactsim_cli import InputError, RunError
from tests.support import (
    HALF_LINE,
    assert_close,
    assert_law,
    assert_share,
    cev,
    cir,
    column,
    custom,
    gbm,
    simulate,
)

WALKS = ["band_walk", "localization"]
SATURATING = custom("x * (1 - x/4)", "0.5 * x * (1 - x/4)", 1, (0, 4))


def brownian(intensity, size, x0=1, domain=HALF_LINE, drift=0):
    return custom(drift, 1, x0, domain, jumps={"intensity": intensity, "size": size})


def run(model, horizon, estimates, samples, **keys):
    return simulate(model, horizon, estimates, samples, reference="none", **keys)


@pytest.mark.parametrize("algorithm", WALKS)
def test_an_intensity_whose_integral_diverges_makes_every_path_jump_before_the_edge(algorithm):
    model = {**cev(0.5, x0=0.25), "jumps": {"intensity": "0.005/x", "size": 0.25}}
    result = run(model, 1, ["alive", "x", "x - 0.25 * jumps"], 20_000, algorithm=algorithm)
    assert result.estimates["alive"].value == 1
    assert_close(result.estimates["x"], 0.4730, 5e-5)  # by finite differences
    assert_close(result.estimates["x - 0.25 * jumps"], 0.25)  # a martingale


@pytest.mark.parametrize("algorithm", WALKS)
def test_every_default_of_jdcev_with_a_small_c_is_a_jump(algorithm):
    model = {"type": "jdcev", "x0": 10, "r": 0.05, "a": 10, "beta": -1, "b": 0, "c": 0.01}
    result = run(model, 1, ["jumps", "alive"], 30_000, algorithm=algorithm)
    assert (column(result, "jumps") + column(result, "alive") == 1).all()
    assert_close(result.estimates["jumps"], 0.308802, 1e-6)  # Carr and Linetsky's closed form


@pytest.mark.parametrize(("power", "factor"), [(1.5, 50), (1.9, 0.1), (1.98, 0.01)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_chance_of_a_jump_before_absorption(power, factor, sign):
    # u'' / 2 = factor * u / x^power with u(0) = 1. From 1e-6, one path in a million outlives the horizon.
    order, z = 1 / (2 - power), 2 * math.sqrt(2 * factor) / (2 - power) * 1e-6 ** (1 - power / 2)
    no_jump = float(2 * (z / 2) ** order * mpmath.besselk(order, z) / mpmath.gamma(order))
    model = brownian(f"{factor} / ({sign} * x)**{power}", "-x", sign * 1e-6, sorted((0, sign * math.inf)))
    assert_share(column(run(model, 1, ["jumps"], 30_000), "jumps") == 0, no_jump)


@pytest.mark.parametrize(
    ("drift", "factor", "edge"), [(0, 0.01, 0), (0, 0.01, 3), (0.3, 0.001, 0), (0.5, 1e-5, 0)], ids=str
)
def test_the_chance_of_reaching_a_level_before_a_jump_at_the_rate_c_over_x_squared(drift, factor, edge):
    # A Bessel process killed at that rate has the scale function x^b.
    power = 0.5 - drift + math.hypot(0.5 - drift, math.sqrt(2 * factor))
    away = f"(x - {edge})"
    model = brownian(f"{factor} / {away}**2", f"-{away}", edge + 0.1, (edge, "inf"), f"{drift} / {away}")
    result = run(model, 20, {"hit": f"hit_time({edge + 0.2}) < T", "jumps": "jumps", "alive": "alive"}, 3000)
    assert_share(column(result, "hit"), 0.5**power)
    assert (column(result, "jumps") + column(result, "alive") == 1).all()


@pytest.mark.parametrize("drift", [0, 0.5])
def test_the_laws_below_a_floor_hold_for_a_floor_in_plain_sight(drift, monkeypatch):
    # For a Bessel process they are exact at any depth, apart from the time taken, which does not matter here.
    monkeypatch.setattr("exactsim_cli.lamperti.approach._DEEPEST", 0.2)
    monkeypatch.setattr("exactsim_cli.algorithms.localized.limits.MOST_ROUNDING", 1)
    model = brownian("0.03 / x**2", "-x", 0.101, drift=f"{drift} / x")
    result = run(model, 21, {"hit": "hit_time(0.202) < T", "least": "x_min"}, 40_000)
    assert column(result, "x_min")[column(result, "x") > 0].min() > 0.01
    assert_share(column(result, "hit"), 0.5 ** (0.5 - drift + math.hypot(0.5 - drift, math.sqrt(0.06))))


def test_an_intensity_that_depends_on_history_is_judged_path_by_path():
    result = run(brownian("0.01 * (1 + t) / x**2 * (jumps < 2)", 0.2), 2, ["jumps", "alive"], 5000)
    dead = column(result, "alive") == 0
    assert dead.any() and (column(result, "jumps")[dead] == 2).all()


@pytest.mark.parametrize("intensity", ["0.1 / x", "0.1 / x * (jumps == 3) + 1e4 * (jumps < 3)"])
def test_band_walk_does_not_stall_on_a_pole_of_the_intensity(intensity):
    size = "-x * (jumps == 3)" if "jumps" in intensity else "-x"
    result = run(brownian(intensity, size), 1, ["alive"], 40_000, algorithm="band_walk")
    assert_close(result.estimates["alive"], 0.61955, 5e-5)  # by finite differences
    assert result.record["diagnostics"]["variates_per_path"] < 1e4  # a stalled path takes 1e8


@pytest.mark.parametrize(
    ("intensity", "size"), [("0.01 / x**2", "x"), ("0.01 / (x**2 * (1 + log(x)**2))", 1)]
)
def test_jumps_that_cannot_be_resolved_at_the_edge_are_refused(intensity, size):
    with pytest.raises(InputError, match="jumps cannot be resolved.*To run it exactly, bound the intensity"):
        simulate(brownian(intensity, size))


def test_such_jumps_fail_the_run_if_only_an_unusual_history_has_them():
    with pytest.raises(RunError, match="jumps cannot be resolved"):
        run(
            brownian("0.01 / x**2 * (jumps >= 7) * (jumps < 1000) + 1e3 * (jumps < 7)", "x * (jumps >= 7)"),
            1,
            ["x"],
            2000,
        )


@pytest.mark.parametrize("algorithm", ["transition", *WALKS])
@pytest.mark.parametrize(
    "size", ["x * (exp(z) - 1)", "x * exp(z) - x", "-x / (1 + exp(z))", "x * tanh(min(z, 0))"]
)
def test_a_jump_that_only_rounds_to_the_edge_is_no_default(algorithm, size):
    mark = {"type": "double_exponential", "p_up": 0, "rate_up": 1, "rate_down": 0.1}
    model = gbm(0.02, 0.2, 1, jumps={"intensity": 1, "size": size, "mark": mark})
    result = run(model, 1, ["alive", "log(x)"], 10_000, algorithm=algorithm)
    assert result.estimates["alive"].value == 1
    # The means of z, of z - log(1 + exp(z)), and of 2 z + log 2 - log(1 + exp(2 z)).
    excess = [(special.digamma(rate / 2 + 1) - special.digamma(rate / 2 + 0.5)) / 2 for rate in (0.1, 0.05)]
    means = {"-": -10 - (math.log(2) - excess[0]), "t": -20 + excess[1]}
    assert_close(
        result.estimates["log(x)"], means["-"] if size[0] == "-" else means["t"] if "tanh" in size else -10
    )


def test_a_jump_that_rounds_to_an_upper_edge_is_no_default_but_a_real_one_is():
    mark = {"type": "exponential", "rate": 0.05}
    jumps = {"intensity": 1, "size": "(49 - x) * where(z < 2, 1, 1 - exp(-z))", "mark": mark}
    result = run(custom(0, "0.2 * (49 - x)", 48, ("-inf", 49), jumps=jumps), 1, ["alive"], 20_000)
    assert_share(column(result, "alive"), math.exp(math.expm1(-0.1)))
    assert ((column(result, "x") < 49) == column(result, "alive")).all()


def test_a_state_that_underflows_stays_off_the_edge():
    result = run(cir(0.1, 0.01, 1, 0.01), 5, ["x == 0", "x < 1e-300"], 100_000)
    scale = -math.expm1(-0.5) / 0.4
    assert result.estimates["x == 0"].value == 0
    rounded = (column(result, "x") == np.finfo(float).tiny).sum()
    assert f"On {rounded:,} of 100,000 paths" in result.record["warnings"][0]
    assert_close(
        result.estimates["x < 1e-300"], stats.ncx2.cdf(1e-300 / scale, 0.004, 0.01 * math.exp(-0.5) / scale)
    )


@pytest.mark.parametrize("algorithm", WALKS)
def test_logistic_growth_saturates(algorithm):
    result = run(SATURATING, 40, ["x > 3.999", "x < 4", "alive", "stays_below(4)"], 2000, algorithm=algorithm)
    assert {estimate.value for estimate in result.estimates.values()} == {1}


@pytest.mark.parametrize(
    ("volatility", "domain"),
    [("3 * x - x**2", (0, 3)), ("(x - 5) * (8 - x)", (5, 8)), ("2.25 - x**2", (-1.5, 1.5))],
)
def test_a_path_comes_back_from_nearer_to_an_edge_than_x_resolves(volatility, domain):
    # With the share s of the way across, the odds s / (1 - s) are a GBM, and their logarithm is 3 W.
    low, high = domain
    share = f"((x - {low}) / 3)"
    model = custom(f"13.5 * {share} * (1 - {share}) * (1 - 2 * {share})", volatility, low + 1.5, domain)
    x = column(run(model, 100, ["x"], 20_000), "x")
    with np.errstate(divide="ignore"):
        log_odds = np.log((x - low) / (high - x))
    for cut in (-30, -10, 0, 10, 30):
        assert_share(log_odds < cut, stats.norm.cdf(cut / 30))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_jump_starts_from_nearer_to_an_edge_than_x_resolves(sign):
    # The distance from 7 is a GBM that falls to about exp(-50), and is then multiplied by exp(50), once.
    jumps = {"intensity": "300 * (t > 0.9) * (jumps < 1)", "size": "(x - 7) * (exp(50) - 1)"}
    model = custom(
        "-50 * (x - 7)", f"{3 * sign} * (x - 7)", 7 + sign, sorted((7, sign * math.inf)), jumps=jumps
    )
    assert_law(np.log(np.abs(column(run(model, 1, ["jumps"], 10_000), "x") - 7)), stats.norm(-4.5, 3).cdf)


@pytest.mark.long
def test_a_minimum_that_stops_at_the_deepest_floor_is_warned_of():
    on_the_feller_border = cir(0.5, 0.25, 0.5, 0.01)
    assert "closer to an edge" in run(on_the_feller_border, 1, ["x_min"], 1000).record["warnings"][0]
    assert not run(on_the_feller_border, 1, ["x_max"], 1000).record["warnings"]


def test_what_no_coordinate_resolves_is_refused_before_the_run():
    with pytest.raises(InputError, match="closer to the edge x = 4 than double precision.*To run it exactly"):
        simulate(custom("x * log(4/x)", "0.5 * x * log(4/x)", 1, (0, 4)), 40)


def test_the_edge_that_a_refusal_suggests_gives_the_true_value():
    def withdrawals(edge):
        return custom("0.06*x - 120", "0.04 * sqrt(12) * x", 2000, (edge, "inf"))

    with pytest.raises(InputError, match=r"To run it exactly.*domain: \[0.01, inf\]\n.*biased"):
        simulate(withdrawals(0), 30)
    assert_close(run(withdrawals(0.01), 30, ["1 - alive"], 4000).estimates["1 - alive"], 0.44782, 1e-5)


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (custom("2*x*(1 - x)", "0.5*x*(1 - x)", 0.5, (0, 1)), "sqrt(x) - x"),
        (custom("2*x*(1 - x)", "0.5*x*(1 - x)", 0.5, (0, 1)), "0.1 * sin(pi * x)"),
        (custom("2*x*(1 - x)", "0.5*x*(1 - x)", 0.5, (0, 1)), "1 - 2*x"),
        (gbm(-2, 0.2, 1), "log(1 + x) - x"),
        (gbm(-2, 0.2, 1), "-0.999999999999999 * x"),
    ],
    ids=str,
)
def test_a_jump_from_next_to_an_edge_that_stays_inside_is_no_default(model, size):
    model = {**model, "jumps": {"intensity": 0.05, "size": size}}
    algorithm = "localization" if model["type"] == "custom" else "auto"
    assert run(model, 25, ["alive"], 300, algorithm=algorithm).estimates["alive"].value == 1


def test_a_landing_that_rounding_would_decide_fails_the_run():
    with pytest.raises(RunError, match="cannot be told whether it defaulted"):
        run(gbm(jumps={"intensity": 1, "size": "-sqrt(x)**2"}), 1, ["alive"], 100)


@pytest.mark.long
def test_the_size_of_a_jump_sees_the_true_distance_from_the_edge():
    # log(x - 1) is about -100 when the one jump divides it by 20.
    jumps = {"intensity": "1e4 * (t > 0.998) * (jumps < 1)", "size": "(x - 1)**0.05 - (x - 1)"}
    model = custom("-100 * (x - 1)", "0.5 * (x - 1)", 2, (1, "inf"), jumps=jumps)
    result = run(model, 1, ["log(x - 1)"], 300, algorithm="localization")
    assert_close(result.estimates["log(x - 1)"], -100.125 * (0.9981 / 20 + 0.0019))


def test_jumps_on_the_way_back_from_a_floor_are_counted():
    a = 2 * 0.1 * 2 ** (-40 * 0.05) / 0.05**2
    no_jump = float(2 * a**10 * mpmath.besselk(20, 2 * math.sqrt(a)) / mpmath.gamma(20))
    model = brownian("0.1 * (x - 1)**-1.95", "1 - x", 1 + 2**-40, (1, "inf"))
    assert_share(column(run(model, 1, ["jumps"], 400_000), "jumps") == 0, no_jump)
