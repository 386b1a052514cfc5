"""Parameters stay symbols until they are bound, and a word out of its place is named as such."""

import pytest

from exactsim_cli import InputError
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import ExpressionError, evaluate
from tests.support import JDCEV, cev, custom, gbm, ou, problem_of


def slope(expression, name, x=3.0):
    return float(evaluate(derivative(expression, name), {"x": x}))


def test_a_parameter_moves_every_key_and_parameter_that_it_defines():
    params = {"speed": "2 * r", "r": 0.25}
    model = problem_of(ou(kappa="speed**2", theta="r"), params=params).model
    # The drift is 4 r^2 (r - x).
    assert slope(model.symbolic.drift, "params.r") == pytest.approx(12 * 0.25**2 - 8 * 0.25 * 3)
    assert slope(model.symbolic.drift, "params.speed") == pytest.approx(2 * 0.5 * (0.25 - 3))
    assert slope(model.symbolic.drift, "model.kappa") == pytest.approx(0.25 - 3)
    assert slope(model.symbolic.volatility, "params.r") == 0
    assert evaluate(model.drift, {"x": 3.0}) == 0.25 * (0.25 - 3)


def test_a_parameter_of_value_zero_or_one_keeps_its_derivative():
    model = problem_of(custom("a * x**2", "s"), params={"a": 0, "s": 1}).model.symbolic
    assert (slope(model.drift, "params.a"), slope(model.volatility, "params.s")) == (9, 1)
    without_default = problem_of({**JDCEV, "c": 0}).model
    assert without_default.jumps is None
    assert slope(without_default.symbolic.jumps.intensity, "model.c") == pytest.approx(12.5**2 / 9)


def test_an_estimate_keeps_its_parameters_and_a_level_does_not_hide_one():
    estimates = {"call": "exp(-r*T) * (x - K)", "barrier": "stays_above(K)"}
    call, barrier = problem_of(gbm(), 2, params={"r": 0, "K": 1}, estimates=estimates).estimates.values()
    assert (slope(call.symbolic, "params.r"), slope(call.symbolic, "params.K")) == (-4, -1)
    with pytest.raises(ExpressionError, match="moves with params.K"):
        derivative(barrier.symbolic, "params.K")


@pytest.mark.parametrize(
    ("model", "estimate", "message"),
    [
        (ou(), "exp(-t) * x", "running time is supported only in a level"),
        (ou(x0="t"), "x", "dependence on time is not supported"),
        (cev("0.5 + t"), "x", "dependence on time is not supported"),
        (custom("integral(x)", 1), "x", "supported only in estimates"),
        (ou(), "integral(x_max)", "may use only x"),
        (ou(), "mean_over(x - x(0.5))", "taken over `times`"),
        (ou(), "stays_above(x(0.5))", "a level that depends on the path is not supported"),
        (ou(), "x(hit_time(1))", "a date that depends on the path or on t is not supported"),
        (ou(), "x - x0", r"it is x\(0\)"),
        (ou(), "z", "only the jump's size"),
        (ou(), "log10(x)", r"log\(...\) / log\(10\)"),
        (ou(), "asin(x)", "not supported"),
        (ou(), "sign(x)", r"\(a > 0\) - \(a < 0\)"),
        (custom("jumps - x", 1), "x", "dependence on earlier jumps is not supported"),
        (custom("x_max - x", 1), "x", "supported only in estimates"),
        (custom("stays_above(0)", 1), "x", "supported only in estimates"),
        (custom("-x / T", 1), "x", "name it under params"),
        (ou(sigma="0.2 * x"), "x", "use type: custom"),
        (ou(jumps={"intensity": "z", "size": 1}), "x", "only the jump's size"),
    ],
    ids=str,
)
def test_what_is_unsupported_is_named_and_no_hint_leads_elsewhere(model, estimate, message):
    with pytest.raises(InputError, match=message) as refusal:
        problem_of(model, estimates={"it": estimate})
    assert "did you mean" not in str(refusal.value)
