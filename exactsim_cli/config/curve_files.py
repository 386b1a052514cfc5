"""Replacing each curve that names a CSV file by the numbers in that file."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from exactsim_cli.config.bundled import bundled_stand_in
from exactsim_cli.config.csv_numbers import DATES_REMEDY, Cell, RowError, read_numbers
from exactsim_cli.config.csv_table import Column, read_columns
from exactsim_cli.config.curves import MAX_CURVES, MAX_POINTS, CurveFileSection
from exactsim_cli.config.document import Document, KeyPath, Table
from exactsim_cli.config.explain import complaint, explained
from exactsim_cli.config.text import read_bytes, with_home
from exactsim_cli.errors import InputError

MAX_CURVE_FILE_BYTES = 5_000_000
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
# A spreadsheet stores the days of 1955 and later as numbers above this.
_LEAST_DAY_NUMBER = 20_000

log = logging.getLogger(__name__)


def with_curves_read(document: Document) -> Document:
    """The document with all its curves written out, so that nothing later needs the files."""
    curves = document.data.get("curves")
    if not isinstance(curves, Mapping) or len(curves) > MAX_CURVES:
        return document
    written_out = {
        name: _written_out(document, ("curves", name)) if _names_a_file(curve) else curve
        for name, curve in curves.items()
    }
    return replace(document, data={**document.data, "curves": written_out})


def _names_a_file(curve: object) -> bool:
    """Column names without a file count too, so that the missing key is what gets reported."""
    return isinstance(curve, Mapping) and (
        curve.get("file") is not None
        or all(isinstance(name := curve.get(key), str) and name[:1].isalpha() for key in ("at", "values"))
    )


def _written_out(document: Document, key: KeyPath) -> dict[str, object]:
    written = document.data["curves"][key[-1]]
    try:
        section = CurveFileSection.model_validate(
            {k: v for k, v in written.items() if (k, v) != ("file", None)}
        )
    except ValidationError as error:
        raise explained(error, document, CurveFileSection, at=key) from None
    path = _located(section.file, document.folder((*key, "file")))
    request = path, section.at, section.values, section.decimal
    try:
        if request not in document.tables:
            document.tables[request] = _read_table(path, section)
    except RowError as error:
        place = f"{path}, row {error.row}" if error.row else path
        raise InputError(complaint(document, (*key, "file"), f"{place}: {error}")) from None
    except InputError as error:
        raise InputError(complaint(document, (*key, "file"), str(error))) from None
    at, values = document.tables[request]
    return {"at": at, "values": values, "interpolation": section.interpolation}


def _located(file: str, folder: Path) -> Path:
    """A config that was written on Windows may have backslashes."""
    path, portable = (folder / with_home(Path(name)) for name in (file, file.replace("\\", "/")))
    try:
        return path if path.exists() else bundled_stand_in(portable) or portable
    except OSError:
        return path


def _read_table(path: Path, section: CurveFileSection) -> Table:
    data = read_bytes(path, "curve", MAX_CURVE_FILE_BYTES)
    at_column, value_column, separator = read_columns(data, (section.at, section.values))
    at, values = read_numbers(at_column.cells, value_column.cells, separator, _DECIMAL_MARKS[section.decimal])
    if len(at) > MAX_POINTS:
        raise RowError(None, f"there are {len(at):,} points; the limit is {MAX_POINTS:,}")
    if re.search(r"date|datum", at_column.heading, re.IGNORECASE) and min(at) > _LEAST_DAY_NUMBER:
        raise at_column.cells[0].error(f"looks like a date, {DATES_REMEDY}")
    seen: dict[float, Cell] = {}
    for point, cell in zip(at, at_column.cells, strict=True):
        if seen.setdefault(point, cell) is not cell:
            raise cell.error(f"repeats {seen[point]}; keep one. For a jump, use interpolation: step")
    _warn_of_units(path, value_column)
    points = sorted(zip(at, values, strict=True))
    return [point for point, _ in points], [value for _, value in points]


def _warn_of_units(path: Path, column: Column) -> None:
    unit = re.compile(r"%|per ?cent|\bpct\b|(?<![a-z])bps?\b|basis points", re.IGNORECASE)
    if unit.search(column.heading.replace("_", " ")) and not any(
        unit.search(cell.text) for cell in column.cells
    ):
        log.warning(
            "%s: the column '%s' is read as written, so 3.5 is not 0.035. Divide where the curve is used, "
            "as in zero(t)/100.",
            path,
            column.heading,
        )
