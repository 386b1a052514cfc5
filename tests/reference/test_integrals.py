"""Integrals along the path, their exponentials, and functions of the states at many dates."""

import math

import pytest
from scipy import integrate, special, stats

from tests.reference.helpers import HALF_LINE, assert_covers, assert_missing, custom, gbm, jumping, value_of

pytestmark = pytest.mark.filterwarnings("error")
BROWNIAN = custom(0, 1)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("exp(-integral(x**2/2))", math.cosh(1) ** -0.5),  # Cameron and Martin
        ("exp(integral(x**2/2))", math.cos(1) ** -0.5),
        ("exp(-3*integral(x > 0))", math.exp(-1.5) * special.i0(1.5)),  # the arcsine law
        ("exp(-4*integral(x))", math.exp(16 / 6)),
        ("x * exp(-integral(t*x, 0.5))", -math.exp(1 / 480) / 24),
        ("integral(x > 0) * x", 2 / 3 / math.sqrt(2 * math.pi)),
        ("integral(x**2, 0.5) * x**2", 1 / 8 + 1 / 12),
        ("integral(x) * x(0.5) * (x(0.5) < 99)", 3 / 8),
        ("integral(abs(x) > sqrt(t))", 2 * stats.norm.cdf(-1)),
    ],
)
def test_integrals_of_brownian_motion(estimate, truth):
    assert_covers(value_of(BROWNIAN, 1, estimate), truth, 1e-6 * max(truth, 1))


def test_an_integral_with_a_barrier():
    def weighted(x, time):
        density = (math.exp(-x * x / (2 * time)) - math.exp(-((x - 2) ** 2) / (2 * time))) / math.sqrt(
            2 * math.pi * time
        )
        return x * density * math.erf((1 - x) / math.sqrt(2 - 2 * time))

    truth = integrate.dblquad(
        weighted, 0, 1, lambda time: -9 * time**0.5, lambda time: min(1, 9 * time**0.5), epsabs=1e-11
    )[0]
    assert_covers(value_of(BROWNIAN, 1, "integral(x) * stays_below(1)"), truth, 1e-7, slack=1e-10)


def test_integrals_go_on_after_absorption():
    model = custom(0, 1, 0, [-1, "inf"])
    time_absorbed = integrate.quad(lambda time: 2 * stats.norm.cdf(-(time**-0.5)), 0, 1)[0]
    assert_covers(value_of(model, 1, "integral(x <= -1)"), time_absorbed, 1e-7)
    assert_covers(value_of(model, 1, "integral(x)"), 0, 1e-7)
    # The Laplace transform of the integral of a squared Bessel process of dimension 0.
    found = value_of(custom(0, "2*sqrt(x)", 0.5, HALF_LINE), 1, "exp(-integral(x/2 + t))")
    assert_covers(found, math.exp(-0.25 * math.tanh(1) - 0.5), 1e-7)


def test_integrals_with_jumps():
    model = jumping(BROWNIAN, 2, "z", {"type": "exponential", "rate": 4})
    assert_covers(value_of(model, 1, "integral(x)"), 0.25, 1e-6)
    truth = math.exp(4 / 6 + 2 * (2 * math.log(1.5) - 1))
    assert_covers(value_of(model, 1, "exp(-2*integral(x))"), truth, 1e-5)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        ("max_over(x) < 0", math.comb(24, 12) / 4**12),  # Sparre Andersen
        ("1 - (min_over(x) <= 0)", math.comb(24, 12) / 4**12),
        ("mean_over(x**2)", 13 / 24),
        ("sum_over(t*x) * x", 650 / 144),
        ("where(x(0.25) > 0, 1, where(x(0.5) > 0, 2, where(x(0.75) > 0, 4, 0)))", 1.0),
    ],
)
def test_functions_of_many_dates(estimate, truth):
    assert_covers(value_of(BROWNIAN, 1, estimate, times={"count": 12}), truth, 1e-5)


@pytest.mark.parametrize(
    ("model", "estimate", "reason"),
    [
        (gbm(), "exp(integral(x))", "infinite"),
        (BROWNIAN, "exp(integral(2*x**2))", "infinite"),
        (BROWNIAN, "integral(1/x)", "pole"),
        (BROWNIAN, "integral(sqrt(x))", "undefined"),
        (custom(0, 1, 1, HALF_LINE), "integral(log(x))", "infinite"),
        (BROWNIAN, "max_over(x)", "no closed form or PDE"),
    ],
)
def test_integrals_without_a_reference(model, estimate, reason):
    assert_missing(value_of(model, 1, estimate, times={"count": 4}), reason)
