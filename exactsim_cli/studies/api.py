"""Running configs. The command line and notebooks both come through here."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from exactsim_cli.config.document import Document
from exactsim_cli.config.load import ConfigSource, overridden, read_document, sweep_points
from exactsim_cli.config.text import with_home
from exactsim_cli.errors import InputError, ResumableError
from exactsim_cli.report.destination import Destination, folder_name
from exactsim_cli.runner.job import Job, prepare
from exactsim_cli.runner.simulate import Progress, open_engine
from exactsim_cli.studies.result import Result
from exactsim_cli.studies.single import Wishes, run_job
from exactsim_cli.studies.stored import read_now_if_small
from exactsim_cli.studies.sweep import Sweep


def run(
    config: ConfigSource,
    /,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    format: str = "parquet",
    keep_samples: bool = True,
    plot: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **overrides: Any,
) -> Result:
    """Simulate a config, given as the path of a file or as a mapping.

    `overrides` replace config keys, as in `samples=10**6` or `**{"model.sigma": 0.2}`. A mapping for
    `params` or `curves`, for `model` without a `type`, or for a curve without both `at` and `values`, changes only
    the keys that it has. The other arguments are the command line's flags, except that nothing is written unless
    `out` names a folder.

    Raises InputError for a config that is refused, and RunError for a run that fails.
    """
    if out is None and (plot or resume or overwrite):
        raise InputError("plot, resume and overwrite concern a result folder; give one as out=...")
    destination = (
        None if out is None else Destination(with_home(Path(out)).absolute(), overwrite, resume, format)
    )
    document = overridden(read_document(config), _dotted(overrides), "argument")
    (result,) = run_documents([document], Wishes(destination, keep_samples, plot), workers, scheduler)
    read_now_if_small(result._stores)
    return result


def _dotted(overrides: Mapping[str, Any]) -> dict[str, Any]:
    changes = {}
    for key, value in overrides.items():
        if isinstance(value, Mapping) and _is_partial(key, value):
            changes.update(_dotted({f"{key}.{inner}": item for inner, item in value.items()}))
        else:
            changes[key] = value
    return changes


def _is_partial(key: str, section: Mapping[str, Any]) -> bool:
    if key.startswith("curves."):
        return not {"at", "values"} <= section.keys()
    if key == "model" or (key.startswith("factors.") and key.count(".") == 1):
        return "type" not in section
    return key in ("params", "curves", "factors") or key.partition(".")[0] == "correlation"


def run_documents(
    documents: Sequence[Document],
    wishes: Wishes,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Iterator[Result]:
    """Run configs in turn, once all are checked. Several get a subfolder each of an explicit `out`."""
    destination = wishes.destination
    if destination:
        destination.check()
    work = [_planned(document) for document in documents]
    names = [folder_name(item.name if isinstance(item, Sweep) else item.config.name) for item in work]
    if destination and (destination.overwrite or destination.resume or destination.out):
        name, uses = Counter(name.casefold() for name in names).most_common(1)[0]
        if uses > 1:
            raise InputError(
                f"{uses} configs are named '{name}' and would share a folder; give each its own name"
            )
    if destination and destination.overwrite and destination.resume:
        _check_something_is_there(destination, names)
    try:
        with open_engine(workers, scheduler, progress) as engine:
            for item, name in zip(work, names, strict=True):
                if destination and destination.out and len(work) > 1:
                    wishes = replace(wishes, destination=replace(destination, out=destination.out / name))
                yield item.run(engine, wishes) if isinstance(item, Sweep) else run_job(item, engine, wishes)
    except ResumableError as error:
        if destination:
            raise ResumableError(
                f"{error}\n  Mend that, then add --resume to the same command to go on."
            ) from None
        raise ResumableError(
            f"{error}\n  A run with out=... can be finished with resume=True (--resume)."
        ) from None


def _check_something_is_there(destination: Destination, names: list[str]) -> None:
    """Both flags together repeat an interrupted --overwrite. Without a run to repeat, they are a slip."""
    if not any(any(path.iterdir()) for path in filter(None, map(destination.existing, names))):
        raise InputError(
            "--overwrite starts afresh and --resume goes on, and there is no earlier run; give only one of them"
        )


def _planned(document: Document) -> Job | Sweep:
    points = sweep_points(document)
    return Sweep(points) if points[0][0] else prepare(document)
