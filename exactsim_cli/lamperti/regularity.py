"""Finding the places where a model's coefficients break what the algorithms assume."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.intervals import plain_bounds
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate, fold, operation_of, variables
from exactsim_cli.lamperti.unit_form import UnitForm

_SPLIT = np.linspace(0, 1, 17)
_WITHOUT_NOISE = (
    "a volatility of 0 is supported only for ou, gbm and cir without a domain, by transition and schemes"
)
_DOMAIN_REMEDY = "change it, or set model.domain to an interval on which it is"


def is_moderate(function: Expr, x: Floats) -> Bools:
    """Whether no part of the function is near overflow."""

    def visit(node: Expr, parts: list[tuple[Any, Bools]]) -> tuple[Any, Bools]:
        value = (
            operation_of(node)(*(value for value, _ in parts))
            if parts
            else node.value
            if node.is_number
            else x
        )
        return value, functools.reduce(
            np.logical_and, (moderate for _, moderate in parts), ~(np.abs(value) > 1e100)
        )

    with np.errstate(all="ignore"):
        return fold(function, visit)[1]


def check_values(form: UnitForm, x: Floats) -> None:
    """Refuse a volatility that is not positive, or a coefficient that is undefined, at one of these points."""
    for name, function in (("volatility", form.sigma), ("drift", form.drift)):

        def is_valid(at: Floats, name: str = name, function: Expr = function) -> Bools:
            values = evaluate(function, {"x": at})
            return values > 0 if name == "volatility" else ~np.isnan(values)

        valid = is_valid(x)
        if valid.all():
            continue
        first = int(np.argmin(valid))
        good, bad = x[max(first - 1, 0)], x[first]
        start, last = evaluate(function, {"x": np.array([x[0], good])})
        fades = name == "volatility" and last < 1e-13 * start and evaluate(function, {"x": bad}) == 0
        if first and (
            fades or not is_moderate(function, np.array(good)) or not 1e-30 < abs(bad) + abs(good) < 1e30
        ):
            continue  # floating point gave out, not the model
        width = abs(good - bad) * 2.0**-50
        for _ in range(50):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if is_valid(np.array(middle)) else (good, middle)
        wanted = "positive" if name == "volatility" else "defined"
        remedy = _WITHOUT_NOISE if name == "volatility" and function is ZERO else _DOMAIN_REMEDY
        raise InputError(f"the {name} is not {wanted} at {form.place(bad, width)}; {remedy}")


def check_intensity(intensity: Expr, x: Floats, horizon: float) -> None:
    """Refuse an intensity that is negative at one of these points before the first jump."""
    times = np.linspace(0, horizon, 65 if "t" in variables(intensity) else 1)
    x = x[:: max(len(x) * len(times) // 100_000, 1)]
    rates = evaluate(intensity, {"x": x[:, None], "t": times, "jumps": 0.0, "jump_total": 0.0})
    if (rates < 0).any():
        row, column = np.argwhere(rates < 0)[0]
        when = f" and t = {times[column]:g}" if len(times) > 1 else ""
        raise InputError(
            f"the jump intensity is negative ({rates[row, column]:.3g}) at x = {x[row] + 0.0:.8g}{when}; "
            "write max(..., 0) if you mean no jumps there"
        )


class Roughness(NamedTuple):
    """Why the likelihood ratio fails somewhere, if it does. Thresholds only add a local time to it."""

    threshold: str | None = None
    other: str | None = None

    @property
    def reason(self) -> str | None:
        return self.other or self.threshold


def find_roughness(form: UnitForm, nodes: Floats, horizon: float, most_places: int) -> Roughness:
    """What is not smooth between the nodes. A zero of sigma is refused.

    Interval arithmetic proves most cells smooth. The rest are split until they are points, of which the
    `most_places` nearest to x0 are examined. A kink in the drift is harmless and passes.
    """
    left, right = nodes[:-1], nodes[1:]
    floor = (right - left) * 2.0**-60
    with np.errstate(all="ignore"):
        while True:
            # Each is needed: a drift of 0 hides a step in sigma from alpha and phi.
            functions = form.sigma_bounds, form.alpha_bounds, form.phi_bounds
            slopes = [plain_bounds(function.slope, left, right) for function in functions]
            smooth = np.isfinite(slopes).all(axis=(0, 1)) & (form.sigma_bounds(left, right)[0] > 0)
            suspects = np.flatnonzero(~smooth)
            suspects = suspects[np.argsort(np.abs(left[suspects] - form.start))[:most_places]]
            left, right, floor = left[suspects], right[suspects], floor[suspects]
            wide = right - left > np.maximum(floor, 32 * np.spacing(np.abs(left)))
            if not wide.any():
                return _diagnose(form, left, right, horizon)
            cuts = left[wide, None] + (right - left)[wide, None] * _SPLIT
            cuts[:, -1] = right[wide]
            floor = np.append(floor[~wide], np.repeat(floor[wide], len(_SPLIT) - 1))
            left, right = np.append(left[~wide], cuts[:, :-1]), np.append(right[~wide], cuts[:, 1:])


def _diagnose(form: UnitForm, left: Floats, right: Floats, horizon: float) -> Roughness:
    width = right - left
    near, far = (np.array([left - reach * width, right + reach * width]) for reach in (1, 1e9))

    def size(function: Expr, x: Floats) -> Floats:
        return np.abs(evaluate(function, {"x": x}))

    def blows_up(function: Expr) -> Bools:
        return ~(size(function, near).max(axis=0) <= 1.2 * size(function, far).max(axis=0) + 1 / horizon)

    def steps(function: Expr, negligible: Floats | float) -> Bools:
        before, after = evaluate(function, {"x": near})
        explained = 30 * width * size(derivative(function), near).max(axis=0)
        return np.abs(after - before) > explained + 1e-12 * np.abs(before) + negligible

    sigma = evaluate(form.sigma, {"x": near}).min(axis=0)
    slight = 1e-10 / math.sqrt(horizon)
    sigma_steps = steps(form.sigma, 0.0)
    vanishes = ~(sigma > 0) | (~sigma_steps & (sigma < 0.1 * size(form.sigma, far).min(axis=0)))
    if vanishes.any():
        i = int(np.argmax(vanishes))
        raise InputError(
            f"the volatility is not positive at {form.place(left[i], width[i])}; {_DOMAIN_REMEDY}"
        )

    def first(findings: list[tuple[Any, str]]) -> str | None:
        places = ((int(np.argmax(found)), what) for found, what in findings if found.any())
        return next((f"{what} at {form.place(left[i], width[i])}" for i, what in places), None)

    threshold = first(
        [
            (sigma_steps, "the volatility is discontinuous"),
            (steps(form.drift, slight * sigma), "the drift is discontinuous"),
            (steps(form.alpha, slight), "the volatility has a kink"),
        ]
    )
    other = first(
        [
            (blows_up(form.sigma), "the volatility is unbounded"),
            (blows_up(form.drift), "the drift is discontinuous (unbounded)"),
            (blows_up(form.phi), "the drift's slope or the volatility's curvature is infinite"),
            (
                ~np.isfinite(form.phi_bounds(left, right)).all(axis=0),
                "the drift or volatility is undefined or jumps",
            ),
        ]
    )
    return Roughness(
        threshold and f"{threshold}, which it does not support",
        other
        and f"{other}, which is not supported. To run it exactly, make it smooth there, as "
        "sqrt(u**2 + 1e-6) smooths abs(u) at u = 0",
    )
