"""The samples, jumps and report, as Python, pandas, Polars and DuckDB read them."""

import math
import shutil

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from exactsim_cli import InputError, RunError, run
from exactsim_cli.report.tables import TableWriter, read_table
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies import memory, stored
from tests.support import ROOT, ou, simulate

SMALL = {"samples": 100, "reference": "none"}
JUMPING = ou(jumps={"intensity": 1, "size": 0.5})
READERS = {
    "pandas": lambda path: pa.Table.from_pandas(pd.read_csv(path)),
    "polars": lambda path: pl.read_csv(path).to_arrow(),
    "duckdb": lambda path: pa.table(duckdb.read_csv(str(path))),
}


def assert_same_numbers(read, table):
    assert read.column_names == table.column_names and read.schema.types == table.schema.types
    for name in table.column_names:
        np.testing.assert_array_equal(read[name].to_numpy(), table[name].to_numpy())


@pytest.mark.parametrize("reader", [*READERS, "ours"])
def test_csv_columns_whose_start_misleads(tmp_path, reader):
    ending = [0.25, 1e-7, 5e-324, -3.0, 1e10, 123456789012.0, 2.0**53, 1e22, 1.7976931348623157e308, math.nan]
    starts = [0.0, -0.0, 1.0, 1e15, math.nan, math.inf, -math.inf]
    columns = {
        f"{n} of {start}": np.array([start] * n + ending * 4000)[:31_000]
        for start in starts
        for n in (1, 30_000)
    }
    writer = TableWriter(tmp_path / "samples.csv", "csv")
    writer.add(columns)
    writer.finish()
    assert_same_numbers(READERS.get(reader, read_table)(tmp_path / "samples.csv"), pa.table(columns))


@pytest.mark.parametrize("reader", READERS)
def test_the_csv_files_of_a_run_read_as_its_parquet_files(tmp_path, reader):
    estimates = {"rare": "max(x - 5.5, 0)", 'a, "b"': "min(hit_time(3), T)", "one": "1"}
    keys = {"estimates": estimates, "samples": 60_000, "output": {"jumps": True}, "sweep": {"model.x0": [0]}}
    for name in ("csv", "parquet"):
        simulate(JUMPING, **keys, out=tmp_path / name, format=name)
    read = READERS[reader]
    for table in ("point-0001/samples", "point-0001/jumps"):
        written = read(tmp_path / f"csv/{table}.csv")
        # Polars leaves a doubled quote in a name.
        written = written.rename_columns([name.replace('""', '"') for name in written.column_names])
        assert_same_numbers(written, pq.read_table(tmp_path / f"parquet/{table}.parquet"))
    report, truth = read(tmp_path / "csv/report.csv"), pq.read_table(tmp_path / "parquet/report.parquet")
    assert report.column_names == truth.column_names
    for name in set(truth.column_names) - {"seconds"}:
        assert repr(report[name].to_pylist()) == repr(truth[name].to_pylist()), name


def test_the_api_gives_the_same_tables_from_memory_and_both_formats(tmp_path):
    names = ["=1+1", "'=1+1", "-x", "'-y", " @a", 'a,"b"', "path", "é"]
    estimates = {name: f"x + {i}" for i, name in enumerate(names)}
    keys = {"estimates": estimates, "output": {"jumps": True, "variates": True}, **SMALL}
    in_memory = simulate(JUMPING, **keys)
    for name in ("parquet", "csv"):
        written = simulate(JUMPING, **keys, out=tmp_path / f"format={name}", format=name)
        assert written.samples.equals(in_memory.samples) and written.jumps.equals(in_memory.jumps)


def test_names_that_differ_only_in_case_get_a_warning(tmp_path):
    def warnings(estimates, **keys):
        return [
            text
            for text in simulate(ou(), 1, estimates, **SMALL, **keys).record["warnings"]
            if "DuckDB" in text
        ]

    assert "'x' and 'X'" in warnings({"X": "2 * x"}, out=tmp_path / "a")[0]
    assert "'Put' and 'put'" in warnings({"Put": "x", "put": "-x"})[0]
    assert not warnings({"x": "x", "mean": "x"}) and not warnings({"X": "x"}, keep_samples=False)
    swept = {"params": {"k": 0, "K": 0}, "sweep": {"params.k": [1], "params.K": [2]}}
    assert "'params.k' and 'params.K'" in warnings({"a": "x"}, **swept, out=tmp_path / "b")[0]


@pytest.mark.parametrize("sweep", [None, {"model.x0": [1, 2]}], ids=["single", "sweep"])
def test_small_tables_outlive_their_folder(tmp_path, sweep):
    keys = {**SMALL, "sweep": sweep, "output": {"jumps": True}}
    first, truth = simulate(JUMPING, **keys, out=tmp_path / "out"), simulate(JUMPING, **keys)
    second = simulate(JUMPING, **keys, seed=2, out=tmp_path / "out", overwrite=True)
    shutil.rmtree(tmp_path / "out")
    assert first.samples.equals(truth.samples) and first.jumps.equals(truth.jumps)
    assert not second.samples.equals(truth.samples)


@pytest.mark.parametrize("sweep", [None, {"model.x0": [1, 2]}], ids=["single", "sweep"])
def test_large_tables_survive_chdir_and_are_never_another_runs(tmp_path, monkeypatch, sweep):
    monkeypatch.setattr(stored, "_READ_AT_ONCE_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    keys = {**SMALL, "sweep": sweep, "output": {"jumps": True}}
    first = simulate(JUMPING, **keys, out="out")
    monkeypatch.chdir(tmp_path / "out")
    assert first.samples.equals(simulate(JUMPING, **keys).samples)
    simulate(JUMPING, **keys, seed=2, out=first.folder, overwrite=True)
    with pytest.raises(RunError, match="jumps are gone, as the folder was overwritten"):
        _ = first.jumps


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "configs/ou.yaml", tmp_path)
    assert run("~/ou.yaml", **SMALL, out="~/x").folder == tmp_path / "x"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ou.yaml", "x"]


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (ou(), {"samples": 10**11}),
        (ou(), {"samples": 10**5, "times": {"count": 1000}}),
        (ou(), {"tolerance": 1e-4}),
        (ou(), {"samples": 10**6, "sweep": {"seed": list(range(20))}}),
        (ou(), {"tolerance": 5e-4, "sweep": {"seed": list(range(10))}}),
        (ou(jumps={"intensity": 100, "size": 0.1}), {"output": {"jumps": True}, "keep_samples": False}),
    ],
    ids=["long", "wide", "tolerance", "sweep", "sweep of tolerances", "jumps"],
)
def test_tables_that_cannot_fit_in_memory_are_refused_before_any_is_made(monkeypatch, model, keys):
    simulate_paths = Engine.simulate

    def pilots_only(engine, job, sinks=(), *arguments):
        assert not sinks
        return simulate_paths(engine, job, sinks, *arguments)

    monkeypatch.setattr(memory, "free_memory", lambda: 10**8)
    monkeypatch.setattr(Engine, "simulate", pilots_only)
    with pytest.raises(InputError, match=r"GB of memory.* out=\.\.\."):
        simulate(model, **keys)


def test_what_does_not_fit_in_memory_can_be_summarised_or_written(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 10**7)
    keys = {"samples": 4_100_000, "reference": "none", "estimates": {"mean": "x"}}
    assert simulate(ou(), **keys, keep_samples=False).samples is None
    with pytest.raises(RunError, match="Read them in pieces"):
        _ = simulate(ou(), **keys, out=tmp_path).samples
    assert (tmp_path / "run.json").exists()


@pytest.mark.parametrize("seeds", [[2**53, 2**53 + 1, 2**63 - 1], [2**100, 2**100 + 1, 7]])
def test_swept_seeds_keep_all_their_digits(tmp_path, seeds):
    result = simulate(ou(), **SMALL, sweep={"seed": seeds}, out=tmp_path)
    assert len({estimate.value for estimate in result.estimates.values()}) == 3
    assert [run["point"]["seed"] for run in result.record["runs"]] == seeds
    assert list(map(int, pd.read_parquet(tmp_path / "report.parquet").seed)) == seeds


def test_a_sweep_reports_the_values_that_its_points_used(tmp_path):
    sweep = {"params.s": [1, 2], "model.sigma": ["s / 2"], "algorithm.steps": ["2 * s"], "seed": [3]}
    keys = {"params": {"s": 1}, "algorithm": "euler", "sweep": sweep, "out": tmp_path}
    result = simulate(ou(), estimates={"point": "x"}, **SMALL, **keys)
    report = pq.read_table(tmp_path / "report.parquet").select(list(sweep))
    assert repr(list(report.to_pydict().values())) == "[[1.0, 2.0], [0.5, 1.0], [2, 4], [3, 3]]"
    assert "point[params.s=2.0, model.sigma=1.0, algorithm.steps=4.0, seed=3.0]" in result.estimates
    assert result.samples.column_names == ["sweep.point", "x", "point"]
