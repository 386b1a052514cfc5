"""Model shorthands, and the one check that every test makes: the claimed error covers the true one."""

import numpy as np

from exactsim_cli.reference.lookup import TerminalLaw, Value, reference_value, terminal_law
from tests.support import problem_of

HALF_LINE = [0, "inf"]


def ou(x0, kappa, theta, sigma):
    return {"type": "ou", "x0": x0, "kappa": kappa, "theta": theta, "sigma": sigma}


def cir(x0, kappa, theta, sigma):
    return {**ou(x0, kappa, theta, sigma), "type": "cir"}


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
