"""Running a config at every point of its sweep, into one report."""

import contextlib
import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from exactsim_cli.algorithms.choice import choose
from exactsim_cli.config.document import Document
from exactsim_cli.config.load import validate
from exactsim_cli.config.schema import Config
from exactsim_cli.fields import constant
from exactsim_cli.report.destination import Destination
from exactsim_cli.report.folder import Folder, open_folder, point_name
from exactsim_cli.report.manifest import holds_run
from exactsim_cli.report.summary import Record, collection, report_rows
from exactsim_cli.report.tables import name_clashes
from exactsim_cli.runner.job import Job, fresh_seed, prepare
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.memory import check_tables_fit, sample_row_bytes, table_bytes
from exactsim_cli.studies.result import Result
from exactsim_cli.studies.resuming import Description, EarlierRun, difference, run_to_resume
from exactsim_cli.studies.single import Wishes, draft_run, run_in_memory
from exactsim_cli.version import __version__


class Sweep:
    """A config at each of its points. Those without a seed share one, so that their differences have less noise."""

    def __init__(self, points: list[tuple[dict[str, Any], Document]]) -> None:
        self.documents = [document for _, document in points]
        self.configs = configs = [validate(document) for document in self.documents]
        resolved = [config.resolved() for config in configs]
        self.name = configs[0].name
        self.digest = hashlib.sha256(json.dumps(resolved).encode()).hexdigest()[:16]
        for config, document, plain in zip(configs, self.documents, resolved, strict=True):
            plain["algorithm"] |= choose(config, config.problem(), document).options.model_dump()
        columns = {
            key: _column(key, [values[key] for values, _ in points], configs, resolved)
            for key in points[0][0]
        }
        self.values = [{key: column[i] for key, column in columns.items()} for i in range(len(points))]

    def run(self, engine: Engine, wishes: Wishes) -> Result:
        if wishes.destination is None:
            return self._run_in_memory(engine, wishes.keeps_samples)
        return self._run_into_folder(engine, wishes, wishes.destination)

    def _run_in_memory(self, engine: Engine, keeps_samples: bool) -> Result:
        seed = fresh_seed()
        # Points that each fit in memory may not fit together, so all are sized before the first is run.
        # A sampler takes about a megabyte, so none is kept meanwhile.
        counts, size = [], 0.0
        for config, document in zip(self.configs, self.documents, strict=True):
            if config.tolerance or config.output.jumps:
                job = engine.sized_to_tolerance(_job(document, seed))
                counts.append(job.samples)
                size += table_bytes(job, keeps_samples)
            else:
                counts.append(config.samples)
                size += config.samples * sample_row_bytes(config, config.problem()) * keeps_samples
        check_tables_fit(size, sum(counts), self.documents[0], keeps_samples)
        points = tuple(
            run_in_memory(_job(document, seed).resized(count), engine, keeps_samples)
            for document, count in zip(self.documents, counts, strict=True)
        )
        return Result(self._record([point.record for point in points], seed), points=points)

    def _run_into_folder(self, engine: Engine, wishes: Wishes, destination: Destination) -> Result:
        settings = {
            "sweep": self.digest,
            "format": destination.file_format,
            "keeps_samples": wishes.keeps_samples,
        }
        earlier = run_to_resume(destination, self.name, lambda run: _objection(run, settings))
        if earlier and earlier.record:
            return _stored(earlier.path, earlier.record)
        seed = earlier.description["seed"] if earlier else fresh_seed()
        with open_folder(destination, self.name) as folder:
            if not (earlier and earlier.is_of_this_version):
                folder.start_afresh({**settings, "version": __version__, "seed": seed})
            records = [
                point.adopt_sealed() or _draft_point(_job(document, seed), engine, point, wishes)
                for document, point in zip(self.documents, folder.points(len(self.documents)), strict=True)
            ]
            record = self._record(records, seed)
            rows = [
                {"point": number, **_as_columns(run["point"]), **row}
                for number, run in enumerate(record["runs"], 1)
                for row in report_rows(run)
            ]
            folder.draft_rows("report", rows)
            record = folder.commit({**record, "warnings": name_clashes(rows[0], folder.file_format)})
        return _stored(folder.path, record)

    def _record(self, records: list[Record], seed: int) -> Record:
        runs = [{**record, "point": values} for record, values in zip(records, self.values, strict=True)]
        return {**collection(self.name, runs), "sweep": self.digest, "seed": seed, "warnings": []}


def _job(document: Document, seed: int) -> Job:
    is_seeded = document.data.get("seed") is not None
    return prepare(document if is_seeded else replace(document, data={**document.data, "seed": seed}))


def _draft_point(job: Job, engine: Engine, point: Folder, wishes: Wishes) -> Record:
    point.path.mkdir(exist_ok=True)
    return point.seal(draft_run(job, engine, point, wishes)[0])


def _stored(path: Path, record: Record) -> Result:
    points = tuple(
        Result.in_folder(path / point_name(number), {key: run[key] for key in run if key != "point"})
        for number, run in enumerate(record["runs"], 1)
    )
    return Result(record, path, points)


def _objection(earlier: EarlierRun, settings: Description) -> str | None:
    if earlier.description.get("sweep") != settings["sweep"]:
        return "with another config: the points of the sweep are not the same. Repeat the original command"
    for number, run in enumerate(earlier.record["runs"] if earlier.record else [], 1):
        if not holds_run(earlier.path / point_name(number), run):
            return f"as {point_name(number)} does not hold the run that run.json lists. Restore that folder"
    # The journal of version 0.1.0 does not say whether samples were kept.
    return difference(earlier.description, settings, list(settings.keys() - earlier.description.keys()))


def _column(key: str, values: list[Any], configs: list[Config], resolved: list[dict[str, Any]]) -> list[Any]:
    """A swept key's values as one column: whole numbers for a key that takes only those, else numbers, else text."""
    used: list[Any] = resolved
    for part in key.split("."):
        used = [section.get(part) if isinstance(section, dict) else None for section in used]
    if all(type(value) is int for value in used) and None not in values:
        return used
    with contextlib.suppress(ValueError):
        return [constant(value, config.params) for value, config in zip(values, configs, strict=True)]
    return [value if isinstance(value, str) else json.dumps(value) for value in values]


def _as_columns(point: dict[str, Any]) -> dict[str, Any]:
    return {f"sweep.{key}" if key == "reference" else key: value for key, value in point.items()}
