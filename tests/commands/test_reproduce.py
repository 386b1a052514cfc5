"""`make reproduce` runs every experiment; these tests are about the machinery."""

import json
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import pandas as pd
import pytest
from typer.testing import CliRunner

from exactsim_cli.algorithms.choice import choose
from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.cli.commands import app
from exactsim_cli.config.load import read_document, validate
from exactsim_cli.expressions.tree import X
from exactsim_cli.studies.reproduce.experiment import experiment_ids, load_experiment
from exactsim_cli.studies.reproduce.measure import Row
from exactsim_cli.studies.reproduce.verdicts import Reproduction, write_junit
from tests.support import exactsim

IDS = """br-acceptance br-table1 br-fig6 br-fig7 cr-fig1 ch-table1 ch-fig4 ch-fig5 ch-fig6 ch-table2 ch-fig8 ch-fig9
me-table1 me-table2 me-table3 me-table4 me-table5 me-fig2 gs-table1 gs-fig4 gs-table2 gs-table3 gs-table4 gs-table5"""


def test_every_id_is_listed(tmp_path):
    assert sorted(experiment_ids()) == sorted(IDS.split())
    assert set(IDS.split()) <= set(exactsim("reproduce", "--list", cwd=tmp_path).stdout.split())
    assert "did you mean 'gs-table1'" in exactsim("reproduce", "gs-tabel1", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("name", IDS.split())
def test_every_row_at_full_size_is_an_ordinary_config(name):
    for case in load_experiment(name).cases:
        choices = []
        for series in case.series:
            for algorithm in series.sized(full=True).algorithms():
                document = read_document({**case.config, "algorithm": algorithm})
                config = validate(document)
                choices.append(choose(config, config.problem(), document))
        assert any(choice.algorithm.exact for choice in choices)


def test_the_files_of_a_reproduction(tmp_path):
    done = exactsim(
        "reproduce",
        "br-acceptance",
        "me-fig2",
        "--out",
        "out",
        "--junit",
        "ci/junit.xml",
        "--plot",
        cwd=tmp_path,
    )
    report = pd.read_parquet(tmp_path / "out/report.parquet")
    rate = report.query("quantity == 'acceptance rate'").iloc[0]
    assert (rate.printed, rate.reference, rate.verdict) == (
        "5000/12320",
        pytest.approx(0.402241, abs=1e-6),
        "pass",
    )
    assert "Misprint:" in done.stdout and "Misprint:" in (tmp_path / "out/report.md").read_text()
    assert len(ElementTree.parse(tmp_path / "ci/junit.xml").findall(".//testcase")) == len(report)
    assert "me-fig2-rate.png" in json.loads((tmp_path / "out/run.json").read_text())["files"]


def test_junit_marks_an_inconclusive_row_as_skipped(tmp_path):
    keys = [
        "case",
        "quantity",
        "algorithm",
        "options",
        "samples",
        "seconds",
        "value",
        "reference",
        "z",
        "ks_p_value",
    ]

    def row(verdict, note, judged=True):
        return Row({**dict.fromkeys(keys), "verdict": verdict, "note": note}, judged=judged)

    rows = [
        row("pass", None),
        row("", "it has 3 hits"),
        row("FAIL", "it has 3 hits"),
        row("", "a baseline", False),
    ]
    reproduction = Reproduction(load_experiment("ch-fig4"), False, [SimpleNamespace(rows=rows)])
    write_junit(tmp_path / "junit.xml", [reproduction], 1e-3)
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "skipped", "failures")] == ["3", "1", "1"]
    assert [[part.tag for part in case] for case in suite] == [[], ["skipped"], ["failure"]]
    assert "3 hits" in suite.find(".//skipped").get("message")


def test_a_slightly_biased_sampler_fails(tmp_path, monkeypatch):
    honest = ALGORITHMS["localization"]

    def with_a_drift_two_per_cent_too_strong(problem, options):
        return honest.sampler(replace(problem, model=replace(problem.model, drift=-1.02 * X)), options)

    arguments = [
        "reproduce",
        "ch-fig4",
        "--out",
        str(tmp_path / "out"),
        "--overwrite",
        "--junit",
        str(tmp_path / "junit.xml"),
    ]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    monkeypatch.setitem(
        ALGORITHMS, "localization", replace(honest, sampler=with_a_drift_two_per_cent_too_strong)
    )
    outcome = CliRunner().invoke(app, arguments)
    assert outcome.exit_code == 1 and "FAILED: ch-fig4" in outcome.output
    (failure,) = ElementTree.parse(tmp_path / "junit.xml").findall(".//failure")
    assert all(part in failure.text for part in ("p-value below", "algorithm: localization", "std_error: "))
