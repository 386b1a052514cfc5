"""Greeks and risk figures in closed form, written apart from the product's references."""

import math

import numpy as np
from scipy.stats import lognorm, ncx2, norm


def black_scholes(x0=100, strike=100, r=0.05, sigma=0.2, horizon=1):
    """The Greeks of a call, and those of a digital that is not discounted."""
    root, discount = math.sqrt(horizon), math.exp(-r * horizon)
    d1 = (math.log(x0 / strike) + (r + sigma**2 / 2) * horizon) / (sigma * root)
    d2 = d1 - sigma * root
    return {
        "call": x0 * norm.cdf(d1) - strike * discount * norm.cdf(d2),
        "call.delta": norm.cdf(d1),
        "call.gamma": norm.pdf(d1) / (x0 * sigma * root),
        "call.vega": x0 * norm.pdf(d1) * root,
        "call.rho": strike * horizon * discount * norm.cdf(d2),
        "call.vanna": -norm.pdf(d1) * d2 / sigma,
        "call.strike": -discount * norm.cdf(d2),
        "digital": norm.cdf(d2),
        "digital.delta": norm.pdf(d2) / (x0 * sigma * root),
        "digital.gamma": -norm.pdf(d2) * d1 / (x0 * sigma * root) ** 2,
        "digital.vega": -norm.pdf(d2) * d1 / sigma,
        "digital.rho": norm.pdf(d2) * root / sigma,
        "digital.vanna": norm.pdf(d2) * (d1 * d2 - 1) / (x0 * sigma**2 * root),
        "digital.strike": -norm.pdf(d2) / (strike * sigma * root),
    }


def lognormal_state(x0=100, mu=0.05, sigma=0.2):
    """The law of GBM at time 1."""
    return lognorm(sigma, scale=x0 * math.exp(mu - sigma**2 / 2))


def mean_above(level, x0=100, mu=0.05, sigma=0.2):
    """Of GBM at time 1, given that it is above this level."""
    d2 = (math.log(x0 / level) + mu - sigma**2 / 2) / sigma
    return x0 * math.exp(mu) * norm.cdf(d2 + sigma) / norm.cdf(d2)


def cir_digital(x0, kappa, theta, sigma, level, horizon=1):
    scale = sigma**2 * -math.expm1(-kappa * horizon) / (4 * kappa)
    return ncx2.sf(level / scale, 4 * kappa * theta / sigma**2, x0 * math.exp(-kappa * horizon) / scale)


def cir_bond(x0, kappa, theta, sigma, horizon=1):
    gamma = math.sqrt(kappa**2 + 2 * sigma**2)
    below = (gamma + kappa) * math.expm1(gamma * horizon) + 2 * gamma
    level = (2 * gamma * math.exp((kappa + gamma) * horizon / 2) / below) ** (2 * kappa * theta / sigma**2)
    return level * math.exp(-2 * math.expm1(gamma * horizon) / below * x0)


def margrabe(a=100, b=100, sigma_a=0.2, sigma_b=0.3, rho=0.5):
    """max(A - B, 0) at time 1, without drifts."""
    sigma = math.sqrt(sigma_a**2 + sigma_b**2 - 2 * rho * sigma_a * sigma_b)
    d1 = math.log(a / b) / sigma + sigma / 2
    return a * norm.cdf(d1) - b * norm.cdf(d1 - sigma)


def slope(function, at, *keys):
    """The derivative of a closed form in one of its keyword arguments, or in several in turn."""
    if not keys:
        return function(**at)
    step = 1e-3 * (abs(at[keys[0]]) or 1)
    values = [slope(function, {**at, keys[0]: at[keys[0]] + n * step}, *keys[1:]) for n in (-2, -1, 1, 2)]
    return np.dot([1, -8, 8, -1], values) / (12 * step)
