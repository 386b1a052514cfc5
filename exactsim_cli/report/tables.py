"""Parquet and CSV files, written as blocks arrive."""

import contextlib
import csv
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

FORMATS = ("parquet", "csv")
# Row groups of about this many values bound both the buffer and the size of Parquet's footer.
_GROUP_VALUES, _WIDE_GROUP_VALUES = 2**20, 2**22
# A footer takes about a kilobyte of memory per column of each row group, until its file is closed.
CHUNKS_PER_FILE = 30_000
_TEXT_COLUMNS = ("reference_source", "reference_note", "check_note", "note", "method")
# In the samples and the jumps, every other column holds doubles.
_WHOLE_COLUMNS = {"jumps": ("path",)}


def as_table(columns: Mapping[str, np.ndarray]) -> pa.Table:
    """The columns as an Arrow table, without copying those that are contiguous."""

    def wrapped(values: np.ndarray) -> pa.Array:
        buffer = pa.py_buffer(np.ascontiguousarray(values))
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])

    return pa.Table.from_arrays([wrapped(values) for values in columns.values()], list(columns))


def rows_as_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """A report's rows as a table. A column that is empty throughout gets the type that it has in other reports."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        empty_type = pa.string() if name in _TEXT_COLUMNS else pa.int64() if name == "steps" else pa.float64()
        try:
            columns[name] = pa.array(values, empty_type if all(value is None for value in values) else None)
        except OverflowError:  # a seed may have more than 64 bits, and must keep them all
            columns[name] = pa.array([None if value is None else str(value) for value in values])
    return pa.table(columns)


def name_clashes(names: Iterable[str], file_format: str) -> list[str]:
    """A warning for each group of columns that a reader would take for the same one."""
    spelling: Callable[[str], str] = str
    if file_format == "csv":
        from exactsim_cli.report.csv_text import inert as spelling
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        groups[spelling(name).lower()].append(f"'{name}'")
    return [
        f"The columns {' and '.join(group)} have one name to a reader that ignores case, as DuckDB does, so a "
        "query may get the wrong one. Rename one of them."
        for group in groups.values()
        if len(group) > 1
    ]


class TableWriter:
    """Writes one table as its blocks arrive, in memory that does not grow with its length."""

    def __init__(self, path: Path, file_format: str) -> None:
        self._path, self._file, self._format = path, path.open("wb"), file_format
        self._writer: Any = None
        self._waiting: list[Mapping[str, np.ndarray]] = []
        self._names: list[str] = []
        self._rows = self._chunks = self._parts = 0

    def add(self, columns: Mapping[str, np.ndarray]) -> None:
        # Blocks from a journal may have their estimates in another order than the later ones.
        self._names = self._names or list(columns)
        self._waiting.append({name: columns[name] for name in self._names})
        self._rows += len(next(iter(columns.values())))
        if self._rows * len(columns) >= (_GROUP_VALUES if len(columns) < 16 else _WIDE_GROUP_VALUES):
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._rows = self._waiting, [], 0
        if len(waiting[0]) < 16:
            self.write(pa.concat_tables(map(as_table, waiting)))
        else:  # Arrow's cost per array would exceed that of the copy
            self.write(
                as_table({name: np.concatenate([block[name] for block in waiting]) for name in waiting[0]})
            )

    def write(self, table: pa.Table) -> None:
        if self._format == "csv":
            from exactsim_cli.report.csv_text import csv_pieces

            self._file.writelines(csv_pieces(table, starts_file=not self._file.tell()))
            return
        import pyarrow.parquet

        if self._chunks and self._chunks + table.num_columns > CHUNKS_PER_FILE:
            self._start_next_part()
        self._chunks += table.num_columns
        # Random doubles do not compress, and trying takes longer than simulating them.
        plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
        self._writer = self._writer or pyarrow.parquet.ParquetWriter(self._file, table.schema, **plain)
        self._writer.write_table(table)

    def _start_next_part(self) -> None:
        """The table becomes a folder of parts, which Arrow and pandas open by the same path."""
        self._writer.close()
        self._file.close()
        if not self._parts:
            first = self._path.rename(self._path.with_name(f"first-{self._path.name}"))
            self._path.mkdir()
            first.rename(self._path / "part-000000.parquet")
        self._parts += 1
        self._file = (self._path / f"part-{self._parts:06}.parquet").open("wb")
        self._writer, self._chunks = None, 0

    def finish(self) -> None:
        if self._waiting:
            self._flush()
        if self._writer:
            self._writer.close()
        self._file.close()

    def abandon(self) -> None:
        """Release the file, whatever state it is in. After `finish` this does nothing."""
        for resource in filter(None, (self._writer, self._file)):
            with contextlib.suppress(OSError, ValueError):
                resource.close()


def write_rows(path: Path, file_format: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a report, given as a mapping per row."""
    writer = TableWriter(path, file_format)
    try:
        writer.write(rows_as_table(rows))
        writer.finish()
    finally:
        writer.abandon()


def remove(path: Path) -> None:
    """Remove a file, or a table's folder of parts."""
    if path.is_dir() and not path.is_symlink():
        for part in path.glob("part-*.parquet"):
            part.unlink()
        path.rmdir()
    else:
        path.unlink(missing_ok=True)


def size_in_memory(path: Path) -> int:
    """Roughly the bytes that a stored table takes once read. A double has 8, or up to about 20 as text."""
    size = sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))
    return size * 8 // 20 if path.suffix == ".csv" else size


def read_table(path: Path, estimates: Sequence[str] = ()) -> pa.Table:
    """The samples or the jumps, with the same names and types from either format.

    `estimates` are the names, in order, that CSV may have changed for the sake of spreadsheets.
    """
    import pyarrow.csv
    import pyarrow.parquet

    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path, partitioning=None)
    from exactsim_cli.report.csv_text import inert

    originals = defaultdict(list)
    for name in estimates:
        originals[inert(name)].append(name)
    with path.open(encoding="utf-8", newline="") as file:
        names = [originals[name].pop(0) if originals[name] else name for name in next(csv.reader(file), [])]
    types = {
        name: pa.int64() if name in _WHOLE_COLUMNS.get(path.stem, ()) else pa.float64() for name in names
    }
    return pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=1),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types, null_values=[]),
    )
