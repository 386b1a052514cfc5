"""What `run` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from exactsim_cli.arrays import Floats
from exactsim_cli.report.summary import Estimate


@dataclass(frozen=True)
class Result:
    """A finished run. It unpacks as `estimates, samples`.

    `record` is the content of run.json, and `folder` is where that was written, if anywhere.
    A sweep has a Result for each of its `points`.
    """

    record: dict[str, Any]
    folder: Path | None = None
    points: tuple["Result", ...] = ()
    _load: Callable[[str], pa.Table | None] = field(default=lambda table: None, repr=False)
    _states: Floats | None = field(default=None, repr=False)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """By name. In a sweep the names carry the point, as in `mean[model.sigma=0.1]`."""
        if not self.points:
            return {name: Estimate(**fields) for name, fields in self.record["estimates"].items()}
        return {
            f"{name}[{point_label(run['point'])}]": estimate
            for run, point in zip(self.record["runs"], self.points, strict=True)
            for name, estimate in point.estimates.items()
        }

    @cached_property
    def samples(self) -> pa.Table | None:
        """A row per path, or None if they were not kept. In a sweep the column `point` counts from 1."""
        return self._table("samples")

    @cached_property
    def jumps(self) -> pa.Table | None:
        """A row per jump, if the config asked for them."""
        return self._table("jumps")

    def _table(self, name: str) -> pa.Table | None:
        if not self.points:
            return self._load(name)
        tables = [(number, point._table(name)) for number, point in enumerate(self.points, 1)]
        numbered = [
            t.add_column(0, "point", pa.repeat(number, len(t))) for number, t in tables if t is not None
        ]
        return pa.concat_tables(numbered, promote_options="default") if numbered else None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.estimates, self.samples))

    def __repr__(self) -> str:
        return f"Result(name={self.record['name']!r}, estimates={self.estimates!r})"


def point_label(point: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in point.items())
