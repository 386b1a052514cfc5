"""Tables as CSV text that pandas, Polars and DuckDB all read with the right types, without being told them.

Each guesses a column's type from its first rows, so every float has to look like one.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Text is made for about this many values at a time, but for enough rows to outweigh Arrow's cost per column.
_BATCH_VALUES, _FEWEST_BATCH_ROWS = 2**18, 512


def inert(text: str) -> str:
    """Text that a spreadsheet will show, even if it starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _quoted(text: str) -> str:
    return '"' + inert(text).replace('"', '""') + '"'


def _float_cells(column: pa.Array) -> pa.Array:
    """Arrow's shortest text that reads back exactly, but with 0.0 for its 0 and NaN for its nan."""
    cells, values = column.cast(pa.string()), column.to_numpy(zero_copy_only=False)
    if (np.trunc(values) == values).any():
        is_bare = pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))
        cells = pc.binary_join_element_wise(cells, pa.array(["", ".0"]).take(is_bare.cast(pa.int8())), "")
    return pc.if_else(pc.is_nan(column), "NaN", cells) if np.isnan(values).any() else cells


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        return _float_cells(column)
    if pa.types.is_string(column.type):
        return pa.array([None if text is None else _quoted(text) for text in column.to_pylist()], pa.string())
    return column.cast(pa.string())


def _with_numeric_start(cells: pa.Array) -> pa.Array:
    """DuckDB takes a column that starts with inf for dates, or for text. 1e999 overflows to the same value."""
    first = next((row for row, cell in enumerate(cells) if cell.is_valid), 0)
    if cells[first].as_py() not in ("inf", "-inf"):
        return cells
    overflowing = pc.replace_substring(cells[first : first + 1], "inf", "1e999")
    return pa.concat_arrays([cells[:first], overflowing, cells[first + 1 :]])


def csv_pieces(table: pa.Table, starts_file: bool) -> Iterator[bytes | pa.Buffer]:
    """The text of the table's rows, a piece at a time, after a header if it `starts_file`."""
    if starts_file:
        yield (",".join(map(_quoted, table.column_names)) + "\n").encode()
    batches = table.to_batches(max(_BATCH_VALUES // table.num_columns, _FEWEST_BATCH_ROWS))
    for number, batch in enumerate(filter(len, batches)):
        columns = [_cells(column) for column in batch.columns]
        if starts_file and not number:
            columns = [_with_numeric_start(cells) for cells in columns]
        rows = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
        lines = pc.binary_join_element_wise(rows, "", "\n")
        yield lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]
