"""`transition` for square-root models whose degrees of freedom vary, against the Laplace transform."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from exactsim_cli import InputError
from exactsim_cli.algorithms.closed_form import staircases
from tests.sampling.test_transition_in_time import assert_all_close, both_kernels, simulate, solved
from tests.square_root_truth import assert_transform, largest_error, quadrature, transform_of
from tests.support import HALF_LINE, MOST_STANDARD_ERRORS, cir, column, custom

# The inflow, kappa, sigma and x0.
MODELS = {
    "seasonal": ("0.06 + 0.02*sin(6*t)", "1", "0.2", 0.05),
    "Feller crossed, from 0": ("0.06 + 0.05*sin(6*t)", "1 + t", "0.3 + 0.1*cos(2*t)", 0),
    "nearly no degrees": ("0.01 + 0.008*cos(2*t)", "0.5", "1", 0.1),
    "inflow ends at 0": ("0.1*(2 - t)**2", "1", "0.5", 0),
    "steps": ("where(t < 1.5, 0.02, 0.2)*(1 + t)", "1", "where(t < 0.5, 0.6, 0.3)", 0.2),
    "stiff": ("150*(1 + 0.5*sin(3*t))", "150", "12", 1),
    "explosive": ("1 + 0.9*sin(5*t)", "-4", "1", 0),
    "sigma starts at 0": ("t**2*(1 + t)", "1", "t", 0.1),
    "wide swing": ("0.06 + 0.05*sin(6*t)", "1", "0.08", 0.05),
}


def model_of(inflow, kappa, sigma, x0, **keys):
    if kappa == "1":
        return cir(1, inflow, sigma, x0, **keys)
    return custom(f"{inflow} - ({kappa})*x", f"({sigma})*sqrt(x)", x0, HALF_LINE, **keys)


def truth(inflow, kappa, sigma, x0, horizon):
    def before_end(formula, left):
        return eval(formula, {**vars(np), "t": horizon - left})

    def slopes(left, y):
        return [before_end(kappa, left), math.exp(-y[0]) * before_end(sigma, left) ** 2 / 4]

    flow = solve_ivp(slopes, (0, horizon), [0, 0], "DOP853", dense_output=True, rtol=1e-11, atol=1e-14).sol
    left, weights = quadrature(horizon, [horizon - 1.5, horizon - 0.5])
    (exponents, clocks), (exponent, length) = flow(left), flow(horizon)
    inflows = before_end(inflow, left) * np.exp(-exponents) * weights
    return transform_of(x0 * math.exp(-exponent), length, clocks, inflows)


@both_kernels
@pytest.mark.parametrize("name", MODELS)
def test_the_law_at_two_dates(name, jumps):
    result = simulate(model_of(*MODELS[name], **jumps), 2, samples=100_000, times=[0, 0.7])
    assert_transform(column(result, "x(0.7)"), truth(*MODELS[name], 0.7))
    assert_transform(column(result, "x"), truth(*MODELS[name], 2))


@pytest.mark.parametrize(("fine_legs", "legs"), [(2, 2), (0, 2), (0, 0)])
def test_fine_tables_coarse_tables_and_none(fine_legs, legs, monkeypatch):
    monkeypatch.setattr(staircases, "_MOST_FINE_LEGS", fine_legs)
    monkeypatch.setattr(staircases, "_MOST_LEGS", legs)
    result = simulate(model_of(*MODELS["seasonal"]), 2, samples=1_000_000, times=[0.7], workers=1)
    assert_transform(column(result, "x"), truth(*MODELS["seasonal"], 2))


def test_a_slightly_wrong_season_is_caught():
    inflow, *rest = MODELS["seasonal"]
    wrong = simulate(model_of(inflow.replace("0.02", "0.017"), *rest), 2, samples=1_000_000)
    assert largest_error(column(wrong, "x"), truth(inflow, *rest, 2)) > MOST_STANDARD_ERRORS


def test_jumps_against_the_riccati_equations():
    def transform(u):
        def slopes(t, y, middle):
            inflow = 0.06 + 0.05 * math.sin(6 * t)
            return [y[0] + (0.4 * y[0]) ** 2 / 2, inflow * y[0] - 3 * math.expm1(-0.02 * y[0])]

        weight, constant = solved(slopes, [u, 0], [2, 0])
        return math.exp(constant - 0.05 * weight)

    jumps = {"intensity": 3, "size": 0.02}
    model = custom("0.06 + 0.05*sin(6*t) - x", "0.4*sqrt(x)", 0.05, HALF_LINE, jumps=jumps)
    assert_all_close(model, 2, {f"exp(-{u}*x)": transform(u) for u in (1, 10, 100)})


@pytest.mark.parametrize(
    ("theta", "sigma", "message"),
    [
        ("1 + t", 1e-4, "swings by"),
        ("1 + t", "abs(t - 0.3)", "swings"),
        ("1 + t", "t < 0.5", "without bound"),
        ("1 + 1.000001*sin(6*t)", 1, "always positive"),
    ],
)
def test_refusals(theta, sigma, message):
    with pytest.raises(InputError, match=message):
        simulate(cir(1, theta, sigma, 1))
