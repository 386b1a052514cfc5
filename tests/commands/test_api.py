"""`exactsim_cli.run`, which the command line also goes through."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import exactsim_cli
from exactsim_cli import InputError, RunError, run
from exactsim_cli.report import tables
from exactsim_cli.runner.simulate import Engine
from tests.support import JDCEV, ROOT, column, ou, simulate, sine

CIR = ROOT / "configs/cir.yaml"


def test_estimates_and_an_arrow_table_and_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    estimates, samples = run(CIR, samples=1000, model={"x0": 0.5}, **{"model.kappa": 0})
    assert isinstance(samples, pa.Table) and len(samples) == 1000 and not list(tmp_path.iterdir())
    assert estimates["mean"].value == pytest.approx(samples["x"].to_numpy().mean())
    assert estimates["mean"].reference == pytest.approx(0.5)


def test_the_public_names_cost_nothing_until_used():
    assert all(hasattr(exactsim_cli, name) for name in exactsim_cli.__all__)
    code = "import sys, exactsim_cli.cli.commands; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("algorithm", ["band_walk", "localization", "euler"])
def test_samples_depend_on_the_seed_and_not_on_the_workers(algorithm):
    one, three = (simulate(JDCEV, algorithm=algorithm, workers=n, reference="none") for n in (1, 3))
    assert one.samples.equals(three.samples) and one.estimates == three.estimates
    x, other = column(one, "x"), column(simulate(JDCEV, algorithm=algorithm, seed=2, reference="none"), "x")
    assert len(np.unique(x[x > 0])) == np.count_nonzero(x) and set(np.intersect1d(x, other)) <= {0}


def test_a_given_reference_wins_and_a_missing_one_is_explained():
    estimates = {"given": {"value": "x", "reference": 0.25}, "range": "(x_max - x_min)**2"}
    result = simulate(ou(), estimates=estimates, samples=100)
    assert (result.estimates["given"].reference, result.estimates["given"].reference_source) == (
        0.25,
        "given",
    )
    assert result.estimates["range"].reference is None and result.estimates["range"].reference_note
    assert simulate(ou(), samples=100, reference="none").record["ks"] is None


def test_the_ks_test_takes_a_bounded_number_of_paths():
    assert simulate(ou(), samples=2_500_000, keep_samples=False).record["ks"]["samples"] == 2_000_000


def test_many_dates_shrink_the_block(tmp_path):
    result = simulate(ou(), samples=3000, times={"count": 2000}, out=tmp_path, reference="none")
    assert result.record["diagnostics"]["block_size"] * 2000 <= 1e6
    assert result.samples.shape == (3000, 2000)


def test_a_table_whose_footer_would_be_large_is_a_folder_of_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNKS_PER_FILE", 100)
    keys = {"samples": 100_000, "times": {"count": 100}, "reference": "none"}
    for _ in range(2):
        written = simulate(ou(), **keys, out=tmp_path, overwrite=True)
    assert len(list((tmp_path / "samples.parquet").iterdir())) > 1
    assert written.samples.equals(simulate(ou(), **keys).samples)
    assert (pd.read_parquet(tmp_path / "samples.parquet").x == column(written, "x")).all()


@pytest.mark.parametrize("estimate", ["x", "exp(2 * x)", "100 * (x > 2)"])
def test_a_tolerance_is_met_without_much_excess(estimate):
    result = simulate(ou(), estimates=["x / 10", estimate], tolerance=0.002, keep_samples=False)
    assert 0.0014 < result.estimates[estimate].std_error < 0.002
    assert run(result.record["config"], keep_samples=False).estimates == result.estimates


def test_a_tolerance_is_met_when_the_run_sees_only_a_few_events():
    assert (
        0
        < simulate(ou(), estimates={"rare": "100 * (x > 2.5)"}, tolerance=0.002).estimates["rare"].std_error
        < 0.002
    )


def test_a_run_that_had_to_be_lengthened_says_so_in_its_record(monkeypatch):
    assert not simulate(ou(), tolerance=0.005).record["warnings"]
    monkeypatch.setattr(Engine, "sized_to_tolerance", lambda engine, job: job.resized(1000))
    result = simulate(ou(), tolerance=0.005)
    assert result.estimates["x"].std_error < 0.005
    assert "lengthened" in result.record["warnings"][0]


def test_a_sweep_writes_one_tidy_report(tmp_path):
    sweep = {"model.sigma": [0.1, "1/5"], "params.K": [0, 1, 2]}
    result = simulate(ou(), estimates=["x**2 + K"], samples=1000, params={"K": 0}, sweep=sweep, out=tmp_path)
    report = pd.read_parquet(tmp_path / "report.parquet")
    assert list(report["model.sigma"]) == [0.1] * 3 + [0.2] * 3 and list(report["params.K"]) == [0, 1, 2] * 2
    assert list(report.reference) == pytest.approx(
        list(report["model.sigma"] ** 2 * 0.4323324 + report["params.K"])
    )
    assert len(result.samples) == 6000 and len(result.estimates) == 6

    simulate(ou(), samples=1000, sweep={"model.sigma": [1]}, out=tmp_path, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["point-0001", "report.parquet", "run.json"]


def test_a_bad_point_stops_a_sweep_before_it_starts(tmp_path):
    with pytest.raises(InputError, match="model.sigma: -1"):
        simulate(ou(), sweep={"model.sigma": [1, -1]}, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_overwrite_removes_only_our_files_and_only_on_success(tmp_path):
    simulate(sine(), samples=100, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="not empty"):
        simulate(sine(), samples=100, out=tmp_path)
    with pytest.raises(RunError):
        simulate(sine(), estimates=["log(x)"], out=tmp_path, overwrite=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before

    simulate(sine(), samples=100, out=tmp_path, overwrite=True, format="csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "notes.txt",
        "report.csv",
        "run.json",
        "samples.csv",
    ]


def test_a_users_file_with_one_of_our_names_is_kept(tmp_path):
    (tmp_path / "samples.parquet").write_text("mine")
    with pytest.raises(InputError, match="did not write this file"):
        simulate(sine(), samples=100, out=tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_edited_manifest_cannot_reach_outside_its_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "precious"
    outside.write_text("mine")
    record = simulate(sine(), samples=100, out=out).record
    (out / "run.json").write_text(
        json.dumps({**record, "files": [*record["files"], "../precious", str(outside)]})
    )
    simulate(sine(), samples=100, out=out, overwrite=True)
    assert outside.read_text() == "mine"
