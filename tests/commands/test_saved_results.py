"""Configs and result folders that version 0.1.0 saved."""

import json
import math
import shutil

import pandas as pd
import pyarrow as pa
import pytest

from exactsim_cli import InputError, __version__, run
from exactsim_cli.runner.journal import read_description
from tests.commands.helpers import contents
from tests.support import MOST_STANDARD_ERRORS, ROOT, exactsim

SAVED = ROOT / "tests/saved_by_0.1.0"
FINISHED = {"jumps": "parquet", "csv": "csv", "sweep": "parquet"}


def copy_of(name, tmp_path):
    return shutil.copytree(SAVED / name, tmp_path / name)


def assert_agree(estimate, value, std_error):
    """Only statistically, as another processor or a corrected sampler gives other paths."""
    assert abs(estimate.value - value) <= MOST_STANDARD_ERRORS * math.hypot(estimate.std_error, std_error)


@pytest.mark.parametrize("path", sorted(SAVED.glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_config_gives_the_same_answers(path):
    saved = json.loads((SAVED / "estimates.json").read_text())[path.stem]
    estimates = run(path, samples=50_000, tolerance=None, reference="none", keep_samples=False).estimates
    assert list(estimates) == list(saved)
    for name, estimate in estimates.items():
        assert_agree(estimate, *saved[name])


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_folder_opens_whole_and_is_left_alone(name, tmp_path):
    folder, saved = copy_of(name, tmp_path), json.loads((SAVED / name / "run.json").read_text())
    result = run(SAVED / f"{name}.yaml", out=folder, resume=True, format=FINISHED[name])
    assert result.record == saved and saved["version"] == "0.1.0"
    for point, record in zip(result.points or [result], saved.get("runs", [saved]), strict=True):
        assert len(point.samples) == record["samples"]
        for estimate, fields in record["estimates"].items():
            assert fields.items() <= vars(point.estimates[estimate]).items()
            assert point.samples[estimate].to_numpy().mean() == pytest.approx(fields["value"])
    if name != "sweep":
        assert len(result.jumps) == len(getattr(pd, f"read_{FINISHED[name]}")(next(folder.glob("jumps.*"))))
        assert result.jumps.schema.types == [pa.int64(), *[pa.float64()] * 3]

    flags = ["--out", folder, "--resume", "--format", FINISHED[name], "--check"]
    done = exactsim("run", SAVED / f"{name}.yaml", *flags, cwd=tmp_path)
    assert "already complete, from exactsim 0.1.0" in done.stderr and "mean" in done.stdout
    with pytest.raises(InputError, match="another config"):
        run(SAVED / f"{name}.yaml", out=folder, resume=True, format=FINISHED[name], horizon=2)
    assert contents(folder) == contents(SAVED / name)


@pytest.mark.parametrize("name", FINISHED)
def test_the_config_in_a_run_json_runs_again(name):
    saved = json.loads((SAVED / name / "run.json").read_text())
    for record in saved.get("runs", [saved]):
        again = run(record["config"], reference="none")
        assert again.record["algorithm"] == record["algorithm"] and record.keys() - again.record.keys() <= {
            "files",
            "point",
        }
        for estimate, fields in record["estimates"].items():
            assert_agree(again.estimates[estimate], fields["value"], fields["std_error"])


@pytest.mark.parametrize("name", [*FINISHED, "interrupted"])
def test_a_folder_can_be_overwritten(name, tmp_path):
    folder = copy_of(name, tmp_path)
    record = run(SAVED / "configs/ou.yaml", samples=100, out=folder, overwrite=True).record
    assert record["version"] == __version__ and record["format_version"] == 1
    assert sorted(path.name for path in folder.iterdir()) == ["report.parquet", "run.json", "samples.parquet"]


@pytest.mark.parametrize("name", ["interrupted", "interrupted_sweep"])
def test_an_interrupted_run_is_computed_again_with_its_seed(name, tmp_path, caplog):
    folder = copy_of(name, tmp_path)
    begun = read_description(folder / "journal.exactsim-partial")
    with pytest.raises(InputError, match="another config"):
        run(SAVED / f"{name}.yaml", out=folder, resume=True, samples=999)
    with caplog.at_level("INFO", "exactsim_cli"):
        result = run(SAVED / f"{name}.yaml", out=folder, resume=True)
    assert "computed again with the same seed" in caplog.text and "Resuming after" not in caplog.text
    assert result.samples.equals(run(SAVED / f"{name}.yaml", seed=begun.get("config", begun)["seed"]).samples)
    assert {json.loads(path.read_text())["version"] for path in folder.rglob("run.json")} == {__version__}
    assert not list(folder.rglob("*partial"))


def test_a_sweep_that_was_half_overwritten_is_not_taken_for_finished(tmp_path):
    folder = copy_of("sweep", tmp_path)
    run(SAVED / "configs/ou.yaml", samples=100, out=folder / "point-0001", overwrite=True)
    with pytest.raises(InputError, match="point-0001 does not hold the run"):
        run(SAVED / "sweep.yaml", out=folder, resume=True)
