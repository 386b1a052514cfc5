"""What `run` returns."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from exactsim_cli.arrays import Floats
from exactsim_cli.report.summary import Estimate
from exactsim_cli.studies.stored import StoredTables, check_readable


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
    _states: dict[str, Floats] = field(default_factory=dict, repr=False)  # some of a few factors', by column

    @classmethod
    def in_folder(cls, folder: Path, record: dict[str, Any]) -> "Result":
        """The run without a sweep whose files are in `folder`."""
        return cls(record, folder, _load=StoredTables(folder, record))

    @property
    def _stores(self) -> list[StoredTables]:
        return [run._load for run in self.points or [self] if isinstance(run._load, StoredTables)]

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """By name. In a sweep the names carry the point, as in `mean[model.sigma=0.1]`."""
        if not self.points:
            return {name: as_estimate(stored) for name, stored in self.record["estimates"].items()}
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
        check_readable(self._stores, name)
        if not self.points:
            return self._load(name)
        tables = [(number, point._load(name)) for number, point in enumerate(self.points, 1)]
        is_taken = any(t is not None and "point" in t.column_names for _, t in tables)
        numbering = "sweep.point" if is_taken else "point"
        numbered = [
            t.add_column(0, numbering, pa.repeat(number, len(t))) for number, t in tables if t is not None
        ]
        return pa.concat_tables(numbered, promote_options="default") if numbered else None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.estimates, self.samples))

    def __repr__(self) -> str:
        return f"Result(name={self.record['name']!r}, estimates={self.estimates!r})"


def as_estimate(stored: dict[str, Any]) -> Estimate:
    """An estimate from the run.json of any version, which may have fewer fields than this one, or more."""
    return Estimate(**{known.name: stored[known.name] for known in fields(Estimate) if known.name in stored})


def in_current_format(record: dict[str, Any]) -> dict[str, Any]:
    """The run.json of any version, with every field of an estimate that this version shows and checks."""
    if "runs" in record:
        return {**record, "runs": [in_current_format(run) for run in record["runs"]]}
    return {**record, "estimates": {name: asdict(as_estimate(e)) for name, e in record["estimates"].items()}}


def point_label(point: dict[str, Any]) -> str:
    """A sweep's point in an estimate's name. Programs look these up, so a number is a float wherever that is exact."""
    return ", ".join(
        f"{key}={float(value) if isinstance(value, int) and value <= 2**53 else value}"
        for key, value in point.items()
    )
