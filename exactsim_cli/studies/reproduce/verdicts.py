"""Verdicts over a set of experiments, and the files that record them."""

import logging
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from exactsim_cli.report.folder import Folder
from exactsim_cli.report.layout import Sheet, as_markdown, reproduction_sheet
from exactsim_cli.report.summary import FALSE_ALARM, Record, collection
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.reproduce.experiment import Experiment
from exactsim_cli.studies.reproduce.measure import CaseOutcome, measure_experiment

PASS, FAIL, BIASED, NO_BIAS_SEEN = "pass", "FAIL", "biased", "not seen"

log = logging.getLogger(__name__)


@dataclass
class Reproduction:
    """An experiment with its measured cases."""

    experiment: Experiment
    full: bool
    cases: list[CaseOutcome]

    @property
    def rows(self) -> list[Record]:
        return [row.fields for case in self.cases for row in case.rows]

    @property
    def failures(self) -> list[Record]:
        return [row for row in self.rows if row["verdict"] == FAIL]

    @property
    def remarks(self) -> list[str]:
        experiment = self.experiment
        size = [f"Size: {experiment.full_note}"] if self.full and experiment.full_note else []
        return [
            *(f"Misprint: {text}" for text in experiment.misprints),
            *(f"Note: {text}" for text in experiment.notes),
            *size,
        ]

    def record(self) -> Record:
        about = self.experiment.model_dump(include={"name", "title", "source", "misprints", "notes"})
        return {
            **about,
            "full": self.full,
            "passed": not self.failures,
            "remarks": self.remarks,
            "rows": self.rows,
        }

    def sheets(self) -> list[Sheet]:
        return [reproduction_sheet([row.fields for row in case.rows]) for case in self.cases]


def reproduce_all(
    experiments: list[Experiment], engine: Engine, full: bool, seed: int | None
) -> tuple[list[Reproduction], float]:
    """Run the experiments. Returns them with their verdicts, and the least p-value that passes."""
    reproductions = []
    for number, experiment in enumerate(experiments, 1):
        log.info("Running %s (%d of %d).", experiment.name, number, len(experiments))
        reproductions.append(
            Reproduction(experiment, full, measure_experiment(experiment, engine, full, seed))
        )
    return reproductions, _give_verdicts(reproductions)


def _give_verdicts(reproductions: list[Reproduction]) -> float:
    """The threshold allows for the number of checks (Bonferroni)."""
    rows = [row for reproduction in reproductions for case in reproduction.cases for row in case.rows]
    threshold = FALSE_ALARM / max(sum(len(row.p_values) for row in rows if row.judged), 1)
    for row in rows:
        if not row.p_values:
            row.fields["verdict"] = ""
        elif row.judged:
            row.fields["verdict"] = PASS if all(p >= threshold for p in row.p_values) else FAIL
        else:
            row.fields["verdict"] = BIASED if min(row.p_values) < FALSE_ALARM else NO_BIAS_SEEN
    return threshold


def _markdown(reproduction: Reproduction) -> str:
    experiment = reproduction.experiment
    parts = [
        f"## {experiment.name}: {experiment.title}",
        experiment.source,
        *map(as_markdown, reproduction.sheets()),
    ]
    return "\n\n".join([*parts, *reproduction.remarks]) + "\n"


def write_reproductions(
    folder: Folder, reproductions: list[Reproduction], threshold: float, plot: bool
) -> Record:
    """Write the result folder of `reproduce`. Returns the content of its run.json."""
    folder.draft_rows("report", [row for reproduction in reproductions for row in reproduction.rows])
    folder.draft("report.md").write_text("\n".join(map(_markdown, reproductions)), encoding="utf-8")
    if plot:
        from exactsim_cli.studies.reproduce.pictures import draft_reproduction_pictures

        draft_reproduction_pictures(folder, [(r.record(), r.cases) for r in reproductions])
    record = collection("reproduce", [reproduction.record() for reproduction in reproductions])
    return folder.commit(
        {**record, "least_passing_p_value": threshold, "passed": all(r["passed"] for r in record["runs"])}
    )


def _failure_text(experiment: Experiment, row: Record, threshold: float) -> str:
    """Many CI servers show a failure's body and not its message, so the body has everything."""
    facts = [f"{key}: {value}" for key, value in row.items() if value not in (None, "")]
    heading = f"{experiment.title} ({experiment.source})"
    return "\n".join([heading, f"A check of this row has a p-value below {threshold:.1g}.", *facts])


def _is_inconclusive(row: Record) -> bool:
    return bool(row.get("note")) and row["verdict"] != FAIL


def write_junit(path: Path, reproductions: list[Reproduction], threshold: float) -> None:
    """Write the verdicts for a CI server: a test suite per experiment, and a test case per judged row."""
    root = ElementTree.Element("testsuites", name="exactsim reproduce")
    for reproduction in reproductions:
        name = reproduction.experiment.name
        judged = [row.fields for case in reproduction.cases for row in case.rows if row.judged]
        rows = [row for row in judged if row["verdict"] in (PASS, FAIL) or _is_inconclusive(row)]
        skipped = sum(map(_is_inconclusive, rows))
        counts = {"tests": str(len(rows)), "failures": str(len(reproduction.failures)), "errors": "0"}
        suite = ElementTree.SubElement(root, "testsuite", counts, skipped=str(skipped), name=name)
        for row in rows:
            title = " ".join(
                str(row[key]) for key in ("case", "quantity", "algorithm", "options", "samples") if row[key]
            )
            case = ElementTree.SubElement(
                suite, "testcase", classname=name, name=title, time=f"{row['seconds'] or 0:.3f}"
            )
            if _is_inconclusive(row):
                ElementTree.SubElement(case, "skipped", message=f"inconclusive, as {row['note']}")
            elif row["verdict"] == FAIL:
                evidence = ", ".join(
                    f"{key} {row[key]:.6g}"
                    for key in ("value", "reference", "z", "ks_p_value")
                    if row[key] is not None
                )
                failure = ElementTree.SubElement(case, "failure", message=evidence, type="statistical check")
                failure.text = _failure_text(reproduction.experiment, row, threshold)
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
