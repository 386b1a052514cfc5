"""Model shorthands, and the one check that every test makes: the claimed error covers the true one."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from exactsim_cli.reference.lookup import Missing, TerminalLaw, Value, reference_value, terminal_law
from tests import support

HALF_LINE = [0, "inf"]
JDCEV = {"type": "jdcev", "x0": 50, "r": 0.05, "a": 12.5, "beta": -1, "b": 0, "c": 0.5}
AJD = {
    "type": "ajd", "x0": 0.0422, "kappa": 0.0117, "theta": 0.0422, "sigma": 0.013,
    "lambda0": 0.011, "lambda1": 0.1, "mark": {"type": "uniform", "low": 0.0113, "high": 0.0312},
}  # fmt: skip


def ou(x0, kappa, theta, sigma):
    return {"type": "ou", "x0": x0, "kappa": kappa, "theta": theta, "sigma": sigma}


def cir(x0, kappa, theta, sigma):
    return {**ou(x0, kappa, theta, sigma), "type": "cir"}


def cir_law(x0, kappa, theta, sigma, horizon):
    scale = -(sigma**2) * math.expm1(-kappa * horizon) / (4 * kappa)
    freedom, noncentrality = 4 * kappa * theta / sigma**2, x0 * math.exp(-kappa * horizon) / scale
    return stats.ncx2(freedom, noncentrality, scale=scale) if x0 else stats.chi2(freedom, scale=scale)


def gbm(mu=0.05, sigma=0.2):
    return {"type": "gbm", "x0": 100, "mu": mu, "sigma": sigma}


def custom(drift, volatility, x0=0, domain=("-inf", "inf")):
    return {
        "type": "custom",
        "x0": x0,
        "drift": str(drift),
        "volatility": str(volatility),
        "domain": list(domain),
    }


def cev(gamma, x0=1, sigma=1):
    return {"type": "cev", "x0": x0, "a": 0, "b": 0, "sigma": sigma, "gamma": gamma}


def kou(rate_up, rate_down):
    return {"type": "double_exponential", "p_up": 0.3, "rate_up": rate_up, "rate_down": rate_down}


def jumping(model, intensity, size, mark=None):
    return {**model, "jumps": {"intensity": str(intensity), "size": size, **({"mark": mark} if mark else {})}}


def problem_of(model, horizon=1, **keys):
    """A custom model goes to the PDE here, even if it is a known process in disguise."""
    problem = support.problem_of(model, horizon, **keys)
    return (
        replace(problem, model=replace(problem.model, law=None, linear=None))
        if model["type"] == "custom"
        else problem
    )


def value_of(model, horizon, estimate, **keys):
    problem = problem_of(model, horizon, estimates={"it": estimate}, **keys)
    return reference_value(problem, problem.estimates["it"])


def assert_covers(found, truth, within, slack=0.0):
    """`within` bounds the claimed error; `slack` is the uncertainty of `truth` itself."""
    assert isinstance(found, Value), found
    assert abs(found.value - float(truth)) <= found.error + slack + 4e-16 * abs(truth)
    assert found.error <= within


def assert_missing(found, reason):
    assert isinstance(found, Missing), found
    assert reason in found.reason


def assert_law_covers(model, horizon, points, true_cdf, within=2e-5):
    law = terminal_law(problem_of(model, horizon))
    assert isinstance(law, TerminalLaw), law
    assert np.max(np.abs(law.cdf(points) - true_cdf(points))) <= law.error <= within
    return law
