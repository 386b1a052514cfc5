"""Shorthands that the tests share."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.stats

import exactsim_cli
from exactsim_cli.config.load import read_document, validate


def config_of(model, horizon=1, **keys):
    return validate(read_document({"model": model, "horizon": horizon, **keys}))


def problem_of(model, horizon=1, **keys):
    return config_of(model, horizon, **keys).problem()


def custom(drift, volatility, x0=1, domain=("-inf", "inf"), **keys):
    return {"type": "custom", "x0": x0, "drift": drift, "volatility": volatility, "domain": domain, **keys}


def ou(kappa=1, theta=0, sigma=1, x0=0, **keys):
    return {"type": "ou", "x0": x0, "kappa": kappa, "theta": theta, "sigma": sigma, **keys}


def cir(kappa, theta, sigma, x0, **keys):
    return {"type": "cir", "x0": x0, "kappa": kappa, "theta": theta, "sigma": sigma, **keys}


def gbm(mu=0.05, sigma=0.2, x0=100, **keys):
    return {"type": "gbm", "x0": x0, "mu": mu, "sigma": sigma, **keys}


def cev(gamma, sigma=1, x0=1, a=0, b=0):
    return {"type": "cev", "x0": x0, "a": a, "b": b, "sigma": sigma, "gamma": gamma}


def heston(v0=0.04, theta=0.04, kappa=1.5, sigma=0.6, rho=-0.7, mu=0, **keys):
    variance = {"v0": v0, "theta": theta, "kappa": kappa, "sigma": sigma, "rho": rho}
    return {"type": "heston", "x0": 100, "mu": mu, **variance, **keys}


def lognormal_jumps(intensity, mean, std):
    mark = {"type": "normal", "mean": mean, "std": std}
    return {"intensity": intensity, "size": "x * (exp(z) - 1)", "mark": mark}


def sine(x0=0):
    return {"type": "sine", "x0": x0}


HALF_LINE = (0, "inf")
BROWNIAN = ou(kappa=0)
JDCEV = {"type": "jdcev", "x0": 50, "r": 0.05, "a": 12.5, "beta": -1, "b": 0, "c": 0.5}
AJD = {
    **cir(0.0117, 0.0422, 0.013, 0.0422),
    "type": "ajd",
    "lambda0": 0.011,
    "lambda1": 0.1,
    "mark": {"type": "uniform", "low": 0.0113, "high": 0.0312},
}

# Some 800 checks are made, each with a chance of 7e-6 or 1e-5 of failing a correct sampler.
MOST_STANDARD_ERRORS = 4.5
LEAST_P_VALUE = 1e-5


def simulate(model, horizon=1, estimates=("x",), samples=200_000, **keys):
    """`model` may be several, by name. The estimates are named by their own text. The seed is the same everywhere."""
    named = estimates if isinstance(estimates, dict) else {text: text for text in estimates}
    config = {"horizon": horizon, "estimates": named, "samples": samples, "seed": 1}
    config["model" if "type" in model else "factors"] = model
    return exactsim_cli.run(config, **keys)


def assert_close(estimate, truth, rounding=0.0):
    """`rounding` is how far a printed true value may be from the real one."""
    assert math.isfinite(estimate.std_error), estimate
    assert abs(estimate.value - truth) <= MOST_STANDARD_ERRORS * estimate.std_error + rounding, (
        estimate,
        truth,
    )


def assert_agrees(result):
    """Every estimate, and the law of x, against the product's own references."""
    for name, estimate in result.estimates.items():
        assert estimate.z is not None, (name, estimate.reference_note)
        assert abs(estimate.z) < MOST_STANDARD_ERRORS, (name, estimate)
    assert result.record["ks"], result.record["ks_note"]
    assert result.record["ks"]["p_value"] > LEAST_P_VALUE


def assert_law(sample, cdf):
    assert scipy.stats.kstest(sample, cdf).pvalue > LEAST_P_VALUE


def assert_mean(sample, truth):
    assert abs(np.mean(sample) - truth) <= MOST_STANDARD_ERRORS * np.std(sample) / math.sqrt(len(sample))


def assert_share(hits, chance):
    assert abs(np.mean(hits) - chance) <= MOST_STANDARD_ERRORS * math.sqrt(chance * (1 - chance) / len(hits))


def column(result, name):
    return result.samples[name].to_numpy()


EXACTSIM = [sys.executable, "-m", "exactsim_cli"]
ROOT = Path(__file__).parents[1]


def exactsim(*arguments, cwd, status=0, **keys):
    command = [*EXACTSIM, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300, **keys)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
