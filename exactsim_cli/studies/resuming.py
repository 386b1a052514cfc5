"""Deciding whether --resume may go on with what a folder holds."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from exactsim_cli.errors import InputError
from exactsim_cli.report.folder import JOURNAL, read_manifest
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.journal import read_description
from exactsim_cli.version import __version__

Description = dict[str, Any]


def describe(job: Job, file_format: str, keeps_samples: bool) -> Description:
    """Everything that the files of a run depend on."""
    return {
        "version": __version__,
        "config": job.resolved_config(),
        "tolerance": job.config.tolerance,
        "format": file_format,
        "keeps_samples": keeps_samples,
        "block_size": job.block_size,
    }


def earlier_run(folder: Path | None) -> Description | None:
    """The description of the run in this folder, interrupted or else finished."""
    if folder is None:
        return None
    if description := read_description(folder / JOURNAL):
        return description
    if not (record := read_manifest(folder)):
        return None
    suffixes = {Path(name).stem: Path(name).suffix[1:] for name in record["files"]}
    return {
        **{key: record.get(key) for key in ("version", "config", "tolerance", "seed", "sweep")},
        "format": suffixes.get("report"),
        "keeps_samples": "samples" in suffixes,
        "block_size": record.get("diagnostics", {}).get("block_size"),
    }


def as_resumed(job: Job, earlier: Description) -> Job:
    """The job with the seed, and the size under a tolerance, that the earlier run settled on."""
    config = earlier.get("config") or {}
    seed = config.get("seed", job.seed) if job.config.seed is None else job.seed
    return replace(
        job, seed=seed, samples=config.get("samples", job.samples) if job.config.tolerance else job.samples
    )


def check_same(folder: Path, earlier: Description, now: Description) -> None:
    before, after = _flat({key: earlier.get(key) for key in now}), _flat(now)
    for key in {**after, **before}:
        if before.get(key) != after.get(key) and key != "config.work_limit":
            raise InputError(
                f"{folder}: cannot resume with another config: {key.removeprefix('config.')} was {before.get(key)} "
                f"and is now {after.get(key)}. Repeat the original command, or start afresh with --overwrite"
            )


def _flat(data: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(data, dict):
        return {prefix.removesuffix("."): data}
    return {
        path: value for key, item in data.items() for path, value in _flat(item, f"{prefix}{key}.").items()
    }
