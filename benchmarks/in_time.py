"""Problems with t in them, beside their twins frozen at t = 0, and collapsing bounds beside ssm-simulators.

That library needs Python 3.12. It is run by the interpreter that SSM_PYTHON names, or else by this one.
"""

import math
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.table import Table
from benchmarks.timing import Timer, nanoseconds_per_path, python_timer

Config = dict[str, Any]


def _custom(drift: str, volatility: str, x0: float, *domain: float | str) -> Config:
    return {
        "type": "custom",
        "x0": x0,
        "drift": drift,
        "volatility": volatility,
        "domain": list(domain or ("-inf", "inf")),
    }


_GBM = {"type": "gbm", "x0": 100, "mu": 0.05, "sigma": "0.2 + 0.1*t"}
_SEASONAL = {"type": "ou", "x0": 0, "kappa": 1, "theta": "sin(2*pi*t)", "sigma": 1}
_SEPARABLE = _custom("0.05*x", "0.2*(1 + 0.5*t)*x*(1 + 0.5*tanh((100 - x)/40))", 100, 0, "inf")
_SURFACE = _custom("0.05*x", "0.2*x*(1 + 0.5*tanh((100 - x)/(40 + 20*t)))", 100, 0, "inf")
_COLLAPSING = _custom("0.8", "1", 0, "0.3*t - 1", "1 - 0.3*t")
# The model, the horizon, the estimate, and enough paths for about a second.
_PROBLEMS: dict[str, tuple[Config, float, str, float]] = {
    "seasonal OU": (_SEASONAL, 1, "x", 1e8),
    "seasonal OU, barrier": (_SEASONAL, 1, "stays_below(1)", 4e6),
    "GBM term structure, barrier": (_GBM, 1, "max(x - 100, 0)*stays_above(85)", 4e6),
    "collapsing bounds": (_COLLAPSING, 20, "min(default_time, T)", 4e6),
    "driven neuron": (_custom("0.8 + 0.5*sin(4*t) - x", "0.2", 0), 6, "min(hit_time(1), T)", 8e5),
    "Black–Karasinski bond": (
        _custom("0.02*t - 0.64 - 0.2*x", "0.3 - 0.02*t", -3.5),
        5,
        "exp(-integral(exp(x)))",
        5e5,
    ),
    "forced double well": (_custom("x - x**3 + 0.5*sin(3*t)", "1", 0.5), 0.5, "x", 2e6),
    "Wright–Fisher, growing selection": (
        _custom("(1 + t)*x*(1 - x)", "sqrt(x*(1 - x))", 0.3, 0, 1),
        1,
        "x",
        5e5,
    ),
    "local volatility surface": (_SURFACE, 1, "x", 6e6),
    "separable local volatility, barrier": (_SEPARABLE, 1, "max(x - 100, 0)*stays_above(85)", 2e6),
    "separable local volatility, range": (_SEPARABLE, 1, "x_max - x_min", 4e5),
    "GBM term structure, lookback": (_GBM, 1, "x_max - x", 3e6),
    "local volatility surface, range": (_SURFACE, 1, "x_max - x_min", 2e5),
    "seasonal CIR": (_custom("0.06 + 0.02*sin(6*t) - x", "0.2*sqrt(x)", 0.05, 0, "inf"), 2, "x", 8e6),
}
_ANGLE = f"""
import time
from ssms.basic_simulators.simulator import simulator
for trials in (100, 100_000):
    start = time.perf_counter()
    simulator([0.8, 1, 0.5, 0, {math.atan(0.3)}], "angle", trials, random_state=1)
print(time.perf_counter() - start)
"""


def _frozen(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _frozen(value) for key, value in part.items()}
    if isinstance(part, list):
        return list(map(_frozen, part))
    return re.sub(r"\bt\b", "0", part) if isinstance(part, str) else part


def _timer(model: Config, horizon: float, estimate: str, paths: float) -> Timer:
    return python_timer({"model": model, "horizon": horizon, "estimates": {"v": estimate}}, paths)


def _angle_seconds() -> float:
    done = subprocess.run(
        [os.environ.get("SSM_PYTHON", sys.executable), "-c", _ANGLE], capture_output=True, text=True
    )
    return math.nan if done.returncode else float(done.stdout.split()[-1])


def _rows() -> Iterator[list[str]]:
    for name, (model, horizon, estimate, paths) in _PROBLEMS.items():
        timed, twin = (
            _timer(model, horizon, estimate, paths),
            _timer(_frozen(model), horizon, estimate, paths),
        )
        # This loads the kernel, and leaves no table for the problem itself.
        _timer(model, horizon * 0.9, estimate, paths).start_up()
        set_up, (ours, theirs) = timed.start_up(), nanoseconds_per_path(timed, twin)
        yield [name, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.1f}", f"{set_up:.2f}"]


def measure() -> Iterator[Table]:
    yield Table("In time, per path", ["problem", "ns", "its twin, ns", "ratio", "set-up, s"], _rows())
    if not math.isnan(_angle_seconds()):
        ours, theirs = nanoseconds_per_path(
            _timer(*_PROBLEMS["collapsing bounds"]), Timer(1e5, _angle_seconds, lambda: 0.0)
        )
        row = [f"{ours:.0f}", f"{theirs:.0f}", f"{theirs / ours:.0f}"]
        yield Table(
            "Collapsing bounds, per trial",
            ["ours, ns", "ssm-simulators' angle, ns", "times as fast"],
            [row],
            0,
        )
