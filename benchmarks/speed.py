"""Nanoseconds per exact path, beside a 64-step Euler loop."""

import statistics
from collections.abc import Iterator

from benchmarks.cases import OTHERS, STEPS, TARGETS
from benchmarks.table import Table
from benchmarks.timing import command_timer, function_timer, nanoseconds_per_path


def _rows() -> Iterator[list[str]]:
    ratios = {}
    for name, case in (TARGETS | OTHERS).items():
        exact, baseline, euler = nanoseconds_per_path(
            command_timer({**case.config, "algorithm": "band_walk"}, 1.5e7),
            function_timer(case.baseline(), 2**16),
            command_timer({**case.config, "algorithm": {"name": "euler", "steps": STEPS}}, 2e6),
        )
        ratios[name] = exact / baseline * STEPS
        yield [name, f"{exact:.0f}", f"{baseline:.0f}", f"{euler:.0f}", f"{ratios[name]:.1f}"]
        if len(ratios) == len(TARGETS):
            yield [
                "geometric mean of these five",
                "",
                "",
                "",
                f"{statistics.geometric_mean(ratios.values()):.1f}",
            ]


def measure() -> Iterator[Table]:
    header = ["model", "band_walk, ns", "baseline, ns", "our euler, ns", "band_walk in baseline steps"]
    yield Table("The terminal value on one thread; both Euler columns take 64 steps", header, _rows())
