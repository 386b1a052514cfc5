"""Nanoseconds per exact path, beside a 64-step Euler loop."""

import statistics
from collections.abc import Iterator
from functools import partial

from benchmarks.cases import OTHERS, STEPS, TARGETS
from benchmarks.timing import best_seconds, net_nanoseconds
from exactsim_cli.report.layout import Sheet

_BASELINE_PATHS = 2**18


def measure() -> Iterator[Sheet]:
    rows, ratios = [], {}
    for name, case in (TARGETS | OTHERS).items():
        baseline = best_seconds(partial(case.baseline(), _BASELINE_PATHS), 7) / _BASELINE_PATHS * 1e9
        exact = net_nanoseconds({**case.config, "algorithm": "band_walk"}, 2e7)
        euler = net_nanoseconds({**case.config, "algorithm": {"name": "euler", "steps": STEPS}}, 4e6)
        ratios[name] = exact / baseline * STEPS
        rows.append([name, f"{exact:.0f}", f"{baseline:.0f}", f"{euler:.0f}", f"{ratios[name]:.1f}"])
    mean = statistics.geometric_mean(ratios[name] for name in TARGETS)
    rows.insert(len(TARGETS), ["geometric mean of these five", "", "", "", f"{mean:.1f}"])
    header = ["model", "band_walk, ns", "baseline, ns", "our euler, ns", "band_walk in baseline steps"]
    yield Sheet("The terminal value on one thread; both Euler columns take 64 steps", header, rows)
