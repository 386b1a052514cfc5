"""Model shorthands, and the one check that every test makes: the claimed error covers the true one."""

import math

import numpy as np
from scipy import stats

from exactsim_cli.reference.lookup import TerminalLaw, Value, reference_value, terminal_law
from tests.support import problem_of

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


def jumping(model, intensity, size, mark=None):
    return {**model, "jumps": {"intensity": str(intensity), "size": size, **({"mark": mark} if mark else {})}}


def value_of(model, horizon, estimate, **keys):
    problem = problem_of(model, horizon, estimates={"it": estimate}, **keys)
    return reference_value(problem, problem.estimates["it"])


def assert_covers(found, truth, within, slack=0.0):
    """`within` bounds the claimed error; `slack` is the uncertainty of `truth` itself."""
    assert isinstance(found, Value), found
    assert abs(found.value - float(truth)) <= found.error + slack + 4e-16 * abs(truth)
    assert found.error <= within


def assert_law_covers(model, horizon, points, true_cdf, within=2e-5):
    law = terminal_law(problem_of(model, horizon))
    assert isinstance(law, TerminalLaw), law
    assert np.max(np.abs(law.cdf(points) - true_cdf(points))) <= law.error <= within
    return law
