"""Random models, smooth or with edges and thresholds, in time or not. Each matches the PDE or is refused by name."""

import re
from collections import Counter

import numpy as np
import pytest

from exactsim_cli import InputError
from tests.support import HALF_LINE, assert_agrees, custom, simulate

pytestmark = pytest.mark.long
NO_SOLUTION = "explodes|not positive"
NOT_IN_TIME = (
    "practically never end|does not depend on t|lets paths go at others|depends on t|carries paths into it"
)


def polynomial(rng):
    drift = " + ".join(f"{rng.uniform(-1, 1):.2f} * x**{power}" for power in range(rng.integers(1, 4)))
    volatility = f"{rng.uniform(0.3, 1.2):.2f} + {rng.uniform(-0.05, 0.3) * rng.integers(2):.2f} * x**2"
    return custom(f"{drift} + {rng.uniform(-1, 0.15):.2f} * x**3", volatility, round(rng.uniform(-1, 1), 2))


def trigonometric(rng):
    a, b, c, d = rng.uniform([-2, 0.3, -1, 0.3], [2, 4, 0.3, 3]).round(2)
    return custom(
        f"{a} * sin({b} * x) + {c} * x",
        f"1 + {rng.uniform(0, 1.05):.2f} * cos({d} * x)",
        round(rng.uniform(-2, 2), 2),
    )


def power_law(rng):
    a, p, b, q, s, g = rng.uniform([0, 0, -0.3, 1, 0.2, 0.1], [1, 1, 1, 2, 0.8, 1.8]).round(2)
    drift = f"{a * rng.integers(2)} * x**{p * rng.integers(2)} - {b} * x**{q}"
    return custom(drift, f"{s} * x**{g}", round(rng.uniform(0.3, 2), 2), HALF_LINE)


def square_root(rng):
    """Mostly without the Feller condition, and with jumps whose rate depends on the state."""
    a, b, c, s, rate = rng.uniform([0.01, -0.3, 0, 0.4, 0], [0.4, 2, 1, 1.2, 3]).round(2)
    model = custom(f"{a} - {b}*x - {c}*x**2", f"{s}*sqrt(x)", round(rng.uniform(0, 0.6), 2), HALF_LINE)
    jumps = {"intensity": f"0.2 + {rate}*x", "size": "z", "mark": {"type": "exponential", "rate": 5}}
    return {**model, "jumps": jumps} if rng.random() < 0.3 else model


def wright_fisher(rng):
    """With selection and dominance. Each end absorbs, reflects or is never reached."""
    up, down = rng.uniform(0.02, 0.8, 2).round(2) * (rng.random(2) < 0.75)
    selection, dominance, x0 = rng.uniform([-4, -1, 0.05], [4, 1, 0.95]).round(2)
    drift = f"{up}*(1 - x) - {down}*x + {selection}*x*(1 - x)*(1 + {dominance}*x)"
    return custom(drift, "sqrt(x*(1 - x))", x0, (0, 1))


def thresholds(rng):
    a, b, c, d, x0 = rng.uniform(-1, 1, 5).round(2)
    low, high = rng.uniform(0.3, 1.5, 2).round(2)
    drift = rng.choice(
        [f"where(x < {c}, {2 * a} - x, {2 * b} - 2*x)", f"{a} - {high}*abs(x - {c})", f"{a}*(abs(x) < 0.5)"]
    )
    volatility = rng.choice(
        [f"where(x < {d}, {low}, {high})", f"min(max(1 + {d}*x, 0.4), 1.3)", f"{low} + 0.3*abs(x - {c})", "1"]
    )
    return custom(str(drift), str(volatility), x0)


def walls_and_resets(rng):
    model = (polynomial, thresholds)[rng.integers(2)](rng)
    low, high = (model["x0"] + rng.uniform([-1.5, 0.2], [-0.2, 1.5])).round(2)
    rules = ["reflect", "reflect", "absorb", {"reset": round((low + high) / 2, 2)}]
    return {**model, "domain": (low, high), "boundary": [rules[index] for index in rng.integers(4, size=2)]}


SMOOTH = (polynomial, trigonometric, power_law)
FAMILIES = (*SMOOTH, square_root, wright_fisher, thresholds, walls_and_resets)


def steady(rng, model):
    """The model, and estimates for it."""
    barrier = f"stays_below({model['x0'] + rng.uniform(0.05, 0.6):.3f})"
    return model, ["atan(x)", *([], [barrier], [barrier], ["atan(x_max)"])[rng.integers(4)]]


def function_of_time(rng):
    size, speed, moment = rng.uniform([-0.6, 1, 0.1], [0.6, 9, 0.9]).round(2)
    return (
        f"(1 + {size}*"
        + rng.choice([f"sin({speed}*t)", "t", f"(t > {moment})", f"abs(t - {moment})", "exp(-3*t)"])
        + ")"
    )


def in_time(rng, model):
    """The model with factors in t, and estimates for it. Some are not separable, or have jumps or a moving level."""
    first, second, third, fourth = (function_of_time(rng) for _ in range(4))
    drift, volatility, estimates = (
        f"({model['drift']})*{first}",
        f"({model['volatility']})*{second}",
        ["atan(x)"],
    )
    if model["domain"] != HALF_LINE:
        drift += f" + {third} - 1"
        if rng.random() < 0.4:
            volatility += f" * (1 + 0.2*tanh(x*{third} - t))"
        if rng.random() < 0.25:
            model = {
                **model,
                "jumps": {
                    "intensity": fourth,
                    "size": "0.3*z",
                    "mark": {"type": "normal", "mean": 0, "std": 1},
                },
            }
    if rng.random() < 0.5:
        estimates.append(f"stays_below({model['x0']} + 0.5*{fourth})")
    return {**model, "drift": drift, "volatility": volatility}, estimates


def outcomes_of(count, families, variant, causes):
    outcomes = Counter()
    for index in range(count):
        rng = np.random.default_rng(index)
        model, estimates = variant(rng, families[index % len(families)](rng))
        print(model, estimates)
        try:
            result = simulate(model, 1, estimates, 20_000, seed=index, work_limit=3e8)
        except InputError as error:
            cause = re.search(causes, str(error))
            assert cause, (model, error)
            outcomes[cause[0]] += 1
        else:
            assert_agrees(result)
            outcomes["matched"] += 1
    print(dict(outcomes))
    return outcomes


def test_of_two_hundred_random_models_only_those_without_a_solution_are_refused():
    assert outcomes_of(200, FAMILIES, steady, NO_SOLUTION)["matched"] >= 180


def test_a_hundred_random_models_in_time():
    assert outcomes_of(100, SMOOTH, in_time, f"{NO_SOLUTION}|{NOT_IN_TIME}")["matched"] >= 70
