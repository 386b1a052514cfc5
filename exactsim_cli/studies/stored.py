"""Reading the samples and the jumps of a finished run from its folder."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from exactsim_cli.errors import RunError
from exactsim_cli.report.manifest import holds_run
from exactsim_cli.report.summary import Record
from exactsim_cli.report.tables import read_table, size_in_memory
from exactsim_cli.studies.memory import shortage

_READ_AT_ONCE_BYTES = 64_000_000


class StoredTables:
    """Gives one run's tables by name, and never those of a run that has since replaced it."""

    def __init__(self, folder: Path, record: Record) -> None:
        self._folder, self._record = folder.absolute(), record
        files = (self._folder / name for name in record["files"])
        self.files = {file.stem: file for file in files if file.stem in ("samples", "jumps")}
        self._tables: dict[str, pa.Table] = {}

    def size(self, name: str) -> int:
        """The memory that it would take to read this table now. A file that is missing fails when it is read."""
        with contextlib.suppress(OSError):
            if name in self.files and name not in self._tables:
                return size_in_memory(self.files[name])
        return 0

    def __call__(self, name: str) -> pa.Table | None:
        if name in self.files and name not in self._tables:
            self._tables[name] = self._read(self.files[name])
        return self._tables.get(name)

    def _read(self, file: Path) -> pa.Table:
        self._check_is_ours(file)
        try:
            table = read_table(file, list(self._record["estimates"]))
        except (OSError, ValueError) as error:
            raise RunError(f"{file}: cannot read the {file.stem}: {error}") from None
        self._check_is_ours(file)  # another process may have replaced it meanwhile
        return table

    def _check_is_ours(self, file: Path) -> None:
        if not holds_run(self._folder, self._record):
            raise RunError(
                f"{file}: this run's {file.stem} are gone, as the folder was overwritten, moved or removed. "
                "To have them again, run its record['config']"
            )


def read_now_if_small(stores: Sequence[StoredTables]) -> None:
    """Small tables cost little to hold, and then outlive whatever happens to their folder."""
    tables = [(store, name) for store in stores for name in store.files]
    if sum(store.size(name) for store, name in tables) <= _READ_AT_ONCE_BYTES:
        for store, name in tables:
            with contextlib.suppress(RunError):  # raised again if the table is asked for
                store(name)


def check_readable(stores: Sequence[StoredTables], name: str) -> None:
    """Refuse to read tables that cannot fit in memory together."""
    if reason := shortage(sum(store.size(name) for store in stores)):
        file = next(store.files[name] for store in stores if name in store.files)
        raise RunError(f"{file}: the {name} {reason}. Read them in pieces, as with pyarrow.dataset or DuckDB")
