"""Writing a result folder, so that an earlier result gives way to a whole new one or not at all.

1. Every file is drafted under another name, those of a sweep's points included, and flushed to disk.
2. The file PLACING lists the drafts and the earlier files. From this moment the new result is decided.
3. The earlier files are removed, run.json first, and the drafts are renamed, run.json last.
4. The journal is removed, and then PLACING.

Steps 3 and 4 can be repeated, so whoever next opens a folder that has PLACING finishes them.
"""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from exactsim_cli.errors import InputError, ResumableError, RunError
from exactsim_cli.report.destination import Destination
from exactsim_cli.report.lock import locked
from exactsim_cli.report.manifest import DRAFT, JOURNAL, LOCK, MANIFEST, PLACING, read_manifest, strict_json
from exactsim_cli.report.tables import remove, write_rows
from exactsim_cli.runner.durable import flush_content, flush_names, write_whole
from exactsim_cli.runner.journal import write_description

_VOUCHERS = (JOURNAL, MANIFEST + DRAFT)


def point_name(number: int) -> str:
    """The subfolder of a sweep's point, counting from 1."""
    return f"point-{number:04}"


def _point_folders(path: Path) -> list[Path]:
    return [folder for folder in path.glob("point-[0-9][0-9][0-9][0-9]*") if folder.is_dir()]


def _names_inside(path: Path, names: Iterable[Any]) -> list[str]:
    """A list of files may have been edited, and must not lead outside its folder."""
    top = path.resolve()
    return [name for name in names if isinstance(name, str) and top in (path / name).resolve().parents]


def _remove_drafts(path: Path, keep: tuple[str, ...] = ()) -> bool:
    """Whether there were any. Those that vouch for the others go first, and PLACING last."""
    drafts = [draft for draft in path.glob(f"*{DRAFT}") if draft.name not in keep]
    for draft in sorted(drafts, key=lambda draft: (draft.name not in _VOUCHERS, draft.name == PLACING)):
        remove(draft)
    if drafts:
        flush_names(path)
    return bool(drafts)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _in_placing_order(names: list[str]) -> list[list[str]]:
    """Groups of files, each to be on disk before the next: tables and pictures, the points' run.json, the top one."""
    inner = [name for name in names if name.endswith(f"/{MANIFEST}")]
    others = [name for name in names if name.rpartition("/")[2] != MANIFEST]
    return [group for group in (others, inner, [MANIFEST] * (MANIFEST in names)) if group]


def _finish_placing(path: Path) -> None:
    """Steps 3 and 4, from wherever they were stopped."""
    placing = read_manifest(path, PLACING)
    if not placing or not placing.get("drafts"):
        return
    names, drafts = (_names_inside(path, placing[key]) for key in ("files", "drafts"))
    waiting = [name for name in drafts if os.path.lexists(path / (name + DRAFT))]
    folders = {(path / name).parent for name in names}

    def flush() -> None:
        for folder in filter(Path.is_dir, folders):
            flush_names(folder)

    if waiting == drafts:  # once a draft is in place, the earlier files are all gone
        for group in reversed(_in_placing_order(names)):
            for name in group:
                remove(path / name)
            flush()
    for group in _in_placing_order(waiting):
        for name in group:
            (path / (name + DRAFT)).replace(path / name)
        flush()
    for folder in filter(Path.is_dir, folders - {path}):
        _remove_drafts(folder)
        _remove_if_empty(folder)
    _remove_drafts(path, keep=(LOCK,))


class Folder:
    """A result folder that is being written. Nothing in it is replaced until `commit`."""

    def __init__(self, path: Path, file_format: str, earlier: Iterable[str] = ()) -> None:
        """`earlier` are files to be replaced besides those that the folder's own run.json lists."""
        self.path, self.file_format = path, file_format
        self.started_afresh = False
        self._drafted: list[str] = []
        self._points: list[Folder] = []
        manifests = filter(None, (read_manifest(path), read_manifest(path, PLACING)))
        listed = [name for manifest in manifests for name in manifest["files"]]
        self._earlier = set(_names_inside(path, [*listed, *earlier]))
        self.reserve(MANIFEST, f"report.{file_format}")

    def reserve(self, *names: str) -> None:
        """Refuse names that are taken by files of the user's."""
        for name in names:
            if name not in self._earlier and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name}: exactsim did not write this file, so it will not replace it; move it"
                )

    def start_afresh(self, description: dict[str, Any]) -> None:
        """Forget any interrupted run, and begin the journal of the one described."""
        self.started_afresh = True
        # The journal is replaced last, so that no point of another run is ever taken for one of this.
        for folder in _point_folders(self.path):
            if _remove_drafts(folder, keep=(PLACING,)):
                _remove_if_empty(folder)
        _remove_drafts(self.path, keep=(JOURNAL, PLACING, LOCK))
        write_description(self.path / JOURNAL, description)

    def points(self, count: int) -> list["Folder"]:
        """The subfolders of a sweep's points. Each is to be sealed, and `commit` then places them all."""
        earlier: dict[str, list[str]] = {}
        for name in self._earlier:
            folder, _, file = name.partition("/")
            earlier.setdefault(folder, []).append(file)
        for name in map(point_name, range(1, count + 1)):
            if (self.path / name).is_symlink() or (self.path / name).is_file():
                self.reserve(name)
            self._points.append(Folder(self.path / name, self.file_format, earlier.get(name, ())))
        return list(self._points)

    def draft(self, name: str) -> Path:
        """Where to write the file that is to have this name."""
        self.reserve(name)
        if name not in self._drafted:
            self._drafted.append(name)
        draft = self.path / (name + DRAFT)
        remove(draft)
        return draft

    def draft_rows(self, table: str, rows: list[dict[str, Any]]) -> None:
        write_rows(self.draft(f"{table}.{self.file_format}"), self.file_format, rows)

    def _draft_manifest(self, record: dict[str, Any], inner_files: list[str]) -> dict[str, Any]:
        for name in self._drafted:
            flush_content(self.path / (name + DRAFT))
        text = strict_json({**record, "files": [*self._drafted, *inner_files, MANIFEST]}, indent=2) + "\n"
        write_whole(self.draft(MANIFEST), text.encode())
        return json.loads(text)

    def seal(self, record: dict[str, Any]) -> dict[str, Any]:
        """Finish the drafts of a sweep's point, which then needs no journal. Returns the content of its run.json."""
        record = self._draft_manifest(record, [])
        remove(self.path / JOURNAL)
        return record

    def adopt_sealed(self) -> dict[str, Any] | None:
        """Take over the drafts that an interrupted sweep had sealed here, if any. Returns as `seal` does."""
        record = read_manifest(self.path, MANIFEST + DRAFT)
        if not record or not all((self.path / (name + DRAFT)).exists() for name in record["files"]):
            remove(self.path / (MANIFEST + DRAFT))
            return None
        self.reserve(*record["files"])
        self._drafted = list(record["files"])
        return record

    def commit(self, record: dict[str, Any]) -> dict[str, Any]:
        """Put the drafts in place of what an earlier run left. Returns the content of run.json."""
        inner_files = [f"{point.path.name}/{name}" for point in self._points for name in point._drafted]
        earlier = [f"{point.path.name}/{name}" for point in self._points for name in point._earlier]
        record = self._draft_manifest(record, inner_files)
        placing = {
            "format_version": record["format_version"],
            "files": sorted({*record["files"], *self._earlier, *earlier}),
            "drafts": record["files"],
        }
        write_whole(self.path / PLACING, json.dumps(placing).encode())
        _finish_placing(self.path)
        return record

    def tidy_after(self, error: BaseException) -> None:
        """Keep what --resume can use, unless the run has no hope of succeeding."""
        if (read_manifest(self.path, PLACING) or {}).get("drafts"):
            return
        failed = isinstance(error, RunError) and not isinstance(error, ResumableError)
        hopeless = failed or (isinstance(error, InputError) and self.started_afresh)
        keep = (PLACING,) if hopeless else (PLACING, JOURNAL)
        _remove_drafts(self.path, (*keep, LOCK))
        for point in self._points:
            if hopeless or not (point.path / (MANIFEST + DRAFT)).exists():
                _remove_drafts(point.path, keep)
                _remove_if_empty(point.path)


@contextlib.contextmanager
def _held(path: Path) -> Iterator[None]:
    """Sole use of a folder, which is not midway between two results."""
    try:
        with locked(path / LOCK):
            _finish_placing(path)
            yield
    except OSError as error:
        reason = error.strerror or error
        raise ResumableError(f"{error.filename or path}: cannot write the results: {reason}") from None


def settle(path: Path) -> None:
    """Finish the work of a run that was stopped while putting its files in place. Other folders are only read."""
    if (path / PLACING).exists() or (path / LOCK).exists():
        with _held(path):
            pass


@contextlib.contextmanager
def open_folder(destination: Destination, name: str) -> Iterator[Folder]:
    """The folder to write to. A run that cannot succeed leaves nothing behind; one that was stopped, its journal."""
    destination.check()
    path, is_new = destination.claim(name)
    try:
        with _held(path):
            folder = Folder(path, destination.file_format)
            try:
                yield folder
            except BaseException as error:
                with contextlib.suppress(OSError):  # the first error is the one to report
                    folder.tidy_after(error)
                raise
    finally:
        if is_new:
            for emptied in (path, path.parent)[: 1 if destination.out else 2]:
                _remove_if_empty(emptied)
