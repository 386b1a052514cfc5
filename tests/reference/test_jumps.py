"""The PDE with jumps, against characteristic functions and martingale identities."""

import cmath
import math

import numpy as np
import pytest
from scipy import integrate, stats

from exactsim_cli.reference.lookup import terminal_law
from tests.reference.helpers import AJD, JDCEV, assert_covers, assert_law_covers, custom, jumping, value_of
from tests.support import problem_of

BROWNIAN = custom(0, 1)
LOGNORMAL = stats.lognorm(0.5, scale=math.exp(-1))
# Each mark with its mean and E[exp(iz)].
MARKS = [
    ({"type": "constant", "value": 0.7}, 0.7, cmath.exp(0.7j)),
    ({"type": "uniform", "low": -0.5, "high": 1}, 0.25, (cmath.exp(1j) - cmath.exp(-0.5j)) / 1.5j),
    ({"type": "normal", "mean": -0.2, "std": 0.5}, -0.2, cmath.exp(-0.2j - 0.125)),
    (
        {"type": "lognormal", "mu": -1, "sigma": 0.5},
        LOGNORMAL.mean(),
        complex(LOGNORMAL.expect(np.cos, epsabs=1e-13), LOGNORMAL.expect(np.sin, epsabs=1e-13)),
    ),
    ({"type": "exponential", "rate": 2}, 0.5, 2 / (2 - 1j)),
    (
        {"type": "double_exponential", "p_up": 0.3, "rate_up": 3, "rate_down": 2},
        0.1 - 0.35,
        0.9 / (3 - 1j) + 1.4 / (2 + 1j),
    ),
]
each_mark = pytest.mark.parametrize(
    ("mark", "mean", "wave"), MARKS, ids=[mark["type"] for mark, _, _ in MARKS]
)


@each_mark
def test_marks(mark, mean, wave):
    model = jumping(BROWNIAN, 2, "z", mark)
    assert_covers(value_of(model, 1, "cos(x)"), cmath.exp(-0.5 + 2 * (wave - 1)).real, within=2e-6)
    assert_covers(value_of(model, 1, "jump_total + 3 * jumps"), 2 * mean + 6, within=2e-6)


@each_mark
def test_the_overshoot_obeys_walds_identity(mark, mean, wave):
    model = jumping(BROWNIAN, 2, "z", mark)
    time = value_of(model, 1, "min(hit_time(0.8), 1)")
    assert_covers(
        value_of(model, 1, "hit_value(0.8)"), 2 * mean * time.value, within=1e-5, slack=2 * time.error
    )


@pytest.mark.parametrize(("size", "mean"), [("-0.5 * log(z)", 0.5), ("0.1 * (1 - z)**-0.2", 0.125)])
def test_a_size_with_a_pole_at_the_end_of_a_uniform_mark(size, mean):
    model = jumping(BROWNIAN, 1, size, {"type": "uniform", "low": 0, "high": 1})
    assert_covers(value_of(model, 1, "x"), mean, within=1e-6)


def test_first_passage_with_exponential_jumps():
    # Kou and Wang's transform, from the positive roots of b^2/2 + 2 (3/(3 - b) - 1) = 1.
    low, high = sorted(root for root in np.roots([-0.5, 1.5, 3, -3]) if root > 0)
    truth = ((3 - low) * high * math.exp(-low) + (high - 3) * low * math.exp(-high)) / (3 * (high - low))
    model = jumping(BROWNIAN, 2, "z", {"type": "exponential", "rate": 3})
    assert_covers(value_of(model, 30, "exp(-hit_time(1))"), truth, within=1e-6)


@pytest.mark.parametrize(("intensity", "size", "volatility"), [(50, 0.1, 1), (1, 1, 0.1), (3, -0.37, 0.5)])
def test_law_with_jumps_of_one_size(intensity, size, volatility):
    counts = np.arange(150)

    def cdf(x):
        return stats.norm.cdf((x[:, None] - size * counts) / volatility) @ stats.poisson.pmf(
            counts, intensity
        )

    assert_law_covers(
        jumping(custom(0, volatility), intensity, str(size)), 1, np.linspace(-10, 10, 4001), cdf
    )


@pytest.mark.parametrize(
    ("text", "intensity"),
    [
        ("1 + sin(6*t)", lambda t: 1 + math.sin(6 * t)),
        ("where(t < 0.3, 5, 1)", lambda t: 5 if t < 0.3 else 1),
        ("100 * exp(-((t - 0.3) / 0.005)**2)", lambda t: 100 * math.exp(-(((t - 0.3) / 0.005) ** 2))),
    ],
)
def test_jumps_that_depend_on_time(text, intensity):
    def exponent(t):
        return intensity(t) * (cmath.exp(0.5j * (1 + t)) - 1)

    total = integrate.quad(exponent, 0, 1, points=[0.27, 0.3, 0.33], complex_func=True, epsabs=1e-13)[0]
    found = value_of(jumping(BROWNIAN, text, "0.5 * (1 + t)"), 1, "cos(x)")
    assert_covers(found, cmath.exp(total - 0.5).real, within=1e-5)


def test_a_size_that_switches_with_the_mark_and_the_time():
    model = jumping(BROWNIAN, 2, "where(z < t, 1, -0.5)", {"type": "uniform", "low": 0, "high": 1})
    assert_covers(value_of(model, 1, "x"), 0.5, within=1e-5)


def test_a_discontinuous_intensity():
    # The time that Brownian motion spends above its start has the arcsine law.
    model = jumping(custom(0, 1, 50, [0, "inf"]), "3 * (x > 50)", "-100")
    assert_covers(value_of(model, 1, "alive"), math.exp(-1.5) * np.i0(1.5), within=1e-6)


def test_a_jump_past_an_edge_counts_up_to_the_edge():
    model = jumping(custom(0, 1, 0.3, [0, 1]), 3, "z", {"type": "normal", "mean": 0.2, "std": 0.5})
    assert_covers(value_of(model, 0.2, "x - jump_total"), 0.3, within=1e-6)


@pytest.mark.parametrize(
    "changes", [{}, {"x0": 10, "c": 0.1}, {"x0": 10, "c": 0, "b": 0.1}, {"beta": -0.5, "a": 5}]
)
def test_the_discounted_jdcev_stock_is_a_martingale(changes):
    model = {**JDCEV, **changes}
    assert_covers(value_of(model, 1, "exp(-0.05) * x"), model["x0"], within=2e-5)


def test_default_is_an_atom_of_the_law():
    law = terminal_law(problem_of(JDCEV))
    assert law.cdf(np.zeros(1)) == pytest.approx(0.031355, abs=1e-6)
    assert law.cdf_left(np.zeros(1)) == 0


@pytest.mark.parametrize("changes", [{}, {"sigma": 0.5, "kappa": 0.1, "lambda0": 1}])
def test_riccati_and_the_pde_agree_on_a_bond(changes):
    closed, solved = (value_of({**AJD, **changes}, 3, text) for text in ("discount", "discount * (x > -1)"))
    assert (closed.source, solved.source) == ("closed form", "PDE")
    assert_covers(solved, closed.value, within=2e-6, slack=closed.error)
