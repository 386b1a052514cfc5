"""What the commands print. Markup is off throughout, so users' names stay text."""

import sys
from pathlib import Path

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.fields import may_use_time
from exactsim_cli.models.family import Family
from exactsim_cli.models.registry import FAMILIES
from exactsim_cli.report import layout
from exactsim_cli.report.checks import check_lines
from exactsim_cli.report.layout import Sheet
from exactsim_cli.report.manifest import strict_json
from exactsim_cli.report.summary import Record, failed_checks
from exactsim_cli.studies.reproduce.experiment import Experiment
from exactsim_cli.studies.result import Result, in_current_format

_STYLES = {"FAIL": "bold red", "pass": "green", "biased": "yellow"}
_KICKS_SHOWN, _PLACES_SHOWN, _LONGEST_WHOLE_NAME = 3, 8, 32


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _say(*lines: str, style: str = "") -> None:
    """Lines are left whole, for grep; a terminal wraps them itself."""
    for line in lines:
        _console().print(line, style=style, soft_wrap=True)


def _show(sheet: Sheet) -> None:
    """Only the labels wrap. A number is never cut or folded, even if the table then outgrows the terminal."""
    console = _console()
    widths = [max(map(cell_len, column)) for column in zip(sheet.header, *sheet.rows, strict=True)]
    gap = 2 if sum(widths) + 2 * len(widths) <= console.width or sheet.labels == len(widths) else 1
    # A name such as call.delta is kept whole too.
    words = (word for row in sheet.rows for word in row[0].split() if cell_len(word) <= _LONGEST_WHOLE_NAME)
    for_labels = 12 * (sheet.labels - 1) + max([12, *map(cell_len, words)]) if sheet.labels else 0
    console.width = max(console.width, sum(widths[sheet.labels :]) + gap * len(widths) + for_labels)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0))
    for index, name in enumerate(sheet.header):
        is_label = index < sheet.labels
        table.add_column(name, justify="left" if is_label else "right", no_wrap=not is_label, overflow="fold")
    for row in sheet.rows:
        table.add_row(*row[:-1], Text(row[-1], _STYLES.get(row[-1], "")))
    _say("", *filter(None, [sheet.title]))
    console.print(table)


def show_ending(records: list[Record], folder: Path | None, as_json: bool, *lines: str) -> None:
    """A command's last output: its records under --json or else `lines`, and where its files are."""
    if as_json:
        print("\n".join(map(strict_json, records)), flush=True)
        print(f"Results: {folder}", file=sys.stderr)
    else:
        _say(*lines, f"Results: {folder}")


def _with_whole_numbers_in_full(run: Record) -> Record:
    """A sheet rounds numbers, which would make two long seeds look the same."""
    return {**run, "point": {key: str(v) if isinstance(v, int) else v for key, v in run["point"].items()}}


def show_run(result: Result, as_json: bool) -> None:
    record = in_current_format(result.record)
    if result.points and not as_json:
        _say(f"{record['name']}: {len(result.points)} points", style="bold")
        _show(layout.sweep_sheet({**record, "runs": list(map(_with_whole_numbers_in_full, record["runs"]))}))
        _say("")
    elif not as_json:
        _say(layout.run_headline(record), style="bold")
        _show(layout.estimates_sheet(record))
        blocks = " ▁▂▃▄▅▆▇█" if _console().encoding.startswith("utf") else " .:-=+*#@"
        for column, states in result._states.items():
            _say("", *layout.histogram_lines(states, blocks, column.ljust(max(map(len, result._states)))))
        _say("", *layout.evidence_lines(record))
    runs = [*record.get("runs", []), record]
    for warning in dict.fromkeys(text for run in runs for text in run.get("warnings", [])):
        print(f"warning: {warning}", file=sys.stderr)
    show_ending([result.record], result.folder, as_json, *layout.hint_lines(record))


def show_comparison(record: Record) -> None:
    _say(layout.run_headline(record), style="bold")
    for sheet in layout.comparison_sheets(record):
        _show(sheet)
    _say("", *record["verdicts"], "")
    for warning in record["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


def show_checks(records: list[Record]) -> bool:
    """Print the outcome of --check. Returns whether none failed."""
    print("\n".join(check_lines(records)), file=sys.stderr)
    return not failed_checks(records)


def show_reproductions(record: Record) -> None:
    for run in record["runs"]:
        _say(f"{run['name']}: {run['title']}", style="bold")
        _say(run["source"])
        for rows in layout.grouped(run["rows"], "case").values():
            _show(layout.reproduction_sheet(rows, wide=_console().width >= 130))
        _console().print("\n".join(["", *run["remarks"], ""][: None if run["remarks"] else 1]))
    failed = [run["name"] for run in record["runs"] if not run["passed"]]
    outcome = f"FAILED: {', '.join(failed)}" if failed else f"All {len(record['runs'])} passed"
    _say(f"{outcome} (a check fails below p = {record['least_passing_p_value']:.1g}).", style="bold")


def show_experiments(experiments: list[Experiment]) -> None:
    _show(
        Sheet(
            "", ["id", "experiment"], [[experiment.name, experiment.title] for experiment in experiments], 2
        )
    )


def _time_lines(findings: Record) -> list[str]:
    lines = [f"  a level moves as {level}" for level in findings["moving_levels"]]
    if kicks := findings["kicks"]:
        shown = ", ".join(f"{kick['size']:+.4g} at t = {kick['time']:g}" for kick in kicks[:_KICKS_SHOWN])
        more = f" and at {len(kicks) - _KICKS_SHOWN:,} more dates" * (len(kicks) > _KICKS_SHOWN)
        lines.insert(0, f"  every path steps by {shown}{more}")
    return lines


def _curve_lines(curves: Record) -> list[str]:
    lines = ["", "Curves"] * bool(curves)
    for name, curve in curves.items():
        (first, last), (least, most) = curve["at"], curve["values"]
        lines.append(
            f"  {name}: {curve['interpolation']}, {curve['points']:,} point{'s' * (curve['points'] > 1)} "
            f"from {first:g} to {last:g}, values between {least:g} and {most:g}"
        )
    return lines


def _boundary_line(boundary: Record) -> str:
    kinds = (f"{kind['class']}, {kind['behaviour']}" for kind in [boundary, *boundary["later"]])
    rule = (
        boundary["rule"] if isinstance(boundary["rule"], str) else f"reset to {boundary['rule']['reset']:g}"
    )
    said = f" (boundary: {rule})" * (boundary["x"] not in ("inf", "-inf"))
    return f"  x = {boundary['x']}: {'; at other times '.join(kinds)}{said}"


def _break_lines(breaks: list[Record]) -> list[str]:
    lines = []
    for found in breaks:
        for verb in filter(found.get, ("steps", "kinks")):
            shown = sorted(sorted(found[verb], key=abs)[:_PLACES_SHOWN])
            more = f" and at {len(found[verb]) - len(shown):,} more places" * (len(found[verb]) > len(shown))
            lines.append(
                f"  the {found['coefficient']} {verb} at x = {', '.join(f'{x:g}' for x in shown)}{more}"
            )
        lines += [
            f"  the {found['coefficient']} switches at a place that moves, set by {g}"
            for g in found["moving"]
        ]
    return lines


def show_findings(findings: Record, as_json: bool) -> None:
    """Print what `exactsim check` found."""
    if as_json:
        print(strict_json(findings))
        return
    _say(findings["name"], style="bold")
    for name, factor in findings.get("factors", {"": findings}).items():
        _say(*["", f"Factor {name}"] * bool(name), style="bold")
        _show_model(factor, in_full=not name)
    _say(*_curve_lines(findings["curves"]))
    if "factors" in findings:
        _say("", "Independent parts", *map(_group_line, findings["groups"]))
    if findings.get("boundaries", True) or findings["variance"]:
        verdicts = {
            name: "yes" if a["applies"] else f"no: {a['reason']}"
            for name, a in findings["algorithms"].items()
        }
        rows = [
            [
                name,
                "exact" if a["exact"] else "biased",
                verdicts[name] + ", chosen" * (name == findings["algorithm"]),
            ]
            for name, a in findings["algorithms"].items()
        ]
        _show(Sheet("", ["algorithm", "kind", "applies"], rows, 3))
    methods = [f"  {name}: {method}" for name, method in findings["methods"].items()]
    _say(*["", "Methods"] * bool(methods), *methods)
    if not findings["refusal"]:
        _say("", f"The config is valid, and would run by {findings['algorithm']}.")


def _group_line(group: Record) -> str:
    kind = " (correlated)" * (len(group["factors"]) > 1)
    return f"  {', '.join(group['factors'])}{kind}" + f": by {group['algorithm']}" * bool(group["algorithm"])


def _show_model(findings: Record, in_full: bool) -> None:
    _say(f"  {findings['equation']}, from {findings['x0']:g}")
    if variance := findings["variance"]:
        _say(f"  {variance['equation']}, from {variance['v0']:g}, with dW dZ = {variance['rho']} dt")
        if (ratio := variance["feller_ratio"]) is not None:
            reaches = "stays above" if ratio >= 1 else "reaches"
            _say(
                f"  2 kappa theta / sigma^2 = {ratio:.4g}, so V {reaches} 0; either way it is sampled exactly"
            )
    if jumps := findings["jumps"]:
        mark = ", ".join(f"{key} {value}" for key, value in jumps["mark"].items())
        _say(
            f"  jumps of size {jumps['size']} at rate {jumps['intensity']}",
            *[f"  mark z: {mark}"] * ("z" in jumps["size"]),
        )
    _say(*_break_lines(findings["breaks"]), *_time_lines(findings))
    if not (in_full and findings["unit_volatility_form"]):
        _say(*(_boundary_line(edge) for edge in findings["boundaries"] if edge["x"] not in ("inf", "-inf")))
        return
    frozen = (
        ""
        if findings["frozen_at"] is None
        else f" with the coefficients frozen at t = {findings['frozen_at']:g}"
    )
    _say("", f"Unit-volatility form{frozen}, dY = alpha dt + dW, with phi = (alpha^2 + alpha') / 2")
    _say(*(f"  {name} = {text}" for name, text in findings["unit_volatility_form"].items()))
    if frozen:
        _say(
            "  As they move, alpha gains dy/dt, and phi gains dA/dt, where A is the integral of alpha over y."
        )
    if findings["boundaries"]:
        _say(
            "",
            "Boundaries",
            *map(_boundary_line, findings["boundaries"]),
        )


def show_catalogue() -> None:
    """Print what `exactsim list` shows."""
    models = [
        [
            name,
            family.equation,
            ", ".join(
                key + "*" * may_use_time(family.model_fields[key])
                for key in sorted(family.model_fields, key="jumps".__eq__)
                if key not in Family.model_fields
            ),
        ]
        for name, family in FAMILIES.items()
    ]
    _show(Sheet("Models", ["type", "equation", "keys"], models, 3))
    _say(
        "Every type but heston also takes domain*: [LOW, HIGH] and boundary: [LOWER, UPPER],",
        "where an edge is auto, absorb, reflect or {reset: VALUE}.",
    )
    _say("* may depend on the time t, directly or through a curve, as may jumps.")
    _say("Several models go under factors, in place of model; `exactsim init factors` prints an example.")
    algorithms = [
        [name, "exact" if a.exact else "biased", a.summary, ", ".join(a.options.model_fields)]
        for name, a in ALGORITHMS.items()
    ]
    _show(Sheet("Algorithms", ["name", "kind", "what it is", "options"], algorithms, 4))
