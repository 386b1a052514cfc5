"""Running a config at every point of its sweep, into one report."""

import contextlib
import hashlib
import json
from dataclasses import replace
from typing import Any

from exactsim_cli.algorithms.registry import choose
from exactsim_cli.config.document import Document
from exactsim_cli.config.load import validate
from exactsim_cli.fields import constant
from exactsim_cli.report.folder import JOURNAL, open_folder
from exactsim_cli.report.summary import Record, collection, report_rows
from exactsim_cli.runner.job import fresh_seed, prepare
from exactsim_cli.runner.journal import Journal
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.result import Result
from exactsim_cli.studies.resuming import check_same, earlier_run
from exactsim_cli.studies.single import Wishes, run_job


class Sweep:
    """Points without a seed of their own share one, so that their differences have less noise."""

    def __init__(self, points: list[tuple[dict[str, Any], Document]]) -> None:
        self.documents = [document for _, document in points]
        configs = [validate(document) for document in self.documents]
        for config, document in zip(configs, self.documents, strict=True):
            choose(config, config.problem(), document)
        self.name = configs[0].name
        self.digest = hashlib.sha256(
            json.dumps([config.resolved() for config in configs]).encode()
        ).hexdigest()[:16]
        columns = {
            key: _tidy([values[key] for values, _ in points], configs[0].params) for key in points[0][0]
        }
        self.values = [{key: column[i] for key, column in columns.items()} for i in range(len(points))]

    def run(self, engine: Engine, wishes: Wishes) -> Result:
        destination = wishes.destination
        if destination is None:
            points = self._run_points(engine, [wishes] * len(self.documents), seed := fresh_seed())
            return Result(self._record(points, seed), points=points)
        with open_folder(destination, self.name) as folder:
            earlier = earlier_run(folder.path) if destination.resume else None
            description = {
                "sweep": self.digest,
                "format": folder.file_format,
                "seed": (earlier or {}).get("seed") or fresh_seed(),
            }
            if earlier:
                check_same(folder.path, earlier, description)
            Journal(folder.path / JOURNAL, description).close()
            names = [f"point-{number:04}" for number in range(1, len(self.documents) + 1)]
            inner = [
                replace(wishes, destination=replace(destination, out=folder.path / name)) for name in names
            ]
            points = self._run_points(engine, inner, description["seed"])
            record = self._record(points, description["seed"])
            folder.draft_rows(
                "report",
                [
                    {"point": i, **_as_columns(run["point"]), **row}
                    for i, run in enumerate(record["runs"], 1)
                    for row in report_rows(run)
                ],
            )
            files = tuple(
                f"{name}/{file}"
                for name, point in zip(names, points, strict=True)
                for file in point.record["files"]
            )
            return Result(folder.commit(record, files), folder.path, points)

    def _run_points(self, engine: Engine, wishes: list[Wishes], seed: Any) -> tuple[Result, ...]:
        results = []
        for document, wish in zip(self.documents, wishes, strict=True):
            seeded = (
                replace(document, data={**document.data, "seed": seed})
                if document.data.get("seed") is None
                else document
            )
            results.append(replace(run_job(prepare(seeded), engine, wish), _states=None))
        return tuple(results)

    def _record(self, points: tuple[Result, ...], seed: Any) -> Record:
        runs = [{**point.record, "point": values} for point, values in zip(points, self.values, strict=True)]
        return {**collection(self.name, runs), "sweep": self.digest, "seed": seed}


def _tidy(values: list[Any], params: dict[str, float]) -> list[Any]:
    """A swept key's values as one column: numbers if they all are, else text."""
    with contextlib.suppress(ValueError):
        return [constant(value, params) for value in values]
    return [value if isinstance(value, str) else json.dumps(value) for value in values]


def _as_columns(point: dict[str, Any]) -> dict[str, Any]:
    return {f"sweep.{key}" if key == "reference" else key: value for key, value in point.items()}
