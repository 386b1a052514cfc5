"""Curves from CSV files, as spreadsheets and data vendors save them."""

import codecs
import logging

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exactsim_cli import InputError
from exactsim_cli.config.load import read_document, validate

CLEAN = "years,rate\n0.25,-0.005\n1,0.035\n1.5,0.0375\n10,0.041\n"
POINTS = [0.25, 1, 1.5, 10], [-0.005, 0.035, 0.0375, 0.041]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
PERCENT = "years,rate\n0.25,-0.5%\n1,3.5%\n1.5,3.75 %\n10,4.100%\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "zero.csv"

    def points(content, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        config = {
            "curves": {"rate": {"file": path, "at": "years", "values": "rate", **keys}},
            "model": {"type": "sine", "x0": 0},
            "horizon": 1,
        }
        curve = validate(read_document(config)).curves["rate"]
        return curve.at, curve.values

    return points


def each_line(pattern, text=CLEAN):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in text.splitlines())


SAME = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "Excel's Unicode text": GERMAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "code page": ("Courbe zéro, en €\n" + CLEAN.replace(",0", ",\u00a00")).encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": GERMAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "sep=": "sep=;\r\n" + GERMAN,
    "an unusual sep=": "sep=~\n" + CLEAN.replace(",", "~"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": each_line("{:>8}{:>10}"),
    "quotes": each_line('"{}", "{}"'),
    "quoted decimal commas": each_line('"{}","{}"').replace(".", ","),
    "kept as text": CLEAN.replace("0.035", '="0.035"').replace("0.041", "'0.041"),
    "title": "EUR zero curve, 31/12/2025\nCurrency,EUR\n\n" + CLEAN,
    "title that names the columns": "Zero curve, years, rate\n" + GERMAN,
    "units under the header": CLEAN.replace("rate\n", "rate\n(y),-\n"),
    "empty rows": "\n,\n" + CLEAN.replace("\n1,", "\n\n,,\n \n1,") + ",\n\n",
    "letter case": CLEAN.replace("years,rate", " YEARS , Rate"),
    "out of order": "rate,years\n0.041,10\n-0.005,0.25\n0.0375,1.5\n0.035,1",
    "per cent": PERCENT,
    "German per cent": PERCENT.replace(",", ";").replace(".", ",").replace(" ", "\u202f"),
    "basis points": "years,rate\n0.25,-50bp\n1,350 bps\n1.5,3.75%\n10,410bp",
    "exponents": GERMAN.replace("0,035", "3,500E-02"),
    "comments": '# years,rate,"\n' + CLEAN.replace("\n1,", "\n#0.5,0.9\n// checked\n1,"),
    "NumPy's header": "# " + CLEAN.replace(",", " "),
    "trailing separators": each_line("{},{},,"),
    "trailing separators below the header": CLEAN.replace("5\n", "5,\n"),
    "footnotes": CLEAN.replace("0.041", "0.041*")
    + "\n* extrapolated\n1) mid quotes\nSource: ECB, 2025\nEnd,of file",
    "a label between rows": CLEAN.replace("\n1,", "\nSwaps,\n1,"),
    "extra columns": each_line('EUR,{},"a, b\nc",{},N/A'),
    "a note beside the table": each_line("{},{},").replace("0.035,", "0.035,checked"),
    "full-width digits": CLEAN.replace("-0.005", "－０．００５"),
    "unicode minus": CLEAN.replace("-", "−"),
    "accountants' minus": CLEAN.replace("-0.005", "(0.005)"),
    "tenors": "years,rate\n3M,-0.005\n1y,0.035\n1Y6M,0.0375\n10 Yr,0.041",
}


@pytest.mark.parametrize("variant", SAME)
def test_variants_read_as_the_clean_file(read, variant):
    assert read(SAME[variant]) == POINTS


@pytest.mark.parametrize("page", ["utf-8", "cp1251"])
def test_the_column_names_tell_the_code_page(read, page):
    assert (
        read(GERMAN.replace("years;rate", "Срок;Ставка").encode(page), at="срок", values="ставка") == POINTS
    )


@pytest.mark.parametrize("text", [CLEAN, GERMAN, GERMAN.replace(";", " "), CLEAN.replace(",", ", ")])
def test_columns_by_position_need_no_header(read, text):
    assert read(text, at=1, values=2) == read(text.partition("\n")[2], at=1, values=2) == POINTS


@pytest.mark.parametrize(
    ("rows", "decimal", "values"),
    [
        ("1;1,234\n2;1,5", None, [1.234, 1.5]),
        ("0,5;1,234\n2;2,345", None, [1.234, 2.345]),
        ("1;1.234\n2;1.234,5", None, [1234, 1234.5]),
        ("1;1 234,5 €\n2;1'300 €", None, [1234.5, 1300]),
        ("1;1.234\n2;1,5", "comma", [1234, 1.5]),
        ("1;1,234\n2;2,345", "comma", [1.234, 2.345]),
        ("1;1,234\n2;2,345", "point", [1234, 2345]),
        ("1;0\n2;3%", None, [0, 0.03]),
    ],
)
def test_the_decimal_mark_is_shown_or_stated(read, rows, decimal, values):
    assert read("years;rate\n" + rows, decimal=decimal)[1] == values


REFUSED = {
    "1,234": (
        CLEAN.replace("0.035", '"1,234"'),
        "row 3: '1,234' in column 'rate' is ambiguous.*1.234 or 1234",
    ),
    "1,234 alone": ("years;rate\n1;1,234\n2;2,345", "row 2: '1,234'.*ambiguous.*decimal: comma"),
    "1.234 among commas": (
        GERMAN.replace("0,035", "1.234"),
        "row 3: '1.234'.*ambiguous beside '-0,005' in row 2",
    ),
    "1.234 between semicolons": ("years;rate\n1;1.234", "row 2.*ambiguous"),
    "both marks": (GERMAN.replace("0,035", "0.035"), "row 3.*another decimal mark"),
    "split by a comma": (CLEAN.replace("0.035", "0,035"), "row 3: there are 3 cells for 2 columns; a comma"),
    "split into a spare column": ("years,rate,note\n1,3,5,\n", "row 2.*a comma inside a number"),
    "row names": ("years;rate\n1;0,5;0,03", "row 2: there are 3 cells for 2 columns"),
    "a gap between spaces": ("years rate ask\n1 2 3\n2   4", "row 3: there are 2 cells for 3 columns"),
    "some per cent": (PERCENT.replace("3.5%", "3.6"), "row 3: '3.6'.*ambiguous beside '-0.5%' in row 2"),
    "some tenors": (CLEAN.replace("0.25", "3M"), "row 3: '1'.*ambiguous beside '3M'"),
    "weeks": (CLEAN.replace("0.25", "1W"), "row 2.*day count"),
    "overnight": (CLEAN.replace("0.25", "O/N"), "row 2.*day count"),
    "millions": (CLEAN.replace("0.041", "4m"), "row 5.*not a number"),
    **{
        date: (CLEAN.replace("10,", f"{date},"), "row 5.*looks like a date")
        for date in ("2026-03-31", "01/02/2026", "31.03.2026", "Mar-26", "1-Feb")
    },
    **{
        f"missing {mark}": (CLEAN.replace("0.041", mark), "row 5.*column 'rate' is (empty|a missing value)")
        for mark in ("", "N/A", "#N/A", "NaN", "-", "#DIV/0!")
    },
    "short row": (CLEAN.replace(",0.041", ""), "row 5.*empty"),
    "missing point": (CLEAN.replace("10,", "#N/A,"), "row 5.*column 'years' is a missing value"),
    "repeated": (CLEAN + "1.0,0.035", "row 6: '1.0'.*repeats '1' in row 3"),
    "repeated tenor": ("years,rate\n12M,1\n1Y,2", "row 3.*repeats '12M'"),
    "total": (CLEAN + "Average,0.027", "row 6: 'Average'.*not a number"),
    "a point in words": (CLEAN + "long run rate,0.05", "row 6.*not a number"),
    "a tenor in words": (CLEAN + "20 yr swap,", "row 6.*not a number"),
    "superscript": (CLEAN.replace("0.041", "0.041¹"), "row 5.*not a number"),
    "infinite": (CLEAN.replace("0.041", "1e999"), "row 5.*too large"),
    "stray quote": (each_line("{},{},x").replace("0.035,x", '0.035,"'), "row 3: a quote"),
    "two tables": (CLEAN + "\nyears,rate\n20,0.04", "row 7: a second header"),
    "two columns of one name": (each_line("{0},{1},{1}"), "row 1: several columns are named 'rate'"),
    "another name": (
        CLEAN.replace("rate", "Rate (%)"),
        r"row 1: no column is named 'rate'; did you mean 'Rate \(%\)'|use one of: Rate",
    ),
    "other names": ("title\n" + GERMAN.replace("years;rate", "t;zins"), "row 2: .*use one of: t, zins"),
    "no header": (CLEAN.partition("\n")[2], "at: 1, values: 2"),
    "no rows": ("years,rate\n", "no rows"),
    "empty": ("", "empty"),
    "workbook": (b"PK\x03\x04\x14\0", r"\.xlsx.*save the table as CSV"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
    "large": (CLEAN + " " * 5_000_000, "the limit is 5,000,000 bytes"),
    "long": ("years,rate\n" + "".join(f"{i},1\n" for i in range(20_001)), "the limit is 20,000"),
}


@pytest.mark.parametrize("variant", REFUSED)
def test_the_message_names_file_row_and_cause(read, variant):
    content, message = REFUSED[variant]
    with pytest.raises(InputError, match=rf"(?s)curves\.rate\.file.*\n.*zero\.csv.*({message})"):
        read(content)


def test_a_spreadsheets_day_numbers_are_dates(read):
    with pytest.raises(InputError, match="row 2.*looks like a date"):
        read("Date,rate\n46022,0.03\n46387,0.04", at="date")


def test_a_unit_in_the_header_scales_nothing_and_says_so(read, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("exactsim_cli"), "propagate", True)
    assert read("years,rate\n,in %\n1,3.5") == ([1], [3.5])
    assert "read as written" in caplog.text


@settings(max_examples=300)
@given(
    st.sampled_from([CLEAN, GERMAN, PERCENT]),
    st.integers(0, len(CLEAN)),
    st.integers(0, 4),
    st.text(",;.\"'\n\t #%-(e1My\x00é", max_size=3),
)
def test_a_damaged_file_is_read_or_refused(read, text, start, length, inserted):
    try:
        at, values = read(text[:start] + inserted + text[start + length :])
        assert at == sorted(set(at)) and len(at) == len(values)
    except InputError as error:
        assert "zero.csv" in str(error)
