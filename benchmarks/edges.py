"""Walls, resets, thresholds and singular edges at 1e7 paths, against the known laws of tests/edge_laws.py."""

import time
from collections.abc import Iterator

from benchmarks.table import Table
from exactsim_cli.report.layout import figure
from tests.edge_laws import LAWS, evidence

_PATHS = 10**7


def _rows() -> Iterator[list[str]]:
    for name, law in LAWS.items():
        evidence(law, 2000)  # loads the kernel and works out the truth
        paths, start = (
            _PATHS // (10 if law.cost >= 20 else 1) // (10 if law.cost >= 200 else 1),
            time.perf_counter(),
        )
        z, p_value = evidence(law, paths, bins=100)
        yield [
            name,
            f"{paths:.0e}".replace("+0", ""),
            f"{z:.2f}",
            figure(p_value),
            f"{time.perf_counter() - start:.0f}",
        ]


def measure() -> Iterator[Table]:
    header = ["law", "paths", "z of the mean", "p of chi-square on 100 bins", "seconds"]
    yield Table("Known laws at edges and thresholds, on all cores", header, _rows())
