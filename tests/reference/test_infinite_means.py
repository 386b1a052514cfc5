"""An infinite mean has no reference, however little of the tail a grid would see; a finite one keeps its own."""

import math

import pytest

from exactsim_cli.reference.lookup import Value
from tests.reference.helpers import (
    HALF_LINE,
    JDCEV,
    assert_covers,
    assert_missing,
    cev,
    cir,
    custom,
    gbm,
    jumping,
    kou,
    ou,
    value_of,
)

QUIET_GBM = {**gbm(sigma=1e-3), "x0": 1e-6}
UNIFORM = {"type": "uniform", "low": 0, "high": 1}
TINY_MARK = {"type": "lognormal", "mu": -20, "sigma": 1}
pytestmark = pytest.mark.filterwarnings("error")


def rarely(model, size, mark):
    return jumping(model, 1e-12, size, mark)


# Each model with a horizon, its infinite means, and finite ones close by.
CASES = {
    # The density falls as x**(-2 gamma), and the chance that the maximum passes x as 1/x.
    "cev 2": (
        cev(2, 1e-12), 1,
        ["x_max", "x**3", "x_max - x", "x(0.5)**3", "x**3 * (x(0.5) > 1.3)", "discount * x**3", "1e-300 * x**4"],
        ["x**2.9", "min(x_max, 5)", "x**3 * stays_below(5)", "x**3 - x**3 * (x > 1)"],
    ),
    "cev 1.5": (cev(1.5, 1e-6), 1e-3, ["x_max", "x**2", "max(x - 1, 0)**2"], ["x**1.5", "sqrt(x_max)"]),
    "cev 1.01": (cev(1.01, 1, 0.1), 1, ["x_max", "x**2"], ["x"]),
    "cev at 1e12": (cev(2, 1e12, 1e-18), 1, ["x_max", "x**3"], ["x**2"]),
    "three halves": (custom("x*(1 - x)", "0.5*x**1.5", 1, HALF_LINE), 1e-3, ["x**10", "x_max**9"], ["x**9.5"]),
    "gbm": (
        QUIET_GBM, 1,
        ["exp(x)", "exp(1/x)", "exp(sqrt(x))", "cosh(x_max)", "discount * exp(x)", "2**x"],
        ["x**5", "1/x", "exp(-x)", "exp(x) / (1 + exp(x))", "log(1 + exp(x))"],
    ),
    # The density at 0 goes as x**(2 kappa theta / sigma**2 - 1).
    "cir that touches 0": (
        cir(1, 0.1, 0.1, 0.2), 0.01,
        ["1/x", "x**-0.5", "1/x_min", "log(x_min)", "exp(1e-9 * x**2)"],
        ["x**-0.4", "log(x)", "exp(x)"],
    ),
    "cir that does not": (cir(1, 1, 0.1, 0.2), 0.01, ["x**-5", "x_min**-4"], ["x**-4.5", "1/x_min"]),
    "absorption": (cev(0.5, 100, 0.1), 1, ["1/x", "log(x)"], ["where(alive, log(x), 0)"]),
    "default": ({**JDCEV, "c": 1e-20}, 0.01, ["1/x", "log(x)"], ["x**2"]),
    "poles": (
        ou(100, 1, 100, 1), 1,
        ["1/x**2", "1/(3*x - 1)", "x / x(0.5)", "exp(1e-9 * x**3)"],
        ["exp(x)", "sin(x)/x", "1/(1 + x**2)", "1/sqrt(abs(x))", "stays_above(50) / x"],
    ),
    "curved poles": (
        ou(0, 1, 0, 1e-6), 1,
        ["tan(x)", "1/(1 - x**2)**2", "1/(exp(x) - 2)", "1/(x_max - 1)**2"],
        ["(1 - x) / (1 - x**2) * (x > 0)", "1/sqrt(abs(1 - x**2))", "1/(2 + cos(x))", "1/(1 + exp(x))"],
    ),
    "exponential volatility": (custom(0, "1e-3 * exp(x)"), 1, ["exp(3*x)", "x_max"], ["x", "x_min", "exp(x)"]),
    "pareto marks": (rarely(ou(0, 1, 0, 1), "z**-0.5", UNIFORM), 1, ["x**2"], ["x"]),
    "late jumps": (jumping(gbm(), "t > 0.5", "-x"), 1, ["log(x)"], ["log(x(0.4))"]),
    "sine": ({"type": "sine", "x0": 0}, 1, ["exp(1e-12 * x**4)"], ["exp(x)"]),
    "double well": ({"type": "double_well", "x0": 0}, 1, ["exp(1e-12 * x**6)"], ["exp(x**2)"]),
    "heavy marks": (rarely(gbm(), "x*(exp(z) - 1)", kou(1, 3)), 1, ["x", "jump_total", "hit_value(120)"], ["log(x)"]),
    "moments of marks": (rarely(gbm(), "x*(exp(z) - 1)", kou(2, 3)), 1, ["x**2", "x_max**2", "x**-3"], ["x**1.5"]),
    "lognormal marks": (rarely(ou(0, 1, 0, 1), "z", TINY_MARK), 1, ["exp(x)"], ["x**2", "discount"]),
    "many jumps": (jumping(ou(0, 1, 0, 1), 1, "1e-6"), 1, ["exp(x**2 / 100)"], ["exp(x)"]),
    "rates that jump down": (rarely(ou(0, 1, 0, 1), "-z", TINY_MARK), 1, ["discount"], ["x**2"]),
    "a long bond": (rarely(ou(0, 0.1, 0, 0.01), "z", kou(50, 5)), 10, ["discount"], ["discount(1)"]),
    "negative lognormal rates": (custom(0, "-0.01*x", -0.01, ["-inf", 0]), 1, ["discount", "discount * x"], ["x"]),
}  # fmt: skip


@pytest.mark.parametrize(("model", "horizon", "infinite", "finite"), CASES.values(), ids=CASES)
def test_the_tails_decide(model, horizon, infinite, finite):
    for estimate in infinite:
        assert_missing(value_of(model, horizon, estimate), "is infinite")
    for estimate in finite:
        assert isinstance(value_of(model, horizon, estimate), Value), estimate


def test_a_finite_mean_with_an_infinite_variance_is_tight():
    # The moment generating function of the noncentral chi-square, at a point where it simplifies.
    assert_covers(value_of(cir(1, 1, 1, 1), 1, "exp(2*x)"), math.exp(4), within=1e-4)


def test_finite_means_at_a_small_scale_are_right():
    assert_covers(value_of(cev(2, 1e-12), 1, "x - 1e-12"), 0, within=1e-30)
    assert_covers(value_of(QUIET_GBM, 1, "1/x"), 1e6 * math.exp(1e-6 - 0.05), within=1e-6)
