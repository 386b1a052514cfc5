"""Tables as text cells, shared by the console, Markdown and HTML. Each fits 80 columns."""

import math
import re
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.report.checks import Record, ks_tests
from exactsim_cli.report.estimate import COARSE_REFERENCE
from exactsim_cli.runner.confidence import CONSTANT

_MOST_KS_LINES = 6


@dataclass(frozen=True)
class Sheet:
    """A table of text cells. The first `labels` columns are words, and the others are numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    def without_empty_columns(self) -> "Sheet":
        kept = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Sheet(self.title, [self.header[i] for i in kept], rows, sum(i < self.labels for i in kept))


def figure(value: float | None, digits: int = 2) -> str:
    """A number to this many significant digits, and nothing for one that is unknown."""
    if value is None or math.isnan(value):
        return ""
    text = f"{value:.{digits - 1}e}" if 0 < abs(value) < 1e-3 else f"{value:.{digits}g}"
    if 10**digits <= abs(value) < 1e6:
        text = f"{value:.0f}"
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text)


def measured(value: float | None, std_error: float | None) -> str:
    """A number with as many digits as its standard error warrants, and one more."""
    if not value or not std_error or not math.isfinite(value + std_error):
        return figure(value, 7)
    last = math.floor(math.log10(std_error)) - 1
    digits = min(max(math.floor(math.log10(abs(value))) - last + 1, 2), 15)
    is_plain = last < 0 and abs(value) < 1e7 and (last > -8 or abs(value) >= 1e-4)
    return f"{round(value, -last) + 0.0:.{min(-last, 15)}f}" if is_plain else figure(value, digits)


def _p(value: float | None) -> str:
    return "<1e-9" if value is not None and value < 1e-9 else figure(value)


def _z(value: float | None) -> str:
    return "" if value is None else f"{value:.1f}" if abs(value) < 100 else figure(value, 3)


def _count(value: int | None) -> str:
    return "" if value is None else f"{value:,}" if value < 10**6 or value % 10**5 else f"{value / 1e6:g}M"


def _error(value: float | None) -> str:
    """A standard error or an RMSE. An infinite one is null once it has been through JSON."""
    return "none" if value is None or math.isinf(value) else figure(value)


def _interval(e: Record) -> str:
    low, high = (
        measured(end, e["std_error"]) if end is not None and math.isfinite(end) else None
        for end in (e["ci_low"], e["ci_high"])
    )
    if e.get("interval_method") == CONSTANT:
        return "constant"
    return f"{low} to {high}" if low and high else "none"


def _reference_cell(e: Record) -> str:
    """A reference whose own error matters is shown with it."""
    if e.get("check_note") == COARSE_REFERENCE:
        return f"{measured(e['reference'], e['reference_error'])} ± {figure(e['reference_error'])}"
    return measured(e["reference"], e["std_error"]) or "none"


def estimates_sheet(record: Record) -> Sheet:
    """The main table of a run."""
    rows = [
        [
            name,
            measured(e["value"], e["std_error"]),
            _error(e["std_error"]),
            _interval(e),
            _reference_cell(e),
            figure(e["error"]),
            "" if e["reference"] is None else _error(e["rmse"]),
        ]
        for name, e in record["estimates"].items()
    ]
    return Sheet(
        "", ["estimate", "value", "SE", "95% interval", "reference", "error", "RMSE"], rows
    ).without_empty_columns()


def run_headline(record: Record) -> str:
    kind = "exact" if record["exact"] else "BIASED"
    method = f"{record['samples']:,} paths by {record['algorithm']} ({kind})"
    return f"{record['name']}: {method} in {figure(record['seconds'])} s, seed {record['seed']}"


def _ks_lines(tests: dict[str, Record]) -> list[str]:
    """Of many factors, only those with the least p-values are shown."""
    ranked = sorted(tests, key=lambda column: (tests[column]["ks"] or {"p_value": 2})["p_value"])
    lines = []
    for column in (column for column in tests if column in ranked[:_MOST_KS_LINES]):
        if ks := tests[column]["ks"]:
            outcome = f"D = {figure(ks['statistic'])}, p = {figure(ks['p_value'])}"
            lines.append(
                f"KS test of {column} ({ks['reference_source']}, {ks['samples']:,} paths): {outcome}."
            )
        else:
            lines.append(f"KS test{f' of {column}' * (column != 'x')}: none, as {tests[column]['ks_note']}.")
    more = f"These are the least p-values among {len(tests):,} factors; run.json has the others."
    return lines + [more] * (len(tests) > _MOST_KS_LINES)


def evidence_lines(record: Record) -> list[str]:
    """Where the references came from, the KS test, and the work done."""
    sources: dict[str, list[str]] = {}
    for name, e in record["estimates"].items():
        sources.setdefault(e["reference_source"] or f"none, as {e['reference_note']}", []).append(name)
    lines = [
        f"Reference{' for ' + ', '.join(names) if len(sources) > 1 else ''}: {source}."
        for source, names in sources.items()
    ]
    methods: dict[str, list[str]] = {}
    for name, e in record["estimates"].items():
        methods.setdefault(e.get("method"), []).append(name)
    lines += [f"Method for {', '.join(names)}: {method}." for method, names in methods.items() if method]
    lines += _ks_lines(ks_tests(record))
    diagnostics = record["diagnostics"]
    work = [f"{figure(diagnostics['variates_per_path'], 3)} random variates per path"]
    if diagnostics.get("scramblings"):
        work.append(f"{diagnostics['scramblings']:,} scramblings of Sobol points")
    if diagnostics["proposals"]:
        work.append(
            f"{diagnostics['acceptance_rate']:.1%} of {diagnostics['proposals']:,} proposals accepted"
        )
    if diagnostics.get("effective_sample_size") is not None:
        work.append(f"effective sample size {diagnostics['effective_sample_size']:,.0f}")
    lines.append(f"Work: {'; '.join(work)}.")
    bins = diagnostics.get("variates_histogram", [])
    return lines + [
        "Paths by variates: " + "; ".join(f"under {b['below']:,}: {b['paths']:,}" for b in bins)
    ] * bool(bins)


def hint_lines(record: Record) -> list[str]:
    """The advice of a run, or of the first point of a sweep that has any."""
    for number, run in enumerate(record.get("runs", [record]), 1):
        if hint := run.get("hint"):
            return [f"Hint{f' for point {number}' * ('runs' in record)}: {hint['text']}."]
    return []


def histogram_lines(sample: Floats, blocks: str, name: str = "x", width: int = 60) -> list[str]:
    """One line of bars over the central 99.8% of the sample, and its axis."""
    finite = sample[np.isfinite(sample)]
    low, high = np.quantile(finite, [0.001, 0.999]) if len(finite) >= 100 else (0.0, 0.0)
    if not 1e-12 * (abs(low) + abs(high)) + 1e-300 < high - low < math.inf:
        return []
    counts = np.histogram(finite, width, (low, high))[0]
    # An atom would flatten everything else, so the tallest bar is cut down to the second.
    heights = np.ceil(np.minimum(counts / max(np.sort(counts)[-2], 1), 1) * (len(blocks) - 1) - 0.02).astype(
        int
    )
    digits = 3 + max(math.floor(math.log10(max(abs(low), abs(high)) / (high - low))), 0)
    left, right = figure(low, digits), figure(high, digits)
    return [
        f"{name}  " + "".join(blocks[height] for height in heights),
        f"{'':{len(name)}}  {left}{right:>{width - len(left)}}",
    ]


def _reference(row: Record) -> str:
    if not row["reference_source"]:
        return "no reference"
    if row.get("check_note") == COARSE_REFERENCE:
        return f"reference {_reference_cell(row)} ({row['reference_source']})"
    rounded = 0.0 if abs(row["reference"]) < 1e-6 * (row["std_error"] or 0) < math.inf else row["reference"]
    return f"reference {figure(rounded, 7)} ({row['reference_source']})"


def _method(row: Record) -> str:
    return f"{row['algorithm']} {row['steps'] or ''}".strip()


def grouped(rows: list[Record], key: str) -> dict[str, list[Record]]:
    """The rows by their value of `key`, in order of first appearance."""
    groups: dict[str, list[Record]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def comparison_sheets(record: Record) -> list[Sheet]:
    """The tables of `compare`: one per estimate, and another if convergence was measured."""
    header = ["method", "estimate", "bias", "SE", "RMSE", "KS p", "time s", "exact s*"]
    sheets = []
    for name, rows in grouped(record["comparison"], "estimate").items():
        cells = [
            [
                _method(r),
                measured(r["value"], r["std_error"]),
                figure(r["bias"]),
                _error(r["std_error"]),
                "" if r["bias"] is None else _error(r["rmse"]),
                _p(r["ks_p_value"]),
                figure(r["seconds"]),
                figure(r["seconds_to_equal_rmse"]),
            ]
            for r in rows
        ]
        sheets.append(Sheet(f"{name}: {_reference(rows[-1])}", header, cells))
    for name, rows in grouped(record.get("convergence", []), "estimate").items():
        cells = [
            [
                _method(r),
                _count(r["samples"]),
                *map(figure, (r["variates"], r["seconds"], r["rmse"])),
                f"{r['slope']:.2f} ± {r['slope_std_error']:.2f}" if r["slope"] is not None else "",
            ]
            for r in rows
        ]
        title = f"{name}: RMSE over {rows[0]['trials']} trials, and its slope against variates"
        sheets.append(Sheet(title, ["method", "paths", "variates", "time s", "RMSE", "slope"], cells))
    return sheets


COMPARISON_KEY = "* the time in which the exact method reaches this row's RMSE"


def sweep_sheet(record: Record) -> Sheet:
    """A row per point and estimate."""
    keys = list(record["runs"][0]["point"])
    rows = [
        [
            *(
                value if isinstance(value, str) else figure(value, 7) or "inf"
                for value in run["point"].values()
            ),
            name,
            measured(e["value"], e["std_error"]),
            _error(e["std_error"]),
            _reference_cell(e),
            figure(e["error"]),
            _p(run["ks"] and run["ks"]["p_value"]),
        ]
        for run in record["runs"]
        for name, e in run["estimates"].items()
    ]
    return Sheet("", [*keys, "estimate", "value", "SE", "reference", "error", "KS p"], rows, len(keys) + 1)


def reproduction_sheet(rows: list[Record], wide: bool = True) -> Sheet:
    """One case of `reproduce`. What all its rows share goes in the title. The narrow form leaves out the costs."""
    first = rows[0]
    cells = []
    for r in rows:
        is_main = r["quantity"] == first["quantity"]
        own_reference = (
            "" if is_main or r["reference"] is None else f" (reference {figure(r['reference'], 4)})"
        )
        cells.append(
            {
                "method": f"{r['algorithm']} {r['options']}".strip()
                if is_main
                else f"↳ {r['quantity']}{own_reference}",
                "paths": _count(r["samples"]) if is_main else "",
                "paper": r["printed"] or "",
                "ours": measured(r["value"], r["std_error"]),
                "SE": _error(r["std_error"]),
                "z": _z(r["z"]) if wide else "",
                "RMSE": figure(r["rmse"]) if wide or r["trials"] > 1 else "",
                "KS p": _p(r["ks_p_value"]) if wide or r["trials"] == 1 else "",
                "variates": figure(r["variates"]) if wide else "",
                "time s": figure(r["seconds"]),
                "variance × time": figure(r["variance_times_seconds"]) if wide else "",
                "verdict": r["verdict"] or "undecided" * bool(r.get("note")),
            }
        )
    trials = f"; pooled over {first['trials']} trials" if first["trials"] > 1 else ""
    title = f"{first['case'] + ': ' if first['case'] else ''}{first['quantity']}, {_reference(first)}{trials}"
    return Sheet(title, list(cells[0]), [list(row.values()) for row in cells]).without_empty_columns()


def as_markdown(sheet: Sheet) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(re.sub(r"([|<*`\[])", r"\\\1", cell) for cell in cells) + " |"

    rule = "|" + "|".join("---" if i < sheet.labels else "--:" for i in range(len(sheet.header))) + "|"
    return "\n".join(
        [sheet.title.replace("<", "\\<"), "", line(sheet.header), rule, *map(line, sheet.rows)]
    ).strip()
