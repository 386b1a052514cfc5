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
        ratios[name] = exact / euler * STEPS, exact / baseline * STEPS
        yield [
            name,
            *(f"{ns:.0f}" for ns in (exact, euler, baseline)),
            *(f"{steps:.1f}" for steps in ratios[name]),
        ]
        if len(ratios) == len(TARGETS):
            means = map(statistics.geometric_mean, zip(*ratios.values(), strict=True))
            yield ["geometric mean of these five", "", "", "", *(f"{mean:.1f}" for mean in means)]


def measure() -> Iterator[Table]:
    header = ["model", "band_walk, ns", "our euler, ns", "baseline, ns"]
    header += ["band_walk in steps of our euler", "in baseline steps"]
    yield Table("The terminal value on one thread; both Euler columns take 64 steps", header, _rows())
