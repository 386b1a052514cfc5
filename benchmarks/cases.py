"""The models that are timed, each with its Euler step written out by hand for the baseline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.config.bundled import bundled
from exactsim_cli.config.load import read_document, validate

STEPS, INTERLEAVED = 64, 1024


@dataclass(frozen=True)
class Case:
    """`increment` takes x, the step and the Brownian increment. It leaves out jumps, which favours Euler."""

    config: dict[str, Any]
    increment: Callable[[float, float, float], float]

    def baseline(self) -> Callable[[int], Floats]:
        """A Numba loop over interleaved paths with NumPy's generator, on one thread."""
        increment, x0, step = (
            numba.njit(self.increment),
            self.config["model"]["x0"],
            self.config["horizon"] / STEPS,
        )

        @numba.njit
        def euler(generator: np.random.Generator, states: Floats) -> Floats:
            for first in range(0, len(states), INTERLEAVED):
                x = states[first : first + INTERLEAVED]
                for _ in range(STEPS):
                    for i in range(len(x)):
                        x[i] += increment(x[i], step, math.sqrt(step) * generator.standard_normal())
            return states

        generator = np.random.default_rng(1)
        return lambda paths: euler(generator, np.full(paths, x0))


def _bundled(name: str) -> dict[str, Any]:
    resolved = validate(read_document(bundled(name))).resolved()
    return {key: resolved[key] for key in ("params", "model", "horizon")}


def _cir(x: float, h: float, w: float) -> float:
    return (0.07 - 0.25 * max(x, 0.0)) * h + 0.3 * math.sqrt(max(x, 0.0)) * w


def _cev(x: float, h: float, w: float) -> float:
    return (0.0074 - 0.0876 * max(x, 0.0)) * h + 0.7791 * max(x, 0.0) ** 1.48 * w


def _ajd(x: float, h: float, w: float) -> float:
    return 0.0117 * (0.0422 - max(x, 0.0)) * h + 0.013 * math.sqrt(max(x, 0.0)) * w


# The speed targets are set on these.
TARGETS = {
    "ou": Case(_bundled("ou"), lambda x, h, w: w - x * h),
    "sine": Case(_bundled("sine"), lambda x, h, w: math.sin(x) * h + w),
    "double_well": Case(_bundled("double_well"), lambda x, h, w: (x - x * x * x) * h + w),
    "cir": Case(_bundled("cir"), _cir),
    "cev": Case(_bundled("cev"), _cev),
}
_WAVY = {"type": "custom", "x0": 1.0, "drift": "-x", "volatility": "1 + 0.5*sin(x)"}
OTHERS = {
    "gbm": Case(_bundled("gbm"), lambda x, h, w: x * (0.05 * h + 0.2 * w)),
    "jdcev": Case(_bundled("jdcev"), lambda x, h, w: (0.05 * x + 78.125 / x) * h + 12.5 * w),
    "ajd": Case(_bundled("ajd"), _ajd),
    "custom: logistic": Case(_bundled("custom"), lambda x, h, w: x * ((1 - x) * h + 0.5 * w)),
    "custom: 1 + 0.5 sin x": Case(
        {"model": _WAVY, "horizon": 1}, lambda x, h, w: (1 + 0.5 * math.sin(x)) * w - x * h
    ),
}
