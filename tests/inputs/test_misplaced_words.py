"""A word out of its place is named as such."""

import pytest

from exactsim_cli import InputError
from tests.support import cev, custom, ou, problem_of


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
