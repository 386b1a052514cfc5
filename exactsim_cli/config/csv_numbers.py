"""Reading a column of a CSV file as numbers, in any locale's spelling, and refusing what could be read two ways."""

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from exactsim_cli.wording import shortened

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
_TO_ASCII = str.maketrans(dict.fromkeys("–—‐‑", "-") | {"’": "'"} | _FULL_WIDTH)
# A spreadsheet's ways to keep a number as text, and a mark that points to a footnote.
_WRAPPING = re.compile(r"""(?:="|')?(.*?)["']?[ *†‡]*""", re.DOTALL)
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[$€£¥]?) ?(?P<inner_sign>-?)"
    r"(?P<digits>[0-9]{1,3}(?:[ '][0-9]{3})+(?:[.,][0-9]+)?|[.,]?[0-9][0-9.,]*)(?P<exponent>e[-+]?[0-9]{1,3})?"
    r" ?(?P<unit>%|bps?|[$€£¥]|m|mos?|mths?|months?|y|yrs?|years?|(?:y ?(?P<months>[0-9]{1,2})m))?"
)
_MISSING = re.compile(r"|-+|\.+|\?|n\.?/?[ad]\.?|nan|null|none|nil|missing|#.*", re.IGNORECASE)
_DATE = re.compile(
    r"\d{1,4}[-/]\d{1,2}\b.*|\d{1,2}\. ?\d{1,2}\. ?\d{2,4}\b.*|\d{4}\.\d\d?\.\d\d?|"
    r"(\d+[-./ ]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-./, \d]*",
    re.IGNORECASE,
)
_IN_DAYS = re.compile(r"\d+ ?(d|days?|w|wks?|weeks?)|[ots]/?[nw]|overnight|spot", re.IGNORECASE)
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
DATES_REMEDY = "which needs a start and a day count; give the time from the start as a number, such as 0.25"


class RowError(ValueError):
    """What is wrong with a CSV file, and in which row if it is one."""

    def __init__(self, row: int | None, message: str) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Cell:
    """The text of a cell, and where it stands."""

    row: int
    column: str
    text: str

    def __str__(self) -> str:
        return f"'{shortened(self.text)}' in row {self.row}"

    def error(self, cause: str) -> RowError:
        shown = f"'{shortened(self.text)}'" if self.text else "the cell"
        return RowError(self.row, f"{shown} in column '{shortened(self.column)}' {cause}")


@dataclass(frozen=True)
class _Written:
    """A number in its parts, before it is known which mark is the decimal one."""

    sign: str
    digits: str
    exponent: str
    unit: str
    months: int

    @property
    def kind(self) -> str:
        """Numbers of one kind may share a column."""
        return {"%": "share", "b": "share", "m": "tenor", "y": "tenor"}.get(self.unit, self.unit)

    @functools.cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark that this number proves its file to have. 1,234 proves none."""
        marks = re.sub(r"[^.,]", "", self.digits)
        if not marks or (
            _THOUSANDS_OR_DECIMALS.fullmatch(self.digits) and not (self.exponent or self.unit == "%")
        ):
            return None
        return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]

    def value(self, mark: str) -> float | None:
        """The number under this decimal mark, or None if the other mark does not stand between thousands."""
        whole, _, fraction = self.digits.partition(mark)
        is_grouped = re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}(\D[0-9]{2,3})*\D[0-9]{3}", whole)
        if not is_grouped or not re.fullmatch("[0-9]*", fraction):
            return None
        # In decimal, so that 3.5% is exactly what 0.035 is.
        number = Decimal(f"{self.sign}{re.sub('[^0-9]', '', whole)}.{fraction}{self.exponent}")
        if self.kind == "tenor":
            return float(number * (12 if self.unit == "y" else 1) + self.months) / 12
        return float(number.scaleb({"%": -2, "b": -4}[self.unit]) if self.kind == "share" else number)


@functools.lru_cache(maxsize=2**16)  # a cell is looked at to find the table, and again to read it
def _split(text: str) -> _Written | None:
    unwrapped = _WRAPPING.fullmatch(text.translate(_TO_ASCII).lower()) if len(text) < 100 else None
    if not unwrapped:
        return None
    # Accountants write a negative number in brackets, or with the sign last.
    if not (found := _NUMBER.fullmatch(re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", unwrapped[1]))):
        return None
    sign, unit = found["sign"] + found["inner_sign"], found["currency"] + (found["unit"] or "")[:1]
    if len(sign) > 1 or len(unit) > 1:
        return None
    written = _Written(sign, found["digits"], found["exponent"] or "", unit, int(found["months"] or 0))
    return None if written.value(written.decimal_mark or ".") is None else written


def is_number(text: str) -> bool:
    return _split(text) is not None


def is_missing(text: str) -> bool:
    """Whether the text is one of the ways to say that there is no value."""
    return bool(_MISSING.fullmatch(text.translate(_TO_ASCII)))


def resembles_point(text: str) -> bool:
    """Whether the text was meant as a point of a curve, readable or not."""
    return bool(
        re.match(r"[-+.,]?\d", text) or is_number(text) or _IN_DAYS.fullmatch(text) or _DATE.fullmatch(text)
    )


def read_numbers(
    at: Sequence[Cell], values: Sequence[Cell], separator: str, decimal_mark: str | None
) -> tuple[list[float], list[float]]:
    """The points and the values. Without a `decimal_mark`, the numbers themselves have to show it."""
    written = {}
    for point, value in zip(at, values, strict=True):
        written[point], written[value] = _read(point), _read(value)
        if written[value].kind == "tenor":
            raise value.error("is not a number; only the points of `at` may be tenors")
    for column in (at, values):
        _check_units(column, written)
    proofs = [None if decimal_mark else _proof_of_mark(column, written) for column in (at, values)]

    def number(cell: Cell, proof: Cell | None, is_grouped: bool) -> float:
        parts = written[cell]
        mark = decimal_mark or parts.decimal_mark or (proof and written[proof].decimal_mark)
        if not decimal_mark and not parts.decimal_mark and (own := re.sub(r"[^.,]", "", parts.digits)):
            # Semicolons are the sign of a locale in which 1.234 is over a thousand.
            is_plain = own == mark or (not proof and own == "." and separator != ";")
            if not (is_plain or is_grouped):
                raise cell.error(_ambiguity(parts.digits, proof))
        if (value := parts.value(mark or ".")) is None:
            raise cell.error(f"is not a number with a decimal {_MARK_NAMES[mark or '.']}")
        if not math.isfinite(value):
            raise cell.error("is too large; the limit is 1.8e308")
        return value

    def numbers(column: Sequence[Cell], proof: Cell | None) -> list[float]:
        is_grouped = any(len(re.findall("[.,]", written[cell].digits)) > 1 for cell in column)
        return [number(cell, proof, is_grouped) for cell in column]

    return numbers(at, proofs[0] or proofs[1]), numbers(values, proofs[1] or proofs[0])


def _read(cell: Cell) -> _Written:
    if written := _split(cell.text):
        return written
    if is_missing(cell.text):
        raise cell.error(f"is {'a missing value' if cell.text else 'empty'}; fill it in or delete the row")
    if _DATE.fullmatch(cell.text):
        raise cell.error(f"looks like a date, {DATES_REMEDY}")
    if _IN_DAYS.fullmatch(cell.text):
        raise cell.error("is in days, so its length in years depends on the day count; write it in years")
    raise cell.error("is not a number; correct it, or put # before a row that is no point of the curve")


def _check_units(column: Sequence[Cell], written: dict[Cell, _Written]) -> None:
    """Zero is the same in every unit."""
    cells = [cell for cell in column if written[cell].months or written[cell].digits.strip("0.,")]
    for cell in cells:
        if written[cell].kind != written[cells[0]].kind:
            raise cell.error(
                f"is ambiguous beside {cells[0]}; write the unit (such as % or Y) in every row or in none"
            )


def _proof_of_mark(column: Sequence[Cell], written: dict[Cell, _Written]) -> Cell | None:
    """The first cell that shows the column's decimal mark. The others must agree."""
    cells = [cell for cell in column if written[cell].decimal_mark]
    for cell in cells:
        if written[cell].decimal_mark != written[cells[0]].decimal_mark:
            raise cell.error(f"has another decimal mark than {cells[0]}; use points or commas throughout")
    return cells[0] if cells else None


def _ambiguity(digits: str, proof: Cell | None) -> str:
    readings = f"{digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}"
    beside = f" beside {proof}" if proof else ""
    return (
        f"is ambiguous{beside}: it may be {readings}. "
        "Correct it, or name the file's decimal mark by adding decimal: comma or decimal: point to the curve"
    )
