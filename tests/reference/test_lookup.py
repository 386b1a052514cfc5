"""What is refused, and what the package may depend on."""

import subprocess
import sys

import pytest

from exactsim_cli.reference.lookup import Missing, Value, terminal_law
from tests.reference.helpers import HALF_LINE, cir, custom, gbm, jumping, ou, value_of
from tests.support import problem_of

BROWNIAN = custom(0, 1)
pytestmark = pytest.mark.filterwarnings("error")


def test_a_given_reference_wins():
    assert value_of(gbm(), 1, {"value": "x", "reference": 3}) == Value(3, 0, "given")


@pytest.mark.parametrize(
    ("model", "estimate", "reason"),
    [
        (gbm(), "x_max * x_min", "x_max, x_min"),
        (gbm(), "max(x(0.2) + x(0.5) + x - 300, 0)", "no closed form or PDE"),
        (gbm(), "min(hit_time(110), 1) * min(hit_time(90), 1)", "no closed form or PDE"),
        (gbm(), "x * min(hit_time(110), 1)", "no closed form or PDE"),
        (jumping(BROWNIAN, 1, "1"), "jumps**2", "no closed form or PDE"),
        (jumping(BROWNIAN, 1, "1"), "hit_value(1)**2", "no closed form or PDE"),
        (gbm(), "hit_time(110)", "infinite"),
        (gbm(), "exp(x)", "infinite"),
        (ou(0, 0, 0, 1), "exp(x**2 / 2)", "infinite"),
        (ou(0, 0, 0, 1), "1 / (x - 0.3)", "infinite"),
        (BROWNIAN, "1 / x**2", "infinite"),
        (BROWNIAN, "exp(x**2 / 2)", "infinite"),
        (BROWNIAN, "x / x(0.5)", "infinite"),
        (BROWNIAN, "sqrt(x)", "undefined"),
        (cir(0.1, 0.1, 0.1, 0.5), "1 / x", "infinite"),
        (cir(0.1, 0.1, 0, 0.5), "log(x)", "infinite"),
        (custom(0, "x**1.5", 1, HALF_LINE), "x**2", "infinite"),
    ],
)
def test_estimates_without_a_reference(model, estimate, reason):
    found = value_of(model, 1, estimate)
    assert isinstance(found, Missing)
    assert reason in found.reason


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (custom("sin(1000*x)", 1), "PDE grid"),
        (custom(0, "abs(x)", 0), "volatility"),
        (custom(1, 0, 1, HALF_LINE), "volatility"),
        (gbm(sigma=1e300), "too extreme"),
        (custom("log(x)", 1, 1), "PDE grid"),
        (jumping(BROWNIAN, "1 + jumps", "1"), "earlier jumps"),
        (jumping(cir(0.1, 0.1, 0.1, 0.5), "1 + jumps", "1"), "earlier jumps"),
        (jumping(BROWNIAN, "x", "1"), "negative"),
        (jumping(BROWNIAN, "x > t", "1"), "moves with time"),
    ],
)
def test_models_without_a_reference(model, reason):
    for found in (terminal_law(problem_of(model)), value_of(model, 1, "x")):
        assert isinstance(found, Missing)
        assert reason in found.reason


def test_an_explosion_leaves_no_law_and_no_mean():
    assert "PDE grid" in terminal_law(problem_of(custom("x**3", 1))).reason
    assert "infinite" in value_of(custom("x**3", 1), 1, "x").reason


def test_no_sampler_is_imported():
    script = "import sys, exactsim_cli.reference.lookup; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    banned = tuple(f"exactsim_cli.{name}" for name in ("algorithms", "brownian", "lamperti"))
    assert not [name for name in loaded if name.startswith(banned)]
