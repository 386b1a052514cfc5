"""Walls, resets, thresholds and singular edges at 1e7 paths, against the known laws of tests/edge_laws.py."""

from collections.abc import Iterator

from benchmarks.table import Table
from exactsim_cli.report.layout import figure
from tests.edge_laws import LAWS, KnownLaw, evidence
from tests.support import simulate


def _paths_for(law: KnownLaw) -> int:
    """Fewer where 1e7 would take over a minute or two."""
    return 10**7 if law.cost < 10 else 10**6 if law.cost < 200 else 10**5


def _rows() -> Iterator[list[str]]:
    for name, law in LAWS.items():
        evidence(law, 2000)  # loads the kernel and works out the truth
        paths = _paths_for(law)
        z, p_value = evidence(law, paths, bins=100)
        alone = simulate(law.model, law.horizon, [law.value], paths // 100, reference="none", workers=1)
        nanoseconds = alone.record["seconds"] / (paths // 100) * 1e9
        yield [
            name,
            f"{paths:.0e}".replace("+0", ""),
            f"{z:.2f}",
            figure(p_value),
            f"{nanoseconds / 1000:.2g}",
        ]


def measure() -> Iterator[Table]:
    header = ["law", "paths", "z of the mean", "p of chi-square on 100 bins", "µs a path"]
    yield Table("Known laws at edges and thresholds", header, _rows())
