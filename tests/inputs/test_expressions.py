import math

import mpmath
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from exactsim_cli.compiled.jit import kernel
from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.intervals import Enclosure
from exactsim_cli.expressions.lanes import lane_registers, run_lanes
from exactsim_cli.expressions.parser import parse
from exactsim_cli.expressions.powers import collect_powers
from exactsim_cli.expressions.program import compile_program, value_at
from exactsim_cli.expressions.tree import ExpressionError, evaluate, walk
from tests.inputs.strategies import FUNCTIONS, expressions


def in_x(text):
    try:
        return parse(text, names=["x"])
    except ExpressionError:
        assume(False)


def by_python(text, x, library=math):
    names = {name: getattr(library, name) for name in FUNCTIONS if name != "abs"}
    try:
        value = eval(text, {**names, "where": lambda c, a, b: a if c else b, "x": x})
        return float(value) if math.isfinite(value) else None
    except (ArithmeticError, ValueError, TypeError):
        return None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/52", 1 / 52),
        ("8/4/2", 1),
        ("1 < 2 < 3", 1),
        ("3 > 2 > 2", 0),
        ("(1 != 2) + (2 == 2)", 2),
        ("not 1 > 2 and 5", 1),
        ("0 or 0.5", 1),
        ("max(1, 3, 2)", 3),
        ("where(0, 1/0, 7)", 7),
        ("lambda * gamma + beta - E + S / N", 6 + 5 - 7 + 4),
        ("−.5e1", -5),
        ("exp(-inf) + cos(pi)", -1),
    ],
)
def test_constant_expressions(text, value):
    assert parse(text, {"lambda": 2, "gamma": 3, "beta": 5, "E": 7, "S": 8, "N": 2}).value == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "unknown function"),
        ("x.real", "a factor's name stands in front"),
        ("(x).real", "unexpected '.'"),
        ("[x for x in x]", "unexpected '\\['"),
        ("9**9**9", "too large"),
        ("1e999", "too large"),
        ("(" * 200 + "1" + ")" * 200, "nested too deeply"),
        ("-" * 5000 + "1", "nested too deeply"),
        ("1+" * 6000 + "1", "limit is 10,000"),
        ("2x", "operator"),
        ("max(x - 0,5, 0)", "decimal comma"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("exp(1, 2)", "takes 1 argument"),
        ("x = 1", "=="),
        ("", "ends where"),
    ],
    ids=lambda text: text[:20],
)
def test_refused_expressions(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse(text, names=["x"])


def test_a_long_sum_does_not_recurse():
    assert evaluate(derivative(parse("+".join(["x"] * 4000), names=["x"])), {"x": 1.0}) == 4000


def test_an_undefined_operand_is_not_false():
    for text in ("log(x) > 0", "where(log(x) > 0, 1, 0)", "max(log(x), 0)", "not log(x)"):
        assert np.isnan(evaluate(parse(text, names=["x"]), {"x": -1.0}))


@settings(max_examples=500)
@given(st.text("x0123456789.e+-*/^()<>=!, _andortwheminp'\"[]−", max_size=25) | st.text(max_size=10))
def test_any_text_parses_or_is_refused(text):
    try:
        tree = parse(text, names=["x"])
    except ExpressionError as error:
        assert str(error)
    else:
        assert evaluate(tree, {"x": np.ones(2)}).shape == (2,)


@kernel
def _by_both_interpreters(program, registers, x):
    registers[0, 0] = x
    run_lanes(program.code, registers, program.curves, 1)
    return value_at(program, x), registers[-1, 0]


@settings(max_examples=400)
@given(expressions, st.sampled_from([-1.7, -0.4, 0.23, 0.9, 2.6]))
def test_every_evaluator_agrees_with_python(text, x):
    expected, nearby = by_python(text, x), by_python(text, x * (1 + 1e-13))
    assume(expected is not None and nearby is not None and abs(nearby - expected) < 1e-10)
    tree = in_x(text)
    program = compile_program(tree)
    values = [evaluate(tree, {"x": x}), evaluate(collect_powers(tree, positive=x > 0), {"x": x})]
    for value in (*values, *_by_both_interpreters(program, lane_registers(program), x)):
        assert value == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=300)
@given(expressions, st.sampled_from([-1.7, -0.4, 0.23, 0.9]))
def test_derivative_agrees_with_differences(text, x):
    values = [by_python(text, x + k * 1e-6) for k in (-1, 0, 1)]
    assume(None not in values and abs(values[1]) < 1e3 and abs(values[0] - 2 * values[1] + values[2]) < 1e-9)
    slope = evaluate(derivative(in_x(text)), {"x": x})
    assume(not np.isnan(slope))  # as for sqrt(x - x), whose outer derivative is infinite
    assert slope == pytest.approx((values[2] - values[0]) / 2e-6, rel=1e-4, abs=1e-4)


@settings(max_examples=1000)
@example("sin(x ** -1)", 0.0, 0)
@example("sin(sqrt(x))", -1.0, 7)
@given(expressions, st.floats(-4, 4), st.sampled_from([0, 1e-12, 1e-3, 0.1, 1, 7]))
def test_no_value_is_ever_outside_its_bound(text, left, width):
    tree = in_x(text)
    (low,), (high,) = Enclosure(tree)(np.array([left]), np.array([left + width]))
    values = evaluate(tree, {"x": np.linspace(left, left + width, 301)})
    assert not ((values < low) | (values > high)).any()
    # sin(1/x) is bounded wherever it is defined, so a pole inside an expression does not count.
    at = {"x": np.linspace(left, left + width, 301)[np.isnan(values)]}
    is_pole = np.any([np.isinf(evaluate(node, at)) for node in walk(tree)], axis=0)
    assert is_pole.all() or not math.isfinite(low + high)


def test_bounds_hold_for_the_real_number_and_not_just_the_float():
    text = "exp(x) / 3 - sin(x) * x ** 3"
    for x in np.linspace(-2, 2, 50):
        (low,), (high,) = Enclosure(parse(text, names=["x"]))(np.array([x]), np.array([x]))
        with mpmath.workdps(40):
            assert low < eval(text, {"exp": mpmath.exp, "sin": mpmath.sin, "x": mpmath.mpf(x)}) < high
        assert high - low < 1e-12


def test_bounds_find_a_peak_that_no_grid_would():
    peak = parse("exp(-((x - 0.3141) / 1e-9)**2)", names=["x"])
    assert evaluate(peak, {"x": np.linspace(0, 1, 99_999)}).max() == 0
    assert Enclosure(peak)(np.zeros(1), np.ones(1))[1][0] >= 1


@pytest.mark.parametrize(
    ("text", "linear"),
    [("d * max(x, 0) - e / x", True), ("where(x > 0, d, 1)", True), ("d * e", False), ("d * d", False)]
    + [("1 / d", False), ("max(d, 0)", False), ("d > 0.5", False), ("where(d, 1, 0)", False)],
)
def test_linearity(text, linear):
    assert is_affine_in(parse(text, names="dex"), "de") == linear
