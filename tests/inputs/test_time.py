"""Curves, expressions in t, and the rewriting of integrals."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from exactsim_cli import InputError
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.curves import interpolated
from exactsim_cli.expressions.in_time import extent, smooth_intervals
from exactsim_cli.expressions.intervals import Enclosure
from exactsim_cli.expressions.parser import parse
from exactsim_cli.expressions.program import compile_program, value_at
from exactsim_cli.expressions.switches import switch_points
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import ExpressionError, X, evaluate, on_curve
from tests.inputs.strategies import expressions
from tests.support import cir, column, config_of, custom, gbm, ou, problem_of, simulate, sine

AT, VALUES = (-1.0, 0.25, 0.5, 2.0), (0.35, 0.15, 0.25, 1.0)


def in_t(text):
    return parse(text, names=["t"])


@kernel
def _in_a_kernel(program, points, out):
    for i, point in enumerate(points):
        out[i] = value_at(program, point)


@pytest.mark.parametrize("interpolation", ["linear", "step", "spline"])
def test_a_curve_its_kernel_and_its_bounds_agree(interpolation):
    x = np.union1d(np.linspace(-2, 3, 2001), AT)
    inside = x.clip(-1, 2)
    truth = {
        "linear": np.interp(x, AT, VALUES),
        "step": np.array(VALUES)[np.searchsorted(AT, inside, "right") - 1],
        "spline": CubicSpline(AT, VALUES, bc_type="natural")(inside),
    }[interpolation]
    curve, out = on_curve(interpolated("c", AT, VALUES, interpolation), X), np.empty(len(x))
    _in_a_kernel(compile_program(curve), x, out)
    assert evaluate(curve, {"x": x}) == pytest.approx(truth, abs=1e-14) and out == pytest.approx(
        truth, abs=1e-14
    )
    for function in (curve, derivative(curve)):
        low, high = Enclosure(function)(x[:-40:40], x[40::40])
        values = evaluate(function, {"x": x[: 40 * len(low)]}).reshape(-1, 40).T
        assert ((low <= values) & (values <= high)).all()


def test_curves_and_parameters_may_use_each_other():
    keys = {
        "params": {"late": "vol(0.3)", "early": 0.4},
        "curves": {"vol": {"at": [1, 0], "values": [0.2, "early"]}},
    }
    config = config_of(gbm(sigma="vol(t)"), **keys)
    assert config.params["late"] == pytest.approx(0.34)
    assert config.resolved()["curves"]["vol"] == {
        "at": [1, 0],
        "values": [0.2, 0.4],
        "interpolation": "linear",
    }
    assert config.resolved()["model"]["sigma"] == "vol(t)"


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (gbm(), {"curves": {"c": {"at": [0, 1], "values": [1]}}}, "1 values for the 2 points"),
        (gbm(), {"curves": {"c": {"at": [0, 1, 1], "values": [1, 2, 3]}}}, "listed twice"),
        (gbm(), {"curves": {"exp": {"at": [0], "values": [1]}}}, "already has a meaning"),
        (gbm(), {"curves": {"c": {"at": [0], "values": [1]}}, "params": {"c": 1}}, "has this name too"),
        (gbm(sigma="c"), {"curves": {"c": {"at": [0], "values": [1]}}}, r"write c\(...\)"),
        (gbm(sigma="vol(t)"), {}, "define it under curves"),
        (gbm(sigma="0.5 - t"), {}, r"model.sigma.*\n.*must be 0 or greater .* at t = 0.5"),
        (ou(theta="1 / (t - 0.3)"), {}, "must be a finite number .* at t = 0.3"),
        (custom(0, 1, 0, ["log(0.5 - t) - 1", 2]), {}, "edge is undefined or not finite at t = 0.5"),
        (ou(), {"estimates": {"a": "stays_below(1 / abs(t - 0.4))"}}, "level .* not finite at t = 0.4"),
        (sine(), {"estimates": {"a": "max(integral(x), 0)"}}, "must enter linearly.*mean_over"),
        (ou(), {"estimates": {"a": "integral(x**2) * exp(-integral(x))"}}, "must enter linearly"),
        (ou(), {"estimates": {"a": "discount * integral(x**2)"}}, "must enter linearly"),
        (ou(), {"estimates": {"a": "exp(-x * integral(x**2))"}}, "must enter linearly"),
    ],
    ids=str,
)
def test_refusals(model, keys, message):
    with pytest.raises(InputError, match=message):
        problem_of(model, **keys)


def test_a_parameter_may_have_the_name_of_a_new_word():
    params = {"bond": 2, "integral": 3, "mean_over": 4}
    estimates = {"a": "bond * integral + mean_over * mean_over(1 + t)"}
    result = simulate(ou(), estimates=estimates, samples=10, params=params, times=[0.5, 1], reference="none")
    assert result.estimates["a"].value == 13


@pytest.mark.parametrize(
    ("estimate", "columns"),
    [
        ("x * integral(x**2) - 3 * integral(t * x, 0.5)", ["x", "integral(x**2)", "integral(t*x, 0.5)"]),
        ("exp(-integral(x))", ["discount"]),
        ("1 / exp(0.1 + integral(x, 0.5))", ["discount(0.5)"]),
        ("exp(-integral(exp(x)))**2", ["exp(-2*integral(exp(x)))"]),
        ("discount * (1 - exp(-integral(x > 1)))", ["discount", "exp(-integral(1 < x) - integral(x))"]),
    ],
)
def test_integrals_are_merged_into_unbiased_factors(estimate, columns):
    estimand = problem_of(cir(1, 1, 1, 1), estimates={"a": estimate}).estimates["a"]
    assert [quantity.column for quantity in estimand.quantities] == columns


def test_summaries_over_the_dates():
    estimates = ["mean_over(x) - average", "sum_over(t * x)", "max_over(x)", "min_over(log(x) - t)"]
    result = simulate(gbm(), 1, estimates, 100, times=[0.5, 1], reference="none")
    early, late = column(result, "x(0.5)"), column(result, "x")
    assert not column(result, estimates[0]).any()
    assert column(result, estimates[1]) == pytest.approx(early / 2 + late)
    assert (column(result, estimates[2]) == np.maximum(early, late)).all()
    assert column(result, estimates[3]) == pytest.approx(np.minimum(np.log(early) - 0.5, np.log(late) - 1))


def test_switches_are_found_however_short_the_pulse():
    pulse = in_t("(t > 0.3) * (t < 0.3000001) + abs(sin(7 * t)) + max(t**2, 0.64)")
    expected = [0, 0.3, 0.3000001, math.pi / 7, 0.8, 2 * math.pi / 7, 1]
    assert switch_points([pulse], "t", 0, 1) == pytest.approx(expected, abs=1e-15)


def test_a_smooth_pulse_is_not_missed():
    edges = smooth_intervals([in_t("1 + exp(-((t - 0.37) / 1e-6)**2)")], 1)
    assert np.count_nonzero(np.abs(edges - 0.37) < 3e-6) > 4
    assert extent(in_t("exp(-((t - 0.37) / 1e-6)**2) + sin(5 * t) * (t > 0.5)"), 1) == pytest.approx(
        (-1, 1), abs=1e-12
    )


@given(expressions, st.sampled_from(["x", "-2", "0.5"]))
def test_text_parses_back_to_the_same_tree(text, inner):
    try:
        tree = parse(text.replace("(x)", f"({inner})"), names=["x"])
    except ExpressionError:
        assume(False)
    assume("nan" not in as_text(tree))
    assert parse(as_text(tree), names=["x"]) is tree
