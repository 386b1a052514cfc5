"""Random models, with and without time: each matches the PDE, or is refused by name."""

import re
from collections import Counter

import numpy as np
import pytest

from exactsim_cli import InputError
from tests.support import HALF_LINE, assert_agrees, custom, simulate

pytestmark = pytest.mark.long
CAUSES = (
    "explodes|not positive|reflected there|practically never end|cannot be resolved|vanishes too fast|"
    "changes its class"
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


def outcomes_of(count, depends_on_time):
    outcomes = Counter()
    for index in range(count):
        rng = np.random.default_rng(index)
        model = (polynomial, trigonometric, power_law)[index % 3](rng)
        model, estimates = in_time(rng, model) if depends_on_time else (model, ["atan(x)"])
        print(model, estimates)
        try:
            result = simulate(model, 1, estimates, 20_000, seed=index, work_limit=3e8)
        except InputError as error:
            cause = re.search(CAUSES, str(error))
            assert cause, (model, error)
            outcomes[cause[0]] += 1
        else:
            assert_agrees(result)
            outcomes["matched"] += 1
    print(dict(outcomes))
    return outcomes


def test_two_hundred_random_models():
    assert outcomes_of(200, False)["matched"] >= 140


def test_a_hundred_random_models_in_time():
    assert outcomes_of(100, True)["matched"] >= 70
