"""Parquet and CSV files, written as blocks arrive."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

FORMATS = ("parquet", "csv")
# Row groups of about this many values bound both the buffer and the size of Parquet's footer.
_GROUP_VALUES, _WIDE_GROUP_VALUES = 2**20, 2**22
# A footer takes about a kilobyte of memory per column of each row group, until its file is closed.
CHUNKS_PER_FILE = 30_000
_TEXT_COLUMNS = ("reference_source", "reference_note", "note")


def as_table(columns: Mapping[str, np.ndarray]) -> pa.Table:
    def wrapped(values: np.ndarray) -> pa.Array:
        buffer = pa.py_buffer(np.ascontiguousarray(values))
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])

    return pa.Table.from_arrays([wrapped(values) for values in columns.values()], list(columns))


def rows_as_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """A column that is empty throughout still gets the type that it has in other reports."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        empty_type = pa.string() if name in _TEXT_COLUMNS else pa.int64() if name == "steps" else pa.float64()
        columns[name] = pa.array(values, empty_type if all(value is None for value in values) else None)
    return pa.table(columns)


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _inert_table(table: pa.Table) -> pa.Table:
    columns = [
        pa.array([text and _inert(text) for text in column.to_pylist()], pa.string())
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    return pa.Table.from_arrays(columns, [_inert(name) for name in table.column_names])


class TableWriter:
    def __init__(self, path: Path, file_format: str) -> None:
        self._path, self._file, self._format = path, path.open("wb"), file_format
        self._writer: Any = None
        self._waiting: list[Mapping[str, np.ndarray]] = []
        self._rows = self._chunks = self._parts = 0

    def add(self, columns: Mapping[str, np.ndarray]) -> None:
        self._waiting.append(columns)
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
            import pyarrow.csv

            table = _inert_table(table)
            self._writer = self._writer or pyarrow.csv.CSVWriter(self._file, table.schema)
        else:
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
        self._writer.close()
        self._file.close()

    def abandon(self) -> None:
        """Release the file, whatever state it is in. After `finish` this does nothing."""
        for resource in filter(None, (self._writer, self._file)):
            with contextlib.suppress(OSError, ValueError):
                resource.close()


def write_rows(path: Path, file_format: str, rows: Sequence[Mapping[str, Any]]) -> None:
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


def read_table(path: Path) -> pa.Table:
    import pyarrow.csv
    import pyarrow.parquet

    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path)
    with pyarrow.csv.open_csv(path) as reader:
        types = dict.fromkeys(reader.schema.names, pa.float64())
    return pyarrow.csv.read_csv(
        path, convert_options=pyarrow.csv.ConvertOptions(column_types=types, null_values=[])
    )
