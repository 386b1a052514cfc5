"""Two hundred random models: each matches the PDE, or is refused by name."""

import re
from collections import Counter

import numpy as np

from exactsim_cli import InputError
from tests.support import HALF_LINE, assert_agrees, custom, simulate

CAUSES = "explodes|not positive|reflected there|practically never end|cannot be resolved|vanishes too fast"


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


def test_two_hundred_random_models():
    outcomes = Counter()
    for index in range(200):
        model = (polynomial, trigonometric, power_law)[index % 3](np.random.default_rng(index))
        try:
            result = simulate(model, 1, ["atan(x)"], 20_000, seed=index, work_limit=3e8)
        except InputError as error:
            cause = re.search(CAUSES, str(error))
            assert cause, (model, error)
            outcomes[cause[0]] += 1
        else:
            print(model)
            assert_agrees(result)
            outcomes["matched"] += 1
    print(dict(outcomes))
    assert outcomes["matched"] >= 140
