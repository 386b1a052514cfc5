"""How often the intervals of each kind of figure hold its true value. The benchmarks print these shares too."""

import math

from exactsim_cli.config.load import read_document
from exactsim_cli.runner.figures import payoff_samples
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.simulate import open_engine
from tests import figure_truths as truth
from tests.support import cir, custom, gbm

CALL = "exp(-0.05) * max(x - 100, 0)"
GREEKS = truth.black_scholes()
CIR = {"x0": 0.03, "kappa": 1, "theta": 0.04, "sigma": 0.5}
LAW = truth.lognormal_state()
RISK = {
    "quantile": ({"quantile": 0.99, "of": "x"}, LAW.ppf(0.99)),
    "median": ({"quantile": 0.5, "of": "x"}, LAW.median()),
    "tail mean": ({"tail_mean": 0.975, "of": "x"}, truth.mean_above(LAW.ppf(0.975))),
    "conditional mean": ({"value": "x", "given": "x > 140"}, truth.mean_above(140)),
    "controlled": ({"value": CALL, "controls": ["x"]}, GREEKS["call"]),
}
SOBOL = {
    "call": (CALL, GREEKS["call"]),
    "digital": ("x > 100", GREEKS["digital"]),
    "two dates": ("x(0.5) * x", 1e4 * math.exp(0.05 * 1.5 + 0.04 * 0.5)),
    **{name: RISK[name] for name in ("conditional mean", "controlled")},
}


def with_estimates(figures, **keys):
    estimates = {"x": "x", **{name: estimate for name, (estimate, _) in figures.items()}}
    return {"model": gbm(), "estimates": estimates, **keys}, {
        name: value for name, (_, value) in figures.items()
    }


# The config, and the true value of each figure.
CASES = {
    "gbm": with_estimates(RISK),
    "Sobol points": with_estimates(SOBOL, sampling="sobol", samples=5000),
    "Sobol points, Greeks": (
        {
            "model": gbm(),
            "estimates": {"call": CALL},
            "sensitivities": {"delta": "model.x0", "vega": "model.sigma"},
            "sampling": "sobol",
            "samples": 2**15,
        },
        {name: GREEKS[name] for name in ("call.delta", "call.vega")},
    ),
    "gbm Greeks": (
        {
            "model": gbm(),
            "params": {"K": 100},
            "estimates": {"call": CALL, "digital": "x > K"},
            "sensitivities": {"delta": "model.x0", "gamma": ["model.x0"] * 2, "strike": "params.K"},
        },
        {name: GREEKS[name] for name in ("call.delta", "call.gamma", "digital.delta", "digital.strike")},
    ),
    "cir": (
        {"model": cir(**CIR), "estimates": {"bond": "discount"}, "sensitivities": {"vega": "model.sigma"}},
        {"bond.vega": truth.slope(truth.cir_bond, CIR, "sigma")},
    ),
    # sinh of Brownian motion: the mean of x is x0 exp(s^2 / 2), and x > 0 has the chance N(asinh(x0) / s).
    "custom": (
        {
            "model": custom("s**2 * x / 2", "s * sqrt(1 + x**2)", 0.5),
            "params": {"s": 0.5},
            "estimates": {"x": "x", "barrier": "stays_above(0)"},
            "sensitivities": {"vega": "params.s"},
            "samples": 4000,
        },
        {
            "x.vega": 0.25 * math.exp(0.125),
            "barrier.vega": truth.slope(
                lambda s: math.erf(math.asinh(0.5) / s / math.sqrt(2)), {"s": 0.5}, "s"
            ),
        },
    ),
}


def coverage(case, seeds):
    """The share of the seeds on which each figure's interval holds its true value."""
    config, truths = CASES[case]
    job = prepare(read_document({"horizon": 1, "samples": 20_000, "seed": 1, **config}))
    held = dict.fromkeys(truths, 0)
    with open_engine(1, None, None) as engine:
        for seed in range(seeds):
            samples = payoff_samples(run := job.independent(seed), engine.simulate(run))
            for name, value in truths.items():
                held[name] += samples[name].interval.low <= value <= samples[name].interval.high
    return {name: count / seeds for name, count in held.items()}
