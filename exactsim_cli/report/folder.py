"""Result folders. Files are drafted under other names and put in place together, with run.json last."""

import contextlib
import itertools
import json
import math
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exactsim_cli.errors import InputError, ResumableError, RunError
from exactsim_cli.report.tables import FORMATS, remove, write_rows

MANIFEST, DRAFT = "run.json", ".exactsim-partial"
JOURNAL, _PLACING, _LOCK = f"journal{DRAFT}", f"placing{DRAFT}", f"lock{DRAFT}"
RESULTS = Path("results")


@dataclass(frozen=True)
class Destination:
    """Where and how to write. Without `out` it is results/NAME."""

    out: Path | None = None
    overwrite: bool = False
    resume: bool = False
    file_format: str = "parquet"

    def __post_init__(self) -> None:
        if self.file_format not in FORMATS:
            raise InputError(f"--format {self.file_format}: must be parquet or csv")
        if self.overwrite and self.resume:
            raise InputError("--overwrite starts afresh and --resume goes on; give only one of them")

    def check(self) -> None:
        out = self.out
        try:
            if out is not None and out.exists() and not out.is_dir():
                raise InputError(f"--out {out}: this is a file; give a folder")
            if (
                out is not None
                and out.exists()
                and any(out.iterdir())
                and not (self.overwrite or self.resume)
            ):
                raise InputError(
                    f"--out {out}: the folder is not empty; add --overwrite or --resume, or choose another"
                )
        except OSError as error:
            raise InputError(f"--out {out}: {error.strerror}") from None

    def existing(self, name: str) -> Path | None:
        """The folder that --resume or --overwrite refers to, if there is one."""
        if self.out is not None or self.overwrite:
            path = self.out or next(_default_folders(name))
            return path if path.is_dir() else None
        taken = list(itertools.takewhile(Path.exists, _default_folders(name))) if self.resume else []
        return next(
            (path for path in reversed(taken) if (path / JOURNAL).exists()), taken[-1] if taken else None
        )


def folder_name(name: str) -> str:
    return re.sub(r'[<>:"/\\|?*]', "_", name).strip(" .").encode()[:200].decode(errors="ignore")


def _default_folders(name: str) -> Iterator[Path]:
    return (RESULTS / (folder_name(name) + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))


def strict_json(record: Any, indent: int | None = None) -> str:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(record), indent=indent, allow_nan=False)


def read_manifest(folder: Path, name: str = MANIFEST) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError):
        manifest = json.loads((folder / name).read_text(encoding="utf-8"))
        if (
            isinstance(manifest, dict)
            and "format_version" in manifest
            and isinstance(manifest.get("files"), list)
        ):
            return manifest
    return None


class Folder:
    def __init__(self, path: Path, file_format: str) -> None:
        self.path, self.file_format = path, file_format
        self._drafted: list[str] = []
        # An earlier run's list of files, or that of one that was stopped while putting its files in place.
        manifests = filter(None, (read_manifest(path), read_manifest(path, _PLACING)))
        self._earlier = {
            name for manifest in manifests for name in manifest["files"] if self._is_inside(name)
        }
        self.reserve(MANIFEST, f"report.{file_format}")

    def _is_inside(self, name: Any) -> bool:
        return isinstance(name, str) and self.path.resolve() in (self.path / name).resolve().parents

    def reserve(self, *names: str) -> None:
        for name in names:
            if name not in self._earlier and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name}: exactsim did not write this file, so it will not replace it; move it"
                )

    def draft(self, name: str) -> Path:
        self.reserve(name)
        if name not in self._drafted:
            self._drafted.append(name)
        draft = self.path / (name + DRAFT)
        remove(draft)
        return draft

    def draft_rows(self, table: str, rows: list[dict[str, Any]]) -> None:
        write_rows(self.draft(f"{table}.{self.file_format}"), self.file_format, rows)

    def commit(self, record: dict[str, Any], adopted: tuple[str, ...] = ()) -> dict[str, Any]:
        """Replace what an earlier run left. `adopted` are the files of finished runs in subfolders."""
        record = {**record, "files": [*self._drafted, *adopted, MANIFEST]}
        self.draft(MANIFEST).write_text(strict_json(record, indent=2) + "\n", encoding="utf-8")
        placing = {"format_version": record["format_version"], "files": [*record["files"], *self._earlier]}
        (self.path / _PLACING).write_text(json.dumps(placing), encoding="utf-8")
        for name in sorted(self._earlier - set(adopted), key=lambda name: name != MANIFEST):
            remove(self.path / name)
            if (self.path / name).parent != self.path:
                with contextlib.suppress(OSError):
                    (self.path / name).parent.rmdir()
        for name in self._drafted:
            (self.path / (name + DRAFT)).replace(self.path / name)
        self.clear_drafts()
        return json.loads(strict_json(record))

    def clear_drafts(self, keep: tuple[str, ...] = ()) -> None:
        for draft in self.path.glob(f"*{DRAFT}"):
            if draft.name not in keep:
                remove(draft)


def _claim(destination: Destination, name: str) -> tuple[Path, bool]:
    """The folder, and whether it is new. Making it is what claims it, so concurrent runs get one each."""
    if path := destination.existing(name):
        return path, False
    for path in [destination.out] if destination.out else _default_folders(name):
        try:
            path.mkdir(parents=True)
        except OSError as error:
            if destination.out or not os.path.lexists(path):
                raise InputError(
                    f"{path}: cannot make the result folder: {error.strerror}; choose another --out"
                ) from None
        else:
            return path, True
    raise AssertionError("there is always another default name")


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Two runs in one folder would mix their files. The lock dies with its process."""
    with (path / _LOCK).open("a") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{path}: another run is writing to this folder; wait, or choose another --out"
                ) from None
            except OSError:
                pass  # some network file systems have no locks
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                (path / _LOCK).unlink()


@contextlib.contextmanager
def open_folder(destination: Destination, name: str) -> Iterator[Folder]:
    """A run that cannot succeed leaves nothing behind. One that was stopped leaves its journal."""
    destination.check()
    path, is_new = _claim(destination, name)
    try:
        with _locked(path):
            folder = Folder(path, destination.file_format)
            try:
                yield folder
            except BaseException as error:
                hopeless = isinstance(error, RunError) and not isinstance(error, ResumableError)
                forgets = hopeless or (is_new and isinstance(error, InputError))
                folder.clear_drafts(keep=(_PLACING,) if forgets else (_PLACING, JOURNAL))
                raise
    except OSError as error:
        reason = error.strerror or error
        raise ResumableError(
            f"{path}: cannot write the results: {reason}; mend that and add --resume"
        ) from None
    finally:
        if is_new:
            for emptied in (path, path.parent)[: 1 if destination.out else 2]:
                with contextlib.suppress(OSError):
                    emptied.rmdir()
