"""Deciding whether --resume may go on with what a folder holds."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from exactsim_cli.config.load import read_document, validate
from exactsim_cli.errors import InputError
from exactsim_cli.report.destination import Destination
from exactsim_cli.report.folder import settle
from exactsim_cli.report.manifest import JOURNAL, read_manifest
from exactsim_cli.report.summary import Record
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.journal import read_description
from exactsim_cli.version import __version__

Description = dict[str, Any]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EarlierRun:
    """The run that a folder holds. `record` is its run.json if it finished."""

    path: Path
    description: Description
    record: Record | None = None

    @property
    def is_of_this_version(self) -> bool:
        return self.description.get("version") == __version__


def describe(job: Job, file_format: str, keeps_samples: bool) -> Description:
    """Everything that the files of a run depend on."""
    return {
        "version": __version__,
        "config": {key: value for key, value in job.resolved_config().items() if key != "work_limit"},
        "tolerance": job.config.tolerance,
        "format": file_format,
        "keeps_samples": keeps_samples,
        "block_size": job.block_size,
    }


def _earlier_run(path: Path) -> EarlierRun | None:
    """The interrupted run in this folder, or else the finished one."""
    settle(path)
    if description := read_description(path / JOURNAL):
        return EarlierRun(path, description)
    if not (record := read_manifest(path)):
        return None
    suffixes = {Path(name).stem: Path(name).suffix[1:] for name in record["files"]}
    description = {
        **{key: record.get(key) for key in ("version", "config", "tolerance", "seed", "sweep")},
        "format": suffixes.get("report"),
        "keeps_samples": "samples" in suffixes,
    }
    return EarlierRun(path, description, record)


def run_to_resume(
    destination: Destination, name: str, objection: Callable[[EarlierRun], str | None]
) -> EarlierRun | None:
    """The run to go on with, or None to start afresh. `objection` says why a run is not the one asked for."""
    path = destination.existing(name) if destination.resume else None
    if not (earlier := _earlier_run(path) if path else None):
        return None
    if reason := objection(earlier):
        if destination.overwrite:
            return None
        raise InputError(f"{path}: cannot resume {reason}, or start afresh with --overwrite")
    version = earlier.description.get("version")
    other = f"exactsim {version}" if version else "an earlier version of exactsim"
    if earlier.record:
        log.info("%s is already complete%s.", path, f", from {other}" * (not earlier.is_of_this_version))
    elif not earlier.is_of_this_version:
        log.warning(
            "%s was begun by %s, whose samplers may differ, so all its paths are computed again with the same seed.",
            path,
            other,
        )
    return earlier


def with_earlier_seed(job: Job, earlier: Description) -> Job:
    """The job with the seed that the earlier run drew, unless its config gives one."""
    seed = (earlier.get("config") or {}).get("seed", job.seed)
    return replace(job, seed=seed) if job.config.seed is None else job


def job_objection(job: Job, earlier: EarlierRun, file_format: str, keeps_samples: bool) -> str | None:
    """How the job differs from the earlier run, in what the user chose rather than in what exactsim did."""
    before = dict(earlier.description)
    if before.get("sweep"):
        return "a sweep with a config that has none. Repeat the original command"
    now = describe(with_earlier_seed(job, before), file_format, keeps_samples)
    ignored = ["version", "block_size", "config.work_limit", *["config.samples"] * bool(job.config.tolerance)]
    if not earlier.is_of_this_version and before.get("config"):
        with contextlib.suppress(InputError):  # keys that are newer than the run take their defaults
            before["config"] = validate(read_document(before["config"])).resolved() | {
                "algorithm": before["config"].get("algorithm", {})
            }
        chosen, used = job.config.algorithm, before["config"].get("algorithm", {})
        if chosen.name == "auto":
            ignored.append("config.algorithm")
        newer = now["config"]["algorithm"].keys() - used.keys() - chosen.options.keys()
        ignored += [f"config.algorithm.{option}" for option in newer]
    return difference(before, now, ignored)


def difference(earlier: Description, now: Description, ignored: list[str]) -> str | None:
    """The first setting of `now` that was otherwise, as a reason not to resume. `ignored` are dotted keys."""
    before, after = _flat({key: earlier.get(key) for key in now}), _flat(now)
    for key in {**after, **before}:
        if before.get(key) != after.get(key) and not any(f"{key}.".startswith(f"{i}.") for i in ignored):
            change = _change(key.removeprefix("config."), before.get(key), after.get(key))
            return f"with another config: {change}. Repeat the original command"
    return None


def _change(key: str, was: Any, now: Any) -> str:
    """Of a long list, such as a curve's values, only the first difference is shown."""
    if isinstance(was, list) and isinstance(now, list) and max(len(was), len(now)) > 5:
        if len(was) != len(now):
            return f"{key} had {len(was):,} entries and now has {len(now):,}"
        index = next(index for index, entry in enumerate(was) if entry != now[index])
        key, was, now = f"{key}.{index}", was[index], now[index]
    return f"{key} was {was} and is now {now}"


def _flat(data: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(data, dict):
        return {prefix.removesuffix("."): data}
    return {
        path: value for key, item in data.items() for path, value in _flat(item, f"{prefix}{key}.").items()
    }
