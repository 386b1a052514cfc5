"""Finding two columns in a CSV file, among the titles, comments and footnotes that surround them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from exactsim_cli.config.csv_numbers import Cell, RowError, is_missing, is_number, resembles_point
from exactsim_cli.config.text import tidy, unicode_text
from exactsim_cli.wording import shortened, suggestion

_SEPARATORS = (",", ";", "\t", "|", " ")
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 cp949 cp950 mac_roman cp850".split()  # noqa: SIM905
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook (.xlsx or .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a compressed file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
}
_DECLARED_SEPARATOR = re.compile(r'\A\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
# Not a spreadsheet's #N/A or #REF!, nor the #### of a column that was too narrow.
_COMMENT_MARK = re.compile(r"^ *(?://|(?!#N/A|#NV\b|#[A-Z/0]+[!?]|##+[,;\t|])#+)", re.MULTILINE)
_COMMENT = re.compile(_COMMENT_MARK.pattern + ".*", re.MULTILINE)
_FOOTNOTE = re.compile(
    r"[*†‡©]|source|note|copyright|\D*:|\(?\d\) *[^\W\d]|(?!\d+ ?[dwmy])(\S+ +){2}[^\W\d]{2}", re.IGNORECASE
)
_ROWS_SEARCHED_FOR_A_HINT = 50


@dataclass(frozen=True)
class Row:
    """A record of the file. `number` is the line on which it starts."""

    number: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


@dataclass(frozen=True)
class Column:
    """The cells of a column's data rows. `heading` is its name, with any units that are written under it."""

    heading: str
    cells: list[Cell]


def read_columns(data: bytes, names: tuple[str, str]) -> tuple[Column, Column, str]:
    """The column of points and that of values, and the separator. Two numbers as `names` are positions from 1."""
    text = _decoded(data, names)
    separators: tuple[str, ...] = _SEPARATORS
    if declared := _DECLARED_SEPARATOR.match(text):
        text, separators = "\n" * declared[0].count("\n") + text[declared.end() :], (declared[1],)
    find = _by_position if all(re.fullmatch("[1-9][0-9]{0,3}", name) for name in names) else _by_name
    separator, header, columns = find(text, separators, names)
    below = [row for row in _rows(_COMMENT.sub("", text), separator) if row.number > header.number]
    rows = _data_rows(below, columns)
    for row in below:
        _check_quotes(row, separator, columns)
    for row in rows:
        _check_width(row, header, separator, max(columns))
    above = [header, *(row for row in below if row.number < rows[0].number)] if header.number else []
    at, values = (
        Column(" ".join(row[column] for row in above), [Cell(row.number, name, row[column]) for row in rows])
        for name, column in zip(names, columns, strict=True)
    )
    return at, values, separator


def _decoded(data: bytes, names: tuple[str, str]) -> str:
    """Numbers read the same in every code page, so the one in which the column names appear will do."""
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise RowError(None, f"this is {what}, not CSV text; save the table as CSV")
    if (text := unicode_text(data)) is None:
        pages = _CODE_PAGES[: 1 if "".join(names).isascii() else None]
        readings = (tidy(data.decode(page, errors="replace")) for page in [*pages, "cp1252"])
        for text in readings:
            if all(_folded(name) in _folded(text) for name in names):
                break
    assert text is not None
    if "\0" in text:
        raise RowError(None, "this is not a text file; save the table as CSV")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise RowError(None, "this is a web page or XML, not CSV text; save the table as CSV")
    if not text.strip():
        raise RowError(None, "the file is empty")
    return text


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split()).strip("'")


def _rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that hold anything."""
    if separator == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    reader, number = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(number, stripped)
            number = reader.line_num + 1
    except csv.Error:
        raise RowError(number, "a cell is very long; check that every quote is closed") from None


def _by_name(text: str, separators: tuple[str, ...], names: tuple[str, str]) -> tuple[str, Row, list[int]]:
    """The separator, the header and the two columns. NumPy writes the header as a comment."""
    wanted = [_folded(name) for name in names]
    for searched in (_COMMENT.sub("", text), _COMMENT_MARK.sub("", text)):
        found = (
            (row, separator)
            for separator in separators
            if separator in searched
            for row in _rows(searched, separator)
            if {*wanted} <= {_folded(cell) for cell in row.cells}
        )
        if headers := sorted(found, key=lambda pair: pair[0].number):
            break
    else:
        raise _no_header(text, separators, names)
    (header, separator), lines = headers[0], text.split("\n")
    for row, its_separator in headers:
        between = "\n".join(lines[header.number : row.number - 1])
        if re.search(r"(?m)(^|[,;\t|])[ \"]*[-+.,]?\d", between):
            raise RowError(
                row.number, f"a second header (the first is in row {header.number}); keep one table"
            )
        if row.number > header.number:  # the earlier one was a title that names the columns
            header, separator = row, its_separator
    headings = [_folded(cell) for cell in header.cells]
    for name, folded in zip(names, wanted, strict=True):
        if headings.count(folded) > 1:
            raise RowError(
                header.number, f"several columns are named '{shortened(name)}'; rename all but one"
            )
    return separator, header, [headings.index(name) for name in wanted]


def _no_header(text: str, separators: tuple[str, ...], names: tuple[str, str]) -> RowError:
    """Blames the row that is most like a header: one with a wanted name, or else the one above the numbers."""
    top = "\n".join(_COMMENT.sub("", text).split("\n")[:_ROWS_SEARCHED_FOR_A_HINT])
    separator = _likeliest_separator(top, separators)
    rows = list(_rows(top, separator))
    named = (row for row in rows if {*map(_folded, names)} & {*map(_folded, row.cells)})
    above = (
        row for row, below in pairwise(rows) if _numbers_in(below) > 1 > _numbers_in(row) < row.width - 1
    )
    if header := next(named, None) or next(above, None):
        name = next(name for name in names if _folded(name) not in map(_folded, header.cells))
        columns = [shortened(cell) for cell in header.cells[:30] if cell]
        longer = [cell for cell in columns if _folded(name) in _folded(cell)]
        return RowError(
            header.number, f"no column is named '{shortened(name)}'; {suggestion(name, longer or columns)}"
        )
    return RowError(
        None,
        f"no row names the columns '{shortened(names[0])}' and '{shortened(names[1])}'. The points must run down "
        "the file; if it has no header, give the columns' positions, as in at: 1, values: 2",
    )


def _numbers_in(row: Row) -> int:
    return sum(map(is_number, row.cells))


def _likeliest_separator(text: str, separators: tuple[str, ...]) -> str:
    """The one that gives most rows of several numbers. A comma may be a decimal mark, so it loses a tie."""
    return max(
        sorted(separators, key=lambda separator: {",": 2, " ": 1}.get(separator, 0)),
        key=lambda separator: sum(
            _numbers_in(row) > 1 and not (separator == " " and re.search(r"[,;|]( |$)", " ".join(row.cells)))
            for row in _rows(text, separator)
        ),
    )


def _by_position(
    text: str, separators: tuple[str, ...], names: tuple[str, str]
) -> tuple[str, Row, list[int]]:
    """The first row of numbers stands in for the header, in that it sets the width."""
    text = _COMMENT.sub("", text)
    separator = _likeliest_separator(text, separators)
    first = next((row for row in _rows(text, separator) if _numbers_in(row) > 1), Row(0, []))
    return separator, Row(0, first.cells), [int(name) - 1 for name in names]


def _data_rows(rows: list[Row], columns: list[int]) -> list[Row]:
    """The rows that must give a point. Text may stand above and below them, and between them as a lone label."""

    def is_data(row: Row) -> bool:
        at, value = (row[column] for column in columns)
        # The comma of a footnote such as "Source: ECB, 2025" puts a number among the values.
        is_year = row.number > last_point and re.fullmatch(r"(19|20)\d\d\.?", value)
        if _FOOTNOTE.match(at) and not is_number(at) and (is_year or not is_number(value)):
            return False
        # A dash alone may stand for the unit of a pure number.
        is_gap = any(is_missing(cell) for cell in (at, value) if cell.strip("-"))
        return resembles_point(at) or is_number(value) or is_gap

    last_point = max((row.number for row in rows if is_number(row[columns[0]])), default=0)
    if not (numbers := {row.number for row in rows if is_data(row)}):
        raise RowError(None, "there are no rows of numbers in these two columns")
    first, last = min(numbers), max(numbers)
    return [
        row
        for row in rows
        if row.number in numbers or (first < row.number < last and sum(map(bool, row.cells)) > 1)
    ]


def _check_quotes(row: Row, separator: str, columns: list[int]) -> None:
    """A stray quote makes one cell of the lines that follow it, whose points would be lost."""
    for line in (line for cell in row.cells for line in cell.split("\n")[1:]):
        swallowed = Row(0, [cell.strip() for cell in line.split(separator)])
        if all(is_number(swallowed[column]) for column in columns):
            raise RowError(
                row.number, "a quote is opened here and takes in the next rows; close or delete it"
            )


def _check_width(row: Row, header: Row, separator: str, last_column: int) -> None:
    """A cell too many shifts the others, as an unquoted 3,5 does between commas."""
    is_shifted = row.width != header.width if separator == " " else row.width > len(header.cells)
    may_be_split = (
        separator == ","
        and (row.width > header.width or (len(row.cells) > len(header.cells) and row.width > last_column + 1))
        and any(
            re.fullmatch(r"[-+]?\d+,(\d+|\d{3}\.\d+) ?%?", f"{a},{b}")
            for a, b in pairwise(row.cells[: last_column + 2])
        )
    )
    if is_shifted or may_be_split:
        remedy = (
            "a comma inside a number splits it, so write decimals with a point or separate the cells with semicolons"
            if may_be_split
            else "give every row a cell for each column, and quote text that holds the separator"
        )
        count = row.width if row.width != header.width else len(row.cells)
        raise RowError(row.number, f"there are {count} cells for {header.width} columns; {remedy}")
