"""Sensitivities against closed forms and the PDE, and the method that each figure names."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm, poisson

from exactsim_cli.sensitivities.rules.diffusion import sweep
from tests import figure_truths as truth
from tests.support import (
    AJD,
    HALF_LINE,
    MOST_STANDARD_ERRORS,
    assert_close,
    cev,
    cir,
    column,
    custom,
    gbm,
    heston,
    lognormal_jumps,
    ou,
    simulate,
)

OPTIONS = {"call": "exp(-r*T) * max(x - K, 0)", "digital": "x > K"}
GREEKS = {
    "delta": "model.x0",
    "gamma": ["model.x0", "model.x0"],
    "vega": "model.sigma",
    "rho": "params.r",
    "vanna": ["model.x0", "model.sigma"],
    "strike": "params.K",
}


def derivatives(model, estimates, keys, horizon=1, samples=200_000, **more):
    """The figures by name. A list of keys names each sensitivity by the last word of its key."""
    named = keys if isinstance(keys, dict) else {key.rpartition(".")[2]: key for key in keys}
    result = simulate(model, horizon, estimates, samples, sensitivities=named, keep_samples=False, **more)
    return {name: figure for name, figure in result.estimates.items() if name not in estimates}


def is_unbiased(figure):
    assert ("unbiased" in figure.method) == (figure.bump is None) != ("difference" in figure.method)
    return figure.bump is None


def assert_unbiased_and_close(figures, truths):
    assert figures.keys() == truths.keys()
    for name, figure in figures.items():
        assert is_unbiased(figure), (name, figure)
        assert_close(figure, truths[name], rounding=1e-8 * abs(truths[name]) + 1e-12)


def assert_near_references(figures, biased=()):
    for name, figure in figures.items():
        assert is_unbiased(figure) == (name not in biased), (name, figure)
        assert figure.z is not None and abs(figure.z) < MOST_STANDARD_ERRORS, (name, figure)
        assert figure.reference_error < figure.std_error / 3


@pytest.mark.parametrize("sampling", ["plain", "sobol"])
def test_black_scholes(sampling):
    figures = derivatives(gbm("r"), OPTIONS, GREEKS, params={"r": 0.05, "K": 100}, sampling=sampling)
    for name, figure in figures.items():
        value = truth.black_scholes()[name]
        assert is_unbiased(figure) == (name != "digital.strike")
        assert_close(figure, value)
        assert figure.reference == pytest.approx(value, rel=1e-5)
        assert figure.std_error < 0.05 * abs(value)


@pytest.mark.parametrize("r", [0, 1e-12, 1])
def test_a_parameter_of_zero_or_one_keeps_its_derivative(r):
    figures = derivatives(gbm("r"), OPTIONS, {"rho": "params.r"}, params={"r": r, "K": 150}, reference="none")
    greeks = truth.black_scholes(r=r, strike=150)
    assert_unbiased_and_close(figures, {name: greeks[name] for name in ("call.rho", "digital.rho")})


def test_a_parameter_moves_all_that_it_defines_and_a_key_moves_alone():
    model, params = ou(kappa="speed**2", theta="level(0.5)", x0=1), {"speed": "2 * r", "r": 0.25}
    curves = {"level": {"at": [0, 1], "values": ["r", "3*r"]}}
    figures = derivatives(model, {"m": "r * x"}, ["params.r", "model.kappa"], params=params, curves=curves)

    def mean(r, kappa=None):
        return r * (2 * r + (1 - 2 * r) * math.exp(-(kappa or 4 * r * r)))

    truths = {
        "m.r": truth.slope(mean, {"r": 0.25}, "r"),
        "m.kappa": truth.slope(mean, {"r": 0.25, "kappa": 0.25}, "kappa"),
    }
    assert_unbiased_and_close(figures, truths)


@pytest.mark.parametrize("sigma", [0.1, 0.5], ids=["Feller", "not Feller"])
def test_cir(sigma):
    at = {"x0": 0.03, "kappa": 1, "theta": 0.04, "sigma": sigma}
    keys = {**{key: [key] for key in at}, "gamma": ["x0", "x0"], "mixed": ["kappa", "sigma"]}
    named = {name: [f"model.{key}" for key in each] for name, each in keys.items()}
    estimates = {"digital": "x > 0.04", "bond": "discount"}
    truths = {f"bond.{name}": truth.slope(truth.cir_bond, at, *each) for name, each in keys.items()}
    truths |= {
        f"digital.{name}": truth.slope(truth.cir_digital, {**at, "level": 0.04}, *each)
        for name, each in keys.items()
    }
    assert_unbiased_and_close(derivatives(cir(**at), estimates, named, reference="none"), truths)


def sinh_figures(samples=200_000):
    """x = sinh(Y) for a Brownian motion Y with the drift m and a volatility that steps and grows in t."""
    s = "(s * (1 + (t > 0.4)) + b*t)"
    model = custom(f"m * sqrt(1 + x**2) + {s}**2 * x / 2", f"{s} * sqrt(1 + x**2)", 0.5)
    at = {"x0": 0.5, "m": 0.2, "s": 0.3, "b": 0.2}
    keys = ["model.x0", "params.m", "params.s", "params.b"]
    params, estimates = {key: at[key] for key in "msb"}, {"mean": "x", "digital": "x > 1"}

    def moments(x0, m, s, b):
        return math.asinh(x0) + m, s * s * (0.4 + 4 * 0.6) + s * b * (0.16 + 2 * 0.84) + b * b / 3

    def mean(**at):
        return math.sinh(moments(**at)[0]) * math.exp(moments(**at)[1] / 2)

    def digital(**at):
        return norm.sf(math.asinh(1), moments(**at)[0], math.sqrt(moments(**at)[1]))

    truths = {f"{f.__name__}.{key}": truth.slope(f, at, key) for f in (mean, digital) for key in at}
    return derivatives(model, estimates, keys, samples=samples, params=params, reference="none"), truths


def test_a_custom_model_in_time():
    assert_unbiased_and_close(*sinh_figures())


def test_a_score_without_its_small_terms_would_be_noticed(monkeypatch):
    original = sweep.Sweep.integral_in_time
    monkeypatch.setattr(sweep.Sweep, "integral_in_time", lambda *arguments: 0.9 * original(*arguments))
    with pytest.raises(AssertionError):
        assert_unbiased_and_close(*sinh_figures())


def test_a_local_volatility_against_the_pde():
    model = custom("r*x", "s*x*(1 + 0.5*tanh((100 - x)/40))", 100, HALF_LINE)
    estimates = {
        **OPTIONS,
        "barrier": "max(x - K, 0) * stays_above(85)",
        "area": "integral(exp(-r*t) * x**2)",
    }
    keys, params = ["model.x0", "params.s", "params.r"], {"r": 0.05, "s": 0.2, "K": 100}
    assert_near_references(derivatives(model, estimates, keys, params=params), {"barrier.x0", "barrier.s"})


def test_jumps_that_see_the_state_against_the_pde():
    mark = {"type": "normal", "mean": "m", "std": 0.3}
    jumps = {"intensity": "l * (1 + x**2 / (1 + x**2))", "size": "z - c*x", "mark": mark}
    model, params = (
        custom("-x", "s * sqrt(1 + x**2/4)", 0.3, jumps=jumps),
        {"l": 1.5, "s": 0.6, "m": 0.1, "c": 0.2},
    )
    estimates = {"call": "discount * max(x - 0.2, 0)", "digital": "x > 0.3", "barrier": "stays_below(1)"}
    figures = derivatives(model, estimates, ["model.x0", *(f"params.{key}" for key in params)], params=params)
    assert_near_references(figures, {"barrier.x0", "barrier.s", "barrier.c"})


def test_mertons_model():
    at = {"x0": 100, "sigma": 0.2, "intensity": 1, "mean": -0.1, "std": 0.2}

    def digital(x0, sigma, intensity, mean, std):
        n = np.arange(40)
        centres = math.log(x0 / 100) + 0.05 - sigma**2 / 2 + n * mean
        return poisson.pmf(n, intensity) @ norm.cdf(centres / np.sqrt(sigma**2 + n * std**2))

    keys = [
        "model.x0",
        "model.sigma",
        "model.jumps.intensity",
        "model.jumps.mark.mean",
        "model.jumps.mark.std",
    ]
    figures = derivatives(gbm(jumps=lognormal_jumps(1, -0.1, 0.2)), {"d": "x > 100"}, keys, reference="none")
    assert_unbiased_and_close(figures, {f"d.{key}": truth.slope(digital, at, key) for key in at})


@pytest.mark.parametrize(
    ("mark", "key", "slope"),
    [
        ({"type": "constant", "value": 0.5}, "value", 1),
        ({"type": "uniform", "low": 0, "high": 1}, "high", 0.5),
        ({"type": "exponential", "rate": 2}, "rate", -0.25),
        ({"type": "lognormal", "mu": 0, "sigma": 0.5}, "sigma", 0.5 * math.exp(0.125)),
        ({"type": "double_exponential", "p_up": 0.3, "rate_up": 2, "rate_down": 4}, "p_up", 0.75),
    ],
    ids=str,
)
def test_the_keys_of_every_mark(mark, key, slope):
    model = ou(jumps={"intensity": 2, "size": "z", "mark": mark})
    figures = derivatives(model, {"m": "x"}, [f"model.jumps.mark.{key}"], samples=100_000, reference="none")
    assert_unbiased_and_close(figures, {f"m.{key}": 2 * slope * -math.expm1(-1)})


def test_the_drift_between_two_absorbing_edges():
    model, estimates = custom("v", 1, 0, [-1, 1]), {"up": "x == 1", "time": "min(default_time, T)"}
    figures = derivatives(model, estimates, ["params.v"], 40, params={"v": 0.5}, reference="none")
    truths = {
        "up.v": truth.slope(lambda v: 1 / (1 + math.exp(-2 * v)), {"v": 0.5}, "v"),
        "time.v": truth.slope(lambda v: math.tanh(v) / v, {"v": 0.5}, "v"),
    }
    assert_unbiased_and_close(figures, truths)


@pytest.mark.parametrize(
    ("model", "estimate"),
    [
        (gbm("a"), "exp(-a * hit_time(120))"),
        (gbm("a"), "x_max"),
        (custom("1 + a - x", 0.5, 0, ["-inf", 1], boundary=["auto", {"reset": 0}]), "jumps"),
        (custom("a", 1, 0, ["0.5*t - 1", "1 - 0.5*t"]), "(x > 0) * (1 - alive)"),
        (custom("10*a * x*(1 - x)", "sqrt(x*(1 - x))", 0.3, [0, 1]), "x == 1"),
        (custom("a", 1, 0.5, HALF_LINE), "integral(exp(-a*t) * (1 + x))"),
    ],
    ids=["rebate", "lookback", "resets", "collapsing bounds", "fixation", "an integral after absorption"],
)
def test_path_quantities_in_a_parameter_of_the_drift(model, estimate):
    assert_near_references(
        derivatives(model, {"it": estimate}, ["params.a"], samples=100_000, params={"a": 0.1})
    )


def test_correlated_and_independent_factors():
    at = {"a": 100, "b": 100, "sigma_a": 0.2, "sigma_b": 0.3, "rho": 0.5}
    factors = {"a": gbm(0), "b": gbm(0, 0.3), "c": custom("k - x**3", 1, 0)}
    keys = {
        "a": "factors.a.x0",
        "sigma_b": "factors.b.sigma",
        "rho": "correlation.a.b",
        "cross": ["factors.a.x0", "factors.b.x0"],
        "k": "params.k",
    }
    estimates = {"swap": "max(a.x - b.x, 0)", "halved": "max(a.x - b.x, 0) * (c.x > 0)"}
    figures = derivatives(factors, estimates, keys, correlation={"a": {"b": 0.5}}, params={"k": 0})
    truths = {key: truth.slope(truth.margrabe, at, key) for key in ("a", "sigma_b", "rho")}
    truths["cross"] = truth.slope(truth.margrabe, at, "a", "b")
    chance = derivatives(factors["c"], {"p": "x > 0"}, ["params.k"], samples=2, params={"k": 0})[
        "p.k"
    ].reference
    both = {
        f"{name}.{key}": share * truths[key]
        for name, share in (("swap", 1), ("halved", 0.5))
        for key in truths
    }
    assert_unbiased_and_close(figures, {**both, "swap.k": 0, "halved.k": chance * truth.margrabe()})
    assert figures["swap.k"].interval_method == "constant"


def test_hull_white_in_its_curve():
    model = {"type": "hull_white", "kappa": 0.1, "sigma": 0.01, "zero_rate": "zero(t)"}
    estimates = {"bond": "discount", "option": "discount(2) * max(bond(2, 5) - 0.9, 0)"}
    keys, curves = (
        ["model.zero_rate", "curves.zero.values.1", "model.sigma"],
        {"at": [0, 1.5, 6], "values": [0.02, 0.03, 0.035]},
    )
    figures = derivatives(model, estimates, keys, 5, curves={"zero": curves})
    assert_near_references(figures)
    price = math.exp(-5 * (0.03 + 0.005 * 3.5 / 4.5))
    for name, value in {"bond.zero_rate": -5 * price, "bond.1": -5 * price / 4.5, "bond.sigma": 0}.items():
        assert_close(figures[name], value)


def test_a_derivative_that_is_the_same_on_every_path_is_a_constant():
    model = {"type": "hull_white", "kappa": 0.1, "sigma": 0.01, "zero_rate": 0.03}
    estimates = {"yield": "-log(bond(1, 3)) / 2", "spike": "exp(-1e12 * x**2)"}
    figures = derivatives(model, estimates, ["model.zero_rate"], samples=100, reference="none")
    assert figures["yield.zero_rate"].interval_method == "constant"
    assert figures["yield.zero_rate"].value == pytest.approx(1)
    assert figures["spike.zero_rate"].interval_method == "none"
    model = ou(jumps={"intensity": 1e-7, "size": "1e7 * a"})
    unseen = derivatives(model, {"x": "x"}, ["params.a"], samples=100, params={"a": 1}, reference="none")[
        "x.a"
    ]
    assert unseen.ci_low < -math.expm1(-1) < unseen.ci_high


def test_summaries_and_a_date_at_zero():
    estimates = {
        "geometric": "max(exp(mean_over(log(x))) - 100, 0)",
        "knocked": "max(x - 100, 0) * (max_over(x) < 130)",
        "forward": "max(x - x(0), 0)",
        "sum": "sum_over(x**2 * t) + average",
    }
    figures = derivatives(gbm(), estimates, ["model.x0", "model.sigma"], times=[0, 0.25, 0.5, 1])
    assert_near_references(figures, {"knocked.x0"})  # the start is among the states that are compared
    best = derivatives(ou(0), {"best": "max_over(x)"}, ["model.sigma"], times=[0.5, 1], reference="none")
    assert_unbiased_and_close(best, {"best.sigma": math.sqrt(0.25 / math.pi)})


def test_heston():
    keys = {"delta": "model.x0", "gamma": ["model.x0"] * 2, "vega": "model.v0", "rho": "model.rho"}
    figures = derivatives(heston(), {"call": "max(x - 100, 0)"}, keys, samples=100_000)
    assert_near_references(figures, {"call.gamma", "call.vega", "call.rho"})


@pytest.mark.parametrize(
    ("model", "estimate", "key", "method"),
    [
        (custom("-a", 1, 0.3, HALF_LINE, boundary=["reflect", "auto"]), "x", "params.a", "central"),
        (custom("where(x > 0, -a, a)", 1, 0.3), "abs(x)", "params.a", "central"),
        (custom("max(-x, a - 1.2)", 1, 0.3), "x > 0", "model.x0", "central"),
        (cev(0.5), "max(x - 1, 0)", "model.x0", "central"),
        (ou(), "stays_below(a)", "params.a", "central"),
        (ou(), "x(a/2)**2", "params.a", "central"),
        (ou(), "x**2", "horizon", "central"),
        (ou(jumps={"intensity": 0, "size": 1}), "x", "model.jumps.intensity", "one-sided"),
    ],
    ids=["wall", "step", "kink", "absorbed", "level", "date", "horizon", "end of the range"],
)
def test_what_no_rule_covers_is_a_difference_and_says_so(model, estimate, key, method):
    figures = derivatives(model, {"it": estimate}, {"d": key}, samples=100_000, params={"a": 1})
    assert_near_references(figures, {"it.d"})
    assert figures["it.d"].method == f"{method} difference, bump {figures['it.d'].bump:g} in {key}"
    assert abs(figures["it.d"].reference) > 3 * figures["it.d"].std_error


def test_a_long_bump_is_shown_to_be_biased_and_fails_no_check():
    sensitivities = {"theta": {"to": "horizon", "bump": 0.5}}
    result = simulate(gbm(), 1, {"call": "max(x - 100, 0)"}, sensitivities=sensitivities)
    theta = result.estimates["call.theta"]
    assert theta.bump == 0.5 and abs(theta.z) < MOST_STANDARD_ERRORS < abs(theta.error) / theta.std_error
    assert any("bias of" in warning for warning in result.record["warnings"])


@pytest.mark.parametrize(
    ("sigma", "has_a_rule", "warns"), [(0.01, True, False), (0.02, True, True), (0.03, False, False)]
)
def test_the_dimension_at_an_edge_decides_the_method_and_the_warning(sigma, has_a_rule, warns):
    keys = {"sensitivities": {"delta": "model.x0"}, "reference": "none"}
    result = simulate(
        {**AJD, "sigma": sigma}, 1, {"it": "x"}, 1000, **keys
    )  # the dimensions are 20, 4.9 and 2.2
    assert is_unbiased(result.estimates["it.delta"]) == has_a_rule
    assert any("may be infinite" in warning for warning in result.record["warnings"]) == warns


def test_the_other_columns_and_the_jump_table_are_as_without_them():
    plain, extended = (
        simulate(gbm(), 1, {"it": "x > 100"}, 1000, sensitivities=s) for s in (None, {"d": "model.x0"})
    )
    assert extended.samples.drop_columns("it.d").equals(plain.samples)
    assert column(extended, "it.d").mean() == pytest.approx(extended.estimates["it.d"].value)
    model = custom("-x**3", 1, jumps={"intensity": 2, "size": 1})
    probed = simulate(
        model, 1, {"n": "jumps"}, 20_000, sensitivities={"d": "model.x0"}, output={"jumps": True}
    )
    assert probed.jumps.column_names == ["path", "time", "before", "after"]
    assert len(probed.jumps) == column(probed, "n").sum()
    assert_close(probed.estimates["n"], 2)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_random_gaussian_models(seed):
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-4, 4)
    at = {
        "x0": scale * rng.normal(),
        "theta": scale * rng.normal(),
        "kappa": 10 ** rng.uniform(-2, 1),
        "sigma": scale,
    }

    def digital(x0, theta, kappa, sigma):
        spread = sigma * math.sqrt(-math.expm1(-2 * kappa) / (2 * kappa))
        return norm.sf(level, theta + (x0 - theta) * math.exp(-kappa), spread)

    level = at["theta"] + (at["x0"] - at["theta"]) * math.exp(-at["kappa"]) + 0.2 * scale
    keys = [f"model.{key}" for key in at]
    figures = derivatives(ou(**at), {"d": f"x > {level}"}, keys, samples=50_000, reference="none")
    assert_unbiased_and_close(figures, {f"d.{key}": truth.slope(digital, at, key) for key in at})


def steps(*values):
    return {"at": [0, 0.5], "values": list(values), "interpolation": "step"}


@pytest.mark.parametrize(
    ("model", "estimate", "values", "value"),
    [
        (cir(1, "c(t)", 0.1, 0.05), "x", (0.05, 0.05), -math.expm1(-0.5)),
        (gbm("c(t)"), "x * stays_above(1)", (0.05, 0.05), 50 * math.exp(0.05)),
        (custom(0, "c(t)", 0, jumps={"intensity": 1, "size": 0}), "x**2", (1, 1), 1),
    ],
    ids=["drift", "barrier", "volatility"],
)
def test_a_bucket_of_a_flat_curve(model, estimate, values, value):
    keys = {"curves": {"c": steps(*values)}, "reference": "none"}
    assert_unbiased_and_close(
        derivatives(model, {"it": estimate}, {"d": "curves.c.values.1"}, **keys), {"it.d": value}
    )


def test_what_the_paths_cannot_show_is_left_to_differences():
    model = custom("m", 1, 0, ["-inf", "where(t < 0.5, 30, 0.2)"], boundary=["auto", {"reset": 0}])
    (reset,) = derivatives(
        model, {"it": "x(0.5)"}, ["params.m"], params={"m": 0.5}, reference="none"
    ).values()
    assert_close(
        reset, truth.slope(lambda m: norm.expect(loc=m / 2, scale=0.5**0.5, ub=0.2), {"m": 0.5}, "m")
    )
    model, curves = gbm(jumps={"intensity": "c(t)", "size": "-x"}), {"c": steps(0, 0.2)}
    (hazard,) = derivatives(
        model, {"it": "alive"}, ["curves.c.values.0"], curves=curves, reference="none"
    ).values()
    assert_close(hazard, -0.5 * math.exp(-0.1))
    assert not is_unbiased(reset) and not is_unbiased(hazard)


@pytest.mark.parametrize(
    ("jumps", "key"),
    [
        ({"intensity": 1e-6, "size": 1}, "intensity"),
        ({"intensity": "where(t < 0.5, 1, 1e-7)", "size": 1}, "intensity"),
        (
            {
                "intensity": 1,
                "size": "z",
                "mark": {"type": "double_exponential", "p_up": 1e-7, "rate_up": 1, "rate_down": 1},
            },
            "mark.p_up",
        ),
    ],
    ids=str,
)
def test_a_score_whose_jumps_were_not_seen_has_no_interval(jumps, key):
    result = simulate(
        ou(jumps=jumps), 1, ["x"], 10_000, sensitivities={"d": f"model.jumps.{key}"}, reference="none"
    )
    assert result.estimates["x.d"].std_error == math.inf and "rests on jumps" in result.record["warnings"][0]


@pytest.mark.parametrize(
    "digital",
    [
        "(1 + tanh(1e6 * (x - 100))) / 2",
        "(1 + (x - 100) / sqrt((x - 100)**2)) / 2",
        "max(x - 100, 0) / (x - 100)",
        "min(1, 1e9 * max(x - 100, 0))",
    ],
)
def test_a_digital_in_disguise(digital):
    figures = derivatives(gbm(), {"digital": digital}, {"delta": "model.x0"}, reference="none")
    assert_unbiased_and_close(figures, {"digital.delta": truth.black_scholes()["digital.delta"]})


@pytest.mark.parametrize("large", [1e6, 1e9])
def test_a_key_that_is_added_to_a_large_number(large):
    figures = derivatives(ou(), {"it": f"x - ({large} + a)"}, ["params.a"], samples=100, params={"a": 0})
    rounding = 1e-7 if is_unbiased(it := figures["it.a"]) else math.ulp(large) / it.bump
    assert it.value == pytest.approx(-1, abs=rounding)


def test_an_estimate_that_reads_no_path():
    figures = derivatives(ou(), {"it": "exp(-r*T)"}, ["params.r", "model.x0"], 2, 100, params={"r": 0.05})
    assert_unbiased_and_close(figures, {"it.r": -2 * math.exp(-0.1), "it.x0": 0})
